"""The single numbers that a search asks of an engine, at the end of a run or in the steady state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point

COUNTS = ("heat", "energy", "particles", "work", "electrical")  # whose cumulants, or their rates, can be read


class Readout(NamedTuple):
    """A cumulant of one of COUNTS, or else: an `observable`, the `energy_change`, the `entropy_change`, the `work_done`
    of the thermodynamics, the `slowest_rate`, a coefficient of the `response`, the `operation_energy` or the
    `information`.
    """

    of: str
    name: str = ""  # of the reservoir, the observable or the coefficient
    order: int = 1


@dataclass(frozen=True, eq=False)
class Question:
    """A point, and what is to be read off it. Without times, that is read off its steady state."""

    point: Point
    readouts: tuple[Readout, ...]
    observables: Mapping[str, Array]

    @property
    def is_steady(self) -> bool:
        return not len(self.point.times)

    def orders(self) -> dict[Readout, int]:
        """The highest that is asked of each count, which stands here as its first."""
        counts = [readout for readout in self.readouts if readout.of in COUNTS]
        return {own._replace(order=1): max(r.order for r in counts if r[:2] == own[:2]) for own in counts}

    def counting(self, count: Readout) -> Point:
        """The point at which this is what is counted."""
        point, terminals = replace(self.point, in_a_machine=False), self.point.model.terminals
        if count.of in ("work", "work_done"):
            return point.counting_work()
        if count.of != "electrical":
            return point.counting(count.name, count.of)
        first = replace(point.counting(terminals[0].name, "particles"), in_a_machine=True)
        return replace(first, counted=first.electrical_work or Counted({}), in_a_machine=False)

    def truncated(self, levels: list[int]) -> Question:
        """Return this question on so many levels of each whole oscillator."""
        kept, point = self.point.truncated(levels)
        return Question(point, self.readouts, {name: own[np.ix_(kept, kept)] for name, own in self.observables.items()})
