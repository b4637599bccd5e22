"""A state, or a series in u, through time: in steps where the generator changes, and in stretches where it does not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.assembled import Assembled, from_real, to_real
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Page
from hpcheat.engines.uniform.solve import krylov
from hpcheat.engines.uniform.solve.exact import DenseEvolution
from hpcheat.engines.uniform.solve.resolvent import Resolvent
from hpcheat.engines.uniform.solve.stepping import INSIDE, STABLE, Stepper

STEPS_IN_A_LEG = 24  # between the places from which a run can resume
TIMES_AT_ONCE = 64
# A basis of slow modes pays in place of so many steps, with a direct and with an iterative resolvent.
WORTH_DIRECT, WORTH_ITERATIVE = 100, 5000
DENSE_ROWS, LARGEST_DENSE = 80, 1000  # an exponential of so many rows costs one step; and the most
FEW_STRETCHES = 30.0  # on the tolerance of a slow basis, whose errors do not add up over many
INSTANT = 1e-11  # marks closer than this share of the run are one jump


@dataclass(frozen=True)
class Care:
    """How exactly a rung is to be solved."""

    tolerance: float
    memory: float  # bytes
    longest_step: float = math.inf


Reached = list[tuple[float, Array]]  # times and states


@dataclass
class Place:
    """How far an evolution has come."""

    done: float = 0  # of the times
    now: float = 0.0
    step: float = math.inf  # the next to try
    work: float = 0.0
    slow_basis_pays: float = True


@dataclass(frozen=True)
class Moment:
    index: int  # among the times that were asked for
    state: Array
    branch: Array  # the coefficients just before it
    work: float  # done by the drives and switches until then, if there is a counting


def _whole(x: Array) -> Array:
    return from_real(x) if np.isrealobj(x) else x


def _on_real_forms(action: Action) -> Action:
    return lambda x: to_real(action(from_real(x)))


class Evolution:
    """Without a `counting`, the batch holds plain states. They are Hermitian, unless u is built into a bath."""

    def __init__(self, dynamics: Dynamics, counting: Counting | None, end: float, care: Care, tick: Tick):
        self.dynamics, self.counting, self.care, self.tick = dynamics, counting, care, tick
        self.marks, self.instant = np.r_[0, dynamics.model.marks(end), end], INSTANT * end
        self.shortest, self._splitting = math.inf, dynamics.model.energy_range(0.0)
        self._dense: DenseEvolution | None = None
        self._assembled: dict[int, Assembled | None] = {}
        self._resolvents: dict[bytes, Resolvent] = {}

    @cached_property
    def longest_step(self) -> float:
        """For stability against the baths. The error estimate sees to the drives and switches."""
        branch = np.ones(self.dynamics.per_branch)
        branch[1 : len(self.dynamics.hamiltonians)] = 0
        branch[0] = not self.dynamics.model.drives
        radius = self.dynamics.spectral_radius(self.dynamics.coefficients(branch, branch))
        return min(STABLE / radius if radius else math.inf, self.care.longest_step)

    def through(self, page: Page, x: Array, before: Array, times: Array) -> Iterator[Moment]:
        """The moments that the page has not yet seen. `before` is a branch's coefficients before t = 0."""
        close = nearest(times, self.marks)  # a jump within rounding of a time comes just after it
        self.marks = np.unique(
            np.where(abs(times[close] - self.marks) < INSIDE * self.marks / 2, times[close], self.marks)
        )
        place = Place(*page["place"].tolist()) if "place" in page else Place()
        x, branch = page.get("state", x), page.get("branch", before)
        while (done := int(place.done)) < len(times):
            if times[done] <= place.now:
                reached = [(place.now, x)]
            else:
                reached, branch = self._leg(x, branch, place, times[done : done + TIMES_AT_ONCE])
            for place.now, x in reached:
                if place.now >= times[done]:
                    yield Moment(done, x, branch, place.work)
                    place.done = done = done + 1
            page.update(state=x, branch=branch, place=np.array(astuple(place), float))
        page.pop("state", None)

    def _leg(self, x: Array, before: Array, place: Place, times: Array) -> tuple[Reached, Array]:
        """Some way on, but not past a mark. Also returns the coefficients there."""
        lower, upper = self._between_marks(place.now)
        ends = np.unique(np.minimum(times, upper))
        if upper - lower < self.instant:
            return [(float(ends[0]), x)], before
        branch = self._branch(np.array(place.now), lower, upper)
        place.work += (branch - before)[self.dynamics.varies] @ self.dynamics.energies(x)[self.dynamics.varies]
        if self.counting:
            x = self.counting.switched(x, before, branch)
        if self.dynamics.is_constant(lower, upper) and (reached := self._stretch(x, branch, place, ends, upper)):
            return reached, branch
        x, now = self._steps(x, place, float(ends[0]), lower, upper)
        return [(now, x)], self._branch(np.array(now), lower, upper)

    def _between_marks(self, now: float) -> tuple[float, float]:
        after = int(np.searchsorted(self.marks, now, side="right"))
        return float(self.marks[after - 1]), float(self.marks[after])

    def _branch(self, t: Array, lower: float, upper: float) -> Array:
        margin = INSIDE * upper
        return self.dynamics.branch(np.clip(t, lower + margin, upper - margin))

    def _generator(self, batch: int) -> Assembled | None:
        if batch not in self._assembled:
            self._assembled[batch] = Assembled.if_it_pays(self.dynamics, self.counting, batch)
        return self._assembled[batch]

    def _actions(self, x: Array, branches: Array, slopes: Array | None = None) -> list[Action]:
        """On a state like x, which is real if the generator is assembled."""
        if np.isrealobj(x) and (assembled := self._generator(x.shape[1])):
            return assembled.actions(branches, slopes)
        if not self.counting:
            return [self.dynamics.terms.at(row) for row in self.dynamics.coefficients(branches, branches)]
        return [self.counting.at(row, None if slopes is None else slopes[k]) for k, row in enumerate(branches)]

    def _lightened(self, x: Array) -> Array:
        return to_real(x) if self._generator(x.shape[1]) else x

    def _steps(self, x: Array, place: Place, stop: float, lower: float, upper: float) -> tuple[Array, float]:
        dynamics, x = self.dynamics, self._lightened(x)
        first = self._branch(np.array(place.now), lower, upper)
        needs_slopes = self.counting and self.counting.needs_slopes and not dynamics.is_constant(lower, upper)
        branches = np.empty(0)

        def actions(times: Array) -> list[Action]:
            nonlocal branches
            branches = self._branch(times, lower, upper)
            return self._actions(x, branches, self._slopes(times, lower, upper) if needs_slopes else None)

        # The work is ∫ ⟨∂H/∂t⟩ dt, taken by parts, so that it needs no derivative of a shape.
        tolerance = self.care.tolerance
        if self.counting:  # the ends of a pulse share the loss of digits in its middle
            near = np.clip(np.linspace(2 * lower - upper, 2 * upper - lower, 13), 0, self.marks[-1])
            tolerance /= self.counting.cancellation(dynamics.branch(near), x.shape[1] - 1)

        def error_sizes(errors: Array, y: Array) -> Array:
            return abs(self._scales(y) * errors).reshape(len(errors), -1).max(axis=1) / max(tolerance, 1e-14)

        stepper = Stepper(actions, error_sizes, self.longest_step, self.tick, place.step)
        if self.counting and dynamics.model.shapes:
            stepper.integrand = lambda slopes: np.sum((branches - first) * dynamics.energies(slopes), axis=1)
        x, now = stepper.advance(x, place.now, stop, STEPS_IN_A_LEG)
        self.shortest = min(self.shortest, stepper.shortest)
        gained = (self._branch(np.array(now), lower, upper) - first) @ dynamics.energies(x)
        place.step, place.work = stepper.step, place.work + gained - stepper.integral
        return _whole(x), now

    def _slopes(self, times: Array, lower: float, upper: float) -> Array:
        margin = INSIDE * upper
        return self.dynamics.slopes(np.clip(times, lower + margin, upper - margin))

    def _scales(self, x: Array) -> Array:
        """Weighs each element, and brings each of the batch to about the size 1."""
        sizes = abs(self.dynamics.importance * x).max(axis=(0, 2, 3))
        if self.counting:  # a coefficient may pass through zero, or start there
            sizes = np.maximum(sizes, sizes[0] * self.counting.least_sizes[: len(sizes)])
        return self.dynamics.importance / np.where(sizes > 0, sizes, 1)[:, None, None]

    def _stretch(self, x: Array, branch: Array, place: Place, ends: Array, upper: float) -> Reached:
        """The times and states that one basis reaches; nothing if steps are cheaper."""
        step = min(self.longest_step, STABLE / (self._splitting or 1e-300))
        if math.isfinite(self.care.longest_step):
            return []
        if self._is_plain and (dense := self._exponential(branch, (upper - place.now) / step, ends[0] - place.now)):
            return list(zip(ends.tolist(), dense.along(x, np.diff(ends, prepend=place.now)), strict=True))
        if ends[-1] - place.now < 2 * step:
            return []
        resolvent = self._resolvent(branch)
        worth = step * (WORTH_DIRECT + (resolvent.rows / 100) ** 2 if resolvent.is_direct else WORTH_ITERATIVE)
        is_slow = place.slow_basis_pays and upper - place.now > worth
        x = x if is_slow else self._lightened(x)
        (action,) = self._actions(x, branch[None])
        kind = krylov.Basis(self._inverse(resolvent, action), resolvent.shift) if is_slow else krylov.Basis(action)
        if np.iscomplexobj(x) and self.dynamics.space.is_hermitian:
            # A counting's action is linear only over the reals, and Arnoldi would amplify what rounding leaves outside.
            x, kind = to_real(x), krylov.Basis(_on_real_forms(kind.action), kind.shift)
        durations, tolerance = ends - place.now, self.care.tolerance * (FEW_STRETCHES if is_slow else 1)
        found = krylov.stretch(kind, x, self._scales(x), durations, tolerance, self.tick)
        if is_slow and (not found or found[-1][0] < min(worth / 2, durations[-1])):
            place.slow_basis_pays = False
        exact = dict(zip(durations.tolist(), ends.tolist(), strict=True))
        return [(exact.get(duration, place.now + duration), _whole(state)) for duration, state in found]

    @property
    def _is_plain(self) -> bool:
        """Whether the members of the batch evolve each on its own."""
        return not self.counting or self.counting.is_whole

    def _exponential(self, branch: Array, steps: float, stride: float) -> DenseEvolution | None:
        """Of a small generator, if that costs less than the steps."""
        if not self.dynamics.model.shapes and self._dense is None:
            rows = self.dynamics.start.size
            effort = (rows / DENSE_ROWS) ** 3 * (1 if self.dynamics.space.is_hermitian else 4)
            if effort < steps + 10 and rows <= LARGEST_DENSE and 200 * rows**2 <= self.care.memory:
                self._dense = DenseEvolution(self.dynamics, branch, stride, self.tick)
        return self._dense

    def _inverse(self, resolvent: Resolvent, action: Action) -> Action:
        """(shift − L(u))⁻¹ on a series, order by order."""
        tolerance = self.care.tolerance

        def inverse(series: Array) -> Array:
            if self._is_plain:
                return resolvent.solve(series, tolerance)
            solved = np.zeros_like(series)
            for order in range(series.shape[1]):
                lower_orders = action(np.ascontiguousarray(solved[:, : order + 1]))[:, -1:] if order else 0
                solved[:, order : order + 1] = resolvent.solve(series[:, order : order + 1] + lower_orders, tolerance)
            return solved

        return inverse

    def _resolvent(self, branch: Array) -> Resolvent:
        if (key := branch.tobytes()) not in self._resolvents:
            dynamics = self.dynamics
            shift = max(self._splitting / 2, 10 / float(self.marks[-1]))
            resolvent = Resolvent(dynamics, dynamics.coefficients(branch, branch), shift, self.care.memory, self.tick)
            self._resolvents = {key: resolvent}
        return self._resolvents[key]
