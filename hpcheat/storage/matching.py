"""Which point of a grown study each point of the old one has become."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.config.grid import COUNTED, SHARED
from hpcheat.config.points import times
from hpcheat.config.settings.optimise import STARTS, without_spaces
from hpcheat.config.settings.values import Numbers, Setting
from hpcheat.config.study import JOINT, SPECTRA, WAITING, Study
from hpcheat.model.needs import Need
from hpcheat.model.recorded import Recorded

# A point stays the same while these ask for more. Each has the sign of that direction.
DEMANDS = {
    "numerics.accuracy": -1,
    "numerics.max_bond": 1,
    "numerics.max_memory": 1,
    "numerics.error_bars": 1,
    "counting.cumulants": 1,
    STARTS: 1,
}
NO_PHYSICS = re.compile(
    r"(parameters|measures|time|derived|system\.observables|system\.correlations)\..*"
    r"|counting\.(steady|joint|waiting|spectra|rates_only)"
)
OF_A_GOAL = re.compile(r"(parameters|measures)\..*|time\.end")
# What a key means while it is absent, by its last part.
IMPLIED = {"bias": 0, "tunnelling": 0, "exponent": 1, "cutoff_shape": "exponential", "phase": 0, "start": 0}
IMPLIED |= {"lamb_shift": False}
IMPLIED |= {"smooth": False, "of": "heat", "rotating_wave": False, "chemical_potential": 0, "band_shape": "lorentzian"}
PAIRS = "system.correlations."
ABSENT = Setting(())


class Dropped(Exception):
    """Some stored results have no place in the new study. The arguments name the keys."""


@dataclass(frozen=True)
class Asked:
    """What is asked at a point, beside its physics."""

    index: int
    demands: dict[str, float]
    times: Array
    pairs: frozenset[tuple[str, Any]]

    def lacks(self, old: Asked) -> list[str]:
        """The keys that ask for less than they did."""
        keys = [path for path, sign in DEMANDS.items() if sign * (self.demands[path] - old.demands[path]) < 0]
        if len(old.times) and old.times[-1] > (1 + times.SAME_TIME) * self.times.max(initial=0):
            keys.append("time.end")
        elif len(old.times) and not np.allclose(self.times[nearest(self.times, old.times)], old.times, 1e-12, 0):
            keys.append("time.every")
        return keys + sorted({path.rpartition(".")[0] for path, _ in old.pairs - self.pairs})

    def surplus(self, old: Asked) -> int:
        return sum(self.demands[path] != old.demands[path] for path in DEMANDS) + len(self.times) - len(old.times)


@cache
def _is_physics(path: str, has_goal: bool = False) -> bool:
    """An optimum also depends on the end of the run, and on whatever its goal may name."""
    return path not in DEMANDS and (not NO_PHYSICS.fullmatch(path) or (has_goal and bool(OF_A_GOAL.fullmatch(path))))


def _points(study: Study, same: dict[Any, Any]) -> dict[frozenset[Any], list[Asked]]:
    """By their physics. `same` has a stand-in for each function."""
    found = defaultdict(list)
    for index in range(study.size):
        view = study.view_at(index, None)
        items: dict[str, Any] = {COUNTED: study.bath_names[0], STARTS: 0} | view.values
        physics = frozenset(
            (path, _comparable(without_spaces(path, same.get(value, value))))
            for path, value in items.items()
            if _is_physics(path, bool(study.goal)) and value != IMPLIED.get(path.rpartition(".")[2])
        )
        named = (f"system.observables.{name}" for name in (study.goal.columns if study.goal else ()))
        if not study.has(Need.MATRIX):  # so that the observables are computed with the results
            physics |= {(path, value) for path, value in items.items() if path.startswith("system.observables.")}
        physics |= {(path, _comparable(items[path])) for path in named if path in items}
        demands = {path: items[path] for path in DEMANDS} | {
            "counting.cumulants": (orders := items["counting.cumulants"]) and max(2, orders)
        }
        pairs = frozenset(item for item in items.items() if item[0].startswith(PAIRS))
        found[physics].append(Asked(index, demands, times.times(view.section("time")), pairs))
    return found


def _comparable(value: Any) -> Any:
    """Without the rounding by which 3*0.1 is not 0.3."""
    if isinstance(value, Numbers):
        sizes = 2.0 ** np.frexp(abs(value.array))[1]  # each its own, since a small element may matter as much
        return Numbers.of(np.round(value.array / sizes, 14) * sizes)
    return float(f"{value:.14g}") if isinstance(value, float) else value


def _functions(old: Study, new: Study) -> dict[Any, Any]:
    """Each recorded function of the new study that continues one of the old, with that one."""
    return {
        now: before
        for path, setting in old.settings.items()
        for before in setting.values
        for now in new.settings.get(path, ABSENT).values
        if isinstance(before, Recorded) and isinstance(now, Recorded) and now.continues(before)
    }


def matches(old: Study, new: Study) -> list[tuple[Asked, Asked]]:
    """Each old point with its new self. Raises Dropped."""
    lost = [path for path in SHARED if not set(_values(old, path)) <= set(_values(new, path))]
    lost += ["counting.steady"] * (old.steady > new.steady) + [JOINT] * (old.joint > new.joint)
    lost += [WAITING] if old.has(Need.WAITING) and not new.has(Need.WAITING) else []
    lost += (
        [SPECTRA]
        if old.listed(SPECTRA) != new.listed(SPECTRA) and set(old.spectral_kinds) - set(new.spectral_kinds)
        else []
    )
    same = _functions(old, new)
    found, candidates = [], _points(new, same)
    for physics, points in _points(old, {}).items():
        if not (free := candidates.get(physics, [])):
            raise Dropped(*_described(old, new, lost + _changed(old, new, same)))
        for point in sorted(points, key=lambda point: all(now.lacks(point) or now.surplus(point) for now in free)):
            fitting = [now for now in free if not now.lacks(point)]
            if not fitting:
                lacking = sorted((now.lacks(point) for now in free), key=len)
                lost += lacking[0] if lacking else _changed(old, new, same)
                continue
            found.append((point, best := min(fitting, key=lambda now: now.surplus(point))))
            free = [now for now in free if now is not best]
    if lost or len(found) < old.size:
        raise Dropped(*_described(old, new, lost))
    return found


def _values(study: Study, path: str) -> tuple[Any, ...]:
    implied = IMPLIED.get(path.rpartition(".")[2])
    return study.settings.get(path, ABSENT).values or (() if implied is None else (implied,))


def _changed(old: Study, new: Study, same: dict[Any, Any]) -> list[str]:
    """The keys that have lost a value or, if there are none, that are new."""
    paths = {**old.settings, **new.settings}
    kept = {path: {without_spaces(path, same.get(value, value)) for value in _values(new, path)} for path in paths}
    lost = [path for path in paths if any(without_spaces(path, own) not in kept[path] for own in _values(old, path))]
    added = [
        path for path in paths if _is_physics(path, bool(old.goal)) and path not in SHARED and not _values(old, path)
    ]
    telling = [path for path in lost if path not in DEMANDS and not path.startswith("time.")] + added
    return telling or lost or [path for path in paths if _values(old, path) != _values(new, path)]


def _described(old: Study, new: Study, paths: list[str]) -> list[str]:
    def shown(study: Study, path: str) -> str:
        setting = study.settings.get(path, ABSENT)
        if path == "time.every" and not setting.values and len(study.times):
            return f"{study.times[1]:g}, by default,"
        labels = [str(label).replace("entry ", "array ") for label in setting.labels()]
        return "absent" if not labels else ", ".join(labels if len(labels) < 7 else [*labels[:3], "…", labels[-1]])

    found = []
    for path in dict.fromkeys(paths):
        before, after = shown(old, path), shown(new, path)
        found.append(
            f"{path} ({'its numbers have changed' if before == after else f'{before} in the file, {after} now'})"
        )
    return found
