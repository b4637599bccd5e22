"""What rules out a search at a point, or makes its objective meaningless."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hpcheat.config.columns import OBSERVABLES, OF_THE_COUNTED_BATH, ORDERS
from hpcheat.config.goal import Goal
from hpcheat.config.grid import COUNTED
from hpcheat.config.points import state_functions
from hpcheat.config.points.view import SettingError
from hpcheat.config.settings.optimise import OPTIMISE, VARY
from hpcheat.config.study import EFFICIENCIES, JOINT, Study
from hpcheat.config.text import scalars
from hpcheat.config.unknowns import free_shapes
from hpcheat.model import joint
from hpcheat.model.point import Point

TRIAL_VALUES = (0.7, 0.3, 3.0, -0.4)  # of the columns. An expression that has no value at any of them has none at all


def refuse(study: Study, index: int) -> None:
    if not (goal := study.goal):
        for path in free_shapes(study.settings):
            raise SettingError(f"{path}.shape", "is free, but nothing is optimised. Add an `optimise` section.")
        return
    point = study.point(index)
    if point.numerics.engine == "tempo":
        raise SettingError("numerics.engine", "is tempo, which does not optimise. Use uniform.")
    if not (len(point.times) or study.steady):
        raise SettingError(OPTIMISE, "needs a time section or `counting.steady: true`. Add one.")
    refuse_empty(study, index)
    _refuse_bounds(study, index)
    for path, problem in _of_the_names(study, goal, point):
        raise SettingError(path, problem)
    _refuse_valueless(study, goal, index)
    if not study.shares_its_search and COUNTED in study.axes and (study.joint or study.listed(EFFICIENCIES)):
        path = JOINT if study.joint else EFFICIENCIES
        raise SettingError(
            path, f"is of all baths at one optimum, but each counted bath has its own. Give one {COUNTED}."
        )


def refuse_empty(study: Study, index: int) -> None:
    if study.goal and not study.unknowns(index).is_free.any():
        remedy = "Give `vary` with some parameters and their bounds, or a `free` shape with a knot that is not pinned"
        raise SettingError(OPTIMISE, f"has no unknowns. {remedy}.")


def _refuse_bounds(study: Study, index: int) -> None:
    unknowns = study.unknowns(index)
    for place, name in enumerate(unknowns.parameters):
        for bound in (unknowns.lower[place], unknowns.upper[place]):
            vector = np.where(np.arange(len(unknowns.guess)) == place, bound, unknowns.guess)
            try:
                point = study.point_at(index, vector)
            except SettingError as error:
                raise SettingError(VARY + name, f"has the bound {bound:g}, at which {error}") from None
            if study.steady and point.model.period() is None and study.point(index).model.period():
                raise SettingError(VARY + name, f"has the bound {bound:g}, at which the drives have no common period.")


def _of_the_names(study: Study, goal: Goal, point: Point) -> Iterator[tuple[str, str]]:
    tables = study.tables_of_columns
    for path, names in goal.named:
        for name in sorted(names):
            if not (column := goal.column_of(name)):
                if name in tables:
                    yield path, f"names {name}, which is both a parameter and a column. Rename the parameter."
            elif column not in tables:
                kind = "at the end of the run" if len(point.times) else "of the steady state"
                hint = f"The columns {kind} are {', '.join(tables)}."
                yield path, f"names {scalars.shown(name)}, which is neither a column nor a parameter. {hint}"
            elif reason := _why_empty(study, point, column, tables[column]):
                yield path, f"names {column}, {reason}"
        if not any(map(goal.column_of, names)) and not names & set(study.unknowns(0).parameters):
            yield path, "depends on no column and on no varied parameter, so the search cannot change it."


def _why_empty(study: Study, point: Point, column: str, table: str) -> str:
    """The rest of a sentence about a column that this point does not fill, or nothing."""
    model, is_steady = point.model, not len(point.times)
    if table in (*OF_THE_COUNTED_BATH, "machine") and not point.orders:
        return "but counting.cumulants is 0. Remove that."
    if state_functions.is_one(*study.listed(OBSERVABLES + column)[:1] or ("",)):
        return "which is not linear in the state, and cannot be searched for. Sweep the parameters instead."
    if table == "machine" and not study.counts_every_bath:
        if study.shares_its_search or COUNTED not in study.axes:
            return "which needs the heat of every bath to be counted. Leave out counting.bath and counting.of."
        return "beside a column of one counted bath. Name that bath in the column too, as in current_NAME."
    if (
        table == "machine"
        and model.lindblad
        and not column.startswith(("current_", "noise_", "particles_", "electrical"))
    ):
        return "which is not known with Lindblad terms. State those losses as baths or dissipators."
    if table == "response" and (needs := "`counting.joint: true`" if not study.joint else joint.why_no_response(model)):
        return f"which needs {needs}."
    order = ORDERS.get("variance" if column == "fdr" else column, 0)
    if table in OF_THE_COUNTED_BATH and point.divergent_order(is_steady) <= order:
        return "which diverges after a sudden coupling to a power-law tail or a wide band."
    if table == "thermodynamics" and column == "work" and any(contact.is_wide for contact in model.contacts):
        return "which diverges after a coupling to a wide band. Give the lead a bandwidth."
    if table == "thermodynamics" and column in ("sx", "sy", "sz") and study.parts and not study.parts.is_one_spin:
        return "but the system is not one spin. Name the operator in system.observables."
    return ""


def _refuse_valueless(study: Study, goal: Goal, index: int) -> None:
    reason = ""
    for value in TRIAL_VALUES:
        columns = {name: value * math.sqrt(k + 1) for k, name in enumerate(goal.columns)}
        try:
            goal.sides(columns, study.parameters(study.view(index)), is_strict=True)
            return
        except ValueError as error:
            reason = reason or str(error)
    raise SettingError(OPTIMISE, f"has an expression without a value: {reason}.")
