"""Rare events: ⟨exp(sQ)⟩ grows as exp[θ(s) t], and the Legendre transform of θ tells how rare each current is."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hpcheat.engines.faults import GROSS, state_fault
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint import tilt_purpose
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.direct_counting import DirectCounting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose, steady_horizon
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.uniform.quantities.steady import THERMAL_QUANTUM, Steady
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.states.leading import Guess, Leading
from hpcheat.model import tilt as tilts
from hpcheat.model.conservation import stays_bounded
from hpcheat.model.conserved import why_not_unique
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point
from hpcheat.model.samples import EfficiencySamples, GeneratingSamples
from hpcheat.statistics.cumulants import SIGMA_SHARE

NO_END = "θ diverges here, or nearly so: the weighted oscillator fills all the levels that it is given"
# The least θ is sought in so many steps, which go at most this share of the way to where θ diverges.
MOST_STEPS, TOWARDS_THE_END = 14, 0.6
FIRST_REMAINDER = 3e-3  # the share of the rate that is left to a parabola at level 0
NOT_CONVEX = "θ is not convex"
NOT_LEAST = "θ falls as far as it could be followed, so the rate is only a lower bound"


class _Rare(Quantity):
    """Its one field is a value of s, or an efficiency."""

    is_of_a_steady_state = is_its_own_pilot = is_a_few_numbers = True
    may_shift: ClassVar[bool] = True  # whether what is conserved may be added to the count

    def __init__(self, point: Point, fields: tuple[float, ...]):
        super().__init__(point, fields)
        (self.field,), self.quantum = fields, Steady(point, (0.0,)).energy

    def why_undefined(self) -> str:
        return why_not_unique(self.model)

    def counting_along(self, dynamics: Dynamics, direction: Counted) -> Counting:
        return DirectCounting(dynamics, tilt_purpose.along(dynamics, direction))

    def tilted(
        self, counted: Counted, s: float, refinement: Refinement, guess: Guess | None, previous: Run | None, tick: Tick
    ) -> Run[GeneratingSamples]:
        """θ with its two derivatives, at this field on the count."""
        model, tilt = self.model, tilts.tilt(self.model, counted, s, self.may_shift)
        purpose = Purpose(steady_horizon(model), is_steady=True, is_at_rest=not model.period(), tilt=tilt)
        made, guess = self.setup(refinement, purpose, tick), guess if s else Guess(0.0, 0.0)
        if stays_bounded(model, counted):
            return Run(GeneratingSamples(np.zeros(3), np.diag(np.eye(model.dimension)[0]) + 0j), made.used(math.inf))
        leading = Leading(made.dynamics, self.solver(refinement), tick, guess, previous.mesh if previous else None)
        theta = leading.series(lambda dynamics: self.counting_along(dynamics, tilt.direction)) * [bool(s), 1, 1]
        return Run(
            GeneratingSamples(theta, leading.state), made.used(leading.problem.shortest_step), mesh=leading.problem.mesh
        )

    def least_current(self, curvature: float) -> float:
        """What a current is compared with where it passes through zero: a share of the flow in both directions."""
        return SIGMA_SHARE * abs(curvature) / self.quantum

    def why_no_value(self, run: Run) -> str:
        return NO_END * bool(run.numerics.lacks_levels)


class GeneratingFunction(_Rare):
    samples, principal = GeneratingSamples, "theta"

    def why_undefined(self) -> str:
        lowest, highest = tilts.domain(self.model, self.point.counted)
        if self.field and not lowest < self.field < highest:
            return f"θ diverges for s {f'above {highest:.6g}' if self.field > 0 else f'below {lowest:.6g}'}"
        return super().why_undefined()

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        guess = None
        if previous:
            theta = self.measures(previous)["theta"]
            guess = Guess(float(theta.values[0]), float(theta.scales))
        return [self.tilted(self.point.counted, self.field, refinement, guess, previous, journal.tick)]

    def fault(self, run: Run[GeneratingSamples]) -> str:
        if not np.isfinite(run.samples.theta).all():
            return "θ was not found"
        theta, current, _ = run.samples.theta
        if self.field * current - theta < -GROSS * self.measures(run)["theta"].scales:
            return NOT_CONVEX
        return state_fault(run.samples.tilted_state)

    def measures(self, run: Run[GeneratingSamples]) -> Measures:
        """θ passes through zero at s = 0 and at its mirror image, and the current in between."""
        s, (theta, current, curvature) = self.field, run.samples.theta
        least = self.least_current(curvature)
        return {
            "theta": Measure(np.array([theta]), max(abs(theta), abs(s) * max(SIGMA_SHARE * abs(current), least))),
            "current": Measure(np.array([current]), max(abs(current), least, abs(theta / (s or 1)))),
        }


class EfficiencyRate(_Rare):
    """The rate of an efficiency η is −min θ over the field on W − ηQ (Verley et al., Nat. Commun. 5, 4721, 2014)."""

    samples, principal = EfficiencySamples, "rate"

    def __init__(self, point: Point, fields: tuple[float, ...]):
        """It is about heats, whatever else the point counts."""
        super().__init__(point.counting(point.model.counted_name), fields)
        self.counted = tilts.excess_work(self.model, self.field)
        self.ends, weights = tilts.domain(self.model, self.counted), self.counted.reservoirs.values()
        self.quantum *= max(map(abs, weights))

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        """Newton's steps from the last run's field, within the range that the slopes so far leave."""
        s, guess, (lowest, highest), before = 0.0, None, self.ends, None
        if previous:
            s = float(previous.samples.efficiency_field)
            guess = Guess(-float(previous.samples.efficiency_rate), self._scale(previous.samples))
        for _ in range(MOST_STEPS):
            run = self.tilted(self.counted, s, refinement, guess, previous, journal.tick)
            theta, slope, curvature = run.samples.theta
            if (
                before
                and not 0.5 < curvature * (s - before[0]) / (slope - before[1]) < 2
                and abs(slope) < abs(before[1])
            ):
                curvature = (slope - before[1]) / (s - before[0])
            lowest, highest = (lowest, s) if slope > 0 else (s, highest)
            wanted, longest = -slope / abs(curvature) if slope else 0.0, max(THERMAL_QUANTUM / self.quantum, abs(s))
            step = np.clip(
                wanted, max(-longest, TOWARDS_THE_END * (lowest - s)), min(longest, TOWARDS_THE_END * (highest - s))
            )
            remainder = -slope * wanted / 2 * (lowest < highest)  # which is nothing if θ diverges right beyond s = 0
            numbers = np.array([remainder - theta, s, remainder, curvature])
            samples = EfficiencySamples(numbers[0], numbers[1], numbers[2], numbers[3], run.samples.tilted_state)
            if not remainder > refinement.tolerance(FIRST_REMAINDER) * self._scale(samples):
                break
            before, s = (s, slope), s + float(step)
            guess = Guess(theta, max(self._scale(samples), abs(slope * step)))
        return [replace(run, samples=samples)]  # type: ignore[arg-type]

    def _scale(self, samples: EfficiencySamples) -> float:
        """The rate is zero at the mean efficiency, where it is compared with that of a field as small as its error."""
        field = max(abs(float(samples.efficiency_field)), SIGMA_SHARE / self.quantum)
        return max(abs(float(samples.efficiency_rate)), field * self.least_current(float(samples.efficiency_curvature)))

    def fault(self, run: Run[EfficiencySamples]) -> str:
        return (
            state_fault(run.samples.efficiency_state) if np.isfinite(run.samples.efficiency_rate) else "θ was not found"
        )

    def measures(self, run: Run[EfficiencySamples]) -> Measures:
        return {"rate": Measure(run.samples.efficiency_rate[None], self._scale(run.samples))}

    def doubt(self, run: Run[EfficiencySamples], bars: Bars) -> str:
        is_open = run.samples.efficiency_remainder > self.point.numerics.accuracy * self._scale(run.samples)
        return NOT_LEAST * bool(is_open)
