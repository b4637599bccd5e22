"""The generator of the system and its baths, as a list of named terms.

The joint state X has the axes (bath state, batch, ket, bra): for each state of the compressed baths, and for each
member of a batch, it holds a matrix of the system. A term maps it to

    coefficient × Σ bath[m, m′] × left X[m′] right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.model.drive import Shape

CLOCK = 0  # the place in `Coefficients.table` of the coefficient of the terms without a control
Action = Callable[[Array], Array]  # a linear map on the joint state


class Branch(Enum):
    """The side of the density matrix on whose clock a coefficient is read. A counting field parts the two clocks."""

    KET = "ket"
    BRA = "bra"


@dataclass(frozen=True, eq=False)
class Control:
    """A part of the Hamiltonian, shape(t) × operator: H₀, a drive, or the coupling to a bath with its switch."""

    name: str
    operator: Array
    shape: Shape | None = None  # None for the constant 1
    reservoirs: tuple[str, ...] = ()  # the baths whose force multiplies it; none for a part of the system's own H

    @property
    def is_coupling(self) -> bool:
        return bool(self.reservoirs)


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix that is None is the identity."""

    name: str
    bath: Matrix | None = None
    left: Array | None = None
    right: Array | None = None
    control: Control | None = None  # whose value is the coefficient; None for a term that only needs time to pass
    branch: Branch | None = None  # on which that value is read
    reservoirs: tuple[str, ...] = ()  # to whose energy the term belongs

    @property
    def is_jump(self) -> bool:
        """Whether it acts on both sides at once, as L X L† does."""
        return self.left is not None and self.right is not None

    def mirrored(self, bath: Matrix | None) -> Term:
        """For a term of the ket, the one that acts on the bra through this bath matrix."""
        assert self.left is not None
        name = self.name.replace("the ket", "the bra")
        return replace(self, name=name, bath=bath, left=None, right=self.left.conj().T, branch=Branch.BRA)

    def transposed(self) -> Term:
        """The same map on linear forms."""
        bath, left, right = (None if matrix is None else matrix.T for matrix in (self.bath, self.left, self.right))
        return replace(self, bath=bath, left=left, right=right)


@dataclass(frozen=True, eq=False)
class Jump:
    """A Lindblad operator, or the part of a wide band that acts at once."""

    operator: Array
    signs: Matrix | None = None  # of the joint states, if the operator is odd in the fermions
    control: Control | None = None  # whose value multiplies its rate
    reservoirs: tuple[str, ...] = ()
    absorbed: int = 0  # the particles that those take in it
    phase: complex = 1  # from a counting field that is built in

    def term(self, factor: complex = 1) -> Term:
        """L X L†."""
        left, right, branch = (
            factor * self.phase * self.operator,
            self.operator.conj().T,
            Branch.KET if self.control else None,
        )
        return Term("a jump", self.signs, left, right, self.control, branch, self.reservoirs)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The values of the controls on each branch, (control,), or (batch, control) if they differ along the batch."""

    ket: Array
    bra: Array
    clock: Array | float = 1.0  # the coefficient of the terms without a control

    @classmethod
    def on_both(cls, values: Array) -> Coefficients:
        return cls(values, values)

    def at_speeds(self, speeds: Array) -> Coefficients:
        """For a batch in which each member's time runs at a speed of its own."""
        return Coefficients(self.ket * speeds[:, None], self.bra * speeds[:, None], self.clock * speeds)

    def table(self) -> Array:
        """All of them along one last axis, in the places that `column_of` gives."""
        controls = self.ket.shape[-1]
        table = np.empty((*self.ket.shape[:-1], 1 + 2 * controls))
        table[..., CLOCK], table[..., 1 : 1 + controls], table[..., 1 + controls :] = self.clock, self.ket, self.bra
        return table


def column_of(term: Term, controls: Iterable[Control]) -> int:
    """The place of the term's coefficient in `Coefficients.table`."""
    columns = [(None, None), *((branch, control) for branch in Branch for control in controls)]
    return columns.index((term.branch, term.control))


def kets_columns(controls: int) -> Array:
    """For each place in `Coefficients.table`, that of the same control on the ket."""
    return np.r_[CLOCK, np.tile(1 + np.arange(controls), 2)]
