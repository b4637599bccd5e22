"""Whether a study has what a kind of result, or a table, needs."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcheat.config.settings.schema import SPECTRA
from hpcheat.config.unknowns import free_shapes
from hpcheat.model import joint
from hpcheat.model.needs import Need
from hpcheat.statistics.distribution import uniform_fields

if TYPE_CHECKING:
    from hpcheat.config.study import Study

RATES_ONLY = "counting.rates_only"  # which no input has: it marks a file from before there were exponential averages


def _has_modes(study: Study) -> bool:
    has_leads = any(path.startswith("leads.") for path in study.settings)
    counted = study.listed("counting.bath") or study.bath_names
    if all(f"dissipators.{name}.rate" in study.settings for name in counted):
        return False
    return bool(study.frequencies) and (max(study.frequencies) > 0 or has_leads) and study.counts_only != "work"


def _has_balance(study: Study) -> bool:
    is_possible = study.joint and study.steady and len(study.bath_names) == 2
    return is_possible and any(not joint.why_no_response(study.point(index).model) for index in range(study.size))


def _wants(table: str, study: Study) -> bool:
    (wanted,) = study.listed("counting.spectra") or (SPECTRA[:-1],)
    return table in wanted


def _has_measurements(study: Study) -> bool:
    return any(re.fullmatch(r"system\.operations\.\d+\.name", path) for path in study.settings)


TESTS: dict[Need, Callable[[Study], object]] = {
    Need.TIME: lambda study: len(study.times),
    Need.FIELDS: lambda study: study.fields,
    Need.GRID: lambda study: uniform_fields(np.array(study.fields)) is not None,
    Need.STEADY: lambda study: study.steady,
    Need.EVERY_BATH: lambda study: study.counts_every_bath,
    Need.OBSERVABLES: lambda study: any(path.startswith("system.observables.") for path in study.settings),
    Need.MATRIX: lambda study: not study.parts.is_a_chain,
    Need.DERIVED: lambda study: study.derived["derived"],
    Need.DERIVED_IN_TIME: lambda study: study.derived["derived_in_time"],
    Need.AVERAGES: lambda study: study.listed("counting.s") and len(study.times) and RATES_ONLY not in study.settings,
    Need.PAIRS: lambda study: study.correlations,
    Need.TWO_OPERATORS: lambda study: any(
        f"system.correlations.{name}.2" not in study.settings for name in study.correlations
    ),
    Need.MEASUREMENTS: _has_measurements,
    Need.WAITING: lambda study: "counting.waiting" in study.settings,
    **{Need[table.upper()]: partial(_wants, table) for table in SPECTRA},
    Need.FREQUENCIES: lambda study: study.frequencies,
    Need.MODES: _has_modes,
    Need.DRIVE: lambda study: study.has_shapes,
    Need.JOINT: lambda study: study.joint,
    Need.BALANCE: _has_balance,
    Need.SEARCH: lambda study: study.goal,
    Need.FREE: lambda study: free_shapes(study.settings),
    Need.REAL_FIELDS: lambda study: study.listed("counting.s"),
    Need.EFFICIENCIES: lambda study: study.listed("counting.efficiencies"),
}
