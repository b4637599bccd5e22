"""The runs from t = 0: one for the series of the counts, and one for χ(u, t) at any u."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.series import Order, Series
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal, Page
from hpcheat.engines.schedule import INSIDE, Apart, Clock, Flow, Insert, Read, Step, protocol, spans
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.runner import Moment, Runner
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.system import unitaries
from hpcheat.model.operations import SAME_INSTANT
from hpcheat.model.system import Model

ENERGIES = ("interaction_energy", "drive_work", "operation_energy")
IMPOSSIBLE = 1e-10  # a probability below this is what the solvers have left of zero, and nothing is conditional on it


class History(NamedTuple):
    """What a run has read at each of its times, which are the first axis."""

    state: Array  # the system's matrix, not yet normalised
    interaction_energy: Array
    drive_work: Array
    operation_energy: Array
    shortest_step: float
    outcomes: Array = np.empty(0)  # their probabilities, which have an axis of their own


def _empty_history(backend: Backend, times: Array) -> Page:
    states = np.zeros((len(times), *backend.model.hamiltonian.shape), complex)
    return {"system": states, **{name: np.zeros(len(times)) for name in ENERGIES}}


def _note(page: Page, motion: Motion, moment: Moment) -> None:
    """Read the first state of the batch."""
    first, is_coupling = motion.members(moment.state)[:, :1], motion.equation.is_coupling
    energies = motion.energies_of(first)[0, is_coupling].real
    page["system"][moment.index] = motion.backend.reduced(first)[0]
    page["interaction_energy"][moment.index] = moment.values[is_coupling] @ energies
    page["drive_work"][moment.index] = moment.work
    page["operation_energy"][moment.index] = moment.operation_energy


def _history(page: Page, runner: Runner, rows: Array | slice = slice(None)) -> History:
    state, interaction, work, operations = (page[name][rows] for name in ("system", *ENERGIES))
    return History(state, interaction, work, operations, runner.shortest_step)


def conditional(values: Array, probability: Array) -> Array:
    """Leave NaN where the condition cannot hold. A value that has gone wrong elsewhere becomes infinite."""
    return np.where(abs(probability) < IMPOSSIBLE, np.nan, np.where(np.isnan(values), np.inf, values))


def cumulants_over_time(
    backend: Backend, counting: Counting, start: Array, times: Array, solver: SolverSettings, journal: Journal
) -> tuple[dict[Order, Array], History]:
    """Return the cumulant of each order at each time, from the joint state `start`."""
    register, values, orders = backend.model.register, backend.equation.values(0.0), counting.orders
    motion = Motion(backend, counting, traces_the_last=register.given is None and bool(counting.counts))
    asked, instants = times, register.times
    if len(instants):  # the state before each operation gives the probabilities of its outcomes
        times = np.union1d(asked, instants[abs(asked[nearest(asked, instants)] - instants) > SAME_INSTANT * instants])
    runner, series = Runner(motion, float(times[-1]), solver), motion.of_orders({orders.zero: start})
    page = journal.page(moments=np.eye(len(orders.kept), 1) + 0 * times, **_empty_history(backend, times))
    series = motion.inserted(series, counting.opening(values))
    for moment in runner.through(times, series, values * ~counting.decoupled_controls, page):
        _note(page, motion, moment)
        if times[moment.index] > 0 or register.given is not None:
            moments = motion.moments(moment.state, moment.values)
            page["moments"][:, moment.index] = [moments[order] for order in orders.kept]
    rows = np.searchsorted(times, asked)
    chi = Series(orders, dict(zip(orders.kept, page["moments"][:, rows], strict=True)))
    cumulants, outcomes = (
        counting.cumulants(chi.log()),
        register.probabilities(page["system"][nearest(times, instants)]),
    )
    if register.given is not None:
        cumulants = {order: conditional(own, chi[orders.zero]) for order, own in cumulants.items()}
    return cumulants, _history(page, runner, rows)._replace(outcomes=outcomes)


def chi_with_a_field_built_in(
    backend: Backend, work_field: complex, times: Array, solver: SolverSettings, journal: Journal
) -> tuple[Array, float]:
    """Return χ at each time, and the shortest step. With a `work_field`, the system's own energy is measured too.

    Under a condition, χ is not yet divided by the probability of that.
    """
    model, motion, given = backend.model, Motion(backend), backend.model.register.given
    runner, page = Runner(motion, float(times[-1]), solver), journal.page(chi=np.ones(len(times), complex))
    steps = [Insert(_phases(model, 0.0, np.array([-work_field])))]
    steps_after = protocol(backend.equation, times, backend.equation.values(0.0))
    for moment in runner.run([*steps, *steps_after], motion.packed(backend.start), page):
        if (time := times[moment.index]) or given is not None:
            (phases,) = _phases(model, time, np.array([work_field]))
            phases = phases if given is None else given @ phases
            page["chi"][moment.index] = np.trace(phases @ backend.reduced(motion.members(moment.state))[0])
    return page["chi"], runner.shortest_step


def _phases(model: Model, time: float, fields: Array) -> Array:
    """Return exp(iu H(t)) for each u."""
    return unitaries(model.hamiltonian_before(np.full(len(fields), time)), -fields)


def delayed_schedule(equation: Equation, fields: Array, times: Array, span: float, of_work: bool) -> Iterator[Step]:
    """The field delays the ket by u. So the bra runs alone for u, then both run, and the ket finishes alone.

    If u exceeds t, the reservoirs idle between the two. For the work, the system's own energy is measured too.
    """
    if of_work:
        yield Insert(_phases(equation.model, 0.0, -fields))
    longest, values = fields.max(), equation.values(times)
    for now, stop, index in spans(times, span):
        alone, joined = np.minimum(now, fields), np.maximum(now, fields)
        if now < longest:
            yield Apart(None, Clock(alone), np.minimum(stop, fields) - alone)
        yield Apart(Clock(joined - fields), Clock(joined), np.maximum(stop - joined, 0))
        if index is not None:
            behind, waiting = np.minimum(stop, fields), np.maximum(fields - stop, 0) if stop else 0 * fields
            closing = Apart(None, None, waiting), Apart(Clock(stop - behind), None, behind)
            phases = _phases(equation.model, stop, fields) if of_work else None
            yield Read(index, values[index] if stop else 0 * equation.heights, phases, closing)


def schedule_from_equilibrium(equation: Equation, fields: Array, times: Array, span: float) -> Iterator[Step]:
    """For the work, the ket waits for u under H(0) before the protocol, and the bra for u under H(t) after it."""
    ones = np.ones(len(fields))
    for now, stop, index in spans(times, span):
        yield Apart(Clock(now - fields), Clock(now * ones), (stop - now) * ones)
        if index is not None:
            waiting = Apart(Clock(stop - fields), Clock(stop * (1 - INSIDE) * ones, 0), fields if stop else 0 * fields)
            yield Read(index, equation.values(stop), closing=(waiting,))


def chi_by_delays(
    flow: Flow,
    start: Array,
    fields: Array,
    times: Array,
    of_work: bool,
    solver: SolverSettings,
    journal: Journal,
    has_a_history: bool = True,
) -> tuple[Array, History]:
    """Return χ(u, t), not yet divided by χ(0), with the axes (u, time). Any history is that of the first u.

    This serves the heat of a lone bath, and the work. No field may be negative.
    """
    backend, motion = flow.backend, Motion(flow.backend)
    if backend.model.in_equilibrium:
        steps = schedule_from_equilibrium(backend.equation, fields, times, flow.checkpoint_span)
    else:
        steps = delayed_schedule(backend.equation, fields, times, flow.checkpoint_span, of_work)
    runner = Runner(motion, float(times[-1]), solver, flow)
    page = journal.page(chi=np.zeros((len(fields), len(times)), complex), **_empty_history(backend, times))
    for moment in runner.run(list(steps), motion.packed(np.repeat(start + 0j, len(fields), axis=1)), page):
        page["chi"][:, moment.index] = moment.traces
        if has_a_history:
            _note(page, motion, moment)
    return page["chi"], _history(page, runner)


def work_in_fixed_steps(flow: Flow, times: Array, solver: SolverSettings, journal: Journal) -> Array:
    """Return the work of the drives at each time, by the trapezoidal rule on the fixed steps of a flow."""
    each = (np.linspace(a, b, max(1, round((b - a) / flow.shortest)) + 1)[1:] for a, b in pairwise(times.tolist()))
    clocks = np.concatenate([times[:1], *each])
    states = chi_by_delays(flow, flow.backend.start, np.zeros(1), clocks, False, solver, journal)[1].state
    changes = np.diff(flow.backend.model.hamiltonian_at(clocks), axis=0)
    work = np.cumsum(np.einsum("tab,tba->t", states[1:] + states[:-1], changes).real / 2)
    return np.r_[0, work][nearest(clocks, times)]
