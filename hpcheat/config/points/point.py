"""The system, its contacts and the numerics of one point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.expressions.curves import Curve
from hpcheat.config.points import baths, matrices, parts
from hpcheat.config.points.shapes import FREE, shape
from hpcheat.config.points.times import times
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.settings.parts import parts_of
from hpcheat.config.text import scalars
from hpcheat.engines.registry import ENGINES
from hpcheat.model.counted import Counted
from hpcheat.model.drive import Drive
from hpcheat.model.operators import EQUILIBRIUM, dephased, spin
from hpcheat.model.oscillators import Oscillators
from hpcheat.model.point import Numerics, Point
from hpcheat.model.system import Contact, Model


def point(
    view: View, in_a_machine: bool, frequencies: Array, time_unit: float, oscillators: Callable[[int], Oscillators]
) -> Point:
    """`oscillators` gives those of a system with so many levels."""
    parts.refuse_unplaced(view)
    system, outputs = view.section("system"), time_unit * times(view.section("time"))
    has_formulas = any(isinstance(value, Curve) or value == FREE for _, value in view.items)
    end, levels = float(outputs.max(initial=0)) * has_formulas, parts_of(view.values)
    hamiltonian, drives, jumps = _system(system, end, levels.dimension if levels else None)
    contacts, name = _contacts(view, len(hamiltonian), end)
    model = Model(hamiltonian, hamiltonian, contacts, name, drives, jumps, oscillators=oscillators(len(hamiltonian)))
    at_start = model.hamiltonian_at(np.zeros(1))[0] if drives else hamiltonian
    if levels and levels.fermions().any():
        with_fermions = replace(model, fermions=levels.fermions())
        if model.leads or with_fermions.keeps_parity:  # otherwise the orbitals are used as plain qubits
            model = with_fermions
    elif model.leads:
        raise SettingError("leads", "need orbitals to couple to. Add them, as in `system.parts: {d: fermion}`.")
    state = parts.initial_state(view, model)
    counts_work = view.get("counting.of") == "work"
    state = dephased(state, at_start) if counts_work else state
    model = replace(model, initial_state=state, in_equilibrium=system.get("initial_state") == EQUILIBRIUM)
    numerics = _numerics(view.section("numerics"), time_unit)
    pairs = {name: _pair(pair, len(hamiltonian)) for name, pair in system.sections("correlations").items()}
    orders = view.get("counting.cumulants")
    counted = (
        Counted.work(contact.name for contact in contacts)
        if counts_work
        else Counted({name: 1.0}, of=view.get("counting.of", "heat"))
    )
    return Point(model, outputs, counted, orders, numerics, in_a_machine, pairs, frequencies, time_unit)


def _pair(view: View, dimension: int) -> tuple[Array, Array]:
    later, earlier = (matrices.operator(view.prefix + key, view.get(key), dimension, False) for key in "01")
    return later, earlier


def observables(view: View, dimension: int) -> dict[str, Array]:
    named = view.section("system.observables")
    for name in named.values:
        if name == "t" or name.removesuffix("_error") in set(named.values) - {name}:
            raise named.error(name, "is the name of another column of the table. Rename it.")
    return {name: matrices.operator(named.prefix + name, value, dimension) for name, value in named.items}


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
        Drive(term.get("amplitude") * operator(term, True), shape(term, end))
        for term in view.sections("drive").values()
    ]
    jumps = [math.sqrt(term.get("rate")) * operator(term, False) for term in view.sections("lindblad").values()]
    return hamiltonian, tuple(d for d in drives if d.operator.any()), tuple(jump for jump in jumps if jump.any())


def _contacts(view: View, dimension: int, end: float) -> tuple[tuple[Contact, ...], str]:
    """The baths, and the name of the counted one. They are sorted, so that their order in the file changes nothing."""
    single, named = view.section("bath"), view.sections("baths")
    if single.items and named:
        raise view.error("baths", "cannot go with bath. Put every bath under baths.")
    leads, named = view.sections("leads"), {"bath": single} if single.items else named
    if not (named or leads):
        raise view.error("bath", "is missing. Add it, with alpha, cutoff and temperature.")
    for name in sorted(named.keys() & leads):
        raise view.error(f"leads.{name}", "is also the name of a bath. Rename one of them.")
    named |= leads
    counted = view.get("counting.bath", next(iter(named)))
    if counted not in named:
        problem = f"is {scalars.shown(counted)}, which is not a bath"
        raise view.error("counting.bath", f"{problem}. Name the one whose heat is counted: {', '.join(named)}.")
    return tuple(contact for name in sorted(named) for contact in _copies(name, named[name], dimension, end)), counted


@lru_cache(maxsize=1024)
def _copies(name: str, view: View, dimension: int, end: float) -> list[Contact]:
    """One contact for each of the bath's couplings."""
    typed = {key: value for key, value in view.items if key.partition(".")[0] in ("coupling", "couplings")}
    bath = baths.lead(view) if view.prefix.startswith("leads.") else baths.bath(view)
    if not typed or ("coupling" in typed and len(typed) > 1):
        raise view.error("coupling", "is needed once. Give the L of H_I = Σ t (L† c + c† L), such as destroy(d).")
    is_hermitian = not bath.rotating_wave
    operators = [matrices.operator(view.prefix + key, value, dimension, is_hermitian) for key, value in typed.items()]
    switch = shape(view.section("switch"), end) if view.section("switch").items else None
    return [Contact(name, bath, operator, switch) for operator in [op for op in operators if op.any()] or operators[:1]]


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
