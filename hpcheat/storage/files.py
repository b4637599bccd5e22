"""Replacing a file in one step, so that a kill or a full disk leaves the old one whole."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcheat.errors import StorageError

UNFINISHED = ".unfinished"
CHECKPOINTS = ".checkpoints"  # the longest ending that is put on the name of a results file


def beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def cannot_write(path: Path, error: Exception) -> StorageError:
    code = getattr(error, "errno", None)
    reason = os.strerror(code) if code else str(error)
    usual = "Check the disk's free space, the quota and the permissions"
    remedy = "Choose a shorter name with -o" if code == errno.ENAMETOOLONG else usual
    return StorageError(f"{path}: cannot be written: {reason}. {remedy}.")


@contextmanager
def os_errors_named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


def existing_folder(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if parent.exists())


def check_name(results: Path) -> None:
    """The names of its lock and its checkpoints must fit too."""
    longest = os.pathconf(existing_folder(results), "PC_NAME_MAX")
    if 0 < longest < len(os.fsencode(results.name + CHECKPOINTS)):
        raise OSError(errno.ENAMETOOLONG, "")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields the path to write to. The results file's lock makes its fixed name safe."""
    temporary = beside(path, UNFINISHED)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def human_size(count: float) -> str:
    unit = min(5, max(0, (len(str(int(count))) - 1) // 3))
    return f"{count / 1000**unit:.3g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB'][unit]}"
