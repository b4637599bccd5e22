"""The system, its contacts and the numerics of one point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.expressions.curves import Curve
from hpcheat.config.expressions.parts import Parts
from hpcheat.config.points import baths, matrices, operations, parts, state_functions
from hpcheat.config.points.dissipators import dissipator
from hpcheat.config.points.resolving import parameters_of
from hpcheat.config.points.shapes import FREE, shape
from hpcheat.config.points.times import times
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.settings.parameters import units_of
from hpcheat.config.settings.parts import parts_of
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.engines.registry import ENGINES
from hpcheat.model.chain import Chain, on_its_sites
from hpcheat.model.contact import Contact
from hpcheat.model.counted import Counted
from hpcheat.model.dissipator import NO_RESERVOIR, STAND_IN
from hpcheat.model.drive import Drive
from hpcheat.model.local import LocalSum
from hpcheat.model.operators import DEGENERATE, EQUILIBRIUM, dephased, spin
from hpcheat.model.oscillators import Oscillators
from hpcheat.model.point import Numerics, Point
from hpcheat.model.system import Model


def point(
    view: View, in_a_machine: bool, frequencies: Array, time_unit: float, oscillators: Callable[[int], Oscillators]
) -> Point:
    """`oscillators` gives those of a system with so many levels."""
    parts.refuse_unplaced(view)
    system, outputs = view.section("system"), time_unit * times(view.section("time"))
    has_formulas = any(isinstance(value, Curve) or value == FREE for _, value in view.items)
    end, levels = float(outputs.max(initial=0)) * has_formulas, parts_of(view.values)
    hamiltonian, drives, jumps = _system(system, end, levels.dimension if levels else None)
    pairs, named = dict[str, tuple[Array, ...]](), dict[str, LocalSum]()
    if levels.is_a_chain:
        model: Model = _chain(view, levels, hamiltonian, drives, jumps, end)
        named = observables(view, levels.dimension)
    else:
        odd = tuple(levels.fermions() % 2) if levels else ()
        contacts, name = _contacts(view, len(hamiltonian), end, odd)
        model = Model(
            hamiltonian, hamiltonian, contacts, name, drives, jumps, oscillators=oscillators(len(hamiltonian))
        )
        model = _with_its_state(view, levels, replace(model, sites=levels.sites), float(outputs.max(initial=0)))
        pairs = {name: _pair(pair, len(hamiltonian)) for name, pair in system.sections("correlations").items()}
    numerics, orders = _numerics(view.section("numerics"), time_unit), view.get("counting.cumulants")
    counted = Counted({model.counted_name: 1.0}, of=view.get("counting.of", "heat"))
    counted = Counted.work(contact.name for contact in model.contacts) if counted.is_work else counted
    return Point(model, outputs, counted, orders, numerics, in_a_machine, pairs, frequencies, time_unit, None, named)


def _chain(
    view: View, levels: Parts, hamiltonian: Any, drives: tuple[Drive, ...], jumps: tuple[Array, ...], end: float
) -> Chain:
    for section in ("system.operations", "system.correlations"):
        if view.section(section).items:
            raise SettingError(section, f"cannot be computed with more than {limits.DIMENSION} levels. Remove them.")
    contacts, name = _contacts(view, levels.dimension, end, ())
    return Chain(hamiltonian, parts.product_state(view, levels), contacts, name, drives, jumps, sites=levels.sites)


def _with_its_state(view: View, levels: Parts, model: Model, end: float) -> Model:
    """Add the fermions, the operations and the initial state."""
    if levels and levels.fermions().any():
        with_fermions = replace(model, fermions=levels.fermions())
        if model.leads or with_fermions.keeps_parity:  # otherwise the orbitals are used as plain qubits
            model = with_fermions
    elif model.leads:
        raise SettingError("leads", "need orbitals to couple to. Add them, as in `system.parts: {d: fermion}`.")
    if listed := operations.operations(view, model, end):
        model = replace(model, operations=listed, given=operations.condition_of(view, "counting.given"))
    state = parts.initial_state(view, model)
    state = dephased(state, model.hamiltonian_at(np.zeros(1))[0]) if view.get("counting.of") == "work" else state
    return replace(model, initial_state=state, in_equilibrium=view.get("system.initial_state") == EQUILIBRIUM)


def _pair(view: View, dimension: int) -> tuple[Array, ...]:
    return tuple(matrices.operator(view.prefix + key, value, dimension, False) for key, value in sorted(view.items))


def observables(view: View, dimension: int) -> dict[str, Any]:
    named = view.section("system.observables")
    for name in named.values:
        if name == "t" or name.removesuffix("_error") in set(named.values) - {name}:
            raise named.error(name, "is the name of another column of the table. Rename it.")

    def observable(path: str, value: Any) -> Any:
        if state_functions.is_one(value):
            own = parameters_of(view.values, units_of({key: Setting((x,)) for key, x in view.items}))
            return state_functions.state_function(path, value, own.scope("plain"), dimension)
        return matrices.operator(path, value, dimension)

    return {name: observable(named.prefix + name, value) for name, value in named.items}


@lru_cache(maxsize=1024)
def _system(view: View, end: float, levels: int | None) -> tuple[Array, tuple[Drive, ...], tuple[Array, ...]]:
    spin_keys = [key for key in ("bias", "tunnelling") if key in view.values]
    if (typed := view.get("hamiltonian")) is not None:
        if spin_keys:
            raise view.error(spin_keys[0], "cannot go with system.hamiltonian. Keep one of them.")
        dimension = levels or (2 if isinstance(typed, str) else max(typed.shape, default=0))
        hamiltonian = matrices.operator("system.hamiltonian", typed, dimension)
    elif spin_keys:
        dimension = levels or 2
        bias, tunnelling = view.get("bias", 0), view.get("tunnelling", 0)
        hamiltonian = bias * spin("sz", dimension) + tunnelling * spin("sx", dimension)
    else:
        raise view.error("", "has no Hamiltonian. Give system.tunnelling and system.bias, or system.hamiltonian.")

    def operator(term: View, hermitian: bool) -> Array:
        return matrices.operator(term.prefix + "operator", term.get("operator"), dimension, hermitian)

    drives = [
        Drive(term.get("amplitude") * operator(term, True), shape(term, end), operations.condition_of(term))
        for term in view.sections("drive").values()
    ]
    jumps = [math.sqrt(term.get("rate")) * operator(term, False) for term in view.sections("lindblad").values()]
    return hamiltonian, tuple(d for d in drives if d.operator.any()), tuple(jump for jump in jumps if jump.any())


def _contacts(view: View, dimension: int, end: float, odd: tuple[int, ...]) -> tuple[tuple[Contact, ...], str]:
    """Return the reservoirs, and the name of the counted one. They are sorted, so that their order changes nothing.

    `odd` marks the basis states with an odd number of fermions.
    """
    single, named = view.section("bath"), view.sections("baths")
    if single.items and named:
        raise view.error("baths", "cannot go with bath. Put every bath under baths.")
    named = {"bath": single} if single.items else named
    for section in ("leads", "dissipators"):
        for name in sorted(named.keys() & view.sections(section)):
            raise view.error(f"{section}.{name}", "is also the name of a bath or a lead. Rename one of them.")
        named |= view.sections(section)
    if not named and view.get("counting.bath", NO_RESERVOIR) == NO_RESERVOIR:
        if dimension > limits.DIMENSION:
            return (
                on_its_sites(Contact(NO_RESERVOIR, STAND_IN, np.zeros(0)), LocalSum(parts_of(view.values).sites)),
            ), NO_RESERVOIR
        return (Contact(NO_RESERVOIR, STAND_IN, np.zeros((dimension, dimension), complex)),), NO_RESERVOIR
    if not named:
        raise view.error("bath", "is missing, and counting.bath names one. Add it, with alpha, cutoff and temperature.")
    counted = view.get("counting.bath", next(iter(named)))
    if counted not in named:
        problem = f"is {scalars.shown(counted)}, which is not a bath"
        raise view.error("counting.bath", f"{problem}. Name the one whose heat is counted: {', '.join(named)}.")
    return tuple(
        contact for name in sorted(named) for contact in _copies(name, named[name], dimension, end, odd)
    ), counted


@lru_cache(maxsize=1024)
def _copies(name: str, view: View, dimension: int, end: float, odd: tuple[int, ...]) -> list[Contact]:
    """One contact for each of the bath's couplings."""
    typed = {key: value for key, value in view.items if key.partition(".")[0] in ("coupling", "couplings")}
    section = view.prefix.partition(".")[0]
    bath = None if section == "dissipators" else baths.lead(view) if section == "leads" else baths.bath(view)
    if not typed or ("coupling" in typed and len(typed) > 1):
        meant = "the L of H_I = Σ t (L† c + c† L), such as destroy(d)" if bath else "the L of its jumps, such as sm"
        raise view.error("coupling", f"is needed once. Give {meant}.")
    is_hermitian = bool(bath and not bath.rotating_wave)
    operators = [matrices.operator(view.prefix + key, value, dimension, is_hermitian) for key, value in typed.items()]
    operators = [operator for operator in operators if operator.any()] or operators[:1]
    bath = bath or dissipator(view, _are_odd(view, operators, odd))
    switch = shape(view.section("switch"), end) if view.section("switch").items else None
    contacts = [Contact(name, bath, operator, switch) for operator in operators]
    try:
        return [on_its_sites(own, own.coupling) if isinstance(own.coupling, LocalSum) else own for own in contacts]
    except ValueError:
        raise view.error(
            "coupling", "acts on too many parts at once. Give each its own copy, with `couplings`."
        ) from None


