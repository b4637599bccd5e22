"""The declaration of a kind of result. Its tasks, its place in the results file and its tables all follow from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.quantities.base import Quantity
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.samples import Same, Samples
from hpcheat.model.system import Model

Rows = dict[str, Array]  # the columns of a table, at one point


class Unit(NamedTuple):
    """The powers in a column's unit. What is counted is an energy, or a pure number of particles."""

    energy: int = 0
    time: int = 0
    counted: int = 0


class Stored(Protocol):
    """The results of one point, as a table reads them."""

    point: Point
    model: Model
    times: Array  # in the user's unit
    usable: Array  # (slot,): whether it holds a result
    warnings: list[str]

    def slots(self, kind: str) -> range: ...

    def axis(self, name: str) -> Array:
        """Return the values along a dimension of the file."""

    def has(self, need: Need) -> bool: ...

    def samples(self, kind: type[Same]) -> Same: ...

    def with_errors(self, runs: Rows, slot: int = 0, timed: bool = True) -> Rows:
        """Return each column of the reported run, followed by its error. The first axis of `runs` is the run."""

    def each_with_errors(self, kind: str, runs: Rows) -> tuple[Rows, Array]:
        """Return the same for each slot of a kind, from the axes (slot, run), and tell which slots have a row."""


@dataclass(frozen=True)
class Recipe:
    """A table. `keys` are the columns that tell a point's rows apart."""

    rows: Callable[[Any], Rows]  # from a `Stored`
    keys: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()  # besides those of its kind
    units: Mapping[str, Unit] = field(default_factory=dict)  # of the columns that are not pure numbers
    has_own_keys: bool = False  # whether the keys take other values than the file's dimensions of the same names


class Listed(NamedTuple):
    key: str  # of the input
    dimension: str  # of the file
    prefix: str = ""  # of the names of its slots, if another kind has the same list


@dataclass(frozen=True)
class Kind:
    samples: type[Samples]
    quantity: type[Quantity] | None  # None for the search, which is no job of an engine
    needs: tuple[Need, ...]  # for a study to have it
    tables: Mapping[str, Recipe] = field(default_factory=dict)
    listed: Listed | None = None  # if it has a slot for each value of a list
    axes: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # the dimensions that only its samples have
    is_of_all_baths: bool = False  # whether it does not depend on the counted bath, and is computed for one only
    shares_its_runs: bool = False  # whether one task may take several values of its list

    @property
    def name(self) -> str:
        return self.samples.kind

    @property
    def is_spectral(self) -> bool:
        return not {Need.PAIRS, Need.MODES, Need.NOISE_SPECTRUM}.isdisjoint(self.needs)

    @property
    def is_by_slot(self) -> bool:
        """Whether the first axis of its samples has a place for each of its slots."""
        return bool(self.listed) or self.quantity is None


def where(rows: Rows, kept: Array) -> Rows:
    return {name: column[kept] for name, column in rows.items()}


def on_grid(axes: dict[str, Any], columns: Rows) -> Rows:
    """Make a row for each element of the columns, whose dimensions are the axes."""
    grids = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    return {name: array.ravel() for name, array in (dict(zip(axes, grids, strict=True)) | columns).items()}


def computed_rows(stored: Stored, kind: str, axes: dict[str, Any], **columns: Array) -> Rows:
    """Make the rows of a kind with one slot, as far as they have been computed."""
    is_there = np.isfinite(next(iter(columns.values()))).ravel() & stored.usable[stored.slots(kind)[0]]
    return where(on_grid(axes, columns), is_there)
