"""The influence functional as one small linear system, the same at every time.

Cut time anywhere. The influence of a whole path, as a matrix H[past, future], has a low
numerical rank, and its singular vectors are coordinates for the state of the bath. Inserting an
instant of (s₊, s₋) at the cut and projecting on those coordinates gives that state's generator,

    drift + s₊ ket + s₋ bra,

so that the influence of any path is end · (product of exponentials of generators) · start.
docs/method.md has the derivation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.functional import Functional
from hpcheat.engines.influence import Environment
from hpcheat.engines.linalg import leading_svd
from hpcheat.engines.uniform.bath.paths import Sampler

ROUNDING = 3e-15  # singular values below this share of the largest are noise
# The weight of the empty past and future among the samples. Every result begins and ends with them, so with less the
# trace would be off; with more, the other paths would be fitted worse.
EMPTY_WEIGHT = 8.0
# By this a singular value understates the weight of its state beside other baths. With less, the joint states would
# be the largest error; with more, there would be needlessly many.
JOINT_MARGIN = 100.0
HEAVIEST = 0.5  # no state but the first weighs more, so that its depth is never 0
EXPONENTIALS_AT_ONCE = 100_000  # that are worth handing to a thread


@dataclass(frozen=True)
class Fit:
    """The settings of one fit."""

    horizon: float  # the longest lag in the sampled paths
    tolerance: float  # the smallest singular value kept, as a share of the largest
    paths: int  # on each side of the cut, not counting their mirror images
    max_bond: int
    seed: int
    resolution: float = 1.0  # scales the shortest sampled time
    counting_field: float = 0.0  # a counting field u ≥ 0 to build in


def build(environment: Environment, fit: Fit, tick: Callable[[], None]) -> Functional:
    """Fit the bath. `tick` is called between the stages of the work, and may raise to abandon it."""
    rng = np.random.default_rng(fit.seed)
    sampler = Sampler(environment, fit.horizon, fit.resolution, fit.counting_field, rng)
    edges, drawn = sampler.edges, (sampler.draw(fit.paths) for _ in range(2))
    past, future = (np.concatenate([p, p[:, ::-1]]).reshape(2 * fit.paths, -1) for p in drawn)
    # Swapping a path's branches conjugates its influence at u = 0. With those mirror images
    # among the samples, a change of basis makes H real, at a quarter of the cost.
    real = fit.counting_field == 0
    fold, unfold = (_to_real, _from_real) if real else (np.asarray, np.asarray)

    pasts_used = past[: fit.paths if real else None]

    def cells(lags: Array, times: int) -> Array:
        """Integrals over pairs of intervals: (later, earlier), each (branch, interval)."""
        block = np.diff(np.diff(environment.integrated(lags, times, fit.counting_field), axis=2), axis=3)
        return block.transpose(0, 2, 1, 3).reshape(2 * block.shape[2], -1)

    def across(times: int) -> Array:
        """The exponent between each past and each future or, integrated once, its rate of change."""
        on_future = -cells(edges[:, None] + edges, times).T @ future.T
        return cores.product(pasts_used, np.ascontiguousarray(on_future).view(float)).view(complex)

    def own(paths: Array, lags: Array) -> Array:
        """Each path's influence on itself, without the phase, which changes no singular value."""
        exponents = np.sum(paths @ cells(np.maximum(lags, 0), 2).real * paths, axis=1)
        exponents[:: fit.paths] = np.log(EMPTY_WEIGHT)
        return exponents

    hankel = across(2)
    hankel += own(past, edges - edges[:, None])[: len(hankel), None]  # the past runs backwards
    hankel += own(future, edges[:, None] - edges)
    cores.each(lambda rows: np.exp(rows, out=rows), np.array_split(hankel, 1 + hankel.size // EXPONENTIALS_AT_ONCE))
    matrix, tolerance = fold(hankel), max(fit.tolerance, ROUNDING)
    left, values, right = leading_svd(matrix, tolerance, fit.max_bond, rng, tick)
    bond = min(int(np.count_nonzero(values > tolerance * values[0])), fit.max_bond)
    # (path, bond): the forms that read coordinates off a column or a row of H, and those coordinates.
    read_column = left[:, :bond].conj() / np.sqrt(values[:bond])
    read_row = right[:bond].conj().T / np.sqrt(values[:bond])
    pasts, futures = unfold(matrix @ read_row), matrix.T @ read_column
    del matrix
    tick()
    hankel *= across(1)
    drift = (read_column.T @ fold(hankel) @ read_row).T
    del hankel
    read_row, read_column, futures = unfold(read_row), unfold(read_column.conj()).conj(), unfold(futures.conj()).conj()

    at_cut = np.diff(environment.integrated(edges, 1, fit.counting_field))  # (later, earlier, interval)

    def force(branch: int) -> Array:
        """What an instant of unit coupling on one branch does, through the past and the future."""
        tick()
        on_past, on_future = -past @ at_cut[branch].ravel(), -future @ at_cut[:, branch].ravel()
        return (pasts.T * on_past) @ read_column + (read_row.T * on_future) @ futures

    ket = force(0)
    bras = None if real else (force(1),)
    start, end = ((vectors[0].real if real else vectors[0]) / EMPTY_WEIGHT for vectors in (pasts, futures))
    weights = np.minimum(JOINT_MARGIN * values[:bond] / values[0], HEAVIEST)
    depth = np.r_[0, np.log(weights[1:]) / np.log(min(JOINT_MARGIN * tolerance, HEAVIEST))]
    is_sampled = bond > 1  # a single state holds no memory, and is treated as a hierarchy is
    excess = values[min(bond, len(values) - 1)] / values[0] / fit.tolerance if bond == fit.max_bond else 0.0
    return Functional(drift, (ket,), start, end, depth, bond, bras, is_sampled, float(excess))


def _to_real(upper: Array) -> Array:
    """The real matrix that is unitarily equivalent to [[A, B], [B*, A*]], given [A, B]."""
    n = len(upper)
    a, b = upper[:, :n], upper[:, n:]
    result = np.empty((2 * n, 2 * n))
    np.add(a.real, b.real, out=result[:n, :n])
    np.subtract(b.imag, a.imag, out=result[:n, n:])
    np.add(a.imag, b.imag, out=result[n:, :n])
    np.subtract(a.real, b.real, out=result[n:, n:])
    return result


def _from_real(vectors: Array) -> Array:
    """Undo that change of basis on columns."""
    upper = (vectors[: len(vectors) // 2] + 1j * vectors[len(vectors) // 2 :]) / np.sqrt(2)
    return np.concatenate([upper, upper.conj()])
