"""What the benchmarks share."""

from __future__ import annotations

import json
import multiprocessing
import os
import resource
import statistics
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcheat.driver import threads

HERE = Path(__file__).parent
REFERENCE = json.loads((HERE.parent / "tests" / "reference.json").read_text())
os.environ.update(dict.fromkeys(threads.VARIABLES, "1"))  # for every process that is timed
os.environ.pop(threads.DEFAULTED, None)


def peer(python: str, name: str, patience: float | None = None, **request: Any) -> dict[str, Any]:
    """Ask `peer_NAME.py`, in the environment of the given interpreter."""
    command = [python, str(HERE / f"peer_{name}.py"), json.dumps(request)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=patience).stdout)


def unit_runs(oqupy: str) -> list[dict[str, Any]]:
    """OQuPy's cheapest run that gets ⟨Sx⟩ of the paper's model to 1e-3, a few times."""
    bath = REFERENCE["weak_T1"]["input"]["bath"]
    return [peer(oqupy, "oqupy", **bath, end=10, dt=0.1, memory_steps=50, precision=60) for _ in range(3)]


def unit(oqupy: str) -> float:
    return statistics.median(run["seconds"] for run in unit_runs(oqupy))


@dataclass
class Timed:
    seconds: float
    megabytes: float  # the process's peak
    results: Any


def _timed(settings: dict[str, Any] | Path, limit: float | None) -> Timed:
    import scipy.integrate  # noqa: F401 (start-up, as are the next lines)

    import hpcheat

    warnings.filterwarnings("ignore", "no error estimate")
    hpcheat.simulate(system={"bias": 1}, bath={"alpha": 0, "cutoff": 1, "temperature": 0}, time={"end": 1})  # start-up
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        if limit:
            results = hpcheat.run(settings, Path(folder, "results.h5"), walltime=limit)
        else:
            results = hpcheat.simulate(settings, progress=False)
        seconds = time.perf_counter() - began
    return Timed(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, results)


def timed(settings: dict[str, Any] | Path, limit: float | None = None) -> Timed:
    """In a new process, so that nothing is cached. With a `limit` in seconds it writes a file, and is stopped then."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, settings, limit).result()


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def has_converged(run: Timed) -> bool:
    return bool(run.results.complete and run.results.table("numerics").converged.all())
