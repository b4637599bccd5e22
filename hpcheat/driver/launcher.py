"""What the launcher says about this process, read without starting MPI."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The launcher closest to the process comes first: mpirun inside Slurm sees Slurm's variables too.
VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")  # launchers that tell no size
MPIRUN_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # which srun never sets
MPIRUN = ("mpiexec", "mpirun", "orterun", "prterun")
SLURM_DAEMON = "slurmstepd"
PARENTS_OF_RANKS = (*MPIRUN, SLURM_DAEMON, "hydra_pmi_proxy", "orted", "prted", "palsd")


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None


def ancestors() -> Iterator[tuple[int, str]]:
    """The id and the name of the parent process, of its parent, and so on."""
    process = os.getppid()
    with suppress(OSError, ValueError):
        while process:
            head, _, tail = Path(f"/proc/{process}/stat").read_text(errors="replace").rpartition(")")
            yield process, head.partition("(")[2]
            process = int(tail.split()[1])


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False
    return True


def typed_in_a_step() -> bool:
    """Whether this was started from the shell of `srun --pty`, whose variables describe that shell and not us."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in MPIRUN_VARIABLES):
        return False
    names = [name for _, name in ancestors()]
    # A further srun from that shell passes the variable on, but gives its tasks no terminal.
    return SLURM_DAEMON not in names or (names[0] != SLURM_DAEMON and _has_terminal())


def size() -> int | None:
    if typed_in_a_step():
        return 1
    return next((count for name, _ in VARIABLES if (count := _number(name))), None)


def rank() -> int:
    if typed_in_a_step():
        return 0
    names = [*(rank for size, rank in VARIABLES if _number(size)), *OTHER_RANKS]
    return next((number for name in names if (number := _number(name)) is not None), 0)


def repeats_rank_zero() -> bool:
    """Whether the launcher itself started this very command on rank 0 too. A script in between may have varied it."""
    return rank() > 0 and next(ancestors(), (0, ""))[1].startswith(PARENTS_OF_RANKS)


def wants_mpi() -> bool:
    """Not for a lone task of srun, which may be an interactive shell."""
    if typed_in_a_step():
        return False
    if any(_number(name) for name, _ in VARIABLES[:2]):
        return True
    return size() != 1 and (size() is not None or any(name in os.environ for name in OTHER_RANKS))


def is_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def speaks_only_pmix() -> bool:
    return "PMIX_RANK" in os.environ and not any(name in os.environ for name in ("PMI_FD", "PMI_PORT", "PALS_RANKID"))
