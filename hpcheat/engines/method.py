"""What an engine must give for all the `quantities` to be computed with it: the equation of one refinement."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import ClassVar

from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.job import Tick
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.engines.schedule import Flow
from hpcheat.engines.solve.propagators.two_clocks import RungeKuttaFlow
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point
from hpcheat.model.system import Model
from hpcheat.model.tilt import Tilt

STEADY_MEMORIES = 100.0  # a steady state's first horizon, in correlation times; a shorter one biases the first levels
STEADY_TURN = 6.0  # the system's own time, for that purpose, is one over this many times its fastest frequency
HORIZON_STEP = 4  # horizons are rounded up to a power of this, so that the points of a sweep share their baths


class Disturbed(Enum):
    """By which operators, beside the model's own, the joint state is changed. They may break its symmetries."""

    NOT = auto()
    EVENLY = auto()  # by any that is even in the fermions
    ANYHOW = auto()


@dataclass(frozen=True)
class Purpose:
    """What a kind of result asks of the baths."""

    horizon: float  # the longest lag between two times that it correlates
    field: float = 0.0  # a counting field u ≥ 0 to build into the counted bath
    is_steady: bool = False
    is_at_rest: bool = False  # whether nothing is propagated, as for the steady rates without a drive
    orders: int = 0  # the highest cumulant, if they are wanted
    is_mean_only: bool = False  # whether only the mean is followed in time, since the variance is infinite
    may_delay: bool = False  # whether χ may be taken from a delay of the ket
    is_joint: bool = False  # whether every reservoir is counted, each with a field of its own
    unread: frozenset[str] = frozenset()  # the reservoirs among those whose heat is not asked
    tilt: Tilt | None = None  # real fields to build into the reservoirs
    frequency: float = 0.0  # the highest at which the reservoirs' currents are probed
    is_local: bool = False  # whether the model is only the surroundings of one node of a chain
    disturbed: Disturbed = Disturbed.NOT

    def phases(self, point: Point) -> dict[str, complex]:
        """Return the field that is built in for the particles of each dissipator. A real one is imaginary here."""
        counted, field = (self.tilt.fields, -1j) if self.tilt else (point.counted, self.field)
        return {own.name: field * own.per_jump(counted) for own in point.model.dissipators} if field else {}


def steady_horizon(model: Model) -> float:
    """Return the horizon of a steady state, which is far beyond the baths' memory and the system's own time."""
    memories = [contact.bath.correlation_time() for contact in model.active_contacts]
    rate = model.fastest_rate(model.period() or 0.0)
    memory = max(memories, default=1 / (rate or 1))
    slow = max(memory, 1 / rate / STEADY_TURN) if rate else memory
    return STEADY_MEMORIES * memory * HORIZON_STEP ** math.ceil(math.log(slow / memory, HORIZON_STEP) - 1e-9)


class Prepared(ABC):
    """One refinement of one point, ready to be solved."""

    numerics: RunNumerics

    @property
    @abstractmethod
    def backend(self) -> Backend: ...

    @property
    def direction(self) -> Counted:
        """The count whose series is that in s, if real fields are built in."""
        raise NotImplementedError

    @property
    def has_cheap_delays(self) -> bool:
        """Whether χ at a few u costs less than a series in u."""
        return False

    def counting(self, counts: Sequence[Counted], orders: Orders) -> Counting:
        return Counting(self.backend.equation, counts, orders)

    def flow(self, end: float, solver: SolverSettings) -> Flow:
        """Return the method for the two branches on their own clocks. It may have a backend of its own."""
        return RungeKuttaFlow(self.backend, end, solver)

    def used(self, shortest_step: float, backend: Backend | None = None) -> RunNumerics:
        dt = shortest_step if math.isfinite(shortest_step) else math.nan
        return replace(self.numerics, dt=dt, states=(backend or self.backend).bath_states)


class Method(ABC):
    # An exact method conserves the energy of the whole, and its equilibrium is not that of the system alone.
    is_exact: ClassVar[bool] = True

    @abstractmethod
    def prepare(self, point: Point, refinement: Refinement, purpose: Purpose, tick: Tick) -> Prepared: ...

    @abstractmethod
    def builds_fields_in(self, point: Point) -> bool:
        """Whether χ needs an equation of its own for each u. Otherwise u is a delay of the ket."""

    @abstractmethod
    def affordable_bond(self, point: Point) -> int:
        """Return the largest bond dimension within `max_bond` and `max_memory`."""
