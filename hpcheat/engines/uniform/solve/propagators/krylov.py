"""Evolution under a constant generator L, in a small basis from Arnoldi's method."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.forms import GeneratorForm
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.solve.linear.least_residuals import orthogonalised
from hpcheat.engines.uniform.solve.linear.resolvent import Resolvent
from hpcheat.engines.uniform.solve.propagators.base import Equation, Interval, Progress, Reached

# The sizes of a basis at which its result is tested. A larger basis goes further, but its orthogonalisation costs
# the square of its size.
POWER_SIZES, RESOLVENT_SIZES = (10, 20, 36, 60, 100), (12, 18, 26, 36, 48, 64, 82)
# Each power of L is made orthogonal to only so many before it, which costs far less and serves as well (Koskela, in
# ENUMATH 2013). Its coordinates may then be large and cancel, so their size counts only up to the second number.
POWER_WINDOW, CANCELLING = 2, 3.0
FEWEST_SIZES, BASIS_SHARE = 3, 0.4  # so many of those are always allowed, and the rest within this share of the memory
LOOK_BACK = 3  # the test compares with a basis that is this much smaller; with less, the two could agree by chance
PARTS, MOST_CUTS = 16, 8  # into which a duration is cut if the basis does not reach its end, and how often at most
FEW_BASES = 30.0  # on the tolerance of a resolvent's basis, since so few are needed that their errors do not add up
BREAKDOWN = 1e-13  # a new vector with no more than this outside the basis shows that it holds the whole evolution
DIVERGED = 1e12  # a growth of the state beyond which its relative error is not trusted


@dataclass(frozen=True, eq=False)
class PowerKrylov:
    """X(t) = exp(Lt) X in the span of X, L X, L² X, …, which goes several times as far as steps of the same cost."""

    equation: Equation

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        equation, form = self.equation, self.equation.form(x.shape[1])
        (action,) = form.actions(interval.values(progress.now)[None])
        return _advanced(equation, form, _Arnoldi(action, None, equation.solver.tolerance), x, progress.now, ends)


@dataclass(frozen=True, eq=False)
class ResolventKrylov:
    """X(t) = exp(Lt) X in the span of the powers of (shift − L)⁻¹ on X.

    That span holds the slow modes (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006). Its size depends on how
    many of those are in play, and neither on the fastest mode nor on the duration.
    """

    equation: Equation
    resolvent: Resolvent
    least_reach: float  # the duration below which a basis has not paid, and none is tried again

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        equation, form = self.equation, GeneratorForm(self.equation.dynamics, self.equation.counting)
        values = interval.values(progress.now)
        tolerance = FEW_BASES * equation.solver.tolerance
        arnoldi = _Arnoldi(lambda series: self._inverse(values, series), self.resolvent.operator.shift, tolerance)
        reached = _advanced(equation, form, arnoldi, x, progress.now, ends)
        if not reached or reached[-1][0] < min(progress.now + self.least_reach, ends[-1]):
            progress.slow_basis_pays = False
        return reached

    def _inverse(self, values: Array, series: Array) -> Array:
        """Apply (shift − L(u))⁻¹ to a series, order by order."""
        counting, tolerance = self.equation.counting, self.equation.solver.tolerance
        if not counting or self.equation.is_uncoupled_batch:
            return self.resolvent.solve(series, tolerance)
        solved = np.zeros_like(series)
        for order in range(series.shape[1]):
            source = series[:, order : order + 1]
            if counting.ends_in_trace and order == series.shape[1] - 1:
                gained = counting.last_trace(values, None, order)(solved[:, :order])
                solved[:, order:] = (source + counting.dynamics.mixed * gained) / self.resolvent.operator.shift
                break
            if order:
                source = source + counting.whole_at(values)(np.ascontiguousarray(solved[:, : order + 1]))[:, -1:]
            solved[:, order : order + 1] = self.resolvent.solve(source, tolerance)
        return solved


@dataclass(frozen=True)
class _Arnoldi:
    """`action` is L if there is no shift, and (shift − L)⁻¹ otherwise."""

    action: Action
    shift: float | None
    tolerance: float

    def generator(self, hessenberg: Array) -> Array:
        """L in the basis, from the action's matrix there."""
        return hessenberg if self.shift is None else self.shift * np.eye(len(hessenberg)) - np.linalg.pinv(hessenberg)


