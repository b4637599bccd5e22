"""Any quadratic model over time, at any coupling, with drives, switches and linear Lindblad terms.

What a reservoir can take is one set of empty modes, and what it can give is another, of the opposite energies (de Vega
and Bañuls, Phys. Rev. A 92, 052116). Each set is replaced by its own Gauss quadrature, which is exact until an
excitation could have crossed its chain. The state stays Gaussian, and its matrix ⟨ψ†ψ⟩ obeys a linear equation.
"""

from __future__ import annotations

from copy import copy
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal, expm

from trial import golden_rule
from trial.case import Array, Section, shape_at, stops
from trial.machine import Count, Machine, Reservoir, quantum
from trial.nambu import Nambu

SPARE_MODES = 7  # of a chain, beyond those that the fastest excitation reaches
MOST_MODES = 260
PROBE = 1e-7  # the width of the band that a mode stands for if it only shows the heat at its frequency, over 1/t


def _gauss(nodes: Array, weights: Array, end: float) -> tuple[Array, Array]:
    """The quadrature of a measure, by Lanczos's steps."""
    kept = weights > 1e-13 * weights.max(initial=0)
    if not kept.any():
        return np.empty(0), np.empty(0)
    nodes, total = nodes[kept], weights[kept].sum()
    count = min(int(np.ptp(nodes) * end / 2) + SPARE_MODES, len(nodes) - 1)
    basis, diagonal, beside = [np.sqrt(weights[kept] / total)], [], []
    for _ in range(count):
        image = nodes * basis[-1]
        diagonal.append(basis[-1] @ image)
        for _ in range(2):
            image -= (np.array(basis) @ image) @ np.array(basis)
        beside.append(np.linalg.norm(image))
        basis.append(image / beside[-1])
    energies, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
    return energies, total * vectors[0] ** 2


