"""Operators on several nodes, as sums of products of one map on each: the gates of H, and the forms of means.

Fermions anticommute between nodes, also with the quanta of each other's leads. Let Z be the parity of a node's sites,
and π that of its whole state, which is X → Z X Z times the parity of its leads. An odd operator O then acts as

    X → i O Z X    on the ket,        X → π(X) O Z    on the bra,

each times the π of all nodes before it. These obey the algebra of the fermions, and each node's own equation stays as
it is. Below they are written for the matrices of Jordan and Wigner, which have the Z of any later odd operator in them.

A Hermitian product of 2m odd factors has the phase iᵐ. So each own index with an odd π is held times √i, and a
Hermitian state is then real.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.linalg import svd, times_columns
from hpcheat.engines.network.node import Node
from hpcheat.engines.network.state import MatrixProduct, Truncation
from hpcheat.model.chain import Chain
from hpcheat.model.local import LocalSum

ROUNDING = 1e-13  # a product below this share of the largest is none
# A gate on two nodes is written out as a matrix if one of them has no more than so many own indices, and both together
# no more than so many elements.
SMALL_NODE, SMALL_PAIR = 16, 300


class Maps(NamedTuple):
    """What each product of a sum does to one node."""

    matrices: Array  # (product, new element, old element)
    signs: Array  # (product, bath state)

    def expanded(self, x: Array) -> Array:
        """The first axis of x is the node's own index. The result has one before it, for the product."""
        count, elements, _ = self.matrices.shape
        result = (self.matrices.reshape(-1, elements) @ x.reshape(elements, -1)).reshape(
            count, elements, self.signs.shape[1], -1
        )
        if self.signs.min() < 0:
            result *= self.signs[:, None, :, None]
        return result.reshape(count, *x.shape)

    def after(self, other: Maps) -> Maps:
        """Return each of these maps after each of the other's."""
        matrices, signs = self.matrices[:, None] @ other.matrices, self.signs[:, None] * other.signs
        return Maps(matrices.reshape(-1, *matrices.shape[2:]), signs.reshape(-1, signs.shape[2]))


class Pair:
    """A sum of products on two nodes. It is one matrix on their elements for each parity of their bath states."""

    def __init__(self, both: Sequence[Maps], nodes: Sequence[Node]):
        (first, of_first), (second, of_second) = map(_by_kind, both, nodes)
        matrices = np.einsum("apij,bpkl->abikjl", first, second, optimize=True)
        matrices = matrices.reshape(len(first) * len(second), *[first.shape[2] * second.shape[2]] * 2)
        self.matrices = matrices if abs(matrices.imag).max() > ROUNDING else matrices.real.copy()
        self.kinds = (of_first[:, None] * len(second) + of_second).ravel()
        self.shape = first.shape[2], len(of_first), second.shape[2], len(of_second)

    def __call__(self, x: Array) -> Array:
        by_elements = x.reshape(*self.shape, -1).swapaxes(1, 2)
        columns = by_elements.reshape(self.matrices.shape[1], len(self.kinds), -1)
        result = times_columns(self.matrices[0], columns.reshape(len(columns), -1)).reshape(columns.shape)
        for kind, matrix in enumerate(self.matrices[1:], 1):
            own = columns[:, chosen := self.kinds == kind]
            result[:, chosen] = times_columns(matrix, own.reshape(len(own), -1)).reshape(own.shape)
        return result.reshape(by_elements.shape).swapaxes(1, 2).reshape(x.shape)


def _by_kind(own: Maps, node: Node) -> tuple[Array, Array]:
    """Return the maps beside an even and beside any odd number of the leads' quanta, and which each bath state has."""
    _, firsts, kinds = np.unique(-node.bath_parity, return_index=True, return_inverse=True)
    signs, phases = own.signs.T[firsts], _phases(node).T[firsts]
    return signs[:, :, None, None] * own.matrices * (phases[:, :, None] / phases[:, None])[:, None], kinds


def _is_odd(node: Node) -> Array:
    """Mark the elements of a node's matrix that change its parity."""
    return np.not_equal.outer(node.model.parity, node.model.parity)


def _phases(node: Node) -> Array:
    """Return the factor with which each own index is held: (element, bath state)."""
    return np.where(np.not_equal.outer(_is_odd(node).ravel(), node.bath_parity < 0), cmath.sqrt(1j), 1)


