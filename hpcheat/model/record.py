"""What is asked of an engine at a point, and what comes back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

from hpcheat.model.samples import Samples
from hpcheat.version import RELEASE

NO_ERROR_BARS = "no error estimate: numerics.error_bars is false"


@dataclass(frozen=True)
class Target:
    """One thing to compute at a point."""

    kind: str
    field: float = 0.0  # u, s, an efficiency, or the number of a search's start
    node: int | None = None  # one node of the cumulants' stencil; None for all of them


class Budget(IntFlag):
    """Which setting cut a computation short."""

    MET = 0
    MAX_BOND = 1
    MAX_MEMORY = 2

    @property
    def keys(self) -> list[str]:
        return [f"numerics.{name.lower()}" for name, flag in Budget.__members__.items() if flag & self]


FURTHER = ("state", "work", "k3", "k4", "k5", "k6", "k7", "k8")  # numbers of which `converged` says nothing


class Comparison(IntEnum):
    """What a result's other runs are, and so how its bars follow from them."""

    FIRST_REFINEMENTS = 1  # as REFINEMENTS, but with the wider bars of format version 1
    SECOND_REFINEMENTS = 2  # as REFINEMENTS, but with the bars of format version 2
    ONE_BY_ONE = 3  # each has one setting changed: the step, the memory, the precision
    REFINEMENTS = 4  # three runs, each coarser than the last in every setting
    FEW_REFINEMENTS = 5  # at most two such runs


@dataclass(frozen=True)
class Report:
    """The numerics behind a result, and how good it is. NaN where something does not apply.

    The fields are the items of the file's `report`, in this order, so a new one goes last before `note`.
    """

    dt: float = math.nan
    precision: float = math.nan
    memory_time: float = math.nan
    bond: float = math.nan
    achieved: float = math.nan  # the largest error, in the measure of `accuracy`
    widening: float = 1.0  # the factor on the error bars that the comparison runs give
    converged: bool = False
    seconds: float = math.nan
    limited_by: Budget = Budget.MET
    states: float = math.nan  # of all baths together
    missed: int = 0  # a bit for each of FURTHER whose bar is beyond the accuracy
    orders: float = math.nan  # the highest cumulant that was asked for then
    witnesses: Comparison = Comparison.REFINEMENTS  # which the file has always called so
    unchecked: bool = False  # whether it has no error estimate, and nothing else is wrong with it
    release: float = RELEASE  # that computed it; NaN in the files of the first two
    note: str = ""


@dataclass(frozen=True)
class Record:
    samples: Samples = field(default_factory=Samples)
    report: Report = Report()
    node: int | None = None  # if the samples are those of one node of run 0
