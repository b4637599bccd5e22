"""The look of every plot: panels, labels, error bands and the legend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from hpcheat.arrays import Array
from hpcheat.config.study import Study

MOST_CURVES = 10  # one for each colour
PANEL_INCHES = 3.6, 2.7
THEORY_STYLE: dict[str, Any] = {"lw": 0.9, "ms": 4.5, "mfc": "none"}
SYMBOLS = {
    "alpha": r"$\alpha$",
    "temperature": "$T$",
    "cutoff": r"$\omega_c$",
    "bias": r"$\omega_0$",
    "tunnelling": r"$\Omega$",
    "dt": r"$\Delta$",
}
LABELS = {
    "t": "time $t$",
    "u": "counting field $u$",
    "q": "heat $Q$",
    "mean": r"mean heat $\langle Q\rangle$",
    "variance": r"variance $\langle\langle Q^2\rangle\rangle$",
    "fdr": r"$\langle\langle Q^2\rangle\rangle\,/\,T\langle Q\rangle$",
    "re": r"Re $\chi(u)$",
    "im": r"Im $\chi(u)$",
    "density": "$P(Q)$",
    "sx": r"$\langle S_x\rangle$",
    "sy": r"$\langle S_y\rangle$",
    "sz": r"$\langle S_z\rangle$",
    "energy_change": r"energy change $\Delta U$",
    "work": r"work $\langle W\rangle$",
    "entropy_change": r"entropy change $\Delta S$",
    "entropy_production": r"entropy production $\Sigma$",
    "current": r"heat current $d\langle Q\rangle/dt$",
    "noise": r"noise $d\langle\langle Q^2\rangle\rangle/dt$",
    "power": "power delivered",
    "slowest_rate": "slowest relaxation rate",
    "protocol": "gap, and switches",
    "drives": "shape",
} | {f"k{n}": rf"cumulant $\langle\langle Q^{n}\rangle\rangle$" for n in range(3, 10)}


def _about_work(label: str) -> str:
    return label.replace("heat current", "work rate").replace("heat", "work").replace("Q", "W")


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_symbol(path: str) -> str:
    parts = path.split(".")
    owner = parts[1] if parts[0] == "baths" else ""
    if parts[-1] in SYMBOLS and len(parts) == 2 + bool(owner):
        return SYMBOLS[parts[-1]] + f" ({owner})" * bool(owner)
    return " ".join(parts[1:]).replace("_", " ")


def axis_label(path: str) -> str:
    key, symbol = path.rpartition(".")[2], axis_symbol(path)
    return f"{key.replace('alpha', 'coupling')} {symbol}" if "$" in symbol else symbol


def describe(study: Study, index: int, *without: str) -> str:
    places = zip(study.labels.items(), study.position(index), strict=True)
    chosen = {path: labels[k] for (path, labels), k in places if path not in without}
    return ", ".join(
        f"{axis_symbol(path)} = {literal(x) if isinstance(x, str) else format(x, '.4g')}" for path, x in chosen.items()
    )


def logarithmic(panel: Axes, which: str = "x") -> None:
    """With plain numbers at 1, 2 and 5 where there is room for them."""
    getattr(panel, f"set_{which}scale")("log")
    axis = getattr(panel, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


class Canvas:
    """A panel for each quantity, and one legend for all."""

    def __init__(self, quantities: Sequence[str], x_label: str, title: str = "", of_work: bool = False):
        columns = len(quantities) if len(quantities) < 4 else 2 if len(quantities) == 4 else 3
        rows = math.ceil(len(quantities) / columns)
        self.figure = Figure(
            figsize=(max(5.0, PANEL_INCHES[0] * columns), PANEL_INCHES[1] * rows + 1), layout="constrained"
        )
        self.panels: dict[str, Axes] = {}
        self.legend: dict[str, Any] = {}
        self.title, self.width = title, columns
        for k, name in enumerate(quantities):
            panel = self.panels[name] = self.figure.add_subplot(rows, columns, k + 1)
            labels = x_label, LABELS.get(name, name.replace("current_", "heat current into "))
            x_text, y_text = map(_about_work, labels) if of_work else labels
            panel.set(xlabel=x_text, ylabel=y_text)
            panel.tick_params(direction="in", which="both", top=True, right=True)

    def some(self, curves: Sequence[Any]) -> list[tuple[str, Any]]:
        """Colours for as many of the curves as can be told apart, evenly chosen."""
        if len(curves) > MOST_CURVES:
            self.title += f"{'; ' * bool(self.title)}{MOST_CURVES} of {len(curves):,} curves"
            curves = [curves[round(k)] for k in np.linspace(0, len(curves) - 1, MOST_CURVES)]
        return [(f"C{k}", curve) for k, curve in enumerate(curves)]

    def curve(self, name: str, x: Array, y: Array, error: Array, colour: str, label: str, doubtful: bool) -> None:
        panel = self.panels[name]
        (line,) = panel.plot(x, y, color=colour, lw=1.3, ls=":" if doubtful else "-")
        bounded = np.where(np.isfinite(error), error, np.nan)
        panel.fill_between(x, y - bounded, y + bounded, color=colour, alpha=0.25, lw=0)
        self.name(f"{label} (unconverged)".strip() if doubtful else label, line)

    def markers(self, name: str, x: Array, y: Array, error: Array, colour: str, label: str, doubtful: Array) -> None:
        panel, joined = self.panels[name], x.dtype.kind != "U"
        bars = panel.errorbar(
            x,
            y,
            np.where(np.isfinite(error), error, np.nan),
            color=colour,
            marker="o",
            ms=3.5,
            lw=1.2,
            ls="-" if joined else "",
            capsize=2,
        )
        self.name(label, bars[0])
        if doubtful.any():
            self.theory(name, x[doubtful], y[doubtful], "k", "unconverged", marker="x", ls="", ms=8)

    def theory(self, name: str, x: Any, y: Any, colour: str, label: str, **style: Any) -> None:
        style = THEORY_STYLE | style
        if np.isfinite(y).any():
            self.panels[name].plot(x, y, color=colour, **style)
            self.name(label, Line2D([], [], color="k", **style))

    def name(self, label: str, line: Any) -> None:
        if label:
            self.legend.setdefault(label, line)

    def finish(self) -> Figure:
        if self.legend:
            labels = sorted(self.legend, key=lambda label: getattr(self.legend[label], "get_color", str)() == "k")
            longest = max(len(label.replace("\\", "").replace("$", "")) for label in labels)
            columns = max(1, min(len(labels), int(self.figure.get_figwidth() * 11 / (6 + longest))))
            self.figure.legend(
                [self.legend[label] for label in labels],
                labels,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
            )
        self.figure.suptitle(self.title, fontsize=10)
        return self.figure
