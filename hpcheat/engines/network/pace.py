"""The settings of a network at each level, and when it is the cheaper way. They change a result only within its bar."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcheat.engines.memory import Memory
from hpcheat.engines.network.state import Truncation
from hpcheat.engines.refinement import Refinement
from hpcheat.model.bath import PAPER_BANDWIDTH
from hpcheat.model.chain import Chain
from hpcheat.model.point import Point

# The norm in which bonds are cut weighs each traceless element, and the lightest bath state, by these. With less, long
# products would be lost that later become local. With more, the bond would be spent on those that never do.
ELEMENT_WEIGHT, LIGHTEST_WEIGHT = 0.75, 0.2
GUIDE_LEVELS = 16  # of the surroundings of a node, whose transitions say what its reservoirs must be good for

FIRST_TURN, STEP_RATIO = 1.0, 0.7  # of the fastest local rate in one step at level 0, and its factor on each level
FIRST_CURVED = 3  # steps between two breakpoints at level 0, where a control changes
FIRST_BOND, BOND_RATIO = 8, 1.4  # singular values, besides the directions that are always kept
FIRST_STEADY_BOND = 10  # with fewer, the cuts would keep an interacting chain from ever coming to rest
# The least singular value is far below the accuracy, since a direction must be kept for many steps before it has grown.
FIRST_TOLERANCE, TOLERANCE_PACE = 1e-5, 0.5
FIRST_FIELD, FIELD_RATIO = 0.12, 0.65  # u times the usual quantum. Its square is an error
# A steady state's first order in the field has the second weight where bonds are cut, so its field may be far smaller.
FIRST_STEADY_FIELD, COUNTED_WEIGHT = 0.02, 0.25
FIRST_SETTLING, SETTLING_RATIO = 0.01, 0.45  # of the change of a steady state within one relaxation time


def step(chain: Chain, level: int) -> float:
    """The error comes from the commutators of the gates with each other, and with the nodes' own motion."""
    of_the_links = [
        np.ptp(np.linalg.eigvalsh(matrix)) * height
        for operator, height in zip(chain.energy_terms, [1, *(own.shape.height() for own in chain.drives)], strict=True)
        for support, matrix in operator.terms.items()
        if chain.nodes_of(support)[1:]
    ]
    frequency = max((shape.frequency() or 0.0 for shape in chain.shapes), default=0.0)
    own = max(chain.energy_range(0.0), chain.typical_rate(), frequency)
    rate = max(math.sqrt(max(of_the_links, default=0.0) * own), own / 2, frequency)
    return FIRST_TURN / rate * STEP_RATIO**level


def fewest_steps(level: int) -> int:
    return math.ceil(FIRST_CURVED / STEP_RATIO**level)


def truncation(refinement: Refinement, is_steady: bool) -> Truncation:
    bond = round((FIRST_STEADY_BOND if is_steady else FIRST_BOND) * BOND_RATIO**refinement.level)
    return Truncation(bond, refinement.tolerance(FIRST_TOLERANCE, TOLERANCE_PACE))


def for_the_baths(refinement: Refinement) -> Refinement:
    """They skip one level in three, as their errors fall faster than those of the step and of the bonds."""
    return replace(refinement, dt=None, level=(2 * refinement.level + 1) // 3)


def quantum(point: Point) -> float:
    """Estimate the most that one event adds to the count."""
    chain, count = point.model, point.counted
    if count.of == "particles":
        return max(map(abs, count.reservoirs.values()), default=0.0) or 1.0
    if jump := abs(chain.counted.per_jump(count)):
        return jump
    bath = chain.counted.bath
    of_the_bath = min(bath.bandwidth(), 2 * chain.highest_temperature) + abs(bath.chemical_potential)
    return max(chain.energy_range(0.0), of_the_bath, bath.bandwidth() / PAPER_BANDWIDTH) or 1.0


def field(point: Point, level: int, is_steady: bool) -> float:
    return (FIRST_STEADY_FIELD if is_steady else FIRST_FIELD) / quantum(point) * FIELD_RATIO**level


def gain(point: Point, level: int) -> float:
    """Return the factor on the imaginary part of a steady state, where its bonds are cut."""
    return COUNTED_WEIGHT / (field(point, level, is_steady=True) * quantum(point))


SCOUTING = -1  # the level whose steps and bonds find how long the chain takes to forget


def settling(level: int) -> float:
    return FIRST_SETTLING * SETTLING_RATIO**level


# The largest block of a node's generator that is exponentiated: for many steps, and for one. A node of no more than the
# third size is not split into blocks.
LARGEST_LASTING, LARGEST_PASSING, ONE_BLOCK = 1000, 100, 200
DENSE_SHARE = 0.1  # of a matrix's elements, from which a dense product is the faster
PRODUCTS, COPIES = 16, 4  # that a gate has as a rule, and the copies of its tensors while it is applied


def exponentiates(rows: int, is_lasting: bool, memory: Memory) -> bool:
    return rows <= (LARGEST_LASTING if is_lasting else LARGEST_PASSING) and memory.can_factorise(rows, is_complex=True)


def affordable_bond(sizes: Sequence[int], memory: Memory) -> int:
    """A node at an end of the line has only one bond, which matters as it often has the most bath states."""
    inner, outer = max(sizes[1:-1], default=1), max(sizes[0], sizes[-1])
    squares, lines = COPIES * (PRODUCTS * inner + sum(sizes[1:-1]) / 2), COPIES * PRODUCTS * outer
    numbers = memory.bytes / 16 / 2  # half is left for the nodes' own matrices
    return max(1, int((math.sqrt(lines**2 + 4 * squares * numbers) - lines) / (2 * squares) / 1.3))
