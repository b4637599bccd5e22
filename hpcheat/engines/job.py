"""An engine as the driver sees it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from hpcheat.arrays import Array
from hpcheat.model.record import Record

Tick = Callable[[], None]


class Job(Protocol):
    """The work for some targets of one point, as a state that can be saved between ticks."""

    def run(self, tick: Tick) -> None:
        """Finish the work. `tick` is called often; it may save the job, or raise to stop it."""

    def records(self) -> list[Record | None]:
        """The best result so far for each target."""

    def stage(self) -> str:
        """How far it has come, for the user to watch."""

    def save(self) -> dict[str, Array]: ...

    def load(self, saved: dict[str, Array]) -> None: ...
