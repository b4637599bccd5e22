"""The sections of `system.operations` as Kraus operators, checked for what they claim to be."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.expressions.comparison import condition
from hpcheat.config.points import matrices, parts
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.settings.parts import parts_of
from hpcheat.config.settings.values import TYPED_STATE
from hpcheat.config.text import scalars
from hpcheat.model.conditions import Condition
from hpcheat.model.operations import Instants, Operation, preparing, projectors
from hpcheat.model.system import Model

ACTIONS = ("apply", "measure", "kraus", "reset")
OPERATIONS = "system.operations"


def sections(view: View) -> list[View]:
    """Return the operations' sections in the order in which they were written."""
    listed = view.sections(OPERATIONS)
    return [listed[place] for place in sorted(listed, key=int)]


def operations(view: View, model: Model, end: float) -> tuple[Operation, ...]:
    """`end` is that of the run."""
    listed = tuple(_operation(view, section, model) for section in sections(view))
    if (count := sum(end / own.times.period for own in listed if own.times.period)) > limits.OPERATIONS:
        problem = f"happen {count:.3g} times, past the limit of {limits.OPERATIONS:,}"
        raise SettingError(OPERATIONS, f"{problem}. Shorten the run, or ask for the steady state.")
    names = sorted({own.name for own in listed if own.name})
    for path, asked in conditions(view):
        if asked.name not in names:
            hint = scalars.suggestion(asked.name, names) if names else f"Give a measurement in {OPERATIONS} that name."
            raise SettingError(path, f"names {asked.name}, which no operation measures. {hint}")
    return listed


def condition_of(view: View, key: str = "if") -> Condition | None:
    return condition(view.get(key)) if key in view.values else None


def conditions(view: View) -> Iterator[tuple[str, Condition]]:
    """Yield every condition of a point, after its key."""
    for section in (*sections(view), *view.sections("system.drive").values()):
        if asked := condition_of(section):
            yield f"{section.prefix}if", asked
    if given := condition_of(view, "counting.given"):
        yield "counting.given", given


def _operation(whole: View, view: View, model: Model) -> Operation:
    actions = [key for key in ACTIONS if any(own.partition(".")[0] == key for own in view.values)]
    if not actions:
        raise view.error("", f"does nothing. Give it one of {', '.join(ACTIONS)}.")
    if actions[1:]:
        raise view.error(actions[1], f"cannot go with {actions[0]}. Write two operations at the same time.")
    (action,), name, outcomes = actions, view.get("name", ""), tuple[float, ...]()
    if action == "measure" and not name:
        raise view.error("name", "is missing: the outcomes of a measurement are listed under it. Add it.")
    if name and action in ("apply", "reset"):
        raise view.error("name", f"does not apply to {action}, which has no outcome. Remove it.")
    if action == "measure":
        kraus, outcomes = projectors(matrices.operator(view.prefix + action, view.get(action), model.dimension))
    elif action == "reset":
        kraus = _resetting(whole, view, model)
    else:
        keys = [key for key in view.values if key.partition(".")[0] == action]
        typed = [matrices.operator(view.prefix + key, view.get(key), model.dimension, False) for key in keys]
        kraus, outcomes = _complete(view, action, typed), tuple(map(float, range(len(typed) if name else 0)))
    return Operation(Instants(view.get("at"), view.get("period", 0.0)), kraus, name, outcomes, condition_of(view))


def _complete(view: View, action: str, kraus: list[Array]) -> tuple[Array, ...]:
    """What three typed digits leave of Σ K†K − 1 is taken out, as it would add up over many operations."""
    weights, vectors = np.linalg.eigh(sum(own.conj().T @ own for own in kraus))
    if abs((worst := weights[np.argmax(abs(weights - 1))]) - 1) > TYPED_STATE:
        if action == "apply":
            remedy = "The spin operators are σ/2, so a π pulse is 2*sx. For a rotation write exp(-1j*angle*sx)"
            raise view.error(action, f"is not unitary: U†U has the eigenvalue {worst:.6g}. {remedy}.")
        raise view.error(action, f"is not complete: Σ K†K has the eigenvalue {worst:.6g}. Make that sum the identity.")
    is_exact = abs(worst - 1) < 1e-14
    return tuple(own if is_exact else own @ (vectors / np.sqrt(weights)) @ vectors.conj().T for own in kraus)


def _resetting(whole: View, view: View, model: Model) -> tuple[Array, ...]:
    if "reset" in view.values:
        state = parts.initial_state(whole, model, view.prefix + "reset", view.get("at"))
        _refuse_many(view, np.linalg.matrix_rank(state) * len(state), len(state))
        return tuple(preparing(state, model.parity))
    listed, each = parts_of(whole.values), []
    for place, (_, part, levels) in enumerate(listed.factors):
        if (key := f"reset.{part.name}") in view.values:
            state = parts.state_of_a_factor(view.prefix + key, listed, place, view.get(key))
            each.append([listed.embedded(own, place) for own in preparing(state, np.ones(levels))])
    _refuse_many(view, math.prod(map(len, each)), listed.dimension)
    return tuple(reduce(np.matmul, chosen) for chosen in product(*each))


def _refuse_many(view: View, count: int, levels: int) -> None:
    if count * levels**2 > limits.KRAUS_ELEMENTS:
        problem = f"takes {count:,} Kraus operators of {levels} levels, which is past the limit"
        raise view.error("reset", f"{problem}. Reset fewer parts, or into a pure state.")
