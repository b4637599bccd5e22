"""An oscillator of frequency 1, coupled through its position. It stays Gaussian, so linear equations solve it."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from trial.case import RATES, Array, Case, Dice, Section, gauss, modes, occupation, shape_at, spectral_density, stops

STEPS = 4
OSCILLATOR = {"parts": {"a": "oscillator"}, "hamiltonian": "number(a)"}
POSITION = "(destroy(a) + dag(destroy(a)))/sqrt(2)"
ROUNDING = 1e-6  # the judge's own relative error


def _baths(dice: Dice, count: int, kinds: tuple[str, ...]) -> dict[str, Section]:
    return {
        name: dice.density(dice.between(0.002, 0.02) / count, dice.between(0.8, 2), kinds)
        | {"temperature": dice.between(0.05, 0.35)}
        for name in "abc"[:count]
    }


def _transient(dice: Dice, counted: str) -> Case:
    """From the ground state, under a changing stiffness."""
    end = dice.between(2, 8)
    baths, times = _baths(dice, dice.one_of(1, 2), ("gaussian", "gaussian", "hard", "power")), np.arange(STEPS + 1)
    times = end * times / STEPS
    if dice.chance(0.5):
        baths["a"]["switch"] = dice.switch(end)
    drive = {"shape": "sin", "frequency": dice.between(0.3, 3)}
    stiffness = dice.between(0.03, 0.15) / end**0.5 * dice.chance(0.6)
    spectra = [modes(bath, end, 4) for bath in baths.values()]
    w = np.concatenate([[1.0], *(w for w, _ in spectra)])
    owner = np.repeat(np.arange(len(baths)), [len(w) for w, _ in spectra])
    g, size = np.sqrt(2 * np.concatenate([strength for _, strength in spectra])), len(w)

    def with_free_motion(t: float, y: Array) -> Array:
        """Each position and momentum, as a linear form of those at the start."""
        forms, cos, sin = y.reshape(2, size, 2, size).copy(), np.cos(w * t), np.sin(w * t)
        forms[:, np.arange(size), :, np.arange(size)] += np.transpose([[cos, sin], [-sin, cos]], (2, 0, 1))
        return forms.reshape(2 * size, -1)

    def slope(t: float, y: Array) -> Array:
        (x, p), whole = y.reshape(2, size, -1), with_free_motion(t, y)[:size]
        force = g * np.array([shape_at(bath.get("switch"), t) for bath in baths.values()])[owner]
        pull = -w[:, None] * x
        pull[0] -= 2 * stiffness * shape_at(drive, t) * whole[0] + force @ whole[1:]
        pull[1:] -= force[:, None] * whole[0]
        return np.concatenate([w[:, None] * p, pull], axis=None)

    n = np.concatenate([[0.0], *(occupation(bath, w) for bath, (w, _) in zip(baths.values(), spectra, strict=True))])
    spread = np.tile(n + 0.5, 2)
    products = np.diag(spread) + 0.5j * (np.eye(2 * size, k=size) - np.eye(2 * size, k=-size))
    first = np.tile(w * (np.r_[False, owner == 0] | (counted == "work")), 2)  # twice the energy, for each square
    y, found = np.zeros(4 * size**2), []
    for start, stop in pairwise(stops(np.linspace(0, end, 2 * STEPS + 1), baths["a"].get("switch"))):
        y = solve_ivp(slope, (start + 1e-12, stop), y, "DOP853", [stop], rtol=1e-8, atol=1e-12).y[:, 0]
        forms = with_free_motion(stop, y)
        if np.isclose(stop, times).any():
            last = first + 2 * stiffness * shape_at(drive, stop) * (counted == "work") * (np.arange(2 * size) == 0)
            change = forms.T * last @ forms - np.diag(first)
            variance = np.sum(change @ products * (change @ products.T).T).real / 2
            found.append([np.diag(change) @ spread / 2, variance])
    system: Section = dict(OSCILLATOR)
    system |= {"drive": drive | {"operator": f"({POSITION})**2", "amplitude": stiffness}} if stiffness else {}
    settings = {
        "system": system,
        "baths": {name: bath | {"coupling": POSITION} for name, bath in baths.items()},
        "time": {"end": end, "every": end / STEPS},
        "counting": {"of": "work"} if counted == "work" else {"bath": "a"},
    }
    truth = dict(zip([("cumulants", "mean"), ("cumulants", "variance")], np.transpose(found), strict=True))
    return Case(settings, truth, {key: ROUNDING * abs(row) for key, row in truth.items()})


def heat(dice: Dice) -> Case:
    return _transient(dice, "heat")


def work(dice: Dice) -> Case:
    return _transient(dice, "work")


def _response(baths: list[Section], w: Array) -> Array:
    """|G(ω)|² of the position. The baths shift its frequency by a principal value."""

    def density(nu: Array) -> Array:
        return np.sum([spectral_density(bath, nu) for bath in baths], axis=0)

    top = 1e4
    nu, weights = gauss(np.r_[0, np.geomspace(1e-5, top, 211)])
    regular = (2 * (density(nu) * nu - (density(w) * w)[:, None]) / (nu**2 - w[:, None] ** 2)) @ weights
    shift = regular + density(w) * np.log((top - w) / (top + w))
    return 1 / ((1 - w**2 - shift) ** 2 + (np.pi * density(w)) ** 2)


def _valve(dice: Dice, hottest: float) -> tuple[Section, list[Section]]:
    baths = _baths(dice, dice.one_of(2, 2, 3), ("ohmic", "gaussian", "peak"))
    baths["b"]["temperature"] = hottest * dice.between(0.75, 1)
    baths["a"]["temperature"] = baths["b"]["temperature"] * dice.between(0.1, 0.7)
    coupled = {name: bath | {"coupling": POSITION} for name, bath in baths.items()}
    return {"system": dict(OSCILLATOR), "baths": coupled}, list(baths.values())


def _exchange(baths: list[Section], w: Array) -> tuple[Array, Array]:
    """The rates at which the first bath gains and loses a quantum, times 2π."""
    response, own = _response(baths, w), occupation(baths[0], w)
    passing = (
        4 * np.pi**2 * response * spectral_density(baths[0], w) * np.array([spectral_density(b, w) for b in baths])
    )
    others = np.array([occupation(bath, w) for bath in baths])
    return np.sum((passing * others * (1 + own))[1:], axis=0), np.sum((passing * own * (1 + others))[1:], axis=0)


def steady(dice: Dice) -> Case:
    """θ(u) = −∫ ln[1 + gain (1 − exp(iuω)) + loss (1 − exp(−iuω))] dω / 2π."""
    settings, baths = _valve(dice, 0.3)
    w, weights = gauss(np.r_[0, np.geomspace(1e-3, 0.5, 12), np.arange(0.502, 1.2, 0.002), np.geomspace(1.2, 15, 30)])
    gain, loss = _exchange(baths, w)
    odd, even = gain - loss, gain + loss
    terms = [odd, even + odd**2, odd + 3 * odd * even + 2 * odd**3]
    terms.append(even + 4 * odd**2 + 3 * even**2 + 12 * odd**2 * even + 6 * odd**4)
    orders = 2 if "width" in baths[0] else dice.one_of(2, 4)
    truth = {("steady", RATES[k]): weights @ (w ** (k + 1) * terms[k]) / (2 * np.pi) for k in range(orders)}
    doubt = {key: 2**k * ROUNDING * abs(rate) for k, (key, rate) in enumerate(truth.items())}
    return Case(settings | {"counting": {"bath": "a", "steady": True, "cumulants": orders}}, truth, doubt)


def spectrum(dice: Dice) -> Case:
    """Of the position, across its narrow line."""
    settings, baths = _valve(dice, 0.15)
    w = np.round(dice.rng.uniform(0, 0.04) + np.r_[0.3, 0.6, np.arange(0.8, 1.1, 0.04), 1.5], 4)
    noise = np.sum([spectral_density(bath, w) * (occupation(bath, w) + 1) for bath in baths], axis=0)
    key, truth = ("spectrum", "value"), 2 * np.pi * _response(baths, w) * noise
    settings["system"]["correlations"] = {"xx": [settings["baths"]["a"]["coupling"]] * 2}
    settings["counting"] = {"bath": "a", "frequencies": w}
    return Case(settings, {key: truth}, {key: ROUNDING * truth.max() + 0 * truth})
