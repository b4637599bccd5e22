"""Carrying a file's finished work over to an input that asks for more."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.engines.registry import engine_of
from hpcheat.model.record import Budget
from hpcheat.storage import matching
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.reader import Contents, reported

ACCURACY, BUDGETS = "numerics.accuracy", ("numerics.max_bond", "numerics.max_memory")
ERROR_BARS, CUMULANTS = "numerics.error_bars", "counting.cumulants"


class Growth:
    """Raises matching.Dropped if the new layout has no place for something that is stored."""

    def __init__(self, old: Contents, new: Layout, suspect: Array):
        """`suspect` marks the old results that are to be computed again in any case: (point, slot)."""
        self.old, self.new, self.suspect = old, new, suspect
        self.pairs = matching.matches(old.layout.study, new.study)
        self.before, self.after = ([pair[side].index for pair in self.pairs] for side in (0, 1))

    def dataset(self, name: str) -> Array | None:
        """As it stands in the new file; None if it is new."""
        if name not in self.old.arrays:
            return None
        result = self._carried(name)
        if name == "report":
            asked = np.array([[before.demands[CUMULANTS]] for before, _ in self.pairs])
            orders = reported(result, "orders")
            orders[self.after] = np.where(np.isnan(orders[self.after]), asked, orders[self.after])
        if name == "status":
            self._mark(result)
        return result.reshape(self.new.shape(name))

    def _carried(self, name: str) -> Array:
        """With one axis for the points."""
        study, result = self.new.study, self.new.blank(name)
        inner = self.new.datasets[name].dimensions[len(study.shape) :]
        result = result.reshape(study.size, *result.shape[len(study.shape) :])
        result[np.ix_(np.array(self.after), *map(self._places, inner))] = self.old.of_points(name)[self.before]
        return result

    def _places(self, dimension: str) -> Array:
        before, after = self.old.layout.coordinates[dimension], self.new.coordinates[dimension]
        if dimension == "t":
            return nearest(after, before)
        place = {value: k for k, value in enumerate(after)}
        return np.array([place[value] for value in before])

    def _mark(self, status: Array) -> None:
        """What the new input would change keeps its values until it is redone."""
        blank, report = self.new.blank("status").reshape(status.shape), self._carried("report")
        status[(status == Status.UNUSED) & (blank != Status.UNUSED)] = Status.PENDING
        status[blank == Status.UNUSED] = Status.UNUSED
        slots = self._places("slot")
        for before, after in self.pairs:
            own, is_widened = status[after.index], self._widened(before, after)
            is_widened[slots[self.suspect[before.index]]] = True
            own[is_widened & (own == Status.PARTIAL)] = Status.PENDING
            own[(is_widened | self._refined(before, after, report[after.index])) & (own == Status.DONE)] = (
                Status.OUTDATED
            )
        if self.new.study.goal:
            self._wait_for_the_searches(status)

    def _wait_for_the_searches(self, status: Array) -> None:
        """What describes an optimum is of no use once that may move."""
        study, searches = self.new.study, self.new.slots["search"]
        is_open = (status[:, searches] != Status.DONE).any(axis=1)[[study.searcher_of(k) for k in range(study.size)]]
        others = status[:, : searches[0]]
        others[is_open[:, None] & (others != Status.UNUSED)] = Status.PENDING

    def _widened(self, before: matching.Asked, after: matching.Asked) -> Array:
        """The slots that now hold more."""
        old, new, point = self.old.layout, self.new, self.new.study.point(after.index)
        grown = {
            "t": len(after.times) > len(before.times),
            "omega": new.study.frequencies != old.study.frequencies,
            "name": after.pairs != before.pairs,
        }
        kinds: set[str] = {
            name
            for name, kind in KINDS.items()
            if any(grown.get(axis) for found in kind.samples.declarations().values() for axis in found.axes)
        }
        if after.demands[CUMULANTS] > before.demands[CUMULANTS] and not engine_of(point).works_by_field:
            kinds |= {"cumulants", "steady"}
        gives_more = (point.gives_power and (point.model.period() or point.model.dissipators)) or point.gives_particles
        if gives_more and not old.study.counts_every_bath:
            kinds.add("steady")
        if after.demands[ERROR_BARS] > before.demands[ERROR_BARS]:
            kinds |= set(KINDS)
        return np.isin(range(len(new.slot_names)), [slot for kind in kinds for slot in new.slots[kind]])

    def _refined(self, before: matching.Asked, after: matching.Asked, report: Array) -> Array:
        """The slots that a tighter accuracy or a larger budget would change."""
        redo, accuracy = np.zeros(len(report), bool), after.demands[ACCURACY]
        if accuracy < before.demands[ACCURACY]:
            redo |= (reported(report, "converged") == 1) & (reported(report, "achieved") > accuracy)
            redo |= not after.demands[ERROR_BARS] and not engine_of(self.new.study.point(after.index)).works_by_field
        limited_by = np.nan_to_num(reported(report, "limited_by"), nan=Budget.MAX_MEMORY).astype(int)  # if not known
        for budget in (Budget.MAX_BOND, Budget.MAX_MEMORY):
            if after.demands[budget.keys[0]] > before.demands[budget.keys[0]]:
                redo |= (limited_by & budget) > 0
        if any(after.demands[path] != before.demands[path] for path in (ACCURACY, *BUDGETS)):
            searches = list(self.new.slots["search"])
            redo[searches] |= (accuracy < before.demands[ACCURACY]) | (reported(report, "converged")[searches] != 1)
        return redo
