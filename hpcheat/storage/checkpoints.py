"""A task's progress, in an HDF5 file of its own that is replaced in one step.

The file's user block holds a SHA-256 sum of the rest, so damage is found before HDF5 reads it.
"""

from __future__ import annotations

import hashlib
import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from hpcheat.arrays import Array
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.grid import FREQUENCIES
from hpcheat.config.settings.optimise import STARTS, without_spaces
from hpcheat.config.settings.values import Numbers
from hpcheat.config.study import Study
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.errors import StorageError
from hpcheat.model.record import Target
from hpcheat.model.recorded import Recorded
from hpcheat.storage.files import CHECKPOINTS, UNFINISHED, beside, cannot_write, replacing
from hpcheat.storage.growth import ACCURACY, BUDGETS
from hpcheat.version import VERSION

FORMAT, FORMAT_VERSION = "hpcheat checkpoint", 1
USER_BLOCK = 512
NAME_DIGITS = 24


def folder(results: Path) -> Path:
    return beside(results, CHECKPOINTS)


def path_for(results: Path, study: Study, index: int, targets: list[Target]) -> Path:
    """Named after what is computed, and not after its place in the grid, so that the grid may grow.

    An accuracy or a budget may change between runs, and is left out unless it tells two points apart.
    """
    settings = {
        key: value.data.hex() if isinstance(value, Numbers | Recorded) else value
        for key, value in (study.view_at(index, None) if targets[0].kind == "search" else study.view(index)).items
        if key != STARTS
        and not isinstance(value, Formula)
        and (key not in (ACCURACY, *BUDGETS) or len(study.settings[key].values) > 1)
    }
    if KINDS[targets[0].kind].is_spectral:
        settings[FREQUENCIES] = study.frequencies
    as_typed = _named(results, settings, targets)  # which is the name that release 3 gave it
    if not study.goal or as_typed.exists():
        return as_typed
    return _named(results, {key: without_spaces(key, value) for key, value in settings.items()}, targets)


def _named(results: Path, settings: dict[str, Any], targets: list[Target]) -> Path:
    # Targets that share their one u share their state too.
    fields = sorted({target.field for target in targets})
    identity = json.dumps([settings, targets[0].kind, fields], sort_keys=True, default=repr)  # the last, for a formula
    return folder(results) / f"{hashlib.sha256(identity.encode()).hexdigest()[:NAME_DIGITS]}.h5"


def digest(state: dict[str, Array]) -> str:
    """Equal for equal states."""
    total = hashlib.sha256()
    for name in sorted(state):
        total.update(name.encode() + state[name].tobytes())
    return total.hexdigest()


def save(path: Path, state: dict[str, Array], seconds: float) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=USER_BLOCK) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, code_version=VERSION)
        file.attrs.update(task=path.stem, seconds=seconds)
        for name, array in state.items():
            file[name] = array
    body = image.getbuffer()[USER_BLOCK:]
    try:
        path.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    with replacing(path) as temporary, temporary.open("wb") as stream:
        stream.write(_user_block(body))
        stream.write(body)


def _user_block(body: bytes | memoryview) -> bytes:
    return f"sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(USER_BLOCK, b"\0")


def load(path: Path) -> tuple[dict[str, Array], float]:
    """The state, and the seconds spent on it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise StorageError(f"the checkpoint {path} is missing or unreadable ({error.strerror})") from None
    if data[:USER_BLOCK] != _user_block(memoryview(data)[USER_BLOCK:]):
        raise StorageError(f"the checkpoint {path} is damaged")
    state: dict[str, Array] = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        if file.attrs["format_version"] > FORMAT_VERSION or file.attrs["task"] != path.stem:
            raise StorageError(f"the checkpoint {path} is from another task or a newer hpcheat")
        file.visititems(lambda name, item: state.update({name: item[...]}) if isinstance(item, h5py.Dataset) else None)
        return state, float(file.attrs["seconds"])


def remove(path: Path) -> None:
    for file in (path, beside(path, UNFINISHED)):
        with suppress(OSError):
            file.unlink()


def remove_all(results: Path) -> None:
    """Remove the checkpoints of a finished study. Any other file in the folder stays."""
    for file in folder(results).glob("[0-9a-f]" * NAME_DIGITS + ".h5*"):
        remove(file)
    with suppress(OSError):
        folder(results).rmdir()
