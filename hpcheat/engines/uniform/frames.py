"""The basis of the system in which a joint state is held, with the parities that it shows."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.backends.parities import Parities, find_parities
from hpcheat.engines.linalg import significant_part
from hpcheat.engines.method import Disturbed, Purpose
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point

FEW_LEVELS = 6  # up to which the eigenbasis of H is tried too. With more, the operators would be too dense in it


class Frame(NamedTuple):
    vectors: Array  # (row, basis state)
    parities: Parities


def plain_frame(equation: Equation) -> Frame:
    """Take the user's basis or the eigenbasis of the first bath's S, whichever makes the operators the sparser."""
    operators = np.array([*equation.hamiltonians, *(own.channel.operator for own in equation.reservoirs)])
    bases = equation.reservoirs[0].channel.vectors, np.eye(equation.model.dimension)
    sparsest = min(bases, key=lambda basis: np.count_nonzero(_patterns(operators, basis)))
    return Frame(sparsest, Parities.none(len(sparsest)))


def best_frame(equation: Equation, point: Point, purpose: Purpose) -> Frame:
    """Take the basis in which the fewest elements have to be held."""
    model, best = equation.model, plain_frame(equation)
    if purpose.disturbed is Disturbed.ANYHOW or model.in_equilibrium:
        return best
    keeping, links, jumps = _operators(equation, point, purpose)
    one = np.eye(model.dimension)
    for basis in (one, np.linalg.eigh(model.hamiltonian)[1]) if model.dimension <= FEW_LEVELS else (one,):
        patterns = _patterns(np.array([*keeping, *links, *jumps]), basis)
        patterns = np.concatenate([patterns[: len(keeping)].any(axis=0, keepdims=True), patterns[len(keeping) :]])
        parities = _known_parities(patterns.tobytes(), model.dimension, len(links))
        if parities.elements < best.parities.elements:
            best = Frame(basis, parities)
    return best


def _patterns(operators: Array, basis: Array) -> Array:
    return significant_part(adjoint(basis) @ operators @ basis) != 0


@lru_cache(maxsize=16)
def _known_parities(patterns: bytes, levels: int, links: int) -> Parities:
    keeping, *others = np.frombuffer(patterns, bool).reshape(-1, levels, levels)
    return find_parities(keeping, others[:links], others[links:])


def _operators(equation: Equation, point: Point, purpose: Purpose) -> tuple[list[Array], list[Array], list[Array]]:
    """Return the operators that must flip no parity, those of the reservoirs, and those that act on both branches."""
    model = equation.model
    keeping, links = list(equation.hamiltonians), [own.channel.operator for own in equation.reservoirs]
    keeping += [own.channel.operator for own in equation.reservoirs if not own.functional.has_parity]
    keeping += [] if purpose.is_steady else [model.initial_state]
    keeping += [] if model.register.given is None else [model.register.given]
    if purpose.disturbed is Disturbed.EVENLY:
        random = np.random.default_rng(0).uniform(1, 2, model.hamiltonian.shape)
        keeping.append(random * np.equal.outer(model.parity, model.parity))
    events = dict.fromkeys(own for _, event in model.register.events for own in (event, event.before_the_feedback))
    jumps = [jump.operator for jump in equation.jumps]
    kicks = [kraus for own in events if own for kraus in own.kraus]
    if (jumps or kicks) and purpose.orders:  # a delay parts the ket from the bra within those that it notices
        delays = Counting(equation, _counts(point, purpose)).delays
        partial = [delay for delay in delays if not delay.is_whole]
        keeping += [
            jump.operator
            for jump in equation.jumps
            if any(delay.holds(jump.reservoirs) or delay.is_moved_by(jump.operator) for delay in partial)
        ]
        keeping += [kick for kick in kicks if any(delay.is_whole or delay.is_moved_by(kick) for delay in delays)]
    return keeping, links, jumps + kicks


def _counts(point: Point, purpose: Purpose) -> list[Counted]:
    """Return every count that may be taken on this equation as a delay. A dissipator may have no heat at all."""
    model, counts = point.model, [point.counted]
    counts += [Counted({contact.name: 1.0}) for contact in model.active_contacts] if purpose.is_joint else []
    return (
        [*counts, point.counting_work().counted]
        if point.gives_power and (model.shapes or model.dissipators)
        else counts
    )
