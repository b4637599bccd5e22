"""Levels that every term leaves alone. Each only displaces the baths' modes, so all is known at any coupling."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.special import entr

from trial.case import CUMULANTS, SMOOTH, Array, Case, Dice, Section, modes, occupation, shape_at, spectral_density

EVERY_DENSITY = (*SMOOTH, "ohmic", "hard", "table", "peak")
STEPS = 8


def _bath(dice: Dice, scale: float, strongest: float) -> Section:
    density = dice.density(dice.between(0.01, strongest), scale, EVERY_DENSITY)
    if "cutoff" not in density or density.get("cutoff_shape") == "hard" or density.get("exponent", 1) != 1:
        density = dice.density(dice.between(0.01, min(0.4, strongest)), scale, EVERY_DENSITY)
    return density | {"temperature": scale * dice.between(0.01, 2) * dice.chance(0.85)}


def _kick(switch: Section | None, w: Array, t: float, has_ends: bool) -> Array:
    """|∫ f′ exp(iωt) dt|², with the jumps from and to 0 if it `has_ends`."""
    rows = [row for row in (switch or {"table": [[0, 1]]})["table"] if row[0] < t]
    rows.append([t, shape_at(switch, t)])
    total = has_ends * (rows[0][1] - rows[-1][1] * np.exp(1j * w * t))
    for (start, before), (stop, after) in pairwise(rows):
        total += (after - before) * np.exp(0.5j * w * (start + stop)) * np.sinc(w * (stop - start) / (2 * np.pi))
    return abs(total) ** 2


def _cumulants(bath: Section, times: Array, orders: int, has_ends: bool = True) -> Array:
    """Of the energy that the bath takes from either level of Sz: (order, time)."""
    w, strength = modes(bath, times[-1])
    kicks, n = np.array([_kick(bath.get("switch"), w, t, has_ends) for t in times]), occupation(bath, w)
    return np.array([kicks @ (strength / 4 * w ** (k - 2.0) * (n + 1 + (-1) ** k * n)) for k in range(1, orders + 1)])


def _model(dice: Dice, most_baths: int) -> tuple[Section, Array]:
    scale, count = dice.between(1, 50), min(most_baths, dice.one_of(1, 1, 2, 3))
    end = dice.between(8, 100 if count == 1 else 20) / scale
    baths = {"a": _bath(dice, scale, 2 if count == 1 else 0.1)}
    baths |= {name: _bath(dice, scale * dice.between(0.3, 2), 0.03) for name in "bc"[: count - 1]}
    if dice.chance(0.4):
        baths["a"] = _bath(dice, scale, 0.3 / count**2) | {"switch": dice.switch(end)}
    system = {"bias": dice.between(0.1, 3), "initial_state": dice.one_of("up", "left", "mixed")}
    settings = {"system": system, "baths": baths, "time": {"end": end, "every": end / STEPS}}
    return settings, end * np.arange(1, STEPS + 1) / STEPS


def heat(dice: Dice) -> Case:
    settings, times = _model(dice, 3)
    bath = settings["baths"]["a"]
    orders = 2 if "width" in bath else dice.one_of(2, 4)
    truth = {("cumulants", name): row for name, row in zip(CUMULANTS, _cumulants(bath, times, orders), strict=False)}
    doubt = {key: 3e-7 * abs(row) * ("width" in bath) for key, row in truth.items()}
    return Case(settings | {"counting": {"bath": "a", "cumulants": orders}}, truth, doubt)


def chi(dice: Dice) -> Case:
    settings, times = _model(dice, 2)
    bath, u = settings["baths"]["a"], times[-1] * dice.between(0.02, 0.6)
    w, strength = modes(bath, times[-1] + u)
    n, kicks = occupation(bath, w), np.array([_kick(bath.get("switch"), w, t, True) for t in times])
    exponent = kicks @ (strength / 4 / w**2 * (1j * np.sin(u * w) - 2 * (2 * n + 1) * np.sin(u * w / 2) ** 2))
    return Case(settings | {"counting": {"bath": "a", "u": u}}, {("chi", "value"): np.exp(exponent)})


def work(dice: Dice) -> Case:
    """The bias is driven too, which adds the work of each level."""
    settings, times = _model(dice, 2)
    baths, bias = list(settings["baths"].values()), settings["system"]["bias"]
    drive = {"operator": "sz", "amplitude": dice.between(0.3, 3), "shape": "sin", "frequency": 4 / times[-1]}
    in_equilibrium = len(baths) == 1 and "switch" in baths[0] and baths[0]["temperature"] > 0
    polarisation = -np.tanh(bias / 2 / baths[0]["temperature"]) if in_equilibrium else 0
    mean, variance = sum(_cumulants(bath, times, 2, not in_equilibrium) for bath in baths) + np.zeros((2, 1))
    if in_equilibrium:
        w, strength = modes(baths[0], 0)
        start, later = (shape_at(baths[0]["switch"], t) for t in (0, times))
        mean -= np.sum(strength / 4 / w) * (later**2 - start**2)
    shift = drive["amplitude"] * shape_at(drive, times) / 2
    truth = {
        ("cumulants", "mean"): mean + polarisation * shift,
        ("cumulants", "variance"): variance + (1 - polarisation**2) * shift**2,
    }
    system = {"bias": bias, "drive": drive, "initial_state": "equilibrium" if in_equilibrium else "mixed"}
    doubt = {key: 3e-7 * abs(row) * any("width" in bath for bath in baths) for key, row in truth.items()}
    return Case(settings | {"system": system, "counting": {"of": "work"}}, truth, doubt)


def heat_by_mode(dice: Dice) -> Case:
    settings, times = _model(dice, 1)
    bath, w = settings["baths"]["a"], np.arange(1, 9) * 3 / times[-1]
    density = [spectral_density(bath, w) / 4 / w * _kick(bath.get("switch"), w, t, True) for t in times]
    return Case(settings | {"counting": {"frequencies": w}}, {("heat_spectrum", "density"): np.array(density)})


def lineshape(dice: Dice) -> Case:
    """The absorption of a level that decays, and that alone is coupled."""
    scale = dice.between(1, 10)
    bath, decay, end = _bath(dice, scale, 0.5), scale * dice.between(0.003, 0.3), dice.between(5, 30) / scale
    times, (w, strength) = end * np.arange(STEPS + 1) / STEPS, modes(bath, end)
    phase = np.outer(times, w)
    swing = 2 * (2 * occupation(bath, w) + 1) * np.sin(phase / 2) ** 2 + 1j * (np.sin(phase) - phase)
    system = {"bias": 1, "lindblad": {"operator": "sm", "rate": decay}, "correlations": {"c": ["sm", "sp"]}}
    settings = {"system": system, "bath": bath | {"coupling": np.diag([1, 0])}}
    truth = np.exp(-(1j + decay / 2) * times - swing @ (strength / w**2))[1:]
    return Case(settings | {"time": {"end": end, "every": end / STEPS}}, {("correlation", "value"): truth})


def average(dice: Dice) -> Case:
    """⟨exp(sQ)⟩, anywhere between the fluctuation theorem's mirror image and a third of the way to its divergence."""
    settings, times = _model(dice, 2)
    bath = settings["baths"]["a"]
    w, strength = modes(bath, times[-1])
    scale = bath.get("cutoff") or bath.get("frequency") or w.max()
    s = dice.rng.uniform(-1 / max(bath["temperature"], scale / 3), 0 if "width" in bath else 0.3 / scale)
    n, kicks = occupation(bath, w), np.array([_kick(bath.get("switch"), w, t, True) for t in times])
    gains = (n + 1) * np.expm1(s * w) + n * np.expm1(np.minimum(-s * w, 700))
    truth = {("exponential_average", "value"): np.exp(kicks @ (strength / 4 / w**2 * gains))}
    doubt = {key: 1e-6 * row for key, row in truth.items()}
    return Case(settings | {"counting": {"bath": "a", "s": float(s), "cumulants": 0}}, truth, doubt)


