"""The whole chain at one refinement: its Trotter steps, and what is read off it.

A step sweeps to the right and back, with each node's own motion and each gate for half its length on either way. That
is right to second order. The controls are held at the middle of a step, and change suddenly between two.

The state is that at one small field u. Its trace gives ln χ = iu κ₁ − u²κ₂/2 + …, so the imaginary part is the mean
and the real part the variance, and no small difference is taken. The real part of any other mean is that at u = 0.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import UNEVEN_SHARES, Equation
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.backends.sectors import one_sector
from hpcheat.engines.backends.space import Space
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Page
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Purpose
from hpcheat.engines.network import links, pace
from hpcheat.engines.network.links import Gate, Mean
from hpcheat.engines.network.node import Node
from hpcheat.engines.network.state import MatrixProduct, Truncation
from hpcheat.engines.refinement import LEAST_EXCESS, Refinement, RunNumerics
from hpcheat.engines.schedule import INSIDE, INSTANT
from hpcheat.engines.uniform.pace.reservoirs import channels_for
from hpcheat.engines.uniform.setup import setup
from hpcheat.model import local
from hpcheat.model.chain import Chain
from hpcheat.model.point import Point
from hpcheat.model.record import Budget

Values = list[Array]  # of each node's controls, and then those of H₀ and the drives


class Network:
    """The point's model must be a chain. `purpose` is that of its counted reservoirs."""

    def __init__(self, point: Point, refinement: Refinement, purpose: Purpose, tick: Tick):
        assert isinstance(point.model, Chain)
        self.point, self.chain, self.refinement, self.tick = point, point.model, refinement, tick
        self.memory, self.field = (
            Memory(point.numerics.max_memory),
            pace.field(point, refinement.level, purpose.is_steady),
        )
        self.gain = pace.gain(point, refinement.level) if purpose.is_steady else 0.0
        self._used, self.is_steady = list[RunNumerics](), purpose.is_steady
        self.nodes = [self._node(place, replace(purpose, is_local=True)) for place in range(len(self.chain.nodes))]
        self.gates = [Gate(self.chain, self.nodes, link) for link in self.chain.links]
        self.energies = [Mean(self.chain, self.nodes, operator) for operator in self.chain.energy_terms]
        self.observables = [Mean(self.chain, self.nodes, operator) for operator in point.observables.values()]
        self.state, self.held = self._holding([np.ones((1, 1, 1))]), Values()
        self.log_trace, self.work, self.largest_bond, self.is_cut = 0j, 0.0, 1, False
        self.refine_to(refinement.level)

    def _node(self, place: int, purpose: Purpose) -> Node:
        """Compress a node's reservoirs as they would be beside it and its nearest neighbours alone."""
        model, count = self.chain.around(place), self.point.counted
        if not any(count.involves(contact.name) for contact in model.coupled_contacts):
            purpose = replace(purpose, orders=0, is_mean_only=False)
        guide = self.chain.around(place, pace.GUIDE_LEVELS) if model.active_contacts else model
        made = setup(replace(self.point, model=guide), pace.for_the_baths(self.refinement), purpose, self.tick)
        self._used.append(made.numerics)
        functionals = list(made.equation.functionals.values())
        equation = Equation(
            model, dict(zip(channels_for(replace(self.point, model=model), purpose), functionals, strict=True))
        )
        space = Space(functionals, made.cut, one_sector(model.dimension))
        backend = Pruned(equation, space, np.eye(model.dimension), self.memory.share(len(self.chain.nodes)))
        return Node(backend, count, purpose.orders, self.field, self.tick)

    def refine_to(self, level: int) -> None:
        """Go on with the step and the bonds of this level, which may be coarser than that of the reservoirs."""
        self.longest_step = self.refinement.dt or pace.step(self.chain, level)
        wanted = pace.truncation(replace(self.refinement, level=level), self.is_steady)
        self._limits = {
            Budget.MAX_BOND: self.refinement.max_bond,
            Budget.MAX_MEMORY: pace.affordable_bond([node.size for node in self.nodes], self.memory),
        }
        self._limits = {name: most for name, most in self._limits.items() if most < wanted.bond}
        self.truncation: Truncation = replace(wanted, bond=min([wanted.bond, *self._limits.values()]))

    @property
    def numerics(self) -> RunNumerics:
        excess, limited_by = max(own.excess for own in self._used), Budget.MET
        for own in self._used:
            limited_by |= own.limited_by
        if self._limits and self.is_cut:
            excess, limited_by = max(excess, LEAST_EXCESS), limited_by | min(self._limits, key=self._limits.__getitem__)
        precision, horizon = -10 * math.log10(self.truncation.tolerance), max(own.horizon for own in self._used)
        states = sum(node.backend.bath_states for node in self.nodes)
        return RunNumerics(self.longest_step, precision, horizon, self.largest_bond, states, excess, limited_by)

    # The start, and the checkpoints

    @cached_property
    def _protected(self) -> list[Array]:
        return [node.forms_of(self.chain.linked_operators(place)) for place, node in enumerate(self.nodes)]

    def _holding(self, tensors: list[Array]) -> MatrixProduct:
        return MatrixProduct(tensors, [node.trace for node in self.nodes], self._protected, self.gain)

    def start(self, matrices: list[Array]) -> None:
        """Put each node into its matrix, beside reservoirs that are not yet coupled."""
        vectors = [node.product_state(matrix) for node, matrix in zip(self.nodes, matrices, strict=True)]
        self._begin([(vector / np.linalg.norm(vector))[:, None, None] for vector in vectors])

    def without_reservoirs(self) -> list[Array]:
        """Return the tensors with the reservoirs traced out, and with the imaginary part divided by the field."""
        self.state.move_to(0)
        first, *others = (
            np.tensordot(node.elements, own, 1) for node, own in zip(self.nodes, self.state.tensors, strict=True)
        )
        return [first.real + 1j * first.imag / self.field, *others]

    def start_from(self, tensors: list[Array]) -> None:
        """Put such a state beside reservoirs that are not yet coupled."""
        first, *others = tensors
        tensors = [first.real + 1j * first.imag * self.field, *others]
        self._begin([node.beside_reservoirs(own) for node, own in zip(self.nodes, tensors, strict=True)])

    def _begin(self, tensors: list[Array]) -> None:
        self.state = self._holding(tensors)
        self.state.centre = len(tensors) - 1
        self.state.move_to(0)  # which makes the others isometries
        self._normalise()
        self.log_trace, self.work, self.held = 0j, 0.0, self.values(0.0)
        for place, (node, values) in enumerate(zip(self.nodes, self.held, strict=False)):
            if action := node.sudden(values * ~node.counting.decoupled_controls, values):
                self.state.change(place, action)
        self._normalise()

    def saved(self, name: str = "state") -> Page:
        numbers = [self.log_trace, self.work, self.largest_bond, self.is_cut, self.state.centre]
        page = {f"{name} {k}": tensor for k, tensor in enumerate(self.state.tensors)}
        return page | {f"{name} numbers": np.array(numbers), f"{name} controls": np.concatenate(self.held)}

    def restore(self, page: Page, name: str = "state") -> None:
        self.state = self._holding([page[f"{name} {k}"] for k in range(len(self.nodes))])
        self.log_trace, (self.work, bond, is_cut, centre) = page[f"{name} numbers"][0], page[f"{name} numbers"][1:].real
        self.largest_bond, self.is_cut, self.state.centre = int(bond), bool(is_cut), int(centre)
        self.held = np.split(page[f"{name} controls"], np.cumsum([len(node.equation.controls) for node in self.nodes]))

    # The steps

    def values(self, t: float) -> Values:
        drives = np.array([1.0, *(float(drive.shape(np.array(t))) for drive in self.chain.drives)])
        return [*(node.equation.values(t) for node in self.nodes), drives]

    def steps(self, start: float, stop: float) -> Iterator[tuple[float, float, bool]]:
        """Cut a span into steps that end at every breakpoint. With each comes whether the controls rest."""
        edges = self.chain.breakpoints(stop)
        edges = np.r_[start, edges[edges > start], stop]
        for first, last in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            if last - first > INSTANT * stop:
                samples = [shape(first + (last - first) * UNEVEN_SHARES) for shape in self.chain.shapes]
                is_constant = not any(map(np.ptp, samples))
                count = math.ceil((last - first) / self.longest_step - 1e-9)
                count = count if is_constant else max(count, pace.fewest_steps(self.refinement.level))
                yield from (
                    (first + (last - first) * k / count, (last - first) / count, is_constant) for k in range(count)
                )

    def switch_to(self, t: float) -> None:
        """Give the controls the values that they have just before this time."""
        if not self.chain.shapes:
            return
        before, self.held = self.held, self.values(t * (1 - INSIDE))
        changes = self.held[-1] - before[-1]
        self.work += sum(
            change * energy.of(self.state) for change, energy in zip(changes, self.energies, strict=True) if change
        )
        self.work += self._coupling_energy([new - old for new, old in zip(self.held, before, strict=True)])
        for place, node in enumerate(self.nodes):
            if action := node.sudden(before[place], self.held[place]):
                self.state.change(place, action)
        self._normalise()

    def advance(self, start: float, length: float, is_constant: bool) -> None:
        self.switch_to(start + length / 2)
        for item, way, share in self._sweeps:
            self.tick()
            if isinstance(item, Gate):
                item.apply(self.state, way, share * length, self.held, self.truncation)
            else:
                is_lasting = is_constant or not self.nodes[item].equation.varies.any()
                self.state.change(item, self.nodes[item].propagator(self.held[item], share * length, is_lasting))
        self.largest_bond, self.is_cut = max(self.largest_bond, self.state.bond), self.is_cut or self.state.is_cut
        self._normalise()

    @cached_property
    def _sweeps(self) -> list[tuple[int | Gate, int, float]]:
        """The nodes' places and the gates in their order, each with its way and its share of the step.

        A single site at an end has only one side. It moves for a quarter before its gates and for one after them.
        """
        last, items = len(self.nodes) - 1, list[tuple[int | Gate, float]]()
        split = {place for place in (0, last) if last and len(self.chain.nodes[place]) == 1}
        for place in range(last + 1):
            items += [(place, 0.25 if place in split else 0.5)]
            items += [(last, 0.25)] if place + 1 == last and last in split else []
            items += [(gate, 0.5) for gate in self.gates if gate.places[0] == place]
            items += [(0, 0.25)] if not place and place in split else []
        *forth, (turning, share) = items
        there, back = ([(item, way, own) for item, own in forth[::way]] for way in (1, -1))
        return [*there, (turning, 1, 2 * share), *back]

    def _normalise(self) -> None:
        trace = self.state.trace()
        self.state.change(self.state.centre, lambda x: x / trace)
        self.log_trace += cmath.log(trace)

    # What is read

    def cumulants(self, log_chi: complex) -> Array:
        """Return the mean and the variance, or their rates, from ln χ or its rate."""
        return np.array([log_chi.imag / self.field, -2 * log_chi.real / self.field**2])

    def log_chi(self) -> complex:
        """Return ln χ, if the run were to end now."""
        forms = [node.closing(values)[None] for node, values in zip(self.nodes, self.held, strict=False)]
        return self.log_trace + cmath.log(self.state.mean(0, forms))

    def _coupling_energy(self, values: Values) -> float:
        forms = (
            (place, own @ node.coupling_forms)
            for place, (node, own) in enumerate(zip(self.nodes, values, strict=False))
        )
        return sum(self.state.mean(place, [form[None]]).real for place, form in forms if form.any())

    def interaction_energy(self) -> float:
        return self._coupling_energy(self.held)

    def system_energy(self) -> float:
        return float(self.held[-1] @ [energy.of(self.state) for energy in self.energies])

    def means(self) -> Array:
        return np.array([observable.of(self.state) for observable in self.observables])

    def profile(self) -> Array:
        """Return the elements of every node's own density matrix."""
        return np.concatenate([self.state.local_means(k, node.elements).real for k, node in enumerate(self.nodes)])

    def density_matrix(self) -> Array:
        """Return that of the whole, which must be small."""
        order, every = tuple(site for node in self.chain.nodes for site in node), tuple(range(len(self.chain.sites)))
        return local.placed(self.chain.sites, links.density_matrix(self.state, self.nodes), order, every)
