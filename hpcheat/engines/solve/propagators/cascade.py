"""Long times at weak coupling, where a few motions at very different frequencies outlast the reservoirs' memory.

The equation dy/dt = M y is projected on a small basis V. There the Laplace transform of y is V (z − VᵀMV)⁻¹ Vᵀ y(0).
The basis grows by what that transform still lacks at a point z beside each lasting frequency, which the inverse at weak
coupling gives from the residual. So its size depends neither on the duration nor on the fastest frequency.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.exponential import first_columns
from hpcheat.engines.linalg import first_columns_of_resolvents, without_growth
from hpcheat.engines.memory import numbers_in
from hpcheat.engines.solve.propagators.krylov import FEW_BASES
from hpcheat.engines.solve.settings import SolverSettings

# The most points for the system's own frequencies, the most for all, and the most vectors. With more, the other methods
# would be faster.
MOST_AT_FIRST, MOST_POINTS, MOST_VECTORS = 30, 200, 400
# The points lie between one and so many times 1/t off the imaginary axis, and differently on each round, so that the
# last round tests the basis where it was not made. Times that are further apart than that get points of their own.
SPREAD = 6.0
GOLDEN = (math.sqrt(5) - 1) / 2
BEYOND = 1.5  # times its rate, a point lies beyond the axis from a mode. At 1 it would hit one that grows
CLOSE = 0.6  # two points are one if their distance is below this share of their distances from that axis together
NOTABLE = 0.003  # a point adds to the basis if it has this share of the largest error; with less, the basis is wasted
INDEPENDENT = 0.03  # the share of a new vector that must lie outside the others of its round
NEARLY = 30.0  # tolerances, from which the result of each round is worked out, to be compared with the next
MOST_IDLE = 3  # rounds that add nothing; two are needed to see that the basis holds all there is
MOST_GROWTH = 3.0  # a mode of the small matrix that grows by more than this exponent is none of M's yet
MOVED = 3.0  # the coupling changes no rate of the reservoirs' modes by more than so many typical rates
ROUNDING = 1e-15  # of a frequency, beyond which no phase is known


@dataclass(frozen=True, eq=False)
class Cascade:
    """Members that obey dXₖ/dt = (L + i turnₖ) Xₖ + sourceₖ, with a constant L, and tallies that feed nothing.

    The functions take the members so far, each as a batch.
    """

    backend: Backend
    values: Array  # of the controls
    turns: Array  # (member,)
    source: Callable[[list[Array]], Array]  # of the next member
    tally_rates: Callable[[list[Array]], Array]  # (tally, batch)
    sizes: Callable[[Array, Array], Array]  # from those of the members, and the tallies, to the scale of each's error

    def lasting(self, age: float, solver: SolverSettings) -> Array:
        """Return the eigenvalues that M has without the coupling, as far as their modes survive for this long."""
        fastest = -math.log(solver.tolerance) / age + MOVED * self.backend.model.typical_rate()
        own = self.backend.approximation(solver.tick).uncoupled_eigenvalues(self.values, fastest)
        return (own + 1j * np.unique(self.turns)[:, None]).ravel()

    def applied(self, members: list[Array]) -> list[Array]:
        generator = self.backend.generator(self.values)
        changes = [
            generator(x) + 1j * turn * x if turn else generator(x) for x, turn in zip(members, self.turns, strict=True)
        ]
        return [change + self.source(members[:k]) if k else change for k, change in enumerate(changes)]

    def roughly(self, points: Array, members: list[Array], solver: SolverSettings) -> list[Array]:
        """Apply an approximation of (z − M)⁻¹, with one point z for each state of the batch."""
        approximation, solved = self.backend.approximation(solver.tick), list[Array]()
        inverses = {
            turn: approximation.inverse(self.values, points - 1j * turn, Projector()) for turn in set(self.turns)
        }
        for member, turn in zip(members, self.turns, strict=True):
            source = member + self.source(solved) if solved else member
            solved.append(approximation.leave(inverses[turn](approximation.enter(source))))
        return solved


def evolved(
    cascade: Cascade, members: Array, tallies: Array, durations: Array, age: float, solver: SolverSettings
) -> list[tuple[Array, Array]]:
    """Return the members, as a batch, and the tallies after each duration; nothing if the basis would be too large.

    The members have already been under this L for the time `age`.
    """
    is_real, lasting = np.isrealobj(members), cascade.lasting(age + durations[0], solver)
    sought = lasting[
        lasting.real == 0
    ]  # those of the reservoirs are tested when these are found, and join if they fail
    points, shares = _points(sought, durations, 0, is_real)
    if len(points) > MOST_AT_FIRST or len(_points(lasting, durations, 0, is_real)[0]) > MOST_POINTS:
        return []
    basis, earlier = _Basis(cascade, members, points, solver), None
    tolerance = max(FEW_BASES * solver.tolerance, ROUNDING * abs(lasting).max() * durations[-1])
    for turn in count(1):
        errors, is_found = shares[:, None] * basis.errors(points), False
        if (largest := np.linalg.norm(errors, axis=1).max()) <= NEARLY * tolerance:
            latest = basis.evolved(tallies, durations)
            is_found = earlier is not None and basis.distance(latest, earlier) <= tolerance
            earlier = latest
        if is_found and largest <= tolerance:
            points, shares = _points(lasting[lasting.real != 0], durations, turn, is_real)
            errors = shares[:, None] * basis.errors(points) if len(points) else errors
            if not (is_open := np.linalg.norm(errors, axis=1) > tolerance).any():
                return basis.results(*latest)
            sought = np.r_[sought, np.log(shares[is_open]) / durations[0] + 1j * points[is_open].imag]
        if not (np.isfinite(errors).all() and basis.extended(errors)):
            break
        found = basis.eigenvalues[abs(basis.eigenvalues.real) * (age + durations[0]) < -math.log(tolerance)]
        points, shares = _points(np.r_[sought, found], durations, turn, is_real)
    return []


def _points(eigenvalues: Array, durations: Array, turn: int, is_real: bool) -> tuple[Array, Array]:
    """Place a point beside each eigenvalue for each scale of time. With each comes the share of its mode that lasts.

    A real equation needs only one sign of the frequency.
    """
    scales = 1 + int(math.log(durations[-1] / durations[0], SPREAD))
    distances = SPREAD ** (np.arange(scales) + turn * GOLDEN % 1) / durations[-1]
    eigenvalues = eigenvalues[np.argsort(abs(eigenvalues.real), kind="stable")]
    rates, frequencies = abs(eigenvalues.real), abs(eigenvalues.imag) if is_real else eigenvalues.imag
    every = (distances + (BEYOND * rates + 1j * frequencies)[:, None]).ravel()
    waiting, chosen = np.arange(len(every)), list[int]()
    while len(waiting) and len(chosen) <= MOST_POINTS:
        chosen.append(first := waiting[0])
        waiting = waiting[abs(every[waiting] - every[first]) > CLOSE * (every[waiting] + every[first]).real]
    return every[chosen], np.exp(-rates.repeat(scales)[chosen] * durations[0])


class _Basis:
    """Its rows are orthonormal, once each number is weighed by its importance and each member by its size."""

    def __init__(self, cascade: Cascade, members: Array, points: Array, solver: SolverSettings):
        self.cascade, self.solver, self.shape, importance = cascade, solver, members.shape, cascade.backend.importance
        repeated = [np.repeat(members[:, k : k + 1] + 0j, len(points), axis=1) for k in range(members.shape[1])]
        later = [abs(importance * x * points.real[:, None]).max() for x in cascade.roughly(points, repeated, solver)]
        self.sizes = np.maximum(later, abs(importance * members).max(axis=(0, 2)))
        self.weights = importance / cascade.sizes(self.sizes, np.empty(0))[:, None]
        self.most = min(MOST_VECTORS, solver.memory.basis_vectors(2 * numbers_in(members)))
        self.rows, self.images = (np.empty((self.most + 1, members.size), members.dtype) for _ in range(2))
        self.matrix, self.tally_rates = np.empty((0, 0), members.dtype), list[Array]()
        self.idle_rounds = 0  # in which nothing could be added
        self.norm = float(np.linalg.norm(first := (self.weights * members).reshape(1, -1)))
        self._append(first / self.norm)

    def _members(self, rows: Array) -> list[Array]:
        batch = rows.reshape(len(rows), *self.shape) / self.weights
        return [np.ascontiguousarray(batch[:, :, k].swapaxes(0, 1)) for k in range(self.shape[1])]

    def _rows(self, members: list[Array]) -> Array:
        return (np.stack([x.swapaxes(0, 1) for x in members], axis=2) * self.weights).reshape(members[0].shape[1], -1)

    def _append(self, new: Array) -> None:
        self.solver.tick()
        old, size, members = len(self.matrix), len(self.matrix) + len(new), self._members(new)
        self.rows[old:size], self.images[old:size] = new, self._rows(self.cascade.applied(members))
        self.matrix = np.pad(self.matrix, (0, len(new)))
        self.matrix[:, old:] = (self.rows[:size] @ self.images[old:size].conj().T).conj()
        self.matrix[old:, :old] = new.conj() @ self.images[:old].T
        self.tally_rates.append(self.cascade.tally_rates(members))
        self.eigenvalues = np.linalg.eigvals(self.matrix)

    def errors(self, points: Array) -> Array:
        """Return what the transform lacks at each point, times Re z, which is about the error at the time 1 / Re z."""
        size, coordinates = len(self.matrix), self.norm * first_columns_of_resolvents(self.matrix, points)
        residuals = _times(coordinates, self.images[:size]) - _times(coordinates @ self.matrix.T, self.rows[:size])
        return points.real[:, None] * self._rows(self.cascade.roughly(points, self._members(residuals), self.solver))

    def extended(self, vectors: Array) -> bool:
        """Add the main directions that these have outside the basis. Returns false if that is of no more use."""
        rows, lengths = self.rows[: len(self.matrix)], np.linalg.norm(vectors, axis=1)
        vectors, lengths = vectors[is_notable := lengths > NOTABLE * lengths.max()], lengths[is_notable]
        if np.isrealobj(rows):
            vectors, lengths = np.r_[vectors.real, vectors.imag], np.tile(lengths, 2)
        for _ in range(2):
            vectors = vectors - (vectors.conj() @ rows.T).conj() @ rows
            left = np.linalg.norm(vectors, axis=1)
            vectors = vectors[is_new := left > math.sqrt(ROUNDING) * lengths] / left[is_new, None]
            squares, mixtures = np.linalg.eigh(vectors @ vectors.conj().T)
            is_kept = squares > INDEPENDENT**2
            vectors, lengths = (mixtures[:, is_kept] / np.sqrt(squares[is_kept])).conj().T @ vectors, np.ones(1)
        self.idle_rounds += int(not len(vectors))
        if len(vectors) > self.most - len(rows):
            return False
        if len(vectors):
            self._append(vectors)
        return self.idle_rounds < MOST_IDLE

    def evolved(self, tallies: Array, durations: Array) -> tuple[Array, Array]:
        """Return the coordinates and the tallies after each duration."""
        size, slowest, matrix = len(self.matrix), MOST_GROWTH / durations[-1], self.matrix
        whole = np.pad(
            without_growth(matrix, slowest) if self.eigenvalues.real.max() > slowest else matrix, (0, len(tallies))
        )
        rates = np.hstack(self.tally_rates)
        units = durations[-1] * abs(rates).max(axis=1, initial=0) + np.finfo(float).tiny
        whole[size:, :size] = rates / units[:, None]
        columns = self.norm * first_columns(whole, durations)
        return columns[:, :size], tallies + units * columns[:, size:]

    def distance(self, latest: tuple[Array, Array], earlier: tuple[Array, Array]) -> float:
        """Return the largest difference between two results of `evolved`, in the measure of the tolerance."""
        (coordinates, tallies), (cruder, other_tallies) = latest, earlier
        cruder = np.pad(cruder, ((0, 0), (0, coordinates.shape[1] - cruder.shape[1])))
        scales = np.array([self.cascade.sizes(self.sizes, own)[len(self.sizes) :] for own in tallies])
        of_members = np.linalg.norm(coordinates - cruder, axis=1) / np.linalg.norm(coordinates, axis=1)
        return float(np.max(np.c_[of_members, abs(tallies - other_tallies) / scales]))

    def results(self, coordinates: Array, tallies: Array) -> list[tuple[Array, Array]]:
        members = (coordinates @ self.rows[: len(self.matrix)]).reshape(-1, *self.shape) / self.weights
        return list(zip(members, tallies, strict=True))


def _times(coefficients: Array, rows: Array) -> Array:
    """Combine rows with complex coefficients, without making real rows complex."""
    if np.iscomplexobj(rows):
        return coefficients @ rows
    real, imaginary = np.split(np.r_[coefficients.real, coefficients.imag] @ rows, 2)
    return real + 1j * imaginary
