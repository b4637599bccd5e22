"""hpcheat beside OQuPy, on one thread each: python benchmarks/speed.py OQUPY_PYTHON"""

from __future__ import annotations

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import REFERENCE, peer, row, timed, unit_runs
from launching import launch, output_of

WEAK = REFERENCE["weak_T1"]["input"]
REPEATS = 3
THREE_LEVELS = REFERENCE["two_baths"]["input"] | {
    "system": {"hamiltonian": [[0, 0.4, 0.2j], [0.4, 1, 0.3], [-0.2j, 0.3, 1.7]]},
    "baths": {
        name: bath | {"coupling": "sx" if name == "cold" else "sz"}
        for name, bath in REFERENCE["two_baths"]["input"]["baths"].items()
    },
}


def _sx(results: Any) -> Any:
    return results.table("thermodynamics").sx.values


def _median_seconds(settings: dict[str, Any]) -> float:
    return statistics.median(timed(settings).seconds for _ in range(REPEATS))


def uniform(oqupy: str) -> None:
    peers = unit_runs(oqupy)
    unit, dense = statistics.median(run["seconds"] for run in peers), WEAK | {"time": {"end": 10, "every": 0.1}}
    truth = _sx(timed(dense | {"numerics": {"accuracy": 1e-5}}).results)
    print(f"One unit is {unit:.2f} s. OQuPy's ⟨Sx⟩ is off by {abs(peers[0]['sx'] - truth).max():.1e}.")
    row("work", "units", "remark")
    fixed = dense | {"numerics": {"dt": 0.1, "precision": 55, "error_bars": False}}
    row(
        "the same ⟨Sx⟩, fixed numerics",
        _median_seconds(fixed) / unit,
        f"off by {abs(_sx(timed(fixed).results) - truth).max():.1e}",
    )
    row(
        "weak_T1 with 41 values of u",
        _median_seconds(WEAK | {"counting": {"u": {"start": 0, "stop": 8, "step": 0.2}}}) / unit,
        "",
    )
    runs = {}
    for name, settings in {
        **{name: case["input"] for name, case in REFERENCE.items()},
        "three levels": THREE_LEVELS,
    }.items():
        run = runs[name] = timed(settings)
        row(name, run.seconds / unit, f"{run.megabytes:.0f} MB, {'un' * bool(run.results.warnings)}converged")
    slowest = max(
        (name for name in REFERENCE if name not in ("driven", "two_baths")), key=lambda name: runs[name].seconds
    )
    for name in ("weak_T1", slowest):
        short, long = (timed(REFERENCE[name]["input"] | {"time": {"end": end, "every": 1}}) for end in (100, 1000))
        remark = f"{long.seconds / short.seconds:.1f} times t = 100; "
        remark += f"{short.megabytes:.0f} MB to {long.megabytes:.0f} MB"
        remark += f"; {'un' * bool(long.results.warnings)}converged"
        row(f"{name} to t = 1000", long.seconds / unit, remark)


def tempo(oqupy: str) -> None:
    """An error is the distance from a run with 20 more in p."""
    row("Δ, K, p, t", "OQuPy's time over ours", "OQuPy's error", "our error")
    for dt, steps, precision, end in ((0.01, 500, 100, 1), (0.05, 40, 80, 4), (0.1, 50, 60, 10)):
        numerics = {"dt": dt, "memory_steps": steps, "precision": precision}
        theirs = peer(oqupy, "oqupy", **WEAK["bath"], end=end, **numerics)
        (seconds, ours), (_, truth) = (
            _tempo_at_zero(numerics | {"precision": p}, end) for p in (precision, precision + 20)
        )
        errors = (f"{abs(sx - truth).max():.1e}" for sx in (np.array(theirs["sx"]), ours))
        row(f"{dt}, {steps}, {precision}, {end}", theirs["seconds"] / seconds, *errors)


def _tempo_at_zero(numerics: dict[str, Any], end: float) -> tuple[float, Any]:
    """The one propagation at u = 0, which is what OQuPy does."""
    from threadpoolctl import threadpool_limits

    from hpcheat.config import reading
    from hpcheat.engines.tempo.propagation import Propagation

    point = reading.read(
        WEAK | {"time": {"end": end, "every": numerics["dt"]}, "numerics": numerics | {"engine": "tempo"}}
    ).study.point(0)
    with threadpool_limits(1):
        began, job = time.perf_counter(), Propagation(point, 0.0)
        job.run(lambda: None)
    return time.perf_counter() - began, (job.states[:, 0, 1] + job.states[:, 1, 0]).real / 2


def ranks() -> None:
    """Start-up is what the same command takes when nothing is left to do."""
    grid = WEAK | {"bath": {"alpha": [0.1, 0.3, 0.6, 1], "cutoff": 5, "temperature": [0.1, 0.3, 1, 2, 5, 10]}}
    ratios = []
    for _ in range(REPEATS):
        seconds = {}
        for count in (1, 2):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "grid.yaml").write_text(json.dumps(grid))
                clock = [time.perf_counter()]
                for _ in range(2):
                    output_of([*launch(count), "-m", "hpcheat", "run", "grid.yaml"], 600, cwd=folder)
                    clock.append(time.perf_counter())
                seconds[count] = (clock[1] - clock[0]) - (clock[2] - clock[1])
        ratios.append(seconds[1] / seconds[2])
    print("24 points on 2 ranks against 1:", ", ".join(f"{ratio:.2f}" for ratio in ratios), "times as fast")


if __name__ == "__main__":
    uniform(sys.argv[1])
    tempo(sys.argv[1])
    ranks()