def products(matrix: Array, nodes: Sequence[Node]) -> Iterator[list[Array]]:
    """Write a matrix on some nodes as a sum of tensor products, each of whose factors has one parity."""
    first, *others = nodes
    if not others:
        yield [matrix]
        return
    levels, rest = first.levels, len(matrix) // first.levels
    blocks = matrix.reshape(levels, rest, levels, rest).swapaxes(1, 2).reshape(levels**2, -1)
    for rows in (_is_odd(first).ravel(), ~_is_odd(first).ravel()):
        left, values, right = svd(blocks * rows[:, None])
        for k in np.flatnonzero(values > ROUNDING * np.linalg.norm(matrix)):
            factor = (left[:, k] * rows * values[k] ** 0.5).reshape(levels, levels)
            yield from ([factor, *own] for own in products(right[k].reshape(rest, rest) * values[k] ** 0.5, others))


def _map(node: Node, matrix: Array, is_open: bool, is_on_the_ket: bool) -> tuple[Array, Array]:
    """Return what one factor does. It `is_open` if an odd number of the later factors is odd."""
    parity, one, is_odd = np.diag(node.model.parity), np.eye(node.levels), node.model.is_odd(matrix)
    if is_odd and is_open:
        matrix, has_string = (1j * matrix, True) if is_on_the_ket else (-matrix, False)
    elif is_odd:
        matrix, has_string = (1j * matrix @ parity, False) if is_on_the_ket else (matrix @ parity, True)
    else:
        matrix, has_string = matrix @ parity if is_open else matrix, is_open
    (left, right), string = (matrix, one) if is_on_the_ket else (one, matrix), parity if has_string else one
    return node.sandwich(left @ string, string @ right), node.bath_parity if has_string else abs(node.bath_parity)


def maps(matrix: Array, places: Sequence[int], nodes: Sequence[Node], is_on_the_ket: bool) -> list[Maps]:
    """Return the maps of an even operator on each node from the first of these places to the last."""
    span = range(places[0], places[-1] + 1)
    each: dict[int, list[tuple[Array, Array]]] = {place: [] for place in span}
    for factors in products(matrix, [nodes[place] for place in places]):
        given, is_open = dict(zip(places, factors, strict=True)), False
        for place in reversed(span):
            node = nodes[place]
            own = given.get(place, np.diag(node.model.parity) if is_open else np.eye(node.levels))
            each[place].append(_map(node, own, is_open, is_on_the_ket))
            is_open ^= node.model.is_odd(own)
    return [Maps(*map(np.array, zip(*each[place], strict=True))) for place in span]


def _written_out(chain: Chain, operator: LocalSum, places: Sequence[int]) -> Array:
    """Return the terms that join exactly these nodes, as a matrix on them."""
    terms = (term for term in operator.terms.items() if chain.nodes_of(term[0]) == tuple(places))
    return LocalSum(chain.sites, terms).matrix(tuple(site for place in places for site in chain.nodes[place]))


class Mean:
    """The form that gives Tr(A X). A term that is odd in the fermions has no mean, and is left out."""

    def __init__(self, chain: Chain, nodes: Sequence[Node], operator: LocalSum):
        self.constant, self.parts = operator.within(()).matrix(()).item(), list[tuple[int, list[Array]]]()
        for places in sorted({chain.nodes_of(support) for support in operator.terms} - {()}):
            parity = np.prod(
                np.meshgrid(*(nodes[place].model.parity for place in places), indexing="ij"), axis=0
            ).ravel()
            if (matrix := _written_out(chain, operator, places) * np.equal.outer(parity, parity)).any():
                each = enumerate(maps(matrix, places, nodes, is_on_the_ket=True), places[0])
                self.parts.append((places[0], [_forms(nodes[place], own) for place, own in each]))

    def of(self, state: MatrixProduct) -> float:
        """The state must have the trace 1."""
        return float(np.real(self.constant + sum(state.mean(*part) for part in self.parts)))


def _forms(node: Node, own: Maps) -> Array:
    """Return the trace after each of the maps."""
    return Maps(own.matrices.swapaxes(1, 2), own.signs).expanded(node.trace) / _phases(node).ravel()


