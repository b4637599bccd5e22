"""What every way of propagating the vector of a `Motion` is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from hpcheat.arrays import Array
from hpcheat.engines.schedule import Evolve

Reached = Sequence[tuple[float, Array]]  # times, each with its vector


@dataclass
class Progress:
    """How far a run has come. A checkpoint stores the fields in this order."""

    steps_done: float = 0  # of the schedule
    reads_done: float = 0  # within the present step
    now: float = 0.0
    step: float = math.inf  # the next explicit step to try
    work: float = 0.0  # done by the drives and switches until now, if anything is counted
    wide_basis_pays: float = True  # false once a basis of the resolvent has failed to go far
    long_step: float = 0.0  # the next implicit step to try
    pause: float = 0.0  # for which those, or a basis for the slow motion, are not tried after a failure; it doubles
    next_try: float = 0.0  # the time at which that pause ends
    operation_energy: float = 0.0  # the part of the work that the operations have brought


class Propagator(Protocol):
    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        """Go from `progress.now` towards the `ends`, which lie in the interval, as far as this method goes at once.

        Returns the vectors at the ends that it passed, and the last one that it reached; nothing if it got nowhere.
        """
