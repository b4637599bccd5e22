"""The look of every plot: panels, colours, error bands and the legend."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from hpcheat.analysis import fonts
from hpcheat.analysis.labels import LABELS
from hpcheat.arrays import Array

MOST_CURVES = 10  # one for each colour
PANEL_INCHES = 3.6, 2.7
LEGEND_ROWS, ROW_INCHES = 2, 0.19  # for which a figure has room, and what each further one adds
DOTS_PER_INCH = 200
MARKERS = "osDv<>Ph*p"  # for each colour, so that neither hides another nor is lost in print
MOST_MARKS = 60  # instants of operations in one panel
FEW_SAMPLES = 25  # up to which a curve shows where it was computed
HUES, MOST_SHADES = ("Blues", "Oranges", "Greens", "Purples"), 5  # for the two axes of a grid
BAND = 0.25  # the opacity of an error band
# The time is logarithmic if, after the first share of the run, every curve changes by less than the second share.
EARLY, LATE_CHANGE = 0.1, 0.03
DECAYED = 1e3  # the factor by which a positive curve must fall to be drawn logarithmically
UNNAMED = "hpcheat", "hpcheat, with error bars"  # in the legend, for a curve that stands beside a theory
MARK_STYLE: dict[str, Any] = {"color": "0.55", "lw": 0.7, "ls": ":", "zorder": 0}
THEORY_STYLE: dict[str, Any] = {"lw": 0.9, "ms": 4.5, "mfc": "none"}


class Picture(Figure):
    """A figure that a notebook shows, also where pyplot was never imported."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with fonts.for_every_script(self):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()

    def write(self, path: Path) -> None:
        """Publishers ask for outline fonts, which matplotlib does not embed by default."""
        with rc_context({"pdf.fonttype": 42}):
            self.savefig(path, dpi=DOTS_PER_INCH)