def _are_odd(view: View, operators: list[Any], odd: tuple[int, ...]) -> bool:
    """Whether a dissipator's operators change the parity of the fermions. All their terms must agree in that."""
    if isinstance(operators[0], LocalSum):
        has_odd, has_even = (any(n % 2 == rest for own in operators for n in own.fermions_gained()) for rest in (1, 0))
    elif any(odd):
        sizes, changes = np.max(np.abs(operators), axis=0), np.not_equal.outer(odd, odd)
        has_odd, has_even = (sizes[places].max() > DEGENERATE * sizes.max() for places in (changes, ~changes))
    else:
        return False
    if has_odd and has_even:
        problem = "mixes terms that are even and odd in the fermions"
        raise view.error("coupling", f"{problem}. Give each parity a dissipator of its own.")
    return bool(has_odd)


@lru_cache(maxsize=256)
def _numerics(view: View, time_unit: float) -> Numerics:
    chosen = dict(view.values)
    if "memory_steps" in chosen and "memory_time" in chosen:
        raise view.error("memory_time", "cannot go with numerics.memory_steps. Keep one of them.")
    for name, default in ENGINES[chosen["engine"]].defaults.items():
        if not (name == "memory_steps" and "memory_time" in chosen):
            chosen.setdefault(name, default * time_unit if name == "dt" else default)
    if steps := chosen.pop("memory_steps", None):
        if "dt" not in chosen:
            raise view.error("memory_steps", "needs a fixed numerics.dt. Add that, or give numerics.memory_time.")
        chosen["memory_time"] = steps * chosen["dt"]
    return Numerics(**chosen)
