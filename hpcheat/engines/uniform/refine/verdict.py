"""From a run and its witnesses to error bars, and to the word on whether it has converged."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.choice import STATES_PER_BOND
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.quantities.lasting import Lasting
from hpcheat.errors import BudgetError
from hpcheat.model.record import FURTHER, NO_ESTIMATE, Budget, Record, Report, Witnesses
from hpcheat.statistics import uncertainty

WITNESSES = uncertainty.RUNS - 2
SPARE_WIDENING = 1.5  # a climb tends to stop where rungs agree by luck, so any room left goes to wider bars
UNCONVERGED_WIDENING = 4.0
HOPELESS_EXCESS = 30.0  # with the truncation this far above the first rung's, no bar can be trusted


@dataclass(frozen=True)
class Errors:
    bars: Array  # (measure, time)
    essential: float  # the largest relative error among the measures that decide on convergence
    further: dict[str, float]  # the same for each of the other numbers


def errors(quantity: Quantity, reported: Run, free: list[Run], widening: float = 1.0) -> Errors:
    """`free` are the runs with no setting fixed, the best first."""
    measures = quantity.measures(reported)
    values = np.full((uncertainty.RUNS, *measures.values.shape), np.nan, complex)
    values[: 1 + len(free)] = [measures.values, *(quantity.measures(run).values for run in free)]
    bars = uncertainty.error(values, Witnesses.LADDER, widening, timed=measures.is_timed)
    relative = np.where(bars == 0, 0, bars / measures.scales)
    if measures.is_timed:
        relative = relative[:, 1:]  # t = 0 has no scale
    largest, further = np.fmax.reduce(relative, axis=1), dict[str, float]()
    for name, found in zip(measures.further, largest[measures.essential :], strict=True):
        further[name] = float(np.fmax(further.get(name, 0), found))
    return Errors(bars, float(np.fmax.reduce(largest[: measures.essential])), further)


def record(quantity: Quantity, reported: Run, free: list[Run], limited_by: Budget) -> Record:
    """`limited_by` holds the settings that have cut any rung short."""
    numerics, remedy = quantity.point.numerics, f"raise {' or '.join(limited_by.keys)}"
    bond = int(max(run.numerics.bond for run in [reported, *free]))
    size = f"bond dimension {bond}"
    if (states := int(max(run.numerics.states for run in [reported, *free]))) > bond:
        size = f"{states:,} bath states (each unit of numerics.max_bond allows {STATES_PER_BOND})"
    if not np.isfinite(quantity.measures(reported).values[int(isinstance(quantity, Lasting))]).all():
        raise BudgetError(f"no finite value at {size}" + f": {remedy}" * bool(limited_by))
    widening, note = 1.0, ""
    if not free:
        limited_by = limited_by if reported.numerics.excess > 1 else Budget.MET
        note = f"stopped at {size}: {remedy}" if limited_by else ""
    elif _has_settled(quantity, free):
        limited_by = Budget.MET
        if needed := errors(quantity, reported, free).essential:
            widening = min(max(1.0, 0.999 * numerics.accuracy / needed), SPARE_WIDENING)
    else:
        hopeless = free[0].numerics.excess > HOPELESS_EXCESS or quantity.fault(free[0])
        widening = math.inf if hopeless else UNCONVERGED_WIDENING
        cause = f"stopped at {size}: {remedy}, or" if limited_by else "the runs did not settle:"
        note = f"{cause} loosen numerics.accuracy"
    found = errors(quantity, reported, free, widening)
    if doubt := quantity.doubt(reported, found.bars):
        note = f"{doubt}; {note}" if note else doubt
    if not note and found.essential > numerics.accuracy:
        names = [f"numerics.{name}{' or memory_steps' * (name == 'memory_time')}" for name in numerics.fixed]
        note = f"the fixed settings miss the accuracy: refine or remove {', '.join(names)}"
    if fault := quantity.fault(reported):
        note = f"{fault}; {note or 'refine or remove the fixed numerics'}"
    if not free:
        note = note or f"{NO_ESTIMATE}: numerics.error_bars is false"
    used = reported.numerics
    report = Report(
        *(used.dt, used.precision, used.horizon, used.bond),
        achieved=found.essential,
        widening=widening,
        converged=not note,
        limited_by=limited_by,
        states=used.states,
        missed=sum(1 << FURTHER.index(name) for name, error in found.further.items() if error > numerics.accuracy),
        orders=quantity.point.orders,
        note=note,
    )
    return Record(quantity.stored([reported, *free], found.bars), report)


def _has_settled(quantity: Quantity, free: list[Run]) -> bool:
    # A witness with a higher tolerance than its successor is a true rung of the ladder.
    laddered = len({run.numerics.precision for run in free}) > WITNESSES
    return laddered and errors(quantity, free[0], free).essential <= quantity.point.numerics.accuracy
