"""One job at a time on a results file, by a lock that dies with its job.

`flock` does that where it works. Some cluster file systems lack it, or honour it only within a
node, so the holder also keeps rewriting the lock file, and a job on another node watches that.
A holder that was paused can thus lose the lock. So it looks at the signature before it writes.
"""

from __future__ import annotations

import fcntl
import math
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from hpcheat.errors import StorageError
from hpcheat.storage.files import beside, os_errors_named

BEAT = 0.5  # seconds between rewrites
PATIENCE = 4.0  # seconds; ranks outlive a killed launcher by about one
LINE_BYTES = 160


class LostLock(StorageError):
    """Another job has taken the results file over. Nothing more may be written or removed."""


@dataclass
class Claim:
    """The right to write to a results file. Every rank has a copy."""

    results: Path
    signature: str
    seen: float = -math.inf

    def stands(self) -> bool:
        try:
            return beside(self.results, ".lock").read_text(errors="replace").startswith(self.signature)
        except FileNotFoundError:
            return False
        except OSError:  # a file system that stutters is no sign of another job
            return True

    def verify(self) -> None:
        """A look holds for one beat, which a successor waits out."""
        if 0 <= (now := time.time()) - self.seen < BEAT:
            return
        if not self.stands():
            raise LostLock(
                f"{self.results}: this job lost its lock, as another took the file over during a pause. "
                "It has stopped writing. When the other job has ended, run the same command to resume."
            )
        self.seen = now


def _contents(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _flock(descriptor: int, mode: int) -> bool | None:
    """Whether the lock was taken; None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_foreign(contents: str, flock_works: bool) -> bool:
    """Whether the lock was signed by a job that `flock` cannot see."""
    return bool(contents) and not (flock_works and contents.split()[:1] == [socket.gethostname()])


def _beats_elsewhere(path: Path, flock_works: bool, patience: float) -> bool:
    if not _is_foreign(seen := _contents(path), flock_works):
        return False
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        time.sleep(BEAT / 5)
        if (now := _contents(path)) != seen:
            return bool(now)
    return False


def is_held(results: Path) -> bool:
    path = beside(results.resolve(), ".lock")
    try:
        with path.open("rb") as file:
            taken = _flock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return taken is False or _beats_elsewhere(path, bool(taken), 3 * BEAT)


def _acquire(path: Path) -> tuple[int, bool] | None:
    """The lock file's descriptor, and whether its last holder may only be paused."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        taken = _flock(descriptor, fcntl.LOCK_EX)
        with suppress(FileNotFoundError):  # the last holder may have removed this very file
            free = taken is not False and not _beats_elsewhere(path, bool(taken), PATIENCE)
            if free and os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor, _is_foreign(_contents(path), bool(taken))
        os.close(descriptor)
        time.sleep(BEAT / 5)
    return None


@contextmanager
def held(results: Path) -> Iterator[Claim]:
    path, released = beside(results, ".lock"), threading.Event()
    with os_errors_named(results):
        results.parent.mkdir(parents=True, exist_ok=True)
        acquired = _acquire(path)
    if acquired is None:
        holder = " ".join(_contents(path).split()[:3])
        raise StorageError(
            f"{results}: is in use by another running job ({holder}). Wait for it, or choose another file with -o."
        )
    descriptor, taken_over = acquired
    claim = Claim(results, f"{socket.gethostname()} process {os.getpid()} {secrets.token_hex(4)} ")

    def beat() -> None:
        os.pwrite(descriptor, f"{claim.signature}{time.time():.3f}".ljust(LINE_BYTES).encode(), 0)
        os.fsync(descriptor)

    def keep_beating() -> None:
        while not released.wait(BEAT) and claim.stands():
            with suppress(OSError):
                beat()

    thread = threading.Thread(target=keep_beating, daemon=True)
    try:
        with os_errors_named(results):
            beat()
        thread.start()
        time.sleep(BEAT * taken_over)
        yield claim
    finally:
        released.set()
        if thread.is_alive():
            thread.join()
        if claim.stands() or not _contents(path):
            with suppress(OSError):
                path.unlink()
        os.close(descriptor)
