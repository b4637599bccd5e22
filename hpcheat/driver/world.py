"""The ranks of a job. Nothing here spins a core while it waits, and one rank needs no MPI."""

from __future__ import annotations

import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

from hpcheat.driver import launcher, threads
from hpcheat.errors import InputError

Value = TypeVar("Value")
SHORTEST_NAP, LONGEST_NAP = 5e-5, 0.02  # seconds
PATIENCE = 20.0  # seconds for which a rank that failed in a collective call waits for the rest
TIME_TO_EXPLAIN = 1.0  # seconds; a launcher kills every rank when one fails, and another may not have spoken yet


def wait_until(ready: Callable[[], Any]) -> None:
    """Naps grow with the time already waited, so a short wait ends promptly and a long one is cheap."""
    start = time.monotonic()
    while not ready():
        time.sleep(min(LONGEST_NAP, max(SHORTEST_NAP, (time.monotonic() - start) / 10)))


class World:
    def __init__(self, communicator: Any = None):
        if communicator:
            from mpi4py.util import pkl5  # whose messages may be larger than the 2 GiB of one of MPI's own

            communicator = pkl5.Intracomm(communicator)
        self.communicator = communicator
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self._sending: deque[Any] = deque()

    def neighbours(self) -> threads.Neighbours:
        """The ranks on this node, and those that share this rank's cores. Every rank calls this."""
        if self.size == 1:
            return threads.Neighbours()
        node = self.communicator.Split_type(sys.modules["mpi4py.MPI"].COMM_TYPE_SHARED)
        bindings = node.allgather(own := threads.own_cores())
        node.Free()
        return threads.Neighbours(len(bindings), sum(bool(own & other) for other in bindings))

    def barrier(self) -> None:
        if self.size > 1:
            wait_until(self.communicator.Ibarrier().Test)

    def from_first(self, work: Callable[[], Value]) -> Value:
        """Rank 0 does the work. Every rank gets its result, or its InputError."""
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = work()
            except InputError as error:
                outcome = error
        if self.size > 1:
            self.barrier()
            received = self.communicator.bcast(outcome)
            outcome = received if self.rank else outcome
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def shared(self, work: Callable[[range], Value], count: int) -> list[Value]:
        """Each rank works on its part of `count` items. Rank 0 gets the results, and all the first InputError."""
        outcome: Any
        try:
            outcome = work(range(count * self.rank // self.size, count * (self.rank + 1) // self.size))
        except InputError as error:
            outcome = error
        self.barrier()
        outcomes = (self.communicator.gather(outcome) or []) if self.size > 1 else [outcome]
        if failure := self.from_first(lambda: [found for found in outcomes if isinstance(found, InputError)][:1]):
            raise failure[0]
        return outcomes

    def together(self, work: Callable[[], None]) -> None:
        """Every rank does the work, which may be collective. Every rank gets the first InputError of any."""
        if self.size == 1:
            return work()
        self.barrier()
        failure = None
        try:
            work()
        except InputError as error:
            failure = type(error)(f"{error} (On rank {self.rank}.)") if self.rank else error
        arrival, deadline = self.communicator.Ibarrier(), time.monotonic() + PATIENCE
        wait_until(lambda: arrival.Test() or (failure and time.monotonic() > deadline))
        if not arrival.Test():  # the rest are still inside the call, waiting for this rank
            self.abort(str(failure))
        for first in filter(None, self.communicator.allgather(failure)):
            raise first

    def abort(self, message: str, status: int = 2) -> NoReturn:
        """End every rank, where some cannot be reached."""
        if message:
            with suppress(OSError):
                print(message, file=sys.stderr, flush=True)
        time.sleep(TIME_TO_EXPLAIN)
        self.communicator.Abort(status)
        raise SystemExit(status)

    def everywhere(self, condition: bool) -> bool:
        return condition if self.size == 1 else not self.communicator.allreduce(int(not condition))

    def send(self, message: Any, rank: int) -> None:
        self._sending.append(self.communicator.isend(message, rank))

    def all_sent(self) -> bool:
        self._sending = deque(request for request in self._sending if not request.test()[0])
        return not self._sending

    def receive(self) -> Any:
        """The next message, or None if there is none."""
        if self.size == 1:
            return None
        while self._sending and self._sending[0].test()[0]:
            self._sending.popleft()
        # The first probe may only make MPI take in what has arrived.
        found = self.communicator.improbe() or self.communicator.improbe()
        return found.recv() if found else None


def _start_mpi() -> Any:
    """The library is looked at before it starts, since MPICH aborts under a launcher that it does not know."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        warnings.filterwarnings("ignore", "suspicious MPI")  # `connected` says so, once and not on every rank
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        remedy = 'Load the site\'s MPI module, or install one with `pip install ".[mpich]"`'
        raise InputError(f"started by an MPI launcher, but mpi4py finds no MPI library ({reason}). {remedy}.") from None
    vendor = MPI.get_vendor()[0]
    lacks_pmix = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
    if (launcher.is_open_mpi() and vendor != "Open MPI") or (launcher.speaks_only_pmix() and lacks_pmix):
        raise _wrong_launcher(vendor)
    MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


def _wrong_launcher(vendor: str) -> InputError:
    return InputError(
        f"the launcher does not belong to the MPI library that mpi4py uses ({vendor}), so its ranks cannot find "
        "each other. Use that library's mpirun, or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI."
    )


@contextmanager
def connected() -> Iterator[World]:
    """Start MPI if a launcher started this process, or use it if the program already has.

    The communicator is a duplicate, so that our messages and the program's never meet.
    """
    mpi: Any = sys.modules.get("mpi4py.MPI")
    if launcher.wants_mpi() and not (mpi and mpi.Is_initialized()):
        mpi = _start_mpi()
    if not (mpi and mpi.Is_initialized()):
        yield World()
        return
    if (launcher.size() or 1) > 1 and mpi.COMM_WORLD.size == 1:
        raise _wrong_launcher(mpi.get_vendor()[0])
    communicator = mpi.COMM_WORLD.Dup()
    try:
        yield World(communicator)
    finally:
        communicator.Free()
