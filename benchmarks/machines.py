"""The models of inputs/models on one thread, beside QuTiP's HEOM: machines.py OQUPY_PYTHON QUTIP_PYTHON [MODEL…]"""

from __future__ import annotations

import itertools
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
from common import HERE, Timed, row, timed, unit

from hpcheat.arrays import Array
from hpcheat.config import reading
from hpcheat.model.bath import Bath, quadrature
from hpcheat.model.fourier import transforms
from hpcheat.model.point import Point
from hpcheat.model.spectral import Brownian

MODELS = HERE.parent / "inputs" / "models"
ACCURACY = 1e-3
SEARCH_UNITS = 6  # spent on a model in search of HEOM's cheapest settings
MOST_ELEMENTS = 300_000
SETTLING_PERIODS = 4  # before the one over which a driven steady current is averaged


def _pair(array: Array) -> list[Any]:
    return [array.real.tolist(), array.imag.tolist()]


def _bath(name: str, bath: Bath, coupling: Array, longest: float) -> dict[str, Any]:
    lags = np.linspace(0, min(longest, 400 / bath.bandwidth()), 800)
    thermal, plain = transforms(bath.density, [bath.thermal_factor, np.ones_like], lags)
    frequency, weight = quadrature(bath.density)
    correlation = thermal.real + weight @ bath.thermal_factor(frequency) - 1j * plain.imag
    density = bath.density
    peak = [density.alpha, density.frequency, density.width] if isinstance(density, Brownian) else None
    samples = {"lags": lags.tolist(), "correlation": _pair(correlation)}
    return {"name": name, "temperature": bath.temperature, "coupling": _pair(coupling), "peak": peak} | samples


def _request(point: Point) -> dict[str, Any]:
    model, times = point.model, point.times
    if not len(times) and (period := model.period()):
        times = period * np.array([0, SETTLING_PERIODS, SETTLING_PERIODS + 1])
    end = float(times[-1]) if len(times) else math.inf
    clock = np.linspace(0, end, 100_001) if model.drives else np.empty(0)
    return {
        "hamiltonian": _pair(model.hamiltonian),
        "state": _pair(model.initial_state),
        "baths": [_bath(contact.name, contact.bath, contact.coupling, end) for contact in model.contacts],
        "drives": [
            {"operator": _pair(drive.operator), "times": clock.tolist(), "values": drive.shape(clock).tolist()}
            for drive in model.drives
        ],
        "times": times.tolist(),
        "stops": np.union1d(times, model.marks(end)).tolist() if len(times) else [],
        "most": MOST_ELEMENTS // model.dimension**2,
    }


def _miss(theirs: list[float], point: Point, ours: Timed) -> float:
    """In the measure of `accuracy`."""
    if len(point.times):
        table = ours.results.table("cumulants").isel(t=slice(1, None))
        return float(
            np.max(abs(theirs[1:] - table["mean"]) / np.maximum(abs(table["mean"]), 0.1 * table.variance**0.5))
        )
    period = point.model.period()
    current = (theirs[-1] - theirs[-2]) / period if period else theirs[0]
    return abs(current / float(ours.results.table("steady").current) - 1)


def heom(qutip: str, point: Point, ours: Timed, patience: float) -> str:
    """Its settings in the order of their size, until one reaches the accuracy or the time is up."""
    request, closest, spent = _request(point), math.inf, 0.0
    baths = len(point.model.contacts)
    settings = sorted(
        itertools.product(range(1, 11), range(2, 15)), key=lambda s: math.comb(2 * baths * s[0] + s[1], s[1])
    )
    settings = [(terms, depth) for terms, depth in settings if terms > 1 or request["baths"][0]["peak"]]
    hopeless: dict[int, list[float]] = {}
    for terms, depth in settings:
        misses = hopeless.setdefault(terms, [])
        if len(misses) > 1 and abs(misses[-1] - misses[-2]) < 0.05 * misses[-1]:
            continue  # more depth no longer helps so few terms
        with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
            json.dump(request | {"terms": terms, "depth": depth}, file)
            file.flush()
            began, command = time.monotonic(), [qutip, str(HERE / "peer_heom.py"), file.name]
            try:
                answer = subprocess.run(command, capture_output=True, timeout=patience - spent + 10, check=True)
            except subprocess.TimeoutExpired:
                break
            except subprocess.CalledProcessError:  # its integrator gives up where the hierarchy is unstable
                spent += time.monotonic() - began
                continue
        found = json.loads(answer.stdout)
        if found["mean"] is None or (spent := spent + found["seconds"]) > patience + found["seconds"]:
            break
        misses.append(miss := _miss(found["mean"], point, ours))
        closest = min(closest, miss)
        if miss <= ACCURACY:
            return f"{found['seconds'] / ours.seconds:.2g} ({terms} terms, depth {depth})"
    return f"not reached; closest {closest:.0e}"


def main(oqupy: str, qutip: str, *names: str) -> None:
    seconds, units = unit(oqupy), []
    print(f"One unit is {seconds:.2f} s.")
    row("model", "units", "MB", "converged", "HEOM's time for the mean, over ours")
    for path in [MODELS / f"{name}.yaml" for name in names] or sorted(MODELS.glob("*.yaml")):
        ours, study = timed(path), reading.read(path).study
        units.append(ours.seconds / seconds)
        theirs = "it has no χ(u)" if study.fields else heom(qutip, study.point(0), ours, SEARCH_UNITS * seconds)
        row(path.stem, units[-1], round(ours.megabytes), not ours.results.warnings, theirs)
    print(f"The median is {statistics.median(units):.2f} units.")


if __name__ == "__main__":
    main(*sys.argv[1:])
