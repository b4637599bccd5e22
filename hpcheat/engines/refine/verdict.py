"""From a run and the coarser runs before it to error bars, and to the word on whether it has converged."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.engines.quantities.base import Bars, Quantity, Role, Run
from hpcheat.errors import BudgetError
from hpcheat.model.record import FURTHER, NO_ERROR_BARS, Budget, Comparison, Record, Report
from hpcheat.statistics import uncertainty
from hpcheat.statistics.uncertainty import COMPARISON_RUNS

# A sequence tends to stop where its runs agree by luck. So the bars are widened by up to this, as far as the accuracy
# leaves room. A kind of result for which such luck is common gets the second factor.
SPARE_WIDENING, WIDE_SPARE = 1.5, 4.0
UNCONVERGED_WIDENING = 4.0  # a sequence that was cut short may not yet converge at its usual pace
HOPELESS_EXCESS = 30.0  # with the truncation this far above its tolerance, no bar can be trusted
FEW_LEVELS = "an oscillator needs more levels than the limits leave it: fix them with {oscillator: n}, or"


@dataclass(frozen=True)
class Errors:
    bars: Bars
    relative: dict[str, float]  # each measure's largest bar, in the measure of `accuracy`
    roles: dict[str, Role]
    unseen: dict[str, float]  # each measure's largest error that the runs may have in common, in the same measure

    def largest(self, role: Role) -> float:
        """Return the largest relative bar among the measures of this role, or NaN if none has one."""
        found = [error for name, error in self.relative.items() if self.roles[name] is role]
        return float(np.fmax.reduce(found, initial=math.nan))

    @property
    def decisive(self) -> float:
        return self.largest(Role.DECISIVE)

    def are_within(self, accuracy: float) -> bool:
        return self.decisive <= accuracy and not any(error > accuracy for error in self.unseen.values())

    @property
    def shortfall(self) -> float:
        """The widening with which the bars would cover what the runs may have in common."""
        ratios = (error / self.relative[name] for name, error in self.unseen.items() if self.relative[name] > 0)
        return max([1.0, *ratios])


def errors(quantity: Quantity, reported: Run, free: list[Run], widening: float = 1.0) -> Errors:
    """`free` are the runs with no setting fixed by the user, the best first."""
    measures, others = quantity.measures(reported), [quantity.measures(run) for run in free]
    found = Errors({}, {}, {name: measure.role for name, measure in measures.items()}, {})
    for name, measure in measures.items():
        if not free:
            found.bars[name], found.relative[name] = np.full(measure.values.shape, np.nan), math.nan
            continue
        values = np.full((uncertainty.RUNS, *measure.values.shape), np.nan, complex)
        values[: 1 + len(free)] = [measure.values, *(other[name].values for other in others)]
        bars = found.bars[name] = uncertainty.error(values, _comparison(free), widening, timed=measure.is_timed)
        relative = np.where(bars == 0, 0, bars / measure.scales)[..., int(measure.is_timed) :]
        found.relative[name] = float(np.fmax.reduce(relative, axis=None))
        if np.any(measure.unseen):
            found.unseen[name] = float(np.fmax.reduce(np.divide(measure.unseen, measure.scales), axis=None))
    return found


def record(quantity: Quantity, reported: Run, free: list[Run], limited_by: Budget) -> Record:
    """Make the result as it is stored. `limited_by` holds the settings that have cut any run short."""
    numerics, remedy, size = quantity.point.numerics, f"raise {' or '.join(limited_by.keys)}", _size([reported, *free])
    if reason := quantity.why_no_value(reported):
        return Record(report=Report(note=reason))
    if not np.isfinite(quantity.measures(reported)[quantity.principal].values).all():
        raise BudgetError(f"no finite value at {size}" + (f": {remedy}" if limited_by else ""))
    widening, note = 1.0, ""
    if not free:
        limited_by = limited_by if reported.numerics.excess > 1 else Budget.MET
        note = f"stopped at {size}: {remedy}" if limited_by else ""
    elif _has_settled(quantity, free):
        limited_by = Budget.MET
        if needed := (plain := errors(quantity, reported, free)).decisive:
            spare = max(WIDE_SPARE if quantity.agrees_too_soon else SPARE_WIDENING, plain.shortfall)
            widening = min(max(1.0, 0.999 * numerics.accuracy / needed), spare)
    else:
        hopeless = free[0].numerics.excess > HOPELESS_EXCESS or quantity.fault(free[0])
        widening = math.inf if hopeless else max(UNCONVERGED_WIDENING, errors(quantity, reported, free).shortfall)
        cause = f"stopped at {size}: {remedy}, or" if limited_by else "the runs did not settle:"
        cause = FEW_LEVELS if free[0].numerics.lacks_levels else cause
        note = f"{cause} loosen numerics.accuracy"
    found = errors(quantity, reported, free, widening)
    if doubt := quantity.doubt(reported, found.bars):
        note = f"{doubt}; {note}" if note else doubt
    if not note and found.decisive > numerics.accuracy:
        names = [f"numerics.{name}".replace("memory_time", "memory_time or memory_steps") for name in numerics.fixed]
        note = f"the fixed settings miss the accuracy: refine or remove {', '.join(names)}"
    if fault := quantity.fault(reported):
        note = f"{fault}; {note or 'refine or remove the fixed numerics'}"
    used, is_unchecked = reported.numerics, not (free or note)
    missed = [name for name, role in found.roles.items() if role is not Role.DECISIVE and name in FURTHER]
    report = Report(
        dt=used.dt,
        precision=used.precision,
        memory_time=used.horizon,
        bond=used.bond,
        achieved=found.decisive,
        widening=widening,
        converged=not (note or is_unchecked),
        limited_by=limited_by,
        states=used.states,
        missed=sum(1 << FURTHER.index(name) for name in missed if found.relative[name] > numerics.accuracy),
        orders=quantity.point.orders,
        witnesses=_comparison(free),
        unchecked=is_unchecked,
        note=NO_ERROR_BARS if is_unchecked else note or _remark(quantity, reported, found.bars),
    )
    return Record(quantity.stored([reported, *free], found.bars), report)


def _remark(quantity: Quantity, run: Run, bars: Bars) -> str:
    return quantity.remark(run, bars) or _on_top_levels(quantity, run)


def _on_top_levels(quantity: Quantity, run: Run) -> str:
    """Say so if a result has converged only on the levels that the user gave an oscillator."""
    states = run.samples.states()
    for own in quantity.model.oscillators if len(states) else ():
        is_cut = not own.is_whole and own.levels > 2  # two levels are meant as a qubit
        if is_cut and (error := own.truncation_error(states)) > quantity.point.numerics.accuracy:
            problem = f"the top level of {own.name} matters: the whole oscillator may differ by {min(error, 1):.0e}"
            return f"{problem}, which no bar covers. Give more levels, or make it an `oscillator` in system.parts"
    return ""


def _size(runs: list[Run]) -> str:
    """Say how large the baths had become, for a note."""
    bond, states = (int(max(getattr(run.numerics, name) for run in runs)) for name in ("bond", "states"))
    if states > bond:
        return f"{states:,} bath states (numerics.max_bond limits their number too)"
    return f"bond dimension {bond}"


def _comparison(free: list[Run]) -> Comparison:
    return Comparison.REFINEMENTS if len(free) > COMPARISON_RUNS else Comparison.FEW_REFINEMENTS


def are_enough(quantity: Quantity, free: list[Run]) -> bool:
    """Whether these runs can show convergence: four of them, or three whose baths all differ in size.

    Runs that only have a smaller bond, and the same tolerance, are no refinements. Without a truncation, two will do.
    """
    if not quantity.is_truncated:
        return len(free) > 1
    tolerances, sizes = ({getattr(run.numerics, name) for run in free} for name in ("precision", "states"))
    return len(tolerances) > COMPARISON_RUNS or len(free) == len(tolerances) == len(sizes) == COMPARISON_RUNS


def _has_settled(quantity: Quantity, free: list[Run]) -> bool:
    return are_enough(quantity, free) and errors(quantity, free[0], free).are_within(quantity.point.numerics.accuracy)
