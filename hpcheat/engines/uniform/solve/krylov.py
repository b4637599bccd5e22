"""Stretches under a constant generator L, in a small basis from Arnoldi's method.

A basis of powers of L goes several times as far as steps of the same cost. One of powers of (shift − L)⁻¹
(van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006) holds the slow modes. Its size depends on how
many of those are in play, and neither on the fastest mode nor on the duration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.solve.subspace import orthogonalised

# The sizes at which the result is compared with that of a smaller basis.
POWER_SIZES, INVERSE_SIZES = (10, 20, 36), (12, 18, 26, 36, 48, 64, 82)
LOOK_BACK = 3
PARTS = 16  # into which a duration is cut if the basis does not reach its end
MOST_CUTS = 8


@dataclass(frozen=True)
class Basis:
    """`action` is L if there is no shift, and (shift − L)⁻¹ otherwise."""

    action: Action
    shift: float | None = None

    def generator(self, hessenberg: Array) -> Array:
        return hessenberg if self.shift is None else self.shift * np.eye(len(hessenberg)) - np.linalg.pinv(hessenberg)


def stretch(
    kind: Basis, x: Array, scale: Array, durations: Array, tolerance: float, tick: Tick
) -> list[tuple[float, Array]]:
    """The state after each of the first few durations, and then after as much of the next as can be trusted.

    `scale` weighs the state's elements, and the tolerance is relative to the norm that they then have.
    """
    sizes = POWER_SIZES if kind.shift is None else INVERSE_SIZES
    scale = np.broadcast_to(scale, x.shape).copy()
    norm = float(np.linalg.norm(scale * x))
    basis, hessenberg = np.empty((sizes[-1] + 1, x.size), x.dtype), np.zeros((sizes[-1] + 1, sizes[-1]), x.dtype)
    basis[0] = (scale * x).ravel() / norm

    def trusted(size: int, wanted: Array) -> Array:
        """The coordinates at the first few of the durations."""
        found = _evolved(kind.generator(hessenberg[:size, :size]), wanted)
        cruder = _evolved(kind.generator(hessenberg[: size - LOOK_BACK, : size - LOOK_BACK]), wanted)
        error = np.linalg.norm(found - np.pad(cruder, ((0, 0), (0, LOOK_BACK))), axis=1)
        length = np.linalg.norm(found, axis=1)
        good = (error <= tolerance * np.clip(length, 0, 1e12)) & (length > 0)
        return found[: np.argmin(np.r_[good, False])]

    for size in range(1, sizes[-1] + 1):
        tick()
        image = (scale * kind.action(basis[size - 1].reshape(x.shape) / scale)).ravel()
        if not np.isfinite(image).all():
            return []
        rest, hessenberg[:size, size - 1] = orthogonalised(image, basis[:size], 1 if kind.shift is None else 2)
        hessenberg[size, size - 1] = length = np.linalg.norm(rest)
        if length <= 1e-13 * abs(hessenberg).max():  # the basis holds the whole evolution
            found = _evolved(kind.generator(hessenberg[:size, :size]), durations)
            break
        if size in sizes and len(found := trusted(size, durations)) == len(durations):
            break
        basis[size] = rest / length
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
    """The first column of exp(generator × duration): (duration, coordinate)."""
    column, rows, last, matrix = np.eye(len(generator), 1)[:, 0], [], 0.0, np.empty(0)
    for length in np.diff(durations, prepend=0):
        if abs(length - last) > 1e-12 * length:
            last, matrix = length, expm(generator * length)
        rows.append(column := matrix @ column)
    return np.array(rows)
