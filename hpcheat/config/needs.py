"""Whether a study has what a kind of result, or a table, needs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hpcheat.config.unknowns import free_shapes
from hpcheat.model import joint
from hpcheat.model.needs import Need
from hpcheat.statistics.distribution import uniform_fields

if TYPE_CHECKING:
    from hpcheat.config.study import Study


def _has_modes(study: Study) -> bool:
    has_leads = any(path.startswith("leads.") for path in study.settings)
    return bool(study.frequencies) and (max(study.frequencies) > 0 or has_leads) and study.counts_only != "work"


def _has_balance(study: Study) -> bool:
    is_possible = study.joint and study.steady and len(study.bath_names) == 2
    return is_possible and any(not joint.why_no_response(study.point(index).model) for index in range(study.size))


TESTS: dict[Need, Callable[[Study], object]] = {
    Need.TIME: lambda study: len(study.times),
    Need.FIELDS: lambda study: study.fields,
    Need.GRID: lambda study: uniform_fields(np.array(study.fields)) is not None,
    Need.STEADY: lambda study: study.steady,
    Need.EVERY_BATH: lambda study: study.counts_every_bath,
    Need.OBSERVABLES: lambda study: any(path.startswith("system.observables.") for path in study.settings),
    Need.PAIRS: lambda study: study.correlations,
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
