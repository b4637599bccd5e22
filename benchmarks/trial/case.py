"""A model with its true values, and the pieces from which models are drawn."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

Array: TypeAlias = NDArray[Any]
Section = dict[str, Any]
CUMULANTS, RATES = ("mean", "variance", "k3", "k4"), ("current", "noise", "k3", "k4")
SMOOTH = ("ohmic", "power", "gaussian")
NODES, WEIGHTS = legendre.leggauss(12)


@dataclass
class Case:
    """Values are named by table and column. They leave out t = 0, and "value" stands for re + i im."""

    settings: Section
    truth: dict[tuple[str, str], Array]
    doubt: dict[tuple[str, str], Array] = field(default_factory=dict)  # the judge's own error


class Dice:
    def __init__(self, seed: list[int]):
        self.rng = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def hermitian(self, levels: int) -> Array:
        """A complex matrix whose eigenvalues span 1, about a mean near 0."""
        matrix = self.rng.standard_normal((levels, levels)) + 1j * self.rng.standard_normal((levels, levels))
        matrix = matrix + matrix.conj().T - 1.6 * np.trace(matrix).real / levels * np.eye(levels)
        return matrix / np.ptp(np.linalg.eigvalsh(matrix))

    def density(self, alpha: float, scale: float, kinds: tuple[str, ...]) -> Section:
        kind = self.one_of(*kinds)
        if kind == "peak":
            return {"alpha": alpha / 2, "frequency": scale, "width": scale * self.between(0.2, 1.5)}
        if kind == "table":
            w = np.linspace(0, 4, 25)
            values = w * np.exp(-w) * (1 + 0.5 * np.sin(self.between(2, 5) * w)) * (1 - (w / 4) ** 2) ** 2
            return {"table": np.c_[scale * w, 2 * alpha * scale * values].tolist()}
        own = {
            "ohmic": {},
            "power": {"exponent": self.one_of(0.5, 0.75, 2, 3)},
            "gaussian": {"exponent": self.one_of(1, 3), "cutoff_shape": "gaussian"},
            "hard": {"cutoff_shape": "hard"},
            "drude": {"cutoff_shape": "drude"},
        }
        return {"alpha": alpha, "cutoff": scale} | own[kind]

    def switch(self, end: float) -> Section:
        """Straight lines that start at some height, with a jump now and then."""
        t = np.sort(self.rng.uniform(0.1, 0.9, 3)) * end
        rows = [[0, self.one_of(0.3, 0.6, 1)], [t[0], 1], [t[1], 1], [t[1 + self.chance(0.7)], self.one_of(0, 0.4)]]
        return {"shape": "table", "table": np.round(rows, 6).tolist()}


def spectral_density(bath: Section, w: Array) -> Array:
    if "table" in bath:
        return np.nan_to_num(PchipInterpolator(*np.transpose(bath["table"]), extrapolate=False)(w))
    if "width" in bath:
        centre = bath["frequency"]
        return 2 * bath["alpha"] * w * centre**4 / ((centre**2 - w**2) ** 2 + (bath["width"] * w) ** 2)
    x, shape = w / bath["cutoff"], bath.get("cutoff_shape", "exponential")
    cut = {"exponential": np.exp(-x), "gaussian": np.exp(-x * x), "hard": x <= 1, "drude": 1 / (1 + x * x)}[shape]
    return 2 * bath["alpha"] * bath["cutoff"] * x ** bath.get("exponent", 1) * cut


def occupation(bath: Section, w: Array) -> Array:
    temperature = bath["temperature"]
    return 1 / np.expm1(np.minimum(w / temperature, 700)) if temperature else 0 * w


def gauss(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights on panels. The first is mapped by a power, for a density that is not smooth at 0."""
    half, x = np.diff(edges)[:, None] / 2, (NODES + 1) / 2
    nodes, weights = edges[:-1, None] + 2 * half * x, half * WEIGHTS
    if edges[0] == 0:
        nodes[0], weights[0] = edges[1] * x**4, edges[1] * 2 * x**3 * WEIGHTS
    return nodes.ravel(), weights.ravel()


def modes(bath: Section, longest: float, halvings: int = 25) -> tuple[Array, Array]:
    """Frequencies and g² that stand for the bath up to a time `longest`."""
    if "table" in bath:
        marks = np.transpose(bath["table"])[0]
    elif "width" in bath:
        marks = bath["frequency"] * np.r_[np.arange(0, 3, 0.1), np.geomspace(3, 3000, 20)]
    else:
        reach = {"exponential": 22 + 2 * bath.get("exponent", 1), "gaussian": 5, "hard": 1}
        marks = np.linspace(0, bath["cutoff"] * reach[bath.get("cutoff_shape", "exponential")], 6)
    pieces = [np.linspace(a, b, 2 + int((b - a) * longest / 14)) for a, b in pairwise(marks)]
    edges = np.unique(np.concatenate(pieces))
    w, weights = gauss(np.r_[0, edges[1] * 4.0 ** np.arange(-halvings // 2, 0), edges[1:]])
    return w, weights * spectral_density(bath, w)


def shape_at(shape: Section | None, t: Any) -> Any:
    """Just before t."""
    if shape is None:
        return np.ones_like(t)
    if shape["shape"] == "sin":
        return np.sin(shape["frequency"] * t)
    if shape["shape"] == "gaussian":
        return np.exp(-(((t - shape["centre"]) / shape["width"]) ** 2) / 2)
    t = t % shape["period"] if "period" in shape else t
    return np.interp(t - 1e-13, *np.transpose(shape["table"]))


def stops(times: Array, *shapes: Section | None) -> Array:
    """The times, and the kinks and pulses before the last."""
    kinks = [row[0] for shape in shapes if shape for row in shape.get("table", [[shape.get("centre", 0)]])]
    return np.union1d(times, [t for t in kinks if 0 < t < times[-1]])
