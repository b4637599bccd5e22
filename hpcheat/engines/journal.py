"""The progress of the loops within one run, so that a long propagation resumes where it was stopped."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from hpcheat.engines.job import Tick

Page = dict[str, Any]  # the arrays and numbers from which one loop can go on


@dataclass
class Journal:
    """Hands each loop its page. A run opens its pages in the same order every time, so a restart finds its own."""

    tick: Tick
    pages: list[Page] = field(default_factory=list)
    opened: int = 0

    def page(self, **initial: Any) -> Page:
        """Open the next page: as a checkpoint left it, or else with these initial contents."""
        if self.opened == len(self.pages):
            self.pages.append(initial)
        self.opened += 1
        return self.pages[self.opened - 1]
