"""The inputs of a folder on one thread, beside QuTiP's HEOM: machines.py OQUPY_PYTHON QUTIP_PYTHON FOLDER [NAME…]"""

from __future__ import annotations

import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import HERE, Timed, has_converged, row, timed, unit

from hpcheat.arrays import Array
from hpcheat.config import reading
from hpcheat.config.study import REAL_FIELDS, Study
from hpcheat.model.bath import Bath, quadrature
from hpcheat.model.fourier import transforms
from hpcheat.model.point import Point
from hpcheat.model.spectral import Brownian, PowerLaw

SEARCH_UNITS = 3  # spent on a model in search of HEOM's cheapest settings
ENDLESS, MOST_UNITS = ("clock",), 20  # the studies that are stopped, and after how long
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
    is_drude = isinstance(density, PowerLaw) and (density.cutoff_shape, density.exponent) == ("drude", 1)
    drude = [density.alpha, density.cutoff] if isinstance(density, PowerLaw) and is_drude else None
    samples = {"drude": drude, "lags": lags.tolist(), "correlation": _pair(correlation)}
    return {"name": name, "temperature": bath.temperature, "coupling": _pair(coupling), "peak": peak} | samples


def _request(point: Point) -> dict[str, Any]:
    model, times = point.model, point.times
    if not len(times) and (period := model.period()):
        times = period * np.array([0, SETTLING_PERIODS, SETTLING_PERIODS + 1])
    end = float(times[-1]) if len(times) else math.inf
    clock = np.linspace(0, end, 40_001) if model.drives else np.empty(0)
    return {
        "hamiltonian": _pair(model.hamiltonian),
        "state": _pair(model.initial_state),
        "baths": [_bath(contact.name, contact.bath, contact.coupling, end) for contact in model.contacts],
        "drives": [
            {"operator": _pair(drive.operator), "times": clock.tolist(), "values": drive.shape(clock).tolist()}
            for drive in model.drives
        ],
        "counted": model.counted.name,
        "times": times.tolist(),
        "stops": np.union1d(times, model.breakpoints(end)).tolist() if len(times) else [],
        "most": MOST_ELEMENTS // model.dimension**2,
    }


def _goal(point: Point, ours: Timed) -> dict[str, Any]:
    """Our means, and what the accuracy is relative to."""
    if not len(point.times):
        current = float(ours.results.table("steady").current.values.flat[0])
        return {"means": [current], "scales": [abs(current)], "period": point.model.period()}
    table = ours.results.table("cumulants").isel(t=slice(1, None))
    sizes = abs(table["mean"].values)
    scales = np.maximum(sizes, 0.1 * np.nan_to_num(table.variance.values**0.5, nan=sizes.max()))
    return {"means": table["mean"].values.tolist(), "scales": scales.tolist(), "period": 0}


def heom(qutip: str, point: Point, ours: Timed, patience: float) -> str:
    """The peer prints each try, so the last one stands if the time runs out in the next."""
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(_request(point) | _goal(point, ours) | {"accuracy": point.numerics.accuracy}, file)
        file.flush()
        try:
            command = [qutip, str(HERE / "peer_heom.py"), file.name]
            output = subprocess.run(command, capture_output=True, timeout=patience, check=True).stdout
        except subprocess.TimeoutExpired as stopped:
            output = stopped.stdout or b""
        except subprocess.CalledProcessError as failed:  # as when its factors outgrow the memory
            output = failed.stdout
    tries = [json.loads(line) for line in output.splitlines()]
    best = min(tries, key=lambda found: found["miss"], default={"miss": math.inf, "seconds": 0})
    if best["miss"] <= point.numerics.accuracy:
        return f"{best['seconds'] / ours.seconds:.2g} ({best['terms']} terms, depth {best['depth']})"
    if math.isinf(best["miss"]):
        return "no result"
    return f"not reached; off by {best['miss']:.0e} in {best['seconds'] / ours.seconds:.2g}"


def _why_no_peer(study: Study) -> str:
    model = study.point(0).model
    reasons = {
        "it has no χ(u)": study.fields,
        "it has no switches": any(contact.switch for contact in model.contacts),
        "see dots.py": any(contact.bath.rotating_wave for contact in model.contacts),
        "it has no θ(s)": study.listed(REAL_FIELDS),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _foreseen(path: Path) -> float:
    """Return the seconds that `check` gives, or NaN if it cannot tell."""
    command = [sys.executable, "-m", "hpcheat", "check", str(path)]
    found = re.search(r"roughly ([\d,]+) (\w)", subprocess.run(command, capture_output=True, text=True).stdout)
    return int(found[1].replace(",", "")) * {"s": 1, "m": 60, "h": 3600}[found[2]] if found else math.nan


def main(oqupy: str, qutip: str, folder: str, *names: str) -> None:
    seconds, units = unit(oqupy), []
    print(f"One unit is {seconds:.2f} s.")
    row("model", "units", "MB", "converged", "HEOM's time for the mean, over ours", "check's estimate, over the time")
    for path in [Path(folder, f"{name}.yaml") for name in names] or sorted(Path(folder).glob("*.yaml")):
        ours, study = timed(path, MOST_UNITS * seconds if path.stem in ENDLESS else None), reading.read(path).study
        units.append(ours.seconds / seconds)
        theirs = _why_no_peer(study) or heom(qutip, study.point(0), ours, SEARCH_UNITS * seconds)
        foreseen = _foreseen(path) / max(1, ours.seconds)  # it never says less than a second
        row(path.stem, units[-1], round(ours.megabytes), has_converged(ours), theirs, foreseen)
    print(f"The median is {statistics.median(units):.2f} units.")


if __name__ == "__main__":
    main(*sys.argv[1:])
