"""Making the results file ready for a run: new, as it is, or grown.

All its datasets are contiguous and allocated here, so a run changes no metadata, and a kill at
any moment leaves a file that opens.
"""

from __future__ import annotations

import errno
import json
import math
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.study import Study
from hpcheat.errors import StorageError
from hpcheat.storage import checkpoints, corrections, growth, lock, matching, migration, reader
from hpcheat.storage.files import check_name, existing_folder, human_size, os_errors_named, replacing
from hpcheat.storage.layout import FORMAT_VERSION, Layout, Status, blocks
from hpcheat.storage.lock import Claim
from hpcheat.version import VERSION

METADATA_BYTES = 200_000  # HDF5's own, with room to spare


def size(layout: Layout) -> int:
    """An upper bound on the file's size."""
    filled = (values for values in layout.coordinates.values() if len(values))  # an input may ask for nothing
    scales = sum(len(values) * (100 if isinstance(values[0], str) else 8) for values in filled)
    return (
        layout.bytes + scales + len(layout.study.text.encode()) + len(layout.study.to_json().encode()) + METADATA_BYTES
    )


def check_space(path: Path, layout: Layout) -> None:
    if (needed := size(layout)) > (free := shutil.disk_usage(existing_folder(path)).free):
        problem = f"needs {human_size(needed)}, but the disk has only {human_size(free)} of free space"
        raise StorageError(f"{path}: {problem}. Free some, write elsewhere with -o, or ask for fewer times or points.")


def prepare(path: Path, study: Study, claim: Claim) -> Layout:
    """Returns the file's layout. One of an older format is written anew only if there is something to compute."""
    if not path.exists():
        layout = Layout(study)
        _write(path, layout, claim, lambda name: layout.blank(name) if name == "status" else None)
        return layout
    with reader.opened(path) as (file, old):
        is_current = migration.is_current(file, old.layout)
    layout = Layout(study, max(study.highest_harmonic, old.layout.highest_harmonic))
    is_ready = np.isin(old.status, (Status.DONE, Status.UNUSED)).all() or (
        is_current and layout.highest_harmonic == old.layout.highest_harmonic
    )
    suspect = corrections.suspects(old) != ""
    if list(old.layout.study.settings.items()) == list(study.settings.items()) and is_ready and not suspect.any():
        return old.layout
    try:
        grown = growth.Growth(old, layout, suspect)
    except matching.Dropped as dropped:
        raise StorageError(
            f"{path}: holds the results of a different input: {'; '.join(dropped.args)}. A study can grow in any "
            "direction, but this would drop stored results. Keep the old values too, or choose a new file with -o."
        ) from None
    _forget_checkpoints(path, old, suspect)
    _write(path, layout, claim, grown.dataset)
    return layout


def _forget_checkpoints(path: Path, old: reader.Contents, suspect: Array) -> None:
    """Remove the checkpoints of results that may be wrong, whose finished refinements may be wrong too."""
    study = old.layout.study
    for index in np.flatnonzero((suspect & (old.of_points("status") == Status.PARTIAL)).any(axis=1)).tolist():
        point = study.point(index)
        unfinished = np.flatnonzero(~np.isin(old.of_points("status", [index])[0], (Status.DONE, Status.UNUSED)))
        targets = {slot: target for slot, target in old.layout.targets(point).items() if slot in unfinished}
        for slots in blocks(point, targets):
            if suspect[index, slots].any():
                checkpoints.remove(checkpoints.path_for(path, study, index, [targets[slot] for slot in slots]))


def save(path: Path, contents: reader.Contents, overwrite: bool) -> None:
    path = Path(os.path.realpath(path))
    with os_errors_named(path):
        check_name(path)
        with lock.held(path) as claim:
            if path.exists() and not overwrite:
                raise StorageError(f"{path}: exists already. Choose another name, or pass overwrite=True.")
            _write(path, contents.layout, claim, lambda name: contents.arrays[name][()])


def _write(path: Path, layout: Layout, claim: Claim, contents: Callable[[str], Array | None]) -> None:
    check_space(path, layout)
    study = layout.study
    with replacing(path) as temporary:
        _probe(temporary, size(layout))
        with h5py.File(temporary, "w", libver="earliest", locking=False) as file:
            file.attrs.update(format=reader.FORMAT, format_version=FORMAT_VERSION, code_version=VERSION)
            file.attrs.update(input=study.text, overrides=json.dumps(study.overrides), settings=study.to_json())
            file.attrs.update(study.units.attributes(), spellings=json.dumps(study.spellings))
            for dimension, values in layout.coordinates.items():
                is_text = isinstance(values[0], str)
                file.create_dataset(dimension, data=list(values), dtype=h5py.string_dtype() if is_text else None)
                file[dimension].make_scale(dimension)
                if unit := layout.unit_of(dimension):
                    file[dimension].attrs["units"] = unit
            for name, variable in layout.datasets.items():
                early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                early.set_fill_time(h5py.h5d.FILL_TIME_ALLOC)
                fill = math.nan if variable.dtype == "f8" else None
                dataset = file.create_dataset(name, layout.shape(name), variable.dtype, dcpl=early, fillvalue=fill)
                if (data := contents(name)) is not None:
                    dataset[...] = data
                dataset.attrs["description"] = variable.description
                for axis, dimension in enumerate(variable.dimensions):
                    dataset.dims[axis].attach_scale(file[dimension])
        if path.exists():
            shutil.copymode(path, temporary)
        claim.verify()


def _probe(path: Path, count: int) -> None:
    """Meet a quota here, since HDF5 does not recover from a write that fails."""
    with path.open("wb") as file:
        try:
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, count)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise
