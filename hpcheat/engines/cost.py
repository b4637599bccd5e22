"""A rough cost of a job, in seconds of one core. It only orders tasks and predicts the time left."""

from __future__ import annotations

import math

from hpcheat.model.point import Point
from hpcheat.model.record import Target
from hpcheat.model.samples import SPECTRAL_KINDS


def estimate(point: Point, targets: list[Target]) -> float:
    model, numerics = point.model, point.numerics
    baths = [contact.bath for contact in model.active_contacts]
    if not baths:
        return 1e-3
    alpha = min(3.0, sum(contact.coupling_strength() for contact in model.active_contacts))
    end = float(point.times[-1]) if len(point.times) else 0.0
    field, size = max(abs(target.field) for target in targets), (model.dimension / 2) ** 4
    if numerics.engine == "tempo":
        assert numerics.dt and numerics.memory_time and numerics.precision
        sites = end * min(end, numerics.memory_time) / numerics.dt**2
        return (
            (1 + numerics.error_bars)
            * 1e-3
            * size
            * sites
            * (1 + alpha)
            * (1 + 5 * min(field, end))
            * (numerics.precision / 100) ** 4
        )
    span = math.log(3 + end * max(bath.bandwidth() for bath in baths)) / 6
    cost = 0.2 * size * (1 + 8 * alpha) * span**2 * (1e-3 / numerics.accuracy) ** 0.6
    if targets[0].kind == "steady":
        return 300 * cost
    if targets[0].kind in SPECTRAL_KINDS:
        return (100 if model.shapes else 10) * cost
    if model.has_uncounted_losses:
        return 6 * cost * (point.orders / 2 + 4 * field)
    return cost * (3 if model.drives else 1) * (point.orders / 2 if targets[0].kind == "cumulants" else 1)
