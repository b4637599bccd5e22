"""One u of the paper's algorithm, and the runs with another step, memory and precision that give its error."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.tempo.propagation import Propagation
from hpcheat.model.point import Numerics, Point
from hpcheat.model.record import NO_ERROR_BARS, Budget, Comparison, Record, Report, Target
from hpcheat.model.samples import ChiSamples, CumulantSamples, Samples
from hpcheat.statistics import cumulants, uncertainty

COMPARISON = "witness "  # begins the names of a comparison run's arrays in a checkpoint, as in every release
REMEDIES = ("shorten numerics.dt", "lengthen the memory", "raise numerics.precision")
STEP_SAFETY = 2.5  # on an error that would go as the square of the step, which it does only once the step is short
LOWER_PRECISION = 10.0  # by which p is lowered for a comparison; with less, its error would not clearly exceed ours


def _changed(point: Point) -> list[Numerics]:
    """The numerics of the three comparison runs.

    One has about twice the step, or half of it if the output times allow no longer one. One has half the memory, and
    one has less precision.
    """
    numerics = point.numerics
    assert numerics.dt and numerics.memory_time and numerics.precision
    stride = round(point.times[1] / numerics.dt)
    steps = round(numerics.memory_time / numerics.dt)
    memory = numerics.memory_time if steps >= stride * (len(point.times) - 1) else max(1, steps // 2) * numerics.dt
    return [
        replace(numerics, dt=float(point.times[1]) / (stride // 2 or 2)),
        replace(numerics, memory_time=memory),
        replace(numerics, precision=numerics.precision - LOWER_PRECISION),
    ]


class TempoJob:
    """The propagation at one u, which all its targets share, and then the comparison runs."""

    def __init__(self, point: Point, targets: list[Target]):
        self.point, self.targets, field = point, targets, targets[0].field
        self.own = self.current = Propagation(point, field)
        self.comparisons = [
            self.own if numerics == point.numerics else Propagation(replace(point, numerics=numerics), field)
            for numerics in (_changed(point) if point.numerics.error_bars else ())
        ]

    def save(self) -> dict[str, Array]:
        begun = {k: run for k, run in enumerate(self.comparisons) if run.step_count and run is not self.own}
        others = {f"{COMPARISON}{k} {name}": array for k, run in begun.items() for name, array in run.save().items()}
        return self.own.save() | others

    def load(self, saved: dict[str, Array]) -> None:
        self.own.load(saved)
        for k, run in enumerate(self.comparisons):
            prefix = f"{COMPARISON}{k} "
            if found := {name.removeprefix(prefix): array for name, array in saved.items() if name.startswith(prefix)}:
                run.load(found)

    def run(self, tick: Tick) -> None:
        for run in (self.own, *self.comparisons):
            self.current = run
            run.run(tick)
            run.sites = []  # a finished run needs only its results

    def stage(self) -> str:
        return self.current.stage() + ("" if self.current is self.own else ", for the error bars")

    def finished_runs(self) -> int:
        return 0

    def records(self) -> list[Record | None]:
        if not self.own.known.any():
            return [None] * len(self.targets)
        runs = [self.own, self.own, *self.comparisons] if self.comparisons else [self.own]
        with np.errstate(all="ignore"):
            return [self._record(target, runs) for target in self.targets]

    def _record(self, target: Target, runs: list[Propagation]) -> Record:
        own, numerics = self.own, self.point.numerics
        weight = STEP_SAFETY / abs((runs[2].dt / own.dt) ** 2 - 1) if self.comparisons else 1.0
        samples: Samples = ChiSamples(chi=own.chi)
        achieved, limited_by, note = math.nan, Budget.MET, NO_ERROR_BARS
        if target.node is not None:
            samples = CumulantSamples.stacked([_node(run, target.node) for run in runs], uncertainty.RUNS)
        if self.comparisons:
            values, scales = self._measures(target, np.array([run.chi for run in runs]))
            bars = uncertainty.error(values, Comparison.ONE_BY_ONE, weight)
            samples = samples if target.node is not None else ChiSamples(own.chi, bars[0])
            achieved = float(np.max(np.where(bars == 0, 0, bars / scales)[:, 1:]))
            parts = np.nan_to_num(uncertainty.parts(values, weight) / scales)[..., 1:].max(axis=(1, 2))
            note = (
                f"the error bars miss the accuracy: {REMEDIES[parts.argmax()]}" if achieved > numerics.accuracy else ""
            )
            note = note if all(run.known.all() for run in runs) else "unfinished"
        fault = own.fault()
        if own.clipped:
            limited_by = Budget.MAX_BOND if own.max_bond == numerics.max_bond else Budget.MAX_MEMORY
            weight, note = (
                math.inf,
                f"{f'{fault}; ' if fault else ''}the bond dimension was cut: raise {limited_by.keys[0]}",
            )
        elif fault:
            weight, note = math.inf, f"{fault}: raise numerics.precision or the memory"
        if isinstance(samples, ChiSamples) and self.comparisons and math.isinf(weight):
            samples = replace(samples, chi_error=np.full(len(own.chi), math.inf))
        report = Report(
            *(own.dt, numerics.precision or math.nan, numerics.memory_time or math.nan, own.largest_bond),
            achieved=achieved,
            widening=weight if self.comparisons else 1.0,
            converged=not note and achieved <= numerics.accuracy,
            limited_by=limited_by,
            witnesses=Comparison.ONE_BY_ONE,
            unchecked=not (self.comparisons or own.clipped or fault),
            note=note,
        )
        return Record(samples, report, target.node)

    def _measures(self, target: Target, chi: Array) -> tuple[Array, Array]:
        """The numbers by which runs are compared, (run, measure, time), and their scales.

        A node of the stencil stands for the cumulants that it alone would give.
        """
        if not target.node or not self.point.model.counted.is_active:
            return chi[:, None], np.ones((1, chi.shape[1]))
        kappa = np.stack([np.angle(chi) / target.field, -2 * np.log(abs(chi)) / target.field**2], axis=1)
        kept = 1 if self.point.divergent_order() <= 2 else 2
        return kappa[:, :kept], cumulants.scales(kappa[0])[:kept]


def _node(run: Propagation, node: int) -> CumulantSamples:
    samples = CumulantSamples(stencil_u=np.array(run.field), stencil_chi=run.chi)
    if node:
        return samples
    interaction, work = run.energies.copy()
    return replace(samples, state=run.states / run.chi[:, None, None], interaction_energy=interaction, drive_work=work)
