"""What covariances, rare events and searches cost, and the Toulouse conductance: fluctuations.py OQUPY_PYTHON"""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np
import yaml
from common import HERE, has_converged, row, timed, unit
from scipy.special import expit

EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
CASES = ("three_terminals", "dot_covariance", "dot_response", "rare_heat", "rare_particles", "best_dot", "best_erasure")
BATH = {"alpha": 0.02, "cutoff": 3}
THREE_BATHS = {
    "system": {"bias": 1},
    "baths": {name: BATH | {"temperature": t, "coupling": name} for name, t in (("sx", 0.3), ("sy", 1), ("sz", 0.6))},
}


def model(name: str) -> dict[str, Any]:
    return yaml.safe_load((HERE.parent / "inputs" / "models" / f"{name}.yaml").read_text())


def references(seconds: float) -> None:
    row("case", "units", "converged", "largest error", "within its bars")
    for name in CASES:
        run, errors, is_covered = timed(EXPECTED[name]["input"]), [], True
        for expected in EXPECTED[name]["rows"]:
            found = run.results.table(expected["table"]).sel(expected["at"])
            for column, value in expected["values"].items():
                errors.append(abs(float(found[column]) / value - 1))
                is_covered &= (
                    errors[-1]
                    <= float(found.get(f"{column}_error", found.get("error"))) / abs(value)
                    + EXPECTED[name]["uncertainty"]
                )
        row(name, run.seconds / seconds, has_converged(run), f"{max(errors):.0e}", is_covered)


def covariances() -> None:
    row("three baths", "the variances with all covariances, over the variances alone")
    models = {
        "three_terminals": EXPECTED["three_terminals"]["input"] | {"counting": {"steady": True}},
        "refrigerator": model("refrigerator") | {"counting": {"steady": True}},
        "a qubit, steady": THREE_BATHS | {"counting": {"steady": True}},
        "a qubit, to t = 10": THREE_BATHS | {"time": {"end": 10}, "counting": {}},
    }
    for name, settings in models.items():
        row(
            name,
            timed(settings | {"counting": settings["counting"] | {"joint": True}}).seconds / timed(settings).seconds,
        )


def twenty_fields(seconds: float) -> None:
    settings = model("resonator_valve")
    run = timed(settings | {"counting": settings["counting"] | {"s": {"start": -4, "stop": 0.75, "num": 20}}})
    print(f"Twenty values of s take {run.seconds / seconds:.2g} units. Converged: {has_converged(run)}.")


def toulouse_limit(temperature: float) -> float:
    """For γ = 1 and an infinite cutoff, where Sz is the occupation of a resonant level of that width."""
    omega, energy = np.linspace(1e-6, 30, 1501)[:, None], np.linspace(-60, 30, 9001)
    density = [1 / (2 * np.pi * (x**2 + 1 / 4)) for x in (energy, energy + omega)]
    window = expit(-energy / temperature) - expit(-(energy + omega) / temperature)
    absorbed = np.pi * np.sum(density[0] * density[1] * window, axis=1, keepdims=True) * (energy[1] - energy[0])
    warming = omega / (2 * temperature * np.sinh(omega / (2 * temperature))) ** 2  # dn/dT
    return float(np.sum(omega**2 / 2 * absorbed * warming) * (omega[1, 0] - omega[0, 0]))


def toulouse() -> None:
    row("ω_c/γ", "conductance over the scaling limit's", "its bar", "converged")
    for cutoff in (10, 30, 100):
        bath, exact = {"alpha": 0.25, "cutoff": cutoff, "temperature": 1}, toulouse_limit(1)
        settings = {"system": {"tunnelling": (2 * cutoff / np.pi) ** 0.5}, "baths": {"left": bath, "right": bath}}
        run = timed(
            settings | {"counting": {"bath": "left", "steady": True, "joint": True}, "numerics": {"accuracy": 0.01}}
        )
        found = run.results.table("response")
        row(
            cutoff,
            float(found.thermal_conductance) / exact,
            float(found.thermal_conductance_error) / exact,
            has_converged(run),
        )


if __name__ == "__main__":
    one = unit(sys.argv[1])
    print(f"One unit is {one:.2f} s.")
    twenty_fields(one)
    references(one)
    covariances()
    toulouse()
