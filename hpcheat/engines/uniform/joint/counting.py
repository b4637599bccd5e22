"""The generator with a counting field, as a Taylor series in v = iu, from the baths' matrices at u = 0.

Let G be the terms of the generator that hold the counted energy. Counting delays the ket by u/2, and advances the bra
as much, in the eyes of G. While a branch stays put, that changes nothing. Where another term A moves the ket, G sees
the old ket for longer, and so

    A → exp(−uG/2) A exp(uG/2).

A coefficient of G that changes in time does the same. Thus a system that does not move gives no heat, exactly, however
crude the compressed bath.

A series is a joint state whose batch holds the coefficients of 1, v, v², …, each of them Hermitian. So that they are of
like size in any unit, v is measured in units of one over a typical energy.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import factorial

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.hermitian import adjoint
from hpcheat.engines.uniform.joint.terms import Action, Branch, Coefficients, Jump, Term
from hpcheat.model.counted import Counted

MOST_ORDERS = 10  # the highest cumulant, and two to spare
# A coefficient may pass through zero, so its error is never measured against less than this share of what a sudden
# change would give. A smaller share costs steps at the start, and a larger one accuracy where little is exchanged.
LEAST_SHARE = 0.1
STRONG_PULSE = 10.0  # a drive that is this many times the lasting energies is a pulse, whose work all but cancels
ROUNDING = 1e-15  # an element of a term below this share of its largest is left by the change of basis


def exponential(action: Action, series: Array, factor: complex) -> Array:
    """Apply exp(factor × v × action) to a series."""
    total, term = series.copy(), series
    for power in range(1, series.shape[1]):
        term = action(term[:, :-1] * (factor / power))
        total[:, power:] += term
    return total


def _exponential_and_rate(action: Action, rate: Action, series: Array, factor: complex) -> tuple[Array, Array]:
    """The same, and its derivative in time if `action` changes at `rate`."""
    total, change = series.copy(), np.zeros_like(series)
    term, term_change = series, change
    for power in range(1, series.shape[1]):
        term = term[:, :-1] * (factor / power)
        carried = action(term_change[:, :-1] * (factor / power)) if power > 1 else 0
        term, term_change = action(term), rate(term) + carried
        total[:, power:] += term
        change[:, power:] += term_change
    return total, change


def chemical_terms(dynamics: Dynamics, name: str) -> tuple[list[Term], list[Term]]:
    """Those of −μN for the system and for the lead of this name; none for any other reservoir."""
    model = dynamics.model
    potential = next(contact.bath.chemical_potential for contact in model.contacts if contact.name == name)
    if model.fermions is None or not potential:
        return [], []
    number = dynamics.rotated(np.diag(model.fermions))
    own = Term("μN on the ket", None, 1j * potential * number, None, dynamics.static, Branch.KET)
    leads = (b.exchange for c, b in zip(dynamics.channels, dynamics.space.baths, strict=True) if c.names[0] == name)
    return [own, own.mirrored(None)], [Term("μN of a lead", potential * lead.turning) for lead in leads if lead]


def between_moves(dynamics: Dynamics, moves: Action, jumps: list[Jump], x: Array) -> Array:
    """The trace of what a wide band adds to the order v², besides the delay: Σ K X K† / 2, with K = [A, L].

    A band of width W has a mode of strength ΓW that lives for 1/W, and so joins two moves A even in the limit. Other
    leads must anticommute with L, and then take no part.
    """

    def commuted(operator: Array, y: Array) -> Array:
        return moves(operator @ y) - operator @ moves(y)

    each = (commuted(jump.operator, adjoint(commuted(jump.operator, x))) for jump in jumps)
    return np.sum([dynamics.trace(term).real for term in each], axis=0) / 2


class Counting:
    """The tilted generator L(u) for one counted energy, whose weights must each be 0 or 1.

    The highest order of a series feeds no other, and only its trace is read. If a series `ends_in_trace`, that trace is
    all that is propagated of it, which saves most of the work.
    """

    traces = 1  # the members at the end of a series that hold those traces
    may_be_assembled = True  # whether `assembled` knows its algebra

    def __init__(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False):
        self.energy, self.ends_in_trace, self._shallow = counted, ends_in_trace, dict[int, tuple[Array, Counting]]()
        self.dynamics, self.is_work, model = dynamics, counted.is_work, dynamics.model
        # A lone bath's heat is all that the system and its coupling lose. If nothing is driven either, G is best the
        # whole generator, as for the work, since u then enters only at the two ends.
        is_lone = not (model.has_uncounted_losses or model.shapes) and model.conserves_fermions
        self.is_whole = self.is_work or is_lone

        def is_counted(reservoirs: tuple[str, ...]) -> bool:
            return self.is_whole or any(map(counted.weight, reservoirs))

        self.counted = dynamics.generator.only(lambda term: is_counted(term.reservoirs))  # G
        self.counted = self.counted.of([*self.counted.terms, *self._chemical_terms()])
        self.is_in_g = np.array([is_counted(control.reservoirs) for control in dynamics.controls])
        self.needs_slopes = bool((self.is_in_g & dynamics.varies).any())
        self.unit = 2.0 ** round(math.log2(model.typical_energy()))  # a power of two, which adds no rounding
        self.half = -0.5j / self.unit  # u/2 over v
        self.strong_pulse = STRONG_PULSE * max(self.unit, model.energy_range(model.period() or 0.0))
        driven = sum(abs(drive.operator).max() * drive.shape.height() for drive in model.drives)
        energy = model.counted.noise_amplitude() + self.is_work * min(driven, self.strong_pulse)
        powers = np.arange(MOST_ORDERS + 1)
        self.least_sizes = LEAST_SHARE * (energy / self.unit / 2) ** powers / factorial(powers)

    def _chemical_terms(self) -> list[Term]:
        """For the heat of a lead, G gains those of −μ (N_lead + N_system). The system's part is bounded in time."""
        of_the_system, of_the_lead = chemical_terms(self.dynamics, self.dynamics.model.counted_name)
        return [*of_the_system, *of_the_lead] if self.energy.of == "heat" else []

    @property
    def _spare_potential(self) -> float:
        """The μ of the system's −μN, if that stays in G during the two measurements and so must be taken off."""
        return 0.0 if self.is_whole or self.energy.of != "heat" else self.dynamics.model.counted.bath.chemical_potential

    def _with_the_number(self, series: Array, sign: float) -> Array:
        potential, fermions = self._spare_potential, self.dynamics.model.fermions
        if not potential or fermions is None:
            return series
        number = self.dynamics.rotated(np.diag(fermions))
        return exponential(lambda x: number @ x + x @ number, series, sign * potential / (2 * self.unit))

    def first_series(self, state: Array, orders: int) -> Array:
        """The series of a joint state just after the first measurement."""
        return self._with_the_number(np.pad(state, ((0, 0), (0, orders), (0, 0), (0, 0))), -1)

    def ending_in_trace(self) -> Counting:
        return type(self)(self.dynamics, self.energy, ends_in_trace=True)

    def cumulants(self, logarithm: Array) -> Array:
        """κ₁, κ₂, … from the series of ln χ, or their rates from that of its growth rate."""
        return np.array([math.factorial(n) * self.unit**n * logarithm[n].real for n in range(1, len(logarithm))])

    def cancellation(self, values: Array, orders: int) -> float:
        """The factor by which the work's highest order within a pulse with these values exceeds its final value."""
        sizes = np.array([abs(c.operator).max() * (c in self.dynamics.drives) for c in self.dynamics.controls])
        return max(1.0, self.is_work * (abs(values).max(axis=0) @ sizes) / self.strong_pulse) ** orders

    def measured(self, values: Array) -> Array:
        """The controls' values during a measurement, at either end of a run, when they are otherwise `values`.

        What is measured is decoupled, unless the run starts from the equilibrium of the whole.
        """
        if self.dynamics.model.in_equilibrium:
            return values
        return values * ~(self.dynamics.is_coupling if self.is_work else self.is_in_g)

    @cached_property
    def _split(self) -> tuple[list[Term], list[Term]]:
        """The parts of the terms outside G that change the ket's value of S; and all but those, their mirror images on
        the bra, and the jumps. What leaves S alone commutes with G."""
        values = np.diag(self.dynamics.ports[self.dynamics.counted][0].operator)
        # With several operators, no one basis shows what leaves each of them alone.
        has_several = len(self.dynamics.model.counted_copies) > 1 or self.dynamics.counted.exchanges
        changes, moves, rest = (values[:, None] != values) | has_several, [], []
        for term in (term for term in self.dynamics.generator.terms if not term.is_jump or term in self.counted.terms):
            if term.branch is None or term in self.counted.terms:
                rest.append(term)
                continue
            side = "left" if term.branch is Branch.KET else "right"
            operator = getattr(term, side)
            moving = operator * changes * (abs(operator) >= ROUNDING * abs(operator).max())
            moves += [replace(term, left=moving)] if term.branch is Branch.KET and moving.any() else []
            rest += [replace(term, **{side: operator - moving})] if (operator - moving).any() else []
        return moves, rest

    @cached_property
    def moves(self) -> Generator:
        """The terms A that move the ket."""
        return self.dynamics.generator.of(self._split[0])

    @cached_property
    def _changing(self) -> Generator:
        """The terms of G on the ket whose coefficients change in time."""
        return self.counted.only(lambda term: term.branch is Branch.KET and term.control and term.control.shape)

    @cached_property
    def _within(self) -> list[Jump]:
        """The jumps of the wide bands that are in G."""
        return [j for j in self.dynamics.jumps if self.is_whole or any(map(self.energy.weight, j.reservoirs))]

    def _between_moves(self, values: Array, x: Array) -> Array:
        leads = {lead.name for lead in self.dynamics.model.leads}
        moves = self.moves.only(lambda term: not leads & set(term.reservoirs)).at(Coefficients.on_both(values))
        return between_moves(self.dynamics, moves, self._within, x) / self.unit**2

    @cached_property
    def _untilted(self) -> Generator:
        return self.dynamics.generator.of(self._split[1])

    def at(self, values: Array, slopes: Array | None = None) -> Action:
        """L(u) on a series, at these values of the controls and, if they change, these slopes."""
        whole = self.whole_at(values, slopes)
        if not self.ends_in_trace:
            return whole

        def action(series: Array) -> Array:
            lower = np.ascontiguousarray(series[:, :-1])
            last = self.held(self.last_trace(values, slopes, lower.shape[1])(lower))
            return np.concatenate([whole(lower), last], axis=1)

        return action

    def held(self, traces: Array) -> Array:
        """The end of a series, from what `last_trace` gives."""
        return self.dynamics.mixed * traces

    def source(self, values: Array, slopes: Array | None, lower: Array) -> Array:
        """What the lower members of a series feed into the next."""
        return self.whole_at(values, slopes)(np.concatenate([lower, 0 * lower[:, :1]], axis=1))[:, -1]

    def whole_at(self, values: Array, slopes: Array | None = None) -> Action:
        """The same for every element of every order. The values may differ along a second axis of the batch."""
        coefficients = Coefficients.on_both(values)
        counted, moved = self.counted.at(coefficients), self._moved(values, slopes)
        if moved is None:
            return counted
        untilted = self._untilted.at(coefficients)

        def action(series: Array) -> Array:
            if series.shape[1] == 1:
                return self.dynamics.generator.at(coefficients)(series)
            of_the_ket = exponential(counted, moved(series), -self.half)
            return untilted(series) + of_the_ket + adjoint(of_the_ket)

        return action

    def last_trace(self, values: Array, slopes: Array | None, orders: int) -> Action:
        """From the lower orders of a series, of which there are so many, to the trace of the next in L(u) × series.

        G conserves the trace, so the last exponential drops out, and only the first few bath states take part.
        """
        near, trace = self.shallow(orders)[0], self.last_trace_of_near(values, slopes, orders)
        return lambda lower: trace(lower[near])

    def last_trace_of_near(self, values: Array, slopes: Array | None, orders: int) -> Action:
        """The same, from those bath states alone."""
        shallow = self.shallow(orders)[1]
        moved = shallow._moved(values, slopes)

        def trace(lower: Array) -> Array:
            series = np.zeros((len(lower), orders + 1, *lower.shape[2:]), complex)
            series[:, :-1] = lower
            found = 2 * shallow.dynamics.trace((moved(series) if moved else series)[:, -1]).real
            is_wide = orders == 2 and self._within and not self.is_whole
            return found + shallow._between_moves(values, np.ascontiguousarray(lower[:, 0])) if is_wide else found

        return trace

    def shallow(self, orders: int) -> tuple[Array, Counting]:
        """The bath states that take part in `last_trace`, and the same counting on those alone."""
        if orders not in self._shallow:
            firsts = [self.dynamics.controls.index(first) for first, *_ in self.dynamics.ports.values()]
            baths = zip(self.dynamics.space.baths, self.is_in_g[firsts], strict=True)
            near, space = self.dynamics.space.within_reach(
                [b for b, is_in_g in baths if is_in_g or self._within], orders
            )
            self._shallow[orders] = near, type(self)(replace(self.dynamics, space=space), self.energy)
        return self._shallow[orders]

    def _moved(self, values: Array, slopes: Array | None) -> Action | None:
        """A exp(uG/2) on a series, for all that moves the ket; None if nothing does."""
        coefficients = Coefficients.on_both(values)
        counted, half, rate = self.counted.at(coefficients), self.half, None
        if slopes is not None and slopes[..., self.is_in_g].any():
            rate = self._changing.at(Coefficients(ket=slopes, bra=0 * slopes, clock=0.0))
        if self.is_whole and rate is None:
            return None
        moves, operators = self.moves.at(coefficients), self.dynamics.jump_operators(values)
        jumps = [
            self.dynamics.halves_of(jump, own)
            for own, jump in zip(operators, self.dynamics.jumps, strict=True)
            if jump not in self._within
        ]

        def moved(series: Array) -> Array:
            if rate:
                delayed, change = _exponential_and_rate(counted, rate, series, half)
                total = moves(delayed) - change
            else:
                total = moves(exponential(counted, series, half))
            for on_the_bra, on_the_ket in jumps:  # half of each, as the adjoint is added
                total += on_the_ket(exponential(counted, on_the_bra(exponential(counted, series, -half)), 2 * half)) / 2
            return total

        return moved

    def switched(self, series: Array, before: Array, after: Array) -> Array:
        """Take a series through a sudden change of the controls' values, which the two branches meet u apart."""
        if not (after - before)[self.is_in_g].any():
            return series
        half = self.half
        for ket, bra, factor in ((before, before, -half), (before, after, 2 * half), (after, after, -half)):
            series = exponential(self.counted.at(Coefficients(ket, bra)), series, factor)
        return (series + adjoint(series)) / 2

    def chi(self, series: Array, values: Array) -> Array:
        """The series of χ, if the run ends where the controls have these values."""
        near, shallow = self.shallow(series.shape[1] - 1)
        return shallow.dynamics.trace(
            self._with_the_number(shallow.switched(series[near], values, self.measured(values)), 1)
        )
