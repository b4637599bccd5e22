"""A bar on a terminal, one changing line in a notebook, and plain lines in a batch log. All go to standard error."""

from __future__ import annotations

import os
import sys
import time
from contextlib import suppress
from datetime import timedelta
from itertools import islice
from typing import Any

from hpcheat.driver import launcher
from hpcheat.driver.tasks import Task

BAR_INTERVAL = 0.2  # seconds
SHORTEST_PAUSE, LONGEST_PAUSE = 5.0, 600.0  # between lines, which grow rarer as a run goes on


def say(message: str) -> None:
    """A log that cannot be written, as after a closed terminal, must not end the run."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _on_terminal() -> bool:
    """Under a launcher a rank writes to a pipe, so the launcher's own standard error decides."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    for process, name in islice(launcher.ancestors(), 0 if sys.stderr.isatty() else 3):
        if name.startswith(launcher.MPIRUN):
            with suppress(OSError):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stderr.isatty()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Progress:
    def __init__(self, tasks: list[Task], quiet: bool = False, is_brief: bool = False):
        """If it `is_brief`, a run that ends before its first line is due has none."""
        self.has_spoken, self.width = not is_brief, 0
        self.in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self.count, self.cost, self.quiet = len(tasks), sum(task.cost for task in tasks), quiet
        self.done, self.failed, self.cost_done = 0, 0, 0.0
        self.began = self.shown = self.advanced = time.monotonic()
        self.warned: set[str] = set()
        self.stages: dict[int, str] = {}  # of the long tasks, by rank, the oldest first
        self.bar: Any = None
        if not quiet and tasks and not self.in_notebook and _on_terminal():
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)  # it holds the names of users' files
            columns = (progress.SpinnerColumn(), progress.BarColumn(30), text)
            self.bar = progress.Progress(
                *columns, console=console.Console(stderr=True, force_terminal=True), auto_refresh=False
            )
            self.row = self.bar.add_task(self._text(), total=self.cost)
            self.bar.start()

    def advance(self, cost: float, failed: bool) -> None:
        self.done, self.failed, self.cost_done = self.done + 1, self.failed + failed, self.cost_done + cost
        self.advanced = time.monotonic()

    def warn(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            say(f"warning: {message}")

    def is_due(self) -> bool:
        now = time.monotonic()
        pause = min(LONGEST_PAUSE, max(SHORTEST_PAUSE, (now - self.began) / 5))
        return now - self.shown >= (BAR_INTERVAL if self.bar or self.in_notebook else pause)

    def refresh(self) -> None:
        if self.is_due():
            self._show()

    def close(self) -> None:
        if self.count and (self.has_spoken or self.bar or self.in_notebook):
            self._show()
        if self.bar:
            self.bar.stop()
        elif self.width:
            say("")

    def _show(self) -> None:
        self.shown, self.has_spoken = time.monotonic(), True
        if self.bar:
            self.bar.update(self.row, completed=self.cost_done, description=self._text(), refresh=True)
        elif self.in_notebook and not self.quiet:
            self.width = max(self.width, len(text := self._text()))
            print(f"\r{text.ljust(self.width)}", end="", file=sys.stderr, flush=True)
        elif not self.quiet:
            say(self._text())

    def _text(self) -> str:
        now = time.monotonic()
        text = f"{self.done:,} of {self.count:,} tasks{f' ({self.failed:,} failed)' * bool(self.failed)}"
        text += f", {_clock(now - self.began)} elapsed"
        if 0 < self.done < self.count:
            left = (self.advanced - self.began) * (self.cost / self.cost_done - 1) - (now - self.advanced)
            text += f", about {_clock(left)} left" * (left > 0)
        return "; ".join([text, *islice(self.stages.values(), 1)])
