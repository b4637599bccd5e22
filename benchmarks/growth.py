"""The cost against the number of baths, of levels, and the duration: growth.py OQUPY_PYTHON FIGURE.png"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from common import has_converged, row, timed, unit
from matplotlib.figure import Figure

BATH = {"alpha": 0.02, "cutoff": 3, "temperature": 0.5}
TIME = {"end": 10, "every": 1}


def with_baths(count: int) -> dict[str, Any]:
    """A qubit whose baths couple along different axes, and so share nothing."""
    angles = np.pi * np.arange(count) / count
    couplings = [np.array([[np.cos(a), np.sin(a)], [np.sin(a), -np.cos(a)]]) / 2 for a in angles]
    baths = {f"b{k}": BATH | {"temperature": 0.5 * (k + 1), "coupling": s} for k, s in enumerate(couplings)}
    return {"system": {"bias": 0.5, "tunnelling": 1}, "baths": baths, "time": TIME, "counting": {"bath": "b0"}}


def with_levels(count: int) -> dict[str, Any]:
    """An oscillator, coupled through its position."""
    lowering = np.diag(np.sqrt(np.arange(1, count)), 1)
    bath = BATH | {"coupling": (lowering + lowering.T) / np.sqrt(2)}
    return {"system": {"hamiltonian": lowering.T @ lowering}, "bath": bath, "time": TIME}


def lasting(end: float, driven: bool) -> dict[str, Any]:
    drive = [{"operator": "sz", "amplitude": 0.5, "shape": "sin", "frequency": 1}] * driven
    return with_baths(2) | {"system": {"bias": 0.5, "tunnelling": 1, "drive": drive}, "time": {"end": end}}


CURVES = {
    "baths": {"qubit": {count: with_baths(count) for count in (1, 2, 3, 4)}},
    "levels": {"oscillator": {count: with_levels(count) for count in (2, 4, 8, 16, 32)}},
    "duration": {
        label: {end: lasting(end, label == "driven") for end in (10, 30, 100)} for label in ("driven", "undriven")
    },
}


def main(oqupy: str, target: str) -> None:
    seconds, figure = unit(oqupy), Figure(figsize=(9, 3), layout="constrained")
    for panel, (axis, curves) in zip(figure.subplots(1, 3, sharey=True), CURVES.items(), strict=True):
        for label, models in curves.items():
            runs = [timed(settings) for settings in models.values()]
            panel.loglog(list(models), [run.seconds / seconds for run in runs], "o-", label=label)
            for size, run in zip(models, runs, strict=True):
                row(axis, label, size, run.seconds / seconds, round(run.megabytes), has_converged(run))
        panel.set_xticks(list(models), list(map(str, models)))
        panel.set_xticks([], minor=True)
        panel.set(xlabel=axis, ylabel="time / unit" if axis == "baths" else "")
        panel.legend(frameon=False)
    figure.savefig(target, dpi=200)


if __name__ == "__main__":
    main(*sys.argv[1:])
