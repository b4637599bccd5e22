"""Which flow runs the two branches on their own clocks."""

from __future__ import annotations

from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.setup import Setup
from hpcheat.engines.uniform.solve.delayed.characteristic import Flow
from hpcheat.engines.uniform.solve.delayed.exponential import ExponentialFlow
from hpcheat.engines.uniform.solve.delayed.runge_kutta import RungeKuttaFlow
from hpcheat.engines.uniform.solve.delayed.trotter import TrotterFlow
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.model.point import Point

# The most rows of a real generator that are still exponentiated, for a sampled functional and for a hierarchy, whose
# sparse steps are cheaper. They are measured, and decide only the time.
LARGEST_SAMPLED, LARGEST_HIERARCHY = 1600, 800
DAMPING_EFFORT = 3  # damping a growing mode takes an eigendecomposition, which costs as much as this many more rows
BYTES_PER_DENSE_ELEMENT = 300  # for the exponentials of both branches, and their powers


def is_lone_bath(point: Point) -> bool:
    """Whether the heat is counted of a bath that is the only loss, has one coupling, and is never switched."""
    model = point.model
    if model.counted.bath.rotating_wave:
        return False
    return not (model.has_uncounted_losses or point.counts_work or model.counted.switch or model.counted_copies[1:])


def may_exponentiate(made: Setup) -> bool:
    """Whether the generator is constant, and small enough to be exponentiated as a dense matrix."""
    point = made.point
    if not is_lone_bath(point) or point.model.shapes:
        return False
    functional = made.functionals[made.counted]
    rows, effort = point.model.dimension**2 * functional.size, DAMPING_EFFORT if functional.fastest_growth else 1
    largest = LARGEST_SAMPLED if functional.is_sampled else LARGEST_HIERARCHY
    return effort * rows <= largest and BYTES_PER_DENSE_ELEMENT * rows**2 <= point.numerics.max_memory


def choose_flow(made: Setup, solver: SolverSettings, dt: float | None, tick: Tick) -> Flow:
    point, channel = made.point, made.counted
    if dt and is_lone_bath(point):
        return TrotterFlow(point.model, channel, made.functionals[channel], dt, tick)
    if may_exponentiate(made):
        functional = made.functionals[channel].densely()
        return ExponentialFlow(point.model, channel.operator, functional, float(point.times[1]), tick)
    return RungeKuttaFlow(made.dynamics, float(point.times[-1]), solver, tick)
