"""The axes that an input sweeps, and the numbers of its points."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.settings.values import Setting
from hpcheat.engines.quantities.registry import KINDS

FREQUENCIES, COUNTED = "counting.frequencies", "counting.bath"
# These are lists that each point takes whole, so they are no axes.
SHARED = (FREQUENCIES, *(kind.listed.key for kind in KINDS.values() if kind.listed))


@dataclass(frozen=True, eq=False)
class Grid:
    """Points are numbered in row-major order over `axes`."""

    settings: dict[str, Setting]

    @cached_property
    def axes(self) -> dict[str, Setting]:
        return {path: setting for path, setting in self.settings.items() if setting.swept and path not in SHARED}

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        return {path: axis.labels() for path, axis in self.axes.items()}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def listed(self, path: str) -> tuple[Any, ...]:
        """The values of a setting, which may be absent."""
        return self.settings[path].values if path in self.settings else ()

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(index, self.shape))) if self.shape else ()

    def name(self, index: int) -> str:
        """The point, for a message."""
        chosen = [
            (path, labels[k]) for (path, labels), k in zip(self.labels.items(), self.position(index), strict=True)
        ]
        return (
            ", ".join(f"{path}={x}" if isinstance(x, str) else f"{path}={x:.6g}" for path, x in chosen) or "the point"
        )

    def other_baths_of(self, index: int) -> list[int]:
        """The points that differ from this one only in the bath whose heat is counted."""
        if COUNTED not in self.axes:
            return []
        axis = list(self.axes).index(COUNTED)
        stride, own = math.prod(self.shape[axis + 1 :]), self.position(index)[axis]
        return [index + (k - own) * stride for k in range(self.shape[axis]) if k != own]

    def speaker_of(self, index: int) -> int:
        """Among this point and its `other_baths_of`, the one that holds what does not depend on the counted bath."""
        if COUNTED not in self.axes:
            return index
        axis, names = list(self.axes).index(COUNTED), self.settings[COUNTED].values
        return index + (names.index(min(names)) - self.position(index)[axis]) * math.prod(self.shape[axis + 1 :])

    def index_without_counted_bath(self, indices: Array) -> Array:
        """The places of some points in that study."""
        if COUNTED not in self.axes:
            return indices
        axis = list(self.axes).index(COUNTED)
        stride = math.prod(self.shape[axis + 1 :])
        return indices // (stride * self.shape[axis]) * stride + indices % stride
