"""The parities that the system and its reservoirs conserve together.

A link adds or removes one quantum of a reservoir. If its operator also flips some parity of the system, the two
parities are conserved together, on the ket and the bra combined. So a state of the reservoirs needs only those elements
of the system's matrix whose ket and bra differ in parity as its quanta do. Each independent parity halves the work.

A set of parities is held as the bits of one integer, so that they add up by exclusive or.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcheat.arrays import Array


class Parities(NamedTuple):
    of_levels: tuple[int, ...]
    of_quanta: tuple[int, ...] = ()  # what one quantum of each reservoir flips; nothing if this is empty

    @classmethod
    def none(cls, levels: int) -> Parities:
        return cls((0,) * levels)

    @property
    def elements(self) -> int:
        """The number of elements whose ket and bra agree in all parities. No state of the reservoirs has more."""
        return sum(self.of_levels.count(own) ** 2 for own in set(self.of_levels))


def find_parities(keeping: Array, links: Sequence[Array], jumps: Sequence[Array]) -> Parities:
    """Find all parities that the basis states have. Each matrix marks the elements of some operators that are not zero.

    The elements of `keeping` must flip none. All those of one link, or of one jump, must flip the same ones.
    """
    count, blocks = connected_components(sparse.csr_matrix(keeping), directed=False)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for k, pattern in enumerate((*links, *jumps)):  # each operator starts with a parity of its own, the bit k
        rows, columns = np.nonzero(pattern | pattern.T)
        for new, old in set(zip(blocks[rows].tolist(), blocks[columns].tolist(), strict=True)):
            neighbours[old].append((new, 1 << k))
    labels, nothing = dict[int, int](), list[int]()  # `nothing` spans the sums of flips that a closed path makes
    for first in (block for block in range(count) if block not in labels):
        labels[first], waiting = 1 << (len(links) + len(jumps) + first), [first]
        for old in waiting:
            for new, flip in neighbours[old]:
                if new not in labels:
                    labels[new] = labels[old] ^ flip
                    waiting.append(new)
                elif rest := _reduced(labels[new] ^ labels[old] ^ flip, nothing):
                    nothing.append(rest)
    of_levels = [_reduced(labels[block] ^ labels[0], nothing) for block in blocks.tolist()]
    of_quanta = [_reduced(1 << k, nothing) if link.any() else 0 for k, link in enumerate(links)]
    renumbered = _in_few_bits([*of_levels, *of_quanta])
    if max(renumbered).bit_length() >= np.iinfo(np.int64).bits:
        return Parities.none(len(blocks))
    return Parities(tuple(renumbered[: len(blocks)]), tuple(renumbered[len(blocks) :]))


def _reduced(bits: int, basis: list[int]) -> int:
    """Eliminate the highest bit of each member of the basis in turn, as in Gauss's method."""
    for member in basis:
        bits = min(bits, bits ^ member)
    return bits


def _in_few_bits(sets: list[int]) -> list[int]:
    """Leave out the bits that none of them has."""
    used = [k for k in range(max(sets).bit_length()) if any(own >> k & 1 for own in sets)]
    return [sum((own >> old & 1) << new for new, old in enumerate(used)) for own in sets]
