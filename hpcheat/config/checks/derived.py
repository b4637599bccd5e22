"""What rules out a derived column: a table that this study does not fill."""

from __future__ import annotations

from hpcheat.config import columns, derived
from hpcheat.config.points.view import SettingError
from hpcheat.config.study import Study
from hpcheat.model.needs import Need

NEEDS = {"machine": Need.EVERY_BATH, "response": Need.BALANCE}


def refuse(study: Study) -> None:
    for table, trees in study.derived.items():
        sources = columns.tables_of(study.settings, study.bath_names, derived.IN_TIME[table]) if trees else {}
        for name, tree in trees.items():
            for column in sorted(derived.columns_in(study.settings, tree) & set(sources)):
                if (need := NEEDS.get(sources[column])) and not study.has(need):
                    raise SettingError(derived.DERIVED + name, f"names {column}, which needs {need.value}.")
