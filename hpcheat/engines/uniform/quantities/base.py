"""What the sequence of refinements needs to know of a kind of result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, Generic, TypeVar

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.direct_counting import counting_for
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.joint.setup import Setup, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.refinement import Refinement, RunNumerics
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples
from hpcheat.statistics.uncertainty import RUNS

# The solvers' tolerance at level 0. It stays a hundred times below the truncation's, so that it never shows in a bar.
FIRST_SOLVER_TOLERANCE = 1e-4
FINEST_SOLVER_TOLERANCE = 1e-13  # below it, rounding would keep the solvers from ever ending
HELD_SOLVER_TOLERANCE = 1e-8  # at most, where results are differenced for a gradient
# A weak bath's heat is small beside the state, so below this coupling strength the tolerance shrinks with it, by this
# share at most.
WEAK_COUPLING, WEAKEST_SHARE = 0.1, 1e-4
LASTING_SHARE = 0.03  # of the tolerance, that it keeps once a weak bath has exchanged a whole quantum

Kept = TypeVar("Kept", bound=Samples)


@dataclass(frozen=True, eq=False)
class Run(Generic[Kept]):
    """What one refinement gives."""

    samples: Kept
    numerics: RunNumerics
    trace_error: float = 0.0  # of a sampled functional that is used as it was fitted; it shows a poor fit
    mesh: Array | None = None  # of a limit cycle in time, from which the next refinement starts


class Role(Enum):
    """What follows if a measure misses the accuracy."""

    DECISIVE = auto()  # the result is not converged
    FURTHER = auto()  # a few more refinements are spent, and then it is listed as `missed`
    HIGHER_CUMULANT = auto()  # the same, but only where that is cheap


@dataclass(frozen=True, eq=False)
class Measure:
    """Some numbers by which runs are compared. Neighbours along the last axis share their error bars."""

    values: Array
    scales: Array | float  # what `accuracy` is relative to
    role: Role = Role.DECISIVE
    is_timed: bool = False  # whether the last axis is the time from 0, where there is no error and no scale


Measures = dict[str, Measure]  # one that is not decisive has its name in `model.record.FURTHER`
Bars = dict[str, Array]  # the error bars of each measure


class Quantity:
    """A kind of result. Each of the counting `fields` is refined until it has converged itself."""

    samples: ClassVar[type[Samples]]
    principal: ClassVar[str]  # the measure without which a run has no value at all
    is_of_a_steady_state: ClassVar[bool] = False
    is_its_own_pilot: ClassVar[bool] = False  # whether its own weighted states set an oscillator's levels
    is_a_few_numbers: ClassVar[bool] = False  # whether it is refined for only one or two independent numbers

    def __init__(self, point: Point, fields: tuple[float, ...]):
        self.point, self.model, self.times, self.fields = point, point.model, point.times, fields
        # Another bath or a Lindblad term joins ket and bra at equal times, so the ket cannot simply run late.
        self.lossy = (
            self.model.has_uncounted_losses or self.model.counted.bath.rotating_wave
        ) and not point.counts_work
        self.has_something_to_count = point.counts_work or self.model.counted.is_active

    @property
    def is_mean_only(self) -> bool:
        """Whether only the mean is followed in time, since the variance is infinite."""
        return False

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        """A run for each of the fields. `previous` is the best run so far."""
        raise NotImplementedError

    def counting(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False) -> Counting:
        return counting_for(dynamics, counted, ends_in_trace)

    def setup(self, refinement: Refinement, purpose: Purpose, tick: Tick) -> Setup:
        return setup(self.point, refinement, purpose, tick)

    def fault(self, run: Run) -> str:
        """Why the run is unphysical, or nothing."""
        raise NotImplementedError

    def measures(self, run: Run) -> Measures:
        raise NotImplementedError

    def solver(self, refinement: Refinement, exchanged: float = 0.0) -> SolverSettings:
        """The solves are refined with the truncation, and stay well ahead of it.

        In a long run even a weak bath's heat is no longer small. It is about so many quanta as have been `exchanged`.
        """
        strength = max((contact.coupling_strength() for contact in self.point.counted_contacts), default=0.0)
        weakness = (
            min(1, max(WEAKEST_SHARE, strength / WEAK_COUPLING, LASTING_SHARE * min(1, exchanged))) if strength else 1
        )
        tolerance = max(FINEST_SOLVER_TOLERANCE, refinement.tolerance(FIRST_SOLVER_TOLERANCE) * weakness)
        tolerance = min(tolerance, HELD_SOLVER_TOLERANCE) if self.point.held else tolerance
        return SolverSettings(tolerance, self.point.numerics.max_memory, refinement.dt or math.inf)

    def doubt(self, run: Run, bars: Bars) -> str:
        """What speaks against a result besides its error bars, or nothing."""
        return ""

    def remark(self, run: Run, bars: Bars) -> str:
        """What the user should know of a result that has converged, or nothing."""
        return ""

    def exact(self) -> Samples | None:
        """The samples, if a conservation law gives them without any run."""
        return None

    def why_no_value(self, run: Run) -> str:
        """What this run has shown that leaves the result empty, or nothing."""
        return ""

    def why_undefined(self) -> str:
        """Why there is no value to compute, or nothing."""
        return ""

    def stored(self, runs: list[Run], bars: Bars) -> Samples:
        """What is kept of the reported run, which comes first, and of those that it is compared with."""
        return self.samples.stacked([run.samples for run in runs], RUNS)
