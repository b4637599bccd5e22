"""What `system.parts` adds to a point: the product state, and the oscillators whose levels may be too few."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import units
from hpcheat.config.expressions.evaluation import Scope
from hpcheat.config.expressions.formula import Parameters
from hpcheat.config.expressions.parts import Parts
from hpcheat.config.expressions.syntax import Node, parse
from hpcheat.config.points import matrices
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.settings.parts import PARTS, STATE_NAMES, parts_of
from hpcheat.config.settings.values import Setting
from hpcheat.model.operators import EQUILIBRIUM, LADDER_NAMES, SPIN_NAMES, named_state, projector
from hpcheat.model.oscillators import Oscillator
from hpcheat.model.system import Model

STATE = "system.initial_state"


def initial_state(view: View, model: Model, path: str = STATE, time: float = 0.0) -> Array:
    """A name that belongs to a spin is given to each part. Beside a lead, a thermal state is that of H − μN.

    The state of a reset is read in the same way, from its own key and with the H of its own time.
    """
    parts, whole = parts_of(view.values), view.get(path)
    hamiltonian = model.hamiltonian_before(np.array([time]))[0]
    if model.leads and model.fermions is not None:
        lead = model.counted if model.counted in model.leads else model.leads[0]
        hamiltonian = hamiltonian - lead.bath.chemical_potential * np.diag(model.fermions)
    if not parts or whole not in STATE_NAMES["spin"]:
        if not isinstance(whole, str) and any(not part.levels for part in parts.listed):
            raise SettingError(path, "is in numbers, but an oscillator has no last level. Give each part a state.")
        temperatures = [own.bath.temperature for own in (model.counted, *model.contacts) if own.bath.temperature >= 0]
        if whole in ("thermal", EQUILIBRIUM) and not temperatures:
            raise SettingError(path, f"is {whole}, but no reservoir has a temperature. Give the state itself.")
        return matrices.state(path, whole, hamiltonian, next(iter(temperatures), 0.0))
    return reduce(np.kron, product_state(view, parts, path))


def product_state(view: View, parts: Parts, path: str = STATE) -> tuple[Array, ...]:
    """Return the state of each factor."""
    if (whole := view.get(path)) not in STATE_NAMES["spin"]:
        raise SettingError(path, "must be a product, since the levels are so many. Give each part a state, or mixed.")
    each = (view.get(f"{path}.{factor.part.name}", 0 if whole == "up" else whole) for factor in parts.factors)
    return tuple(state_of_a_factor(path, parts, place, state) for place, state in enumerate(each))


def state_of_a_factor(path: str, parts: Parts, place: int, state: str | int | tuple[str | int, ...]) -> Array:
    """A tuple has a state for each member of the factor's part."""
    label, part, levels = parts.factors[place]
    own = state[place - parts.place(part)] if isinstance(state, tuple) else state
    own, one = 0 if own == "ground" else own, np.eye(levels)
    if isinstance(own, str) and not (part.levels and own in STATE_NAMES[part.kind]):
        raise SettingError(path, f"is {own}, which the {part.kind} {label} cannot be. Give each part a state.")
    return named_state(own, one, 0.0) if isinstance(own, str) else projector(one[own] + 0j)


def refuse_unplaced(view: View) -> None:
    """An operator must say on which part it acts, and cannot fix the levels of an oscillator that chooses them."""
    if not (parts := parts_of(view.values)) or parts.is_one_spin:
        return
    example = f"{'sz' if parts.listed[0].kind == 'spin' else 'number'}({parts.factors[0].label})"
    for path, value in view.items:
        if path in ("system.bias", "system.tunnelling"):
            raise SettingError(path, f"is for a single spin. Give system.hamiltonian, with terms such as {example}.")
        if value in SPIN_NAMES + LADDER_NAMES and (key := units.key(path)) and key.form == "matrix":
            raise SettingError(path, f"must be an operator of the parts, such as {example}. Give one.")


def oscillators(settings: dict[str, Setting], first: Parameters, dimension: int) -> tuple[Oscillator, ...]:
    """Find the oscillators among the parts or, without any, each `destroy(n)` by its place in a `kron`."""
    if any(path.startswith(PARTS) for path in settings):
        return first.parts.oscillators()
    places = set[tuple[int, int, int]]()
    for path, setting in settings.items():
        key, source = units.key(path), getattr(setting.values[0], "source", None)
        if key and key.form == "matrix" and isinstance(source, str) and "destroy" in source.lower():
            places |= set(_ladders(parse(source), first.scope(key.measure)))
    quanta = ((levels, np.arange(dimension) // after % levels) for _, levels, after in sorted(places))
    return tuple(Oscillator(f"destroy({levels})", own, is_whole=False) for levels, own in quanta)


def _ladders(node: Node, scope: Scope) -> Iterator[tuple[int, int, int]]:
    """List for each `destroy` the levels of the factors before it, its own, and those of the factors after it."""
    if node.kind == "call" and node.text in ("sum", "each"):
        for inner in scope.turns(node):
            yield from _ladders(node.parts[0], inner)
    elif node.kind == "call" and node.text == "destroy":
        yield 1, len(scope.value(node).data), 1
    elif node.kind == "call" and node.text == "kron":
        sizes = [len(scope.value(Node("call", "kron", (part,))).data) for part in node.parts]
        for k, part in enumerate(node.parts):
            for before, levels, after in _ladders(part, scope):
                yield math.prod(sizes[:k]) * before, levels, after * math.prod(sizes[k + 1 :])
    else:
        for part in node.parts:
            yield from _ladders(part, scope)