def _advanced(equation: Equation, form: GeneratorForm, arnoldi: _Arnoldi, x: Array, now: float, ends: Array) -> Reached:
    pack, unpack, action = form.pack, form.unpack, arnoldi.action
    if equation.dynamics.space.is_hermitian and not form.is_real_form:
        # A counting's action is linear only over the reals, and Arnoldi would amplify what rounding leaves outside.
        pack, unpack = to_real, from_real
        arnoldi = _Arnoldi(lambda y: to_real(action(from_real(y))), arnoldi.shift, arnoldi.tolerance)
    x, durations = pack(x), ends - now
    exact = dict(zip(durations.tolist(), ends.tolist(), strict=True))
    found = _in_one_basis(arnoldi, x, form.error_weights(x), durations, equation)
    return [(exact.get(duration, now + duration), unpack(state)) for duration, state in found]


def _in_one_basis(arnoldi: _Arnoldi, x: Array, scale: Array, durations: Array, equation: Equation) -> Reached:
    """The state after each of the first few durations, and then after as much of the next as can be trusted.

    `scale` weighs the state's elements, and the tolerance is relative to the norm that they then have.
    """
    sizes, window, passes = (POWER_SIZES, POWER_WINDOW, 1) if arnoldi.shift is None else (RESOLVENT_SIZES, math.inf, 2)
    sizes = sizes[:FEWEST_SIZES] + tuple(
        size for size in sizes[FEWEST_SIZES:] if size * x.nbytes <= BASIS_SHARE * equation.solver.memory
    )
    scale = np.broadcast_to(scale, x.shape).copy()
    norm = float(np.linalg.norm(scale * x))
    basis, hessenberg = np.empty((sizes[-1] + 1, x.size), x.dtype), np.zeros((sizes[-1] + 1, sizes[-1]), x.dtype)
    basis[0] = (scale * x).ravel() / norm

    def trusted(size: int, wanted: Array) -> Array:
        """The coordinates after the first few of the wanted durations."""
        found = _evolved(arnoldi.generator(hessenberg[:size, :size]), wanted)
        cruder = _evolved(arnoldi.generator(hessenberg[: size - LOOK_BACK, : size - LOOK_BACK]), wanted)
        error = np.linalg.norm(found - np.pad(cruder, ((0, 0), (0, LOOK_BACK))), axis=1)
        length = np.linalg.norm(found, axis=1)
        good = (error <= arnoldi.tolerance * np.clip(length, 0, DIVERGED if arnoldi.shift else CANCELLING)) & (
            length > 0
        )
        return found[: np.argmin(np.r_[good, False])]

    for size in range(1, sizes[-1] + 1):
        equation.tick()
        image = (scale * arnoldi.action(basis[size - 1].reshape(x.shape) / scale)).ravel()
        first = int(max(0, size - window))
        rest, hessenberg[first:size, size - 1] = orthogonalised(image, basis[first:size], passes)
        hessenberg[size, size - 1] = length = np.linalg.norm(rest)
        if not np.isfinite(length):
            return []
        if length <= BREAKDOWN * abs(hessenberg).max():
            found = _evolved(arnoldi.generator(hessenberg[:size, :size]), durations)
            break
        if size in sizes and len(found := trusted(size, durations)) == len(durations):
            break
        np.divide(rest, length, out=basis[size])
    reached = durations[: len(found)]
    if len(found) < min(2, len(durations)):  # go on into the next duration
        begin = reached[-1] if len(found) else 0.0
        span = durations[len(found)] - begin
        for _ in range(1 if len(found) else MOST_CUTS):
            parts = begin + (span := span / PARTS) * np.arange(1, PARTS)
            if count := len(further := trusted(size, parts)):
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
