"""An engine, as the rest of the program sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

from hpcheat.arrays import Array
from hpcheat.model.point import Point
from hpcheat.model.readout import Question
from hpcheat.model.record import Record, Target

Tick = Callable[[], None]
Remark = tuple[str, str]  # a key of the input, and the rest of a sentence about it


class Job(Protocol):
    """The work for some targets of one point, as a state that can be saved between ticks."""

    def run(self, tick: Tick) -> None:
        """Finish the work. `tick` is called often; it may save the job, or raise to stop it."""

    def records(self) -> list[Record | None]:
        """Return the best result so far for each target."""

    def finished_runs(self) -> int:
        """Return a number that rises whenever `records` has a better result that is worth storing at once."""

    def stage(self) -> str:
        """Say how far it has come, for the user to watch."""

    def save(self) -> dict[str, Array]:
        """Return all that it needs to go on, as arrays for a checkpoint."""

    def load(self, saved: dict[str, Array]) -> None:
        """Take up a checkpoint. Raises a StorageError if that is of no use, and the job then starts again."""


@dataclass(frozen=True)
class Asked:
    """What a study asks at every point, besides what the point itself holds."""

    largest_field: float
    steady: bool
    has_spectra: bool
    memory_key: str  # the key by which the user gave the memory, for a message
    is_joint: bool = False


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The readouts of a search at some values of the knots."""

    values: Array  # (readout,)
    gradient: Callable[[Array], dict[str, Array]]  # from weights (readout, function) to each shape's (knot, function)


class Engine:
    """What `numerics.engine` chooses. A new one is a subclass, and one line in `registry`."""

    name: ClassVar[str]
    # Values for the keys of `numerics` that the user leaves out. `dt` is in the user's unit of time.
    defaults: ClassVar[Mapping[str, float]] = {}
    # Whether it propagates each u on its own, so that every node of the cumulants' stencil is a task and a slot.
    works_by_field: ClassVar[bool] = False

    def job(self, point: Point, targets: list[Target]) -> Job:
        raise NotImplementedError

    def cost(self, point: Point, targets: list[Target]) -> float:
        """Estimate the cost of that job, in seconds of one core. It orders the tasks, and predicts their time."""
        return 1.0

    def oscillator_levels(self, point: Point, target: Target, level: int, tick: Tick) -> list[int]:
        """Return the levels that it would give each whole oscillator at this level of refinement."""
        raise NotImplementedError

    def differentiable(self, question: Question, tick: Tick) -> Callable[[Mapping[str, Array]], Evaluated]:
        """Return the readouts with their gradients, as a function of the knots of each free shape."""
        raise NotImplementedError

    def can_differentiate(self, question: Question) -> bool:
        return False

    def dearest(self, point: Point, targets: list[Target]) -> str:
        """Say what that cost is mostly due to, as the end of a sentence; nothing if it cannot tell."""
        return ""

    def unforeseeable(self, point: Point, targets: list[Target]) -> str:
        """Name what keeps it from estimating that cost, if anything does."""
        return ""

    def refusals(self, point: Point, asked: Asked) -> Iterator[Remark]:
        """Yield what it cannot do at this point."""
        return iter(())

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        """Yield what it can do only badly."""
        return iter(())
