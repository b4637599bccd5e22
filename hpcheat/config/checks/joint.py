"""What rules out the joint statistics or the rare events of a point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hpcheat.config.points.view import SettingError
from hpcheat.config.study import EFFICIENCIES, JOINT, REAL_FIELDS, Study
from hpcheat.engines.job import Remark
from hpcheat.model import joint, tilt
from hpcheat.model.joint import WORK, Standing
from hpcheat.model.point import Point


def refuse_alone(study: Study) -> None:
    """Refuse a key that lacks another."""
    if study.listed(EFFICIENCIES) and not study.steady:
        raise SettingError(EFFICIENCIES, "asks for rates in the long run. Add `counting.steady: true`.")
    if study.listed(REAL_FIELDS) and not (study.steady or len(study.times)):
        raise SettingError(REAL_FIELDS, "needs a time section or `counting.steady: true`. Add one.")
    if study.joint and not (study.steady or len(study.times)):
        raise SettingError(JOINT, "needs a time section or `counting.steady: true`. Add one.")


def refuse(point: Point, study: Study) -> None:
    if study.joint and point.model.in_equilibrium and len(point.times):
        problem = (
            "counts the heats, which are not defined from `equilibrium`: measuring a bath would disturb that state"
        )
        raise SettingError(JOINT, f"{problem}. Start from `thermal`, or leave out the time section.")
    if study.listed(REAL_FIELDS) and point.numerics.engine == "tempo":
        raise SettingError("numerics.engine", "is tempo, which takes no real counting fields. Use uniform.")
    if study.listed(REAL_FIELDS) and point.model.in_equilibrium and not study.steady:
        raise SettingError(REAL_FIELDS, "gives ⟨exp(sW)⟩ only from a product state. Start from `thermal`.")
    if study.listed(EFFICIENCIES) and (needs := tilt.why_no_efficiency(point.model)):
        raise SettingError(EFFICIENCIES, f"needs {needs}.")
    if study.listed(REAL_FIELDS) and point.counts_work and any(c.is_wide and c.switch for c in point.model.contacts):
        raise SettingError(REAL_FIELDS, "cannot be had for the work of a switched wide lead. Give that a bandwidth.")


def doubts(study: Study, index: int) -> Iterator[Remark]:
    point, said = study.point(index), []
    speaker = study.point(study.speaker_of(index)).model if study.joint and len(point.times) else point.model
    if not np.allclose(speaker.initial_state, point.model.initial_state):
        said.append(
            f"starts from the state that is thermal for {speaker.counted_name}. Give counting.bath to choose another"
        )
    for steady in ([False] * bool(len(point.times)) + [True] * study.steady) * study.joint:
        standings = joint.standings(point, steady)
        if infinite := [count.name for count, own in standings.items() if own is Standing.INFINITE]:
            cause = "a sudden coupling to a power-law tail or a wide band makes their variances infinite"
            said.append(f"leaves the {'steady ' * steady}covariances of {', '.join(infinite)} empty: {cause}")
        if standings[WORK] is Standing.UNDEFINED and not joint.why_energy_escapes(point.model):
            remedy = "Start from a state without coherences, or let `counting.of: work` remove them"
            said.append(f"leaves out the work, as {joint.why_no_work(point.model, steady)}. {remedy}")
    if said:
        yield JOINT, f"{'. It also '.join(said)}."
    fields = study.listed(REAL_FIELDS)
    lowest, highest = tilt.domain(point.model, point.counted) if fields else (0, 0)
    reasons = [reason for s in fields if len(point.times) and (reason := tilt.why_no_average(point, s))]
    if reasons and not study.steady:
        yield REAL_FIELDS, f"has {len(reasons)} of its values that are left empty: {reasons[0]}."
    if study.steady and (outside := [s for s in fields if s and not lowest < s < highest]):
        finite = f"θ is finite only between {lowest:.6g} and {highest:.6g}"
        yield REAL_FIELDS, f"has {len(outside)} of its values where θ diverges, which are left empty: {finite}."