def density_matrix(state: MatrixProduct, nodes: Sequence[Node]) -> Array:
    """Return the matrix of all sites in the order of the line, from the mean of each of its elements."""
    # (bond, row, column), by whether those are odd
    means: dict[bool, Array] = {False: np.ones((1, 1, 1)), True: np.zeros((1, 1, 1))}
    for node, tensor in zip(nodes[::-1], state.tensors[::-1], strict=True):
        units, is_odd = np.eye(node.levels**2).reshape(-1, node.levels, node.levels), _is_odd(node)
        grown = {False: np.zeros(1), True: np.zeros(1)}
        for is_open, later in means.items():
            own = Maps(*map(np.array, zip(*(_map(node, unit, is_open, True) for unit in units), strict=True)))
            read = np.tensordot(_forms(node, own), tensor, 1).reshape(*is_odd.shape, *tensor.shape[1:])
            for changes in (False, True):
                part = np.einsum("ablr,rcd->lacbd", read * (is_odd == changes)[..., None, None], later, optimize=True)
                grown[is_open ^ changes] = grown[is_open ^ changes] + part.reshape(
                    len(part), node.levels * later.shape[1], -1
                )
        means = grown
    matrix = means[False][0].T
    return (matrix + matrix.conj().T) / 2


class Gate:
    """X → U X U† with U = exp(−iht), for the terms h of H that join some nodes.

    Where h moves the coupling of a counted reservoir, that is delayed as for an operation:
    exp(−uG/2) U exp(uG) [(exp(−uG/2) X) U†].
    """

    def __init__(self, chain: Chain, nodes: Sequence[Node], places: tuple[int, ...]):
        self.nodes, self.places, self.span = nodes, places, range(places[0], places[-1] + 1)
        self.terms = np.array([_written_out(chain, operator, places) for operator in chain.energy_terms])
        order = tuple(site for place in places for site in chain.nodes[place])
        counted = [own for own in chain.active_contacts if own.name == chain.counted_name and own.sites[0] in order]
        couplings = [(own, chain.coupling_of(own).matrix(order)) for own in counted]
        moved = {chain.nodes_of(own.sites)[0] for own, matrix in couplings if not self._commutes(matrix)}
        self.delayed = sorted(place for place in moved if nodes[place].counting.delays)
        is_small = min(nodes[place].size for place in places) <= SMALL_NODE
        is_small &= math.prod(nodes[place].levels for place in places) ** 2 <= SMALL_PAIR
        self.is_a_pair = is_small and len(self.span) == 2 and not self.delayed
        self.phases = {place: _phases(nodes[place]).reshape(-1, 1, 1) for place in self.span}
        self._key = b""

    def _commutes(self, coupling: Array) -> bool:
        each = (
            abs(term @ coupling - coupling @ term).max() - ROUNDING * abs(term).max() * abs(coupling).max()
            for term in self.terms
        )
        return max(each) <= 0

    def _prepare(self, values: Array, step: float) -> None:
        hamiltonian = np.tensordot(values, self.terms, 1) * float(f"{step:.12g}")
        if (key := hamiltonian.tobytes()) == self._key:
            return
        unitary, self._key = expm(-1j * hamiltonian), key
        self.kets = maps(unitary, self.places, self.nodes, is_on_the_ket=True)
        self.bras = maps(unitary.conj().T, self.places, self.nodes, is_on_the_ket=False)
        if self.is_a_pair:
            both = [ket.after(bra) for ket, bra in zip(self.kets, self.bras, strict=True)]
            nodes = [self.nodes[place] for place in self.span]
            self.pairs = {way: Pair(both[::way], nodes[::way]) for way in (1, -1)}

    def _expanded(self, place: int, delay: Action | None, x: Array) -> Array:
        ket, bra = self.kets[place - self.span[0]], self.bras[place - self.span[0]]
        phases = self.phases[place]
        halfway = bra.expanded(x / phases)
        if delay:
            halfway = np.array([delay(own.reshape(len(x), -1)) for own in halfway]).reshape(halfway.shape)
        return np.concatenate([ket.expanded(own) for own in halfway]) * phases

    def apply(
        self, state: MatrixProduct, way: int, step: float, values: Sequence[Array], truncation: Truncation
    ) -> None:
        """`values` are those of each node's controls, and then those of H₀ and the drives."""
        self._prepare(values[-1], step)
        span = self.span[::way]
        if self.is_a_pair:
            state.apply_to_a_pair(span[0], way, self.pairs[way], truncation)
            return
        self._delay(state, values, -way)
        delays = {place: self.nodes[place].delay(values[place], 1.0) for place in self.delayed}
        state.apply(span[0], way, [partial(self._expanded, place, delays.get(place)) for place in span], truncation)
        self._delay(state, values, -way)

    def _delay(self, state: MatrixProduct, values: Sequence[Array], way: int) -> None:
        for place in self.delayed[::way]:
            state.change(place, self.nodes[place].delay(values[place], -0.5), keeps_the_centre=True)
