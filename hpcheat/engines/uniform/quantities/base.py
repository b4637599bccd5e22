"""What the ladder needs to know of a kind of result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.engines.uniform.solve.evolution import Care
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples
from hpcheat.statistics.uncertainty import RUNS

FIRST_SOLVER_TOLERANCE = 1e-4
Kept = TypeVar("Kept", bound=Samples)


@dataclass(frozen=True, eq=False)
class Run(Generic[Kept]):
    """What one rung gives."""

    samples: Kept
    numerics: Used
    trace_error: float


@dataclass(frozen=True)
class Measures:
    """The numbers by which runs are compared: (measure, time)."""

    values: Array
    scales: Array  # what `accuracy` is relative to
    essential: int  # the leading measures, which decide on convergence; the rest are refined a while longer
    is_timed: bool = True  # whether the last axis is the time, from 0
    further: tuple[str, ...] = ()  # for each of the rest, its name in FURTHER

    @classmethod
    def of_rows(cls, *blocks: tuple[Any, Any]) -> Measures:
        """From pairs of values and scales, all essential. Short rows are filled up with zeros."""
        pairs = [np.broadcast_arrays(np.atleast_2d(values), scales) for values, scales in blocks]
        width = max(values.shape[1] for values, _ in pairs)
        values, scales = (
            np.concatenate(
                [np.pad(pair[k], ((0, 0), (0, width - pair[k].shape[1])), constant_values=fill) for pair in pairs]
            )
            for k, fill in enumerate((0, np.inf))
        )
        return cls(values, scales, len(values), is_timed=False)


class Quantity:
    """Something that the ladder converges. Each of `fields` stops on a rung of its own."""

    samples: ClassVar[type[Samples]]

    def __init__(self, point: Point, fields: tuple[float, ...]):
        self.point, self.model, self.times, self.fields = point, point.model, point.times, fields
        # Another bath or a Lindblad term joins ket and bra at equal times, so the ket cannot simply run late.
        self.lossy = self.model.has_uncounted_losses and not point.counts_work
        self.has_something_to_count = point.counts_work or self.model.counted.is_active

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        raise NotImplementedError

    def fault(self, run: Run) -> str:
        """Why the run is unphysical, or nothing."""
        raise NotImplementedError

    def measures(self, run: Run) -> Measures:
        raise NotImplementedError

    def care(self, rung: Rung) -> Care:
        """The solves are refined with the rungs, and stay well ahead of the truncation."""
        strength = max((contact.coupling_strength() for contact in self.point.counted_contacts), default=0.0)
        weakness = min(1, max(1e-4, 10 * strength)) if strength else 1
        tolerance = max(1e-13, rung.tolerance(FIRST_SOLVER_TOLERANCE) * weakness)
        return Care(tolerance, self.point.numerics.max_memory, rung.dt or math.inf)

    def doubt(self, run: Run, errors: Array) -> str:
        """What speaks against a result, besides its error bars."""
        return ""

    def why_undefined(self) -> str:
        """Nothing, if there is a value to compute."""
        return ""

    def stored(self, runs: list[Run], errors: Array) -> Samples:
        """What is kept of the reported run and its witnesses."""
        return self.samples.stacked([run.samples for run in runs], RUNS)
