"""Carrying a file's finished work over to an input that asks for more."""

from __future__ import annotations

from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.settings.values import Setting
from hpcheat.config.study import FIELDS, Study
from hpcheat.model.record import Budget
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.reader import Contents

GROWABLE = ("temperature", "alpha", "coupling")  # keys of a bath
ACCURACY, BUDGETS = "numerics.accuracy", ("numerics.max_bond", "numerics.max_memory")
ABSENT = Setting(())


def _demand(old: Study, new: Study, path: str) -> float:
    """Positive if the new input asks for a tighter accuracy or grants a larger budget."""
    before, after = old.settings[path], new.settings[path]
    return 0 if before.swept or after.swept else (after.values[0] - before.values[0]) * (-1 if path == ACCURACY else 1)


def conflicts(old: Study, new: Study) -> list[str]:
    """The differences that rule out continuing the old study as the new one."""

    def shown(setting: Setting) -> str:
        labels = [str(label).replace("entry ", "array ") for label in setting.labels()]
        return "absent" if not labels else ", ".join(labels if len(labels) < 7 else [*labels[:3], "…", labels[-1]])

    found = []
    for path in {**old.settings, **new.settings}:
        before, after = old.settings.get(path, ABSENT), new.settings.get(path, ABSENT)
        if set(before.values) == set(after.values) or (path in (ACCURACY, *BUDGETS) and _demand(old, new, path) > 0):
            continue
        growable = path == FIELDS or (path.startswith("bath") and path.rpartition(".")[2] in GROWABLE and before.values)
        if not (growable and set(before.values) <= set(after.values)):
            changed = f"{shown(before)} in the file, {shown(after)} now"
            found.append(f"{path} ({'its numbers have changed' if shown(before) == shown(after) else changed})")
    return found


def carried_over(name: str, stored: Array, old: Layout, new: Layout) -> Array:
    """A dataset of the old file, as it stands in the new one."""
    dimensions, old_dimensions = new.datasets[name].dimensions, old.datasets[name].dimensions
    # An axis of one value may have become a plain setting, and a plain setting an axis.
    stored = stored[tuple(slice(None) if dimension in dimensions else 0 for dimension in old_dimensions)]
    kept = [dimension for dimension in old_dimensions if dimension in dimensions]
    stored = stored.transpose([kept.index(dimension) for dimension in dimensions if dimension in kept])

    def places(dimension: str) -> list[int]:
        before, after = (_values(layout, dimension) for layout in (old, new))
        place = {value: k for k, value in enumerate(after)}
        return [place.get(value, 0) for value in before]

    result, index = new.blank(name), [places(dimension) for dimension in dimensions]
    result[np.ix_(*index)] = stored.reshape([len(part) for part in index])
    return result


def _values(layout: Layout, dimension: str) -> Any:
    settings = layout.study.settings
    return settings[dimension].values if dimension in settings else layout.coordinates[dimension]


def outdated(kept: Contents, old: Study) -> Array:
    """The finished slots that a tighter accuracy or a larger budget would change."""
    new, redo = kept.layout, np.zeros(kept.status.shape, bool)
    if _demand(old, new.study, ACCURACY) > 0:
        unchecked = ~new.along("numerics.error_bars") & (new.along("numerics.engine") == "uniform")
        too_coarse = (kept.reported("converged") == 1) & (kept.reported("achieved") > new.along(ACCURACY))
        redo |= too_coarse | unchecked
    limited_by = np.nan_to_num(kept.reported("limited_by"), nan=Budget.MAX_MEMORY).astype(int)  # if it is not known
    for budget in (Budget.MAX_BOND, Budget.MAX_MEMORY):
        if _demand(old, new.study, budget.keys[0]) > 0:
            redo |= (limited_by & budget) > 0
    return redo & (kept.status == Status.DONE)
