"""The one way from an input to a checked study."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from hpcheat.config import limits
from hpcheat.config.checks import (
    chains,
    derived,
    dissipators,
    feasibility,
    guesses,
    joint,
    leads,
    operations,
    search,
    spectra,
)
from hpcheat.config.document import Document, from_file, from_mapping
from hpcheat.config.grid import SHARED
from hpcheat.config.points.point import observables
from hpcheat.config.points.view import SettingError
from hpcheat.config.settings import expanding, validation
from hpcheat.config.study import EFFICIENCIES, FIELDS, REAL_FIELDS, Study
from hpcheat.config.text import scalars
from hpcheat.engines.job import Asked
from hpcheat.errors import InputError

MANY_POINTS = 100
SAMPLED_POINTS = 5000  # which take a few seconds
Findings = dict[str, str]
Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Input:
    """A study whose keys, values and size are valid, and where it came from."""

    study: Study
    document: Document

    def check_points(self, indices: Iterable[int] | None = None) -> list[str]:
        """Build some points or, by default, all of them, and return the warnings."""
        chosen = range(self.study.size) if indices is None else indices
        return self.warnings([self.findings(itertools.chain(_extremes(self.study), chosen))])

    def sample(self) -> Sequence[int]:
        """As many points as can be checked while the user waits: all of them, or a seeded draw."""
        if self.study.size <= SAMPLED_POINTS:
            return range(self.study.size)
        return [
            0,
            *np.sort(1 + np.random.default_rng(0).choice(self.study.size - 1, SAMPLED_POINTS - 1, False)).tolist(),
        ]

    def findings(self, indices: Iterable[int]) -> Findings:
        """Each key gets the doubt of the first of these points that has one."""
        study, found = self.study, Findings()

        def described(path: str, problem: str, index: int) -> str:
            return self.document.describe(path, problem) + (f" (At {study.name(index)}.)" if study.size > 1 else "")

        for index in indices:
            try:
                for path, problem in self._doubts(index):
                    if path not in found:
                        found[path] = described(path, problem, index)
            except SettingError as error:
                raise InputError(described(error.path, error.problem, index)) from None
        return found

    def warnings(self, findings: Iterable[Findings]) -> list[str]:
        first = Findings()
        for found in findings:
            first |= {path: text for path, text in found.items() if path not in first}
        return [*self.document.warnings, *first.values()]

    def _doubts(self, index: int) -> Iterator[tuple[str, str]]:
        study = self.study
        view = study.view(index)
        if not study.parts and getattr(view.get("system.hamiltonian"), "shape", (2,))[:1] != (study.dimension,):
            raise SettingError(
                "system.hamiltonian", "sweeps matrices of different sizes. Give each size its own input."
            )
        point = study.point(index)
        observables(view, point.model.dimension)
        memory_key = "numerics.memory_time" if view.get("numerics.memory_time") else "numerics.memory_steps"
        chains.refuse(point, study)
        yield from guesses.doubts(point, view, self.document)  # first, as it finds out whether a function can be used
        leads.refuse(point, view, study.largest_field)
        dissipators.refuse(point, study)
        spectra.refuse(point, study.spectral_kinds)
        spectra.refuse_unwanted(study)
        asked = Asked(study.largest_field, study.steady, bool(study.spectral_kinds), memory_key, study.joint)
        joint.refuse_alone(study)
        feasibility.refuse(point, asked, bool({"spectrum", "noise_spectrum"} & set(study.spectral_kinds)))
        operations.refuse(point, view, study)
        yield from operations.doubts(point, view)
        yield from feasibility.doubts(point, asked)
        yield from spectra.doubts(point)
        joint.refuse(point, study)
        search.refuse(study, index)
        yield from joint.doubts(study, index)


def read(source: Source, overrides: Iterable[str] = ()) -> Input:
    document = from_mapping(source) if isinstance(source, Mapping) else from_file(Path(source))
    for assignment in overrides:
        document.override(assignment)
    declared = expanding.expand(document)
    _refuse_vast_ranges(document)
    settings = declared | validation.validate(document)
    study = Study(settings, document.text, tuple(document.overrides), spellings=document.spellings)
    try:
        _refuse_vast_grid(study)
        study.point(0)  # which gives the dimension, and so the size of the results
        search.refuse_empty(study, 0)
        derived.refuse(study)
    except SettingError as error:
        raise InputError(document.describe(error.path, error.problem)) from None
    return Input(study, document)


def _refuse_vast_ranges(document: Document) -> None:
    """Before they are expanded, which takes long if there are too many."""
    lengths = dict(_range_lengths(document.tree, ""))
    if (size := math.prod(n for path, n in lengths.items() if path not in SHARED)) > limits.POINTS:
        raise InputError(document.describe(max(lengths, key=lengths.__getitem__), _too_many_points(size)))


def _range_lengths(node: Any, path: str) -> Iterator[tuple[str, int]]:
    if isinstance(node, dict):
        with suppress(ValueError):  # not a range, or one that the schema will refuse
            yield path[1:], scalars.parse_range(node)[2] + 1 if "stop" in node else 1
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield from _range_lengths(child, f"{path}.{key}")


def _too_many_points(size: int) -> str:
    return f"makes a grid of {Decimal(size):.3g} points, past the limit of {limits.POINTS:,}. Split it."


def _refuse_vast_grid(study: Study) -> None:
    longest = max(study.axes, key=lambda path: len(study.axes[path].values), default="")
    if len(study.axes) > limits.AXES:
        raise SettingError(longest, f"is one of {len(study.axes)} axes, past the limit of {limits.AXES}. Sweep fewer.")
    if study.size > limits.POINTS:
        raise SettingError(longest, _too_many_points(study.size))
    for path in (FIELDS, REAL_FIELDS, EFFICIENCIES):
        if (results := study.size * len(study.listed(path))) > limits.RESULTS:
            raise SettingError(
                path, f"makes {results:,} results, past the limit of {limits.RESULTS:,}. Split the study."
            )
    len(study.times)


def _extremes(study: Study) -> Iterator[int]:
    """The points most likely to be past a limit, so that a large grid is refused at once."""
    if study.size > MANY_POINTS:
        top = [int(np.argmax(labels)) for labels in study.labels.values()]
        for axis, labels in enumerate(study.labels.values()):
            for end in (top[axis], int(np.argmin(labels))):
                yield int(np.ravel_multi_index((*top[:axis], end, *top[axis + 1 :]), study.shape))
