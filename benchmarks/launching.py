"""Jobs that can be killed without endangering anything else.

An MPI launcher signals its whole process group when a rank dies, and its ranks may leave that group. So each job has a
session of its own and a time limit, and a token in its environment by which all its processes are known.
"""

from __future__ import annotations

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

TOKEN = "HPCHEAT_JOB_TOKEN"
TIME_LIMIT = 180.0  # seconds
GRACE = 20.0  # seconds for which ranks may outlive their launcher
SHARED_MEMORY = "/dev/shm/"


def launch(ranks: int, python: str = sys.executable) -> list[str]:
    """The start of a command that runs Python on some ranks, with the environment's own MPI if it has one."""
    own = Path(python).with_name("mpiexec")
    system = "mpiexec.openmpi" if Path("/usr/bin/mpiexec.openmpi").exists() else "mpiexec"
    return [*([str(own)] if own.exists() else [system, "--oversubscribe"]), "-n", str(ranks), python]


class Job(subprocess.Popen[str]):
    def __init__(self, command: Sequence[Any], env: dict[str, str] | None = None, **options: Any):
        self.token, self.segments = secrets.token_hex(8), set[str]()
        environment = dict(os.environ if env is None else env) | {TOKEN: self.token}
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        super().__init__(list(map(str, command)), env=environment, start_new_session=True, text=True, **options)

    def members(self) -> list[psutil.Process]:
        """Its processes at this moment, the oldest first. They refuse a signal if their id has been reused since."""
        found = []
        for process in map(_process, psutil.pids()):
            with suppress(psutil.Error):
                if process and process.environ().get(TOKEN) == self.token:
                    found.append(process)
        return sorted(found, key=lambda process: (process.pid != self.pid, process.create_time(), process.pid))

    def kill_members(self, chosen: slice = slice(None)) -> None:
        """The files of shared memory that they have mapped are noted, since a killed rank cannot remove them."""
        members = self.members()
        for process in members:
            with suppress(OSError):
                paths = (line.split()[-1] for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines())
                self.segments |= {path for path in paths if path.startswith(SHARED_MEMORY)}
        for process in members[chosen][::-1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def finish(self, time_limit: float = TIME_LIMIT) -> subprocess.CompletedProcess[str]:
        """Wait for its end. It is an error if that takes too long, or if any of its processes survives it."""
        try:
            output, errors = self.communicate(timeout=time_limit)
            deadline = time.monotonic() + GRACE
            while survivors := self.members():
                if time.monotonic() > deadline:
                    raise RuntimeError(f"{survivors} have outlived their job, {self.args!r}")
                time.sleep(0.02)
        finally:
            self.kill_members()
            self.wait()
            for path in self.segments:
                Path(path).unlink(missing_ok=True)
        return subprocess.CompletedProcess(self.args, self.returncode, output, errors)


def _process(identity: int) -> psutil.Process | None:
    with suppress(psutil.Error):
        return psutil.Process(identity)
    return None


def output_of(command: Sequence[Any], time_limit: float = TIME_LIMIT, **options: Any) -> str:
    """Of a job that must succeed."""
    done = Job(command, **options).finish(time_limit)
    if done.returncode:
        raise RuntimeError(f"{command} ended with the status {done.returncode}:\n{done.stderr}")
    return done.stdout


if __name__ == "__main__":
    sys.exit(Job(sys.argv[1:], stdout=None, stderr=None).finish(600).returncode)
