"""What the sequence of refinements needs to know of a kind of result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Journal
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Method, Prepared, Purpose
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.counted import NOTHING, Counted
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples
from hpcheat.model.transitions import golden_rule_rate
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
    head_start: Array | None = None  # for the next refinement: a limit cycle's panels, or a chain's tensors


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
    unseen: Array | float = 0.0  # an estimate of the error that the runs may have in common


Measures = dict[str, Measure]  # one that is not decisive has its name in `model.record.FURTHER`
Bars = dict[str, Array]  # the error bars of each measure


class Quantity:
    """A kind of result at one point. Each of its `fields`, such as a u or an s, is refined until it has converged."""

    samples: ClassVar[type[Samples]]
    principal: ClassVar[str]  # the measure without which a run has no value at all
    is_of_a_steady_state: ClassVar[bool] = False
    is_its_own_pilot: ClassVar[bool] = False  # whether its own weighted states set an oscillator's levels
    # Whether its runs often agree better than they are right: it is one or two numbers, has small ones beside
    # large ones, or converges slowly.
    agrees_too_soon: ClassVar[bool] = False

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        self.method, self.point, self.model, self.times, self.fields = method, point, point.model, point.times, fields
        self.has_something_to_count = point.counts_work or self.model.counted.is_coupled

    @property
    def is_truncated(self) -> bool:
        """Whether the equation itself is an approximation. Otherwise only the solvers and rounding err."""
        return bool(self.model.active_contacts or self.model.whole_oscillators)

    def at(self, point: Point) -> Quantity:
        """Return the same kind of result at another point."""
        return type(self)(self.method, point, self.fields)

    # What each kind must say

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        """Compute one refinement. `previous` is the best run so far."""
        raise NotImplementedError

    def fault(self, run: Run) -> str:
        """Say why the run is unphysical, if it is."""
        raise NotImplementedError

    def measures(self, run: Run) -> Measures:
        raise NotImplementedError

    # What it may say

    def evaluate_each(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        """Compute a run for each of these fields. Only a kind that `shares_its_runs` is given several."""
        return [self.evaluate(refinement, previous, journal)]

    @property
    def is_mean_only(self) -> bool:
        """Whether only the mean is followed in time, since the variance is infinite."""
        return False

    def real_fields(self, pilot: Run) -> Counted:
        """Return the exponent by which each history is weighed, given a pilot run."""
        return NOTHING

    def doubt(self, run: Run, bars: Bars) -> str:
        """Say what speaks against a result besides its error bars, if anything does."""
        return ""

    def remark(self, run: Run, bars: Bars) -> str:
        """Say what the user should know of a result that has converged, if anything."""
        return ""

    def exact(self) -> Samples | None:
        """Return the samples, if a conservation law gives them without any run."""
        return None

    def why_no_value(self, run: Run) -> str:
        """Say what this run has shown that leaves the result empty, if it has."""
        return ""

    def why_undefined(self) -> str:
        """Say why there is no value to compute, if there is none."""
        return ""

    def stored(self, runs: list[Run], bars: Bars) -> Samples:
        """Return what is kept of the reported run, which comes first, and of those that it is compared with."""
        return self.samples.stacked([run.samples for run in runs], RUNS)

    def upgraded(self, samples: Samples) -> Samples:
        """Bring the samples of a checkpoint, which an earlier release may have written, into today's form."""
        return samples

    # What it may use

    def runs(self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        """Evaluate each field, on a system that also remembers the outcomes of any measurements."""
        if not self.model.operations:
            return self.evaluate_each(refinement, fields, previous, journal)
        whole = self._with_its_register
        runs = whole.evaluate_each(refinement, fields, previous, journal)
        return [replace(run, samples=run.samples.with_states(whole.model.register.traced_out)) for run in runs]

    @cached_property
    def _with_its_register(self) -> Quantity:
        return self.at(self.point.with_its_register(self.is_of_a_steady_state))

    def prepared(self, refinement: Refinement, purpose: Purpose, tick: Tick) -> Prepared:
        return self.method.prepare(self.point, refinement, purpose, tick)

    def exchanged_quanta(self) -> float:
        """Estimate how many quanta the counted baths exchange before the first result. It matters only below 1."""
        span = self.model.period() if self.is_of_a_steady_state else float(self.times[1])
        rates = [golden_rule_rate(self.model, contact) for contact in self.point.counted_contacts] if span else []
        return min(rates, default=0.0) * (span or 0.0)

    def solver(self, refinement: Refinement, tick: Tick) -> SolverSettings:
        """The solves are refined with the truncation, and stay well ahead of it."""
        tolerance = refinement.tolerance(FIRST_SOLVER_TOLERANCE)
        if strength := max((contact.coupling_strength() for contact in self.point.counted_contacts), default=0.0):
            lasting = LASTING_SHARE * min(1, self.exchanged_quanta())
            tolerance *= min(1, max(WEAKEST_SHARE, strength / WEAK_COUPLING, lasting))
        if self.point.held:
            tolerance = min(tolerance, HELD_SOLVER_TOLERANCE)
        memory, level = Memory(self.point.numerics.max_memory), 0 if self.point.held else refinement.level
        return SolverSettings(max(tolerance, FINEST_SOLVER_TOLERANCE), memory, tick, refinement.dt or math.inf, level)