def logarithmic(panel: Axes, which: str = "x") -> None:
    """With plain numbers at 1, 2 and 5 where there is room for them."""
    getattr(panel, f"set_{which}scale")("log")
    axis = getattr(panel, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    if low >= 1e-3 and high <= 1e4:  # longer numbers would touch
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _hues_and_shades(places: Sequence[tuple[int, ...]]) -> list[tuple[str, int]]:
    """Each place's colour and the number of its marker; nothing unless they differ along just two short axes."""
    axes = [np.unique(axis, return_inverse=True)[1] for axis in zip(*places, strict=True) if len(set(axis)) > 1]
    if len(axes) != 2:
        return []
    hues, shades = sorted(axes, key=np.max)
    if hues.max() >= len(HUES) or shades.max() >= MOST_SHADES:
        return []
    depths = np.linspace(0.42, 1, shades.max() + 1)
    return [(to_hex(colormaps[HUES[hue]](depths[shade])), shade) for hue, shade in zip(hues, shades, strict=True)]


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
        self.shapes: dict[str, str] = {}  # the marker of each colour
        self.samples: dict[str, list[tuple[Array, Array]]] = {name: [] for name in quantities}  # of its curves
        self.title, self.theories = title, set[str]()
        for k, name in enumerate(quantities):
            panel = self.panels[name] = self.figure.add_subplot(rows, columns, k + 1)
            panel.set(xlabel=x_label, ylabel=label(name))
            panel.tick_params(direction="in", which="both", top=True, right=True)
            panel.ticklabel_format(scilimits=(-3, 4), useOffset=False, useMathText=True)
            panel.locator_params(axis="x", nbins=6)

    def some(self, curves: Sequence[Any], places: Sequence[tuple[int, ...]] = ()) -> list[tuple[str, Any]]:
        """Colours for as many of the curves as can be told apart, evenly chosen. Each is thinner than the last.

        `places` are their positions in the grid. If those differ along two axes, these are the hue and its shade.
        """
        if not (colours := _hues_and_shades(places)):
            if len(curves) > MOST_CURVES:
                self.title += f"{'; ' * bool(self.title)}{MOST_CURVES} of {len(curves):,} curves"
                curves = [curves[round(k)] for k in np.linspace(0, len(curves) - 1, MOST_CURVES)]
            colours = [(f"C{k}", k) for k in range(len(curves))]
        self.weights = {colour: 1 + 0.8 * (1 - (k + 1) / len(curves)) for k, (colour, _) in enumerate(colours)}
        self.shapes = {colour: MARKERS[k] for colour, k in colours}
        return [(colour, curve) for (colour, _), curve in zip(colours, curves, strict=True)]

    def curve(
        self,
        name: str,
        x: Array,
        y: Array,
        error: Array,
        colour: str,
        label: str,
        doubtful: bool,
        least: float = -np.inf,
    ) -> Line2D:
        """With its error as a band, which ends at the `least` value that there can be."""
        panel, width = self.panels[name], 1.1 * self.weights.get(colour, 1.2)
        marker = self._marker(colour) if len(x) <= FEW_SAMPLES else "none"
        (line,) = panel.plot(x, y, color=colour, lw=width, ls=":" if doubtful else "-", marker=marker, ms=3)
        bounded = np.where(np.isfinite(error), error, np.nan)
        panel.fill_between(x, np.maximum(y - bounded, least), y + bounded, color=colour, alpha=BAND, lw=0)
        self._unbounded(panel, x, y, error, colour)
        key = (Patch(color=colour, alpha=BAND, lw=0), line) if np.isfinite(bounded).any() else line
        self.name((label or UNNAMED[0]) + " (unconverged)" * bool(doubtful), key)
        self.samples[name].append((x, y))
        return line

    def markers(self, name: str, x: Array, y: Array, error: Array, colour: str, label: str, doubtful: Array) -> None:
        panel, joined = self.panels[name], x.dtype.kind != "U"
        bars = panel.errorbar(
            x,
            y,
            np.where(np.isfinite(error), error, np.nan),
            color=colour,
            marker=self._marker(colour),
            mfc="none",
            ms=4.5 * self.weights.get(colour, 1),
            lw=1.2,
            ls="-" if joined else "",
            capsize=2,
        )
        if not joined and len(self.weights) == 1:  # a few named cases, whose sizes are to be compared
            panel.bar(x, y, width=0.6, color=colour, alpha=BAND)
        self._unbounded(panel, x, y, error, colour)
        self.name(label or UNNAMED[1], bars[0])
        if doubtful.any():
            self.theory(name, x[doubtful], y[doubtful], "k", "unconverged", marker="x", ls="", ms=8)

    def _marker(self, colour: str) -> str:
        return self.shapes.get(colour) or MARKERS[int(colour[1:]) % len(MARKERS)]

    def _unbounded(self, panel: Axes, x: Array, y: Array, error: Array, colour: str) -> None:
        """An infinite error is a line over the whole height of the panel."""
        if (chosen := np.isinf(error) & np.isfinite(y)).any():
            places = x[chosen][:: 1 + chosen.sum() // FEW_SAMPLES]
            panel.vlines(places, 0, 1, transform=panel.get_xaxis_transform(), color=colour, lw=0.7, alpha=0.6)
            self.name("infinite error", Line2D([], [], color="k", ls="", marker="|", ms=12, mew=0.7))
            self.theories.add("infinite error")

    def follow_decades(self) -> None:
        """Make the time logarithmic if all changes come early, and a value if it decays through several decades."""
        curves = [(x, y) for each in self.samples.values() for x, y in each if len(x) > 2 and np.ptp(y) > 0]
        is_early = curves and all(np.ptp(y[x >= EARLY * x[-1]]) < LATE_CHANGE * np.ptp(y) for x, y in curves)
        for name, panel in self.panels.items():
            if is_early and min(x[1] / x[-1] for x, _ in curves) < EARLY / 5:
                panel.set_xlim(min(x[1] for x, _ in curves) / 1.2, 1.2 * max(x[-1] for x, _ in curves))
                logarithmic(panel)
            own = [y for _, y in self.samples[name]]
            if own and all(np.all(y > 0) for y in own) and any(y.max() > DECAYED * y[-1] for y in own):
                panel.set_yscale("log")

    def theory(self, name: str, x: Any, y: Any, colour: str, label: str, **style: Any) -> None:
        style = THEORY_STYLE | style
        if np.isfinite(y).any():
            self.panels[name].plot(x, y, color=colour, **style)
            self.name(label, Line2D([], [], color="k", **style))
            self.theories.add(label)

    def mark(self, times: Array, label: str, **style: Any) -> None:
        """Draw a line across every panel at each of these times, unless they would hide the curves."""
        if 0 < len(times) <= MOST_MARKS:
            style = MARK_STYLE | style
            for panel in (own for name, own in self.panels.items() if name != "flows"):  # which is not over time
                panel.vlines(times, 0, 1, transform=panel.get_xaxis_transform(), **style)
            self.name(label, Line2D([], [], **style))
            self.theories.add(label)

    def name(self, label: str, line: Any) -> None:
        if label:
            self.legend.setdefault(label, line)

    def finish(self) -> Picture:
        if set(self.legend) - set(UNNAMED):  # one curve needs no legend
            labels = sorted(self.legend, key=lambda label: label in self.theories)
            longest = max(len(label.replace("\\", "").replace("$", "")) for label in labels)
            columns = max(1, min(len(labels), int(self.figure.get_figwidth() * 11 / (6 + longest))))
            further = max(0, math.ceil(len(labels) / columns) - LEGEND_ROWS)
            self.figure.set_figheight(self.figure.get_figheight() + further * ROW_INCHES)
            self.figure.legend(
                [self.legend[label] for label in labels],
                labels,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
            )
        self.figure.suptitle(self.title, fontsize=10, wrap=True)
        return self.figure
