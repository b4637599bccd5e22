"""Writing results into a prepared file, from one rank or from all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.record import Record
from hpcheat.storage.files import cannot_write
from hpcheat.storage.layout import Layout, Place, Status, first_element
from hpcheat.storage.lock import Claim

WORTH_SYNCING = 1.0  # seconds of work, from which a result is forced to the disk before it counts as done
Piece = tuple[str, Place, int, bytes]  # a dataset, leading indices in it, their offset there, and what goes there


@dataclass(frozen=True)
class Update:
    """New contents for some slots of one point. A slot without a record gets only the status."""

    index: int
    status: Status
    records: dict[int, Record | None]
    seconds: float = 0.0


@dataclass(frozen=True)
class Patch:
    """An update as the runs of elements that it writes. Any rank can make it, which leaves the writer little to do."""

    data: list[Piece]
    statuses: list[Piece]  # the statuses, which are written once the data is safe
    is_costly: bool

    @classmethod
    def of(cls, update: Update, layout: Layout) -> Patch:
        data, statuses = _Pieces(layout), _Pieces(layout)
        _store(update, layout, data)
        _set_statuses(update, layout, statuses)
        return cls(data.found, statuses.found, update.seconds > WORTH_SYNCING)


class _Pieces(dict[str, Any]):
    """Stands for the datasets, and notes what is assigned to their leading indices."""

    def __init__(self, layout: Layout):
        self.layout, self.found = layout, list[Piece]()

    def __missing__(self, name: str) -> _Noted:
        return _Noted(name, self.layout, self.found)


@dataclass(frozen=True)
class _Noted:
    name: str
    layout: Layout
    found: list[Piece]

    def __setitem__(self, index: Place, values: Any) -> None:
        shape = self.layout.shape(self.name)
        array = np.asarray(values, self.layout.datasets[self.name].dtype).reshape(shape[len(index) :])
        self.found.append((self.name, index, first_element(shape, index) * array.itemsize, array.tobytes()))


def apply(update: Update, layout: Layout, arrays: Mapping[str, Array]) -> None:
    """To datasets in memory."""
    _store(update, layout, arrays)
    _set_statuses(update, layout, arrays)


def _store(update: Update, layout: Layout, arrays: Mapping[str, Any]) -> None:
    """The status says "running" while the data changes, so half-written data is never taken for a result."""
    position = layout.study.position(update.index)
    for slot, record in update.records.items():
        if record is not None:
            arrays["status"][(*position, slot)] = Status.RUNNING.value
            report = replace(record.report, seconds=update.seconds / len(update.records))
            layout.store(arrays, update.index, slot, replace(record, report=report))


def _set_statuses(update: Update, layout: Layout, arrays: Mapping[str, Any]) -> None:
    position = layout.study.position(update.index)
    for slot in update.records:
        arrays["status"][(*position, slot)] = update.status.value


def has_mpi() -> bool:
    return bool(h5py.get_config().mpi)


def can_open(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_RDWR))
    except OSError:
        return False
    return True


class _Dataset:
    """Assignment to the leading indices of a dataset, in a fraction of the time that h5py's own takes."""

    def __init__(self, dataset: h5py.Dataset):
        self.id, self.shape, self.dtype, self.space = dataset.id, dataset.shape, dataset.dtype, dataset.id.get_space()
        self.memory_type = h5py.h5t.py_create(self.dtype)

    def write(self, index: Place, data: bytes) -> None:
        rest = self.shape[len(index) :]
        array = np.frombuffer(data, self.dtype).reshape(rest or 1)
        self.space.select_hyperslab(index + (0,) * len(rest), (1,) * len(index) + rest)
        self.id.write(h5py.h5s.create_simple(array.shape), self.space, array, self.memory_type)


class Writer:
    """With a communicator it writes through parallel HDF5: opening and closing are collective, writing is not.

    Alone, it writes straight to the places that HDF5 has allocated.
    """

    def __init__(self, claim: Claim, communicator: Any = None):
        self.claim, self.datasets = claim, dict[str, _Dataset]()
        self.file: Any = None
        with self._errors_named():
            self.stream = claim.results.open("rb+", buffering=0)
            if communicator:
                self._open_together(communicator)
                return
            with h5py.File(self.stream, "r") as file:  # for the reason given in `reader.opened`
                self.offsets = {name: dataset.id.get_offset() for name, dataset in file.items()}

    def _open_together(self, communicator: Any) -> None:
        from mpi4py import MPI

        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
        access.set_fclose_degree(h5py.h5f.CLOSE_SEMI)
        access.set_sieve_buf_size(0)  # so that writes reach the file at once, and in their order
        access.set_fapl_mpio(communicator, MPI.INFO_NULL)
        self.file = file = h5py.File(h5py.h5f.open(os.fsencode(self.claim.results), h5py.h5f.ACC_RDWR, fapl=access))
        self.datasets = {name: _Dataset(dataset) for name, dataset in file.items()}

    def write(self, patches: Sequence[Patch]) -> None:
        """With one wait for the disk between all the data and all the statuses."""
        self.claim.verify()
        with self._errors_named():
            self._put(piece for patch in patches for piece in patch.data)
            if any(patch.is_costly for patch in patches):
                self._sync()
            self._put({piece[2]: piece for patch in patches for piece in patch.statuses}.values())

    def write_status(self, status: Array) -> None:
        self.write([Patch([("status", (), 0, status.tobytes())], [], False)])

    def _put(self, pieces: Iterable[Piece]) -> None:
        for name, index, offset, data in pieces:
            if self.datasets:
                self.datasets[name].write(index, data)
                continue
            rest, place = memoryview(data), self.offsets[name] + offset
            while rest:
                written = os.pwrite(self.stream.fileno(), rest, place)
                rest, place = rest[written:], place + written

    def close(self) -> None:
        self.datasets.clear()
        with self._errors_named(), self.stream:
            if self.file:
                self.file.close()
            self._sync()

    def _sync(self) -> None:
        os.fsync(self.stream.fileno())

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # h5py raises both
            raise cannot_write(self.claim.results, error) from None
