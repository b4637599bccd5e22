"""The look of every plot: panels, labels, error bands and the legend."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from hpcheat.arrays import Array
from hpcheat.config.study import Study

MOST_CURVES = 10  # one for each colour
PANEL_INCHES = 3.6, 2.7
DOTS_PER_INCH = 200
MARKERS = "osDv<>Ph*p"  # for each colour, so that neither hides another nor is lost in print
FEW_SAMPLES = 25  # up to which a curve shows where it was computed
THEORY_STYLE: dict[str, Any] = {"lw": 0.9, "ms": 4.5, "mfc": "none"}
SYMBOLS = {
    "alpha": r"$\alpha$",
    "temperature": "$T$",
    "beta": r"$\beta$",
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
    "omega": r"frequency $\omega$",
    "correlation.re": r"Re $\langle A(t)\,B(0)\rangle$",
    "correlation.im": r"Im $\langle A(t)\,B(0)\rangle$",
    "spectrum.re": r"Re $S(\omega)$",
    "spectrum.im": r"Im $S(\omega)$",
    "heat_spectrum.density": r"heat by mode $d\langle Q\rangle/d\omega$",
    "current_spectrum.density": r"current by mode $dI/d\omega$",
    "populations": r"population $\rho_{nn}$",
    "coherences": r"coherence $|\rho_{mn}|$",
    "protocol": "gap, and switches",
    "drives": "shape",
} | {f"k{n}": rf"cumulant $\langle\langle Q^{n}\rangle\rangle$" for n in range(3, 10)}


class Picture(Figure):
    """A figure that a notebook shows, also where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()

    def write(self, path: Path) -> None:
        """Publishers ask for outline fonts, which matplotlib does not embed by default."""
        with rc_context({"pdf.fonttype": 42}):
            self.savefig(path, dpi=DOTS_PER_INCH)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def about_work(label: str) -> str:
    return label.replace("heat current", "work rate").replace("heat", "work").replace("Q", "W")


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_symbol(path: str) -> str:
    parts = path.split(".")
    owner = parts[1] if parts[0] == "baths" else ""
    if parts[0] == "parameters":
        return parts[1]
    if parts[-1] in SYMBOLS and len(parts) == 2 + bool(owner):
        return SYMBOLS[parts[-1]] + f" ({owner})" * bool(owner)
    return " ".join(parts[1:]).replace("_", " ")


def axis_label(study: Study, path: str) -> str:
    key, symbol = path.rpartition(".")[2], axis_symbol(path)
    word = {"alpha": "coupling", "beta": "inverse temperature"}.get(key, key)
    return with_unit(f"{word} {symbol}" if "$" in symbol else symbol, study.unit_of(path))


def describe(study: Study, index: int, *without: str) -> str:
    places = zip(study.labels.items(), study.position(index), strict=True)
    chosen = {path: labels[k] for (path, labels), k in places if path not in without}
    shown = {path: literal(x) if isinstance(x, str) else f"{x:.4g} {study.unit_of(path)}" for path, x in chosen.items()}
    return ", ".join(f"{axis_symbol(path)} = {text.strip()}" for path, text in shown.items())


def logarithmic(panel: Axes, which: str = "x") -> None:
    """With plain numbers at 1, 2 and 5 where there is room for them."""
    getattr(panel, f"set_{which}scale")("log")
    axis = getattr(panel, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _marker(colour: str) -> str:
    return MARKERS[int(colour[1:]) % len(MARKERS)]


class Canvas:
    """A panel for each quantity, and one legend for all."""

    def __init__(
        self, quantities: Sequence[str], x_label: str, title: str = "", label: Callable[[str], str] = LABELS.__getitem__
    ):
        columns = len(quantities) if len(quantities) < 4 else 2 if len(quantities) == 4 else 3
        rows = math.ceil(len(quantities) / columns)
        self.figure = Picture(
            figsize=(max(5.0, PANEL_INCHES[0] * columns), PANEL_INCHES[1] * rows + 1), layout="constrained"
        )
        self.panels: dict[str, Axes] = {}
        self.legend: dict[str, Any] = {}
        self.weights: dict[str, float] = {}  # by colour, so that a curve shows from under an equal one
        self.title, self.theories = title, set[str]()
        for k, name in enumerate(quantities):
            panel = self.panels[name] = self.figure.add_subplot(rows, columns, k + 1)
            panel.set(xlabel=x_label, ylabel=label(name))
            panel.tick_params(direction="in", which="both", top=True, right=True)
            panel.ticklabel_format(axis="y", scilimits=(-3, 4), useOffset=False, useMathText=True)

    def some(self, curves: Sequence[Any]) -> list[tuple[str, Any]]:
        """Colours for as many of the curves as can be told apart, evenly chosen. Each is thinner than the last."""
        if len(curves) > MOST_CURVES:
            self.title += f"{'; ' * bool(self.title)}{MOST_CURVES} of {len(curves):,} curves"
            curves = [curves[round(k)] for k in np.linspace(0, len(curves) - 1, MOST_CURVES)]
        self.weights = {f"C{k}": 1 + 0.8 * (1 - (k + 1) / len(curves)) for k in range(len(curves))}
        return [(f"C{k}", curve) for k, curve in enumerate(curves)]

    def curve(self, name: str, x: Array, y: Array, error: Array, colour: str, label: str, doubtful: bool) -> None:
        panel = self.panels[name]
        marker = _marker(colour) if len(x) <= FEW_SAMPLES else "none"
        (line,) = panel.plot(
            x, y, color=colour, lw=1.1 * self.weights.get(colour, 1.2), ls=":" if doubtful else "-", marker=marker, ms=3
        )
        bounded = np.where(np.isfinite(error), error, np.nan)
        panel.fill_between(x, y - bounded, y + bounded, color=colour, alpha=0.25, lw=0)
        self.name(f"{label} (unconverged)".strip() if doubtful else label or "hpcheat", line)
        if np.isfinite(bounded).any():
            self.name("error band", Patch(color="k", alpha=0.2, lw=0))

    def markers(self, name: str, x: Array, y: Array, error: Array, colour: str, label: str, doubtful: Array) -> None:
        panel, joined = self.panels[name], x.dtype.kind != "U"
        bars = panel.errorbar(
            x,
            y,
            np.where(np.isfinite(error), error, np.nan),
            color=colour,
            marker=_marker(colour),
            mfc="none",
            ms=4.5 * self.weights.get(colour, 1),
            lw=1.2,
            ls="-" if joined else "",
            capsize=2,
        )
        self.name(label or "hpcheat, with error bars", bars[0])
        if doubtful.any():
            self.theory(name, x[doubtful], y[doubtful], "k", "unconverged", marker="x", ls="", ms=8)

    def theory(self, name: str, x: Any, y: Any, colour: str, label: str, **style: Any) -> None:
        style = THEORY_STYLE | style
        if np.isfinite(y).any():
            self.panels[name].plot(x, y, color=colour, **style)
            self.name(label, Line2D([], [], color="k", **style))
            self.theories.add(label)

    def name(self, label: str, line: Any) -> None:
        if label:
            self.legend.setdefault(label, line)

    def finish(self) -> Picture:
        if self.legend:
            labels = sorted(self.legend, key=lambda label: (label == "error band", label in self.theories))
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
