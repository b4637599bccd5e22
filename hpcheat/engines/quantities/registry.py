"""Every kind of result, in the order of their slots in a results file. A new one goes last before the search."""

from __future__ import annotations

from collections.abc import Sequence

from hpcheat.engines.method import Method
from hpcheat.engines.quantities import (
    average,
    by_mode,
    chi,
    correlation,
    covariance,
    cumulants,
    efficiency,
    noise,
    steady,
    theta,
    waiting,
)
from hpcheat.engines.quantities.base import Quantity
from hpcheat.engines.quantities.kind import Kind
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.record import Target
from hpcheat.model.samples import SearchSamples

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        cumulants.CUMULANTS,
        steady.STEADY,
        chi.CHI,
        correlation.CORRELATION,
        correlation.SPECTRUM,
        by_mode.HEAT_SPECTRUM,
        by_mode.CURRENT_SPECTRUM,
        covariance.COVARIANCE,
        covariance.STEADY_COVARIANCE,
        theta.GENERATING_FUNCTION,
        efficiency.EFFICIENCY_FLUCTUATIONS,
        waiting.WAITING_TIMES,
        noise.NOISE_SPECTRUM,
        average.EXPONENTIAL_AVERAGE,
        Kind(SearchSamples, None, (Need.SEARCH,)),
    )
}


def quantity_for(method: Method, point: Point, targets: Sequence[Target]) -> Quantity:
    """The targets must be of one kind."""
    (name,) = {target.kind for target in targets}
    quantity = KINDS[name].quantity
    assert quantity
    return quantity(method, point, tuple(target.field for target in targets))
