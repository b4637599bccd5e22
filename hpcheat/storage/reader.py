"""Reading a results file, also while a job writes to it."""

from __future__ import annotations

import json
import os
import stat
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.study import Study
from hpcheat.errors import StorageError
from hpcheat.model.harmonics import ALWAYS_LISTED
from hpcheat.model.samples import Same
from hpcheat.storage import migration, optima
from hpcheat.storage.layout import FORMAT_VERSION, REPORT_ITEMS, Layout, Place, Status, first_element

FORMAT = "hpcheat results"


class OnDisk:
    """A contiguous dataset that is read where it is indexed, along its leading axes."""

    def __init__(self, source: _Source, dataset: h5py.Dataset):
        self.source, self.offset, self.shape, self.dtype = source, dataset.id.get_offset(), dataset.shape, dataset.dtype

    def __getitem__(self, position: Place) -> Array:
        array = np.empty(self.shape[len(position) :], self.dtype)
        self.source.read(array, self.offset + first_element(self.shape, position) * self.dtype.itemsize)
        return array

    def of_points(self, first: int, count: int, inner: tuple[int, ...]) -> Array:
        """Read some points that follow one another, each of which has the `inner` shape."""
        array = np.empty((count, *inner), self.dtype)
        self.source.read(array, self.offset + first * array[0].nbytes)
        return array


class _Source:
    """The open file, which stays readable if its name is removed or given to another."""

    def __init__(self, path: Path, descriptor: int):
        self.path, self.descriptor = path, os.dup(descriptor)
        weakref.finalize(self, os.close, self.descriptor)

    def read(self, array: Array, offset: int) -> None:
        rest = array.reshape(-1).view(np.uint8)
        while len(rest):
            try:
                count = os.preadv(self.descriptor, [rest.data], offset)
            except OSError as error:
                raise StorageError(f"{self.path}: cannot be read: {error.strerror}. Open it again.") from None
            if not count:
                raise StorageError(f"{self.path}: was cut short while it was open. Restore a copy.")
            rest, offset = rest[count:], offset + count


@dataclass(frozen=True, eq=False)
class Contents:
    """The datasets of a results file. Only slots with a status in HAS_DATA may be used."""

    layout: Layout
    arrays: Mapping[str, Array | OnDisk]

    @property
    def status(self) -> Array:
        return self.arrays["status"][()]

    def of_points(self, name: str, indices: Sequence[int] | None = None) -> Array:
        """With one axis for the points: for some or, by default, for all."""
        study, dataset = self.layout.study, self.arrays[name]
        inner = dataset.shape[len(study.shape) :]
        if indices is None:
            return dataset[()].reshape(study.size, *inner)
        if not len(indices):
            return np.empty((0, *inner), dataset.dtype)
        if not isinstance(dataset, OnDisk):
            return dataset[np.unravel_index(indices, study.shape)] if study.shape else dataset[None][list(indices)]
        runs = np.split(np.array(indices), np.flatnonzero(np.diff(indices) != 1) + 1)
        return np.concatenate([dataset.of_points(int(run[0]), len(run), inner) for run in runs])

    def samples(self, kind: type[Same], position: Place = ()) -> Same:
        """Return the samples of one point or, by default, of all."""
        found = {}
        for name, declaration in self.layout.declared(kind).items():
            if declaration.is_complex:
                found[name] = self.arrays[f"{name}_re"][position] + 1j * self.arrays[f"{name}_im"][position]
            else:
                found[name] = self.arrays[name][position]
        return kind(**found)

    def in_memory(self) -> Contents:
        """A slot that changed while it was being read counts as running."""
        if not isinstance(self.arrays["status"], OnDisk):
            return self
        arrays = {name: dataset[()] for name, dataset in self.arrays.items()}
        before, after = (
            np.nan_to_num(reported(report, "seconds")) for report in (arrays["report"], self.arrays["report"][()])
        )
        arrays["status"][(before != after) | (arrays["status"] != self.status)] = Status.RUNNING
        return Contents(self.layout, arrays)


def reported(report: Array, item: str) -> Array:
    """One field of each `Report`."""
    return report[..., REPORT_ITEMS.index(item)]


@contextmanager
def opened(path: Path) -> Iterator[tuple[h5py.File, Contents]]:
    """HDF5 gets a stream and not a name. It then takes no lock, and ignores any other handle on the same file."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise StorageError(f"{path}: is not a file. Give the path of a results file.")
        stream = path.open("rb", buffering=0)
    except FileNotFoundError:
        raise StorageError(f"{path}: no such file. Give the path of a results file.") from None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}. Check its name, owner and mode.") from None
    remedy = "It was left as it is. Restore a copy, or run into another file with -o."
    try:
        with stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise StorageError(f"{path}: is not an hpcheat results file. It was left as it is: choose another.")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise StorageError(f"{path}: has format version {version}, from a newer hpcheat. Upgrade to open it.")
            overrides = tuple(json.loads(file.attrs["overrides"]))
            study = Study.from_json(file.attrs["settings"], file.attrs["input"], overrides)
            study = replace(study, spellings=json.loads(file.attrs.get("spellings", "{}")))
            study = migration.as_it_was_meant(study, version)
            layout = Layout(study, len(file["harmonic"]) // 2 if "harmonic" in file else ALWAYS_LISTED)
            source = _Source(path, stream.fileno())
            arrays = {name: _dataset(file, layout, name, source) for name in layout.datasets}
            yield file, Contents(optima.with_optima(layout, arrays), arrays)
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        state = "is truncated" if "truncated" in str(error) else "is damaged, or not an HDF5 results file"
        raise StorageError(f"{path}: {state}. {remedy} ({error})") from None


def _dataset(file: h5py.File, layout: Layout, name: str, source: _Source) -> Array | OnDisk:
    if migration.is_in_place(file, layout, name):
        return OnDisk(source, file[name])
    return migration.read(file, layout, name)


def load(path: Path) -> Contents:
    """Nothing but the settings is read until it is needed."""
    with opened(path) as (_, contents):
        return contents
