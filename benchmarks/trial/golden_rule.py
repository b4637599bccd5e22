"""The rates at which a reservoir takes and gives quanta, and the shifts that go with them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from trial.case import Array, spectral_density
from trial.free import self_energy
from trial.machine import Reservoir

NODES, WEIGHTS = legendre.leggauss(8)
Feature = tuple[float, float]  # a place and a width
SHARP = 1e-7  # the width that stands for a kink, as a share of its band's
SUPPORT = {"exponential": 45.0, "gaussian": 6.5, "hard": 1.0, "semicircle": 1.0}  # in cutoffs or bandwidths


def width(reservoir: Reservoir, w: Array) -> Array:
    """Γ(ω) of a lead, or 2πJ(ω) of a bath."""
    keys = reservoir.keys
    if reservoir.kind != "lead":
        return 2 * np.pi * np.where(w > 0, spectral_density(keys, abs(w)), 0)
    if "table" in keys:
        return np.nan_to_num(PchipInterpolator(*np.transpose(keys["table"]), extrapolate=False)(w))
    if "bandwidth" not in keys:
        return np.full(np.shape(w), float(keys["gamma"]))
    x = (w - keys.get("centre", reservoir.potential)) / keys["bandwidth"]
    shapes = {"lorentzian": 1 / (1 + x**2), "semicircle": np.sqrt(np.maximum(0, 1 - x**2))}
    shapes |= {"gaussian": np.exp(-(x**2)), "hard": abs(x) < 1}
    return keys["gamma"] * shapes[keys.get("band_shape", "lorentzian")]


def rates(reservoir: Reservoir, w: Array) -> tuple[Array, Array]:
    """The rates at which it takes and gives a quantum of each energy."""
    if reservoir.kind == "lead":
        x = (w - reservoir.potential) / reservoir.temperature
        return width(reservoir, w) * expit(x), width(reservoir, w) * expit(-x)
    x = np.clip(w / reservoir.temperature, 1e-200, 700)
    return width(reservoir, w) / -np.expm1(-x), width(reservoir, w) / np.expm1(x)


def support(reservoir: Reservoir) -> tuple[float, float]:
    """The energies between which it has modes, but for a share that is lost in rounding."""
    keys = reservoir.keys
    if "table" in keys:
        return keys["table"][0][0], keys["table"][-1][0]
    if reservoir.kind != "lead":
        return 0.0, keys.get("cutoff", np.inf) * SUPPORT.get(keys.get("cutoff_shape", "exponential"), np.inf)
    half = keys.get("bandwidth", np.inf) * SUPPORT.get(keys.get("band_shape", "lorentzian"), np.inf)
    return keys.get("centre", reservoir.potential) - half, keys.get("centre", reservoir.potential) + half


def features(reservoir: Reservoir) -> list[Feature]:
    """The places near which its rates change, each with the distance over which they do."""
    keys, (lowest, highest) = reservoir.keys, support(reservoir)
    listed = [(reservoir.potential, reservoir.temperature)]
    if "table" in keys:
        return listed + [(row[0], (highest - lowest) / 100) for row in keys["table"]]
    if "width" in keys:
        return [*listed, (keys["frequency"], keys["width"] / 2), (0.0, keys["frequency"] ** 2 / keys["width"])]
    if (scale := keys.get("bandwidth", keys.get("cutoff"))) is not None:
        listed.append((keys.get("centre", reservoir.potential), scale))
    if keys.get("band_shape", keys.get("cutoff_shape")) in ("hard", "semicircle"):
        listed += [(edge, SHARP * highest - SHARP * lowest) for edge in (lowest, highest) if edge]
    return listed


def edges_around(listed: Iterable[Feature], lowest: float, highest: float) -> Array:
    """The edges of panels that close in on each feature."""
    edges = [np.array([lowest, highest])]
    for place, distance in listed:
        steps = distance * 2.5 ** np.arange(-1, np.log((highest - lowest) / distance) / np.log(2.5) + 1)
        edges.append(place + np.r_[-steps, 0, steps])
    return np.unique(np.clip(np.concatenate(edges), lowest, highest))


def on_panels(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Gauss's nodes and weights: (panel, node)."""
    half = (upper - lower)[:, None] / 2
    return lower[:, None] + half * (NODES + 1), half * WEIGHTS


def grid(reservoir: Reservoir, furthest: float) -> tuple[Array, Array, tuple[float, float]]:
    """Nodes and weights over its support, out to this distance from its μ, and their two ends."""
    lowest, highest = np.clip(support(reservoir), reservoir.potential - furthest, reservoir.potential + furthest)
    listed = features(reservoir)
    listed += [(0.0, 1e-4 * min(distance for _, distance in listed))] if reservoir.kind != "lead" else []
    edges = edges_around(listed, lowest, highest)
    nodes, weights = on_panels(edges[:-1], edges[1:])
    return nodes.ravel(), weights.ravel(), (lowest, highest)


def principal_value(reservoir: Reservoir, rate: Callable[[Array], Array], w: Array, furthest: float) -> Array:
    """P∫ rate(ν) / (ω − ν) dν / 2π at each ω."""
    nodes, weights, (lowest, highest) = grid(reservoir, furthest)
    values, shifts = rate(nodes), np.empty(w.size)
    for places in np.array_split(np.arange(w.size), 1 + w.size // 200):
        energies = w.ravel()[places]
        here = np.where((energies > lowest) & (energies < highest), rate(energies), 0)
        with np.errstate(all="ignore"):
            regular = (
                np.nan_to_num((values - here[:, None]) / (energies[:, None] - nodes), posinf=0, neginf=0) @ weights
            )
            shifts[places] = regular + np.where(here, here * np.log(abs((energies - lowest) / (energies - highest))), 0)
    return shifts.reshape(w.shape) / (2 * np.pi)


def retarded(reservoir: Reservoir, w: Array) -> Array:
    """The self-energy ∫ Γ(ν) / (ω − ν + i0) dν / 2π."""
    if reservoir.kind == "lead" and "table" not in reservoir.keys:
        shift = self_energy(reservoir.keys | {"chemical_potential": reservoir.potential}, w).real
    else:
        furthest = 1e7 * max(abs(place) + distance for place, distance in features(reservoir))
        shift = principal_value(reservoir, lambda nu: width(reservoir, nu), w, furthest)
    return shift - 0.5j * width(reservoir, w)
