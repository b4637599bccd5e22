"""A whole input: the grid of points, and the counting fields at each."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import columns, derived, limits, needs, unknowns
from hpcheat.config import units as units_of_keys
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.expressions.parts import Parts
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.goal import Goal
from hpcheat.config.grid import COUNTED, FREQUENCIES, SHARED, Grid
from hpcheat.config.points import parts, point, times
from hpcheat.config.points.resolving import parameters_of, resolved
from hpcheat.config.points.view import SettingError, View
from hpcheat.config.settings.optimise import STARTS
from hpcheat.config.settings.parameters import MEASURES, PARAMETERS, units_of
from hpcheat.config.settings.parts import parts_of
from hpcheat.config.settings.values import Setting
from hpcheat.config.units import Units
from hpcheat.config.unknowns import Unknowns
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.model import harmonics
from hpcheat.model.dissipator import NO_RESERVOIR
from hpcheat.model.needs import Need
from hpcheat.model.oscillators import Oscillators
from hpcheat.model.point import Point

FIELDS = "counting.u"
REAL_FIELDS, EFFICIENCIES, JOINT = "counting.s", "counting.efficiencies", "counting.joint"
SPECTRA, WAITING = "counting.spectra", "counting.waiting"
HARMONIC_MARGIN = 2  # on the harmonics that a search may need, since its optimum is not known when the file is made
KEPT_POINTS = 100_000  # built once for the checks, the plan and the run; a larger grid builds the rest again


@dataclass(frozen=True, eq=False)
class Study(Grid):
    """It builds each point of its grid, and knows what they have in common."""

    text: str = ""  # the input as typed
    overrides: tuple[str, ...] = ()
    optima: Mapping[int, tuple[float, ...]] = field(default_factory=dict)  # the unknowns of each optimised point
    spellings: Mapping[str, str] = field(default_factory=dict)  # by dotted path: a name as typed, if it has capitals

    @cached_property
    def units(self) -> Units:
        return units_of(self.settings)

    def spelt(self, section: str, name: str) -> str:
        """A name within a section, with the capitals that the user gave it."""
        return self.spellings.get(f"{section}.{name}", name)

    def unit_of(self, path: str) -> str:
        """Return the unit of a setting. A bare parameter has that of the keys that are just it, if they agree."""
        if not path.startswith(PARAMETERS):
            key = units_of_keys.key(path)
            return self.units.label_of(key.measure) if key and key.form == "number" else ""
        if measure := self.settings.get(MEASURES + (name := path.removeprefix(PARAMETERS))):
            return self.units.label_of(measure.values[0])
        equal = [key for key, setting in self.settings.items() if getattr(setting.values[0], "source", "") == name]
        labels = {self.unit_of(key) for key in equal}
        return labels.pop() if len(labels) == 1 else ""

    @property
    def fields(self) -> tuple[float, ...]:
        return self.listed(FIELDS)

    @property
    def joint(self) -> bool:
        return JOINT in self.settings

    @cached_property
    def frequencies(self) -> tuple[float, ...]:
        return tuple(sorted(self.listed(FREQUENCIES)))

    @cached_property
    def correlations(self) -> list[str]:
        return list(self.view(0).sections("system.correlations"))

    @cached_property
    def spectral_kinds(self) -> list[str]:
        """The correlations and spectra that the input asks for."""
        return [name for name, kind in KINDS.items() if kind.is_spectral and self.has(*kind.needs)]

    def has(self, *wanted: Need) -> bool:
        return all(needs.TESTS[need](self) for need in wanted)

    @cached_property
    def bath_names(self) -> list[str]:
        """The names of the baths, then those of the leads, and then those of the dissipators."""
        view = self.view(0)
        named = (name for section in ("baths", "leads", "dissipators") for name in view.sections(section))
        return [*["bath"] * bool(view.section("bath").items), *named] or [NO_RESERVOIR]

    @cached_property
    def counts_only(self) -> str:
        """What `counting.of` is; nothing if it is an axis."""
        of = self.settings["counting.of"].values if "counting.of" in self.settings else ("heat",)
        return "" if of[1:] else of[0]

    @cached_property
    def counts_every_bath(self) -> bool:
        counted = self.settings[COUNTED].values if COUNTED in self.settings else self.bath_names
        is_one_machine = self.shares_its_search or len(counted) == 1
        has_heat = "counting.of" not in self.settings and any(self.listed("counting.cumulants"))
        return has_heat and set(counted) == set(self.bath_names) and is_one_machine

    @cached_property
    def varies_its_observables(self) -> bool:
        """Whether they may differ between two points, as the ergotropy does with H."""
        names = [path.removeprefix(PARAMETERS) for path in self.settings if path.startswith(PARAMETERS)]
        varying = "|".join(map(re.escape, ["ergotropy", *names]))
        own = [setting for path, setting in self.settings.items() if path.startswith(columns.OBSERVABLES)]
        typed = (getattr(setting.values[0], "source", setting.values[0]) for setting in own)
        return any(setting.swept for setting in own) or any(re.search(rf"(?i)\b({varying})\b", str(x)) for x in typed)

    @cached_property
    def derived(self) -> dict[str, dict[str, Node]]:
        """The expressions that each table of derived columns has, by their names."""
        return derived.by_table(self.settings, self.bath_names)

    @cached_property
    def goal(self) -> Goal | None:
        return Goal(self.settings) if STARTS in self.settings else None

    @cached_property
    def tables_of_columns(self) -> dict[str, str]:
        """The table of each column that the goal may name."""
        return columns.tables_of(self.settings, self.bath_names, in_time="time.end" in self.settings)

    @cached_property
    def shares_its_search(self) -> bool:
        """Whether the goal is the same whichever bath is counted, so that those points have one optimum."""
        named = self.goal.columns if self.goal else []
        return not any(self.tables_of_columns.get(name) in columns.OF_THE_COUNTED_BATH for name in named)

    def searcher_of(self, index: int) -> int:
        """The point whose slots hold this one's search."""
        return self.speaker_of(index) if self.shares_its_search else index

    @cached_property
    def searchers(self) -> list[int]:
        """All such points, in the order of the rows of a finished `optimum` table."""
        return sorted({self.searcher_of(index) for index in range(self.size)}) if self.goal else []

    def unknowns(self, index: int) -> Unknowns:
        view = self.view_at(index, None)
        end = self.units.size("time") * float(times.times(view.section("time")).max(initial=0))
        return Unknowns.of(self.settings, view, end)

    def parameters(self, view: View) -> dict[str, float]:
        """The value of each at a point, in the unit that a table gives it."""
        own = parameters_of(view.values, self.units)
        derived = own.scope("plain").parameters
        return {name: derived[name].data if isinstance(value, Formula) else value for name, value, _ in own.values}

    @cached_property
    def largest_field(self) -> float:
        return max(map(abs, self.fields), default=0.0)

    @property
    def steady(self) -> bool:
        return bool(self.settings["counting.steady"].values[0])

    @cached_property
    def times(self) -> Array:
        """Every output time of any point."""
        keys = [path for path in self.settings if path.startswith("time.")]
        if any(isinstance(value, Formula) for key in keys for value in self.settings[key].values):
            keys += [path for path in self.settings if path.startswith((PARAMETERS, MEASURES))]
        merged, waiting, count = np.empty(0), list[Array](), 0
        for chosen in itertools.product(*(self.settings[key].values for key in keys)):
            view = View("", tuple(resolved(dict(zip(keys, chosen, strict=True)), self.units).items()))
            waiting.append(times.times(view.section("time")))
            if (count := count + len(waiting[-1])) > len(merged):  # so that the cost of merging stays linear
                merged, waiting, count = self._within_limits(times.merged(merged, *waiting)), [], 0
        return self._within_limits(times.merged(merged, *waiting))

    def _within_limits(self, shared: Array) -> Array:
        if len(shared) > limits.OUTPUT_TIMES + 1:
            raise SettingError("time", f"has more output times than the limit of {limits.OUTPUT_TIMES:,}.")
        if len(shared) * self.size > limits.STORED_TIMES:
            found = f"gives over {len(shared) - 1:,} output times, each with a place at all {self.size:,} points"
            remedy = "One run to the latest end gives the earlier times too"
            raise SettingError("time", f"{found}, which is past the limit of {limits.STORED_TIMES:,}. {remedy}.")
        return shared

    @cached_property
    def has_shapes(self) -> bool:
        shapes = r"(system\.drive\.\d+|(bath|leads|dissipators).*\.switch)\.shape"
        return self.has_operations or any(re.fullmatch(shapes, path) for path in self.settings)

    @cached_property
    def has_operations(self) -> bool:
        return any(path.startswith("system.operations.") for path in self.settings)

    def _telling_points(self) -> Iterator[Point]:
        """Yield every point or, since an optimum is not known when the file is made, the corners of each search."""
        for index in range(self.size):
            if self.goal:
                own = self.unknowns(index)
                yield from (self.point_at(index, vector) for vector in (own.lower, own.upper, own.guess))
            else:
                yield self.point(index)

    @cached_property
    def most_outcomes(self) -> dict[bool, int]:
        """The most outcomes that any point has: over time, and under the key True in the steady state."""
        counts = {False: 0, True: 0}
        for own in self._telling_points() if self.has(Need.MEASUREMENTS) else ():
            for steady in (steady for steady in counts if own.span(steady)):
                counts[steady] = max(counts[steady], len(own.outcomes(steady).names))
        return counts

    @cached_property
    def highest_harmonic(self) -> int:
        """The highest harmonic that the spectra of any point have a line at."""
        if not (self.has_shapes and {"spectrum", "current_spectrum"} & set(self.spectral_kinds)):
            return harmonics.ALWAYS_LISTED
        highest = max(harmonics.highest_harmonic(own.model) for own in self._telling_points())
        return min(harmonics.MOST, HARMONIC_MARGIN * highest) if self.goal else highest

    @cached_property
    def without_counted_bath(self) -> Study:
        """The study of a table whose rows do not depend on the counted bath."""
        if COUNTED not in self.axes:
            return self
        optima = {int(self.index_without_counted_bath(np.array(index))): own for index, own in self.optima.items()}
        return replace(
            self, settings=self.settings | {COUNTED: Setting((min(self.settings[COUNTED].values),))}, optima=optima
        )

    @cached_property
    def dimension(self) -> int:
        return self.point(0).model.dimension

    @cached_property
    def _first(self) -> dict[str, Any]:
        return {path: setting.values[0] for path, setting in self.settings.items() if path not in SHARED}

    def view(self, index: int) -> View:
        return self.view_at(index, self.optima.get(index))

    def view_at(self, index: int, vector: Sequence[float] | Array | None) -> View:
        """Return a point's settings at these unknowns of a search or, without any, at its first guess."""
        chosen = self.chosen(index, vector)
        return View("", tuple((chosen if self._is_plain else resolved(chosen, self.units)).items()))

    def chosen(self, index: int, vector: Sequence[float] | Array | None) -> dict[str, Any]:
        """Return a point's settings before any formula is evaluated, and in the user's units."""
        swept = {path: axis.values[k] for (path, axis), k in zip(self.axes.items(), self.position(index), strict=True)}
        chosen = self._first | swept
        return chosen if vector is None else chosen | unknowns.settings_at(self.settings, chosen, list(vector))

    @cached_property
    def _is_plain(self) -> bool:
        has_formulas = any(isinstance(value, Formula) for setting in self.settings.values() for value in setting.values)
        return not (has_formulas or self.units.energy)

    def point(self, index: int) -> Point:
        if index in self._points:
            return self._points[index]
        built = self.point_at(index, self.optima.get(index))
        if len(self._points) < KEPT_POINTS:
            self._points[index] = built
        return built

    def point_at(self, index: int, vector: Sequence[float] | Array | None) -> Point:
        view, unit = self.view_at(index, vector), self.units.size("time")
        return point.point(view, self.counts_every_bath, self._frequencies, unit, self._oscillators)

    @cached_property
    def parts(self) -> Parts:
        return parts_of(self._first)

    @cached_property
    def _oscillators(self) -> Callable[[int], Oscillators]:
        return cache(partial(parts.oscillators, self.settings, parameters_of(self._first, self.units)))

    @cached_property
    def _frequencies(self) -> Array:
        return np.array(self.frequencies)

    @cached_property
    def _points(self) -> dict[int, Point]:
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Other ranks get the settings, and not what was built from them."""
        return Study, (self.settings, self.text, self.overrides, self.optima, self.spellings)

    def to_json(self) -> str:
        return json.dumps({path: setting.to_json() for path, setting in self.settings.items()}, ensure_ascii=False)

    @classmethod
    def from_json(cls, stored: str, text: str = "", overrides: tuple[str, ...] = ()) -> Study:
        return cls({path: Setting.from_json(value) for path, value in json.loads(stored).items()}, text, overrides)
