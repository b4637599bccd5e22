"""What rules out the operations of a point, or the statistics that are conditional on their outcomes."""

from __future__ import annotations

from collections.abc import Iterator

from hpcheat.config import limits
from hpcheat.config.points.operations import OPERATIONS, conditions, sections
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.study import Study
from hpcheat.engines.job import Remark
from hpcheat.model.feedback import Records, TooMuch
from hpcheat.model.operations import SAME_INSTANT
from hpcheat.model.point import Point

GIVEN = "counting.given"


def refuse(point: Point, view: View, study: Study) -> None:
    model = point.model
    for operation, section in zip(model.operations, sections(view), strict=True):
        if any(model.is_odd(kraus) and model.is_even(kraus) for kraus in operation.kraus):
            problem = "mixes an even and an odd number of fermions, whose superposition cannot be made or measured"
            raise section.error("", f"{problem}. Let each of its operators keep the parity, or change it.")
    if not model.operations:
        return
    if model.in_equilibrium and len(point.times) and study.largest_field:
        remedy = "Ask for the cumulants alone, or start from `thermal`"
        raise SettingError("counting.u", f"is not computed from `equilibrium` with operations. {remedy}.")
    if len(point.times):
        _refuse_given(point, _records(point, steady=False), study)
    elif model.given:
        raise SettingError(GIVEN, "applies to the statistics over time. Add a time section, or remove it.")
    if model.period() and (study.steady or study.spectral_kinds):
        _records(point, steady=True)


def _records(point: Point, steady: bool) -> Records:
    try:
        records = Records(point.model, point.span(steady), steady)
    except TooMuch as error:
        raise SettingError(OPERATIONS, str(error)) from None
    if (count := len(records.states)) * point.model.usual_dimension > limits.DIMENSION:
        problem = f"need {count} combinations of outcomes to be remembered, each with all the system's levels"
        raise SettingError(OPERATIONS, f"{problem}. Together those are past the limit of {limits.DIMENSION}.")
    return records


def _refuse_given(point: Point, records: Records, study: Study) -> None:
    if not (given := point.model.given):
        return
    each = zip(records.occasions, records.stages[1:], strict=True)
    stages = [stage for occasion, stage in each if occasion.time < point.times[-1] * (1 - SAME_INSTANT)]
    if not any(given in record for stage in stages for record in stage):
        raise SettingError(
            GIVEN, f"is {given}, which can never hold before the end of the run: {_possible(point, given.name)}."
        )
    if "heat_spectrum" in study.spectral_kinds:
        remedy = "Leave heat_spectrum out of counting.spectra"
        raise SettingError(GIVEN, f"does not apply to the heat by mode, which is of all histories. {remedy}.")


def _possible(point: Point, name: str) -> str:
    own = [operation for operation in point.model.operations if operation.name == name]
    outcomes = sorted({outcome for operation in own for outcome in operation.outcomes})
    shown = ", ".join(f"{outcome:.12g}" for outcome in outcomes[:8]) + (", …" if outcomes[8:] else "")
    first = min(operation.times.first for operation in own) / point.time_unit
    return f"{name} is first measured at t = {first:g}, and has the outcomes {shown}"


def doubts(point: Point, view: View) -> Iterator[Remark]:
    operations = point.model.operations
    for path, asked in conditions(view) if operations else ():
        if not any(asked.holds_for(x) for own in operations if own.name == asked.name for x in own.outcomes):
            yield path, f"is {asked}, which never holds: {_possible(point, asked.name)}."