def of_the_state(dice: Dice) -> Case:
    """The entropy and the ergotropy of a coherence that decays, and a column that is derived from them and the heat."""
    settings, times = _model(dice, 1)
    bath, bias = settings["baths"]["a"], settings["system"]["bias"]
    w, strength = modes(bath, times[-1])
    kicks = np.array([_kick(bath.get("switch"), w, t, True) for t in times])
    length = np.exp(-kicks @ (strength / w**2 * (2 * occupation(bath, w) + 1)) / 2)
    entropy, (mean, variance) = entr((1 + length) / 2) + entr((1 - length) / 2), _cumulants(bath, times, 2)
    truth = {("observables", "disorder"): entropy, ("observables", "useful"): bias * length / 2}
    truth["derived_in_time", "ratio"] = ratio = variance / mean * (1 + entropy)
    system = {"bias": bias, "initial_state": "left", "observables": {"disorder": "entropy", "useful": "ergotropy"}}
    settings |= {"system": system, "derived": {"ratio": "variance/mean*(1 + disorder)"}}
    return Case(settings, truth, {("derived_in_time", "ratio"): 1e-6 * ratio})


def entangled(dice: Dice) -> Case:
    """The negativity of two spins of which one dephases, and its derivative along a sweep of the coupling."""
    settings, times = _model(dice, 1)
    bath, factors = settings["baths"]["a"], np.linspace(1, dice.between(1.1, 2), 5)
    w, strength = modes(bath, times[-1])
    kicks = np.array([_kick(bath.get("switch"), w, t, True) for t in times])
    exponent = kicks @ (strength / w**2 * (2 * occupation(bath, w) + 1)) / 2
    angle = dice.between(0.2, 1.3)
    negativity = np.sin(2 * angle) / 2 * np.exp(-np.outer(factors**2, exponent))
    state = np.array([np.cos(angle), 0, 0, np.sin(angle)])
    system = {"parts": {"p": "spin", "q": "spin"}, "hamiltonian": "sz(p) + 0.7*sz(q)"}
    system |= {"initial_state": np.outer(state, state), "observables": {"shared": "negativity(p)"}}
    settings |= {"parameters": {"g": factors}, "system": system, "baths": {"a": bath | {"coupling": "g*sz(p)"}}}
    slope = -2 * np.outer(factors, exponent) * negativity
    truth = {("observables", "shared"): negativity, ("derived_in_time", "slope"): slope}
    return Case(settings | {"derived": {"slope": "diff(shared, g)"}}, truth)
