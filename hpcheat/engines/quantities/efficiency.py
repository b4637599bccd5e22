"""How rare it is for a machine to run at another efficiency than its mean one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import state_fault
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Method
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.kind import Kind, Listed, Recipe, Rows, Stored, Unit, where
from hpcheat.engines.quantities.steady import THERMAL_QUANTUM, Steady
from hpcheat.engines.quantities.theta import RealField
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.states.leading import Guess
from hpcheat.model import tilt as tilts
from hpcheat.model.counted import Counted
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples, stored
from hpcheat.statistics.cumulants import SIGMA_SHARE

# The least θ is sought in so many steps, which go at most this share of the way to where θ diverges.
MOST_STEPS, TOWARDS_THE_END = 14, 0.6
FIRST_REMAINDER = 3e-3  # the share of the rate that is left to a parabola at level 0
# That share is of no more than so many times the rate. The scale of a small rate rests on an estimate of the quanta,
# and steps that all refinements leave out alike would show in no bar.
LOOSEST_SCALE = 3.0
NOT_LEAST = "θ falls as far as it could be followed, so the rate is only a lower bound"


@dataclass(frozen=True, eq=False)
class EfficiencySamples(Samples):
    kind = "efficiency_fluctuations"
    outer_axes = ("efficiency", "run")
    efficiency_rate: Array = stored(meaning="the rate at which the probability of this efficiency falls")
    efficiency_field: Array = stored(meaning="the field on work - efficiency * heat at which theta is least")
    efficiency_remainder: Array = stored(meaning="the part of the rate that a parabola from that field adds")
    efficiency_curvature: Array = stored(meaning="roughly the curvature of theta there")
    efficiency_state: Array = stored("row", "column", meaning="the system's part of its eigenvector", is_complex=True)


class EfficiencyRate(RealField):
    """The rate of an efficiency η is −min θ over the field on W − ηQ (Verley et al., Nat. Commun. 5, 4721, 2014)."""

    samples, principal = EfficiencySamples, "rate"

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        """It is about heats, whatever else the point counts."""
        super().__init__(method, point.counting(point.model.counted_name), fields)
        self.counted = tilts.excess_work(self.model, self.field)
        self.ends, weights = tilts.domain(self.model, self.counted), self.counted.reservoirs
        quanta = [Steady(method, point.counting(name), (0.0,)).energy for name in weights]
        self.quantum = max(quanta) * max(map(abs, weights.values()))

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        """Take Newton's steps from the last run's field, within the range that the slopes so far leave."""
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
            remainder = -slope * wanted / 2 if lowest < highest else 0.0  # as θ may diverge right beyond s = 0
            numbers = np.array([remainder - theta, s, remainder, curvature])
            samples = EfficiencySamples(numbers[0], numbers[1], numbers[2], numbers[3], run.samples.tilted_state)
            scale = min(self._scale(samples), LOOSEST_SCALE * abs(remainder - theta))
            if not remainder > refinement.tolerance(FIRST_REMAINDER) * scale:
                break
            before, s = (s, slope), s + float(step)
            guess = Guess(theta, max(self._scale(samples), abs(slope * step)))
        return Run(samples, run.numerics, head_start=run.head_start)

    def _scale(self, samples: EfficiencySamples) -> float:
        """The rate is zero at the mean efficiency, where it is compared with that of a field as small as its error."""
        field = max(abs(float(samples.efficiency_field)), SIGMA_SHARE / self.quantum)
        return max(abs(float(samples.efficiency_rate)), field * self.least_current(float(samples.efficiency_curvature)))

    def real_fields(self, pilot: Run[EfficiencySamples]) -> Counted:
        return self.tilt(self.counted, float(np.nan_to_num(pilot.samples.efficiency_field))).fields

    def fault(self, run: Run[EfficiencySamples]) -> str:
        return (
            state_fault(run.samples.efficiency_state) if np.isfinite(run.samples.efficiency_rate) else "θ was not found"
        )

    def measures(self, run: Run[EfficiencySamples]) -> Measures:
        return {"rate": Measure(run.samples.efficiency_rate[None], self._scale(run.samples))}

    def doubt(self, run: Run[EfficiencySamples], bars: Bars) -> str:
        is_open = run.samples.efficiency_remainder > self.point.numerics.accuracy * self._scale(run.samples)
        return NOT_LEAST if is_open else ""


def efficiency_rows(stored: Stored) -> Rows:
    runs = {"rate": stored.samples(EfficiencySamples).efficiency_rate}
    rows, known = stored.each_with_errors("efficiency_fluctuations", runs)
    return where({"efficiency": stored.axis("efficiency"), "rate": rows["rate"], "error": rows["rate_error"]}, known)


EFFICIENCY_FLUCTUATIONS = Kind(
    EfficiencySamples,
    EfficiencyRate,
    (Need.EFFICIENCIES,),
    {
        "efficiency_fluctuations": Recipe(
            efficiency_rows, ("efficiency",), units=dict.fromkeys(("rate", "error"), Unit(time=-1))
        )
    },
    listed=Listed("counting.efficiencies", "efficiency"),
    is_of_all_baths=True,
)
