"""Evolution under a constant generator L, in a small basis from Arnoldi's method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import expm, get_blas_funcs

from hpcheat.arrays import Array
from hpcheat.engines.linalg import without_growth
from hpcheat.engines.uniform.joint.forms import GeneratorForm
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.solve.linear.least_residuals import orthogonalised
from hpcheat.engines.uniform.solve.linear.resolvent import Resolvent
from hpcheat.engines.uniform.solve.propagators.base import Equation, Interval, Progress, Reached

# The sizes of a basis at which its result is tested. A larger basis goes further, but takes memory, and its test costs
# the cube of its size.
POWER_SIZES, RESOLVENT_SIZES = (10, 20, 36, 60, 100), (12, 18, 26, 36, 48, 64, 82)
# So many of those are always allowed. The rest must fit in this share of the memory, and a state must have so many
# real numbers for each of the small matrix's.
FEWEST_SIZES, BASIS_SHARE, NUMBERS_PER_ENTRY = 3, 0.4, 1
# Each power of L is made orthogonal to only so many before it, which costs far less and serves as well (Koskela, in
# ENUMATH 2013). Its coordinates may then be large and cancel, so their size counts only up to the second number.
POWER_WINDOW, CANCELLING = 2, 3.0
LOOK_BACK = 3  # the error is what so many of the last vectors add; with fewer, that could be small by chance
# What rounding leaves of coordinates that cancel, which in a stiff problem can be vast. It must be within the
# tolerance, or within the second number.
ROUNDING, FINEST = 1e-15, 1e-10
PARTS, MOST_CUTS = 16, 8  # into which a duration is cut if the basis does not reach its end, and how often at most
FEW_BASES = 30.0  # on the tolerance of a resolvent's basis, since so few are needed that their errors do not add up
FINEST_SOLVE = 1e-13  # below which rounding would keep a solve from ending
BREAKDOWN = 1e-13  # a new vector with no more than this outside the basis shows that it holds the whole evolution
# A mode of the small matrix that grows by more than this exponent is none of L's yet, and would swamp those that are.
MOST_GROWTH = 10.0
DIVERGED = 1e12  # a growth of the state beyond which its relative error is not trusted


@dataclass(frozen=True, eq=False)
class PowerKrylov:
    """X(t) = exp(Lt) X in the span of X, L X, L² X, …, which goes several times as far as steps of the same cost."""

    equation: Equation

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        equation, form = self.equation, self.equation.form(x.shape[1])
        (action,) = form.actions(interval.values(progress.now)[None])
        return _advanced(equation, form, _Arnoldi([action], (), equation.solver.tolerance), x, progress.now, ends, x)


@dataclass(frozen=True, eq=False)
class ResolventKrylov:
    """X(t) = exp(Lt) X in the span of the powers of (shift − L)⁻¹ on X.

    That span holds the slow modes (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006). Its size depends on how
    many of those are in play, and neither on the fastest mode nor on the duration. Several resolvents take turns if the
    run is very long. A large shift then finds the coherences, and a small one tells a slow decay from a fast one.
    """

    equation: Equation
    resolvents: Sequence[Resolvent]  # the one with the largest shift first
    least_reach: float  # the duration below which a basis has not paid, and none is tried again

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        equation, form = self.equation, GeneratorForm(self.equation.dynamics, self.equation.counting)
        values, tolerance = interval.values(progress.now), FEW_BASES * equation.solver.tolerance
        shifts = tuple(resolvent.operator.shift.real for resolvent in self.resolvents)
        turns = shifts[0] * (ends[-1] - progress.now)
        inner = max(FINEST_SOLVE, min(equation.solver.tolerance, tolerance / turns))  # since a solve's error adds up
        inverses = [partial(self._inverse, resolvent, values, inner) for resolvent in self.resolvents]
        later = self._as_large_as_later(inverses[0], shifts[0], x, ends[0] - progress.now)
        reached = _advanced(equation, form, _Arnoldi(inverses, shifts, tolerance), x, progress.now, ends, later)
        if not reached or reached[-1][0] < min(progress.now + self.least_reach, ends[-1]):
            progress.slow_basis_pays = False
        return reached

    def _as_large_as_later(self, inverse: Action, shift: float, series: Array, duration: float) -> Array:
        """A series with about the sizes that its orders will have after the duration.

        They start at zero and grow with the time. Weighed by their first sizes, they would leave the small matrix
        singular.
        """
        if self.equation.is_uncoupled_batch:
            return series
        settled = shift * inverse(series)
        gained = shift * inverse(settled) - settled
        sizes = abs(self.equation.dynamics.trace(gained)) * shift * duration
        return abs(series) + abs(settled) + abs(self.equation.dynamics.mixed) * np.minimum(1, sizes)[:, None, None]

    def _inverse(self, resolvent: Resolvent, values: Array, tolerance: float, series: Array) -> Array:
        """Apply (shift − L(u))⁻¹ to a series, order by order."""
        counting = self.equation.counting
        if not counting or self.equation.is_uncoupled_batch:
            return resolvent.solve(series, tolerance)
        solved = np.zeros_like(series)
        for order in range(series.shape[1]):
            source = series[:, order : order + 1]
            if counting.ends_in_trace and order == series.shape[1] - counting.traces:
                gained = counting.last_trace(values, None, order)(solved[:, :order])
                solved[:, order:] = (series[:, order:] + counting.held(gained)) / resolvent.operator.shift
                break
            if order:
                source = source + counting.source(values, None, solved[:, :order])[:, None]
            solved[:, order : order + 1] = resolvent.solve(source, tolerance)
        return solved


@dataclass(frozen=True)
class _Arnoldi:
    """The `actions` take turns. They are (shift − L)⁻¹ for each of the `shifts` or, without any, L itself."""

    actions: Sequence[Action]
    shifts: tuple[float, ...]
    tolerance: float

    def sizes(self, x: Array, memory: float) -> tuple[int, ...]:
        sizes = POWER_SIZES if not self.shifts else RESOLVENT_SIZES
        most = BASIS_SHARE * memory / x.nbytes
        most = min(most, math.sqrt(x.nbytes / 8 / NUMBERS_PER_ENTRY)) if not self.shifts else most
        return sizes[:FEWEST_SIZES] + tuple(size for size in sizes[FEWEST_SIZES:] if size <= most)

    def may_reach(self, hessenberg: Array, duration: float) -> bool:
        """A polynomial of degree n follows no decay for longer than n² of its time constants."""
        return bool(self.shifts) or abs(hessenberg).max() * duration <= len(hessenberg) ** 2

    def evolved(self, hessenberg: Array, durations: Array) -> Array:
        """The coordinates after each duration, from the action's matrix in the basis."""
        if not self.shifts:
            return _evolved(hessenberg, durations)
        try:
            # Each column h of the matrix says that L h = shift × h − the basis vector from which it was made.
            least, one = self.shifts[-1], np.eye(len(hessenberg))
            generator = least * one + (hessenberg * (np.resize(self.shifts, len(one)) - least) - one) @ np.linalg.inv(
                hessenberg
            )
            return _evolved(without_growth(generator, MOST_GROWTH / durations[-1]), durations)
        except np.linalg.LinAlgError:
            return np.full((len(durations), len(hessenberg)), np.nan)

    def trusted(self, hessenberg: Array, durations: Array) -> Array:
        """The same for the first few durations, as long as the basis is enough."""
        found = self.evolved(hessenberg, durations)
        if not self.shifts:
            errors, largest = found[:, -LOOK_BACK:], CANCELLING
        else:
            cruder = self.evolved(hessenberg[:-LOOK_BACK, :-LOOK_BACK], durations)
            errors, largest = found - np.pad(cruder, ((0, 0), (0, LOOK_BACK))), DIVERGED
        length = np.linalg.norm(found, axis=1)
        is_good = (np.linalg.norm(errors, axis=1) <= self.tolerance * np.clip(length, 0, largest)) & (length > 0)
        is_good &= bool(self.shifts) | (length * ROUNDING < max(self.tolerance, FINEST))
        return found[: np.argmin(np.r_[is_good, False])]