class Thermofield:
    """ψ holds the system, its own copy at t = 0, the modes, and then the adjoints of all those."""

    relative_doubt = 2e-5

    def __init__(self, machine: Machine, times: Array, probes: Array):
        self.machine, self.nambu, self.times, self.rounding = machine, Nambu(machine), times, 0.0
        self.probe_width = PROBE / times[-1]
        self.modes: list[
            tuple[Reservoir, int, float, bool]
        ] = []  # and +1 if it takes, its energy, and if it is a probe
        links = []
        if any(jump.dissipator and "switch" in jump.dissipator.keys for jump in machine.all_jumps):
            raise ArithmeticError("the Lindblad terms must be constant")
        for own in machine.with_modes:
            nodes, weights, _ = golden_rule.grid(own, np.inf)
            for side, rate, probed in zip(
                (1, -1), golden_rule.rates(own, nodes), golden_rule.rates(own, probes), strict=True
            ):
                energies, squares = _gauss(nodes, weights * rate, times[-1])
                strengths = np.sqrt(np.r_[squares, probed * self.probe_width] / (2 * np.pi))
                for operator in own.operators:
                    row = self.nambu.linear(operator.matrix if side > 0 else operator.dag.matrix)
                    self.modes += [(own, side, w, k >= len(energies)) for k, w in enumerate(np.r_[energies, probes])]
                    links += [strength * row for strength in strengths]
        if len(self.modes) > MOST_MODES:
            raise ArithmeticError("the reservoirs take too many modes")
        count = self.nambu.count
        self.half = 2 * count + len(self.modes)
        self.system = np.r_[:count, self.half : self.half + count]
        self.metric = np.repeat([1.0, -self.nambu.sign], self.half)
        self.states = self._evolved(np.reshape(links, (-1, 2 * count)))

    def variants(self) -> list[Thermofield]:
        (other := copy(self)).rounding = 1e-11
        return [other]

    def _embedded(self, matrix: Array, places: Array) -> Array:
        whole = np.zeros((2 * self.half,) * 2, complex)
        whole[np.ix_(places, places)] = matrix
        return whole

    def _of_modes(self, values: Array) -> Array:
        """The form of Σ value × b†b."""
        upper = np.r_[np.zeros(2 * self.nambu.count), values]
        return np.diag(np.r_[upper, self.nambu.sign * upper]) + 0j

    def _mirrored(self, matrix: Array) -> Array:
        return np.roll(matrix.T, (self.half, self.half), (0, 1))

    def _terms(self, links: Array) -> list[tuple[Section | None, Array]]:
        """The parts of h, each with its shape."""
        machine, nambu = self.machine, self.nambu
        own = nambu.quadratic(machine.hamiltonian.matrix)
        for rate, jump, *_ in machine.all_jumps:
            own = own - 0.5j * rate * np.tensordot([1, -nambu.sign], nambu.forms(jump.matrix), 1)
        energies = np.array([side * w for _, side, w, _ in self.modes])
        terms: list[tuple[Section | None, Array]] = [
            (None, self._embedded(own, self.system) + self._of_modes(energies))
        ]
        for shape, operator in machine.drives:
            terms.append((shape, self._embedded(shape["amplitude"] * nambu.quadratic(operator.matrix), self.system)))
        for reservoir in machine.with_modes:
            coupling = np.zeros_like(terms[0][1])
            coupling[2 * nambu.count : self.half, self.system] = links * np.array(
                [[m[0] is reservoir] for m in self.modes]
            )
            coupling += coupling.conj().T
            terms.append((reservoir.keys.get("switch"), coupling + nambu.sign * self._mirrored(coupling)))
        return terms

    def _evolved(self, links: Array) -> Array:
        """The matrices ⟨ψ_b† ψ_a⟩ at the times after 0."""
        machine, count, size = self.machine, self.nambu.count, 2 * self.half
        terms = [(shape, sparse.csr_matrix(-1j * self.metric[:, None] * h)) for shape, h in self._terms(links)]
        noise = sum(
            (rate * self.nambu.forms(jump.matrix)[1] for rate, jump, *_ in machine.all_jumps),
            np.zeros((2 * count,) * 2),
        )
        noise = self.nambu.metric[:, None] * noise * self.nambu.metric
        filled = np.array([0.5 if machine.start is None else machine.start[name] for name in machine.parts])
        state = np.diag(np.repeat([0, 1 + 0j], self.half))
        for rows in (self.system, self.system + count):
            for columns in (self.system, self.system + count):
                state[rows, columns] = np.r_[filled, 1 + self.nambu.sign * filled]

        def slope(t: float, flat: Array) -> Array:
            change = sum(shape_at(shape, t) * matrix for shape, matrix in terms) @ flat.reshape(size, size)
            change += change.conj().T
            change[np.ix_(self.system, self.system)] += noise
            return change.ravel()

        flat, states, turns = state.ravel(), [], {own.keys["at"]: own.turn for own in machine.operations}
        for start, stop in pairwise(stops(np.union1d(self.times, list(turns)), *(shape for shape, _ in terms))):
            if (turn := turns.get(start)) is not None:
                unitary = expm(-1j * self.metric[:, None] * self._embedded(self.nambu.quadratic(turn), self.system))
                flat = (unitary @ flat.reshape(size, size) @ unitary.conj().T).ravel()
            span = (start + 1e-12 * stop, stop)
            flat = solve_ivp(slope, span, flat, "DOP853", [stop], rtol=1e-8, atol=1e-13).y[:, -1]
            states += [flat.reshape(size, size)] if stop in self.times else []
        return np.array(states)

    def _quanta(self, count: Count) -> Array:
        return np.array([side * quantum(count, own, np.array(w)) for own, side, w, _ in self.modes])

    def _counts_jumps(self, count: Count) -> bool:
        """Those have no modes here, so this judge abstains."""
        return any(jump.dissipator and jump.dissipator.name in count for jump in self.machine.all_jumps)

    def cumulants(self, count: Count, system: float = 0.0) -> Array:
        """The mean and the variance of the count plus `system` × the change of the system's energy: (order, time)."""
        if self._counts_jumps(count):
            return np.full((2, len(self.states)), np.nan)
        values, first = [], self.nambu.quadratic(self._hamiltonian(0.0))
        for t, lesser in zip(self.times[1:], self.states, strict=True):
            form = self._of_modes(self._quanta(count))
            mean = self._quanta(count) @ np.diag(lesser)[2 * self.nambu.count : self.half].real
            if system:
                own = self._embedded(self.nambu.quadratic(self._hamiltonian(t)), self.system)
                own -= self._embedded(first, self.system + self.nambu.count)
                form += system * own
                mean += system * (np.sum(own * lesser.T).real / 2 + self._constant(t) - self._constant(0.0))
            matrix = sparse.csr_matrix(form)
            values.append([mean, np.sum((matrix @ self._mirrored(lesser)) * (matrix @ lesser).T).real / 2])
        return np.transpose(values) + self.rounding * abs(form).max() ** np.array([[1], [2]])

    def _hamiltonian(self, t: float) -> Array:
        drives = (shape["amplitude"] * shape_at(shape, t) * operator.matrix for shape, operator in self.machine.drives)
        return sum(drives, self.machine.hamiltonian.matrix)

    def _constant(self, t: float) -> float:
        """H − ½ ψ†hψ, from the vacuum."""
        hamiltonian = self._hamiltonian(t)
        return (hamiltonian[0, 0] - np.diag(self.nambu.quadratic(hamiltonian))[self.nambu.count :].sum() / 2).real

    def chi(self, count: Count, u: float) -> Array:
        """⟨exp(iuQ)⟩ is the root of a determinant, whose branch is followed from u = 0."""
        if self._counts_jumps(count):
            return np.full(len(self.states), np.nan)
        places = np.flatnonzero(quanta := np.r_[np.zeros(2 * self.nambu.count), self._quanta(count)])
        both, sign, values = np.r_[places, places + self.half], self.nambu.sign, []
        for lesser in self.states:
            normal = lesser[np.ix_(both, both)] - np.diag(np.repeat([0, 1], len(places)))  # with every b† to the left
            normal[len(places) :] *= sign
            factors = (np.tile(np.expm1(1j * share * u * quanta[places]), 2) for share in np.linspace(0, 1, 9))
            signs, sizes = np.transpose(
                [np.linalg.slogdet(np.eye(len(both)) - sign * f[:, None] * normal) for f in factors]
            )
            values.append(np.exp(-sign * (sizes[-1] + 1j * np.unwrap(np.angle(signs))[-1]) / 2))
        return np.array(values)

    def means(self, name: str) -> Array:
        place = list(self.machine.observables).index(name)
        return self.states[:, place, place].real + 1e3 * self.rounding

    def heat_by_mode(self, count: Count, w: Array) -> Array:
        """(time, frequency)."""
        if self._counts_jumps(count):
            return np.full((len(self.states), len(w)), np.nan)
        gains = self._quanta(count) * np.einsum("taa->ta", self.states)[:, 2 * self.nambu.count : self.half].real
        is_at = np.array([[is_probe and energy == own for own in w] for _, _, energy, is_probe in self.modes])
        return (gains + 1e5 * self.rounding * abs(gains)) @ is_at / self.probe_width
