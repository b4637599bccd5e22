"""Free fermions between leads, and an oscillator in the rotating wave. One-particle matrices solve both exactly."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import expi, expit, wofz

from trial.case import (
    CUMULANTS,
    RATES,
    Array,
    Case,
    Dice,
    Section,
    gauss,
    modes,
    occupation,
    shape_at,
    spectral_density,
    stops,
)

DOUBT = 1e-7  # of the quadratures, as a share of a value


def _orbitals(dice: Dice, count: int) -> tuple[Array, Section]:
    """The one-particle Hamiltonian of a row of orbitals, and the same as a system."""
    levels, hopping = np.round(dice.rng.uniform(-1, 1, count), 2), dice.between(0.1, 0.7)
    terms = [f"({level})*number(d[{k}])" for k, level in enumerate(levels)]
    hop = "dag(destroy(d[{0}]))*destroy(d[{1}]) + dag(destroy(d[{1}]))*destroy(d[{0}])"
    terms += [f"{hopping}*({hop.format(k, k + 1)})" for k in range(count - 1)]
    system = {"parts": {"d": {"fermion": True, "count": count}}, "hamiltonian": " + ".join(terms)}
    return np.diag(levels) + hopping * (np.eye(count, k=1) + np.eye(count, k=-1)), system


def _lead(dice: Dice, orbital: int, shapes: tuple[str, ...]) -> Section:
    gamma, potential = dice.between(0.03, 0.8), round(dice.rng.uniform(-1, 1), 2)
    lead = {"gamma": gamma, "temperature": dice.between(0.08, 1), "chemical_potential": potential}
    if (shape := dice.one_of(*shapes)) != "wide":
        lead |= {"band_shape": shape, "bandwidth": dice.between(3, 8), "centre": dice.one_of(0, potential)}
    return lead | {"coupling": f"destroy(d[{orbital}])"}


def self_energy(lead: Section, w: Array) -> Array:
    """Its imaginary part is −Γ/2."""
    if "bandwidth" not in lead:
        return -0.5j * lead["gamma"] + 0 * w
    x = (w - lead.get("centre", lead["chemical_potential"])) / lead["bandwidth"] + 0j
    shapes = {
        "lorentzian": lambda: 1 / (x + 1j),
        "semicircle": lambda: 1 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)),
        "gaussian": lambda: -1j * wofz(x),
        "hard": lambda: (np.log(x + 1) - np.log(x - 1)) / np.pi,
    }
    return lead["gamma"] / 2 * shapes[lead.get("band_shape", "lorentzian")]()


def fermi(lead: Section, w: Array) -> Array:
    return expit((lead["chemical_potential"] - w) / lead["temperature"])


def _rates(weights: Array, quantum: Array | float, forth: Array, back: Array, sign: int) -> list[float]:
    """The cumulants of ± ∫ dω/2π ln[1 ± forth (exp(vq) − 1) ± back (exp(−vq) − 1)], with + for fermions."""
    odd, even = sign * (forth - back), sign * (forth + back)
    each = [odd, even - odd**2, odd - 3 * odd * even + 2 * odd**3]
    each.append(even - 4 * odd**2 - 3 * even**2 + 12 * odd**2 * even - 6 * odd**4)
    return [sign * float(weights @ (quantum**n * own)) / (2 * np.pi) for n, own in enumerate(each, 1)]


def landauer(hamiltonian: Array, left: Section, right: Section, of: str) -> list[float]:
    """The growth rates of four cumulants in the right lead, by the formula of Levitov and Lesovik."""
    kinks = [
        lead["centre"] + side * lead["bandwidth"] for lead in (left, right) if "centre" in lead for side in (1, -1)
    ]
    near = (np.array(kinks)[:, None] + np.outer([-1, 1], 0.01 * 0.3 ** np.arange(12)).ravel()).ravel()
    w, weights = gauss(
        np.union1d(np.linspace(-40, 40, 8000), np.r_[kinks, near, np.outer([-1, 1], np.geomspace(40, 1e9, 60)).ravel()])
    )
    inverse, energies = w[:, None, None] * np.eye(len(hamiltonian)) - hamiltonian + 0j, []
    for place, lead in ((0, left), (-1, right)):
        energies.append(self_energy(lead, w))
        inverse[:, place, place] -= energies[-1]
    transmission = 4 * energies[0].imag * energies[1].imag * abs(np.linalg.inv(inverse)[:, 0, -1]) ** 2
    a, b = fermi(left, w), fermi(right, w)
    quantum = {"particles": 1.0, "energy": w, "heat": w - right["chemical_potential"]}[of]
    return _rates(weights, quantum, transmission * a * (1 - b), transmission * b * (1 - a), 1)


def _steady_case(settings: Section, rates: list[float]) -> Case:
    names = RATES[: settings["counting"]["cumulants"]]
    truth = {("steady", name): np.array(rate) for name, rate in zip(names, rates, strict=False)}
    return Case(settings, truth, {key: DOUBT * abs(value) for key, value in truth.items()})


def lead_steady(dice: Dice) -> Case:
    hamiltonian, system = _orbitals(dice, count := dice.one_of(1, 1, 2))
    shapes = dice.one_of(("wide",), ("wide", "lorentzian"), ("lorentzian", "semicircle", "gaussian", "hard"))
    leads = {"left": _lead(dice, 0, shapes), "right": _lead(dice, count - 1, shapes)}
    of = dice.one_of("particles", "heat")
    counting = {"bath": "right", "of": of, "steady": True, "cumulants": dice.one_of(2, 4) if of == "particles" else 2}
    settings = {"system": system, "leads": leads, "counting": counting}
    return _steady_case(settings, landauer(hamiltonian, leads["left"], leads["right"], of))


def lead_thermal(dice: Dice) -> Case:
    """A level between two leads in equilibrium, with its width, its distance and the temperature decades apart."""
    temperature, level = dice.between(1e-3, 10), dice.one_of(-1, 1) * dice.between(1e-3, 10)
    potential, widths = dice.one_of(0, 0.7), {name: dice.between(1e-3, 3) for name in ("left", "right")}
    common = {"temperature": temperature, "chemical_potential": potential, "coupling": "destroy(d)"}
    half, of, steps = sum(widths.values()) / 2, dice.one_of("particles", "heat"), np.geomspace(1e-2, 1e5, 90)
    w, weights = gauss(np.union1d(np.outer([-temperature, temperature], steps), level + np.outer([-half, half], steps)))
    either_way = (
        math.prod(widths.values()) / ((w - level) ** 2 + half**2) * expit(w / temperature) * expit(-w / temperature)
    )
    settings = {
        "system": {"parts": {"d": "fermion"}, "hamiltonian": f"({level + potential})*number(d)"},
        "leads": {name: common | {"gamma": gamma} for name, gamma in widths.items()},
        "counting": {"bath": "right", "of": of, "steady": True, "cumulants": 2},
    }
    return _steady_case(settings, _rates(weights, w if of == "heat" else 1.0, either_way, either_way, 1))


def lead_noise(dice: Dice) -> Case:
    """The noise at finite frequencies, from the scattering matrix (Büttiker, Phys. Rev. B 46, 12485)."""
    hamiltonian, system = _orbitals(dice, count := dice.one_of(1, 2))
    leads = {"left": _lead(dice, 0, ("wide",)), "right": _lead(dice, count - 1, ("wide",))}
    frequencies, far = dice.between(0.05, 1.5) * np.arange(3), np.geomspace(20, 1e9, 60)
    w, weights = gauss(np.union1d(np.linspace(-20, 20, 4000), np.r_[-far, far]))
    links = np.eye(count)[:, [0, -1]] * np.sqrt([lead["gamma"] for lead in leads.values()])

    def into_the_right(energies: Array) -> tuple[Array, Array]:
        green = np.linalg.inv(energies[:, None, None] * np.eye(count) - hamiltonian + 0.5j * links @ links.T)
        filled = np.transpose([fermi(lead, energies) for lead in leads.values()])
        return (np.eye(2) - 1j * links.T @ green @ links)[:, 1], filled

    def noise(frequency: float) -> float:
        (lower, a), (upper, b) = into_the_right(w), into_the_right(w + frequency)
        elements = abs(np.diag([0, 1]) - lower.conj()[:, :, None] * upper[:, None]) ** 2
        a, b = a[:, :, None], b[:, None]
        return float(weights @ np.sum(elements * (a * (1 - b) + b * (1 - a)), axis=(1, 2))) / (4 * np.pi)

    counting = {"bath": "right", "of": "particles", "frequencies": frequencies, "spectra": ["noise_spectrum"]}
    key, truth = ("noise_spectrum", "noise"), np.array(list(map(noise, frequencies)))
    return Case({"system": system, "leads": leads, "counting": counting}, {key: truth}, {key: DOUBT * truth})


def _evolved(system: Array, drive: Section | None, reservoirs: list[Section], times: Array) -> list[Array]:
    """The one-particle propagator at each time. A reservoir has an `orbital`, and the `w` and `g` of its modes."""
    count, sizes = len(system), [len(own["w"]) for own in reservoirs]
    energies = np.concatenate([own["w"] for own in reservoirs])
    blocks = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    links = [np.outer(np.eye(count)[own["orbital"]], own["g"] @ b) for own, b in zip(reservoirs, blocks, strict=True)]

    def slope(t: float, flat: Array) -> Array:
        """In the interaction picture of the reservoirs."""
        u = flat.reshape(-1, count + len(energies))
        link = sum(shape_at(own.get("switch"), t) * each for own, each in zip(reservoirs, links, strict=True))
        link, own = link * np.exp(-1j * energies * t), system.copy()
        own[0, 0] += drive["amplitude"] * shape_at(drive, t) if drive else 0
        return -1j * np.r_[own @ u[:count] + link @ u[count:], link.conj().T @ u[:count]].ravel()

    flat, found = np.eye(count + len(energies)).ravel() + 0j, []
    for start, stop in pairwise(stops(times, drive, *(own.get("switch") for own in reservoirs))):
        flat = solve_ivp(slope, (start + 1e-12, stop), flat, "DOP853", [stop], rtol=1e-9, atol=1e-11).y[:, -1]
        found += [flat.reshape(-1, count + len(energies))] * int(stop in times)
    return found


def _transient_case(settings: Section, unitaries: list[Array], filled: Array, counted: Array, sign: int) -> Case:
    """`counted` is what each one-particle state adds to the count, and the `sign` is + for fermions."""
    changes = [u.conj().T @ (counted[:, None] * u) - np.diag(counted) for u in unitaries]
    values = [(filled @ np.diag(d).real, filled @ abs(d) ** 2 @ (1 - sign * filled)) for d in changes]
    truth = {("cumulants", name): column for name, column in zip(CUMULANTS, np.transpose(values), strict=False)}
    if field := settings["counting"].get("u", -1j * settings["counting"].get("s", 0)):
        turn, one = np.exp(1j * field * counted), np.eye(len(filled))
        tilted = [one + sign * filled[:, None] * (u.conj().T @ (turn[:, None] * u) / turn - one) for u in unitaries]
        truth["exponential_average" if field.imag else "chi", "value"] = np.linalg.det(tilted) ** sign
    return Case(settings, truth, {key: 10 * DOUBT * (abs(value) + 1e-2) for key, value in truth.items()})


def chain_transient(dice: Dice) -> Case:
    """So many orbitals that only a tensor network holds them."""
    return lead_transient(dice, int(dice.rng.integers(9, 21)))


def lead_average(dice: Dice) -> Case:
    return lead_transient(dice, has_a_real_field=True)


def lead_transient(dice: Dice, count: int = 0, has_a_real_field: bool = False) -> Case:
    hamiltonian, system = _orbitals(dice, count := count or dice.one_of(1, 1, 2))
    names, end, reservoirs = ("left", "right")[dice.one_of(0, 0, 1) :], dice.between(2, 5), list[Section]()
    leads = {name: _lead(dice, (count - 1) * (name == "right"), ("semicircle", "hard", "gaussian")) for name in names}
    for name, lead in leads.items():
        lead |= {"bandwidth": dice.between(1.5, 3), "temperature": dice.between(0.2, 1)}
        lead |= {"switch": dice.switch(end)} if dice.chance(0.3) else {}
        angles, weights = gauss(np.linspace(-np.pi / 2, np.pi / 2, 16 if lead["band_shape"] == "gaussian" else 8))
        reach = lead["bandwidth"] * (4.2 if lead["band_shape"] == "gaussian" else 1)
        w = lead["centre"] + reach * np.sin(angles)
        g = np.sqrt(abs(self_energy(lead, w).imag) / np.pi * reach * np.cos(angles) * weights)
        reservoirs.append(lead | {"w": w, "g": g, "orbital": (count - 1) * (name == "right")})
    drive = {"shape": "sin", "frequency": dice.between(0.5, 2), "amplitude": 0.7} if dice.chance(0.4) else None
    start, of = [dice.one_of(0, 1) for _ in range(count)], dice.one_of("particles", "heat", "energy")
    system |= {"initial_state": {"d": start}} | ({"drive": drive | {"operator": "number(d[0])"}} if drive else {})
    counting = {"bath": "right", "of": of} | ({"u": dice.between(0.3, 1.5)} if dice.chance(0.5) and count < 9 else {})
    if has_a_real_field:
        counting = {"bath": "right", "of": of, "s": dice.one_of(-1, 1) * dice.between(0.1, 0.7)}
    settings = {"system": system, "leads": leads, "time": {"end": end, "every": end / 2}, "counting": counting}
    filled, w = np.concatenate([start, *(fermi(own, own["w"]) for own in reservoirs)]), reservoirs[-1]["w"]
    quanta = {"particles": 1 + 0 * w, "energy": w, "heat": w - leads["right"]["chemical_potential"]}[of]
    unitaries = _evolved(hamiltonian, drive, reservoirs, np.linspace(0, end, 3))
    return _transient_case(settings, unitaries, filled, np.pad(quanta, (len(filled) - len(w), 0)), 1)


def _rotating(dice: Dice, names: tuple[str, ...], kinds: tuple[str, ...]) -> Section:
    baths = {name: dice.density(dice.between(0.003, 0.03), dice.between(0.8, 2), kinds) for name in names}
    for bath in baths.values():
        bath |= {"temperature": dice.between(0.1, 0.35), "coupling": "destroy(a)", "rotating_wave": True}
    return {"system": {"parts": {"a": "oscillator"}, "hamiltonian": "number(a)"}, "baths": baths}


def rotating_steady(dice: Dice) -> Case:
    settings = _rotating(dice, ("left", "right"), ("ohmic",))
    settings["counting"], baths = {"bath": "right", "steady": True, "cumulants": 2}, settings["baths"].values()
    w, weights = gauss(np.r_[0, np.geomspace(1e-6, 0.3, 20), np.arange(0.301, 2, 0.001), np.arange(2.1, 12, 0.1)])
    densities = [spectral_density(bath, w) for bath in baths]
    ratios = [(bath, w / bath["cutoff"]) for bath in baths]
    shift = sum(2 * bath["alpha"] * bath["cutoff"] * (x * np.exp(-x) * expi(x) - 1) for bath, x in ratios)
    transmission = 4 * np.pi**2 * np.prod(densities, axis=0) / abs(w - 1 - shift + 1j * np.pi * sum(densities)) ** 2
    a, b = (occupation(bath, w) for bath in baths)
    return _steady_case(settings, _rates(weights, w, transmission * a * (1 + b), transmission * b * (1 + a), -1))


def rotating_transient(dice: Dice) -> Case:
    settings, end = _rotating(dice, ("left", "right")[dice.one_of(0, 1) :], ("gaussian", "hard")), dice.between(2, 8)
    counting = {"bath": "right", "of": dice.one_of("heat", "heat", "particles")}
    counting |= {"u": dice.between(0.3, 1.5)} if dice.chance(0.4) else {}
    settings |= {"time": {"end": end, "every": end / 2}, "counting": counting}
    reservoirs = []
    for bath in settings["baths"].values():
        w, squares = modes(bath, end, halvings=2)
        reservoirs.append(bath | {"w": w, "g": np.sqrt(squares), "orbital": 0})
    filled = np.concatenate([[0], *(occupation(own, own["w"]) for own in reservoirs)])
    counted = np.pad(w if counting["of"] == "heat" else 1 + 0 * w, (len(filled) - len(w), 0))
    return _transient_case(settings, _evolved(np.eye(1), None, reservoirs, np.linspace(0, end, 3)), filled, counted, -1)


def chain_of_jumps(dice: Dice, is_steady: bool = False) -> Case:
    """A long row with gain and loss on any sites. Its one-particle matrix C obeys a closed equation, as does its
    derivative by the counting field.
    """
    hamiltonian, system = _orbitals(dice, count := int(dice.rng.integers(9, 13 if is_steady else 25)))
    sites = {"right": count - 1, "left": 0, "inner": int(dice.rng.integers(count))}
    if is_steady:  # a localised level far from all of them would take too long to relax
        sites |= {f"inner{k}": k for k in range(1, count - 1)}
    slowest = 0.2 if is_steady else 0.03
    drawn = {name: {"rate": dice.between(slowest, 2), "occupation": dice.between(0.03, 1)} for name in sites}
    loss, gain = (
        {
            name: own["rate"] * abs(k - own["occupation"]) * np.diag(np.eye(count)[sites[name]])
            for name, own in drawn.items()
        }
        for k in (1, 0)
    )
    start, end, one = [dice.one_of(0, 1) for _ in range(count)], dice.between(2, 6), np.eye(count)
    drift, out, back = -1j * hamiltonian - sum(loss[k] + gain[k] for k in sites) / 2, loss["right"], gain["right"]

    def slope(_: float, flat: Array) -> Array:
        filled, moved = flat[2:].reshape(2, count, count)
        taken, given = np.trace(out @ filled), np.trace(back @ (one - filled))
        source = -filled @ out @ filled - (one - filled) @ back @ (one - filled)
        changes = [
            drift @ own + own @ drift.conj().T + added for own, added in ((filled, sum(gain.values())), (moved, source))
        ]
        return np.r_[taken - given, taken + given + 2 * np.trace((out + back) @ moved), np.ravel(changes)]

    dissipators = {name: own | {"coupling": f"destroy(d[{sites[name]}])"} for name, own in drawn.items()}
    if is_steady:
        filled = solve_continuous_lyapunov(drift, -sum(gain.values()))
        source = slope(0.0, np.r_[0, 0, filled.ravel(), np.zeros(count**2)])[2 + count**2 :].reshape(count, count)
        rates = slope(0.0, np.r_[0, 0, filled.ravel(), solve_continuous_lyapunov(drift, -source).ravel()])[:2].real
        counting = {"bath": "right", "of": "particles", "steady": True, "cumulants": 2}
        return _steady_case({"system": system, "dissipators": dissipators, "counting": counting}, rates.tolist())
    first = np.r_[0, 0, np.diag(start).ravel(), np.zeros(count**2)] + 0j
    found = solve_ivp(slope, (0, end), first, "DOP853", [end / 2, end], rtol=1e-10, atol=1e-12).y.real
    truth = {("cumulants", "mean"): found[0], ("cumulants", "variance"): found[1]}
    truth["observables", "middle"] = found[2 + (count + 1) * (count // 2)]
    system |= {"initial_state": {"d": start}, "observables": {"middle": f"number(d[{count // 2}])"}}
    settings = {"system": system, "dissipators": dissipators, "time": {"end": end, "every": end / 2}}
    return Case(
        settings | {"counting": {"bath": "right", "of": "particles"}}, truth, dict.fromkeys(truth, np.array(DOUBT))
    )