def _advanced(
    equation: Equation, form: GeneratorForm, arnoldi: _Arnoldi, x: Array, now: float, ends: Array, like: Array
) -> Reached:
    """The errors of each member of the batch are relative to its size in `like`."""
    pack: Action = form.pack
    unpack: Action = form.unpack
    if equation.dynamics.space.is_hermitian and not form.is_real_form:
        # A counting's action is linear only over the reals, and Arnoldi would amplify what rounding leaves outside.
        pack, unpack = to_real, from_real
        arnoldi = replace(arnoldi, actions=[partial(_on_the_real_form, action) for action in arnoldi.actions])
    x, durations = pack(x), ends - now
    exact = dict(zip(durations.tolist(), ends.tolist(), strict=True))
    found = _in_one_basis(arnoldi, x, form.error_weights(pack(like)), durations, equation)
    return [(exact.get(duration, now + duration), unpack(state)) for duration, state in found]


def _on_the_real_form(action: Action, y: Array) -> Array:
    return to_real(action(from_real(y)))


def _in_one_basis(arnoldi: _Arnoldi, x: Array, scale: Array, durations: Array, equation: Equation) -> Reached:
    """The state after each of the first few durations, and then after as much of the next as can be trusted.

    `scale` weighs the state's elements, and the tolerance is relative to the norm that they then have.
    """
    sizes = arnoldi.sizes(x, equation.solver.memory)
    scale = np.broadcast_to(scale, x.shape).copy()
    norm = float(np.linalg.norm(scale * x))
    basis, hessenberg = np.empty((sizes[-1] + 1, x.size), x.dtype), np.zeros((sizes[-1] + 1, sizes[-1]), x.dtype)
    basis[0], largest = (scale * x).ravel() / norm, 0.0
    dot, add = get_blas_funcs(("dotc" if np.iscomplexobj(x) else "dot", "axpy"), (basis,))
    for size in range(1, sizes[-1] + 1):
        equation.tick()
        rest, action = basis[size], arnoldi.actions[(size - 1) % len(arnoldi.actions)]
        np.multiply(scale, action(basis[size - 1].reshape(x.shape) / scale), out=rest.reshape(x.shape))
        if not arnoldi.shifts:
            for row in range(max(0, size - POWER_WINDOW), size):
                hessenberg[row, size - 1] = overlap = dot(basis[row], rest)
                add(basis[row], rest, a=-overlap)  # in place
        else:
            rest[:], hessenberg[:size, size - 1] = orthogonalised(rest, basis[:size])
        hessenberg[size, size - 1] = length = math.sqrt(dot(rest, rest).real)
        largest = max(0 if arnoldi.shifts[1:] else largest, length, abs(hessenberg[size - 1, size - 1]))
        if not math.isfinite(length):
            return []
        small = hessenberg[:size, :size]
        if length <= BREAKDOWN * largest:
            found = arnoldi.evolved(small, durations)
            break
        is_tested = size in sizes and arnoldi.may_reach(small, durations[0 if size == sizes[-1] else -1])
        found = np.empty((0, size))
        if is_tested and len(found := arnoldi.trusted(small, durations)) == len(durations):
            break
        rest *= 1 / length
    reached = durations[: len(found)]
    if len(found) < min(2, len(durations)):  # go on into the next duration
        begin = reached[-1] if len(found) else 0.0
        span = durations[len(found)] - begin
        for _ in range(1 if len(found) else MOST_CUTS):
            parts = begin + (span := span / PARTS) * np.arange(1, PARTS)
            if count := len(further := arnoldi.trusted(small, parts)):
                found, reached = np.r_[found, further[-1:]], np.r_[reached, parts[count - 1]]
                break
    states = (norm * found @ basis[:size]).reshape(len(found), *x.shape) / scale
    return list(zip(reached.tolist(), states, strict=True))


def _evolved(generator: Array, durations: Array) -> Array:
    """The first column of exp(generator × duration): (duration, coordinate). Equal steps share one exponential."""
    column, rows, last, matrix = np.eye(len(generator), 1)[:, 0], [], 0.0, np.empty(0)
    for length in np.diff(durations, prepend=0):
        if abs(length - last) > 1e-12 * length:
            last, matrix = length, expm(generator * length)
        rows.append(column := matrix @ column)
    return np.array(rows)
