"""One term of the equation of motion, and the numbers that multiply the terms at an instant.

The joint state X has a *leg* for each reservoir, and the system's ket and bra. A term maps it to

    factor × variable(t) × (a matrix on one reservoir's leg) × left X right.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Matrix
from hpcheat.engines.algebra.hermitian import adjoint

CLOCK = 0  # the place in `Instant.table` of the number on the terms without a variable


class Aspect(IntEnum):
    """What is read of a control. A counting field parts the clock of the ket from that of the bra."""

    KET = 0
    BRA = 1
    SLOPE = 2  # the derivative in time, on the ket


class Variable(NamedTuple):
    control: int  # its place among the equation's controls
    aspect: Aspect = Aspect.KET

    @property
    def column(self) -> int:
        """Its place in `Instant.table`."""
        return 1 + len(Aspect) * self.control + self.aspect


@dataclass(frozen=True, eq=False)
class Instant:
    """The value of every variable: (column,), or (batch, column) if they differ along a batch of states."""

    table: Array
    has_slopes: bool = False

    @classmethod
    def of(
        cls, ket: Array, bra: Array | None = None, slopes: Array | None = None, clock: Array | float = 1.0
    ) -> Instant:
        """The controls are along the last axis. Without `bra`, both branches are at the same time."""
        table = np.empty((*ket.shape[:-1], 1 + len(Aspect) * ket.shape[-1]))
        table[..., CLOCK] = clock
        for aspect, values in zip(Aspect, (ket, ket if bra is None else bra, slopes), strict=True):
            table[..., 1 + aspect :: len(Aspect)] = 0 if values is None else values
        return cls(table, slopes is not None)

    def __getitem__(self, rows: Any) -> Instant:
        return Instant(self.table[rows], self.has_slopes)

    def each(self) -> list[Instant]:
        return [Instant(row, self.has_slopes) for row in self.table]

    def controls(self, aspect: Aspect = Aspect.KET) -> Array:
        return self.table[..., 1 + aspect :: len(Aspect)]


class Part(Enum):
    """What a matrix does on the reservoirs' legs. A backend needs this to join the legs, above all for fermions."""

    DRIFT = auto()  # it is the reservoir's own motion
    TURNING = auto()  # it keeps the number of quanta too, but is no motion of its own
    LINK = auto()  # it adds or removes one quantum, beside an operator on the ket
    PARITY = auto()  # it is −1 where all leads together hold an odd number of quanta
    THERMAL = auto()  # it traces all reservoirs out, and puts thermal ones in their place


@dataclass(frozen=True, eq=False)
class LegMatrix:
    """A matrix (new state, old state) on the leg of one reservoir. PARITY and THERMAL act on all, and need none."""

    part: Part
    leg: int = -1
    matrix: Matrix = None


PARITY, THERMAL = LegMatrix(Part.PARITY), LegMatrix(Part.THERMAL)


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix that is None is the identity. The system's operators are in the user's basis."""

    left: Array | None = None
    right: Array | None = None
    on_leg: LegMatrix | None = None
    variable: Variable | None = None  # None for a term that only needs time to pass
    reservoirs: tuple[str, ...] = ()  # to whose energy the term belongs
    factor: complex = 1
    is_conjugate: bool = False  # whether the leg's matrix is taken conjugated
    is_transposed: bool = False  # and whether it is taken transposed

    @property
    def column(self) -> int:
        return CLOCK if self.variable is None else self.variable.column

    @property
    def is_on_the_ket(self) -> bool:
        """Whether it leaves the bra alone."""
        return self.left is not None and self.right is None

    def times(self, factor: complex) -> Term:
        return replace(self, factor=self.factor * factor)

    def reading(self, aspect: Aspect) -> Term:
        """Return the term with another aspect of its control. With the slope, that is its derivative in time."""
        return self if self.variable is None else replace(self, variable=Variable(self.variable.control, aspect))

    def conjugate(self) -> Term:
        """Return the map X → (term X†)†, which is the complex conjugate in Hermitian coordinates."""
        left, right = (None if side is None else adjoint(side) for side in (self.right, self.left))
        factor = self.factor.conjugate()
        return replace(self, left=left, right=right, factor=factor, is_conjugate=not self.is_conjugate)

    def mirrored(self) -> Term:
        """Return the term that does to the bra, on the bra's clock, what this one does to the ket."""
        return self.conjugate().reading(Aspect.BRA)

    def transposed(self) -> Term:
        """Return the same map on linear forms, from Tr(A · left X right) = Tr(right A left · X)."""
        return replace(self, left=self.right, right=self.left, is_transposed=not self.is_transposed)
