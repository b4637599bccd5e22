"""Samples of χ for scripts that fit their own cumulants, also where the engine took those from a Taylor series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.samples import CumulantSamples, Samples, SteadySamples
from hpcheat.statistics.cumulants import MOST_NODES, as_stencil


def with_stencils(samples: Samples) -> Samples:
    """Give each run that has cumulants, but no stencil, their Taylor polynomial of ln χ. It has no higher orders."""
    if isinstance(samples, CumulantSamples) and samples.cumulants.size:
        _fill(samples.cumulants, fields := samples.stencil_u.copy(), chi := samples.stencil_chi.copy(), np.exp)
        return replace(samples, stencil_u=fields, stencil_chi=chi)
    if isinstance(samples, SteadySamples) and samples.cumulant_rates.size:
        _fill(
            samples.cumulant_rates, fields := samples.steady_u.copy(), rates := samples.steady_rate.copy(), np.asarray
        )
        return replace(samples, steady_u=fields, steady_rate=rates)
    return samples


def _fill(cumulants: Array, fields: Array, values: Array, from_logarithm: Callable[[Array], Array]) -> None:
    for run in np.ndindex(fields.shape[:-1]):
        is_known = np.isfinite(cumulants[run]).reshape(len(cumulants[run]), -1).any(axis=1)
        if is_known.any() and np.isnan(fields[run]).all():
            nodes = min(MOST_NODES, (int(is_known.sum()) + 1) // 2 + 2)
            fields[run][:nodes], logarithms = as_stencil(cumulants[run][is_known], nodes)
            values[run][:nodes] = from_logarithm(logarithms)
