"""Work in a thread of its own, so that a rank can still answer while a library is busy for minutes.

Only the main thread may use MPI. So whatever the work wants of the other ranks is carried over to that thread, and the
work waits for the answer. The two never compute at once.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Value = TypeVar("Value")
LOOK_INTERVAL = 0.1  # seconds of silence after which the main thread looks at the messages by itself
# Seconds for which work that should stop may stay silent. With fewer, it would often lose its last checkpoint.
PATIENCE = 3.0
_left_behind: list[threading.Thread] = []


class Abandoned(BaseException):
    """The work was told to stop, and did not answer in time. It ends with this too, once it does."""


class Courier:
    def __init__(self, should_stop: Callable[[], bool]):
        self._should_stop, self._is_abandoned = should_stop, False
        self._errands: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()

    def run(self, work: Callable[[], None]) -> None:
        """Do the work, and raise what it raises."""
        outcome: Future[None] = Future()

        def worked() -> None:
            _settle(outcome, work)
            self._errands.put(None)

        (thread := threading.Thread(target=worked, name="hpcheat task", daemon=True)).start()
        try:
            self._serve()
        except BaseException:
            self._is_abandoned = True
            _left_behind.append(thread)
            raise
        thread.join()
        outcome.result()

    def carried(self, errand: Callable[[], Value]) -> Value:
        """The result of an errand that the work wants done on the main thread."""
        answer: Future[Value] = Future()
        self._errands.put((errand, answer))
        done = threading.Event()
        answer.add_done_callback(lambda _: done.set())
        while not self._is_abandoned:
            if done.wait(LOOK_INTERVAL):
                return answer.result()
        raise Abandoned

    def _serve(self) -> None:
        last_word = time.monotonic()
        while True:
            try:
                request = self._errands.get(timeout=LOOK_INTERVAL)
            except Empty:
                if not self._should_stop():
                    last_word = time.monotonic()
                elif time.monotonic() - last_word > PATIENCE:
                    raise Abandoned from None
                continue
            if request is None:
                return
            _settle(request[1], request[0])
            last_word = time.monotonic()


def _settle(future: Future[Value], work: Callable[[], Value]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def exit_if_work_is_left_behind(status: int) -> None:
    """An ordinary exit would unload the libraries in which that work is still running."""
    if any(thread.is_alive() for thread in _left_behind):
        mpi: Any = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
            mpi.Finalize()
        sys.stderr.flush()
        os._exit(status)
