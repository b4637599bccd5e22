"""The order in which the ways to a steady state are tried."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import STRONG_PULSE
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.propagators.base import STABLE, Equation
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.limit_cycles import HarmonicBalance, PeriodicPanels
from hpcheat.engines.uniform.solve.states.problems import ConstantGenerator, PeriodMap, Problem, Unsuited
from hpcheat.model.system import Model

# The mean of L is close enough to it if the drives are within so many quanta of theirs, or this share of the levels.
MILD_QUANTA, MILD_SHARE = 4.0, 0.3
NODES_PER_STEP = 1.5  # collocation pays with up to so many nodes for each explicit step of one period
ALWAYS_NODES = 40  # and with so many however short the period is, since its map then converges slowly


def choose_problems(
    dynamics: Dynamics, solver: SolverSettings, journal: Journal, mesh: Array | None
) -> Iterator[Problem]:
    """The ways to the steady state, the cheapest first. The last is never `Unsuited`."""
    model, period = dynamics.model, dynamics.model.period()
    if not period:
        yield ConstantGenerator(dynamics, solver, journal)
        return
    may_collocate = not dynamics.space.is_sampled and math.isinf(solver.longest_step)
    if may_collocate and not any(shape.jumps(2 * period) for shape in model.shapes):
        step = min(
            Equation(dynamics, None, period, solver, journal.tick).longest_step, STABLE / model.fastest_rate(period)
        )
        worth = max(NODES_PER_STEP * period / step, ALWAYS_NODES)
        with suppress(Unsuited):
            if _is_mild(dynamics, period):
                yield HarmonicBalance(dynamics, solver, journal, worth)
        with suppress(Unsuited):
            if _driven(model) <= STRONG_PULSE * max(model.typical_energy(), model.energy_range(period)):
                yield PeriodicPanels(dynamics, solver, journal, worth, mesh)
    yield PeriodMap(dynamics, solver, journal)


def _is_mild(dynamics: Dynamics, period: float) -> bool:
    """Whether only H changes, smoothly, and by little or quickly."""
    model = dynamics.model
    if len(model.breakpoints(period)) or (dynamics.varies & dynamics.is_coupling).any():
        return False
    return _driven(model) <= max(MILD_QUANTA * 2 * math.pi / period, MILD_SHARE * model.energy_range(period))


def _driven(model: Model) -> float:
    """The most by which the drives change a splitting."""
    return float(sum(np.ptp(np.linalg.eigvalsh(drive.operator)) * drive.shape.height() for drive in model.drives))
