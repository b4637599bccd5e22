"""The paper's algorithm: the augmented density tensor as a matrix product state, for one u.

A step multiplies the state by a sum of product operators, one for each value of the new
(s₊, s₋). The sum is compressed in one sweep, by truncated SVDs of a random sketch of each bond
(after Camaño, Epperly and Tropp, Quantum 10, 2022), and is never formed.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import chi_fault, state_fault
from hpcheat.engines.influence import channels
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import svd
from hpcheat.engines.system import integrated_propagator, is_unresolved, system_propagators
from hpcheat.errors import BudgetError
from hpcheat.model.operators import liouvillian, sandwich
from hpcheat.model.point import Point

SPARE_ROWS = 6  # by which a sketch must exceed the rank that it reveals


class Propagation:
    def __init__(self, point: Point, field: float):
        numerics = point.numerics
        assert numerics.dt and numerics.memory_time and numerics.precision
        self.point, self.field, self.dt = point, field, numerics.dt
        self.tolerance = 10 ** (-numerics.precision / 10)
        self.outputs = np.rint(point.times / self.dt).astype(int)
        self.memory = min(max(1, round(numerics.memory_time / self.dt)), int(self.outputs[-1]))
        (self.channel,) = channels(point.model, merge_counted=True)
        environment, count = self.channel.environment, len(self.channel.environment.values)
        per_bond_squared = 64 * count**2 * self.memory  # bytes of the old sites, the new ones and the sketches
        self.max_bond = min(numerics.max_bond, int(math.sqrt(numerics.max_memory / per_bond_squared)))
        if self.max_bond < min(point.model.dimension**2, numerics.max_bond):
            raise BudgetError(f"nothing fits in numerics.max_memory = {numerics.max_memory / 1e6:.3g} MB: raise it")
        self.pairs = np.array([(a, b) for a in environment.values for b in environment.values])  # (pair, branch)
        self.pair_of = (self.channel.index[:, None] * count + self.channel.index).ravel()  # of each element of ρ
        cells = environment.cells(self.dt, self.memory, field)
        self.own = np.exp(-np.einsum("pa,ab,pb->p", self.pairs, cells[..., 0], self.pairs))[self.pair_of]
        # At u = 0 the later pair acts only through s₊ − s₋, and equal differences share a term.
        labels = np.arange(count**2) if field else np.round(self.pairs @ [1, -1] / (environment.spread() or 1), 12)
        _, first, term = np.unique(labels, return_index=True, return_inverse=True)
        self.term_of = term[self.pair_of]
        self.gates = np.exp(
            -np.einsum("ta,abk,pb->ktp", self.pairs[first], cells[..., 1:], self.pairs)
        )  # (lag − 1, term, pair)
        slopes = np.diff(environment.integrated(self.dt * np.arange(self.memory + 1), 1))
        self.forces = np.einsum("bk,pb->kp", slopes[0], self.pairs)  # of each past step on the present ket
        self.to_lab = sandwich(self.channel.vectors, self.channel.vectors)

        end = float(point.times[-1])
        self.breakpoints = point.model.breakpoints(end)
        self.unresolved = is_unresolved(point.model, self.dt * np.arange(self.outputs[-1]), self.dt, end)

        self.step_count, self.largest_bond, self.clipped = 0, 1, False
        self.head = self.to_lab.conj().T @ point.model.initial_state.reshape(-1, 1)  # (element of ρ, bond)
        self.sites: list[Array] = []  # (newer bond, pair, older bond), the newest first
        self.states = np.full((len(point.times), *point.model.hamiltonian.shape), complex(np.nan, np.nan))
        self.energies = np.full((2, len(point.times)), np.nan)  # ⟨H_I⟩ and the drives' work
        self.drive_work = 0.0

    def save(self) -> dict[str, Array]:
        return {
            "counters": np.array([self.step_count, self.largest_bond, self.clipped * self.max_bond, self.drive_work]),
            "head": self.head,
            "shapes": np.array([site.shape for site in self.sites], int).reshape(-1, 3),
            "sites": np.concatenate([np.empty(0, complex), *(site.ravel() for site in self.sites)]),
            "states": self.states,
            "energies": self.energies,
        }

    def load(self, saved: dict[str, Array]) -> None:
        steps, largest_bond, clipped_at = map(int, saved["counters"][:3])
        if clipped_at not in (0, self.max_bond) or largest_bond > max(self.max_bond, len(self.head)):
            return  # it was made under another budget, so it starts afresh
        self.step_count, self.largest_bond = steps, largest_bond
        self.clipped, self.drive_work = bool(clipped_at), float(saved["counters"][3])
        pieces = np.split(saved["sites"], np.cumsum(saved["shapes"].prod(axis=1)))
        self.sites = [piece.reshape(shape) for piece, shape in zip(pieces, saved["shapes"], strict=False)]
        self.head, self.states, self.energies = saved["head"], saved["states"], saved["energies"]

    def run(self, tick: Tick) -> None:
        for index, output in enumerate(self.outputs):
            if np.isnan(self.energies[0, index]):
                while self.step_count < output:
                    self._step(tick)
                self.states[index], self.energies[0, index] = self._observe()
                self.energies[1, index] = self.drive_work

    def stage(self) -> str:
        place = f"u = {self.field:g}, step {self.step_count:,} of {self.outputs[-1]:,}"
        return f"{place}, bond {self.largest_bond}"

    @property
    def chi(self) -> Array:
        return np.trace(self.states, axis1=1, axis2=2)

    @property
    def known(self) -> Array:
        """The times that have been reached."""
        return ~np.isnan(self.energies[0])

    def fault(self) -> str:
        chi = self.chi[self.known]
        if self.field:
            return chi_fault(chi, 0.0)
        return chi_fault(chi, float(abs(chi - 1).max())) or state_fault(self.states[self.known])

    def _step(self, tick: Tick) -> None:
        """Changes the job's state only at its end, so that any tick may save it."""
        tick()
        model, times = self.point.model, self.dt * (self.step_count + np.array([0.25, 0.75]))
        if is_integrated := self.unresolved[self.step_count]:
            ends = self.dt * (self.step_count + np.array([0, 0.5, 1]))
            found = [integrated_propagator(model, start, stop, self.breakpoints) for start, stop in pairwise(ends)]
            halves, brought = (np.array(part) for part in zip(*found, strict=True))
        else:
            halves = system_propagators(model, times, times, self.dt / 2)
        first, second = self.to_lab.conj().T @ halves @ self.to_lab
        head = self.own[:, None] * (first @ self.head)
        rows = max([site.shape[0] for site in self.sites], default=1) * 9 // 8 + 2 * SPARE_ROWS
        while (swept := self._sweep(head, rows, tick)) is None:
            rows *= 2
        sites, carried, clipped = swept
        newest = np.zeros((len(head), len(self.pairs), carried.shape[-1]), complex)
        newest[np.arange(len(head)), self.pair_of] = np.einsum("el,elr->er", head, carried[self.term_of])
        before = self._observe()[0] if model.drives else None
        if is_integrated:
            old_energies = [self._energies(head, ends[0]) for head in (self.head, first @ self.head)]
        self.head, self.sites, self.clipped = second, [newest, *sites], self.clipped or clipped
        self.largest_bond = max(self.largest_bond, *(site.shape[0] for site in self.sites))
        if before is not None and is_integrated:
            # The work is the change of the whole energy. The bath's step conserves H_I + H_B, and the system's H_B.
            (system, coupling), (_, moved_coupling) = old_energies
            between, (_, new_coupling) = self._observe(np.eye(len(second)))[0], self._energies(np.eye(len(second)), 0)
            self.drive_work += sum(self._energies(second, ends[2])) - new_coupling + moved_coupling - coupling - system
            self.drive_work -= (brought[0] @ before.ravel() + brought[1] @ between.ravel()).real
            self.drive_work -= self.dt * self._observe(dissipated=True)[1]
        elif before is not None:
            change = np.diff(model.hamiltonian_at(self.dt * (self.step_count + np.arange(2))), axis=0)[0]
            self.drive_work += np.trace((before + self._observe()[0]) @ change).real / 2
        self.step_count += 1

    def _sweep(self, head: Array, rows: int, tick: Tick) -> tuple[list[Array], Array, bool] | None:
        """The compressed sites and what is left for the newest: (term, old bond, new bond).

        None if `rows` sketches were too few. The sketches are products of random phases, which
        weigh every path alike; they are seeded by the step, so that a restart repeats them.
        """
        terms, pairs = self.gates.shape[1:]
        rng = np.random.default_rng(self.step_count)
        phases = np.exp(2j * np.pi * rng.random((rows, len(head))))
        sketch = np.einsum("ke,et,el->ktl", phases, np.eye(terms)[self.term_of], head)
        sketches = [sketch]  # (row, term, newer bond), for each site
        older = self.sites[:-1]
        weighted_gates = (
            np.exp(2j * np.pi * rng.random((len(older), rows, 1, 1, pairs))) * self.gates[: len(older), None, :, None]
        )
        for site, weights in zip(older, weighted_gates, strict=True):
            opened = (sketch.reshape(rows * terms, -1) @ site.reshape(len(site), -1)).reshape(rows, terms, pairs, -1)
            sketches.append(sketch := (weights @ opened)[:, :, 0])
        carried, sites, clipped = np.ones((terms, 1, 1), complex), [], False
        closing = np.ones(1, complex)  # the sum over all older steps, as a form on the new bond
        for lag in range(len(self.sites) - 1, -1, -1):
            tick()
            site = self.sites[lag]
            block: Array = (site.reshape(-1, site.shape[2]) @ carried).reshape(terms, len(site), pairs, -1)
            block *= self.gates[lag][:, None, :, None]
            if lag == self.memory - 1:  # the hard cut: this step is forgotten
                carried = block.sum(axis=2)
                continue
            block = block.reshape(terms * len(site), -1)
            for used in (min(rows, max(site.shape[0], carried.shape[2]) + SPARE_ROWS + 3), rows):
                left, values, _ = svd((sketches[lag][:used].reshape(used, -1) @ block).T)
                rank = max(1, int(np.count_nonzero(values > self.tolerance * values[0])))
                if min(rank, self.max_bond) <= used - SPARE_ROWS:
                    break
            else:
                return None
            clipped, basis = clipped or rank > self.max_bond, left[:, : min(rank, self.max_bond)]
            sites.append(np.ascontiguousarray(basis.T).reshape(basis.shape[1], pairs, -1))
            # Every result sums over the older steps. The least change that keeps this sum exact makes
            # the results far more accurate than the truncation alone would.
            carried, summed = block @ basis.conj(), np.tile(closing, pairs)
            closing = summed @ basis
            if size := np.vdot(closing, closing).real:
                carried += np.outer(block @ summed - carried @ closing, closing.conj() / size)
                closing /= math.sqrt(size)
            carried = carried.reshape(terms, len(site), -1)
        return sites[::-1], carried, clipped

    def _energies(self, head: Array, time: float) -> tuple[float, float]:
        """⟨H_S⟩ and ⟨H_I⟩, with this head on the present sites."""
        rho, coupling = self._observe(head)
        return np.trace(rho @ self.point.model.hamiltonian_at(np.array([time]))[0]).real, coupling

    def _observe(self, head: Array | None = None, dissipated: bool = False) -> tuple[Array, float]:
        """The system's matrix, and ⟨H_I⟩ from the force that the remembered steps exert now.

        If `dissipated`, the second is the rate at which the Lindblad terms change ⟨H_I⟩.
        """
        model, head = self.point.model, self.head if head is None else head
        plain, forced = np.ones(1), np.zeros(1)
        for site, force in reversed(list(zip(self.sites, self.forces, strict=False))):
            closed = site @ plain
            plain, forced = closed.sum(axis=1), (site @ forced).sum(axis=1) + closed @ force
        rho, pushed = (self.to_lab @ head @ vector for vector in (plain, forced))
        pushed = liouvillian(0 * model.hamiltonian, model.jumps) @ pushed if dissipated else pushed
        rho, pushed = rho.reshape(model.hamiltonian.shape), pushed.reshape(model.hamiltonian.shape)
        return rho, float((-1j * np.trace(self.channel.operator @ pushed) / (np.trace(rho) or 1)).real)
