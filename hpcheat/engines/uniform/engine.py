"""The default engine, as the registry knows it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from hpcheat.engines.job import Asked, Engine, Job, Remark
from hpcheat.engines.uniform.refine.sequence import UniformJob
from hpcheat.model.point import Point
from hpcheat.model.record import Target
from hpcheat.model.samples import SPECTRAL_KINDS


class Uniform(Engine):
    name = "uniform"

    def job(self, point: Point, targets: list[Target]) -> Job:
        return UniformJob(point, targets)

    def cost(self, point: Point, targets: list[Target]) -> float:
        """A rough fit to measured times."""
        model, (kind,) = point.model, {target.kind for target in targets}
        if not model.active_contacts:
            return 1e-3
        alpha = min(3.0, sum(contact.coupling_strength() for contact in model.active_contacts))
        bandwidth = max(contact.bath.bandwidth() for contact in model.active_contacts)
        span = math.log(3 + point.times.max(initial=0) * bandwidth) / 6
        cost = 0.2 * (model.dimension / 2) ** 4 * (1 + 8 * alpha) * span**2 * (1e-3 / point.numerics.accuracy) ** 0.6
        if kind == "steady":
            return 300 * cost
        if kind in SPECTRAL_KINDS:
            return (100 if model.shapes else 10) * cost
        if model.has_uncounted_losses:
            return 6 * cost * (point.orders / 2 + 4 * max(abs(target.field) for target in targets))
        return cost * (3 if model.drives else 1) * (point.orders / 2 if kind == "cumulants" else 1)

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        if point.numerics.derivative_step:
            yield "numerics.derivative_step", "applies to the tempo engine only: uniform chooses its own stencil."
