"""The arrays of a results file, and where each result goes in them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.config import unknowns
from hpcheat.config.grid import COUNTED, FREQUENCIES
from hpcheat.config.settings.optimise import STARTS
from hpcheat.config.study import Study
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.engines.registry import ENGINES, engine_of
from hpcheat.model import joint
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.record import Record, Report, Target
from hpcheat.model.samples import HISTORY, PHASES, Declaration, Samples
from hpcheat.statistics.cumulants import MOST_NODES
from hpcheat.statistics.uncertainty import RUNS

FORMAT_VERSION = 4
NOTE_BYTES = 240
BLOCK = 8  # values of u in a task, where they share one functional
REPORT_ITEMS = tuple(item.name for item in fields(Report) if item.name != "note")
COMPLEX_PARTS = {"_re": " (real part)", "_im": " (imaginary part)"}
Place = tuple[int, ...]


class Status(IntEnum):
    PENDING = 0
    RUNNING = 1
    PARTIAL = 2  # holds the samples of its last checkpoint
    DONE = 3
    FAILED = 4
    OUTDATED = 5  # was done, and is being redone as the input now asks for more
    UNUSED = 6  # this point's engine has no use for the slot, or another point holds its result


HAS_DATA = (Status.PARTIAL, Status.DONE, Status.OUTDATED)


@dataclass(frozen=True)
class Dataset:
    dimensions: tuple[str, ...]
    description: str
    dtype: str = "f8"


def first_element(shape: tuple[int, ...], position: Place) -> int:
    """Return where the block that some leading indices select begins, in row-major order."""
    first = 0
    for length, index in zip_longest(shape, position, fillvalue=0):
        first = first * length + index
    return first


def _nodes(engine: str, orders: int) -> int:
    """The slots of the cumulants. An engine that works by field has one for each node, and one node to spare."""
    return (max(2, orders) + 1) // 2 + 2 if ENGINES[engine].works_by_field else 1


def blocks(point: Point, targets: dict[int, Target]) -> Iterator[list[int]]:
    """The slots of each task. They do not depend on the number of ranks, so any run can resume another."""
    shared: dict[object, list[int]] = defaultdict(list)
    by_field = engine_of(point).works_by_field
    for slot, target in targets.items():
        shared[target.field if by_field else target.kind].append(slot)
    for slots in shared.values():
        is_lossy = bool(point.model.kicks) or (point.model.has_uncounted_losses and not point.counts_work)
        is_shared = KINDS[targets[slots[0]].kind].shares_its_runs and not is_lossy
        size = len(slots) if by_field else BLOCK if is_shared else 1
        yield from (slots[first : first + size] for first in range(0, len(slots), size))


@dataclass(frozen=True, eq=False)
class Layout:
    """Each point has slots, which finish one by one: one for each kind of result, or each value of its list."""

    study: Study
    given_harmonic: int | None = None  # the highest of a file that exists already

    @property
    def highest_harmonic(self) -> int:
        return self.given_harmonic or self.study.highest_harmonic

    @property
    def of_all_baths(self) -> tuple[str, ...]:
        """The kinds that do not depend on the counted bath, and that only `Study.speaker_of` computes."""
        kinds = tuple(name for name, kind in KINDS.items() if kind.is_of_all_baths)
        return (*kinds, "search") if self.study.shares_its_search else kinds

    @cached_property
    def _slot_names(self) -> dict[str, list[str]]:
        study = self.study
        engines, orders = (study.settings[key].values for key in ("numerics.engine", "counting.cumulants"))
        nodes = max(_nodes(engine, max(orders)) for engine in engines) if len(study.times) else 0
        names = {name: [name] if study.has(*kind.needs) else [] for name, kind in KINDS.items()}
        for name, listed in ((name, kind.listed) for name, kind in KINDS.items() if kind.listed and names[name]):
            names[name] = [f"{listed.prefix}{listed.dimension}={value!r}" for value in study.listed(listed.key)]
        names["cumulants"] = [f"cumulants node {k}" if k else "cumulants" for k in range(nodes)]
        return names | {"search": [f"search {k + 1}" for k in range(max(study.listed(STARTS), default=0))]}

    @cached_property
    def slot_names(self) -> list[str]:
        return [name for names in self._slot_names.values() for name in names]

    @cached_property
    def slots(self) -> dict[str, range]:
        found, first = {}, 0
        for kind, names in self._slot_names.items():
            found[kind], first = range(first, first + len(names)), first + len(names)
        return found

    def targets(self, point: Point) -> dict[int, Target]:
        """What each of the point's slots holds."""
        numerics, targets = point.numerics, {}
        for k in self.slots["cumulants"][: _nodes(numerics.engine, point.orders)]:
            by_node = engine_of(point).works_by_field
            targets[k] = Target("cumulants", k * (numerics.derivative_step or 0), k) if by_node else Target("cumulants")
        return targets | self._shared_targets

    @cached_property
    def _shared_targets(self) -> dict[int, Target]:
        targets: dict[int, Target] = {}
        for name, kind in ((name, kind) for name, kind in KINDS.items() if self.slots[name]):
            values = self.study.listed(kind.listed.key) if kind.listed else range(len(self.slots[name]))
            targets |= {
                slot: Target(name, x if kind.is_by_slot else 0.0)
                for slot, x in zip(self.slots[name], values, strict=True)
            }
        return {slot: target for slot, target in targets.items() if target.kind != "cumulants"}

    @cached_property
    def coordinates(self) -> dict[str, Any]:
        """The dimensions that this study has, with their values."""
        study = self.study
        coordinates: dict[str, Any] = {**study.labels, "slot": self.slot_names, "item": list(REPORT_ITEMS)}
        coordinates["run"] = range(RUNS)
        if study.has(Need.MATRIX):
            coordinates |= {"row": range(study.dimension), "column": range(study.dimension)}
        elif study.has(Need.OBSERVABLES):
            coordinates["observable"] = list(study.point(0).observables)
        if len(study.times):
            coordinates |= {"t": study.times, "node": range(MOST_NODES)}
        coordinates["order"] = range(1, 1 + 2 * math.ceil(max(2, *study.listed("counting.cumulants")) / 2))
        for kind in (kind for name, kind in KINDS.items() if self.slots[name]):
            coordinates |= {
                **kind.axes,
                **({kind.listed.dimension: study.listed(kind.listed.key)} if kind.listed else {}),
            }
        if study.goal:
            coordinates |= {"start": range(len(self.slots["search"])), "function": range(len(study.goal.named))}
            coordinates |= {"unknown": range(unknowns.most(study.settings)), "step": range(HISTORY)}
        if study.joint:
            coordinates |= dict.fromkeys(
                ("first", "second"), tuple(count.name for count in joint.counts(study.bath_names))
            )
        if study.steady:
            coordinates |= {"steady_node": range(MOST_NODES), "moment": range(1, 3)}
        if study.steady and study.has_shapes:
            coordinates["phase"] = np.arange(1, PHASES + 1) / PHASES
        for name, steady in (("outcome", False), ("steady_outcome", True)):
            if study.most_outcomes[steady]:
                coordinates[name] = range(study.most_outcomes[steady])
        if study.correlations:
            coordinates["name"] = study.correlations
        if study.frequencies:
            coordinates |= {
                "omega": study.frequencies,
                "harmonic": range(-self.highest_harmonic, self.highest_harmonic + 1),
            }
        return coordinates

    def declared(self, samples: type[Samples]) -> dict[str, Declaration]:
        """Return the declarations of the quantities that this study has."""
        declarations = samples.declarations() if self.slots[samples.kind] else {}
        return {name: found for name, found in declarations.items() if set(found.axes) <= set(self.coordinates)}

    @cached_property
    def datasets(self) -> dict[str, Dataset]:
        slot = (*self.study.axes, "slot")
        result = {
            "status": Dataset(slot, ", ".join(f"{status.value} {status.name.lower()}" for status in Status), "i1"),
            "report": Dataset((*slot, "item"), "the numerics used and the accuracy achieved"),
            "note": Dataset(slot, "why a result failed or is unconverged, in UTF-8", f"S{NOTE_BYTES}"),
        }
        for samples in (kind.samples for kind in KINDS.values()):
            for name, declaration in self.declared(samples).items():
                dimensions = (*self.study.axes, *samples.outer_axes, *declaration.axes)
                for ending, part in (COMPLEX_PARTS if declaration.is_complex else {"": ""}).items():
                    result[name + ending] = Dataset(dimensions, declaration.meaning + part)
        return result

    def unit_of(self, dimension: str) -> str:
        """Return the unit of the values along a dimension."""
        own = {"t": "time.end", "omega": FREQUENCIES} | {
            k.listed.dimension: k.listed.key for k in KINDS.values() if k.listed
        }
        return self.study.unit_of(own.get(dimension, dimension))

    def shape(self, name: str) -> tuple[int, ...]:
        return self._shapes[name]

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        lengths = {dimension: len(values) for dimension, values in self.coordinates.items()}
        return {name: tuple(map(lengths.__getitem__, found.dimensions)) for name, found in self.datasets.items()}

    def blank(self, name: str) -> Array:
        """A dataset before anything is computed. No value in it could pass for a result."""
        shape, dtype = self.shape(name), self.datasets[name].dtype
        if name != "status":
            return np.full(shape, np.nan) if dtype == "f8" else np.zeros(shape, dtype)
        status, nodes = np.zeros(shape, dtype), self.slots["cumulants"]
        engines, orders = (self.along(key) for key in ("numerics.engine", "counting.cumulants"))
        unused = np.array(nodes) >= np.vectorize(_nodes)(engines, orders)
        status[..., : len(nodes)] = np.where(unused, Status.UNUSED, Status.PENDING)
        if COUNTED in self.study.axes:
            is_silent = self.along(COUNTED) != min(self.study.listed(COUNTED))
            status[..., [slot for kind in self.of_all_baths for slot in self.slots[kind]]] = is_silent * Status.UNUSED
        return status

    def along(self, path: str) -> Array:
        """A setting's values, shaped to broadcast against `status`."""
        shape = [-1 if axis == path else 1 for axis in (*self.study.axes, "slot")]
        return np.array(self.study.settings[path].values).reshape(shape)

    @property
    def bytes(self) -> int:
        return sum(math.prod(self.shape(name)) * np.dtype(d.dtype).itemsize for name, d in self.datasets.items())

    def time_index(self, point: Point) -> Array | slice:
        """Where the point's times lie on the `t` dimension, which is shared by all points."""
        shared = self.study.times
        return slice(None) if len(point.times) == len(shared) else nearest(shared, point.times / point.time_unit)

    def store(self, arrays: Mapping[str, Any], index: int, slot: int, record: Record) -> None:
        """Write all but the status, into NumPy arrays or HDF5 datasets. Each write is one contiguous run of bytes."""
        position = self.study.position(index)
        for name, array in self._whole(record).items():
            declaration = record.samples.declarations()[name]
            if "order" in declaration.axes:  # of which a point may have fewer than the file
                widths, axis = np.zeros((array.ndim, 2), int), declaration.axes.index("order") - len(declaration.axes)
                widths[axis, 1] = len(self.coordinates["order"]) - array.shape[axis]
                array = np.pad(array, widths, constant_values=np.nan)
            for axis_name in {"outcome", "steady_outcome"} & set(declaration.axes):  # the last, and as for the orders
                room = len(self.coordinates[axis_name])
                array = np.pad(array, [(0, 0), (0, max(0, room - array.shape[1]))], constant_values=np.nan)[:, :room]
            if "t" in declaration.axes:
                array = self._on_shared_times(array, declaration.axes.index("t") - len(declaration.axes), index)
            if "harmonic" in declaration.axes:  # the last, on which a point may have fewer than the file
                missing = self.highest_harmonic - array.shape[-1] // 2
                array = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(max(0, missing),) * 2], constant_values=np.nan)
                if missing < 0:  # as the optimum of a search may have more
                    array = array[..., -missing:missing]
            for inner, part in self._pieces(slot, record, declaration, array):
                if declaration.is_complex:
                    arrays[f"{name}_re"][position + inner] = part.real
                    arrays[f"{name}_im"][position + inner] = np.where(np.isnan(part), np.nan, part.imag)
                else:
                    arrays[name][position + inner] = part
        arrays["report"][(*position, slot)] = np.array([getattr(record.report, item) for item in REPORT_ITEMS], float)
        note = record.report.note.encode(errors="replace")[:NOTE_BYTES].decode(errors="ignore").encode()
        arrays["note"][(*position, slot)] = np.array(note, f"S{NOTE_BYTES}")

    def _whole(self, record: Record) -> dict[str, Array]:
        """Return the record's arrays, and NaN for those that it lacks, so that nothing stays of an earlier result."""
        arrays = record.samples.arrays()
        if not arrays or record.node is not None:
            return arrays
        outer = record.samples.outer_axes[1:] if KINDS[record.samples.kind].is_by_slot else record.samples.outer_axes
        for name, declaration in self.declared(type(record.samples)).items():
            if name not in arrays:
                arrays[name] = np.full([len(self.coordinates[axis]) for axis in (*outer, *declaration.axes)], np.nan)
        return arrays

    def _pieces(self, slot: int, record: Record, declaration: Declaration, array: Array) -> list[tuple[Place, Array]]:
        """Each with the leading indices that a record of one value of a list, or of one node, leaves out."""
        if KINDS[record.samples.kind].is_by_slot:
            return [((self.slots[record.samples.kind].index(slot),), array)]
        if record.node is None or "node" not in declaration.axes:
            return [((), array)]
        return [((run, record.node), part) for run, part in enumerate(array)]

    def _on_shared_times(self, array: Array, axis: int, index: int) -> Array:
        if array.shape[axis] == len(self.study.times):
            return array
        own = np.moveaxis(array, axis, 0)
        shared = np.full((len(self.study.times), *own.shape[1:]), np.nan, own.dtype)
        shared[self.time_index(self.study.point(index))] = own
        return np.moveaxis(shared, 0, axis)
