"""A study whose functions are replaced by records of their values, so that a file can hold it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcheat.config.points import baths
from hpcheat.config.study import Study
from hpcheat.model.bath import frequency_panels
from hpcheat.model.drive import CustomShape
from hpcheat.model.recorded import Recorded


def has_functions(study: Study) -> bool:
    return any(callable(value) for setting in study.settings.values() for value in setting.values)


def recorded(study: Study) -> Study:
    settings = dict(study.settings)
    for path, setting in study.settings.items():
        if any(callable(value) and not isinstance(value, Recorded) for value in setting.values):
            settings[path] = replace(setting, values=tuple(_records(study, path)))
    return study if settings == study.settings else replace(study, settings=settings)


def _records(study: Study, path: str) -> Iterator[object]:
    """A shape is recorded for as long as any point needs it."""
    section, _, key = path.rpartition(".")
    users = defaultdict(list)
    for index in range(study.size):
        users[dict(zip(study.axes, study.position(index), strict=True)).get(path, 0)].append(index)
    for place, value in enumerate(study.settings[path].values):
        views = [study.view(index).section(section) for index in users[place]]
        if not callable(value):
            yield value
        elif key == "function":
            density = baths.density(baths.terms(views[0])[0])
            yield Recorded.of(density, np.union1d(*frequency_panels(density)), is_density=True)
        else:
            ends = [study.point(index).times.max(initial=0) for index in users[place]]
            owners = [study.view(index).section(section.removesuffix(".guess")) for index in users[place]]
            span = max(
                view.get("period") or own.get("period") or end
                for view, own, end in zip(views, owners, ends, strict=True)
            )
            yield CustomShape(views[0].get("shape"), views[0].get("points", ()), float(span)).record
