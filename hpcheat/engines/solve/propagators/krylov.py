"""Evolution under a constant generator L, in a small basis from Arnoldi's method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.algebra.series import Order
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.arnoldi import Arnoldi
from hpcheat.engines.exponential import first_columns
from hpcheat.engines.linalg import without_growth
from hpcheat.engines.memory import numbers_in
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve.linear.resolvent import Resolvent
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached
from hpcheat.engines.solve.settings import SolverSettings

# The sizes of a basis at which its result is tested. A larger basis goes further, but takes memory, and its test costs
# the cube of its size.
POWER_SIZES, RESOLVENT_SIZES = (10, 20, 36, 60, 100), (12, 18, 26, 36, 48, 64, 82)
FEWEST_SIZES = 3  # of those, that are allowed under any budget
# The powers of a state with more numbers than this get only these sizes. Filling the memory of a larger basis would
# take longer than the products that it saves.
LARGE_STATE, SIZES_IF_LARGE = 1e6, (10, 20)
# Each power of L is made orthogonal to only so many before it, which costs far less and serves as well (Koskela, in
# ENUMATH 2013). Its coordinates may then be large and cancel, so their size counts only up to the second number.
POWER_WINDOW, CANCELLING = 2, 3.0
LOOK_BACK = 3  # the error is what so many of the last vectors add; with fewer, that could be small by chance
# What rounding leaves of coordinates that cancel, which in a stiff problem can be vast. It must be within the
# tolerance, or within the second number.
ROUNDING, FINEST = 1e-15, 1e-10
PARTS, MOST_CUTS = 16, 8  # into which a duration is cut if the basis does not reach its end, and how often at most
FEW_BASES = 30.0  # on the tolerance of a basis for a long time, since so few are needed that their errors do not add up
FINEST_SOLVE = 1e-13  # below which rounding would keep a solve from ending
BREAKDOWN = 1e-13  # a new vector with no more than this outside the basis shows that it holds the whole evolution
# A mode of the small matrix that grows by more than this exponent is none of L's yet, and would swamp those that are.
MOST_GROWTH = 10.0
# A basis of the resolvent tells the frequencies apart up to so many times its shift. What is faster may be left out if
# it is within so many tolerances, since that is done once, and touches nothing that lasts.
RESOLVED_SHIFTS, LEFT_OUT = 10.0, 10.0
DIVERGED = 1e12  # a growth of the state beyond which its relative error is not trusted


class _Krylov(ABC):
    """The evolution in one basis. A subclass says which maps make that basis, and what the small matrix then means."""

    window: int | None = None

    def __init__(self, motion: Motion, solver: SolverSettings, tolerance: float):
        self.motion, self.solver, self.tolerance = motion, solver, tolerance

    @abstractmethod
    def _evolved(self, hessenberg: Array, durations: Array) -> Array:
        """Return the coordinates after each duration: (duration, coordinate)."""

    @abstractmethod
    def _is_trusted(self, hessenberg: Array, durations: Array, coordinates: Array) -> Array: ...

    def _may_reach(self, hessenberg: Array, duration: float) -> bool:
        return True

    def _is_hopeless(self, hessenberg: Array) -> bool:
        return False

    def _trusted(self, hessenberg: Array, durations: Array) -> Array:
        """Return the coordinates for the first few durations, as long as the basis is enough."""
        coordinates = self._evolved(hessenberg, durations)
        is_good = self._is_trusted(hessenberg, durations, coordinates) & coordinates.any(axis=1)
        return coordinates[: np.argmin(np.r_[is_good, False])]

    def _affordable(self, sizes: tuple[int, ...], most: float) -> tuple[int, ...]:
        return sizes[:FEWEST_SIZES] + tuple(size for size in sizes[FEWEST_SIZES:] if size <= most)

    def _in_one_basis(
        self, action: Action, y: Array, weights: Array, now: float, ends: Array, sizes: tuple[int, ...]
    ) -> Reached:
        """Return the vector at the first few ends, and then as far towards the next as can be trusted.

        The tolerance is relative to the norm that the vector has with its `weights`.
        """
        arnoldi, durations, largest = Arnoldi(weights * y, sizes[-1], self.window), ends - now, 0.0
        for size in range(1, sizes[-1] + 1):
            self.solver.tick()
            length = arnoldi.grow(weights * action(arnoldi.newest / weights))
            small, found = arnoldi.matrix, np.empty((0, size))
            largest = max(largest, length, abs(small[-1, -1]))
            if not math.isfinite(length) or (size in sizes and self._is_hopeless(small)):
                return []
            if length <= BREAKDOWN * largest:
                found = self._evolved(small, durations)
            elif size in sizes and self._may_reach(small, durations[0 if size == sizes[-1] else -1]):
                found = self._trusted(small, durations)
            if len(found) == len(durations):
                break
        reached = ends[: len(found)]
        if len(found) < min(2, len(durations)):  # go on into the next duration
            begin = durations[len(found) - 1] if len(found) else 0.0
            span = durations[len(found)] - begin
            for _ in range(1 if len(found) else MOST_CUTS):
                parts = begin + (span := span / PARTS) * np.arange(1, PARTS)
                if count := len(further := self._trusted(small, parts)):
                    found, reached = np.r_[found, further[-1:]], np.r_[reached, now + parts[count - 1]]
                    break
        return list(zip(reached.tolist(), arnoldi.combined(arnoldi.norm * found) / weights, strict=True))


class PowerKrylov(_Krylov):
    """X(t) = exp(Lt) X in the span of X, L X, L² X, …, which goes several times as far as steps of the same cost."""

    window = POWER_WINDOW

    def __init__(self, motion: Motion, solver: SolverSettings):
        super().__init__(motion, solver, solver.tolerance)

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        """A basis of more vectors than the root of their length would spend its time on the small matrix."""
        most = min(self.solver.memory.basis_vectors(numbers_in(y)), math.sqrt(numbers_in(y)))
        (generator,) = self.motion.actions(interval.values(progress.now)[None])
        sizes = SIZES_IF_LARGE if numbers_in(y) > LARGE_STATE else self._affordable(POWER_SIZES, most)
        return self._in_one_basis(generator, y, self.motion.error_weights(y), progress.now, ends, sizes)

    def _may_reach(self, hessenberg: Array, duration: float) -> bool:
        """A polynomial of degree n follows no decay for longer than n² of its time constants."""
        return bool(abs(hessenberg).max() * duration <= len(hessenberg) ** 2)

    def _evolved(self, hessenberg: Array, durations: Array) -> Array:
        return first_columns(hessenberg, durations)

    def _is_trusted(self, hessenberg: Array, durations: Array, coordinates: Array) -> Array:
        errors, lengths = (np.linalg.norm(own, axis=1) for own in (coordinates[:, -LOOK_BACK:], coordinates))
        is_above_rounding = lengths * ROUNDING < max(self.tolerance, FINEST)
        return is_above_rounding & (errors <= self.tolerance * np.clip(lengths, 0, CANCELLING))


class ResolventKrylov(_Krylov):
    """X(t) = exp(Lt) X in the span of the powers of (shift − L)⁻¹ on X.

    That span holds the slow modes (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006). Its size depends on how
    many of those are in play, and neither on the fastest mode nor on the duration.
    """

    def __init__(self, motion: Motion, solver: SolverSettings, resolvent: Resolvent, least_reach: float):
        super().__init__(motion, solver, FEW_BASES * solver.tolerance)
        self.resolvent, self.shift = resolvent, resolvent.operator.shift.real
        self.least_reach = least_reach  # the duration below which a basis has not paid, and none is tried again

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        instant, turns = Instant.of(interval.values(progress.now)), self.shift * (ends[-1] - progress.now)
        inner = max(FINEST_SOLVE, min(self.solver.tolerance, self.tolerance / turns))  # since a solve's error adds up
        inverse = partial(self._inverse, instant, inner)
        weights = self.motion.error_weights(self._as_large_as_later(inverse, y, ends[0] - progress.now))
        sizes = self._affordable(RESOLVENT_SIZES, self.solver.memory.basis_vectors(numbers_in(y)))
        reached = self._in_one_basis(inverse, y, weights, progress.now, ends, sizes)
        if not reached or reached[-1][0] < min(progress.now + self.least_reach, ends[-1]):
            self._give_up(progress)
        return reached

    def _give_up(self, progress: Progress) -> None:
        progress.wide_basis_pays = False

    def _as_large_as_later(self, inverse: Action, y: Array, duration: float) -> Array:
        """Return a series with about the sizes that its orders will have after the duration.

        They start at zero and grow with the time. Weighed by their first sizes, they would leave the small matrix
        singular.
        """
        motion, shift = self.motion, self.shift
        if motion.is_uncoupled:
            return y
        settled = shift * inverse(y)
        gained = (shift * inverse(settled) - settled) * shift * duration
        members, tallies = (
            np.minimum(1, abs(own)) for own in (motion.backend.trace(motion.members(gained)), motion.tallies(gained))
        )
        return abs(y) + abs(settled) + motion.packed(abs(motion.backend.mixed) * members[:, None], tallies)

    def _inverse(self, instant: Instant, tolerance: float, y: Array) -> Array:
        """Apply (shift − L(v))⁻¹ to a series, order by order."""
        motion, solved = self.motion, dict[Order, Array]()
        for order, member in motion.by_order(motion.members(y)).items():
            source = member + motion.sources([order], instant, solved)[0] if solved else member
            solved[order] = self.resolvent.solve(source, tolerance)
        gained = motion.traces(motion.tallied, instant, solved).ravel()
        tallies = (motion.tallies(y) + gained) / self.shift
        return motion.packed(np.concatenate(list(solved.values()), axis=1), tallies)

    def _evolved(self, hessenberg: Array, durations: Array) -> Array:
        """Each column h of the matrix says that L h = shift × h − the basis vector from which it was made."""
        try:
            generator = self.shift * np.eye(len(hessenberg)) - np.linalg.inv(hessenberg)
            return first_columns(without_growth(generator, MOST_GROWTH / durations[-1]), durations)
        except np.linalg.LinAlgError:
            return np.full((len(durations), len(hessenberg)), np.nan)

    def _is_trusted(self, hessenberg: Array, durations: Array, coordinates: Array) -> Array:
        cruder = np.pad(self._evolved(hessenberg[:-LOOK_BACK, :-LOOK_BACK], durations), ((0, 0), (0, LOOK_BACK)))
        errors, lengths = (np.linalg.norm(own, axis=1) for own in (coordinates - cruder, coordinates))
        return errors <= self.tolerance * np.clip(lengths, 0, DIVERGED)


class SlowKrylov(ResolventKrylov):
    """The same with a shift far below the system's frequencies, for a state that no longer oscillates at those.

    Such a basis takes an oscillation that is too fast for it as damped at once, and its error estimate cannot see that.
    So it is trusted only if all that is so fast in the first vector lies within the tolerance.
    """

    def _give_up(self, progress: Progress) -> None:
        progress.pause = 2 * max(progress.pause, self.least_reach)
        progress.next_try = progress.now + progress.pause

    def _is_hopeless(self, hessenberg: Array) -> bool:
        inverses, vectors = np.linalg.eig(hessenberg)
        is_fast = abs(inverses) * RESOLVED_SHIFTS * self.shift < 1
        amplitudes = np.linalg.lstsq(vectors, np.eye(len(vectors))[0], rcond=None)[0]
        fast = np.linalg.norm(vectors[:, is_fast] @ amplitudes[is_fast])
        return not fast <= LEFT_OUT * self.tolerance
