"""The progress of the loops within one rung, so that a long propagation resumes where it stopped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick

Page = dict[str, Any]  # arrays and numbers


@dataclass
class Journal:
    """Hands each loop its page, and carries the tick. A rung runs its loops in the same order every time."""

    tick: Tick
    pages: list[Page] = field(default_factory=list)
    opened: int = 0

    def page(self, **initial: Any) -> Page:
        if self.opened == len(self.pages):
            self.pages.append(initial)
        self.opened += 1
        return self.pages[self.opened - 1]


def march(
    page: Page, start: Array, times: Array, leg: float, advance: Callable[[Array, float, float], Array]
) -> Iterator[tuple[int, Array]]:
    """Yields the index and the state at each time that the page has not yet seen.

    `advance(state, now, stop)` goes about one `leg` at most, and no more than that is ever lost.
    """
    state, now = page.get("reached", start), float(page.get("now", 0))
    for index in range(int(page.get("done", 0)), len(times)):
        while now < times[index]:
            stop = float(times[index]) if times[index] - now < 1.5 * leg else now + leg
            state, now = advance(state, now, stop), stop
            page.update(reached=state, now=now)
        yield index, state
        page["done"] = index + 1
    page.pop("reached", None)
