"""Rare events: ⟨exp(sQ)⟩ grows as exp[θ(s) t], and the Legendre transform of θ tells how rare each current is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.faults import GROSS, state_fault
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Method, Purpose, steady_horizon
from hpcheat.engines.quantities.base import Measure, Measures, Quantity, Run
from hpcheat.engines.quantities.kind import Kind, Listed, Recipe, Rows, Stored, Unit, where
from hpcheat.engines.quantities.steady import Steady
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.states.leading import Guess, Leading
from hpcheat.model import tilt as tilts
from hpcheat.model.conservation import stays_bounded
from hpcheat.model.conserved import why_not_unique
from hpcheat.model.counted import Counted
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples, stored
from hpcheat.statistics.cumulants import SIGMA_SHARE

NO_END = "θ diverges here, or nearly so: the weighted oscillator fills all the levels that it is given"
NOT_CONVEX = "θ is not convex"


@dataclass(frozen=True, eq=False)
class GeneratingSamples(Samples):
    kind = "generating_function"
    outer_axes = ("s", "run")
    theta: Array = stored(
        "derivative", meaning="the growth rate of <exp(sQ)>, its slope in s, and roughly its curvature"
    )
    tilted_state: Array = stored("row", "column", meaning="the system's part of theta's eigenvector", is_complex=True)


class RealField(Quantity):
    """A result that builds a real field into the reservoirs. Its one field is a value of s, or an efficiency."""

    is_of_a_steady_state = is_its_own_pilot = agrees_too_soon = True

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        super().__init__(method, point, fields)
        (self.field,), self.quantum = fields, Steady(method, point, (0.0,)).energy

    def why_undefined(self) -> str:
        return why_not_unique(self.model)

    def tilt(self, counted: Counted, s: float) -> tilts.Tilt:
        return tilts.tilt(self.model, counted, s, may_shift=self.method.is_exact)

    def tilted(
        self, counted: Counted, s: float, refinement: Refinement, guess: Guess | None, previous: Run | None, tick: Tick
    ) -> Run[GeneratingSamples]:
        """Find θ with its two derivatives, at this field on the count."""
        model, tilt = self.model, self.tilt(counted, s)
        purpose = Purpose(steady_horizon(model), is_steady=True, is_at_rest=not model.period(), tilt=tilt)
        prepared, guess = self.prepared(refinement, purpose, tick), guess if s else Guess(0.0, 0.0)
        if stays_bounded(model, counted):
            ground = np.diag(np.eye(model.dimension)[0]) + 0j
            return Run(GeneratingSamples(np.zeros(3), ground), prepared.used(math.inf))
        leading = Leading(
            prepared.backend, self.solver(refinement, tick), guess, previous.head_start if previous else None
        )
        theta = leading.series(prepared.counting([prepared.direction], Orders.up_to(2)))
        if not s and np.isfinite(theta[0]):
            theta[0] = 0
        used = prepared.used(leading.problem.shortest_step)
        return Run(GeneratingSamples(theta, leading.state), used, head_start=leading.problem.mesh)

    def least_current(self, curvature: float) -> float:
        """Return what a current is compared with near zero, which is a share of the flow in both directions."""
        return SIGMA_SHARE * abs(curvature) / self.quantum

    def why_no_value(self, run: Run) -> str:
        return NO_END if run.numerics.lacks_levels else ""


class GeneratingFunction(RealField):
    samples, principal = GeneratingSamples, "theta"

    def why_undefined(self) -> str:
        lowest, highest = tilts.domain(self.model, self.point.counted)
        if self.field and not lowest < self.field < highest:
            return f"θ diverges for s {f'above {highest:.6g}' if self.field > 0 else f'below {lowest:.6g}'}"
        if not self.field and self.point.divergent_order(steady=True) <= 1:
            return "the slope of θ diverges at s = 0, as the mean current does"
        return super().why_undefined()

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        guess = None
        if previous:
            theta = self.measures(previous)["theta"]
            guess = Guess(float(theta.values[0]), float(theta.scales), float(previous.samples.theta[1]))
        return self.tilted(self.point.counted, self.field, refinement, guess, previous, journal.tick)

    def real_fields(self, pilot: Run) -> Counted:
        return self.tilt(self.point.counted, self.field).fields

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


def generating_rows(stored: Stored) -> Rows:
    rows, known = stored.each_with_errors(
        "generating_function", {"theta": stored.samples(GeneratingSamples).theta[..., 0]}
    )
    return where({"s": stored.axis("s"), "theta": rows["theta"], "error": rows["theta_error"]}, known)


def large_deviation_rows(stored: Stored) -> Rows:
    """The field s makes the current j = θ′(s) typical, and its rate is s j − θ(s).

    The `error` covers that rate both as the one at this s, and as the one at the current that is given.
    """
    s, (theta, current, _) = stored.axis("s"), stored.samples(GeneratingSamples).theta.transpose(2, 0, 1)
    runs = {"current": current, "rate": s[:, None] * current - theta + 0.0, "theta": theta}
    rows, known = stored.each_with_errors("generating_function", runs)
    table = {"s": s, "current": rows["current"], "rate": rows["rate"]}
    table |= {"error": np.maximum(rows["rate_error"], rows["theta_error"]), "current_error": rows["current_error"]}
    return where(table, known & np.isfinite(rows["rate"]))


UNITS = {"s": Unit(counted=-1), "current": Unit(counted=1, time=-1)} | dict.fromkeys(
    ("theta", "rate", "error"), Unit(time=-1)
)
GENERATING_FUNCTION = Kind(
    GeneratingSamples,
    GeneratingFunction,
    (Need.REAL_FIELDS, Need.STEADY),
    {
        "generating_function": Recipe(generating_rows, ("s",), units=UNITS),
        "large_deviation": Recipe(large_deviation_rows, ("s",), units=UNITS),
    },
    listed=Listed("counting.s", "s"),
    axes={"derivative": range(3)},
)
