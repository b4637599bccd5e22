"""The order in which the ways to a steady state are tried."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.states.limit_cycles import HarmonicBalance, PeriodicPanels
from hpcheat.engines.solve.states.problems import ConstantGenerator, PeriodMap, Problem, Unsuited


def choose_problems(
    backend: Backend, solver: SolverSettings, journal: Journal, mesh: Array | None, shift: float = 0.0
) -> Iterator[Problem]:
    """Yield the ways to the steady state, the cheapest first. The last is never `Unsuited`."""
    model, period = backend.model, backend.model.period()
    if not period:
        yield ConstantGenerator(backend, solver, journal, shift)
        return
    if worth := pace.nodes_worth_a_period(backend, solver, period):
        with suppress(Unsuited):
            if pace.suits_harmonics(model, period):
                yield HarmonicBalance(backend, solver, journal, shift, worth)
        with suppress(Unsuited):
            if pace.suits_panels(model, period):
                yield PeriodicPanels(backend, solver, journal, shift, worth, mesh)
    yield PeriodMap(backend, solver, journal, shift)
