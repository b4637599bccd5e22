"""Requests to stop. A signal only sets a flag, which the work looks at when it can save itself."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
received: list[str] = []


def catch() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda caught, _: received.append(signal.Signals(caught).name))


@contextmanager
def caught() -> Iterator[None]:
    """Catch the signals during a run inside someone else's program, whose handlers come back afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    catch()
    try:
        yield
    finally:
        received.clear()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
