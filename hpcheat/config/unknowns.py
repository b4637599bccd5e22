"""The unknowns of a search, as one vector: the varied parameters, and then the knots of each free shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.points import shapes
from hpcheat.config.points.view import View
from hpcheat.config.settings.optimise import VARY
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.settings.values import Setting


def free_shapes(settings: Mapping[str, Setting]) -> list[str]:
    """Their dotted paths. They are sorted, so that the order in the file changes nothing."""
    return sorted(
        path.removesuffix(".shape")
        for path, own in settings.items()
        if path.endswith(".shape") and shapes.FREE in own.values
    )


def varied(settings: Mapping[str, Setting]) -> list[str]:
    return sorted(path.removeprefix(VARY) for path in settings if path.startswith(VARY))


def most(settings: Mapping[str, Setting]) -> int:
    """Their number at any point."""
    return len(varied(settings)) + sum(max(settings[f"{path}.knots"].values) for path in free_shapes(settings))


def settings_at(settings: Mapping[str, Setting], chosen: Mapping[str, Any], vector: Sequence[float]) -> dict[str, Any]:
    """What these values of the unknowns change among the `chosen` values of one point."""
    found: dict[str, Any] = {PARAMETERS + name: float(x) for name, x in zip(varied(settings), vector, strict=False)}
    first = len(found)
    for path in free_shapes(settings):
        last = first + chosen[f"{path}.knots"]
        found[f"{path}.{shapes.VALUES}"], first = tuple(map(float, vector[first:last])), last
    return found


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns of one point. A knot that is pinned has the same value for both its bounds."""

    parameters: list[str]
    knots: dict[str, slice]  # the places of each free shape's
    lower: Array
    upper: Array
    guess: Array

    @classmethod
    def of(cls, settings: Mapping[str, Setting], view: View, end: float) -> Unknowns:
        """The `view` is that of the first guess, and `end` that of the run."""
        names, knots = varied(settings), {}
        rows = [(*settings[VARY + name].values[0], view.get(PARAMETERS + name)) for name in names]
        for path in free_shapes(settings):
            section, first = view.section(path), len(rows)
            rows += zip(*shapes.knot_bounds(section), shapes.knots(section, end).values, strict=True)
            knots[path] = slice(first, len(rows))
        lower, upper, guess = np.reshape(rows, (-1, 3)).T
        return cls(names, knots, lower, upper, guess)

    @property
    def is_free(self) -> Array:
        return self.lower < self.upper
