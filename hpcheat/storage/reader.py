"""Reading a results file, also while a job writes to it."""

from __future__ import annotations

import json
import stat
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.study import Study
from hpcheat.errors import StorageError
from hpcheat.model.samples import Same
from hpcheat.storage import migration
from hpcheat.storage.layout import FORMAT_VERSION, REPORT_ITEMS, Layout, Status

FORMAT = "hpcheat results"


@dataclass(frozen=True, eq=False)
class Contents:
    """The datasets of a results file. Only slots with a status in HAS_DATA may be used."""

    layout: Layout
    arrays: dict[str, Array]

    @property
    def status(self) -> Array:
        return self.arrays["status"]

    def reported(self, item: str) -> Array:
        """One field of every slot's `Report`: (axes…, slot)."""
        return self.arrays["report"][..., REPORT_ITEMS.index(item)]

    def samples(self, kind: type[Same], position: tuple[int, ...] = ()) -> Same:
        """Of one point or, by default, of all."""
        found = {}
        for name, declaration in self.layout.declared(kind).items():
            if declaration.is_complex:
                found[name] = self.arrays[f"{name}_re"][position] + 1j * self.arrays[f"{name}_im"][position]
            else:
                found[name] = self.arrays[name][position]
        return kind(**found)


@contextmanager
def opened(path: Path) -> Iterator[tuple[h5py.File, Layout]]:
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
            layout = Layout(Study.from_json(file.attrs["settings"], file.attrs["input"], overrides))
            yield file, layout
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        state = "is truncated" if "truncated" in str(error) else "is damaged, or not an HDF5 results file"
        raise StorageError(f"{path}: {state}. {remedy} ({error})") from None


def load(path: Path, only: Collection[str] | None = None) -> Contents:
    """A slot that changed while it was being read counts as running."""

    def marks(file: h5py.File) -> Array:
        return np.stack([file["status"][...], np.nan_to_num(file["report"][..., REPORT_ITEMS.index("seconds")])])

    with opened(path) as (file, layout):
        before = marks(file)
        arrays = {name: migration.read(file, layout, name) for name in layout.datasets if only is None or name in only}
    with opened(path) as (file, _):  # again, past HDF5's caches
        after = marks(file)
    if after.shape == before.shape:
        arrays["status"][(after != before).any(axis=0)] = Status.RUNNING
    return Contents(layout, arrays)
