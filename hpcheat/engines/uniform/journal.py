"""The progress of the loops within one run, so that a long propagation resumes where it was stopped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick

Page = dict[str, Any]  # the arrays and numbers from which one loop can go on
LAST_SPAN = 1.5  # the span before an output time may be this much longer than the others, which saves a tiny one


@dataclass
class Journal:
    """Hands each loop its page. A run opens its pages in the same order every time, so a restart finds its own."""

    tick: Tick
    pages: list[Page] = field(default_factory=list)
    opened: int = 0

    def page(self, **initial: Any) -> Page:
        """The next page: as a checkpoint left it, or else with these initial contents."""
        if self.opened == len(self.pages):
            self.pages.append(initial)
        self.opened += 1
        return self.pages[self.opened - 1]


def march(
    page: Page, start: Array, times: Array, span: float, advance: Callable[[Array, float, float], Array]
) -> Iterator[tuple[int, Array]]:
    """Yield the index and the state at each of the times that the page has not yet seen.

    `advance(state, now, stop)` is asked to go about one `span` at most, and a stop loses no more than that.
    """
    state, now = page.get("reached", start), float(page.get("now", 0))
    for index in range(int(page.get("done", 0)), len(times)):
        while now < times[index]:
            stop = float(times[index]) if times[index] - now < LAST_SPAN * span else now + span
            state, now = advance(state, now, stop), stop
            page.update(reached=state, now=now)
        yield index, state
        page["done"] = index + 1
    page.pop("reached", None)
