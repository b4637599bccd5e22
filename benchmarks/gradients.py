"""What a gradient costs, beside an evaluation and beside OQuPy's: python benchmarks/gradients.py OQUPY_PYTHON"""

from __future__ import annotations

import statistics
import sys
import time
from typing import Any

import numpy as np
from common import REFERENCE, peer, row

from hpcheat.arrays import Array
from hpcheat.config import reading
from hpcheat.driver import threads
from hpcheat.engines.cache import forget_functionals
from hpcheat.search.landscape import Landscape, Problem
from hpcheat.search.memory import Memory

BATH = REFERENCE["weak_T1"]["input"]["bath"]
END, KNOTS, FINEST_LEVEL = 5, 26, 7
SETTINGS = [(0.1, 20, 50), (0.1, 50, 60)]  # OQuPy's step, memory in steps and precision


def driven(knots: int, objective: str, **shape: Any) -> dict[str, Any]:
    """The paper's model, with a free field along x."""
    drive = {"operator": "sx", "shape": "free", "knots": knots, "between": [0, 2], "guess": "1 + 0.5*sin(t)"} | shape
    system = {"bias": 0.5, "drive": [drive], "observables": {"up": "ketbra(0, 0, 2)"}}
    return {"system": system, "bath": BATH, "time": {"end": END}, "optimise": {"minimise": objective}}


def cycled(knots: int, objective: str) -> dict[str, Any]:
    settings = driven(knots, objective, period=2 * np.pi)
    baths = {"cold": BATH | {"alpha": 0.02}, "hot": BATH | {"alpha": 0.02, "temperature": 3, "coupling": "sy"}}
    return {
        "system": settings["system"],
        "baths": baths,
        "counting": {"steady": True},
        "optimise": settings["optimise"],
    }


def measured(settings: dict[str, Any], level: int) -> tuple[Array, float, float, float]:
    """The gradient by the knots, and the seconds of the first gradient, a further evaluation and a further gradient."""
    forget_functionals()
    began = time.perf_counter()
    problem = Problem(reading.read(settings).study, 0, Memory(), lambda: None)
    landscape = Landscape(problem, x := problem.guess, level)
    widths = np.ptp(problem.bounds, axis=0)
    landscape.functions(x)
    gradient = landscape.gradient(x, widths)[0]
    first, evaluations, gradients = time.perf_counter() - began, [], []
    for step in range(1, 4):
        began = time.perf_counter()
        landscape.functions(x + 1e-3 * step * widths)
        evaluations.append(time.perf_counter() - began)
        landscape.gradient(x + 1e-3 * step * widths, widths)
        gradients.append(time.perf_counter() - began)
    return gradient, first, statistics.median(evaluations), statistics.median(gradients)


def beside_an_evaluation() -> None:
    row("objective of 200 knots", "an evaluation with its gradient, over one alone")
    cases = {name: driven(200, name) for name in ("up", "mean", "variance")}
    for name, settings in (cases | {name: cycled(200, name) for name in ("power", "noise_hot")}).items():
        _, _, evaluation, gradient = measured(settings, 1)
        row(name, gradient / evaluation)


def beside_oqupy(oqupy: str) -> None:
    """An error is the largest one of any knot, over the largest derivative."""
    settings, times = driven(KNOTS, "up"), np.linspace(0, END, KNOTS)
    *runs, (truth, *_) = (measured(settings, level) for level in range(FINEST_LEVEL + 1))
    row("OQuPy's Δ, K, p", "its error", "ours", "its time over ours: the first gradient", "each further one")
    for dt, steps, precision in SETTINGS:
        request = {"dt": dt, "memory_steps": steps, "precision": precision, "knots": (1 + 0.5 * np.sin(times)).tolist()}
        theirs = peer(oqupy, "oqupy", **BATH, end=END, bias=0.5, **request)
        miss, *misses = (
            abs(found - truth).max() / abs(truth).max() for found in (theirs["gradient"], *(run[0] for run in runs))
        )
        level = next((level for level, own in enumerate(misses) if own <= miss), len(runs) - 1)
        _, first, _, further = runs[level]
        row(
            f"{dt}, {steps}, {precision}",
            f"{miss:.0e}",
            f"{misses[level]:.0e}",
            theirs["seconds"] / first,
            theirs["further"] / further,
        )


if __name__ == "__main__":
    with threads.limited():
        beside_an_evaluation()
        beside_oqupy(sys.argv[1])
