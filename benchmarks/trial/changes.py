"""Ways to write an input anew that change no physics. Each takes a deep copy of its settings, and alters it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from trial.case import Dice, Section, shape_at, spectral_density

IN_A_BASIS = ("state", "steady_state", "thermodynamics.sx", "thermodynamics.sy", "thermodynamics.sz")


@dataclass(frozen=True)
class Effect:
    """What a change does to the tables."""

    energy: float = 1.0  # by which every energy is multiplied
    names: dict[str, str] = field(default_factory=dict)  # the new name of each bath and correlation
    altered: tuple[str, ...] = ()  # tables, or table.column, that are not to be compared


def _reservoirs(settings: Section) -> list[Section]:
    return [*settings["baths"].values(), *settings.get("leads", {}).values()]


def _shapes(settings: Section) -> Iterator[Section]:
    yield from settings["system"].get("drive", [])
    yield from (bath["switch"] for bath in _reservoirs(settings) if "switch" in bath)


def _multiply(section: Section, factor: Any, *keys: str) -> None:
    section.update({key: np.asarray(section[key]) * factor for key in keys if key in section})


def energy_unit(settings: Section, dice: Dice) -> Effect:
    energy, system = dice.one_of(1e-20, 1e15, dice.between(1e-20, 1e15), dice.between(1e-6, 1e6)), settings["system"]
    _multiply(system, energy, "hamiltonian")
    for term in (*system.get("drive", []), *system.get("lindblad", [])):
        _multiply(term, energy, "amplitude", "rate")
    for shape in _shapes(settings):
        _multiply(shape, energy, "frequency")
        _multiply(shape, 1 / energy, "centre", "width", "period")
        _multiply(shape, np.array([1 / energy, 1]), "table")
    for bath in _reservoirs(settings):
        _multiply(bath, energy, "cutoff", "frequency", "width", "temperature", "table")
        _multiply(bath, energy, "gamma", "bandwidth", "chemical_potential")
    _multiply(settings["counting"], energy, "frequencies")
    for name in ("time", "counting", "numerics"):
        _multiply(settings.get(name, {}), 1 / energy, "end", "every", "u", "dt", "derivative_step")
    if settings["counting"].get("of") == "particles":
        _multiply(settings["counting"], energy, "u")
    return Effect(energy)


def basis(settings: Section, dice: Dice) -> Effect:
    system = settings["system"]
    unitary = unitary_group.rvs(len(system["hamiltonian"]), random_state=dice.rng)
    if "leads" in settings:  # a rotation of the two orbitals into each other, which keeps their number
        inner = unitary_group.rvs(2, random_state=dice.rng)
        unitary = block_diag(1, inner, np.linalg.det(inner))
    terms = (*system.get("drive", []), *system.get("lindblad", []), *_reservoirs(settings))
    places = [(section, key) for section in (system, *terms) for key in ("hamiltonian", "initial_state", "operator")]
    places += [(bath, "coupling") for bath in _reservoirs(settings)]
    places += [(named, name) for named in (system["observables"], system.get("correlations", {})) for name in named]
    for section, key in places:
        if not isinstance(section.get(key, ""), str):
            section[key] = unitary @ np.asarray(section[key]) @ unitary.conj().T
    return Effect(altered=IN_A_BASIS)


def constant(settings: Section, dice: Dice) -> Effect:
    system = settings["system"]
    system["hamiltonian"] = system["hamiltonian"] + dice.between(1, 1e6) * np.eye(len(system["hamiltonian"]))
    return Effect()


def coupling_against_alpha(settings: Section, dice: Dice) -> Effect:
    """And a drive's table against its amplitude."""
    factor = dice.between(1e-8, 1e8)
    for bath in settings["baths"].values():
        bath |= {"coupling": factor * bath["coupling"], "alpha": bath.get("alpha", 1) / factor**2}
    for lead in settings.get("leads", {}).values():
        lead |= {"coupling": factor * lead["coupling"], "gamma": lead["gamma"] / factor**2}
    for drive in (drive for drive in settings["system"].get("drive", []) if "table" in drive):
        _multiply(drive, np.array([1, factor**2]), "table")
        _multiply(drive, factor**-2, "amplitude")
    return Effect()


def names_and_order(settings: Section, dice: Dice) -> Effect:
    system, names = settings["system"], {"a": "zeta", "b": "mu", "first": "y", "second": "x"}
    for section in {"baths", "leads"} & set(settings):
        settings[section] = {names[name]: bath for name, bath in reversed(settings[section].items())}
    system["correlations"] = {names[name]: pair for name, pair in reversed(system.get("correlations", {}).items())}
    system["drive"] = system.get("drive", [])[::-1]
    return Effect(names=names)


def drive_in_two_terms(settings: Section, dice: Dice) -> Effect:
    first, *others = settings["system"]["drive"]
    part = dice.hermitian(len(first["operator"]))
    part = np.diag(np.diag(part)) if "leads" in settings else part
    settings["system"]["drive"] = [first | {"operator": part}, *others, first | {"operator": first["operator"] - part}]
    return Effect()


def shift_in_time(settings: Section, dice: Dice) -> Effect:
    """By up to a tenth of the period, which keeps every pulse and every table within it."""
    shapes = list(_shapes(settings))
    delay = dice.between(0.01, 0.1) * max(shape.get("period") or 2 * np.pi / shape["frequency"] for shape in shapes)
    for shape in shapes:
        if shape["shape"] == "sin":
            shape["phase"] = -shape["frequency"] * delay
        elif shape["shape"] == "gaussian":
            shape["centre"] += delay
        else:
            shape["table"] = np.add(shape["table"], [delay, 0])
    over_time = ("cumulants", "chi", "thermodynamics", "observables", "state", "heat_spectrum")
    return Effect(altered=(*over_time, "steady_state", "steady.slowest_rate"))  # those two are at the start of a period


def functions(settings: Section, dice: Dice) -> Effect:
    """For one spectral density or one shape, since sampling each takes a second or two."""
    section = dice.one_of(*settings["baths"].values(), *_shapes(settings))
    kept, old = ("operator", "amplitude", "temperature", "coupling", "rotating_wave", "switch"), dict(section)
    for key in set(section) - set(kept):
        del section[key]
    if "shape" in old:
        section |= {"shape": partial(shape_at, old), "period": old.get("period") or 2 * np.pi / old["frequency"]}
        section |= {"points": [old["centre"]]} if "centre" in old else {}
    else:
        section |= {"function": partial(spectral_density, old), "cutoff": old.get("cutoff") or old["frequency"]}
    return Effect()


def second_call(settings: Section, dice: Dice) -> Effect:
    return Effect()


CHANGES: dict[str, Callable[[Section, Dice], Effect]] = {
    change.__name__: change
    for change in (
        *(energy_unit, basis, constant, coupling_against_alpha, names_and_order),
        *(drive_in_two_terms, shift_in_time, functions, second_call),
    )
}
