"""Cycles and work beside references and other groups' data: python benchmarks/cycles.py OQUPY_PYTHON"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable

import numpy as np
from common import HERE, row, timed, unit
from fluctuations import CASES as OF_FLUCTUATIONS
from jumps import CASES as OF_JUMPS

import hpcheat

EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
# Boettcher et al., the data of vale981/HOPSFlow-Paper, after one, two and three cycles.
HOPS = {"cold": [0.3336, 0.6689, 1.0052], "hot": [-0.7864, -1.2729, -1.7622], "work": [-0.3164, -0.4643, -0.6111]}
# Shubrook et al., development outputs of mikejshubrook/work-counting-with-process-tensors: the mean and the variance.
ERASURE = {1: (0.7754, 16.56), 2: (1.7452, 35.73), 3: (2.6320, 51.76)}
ELSEWHERE = ("correlation", "heat_spectrum", *OF_FLUCTUATIONS, *OF_JUMPS)  # the cases that other benchmarks run
HELD = 30.0  # a splitting that holds the spin in one state before the protocol


def references(seconds: float, *names: str) -> None:
    row("case", "units", "MB", "converged", "off by, and its bar, relative to the value")
    for name, case in EXPECTED.items():
        if "input" not in case or name in ELSEWHERE or (names and name not in names):
            continue
        run, cells = timed(case["input"]), []
        for expected in case["rows"]:
            found = run.results.table(expected["table"]).sel(expected["at"])
            for column, value in expected["values"].items():
                bar = float(found.get(f"{column}_error", found.get("error")))
                cells.append(f"{column} {float(found[column]) / value - 1:.0e} ({bar / abs(value):.0e})")
        row(name, run.seconds / seconds, round(run.megabytes), not run.results.warnings, ", ".join(cells))


def otto(seconds: float) -> None:
    run = timed(HERE.parent / "inputs" / "cycles" / "otto_hops.yaml")
    heat, work = run.results.table("cumulants")["mean"], run.results.table("thermodynamics").work[0]
    print(f"The Otto engine of Boettcher et al. takes {run.seconds / seconds:.1f} units.")
    for name, theirs in HOPS.items():
        ours = (work if name == "work" else heat.sel({"counting.bath": name})).values[1:]
        row(name, *(f"{a:.4f} ({a / b - 1:+.1%})" for a, b in zip(ours, theirs, strict=True)))
    machine = run.results.table("machine")
    print(f"Its efficiency is {float(machine.efficiency):.4f} ± {float(machine.efficiency_error):.4f}.")


def _erased(duration: float, spin: int) -> tuple[float, float]:
    """From one eigenstate of Sz with the bath relaxed around it. Letting the spin go does a work that is known."""

    def gap(t: float) -> float:
        return 0.5 + 24.5 * np.sin(np.pi * t / duration) ** 2

    def turning(function: Callable[[float], float]) -> Callable[[float], float]:
        return lambda t: gap(t) * function(np.pi * (t / duration - 1))

    drive = [
        {"operator": "sz", "shape": turning(np.cos)},
        {"operator": "sx", "shape": turning(lambda angle: np.sin(angle) * (angle > -np.pi))},
        {"operator": np.eye(2) / 2, "shape": gap},
        {"operator": "sz", "amplitude": -spin * HELD, "shape": "table", "table": [[0, 1], [0, 0]]},
    ]
    results = hpcheat.simulate(
        system={"bias": 0, "initial_state": "equilibrium", "drive": drive},
        bath={"alpha": 6.4e-4, "frequency": 25, "width": 10, "temperature": 1},
        time={"end": duration, "every": duration},
        counting={"of": "work"},
    )
    last = results.table("cumulants").isel(t=-1)
    return float(last["mean"]) - HELD / 2, float(last.variance)


def erasure() -> None:
    row("τ", "mean work", "Shubrook et al.", "variance", "Shubrook et al.")
    for duration, (mean, variance) in ERASURE.items():
        means, variances = np.array([_erased(duration, spin) for spin in (1, -1)]).T
        row(duration, f"{means.mean():.4f}", str(mean), f"{variances.mean() + means.var():.2f}", str(variance))


if __name__ == "__main__":
    one = unit(sys.argv[1])
    references(one)
    otto(one)
    erasure()
