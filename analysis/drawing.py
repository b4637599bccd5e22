"""What the scripts for the paper and the examples share."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

import hpcheat

AXES = {
    "alpha": "bath.alpha",
    "temperature": "bath.temperature",
    "cutoff": "bath.cutoff",
    "state": "system.initial_state",
    "end": "time.end",
    "memory": "numerics.memory_steps",
}
TIME, MEAN, VARIANCE = "time $t$", r"$\langle Q\rangle$", r"$\langle\langle Q^2\rangle\rangle$"
TRIANGLES: dict[str, Any] = {"marker": "^", "ls": "", "mfc": "none", "ms": 5}


class Folder:
    """Results files by the name of their input."""

    def __init__(self, path: Path):
        self.path, self.tables = path, dict[tuple[str, str], Dataset]()

    def __call__(self, name: str, table: str = "cumulants", /, **chosen: Any) -> Dataset:
        if (name, table) not in self.tables:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "no error estimate")
                results = hpcheat.open_results(self.path / f"{name}.h5")
            if not results.complete:
                raise SystemExit(f"{self.path / name}.h5 is incomplete. Run its input again.")
            self.tables[name, table] = results.table(table)
        return self.tables[name, table].sel({AXES.get(key, key): value for key, value in chosen.items()})


def ohmic(alpha: float, temperature: float, cutoff: float = 5) -> Any:
    return hpcheat.bath(alpha=alpha, cutoff=cutoff, temperature=temperature)


def panels(*labels: tuple[str, str], columns: int = 1) -> tuple[Figure, list[Axes]]:
    """One panel for each pair of axis labels."""
    rows = len(labels) // columns
    figure = Figure(figsize=(4.6 * columns, 3.3 if rows == 1 else 2.7 * rows), layout="constrained")
    for k, (x, y) in enumerate(labels):
        figure.add_subplot(rows, columns, k + 1, xlabel=x, ylabel=y).tick_params(
            direction="in", which="both", top=True, right=True
        )
    return figure, figure.axes


def curve(panel: Axes, data: Dataset, name: str, **style: Any) -> None:
    """A column against the one dimension that is left, with its error band."""
    x, y, error = data[data[name].dims[0]], data[name], data[f"{name}_error" if f"{name}_error" in data else "error"]
    (line,) = panel.plot(x, y, **style)
    panel.fill_between(x, np.asarray(y - error), np.asarray(y + error), color=line.get_color(), alpha=0.25, lw=0)


def draw_all(drawings: Mapping[str, Callable[[Folder], Figure]], description: str | None) -> tuple[Folder, Path]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("results", type=Path)
    parser.add_argument("figures", type=Path)
    parser.add_argument("--small", action="store_true", help="write only PNG files, as for the docs")
    parser.add_argument("--only", nargs="+", choices=drawings, help="draw only these figures")
    given = parser.parse_args()
    given.figures.mkdir(parents=True, exist_ok=True)
    folder, matplotlib.rcParams["pdf.fonttype"] = Folder(given.results), 42  # outline fonts, which publishers ask for
    drawings = {name: drawings[name] for name in given.only or drawings}
    for name, draw in drawings.items():
        figure = draw(folder)
        for panel in figure.axes:
            if panel.get_legend_handles_labels()[0] and not (panel.get_legend() or figure.legends):
                panel.legend(frameon=False, fontsize=8)
        for kind in ("png",) if given.small else ("png", "pdf"):
            figure.savefig(given.figures / f"{name}.{kind}", dpi=200)
    print(f"{len(drawings)} figures are in {given.figures}")
    return folder, given.figures
