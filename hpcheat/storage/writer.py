"""Writing results into a prepared file, from one rank or from all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.record import Record
from hpcheat.storage.files import cannot_write
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.lock import Claim

WORTH_SYNCING = 1.0  # seconds of work, from which a result is forced to the disk before it counts as done


@dataclass(frozen=True)
class Update:
    """New contents for some slots of one point. A slot without a record gets only the status."""

    index: int
    status: Status
    records: dict[int, Record | None]
    seconds: float = 0.0


def apply(update: Update, layout: Layout, arrays: Mapping[str, Any], sync: Callable[[], None] | None = None) -> None:
    """The status says "running" while the data changes, so half-written data is never taken for a result."""
    position = layout.study.position(update.index)
    for slot, record in update.records.items():
        if record is not None:
            arrays["status"][(*position, slot)] = Status.RUNNING.value
            report = replace(record.report, seconds=update.seconds / len(update.records))
            layout.store(arrays, update.index, slot, replace(record, report=report))
    if sync and update.seconds > WORTH_SYNCING:
        sync()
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

    def __setitem__(self, index: tuple[int, ...], values: Any) -> None:
        rest = self.shape[len(index) :]
        array = np.ascontiguousarray(values, self.dtype).reshape(rest or 1)
        self.space.select_hyperslab(index + (0,) * len(rest), (1,) * len(index) + rest)
        self.id.write(h5py.h5s.create_simple(array.shape), self.space, array, self.memory_type)


class Writer:
    """With a communicator, opening and closing are collective, and writing is independent."""

    def __init__(self, claim: Claim, layout: Layout, communicator: Any = None):
        self.claim, self.layout = claim, layout
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
        access.set_fclose_degree(h5py.h5f.CLOSE_SEMI if communicator else h5py.h5f.CLOSE_WEAK)
        access.set_sieve_buf_size(0)  # so that writes reach the file at once, and in their order
        with self._errors_named():
            self.stream = claim.results.open("rb+", buffering=0)
            if communicator:
                from mpi4py import MPI

                access.set_fapl_mpio(communicator, MPI.INFO_NULL)
            else:  # for the reason given in `reader.opened`
                access.set_fileobj_driver(h5py.h5fd.fileobj_driver, self.stream)
            self.file = h5py.File(h5py.h5f.open(os.fsencode(claim.results), h5py.h5f.ACC_RDWR, fapl=access))
            self.datasets = {name: _Dataset(self.file[name]) for name in layout.datasets}

    def write(self, update: Update) -> None:
        self.claim.verify()
        with self._errors_named():
            apply(update, self.layout, self.datasets, self._sync)

    def write_status(self, status: Array) -> None:
        self.claim.verify()
        with self._errors_named():
            self.datasets["status"][()] = status

    def close(self) -> None:
        self.datasets.clear()
        with self._errors_named(), self.stream:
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
