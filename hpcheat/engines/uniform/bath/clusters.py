"""A reservoir's kernels as damped modes that hardly mix.

The kernels are fitted together, as in `bath.modes`. Their poles are then put into clusters, and the drift joins only
the modes of one cluster. Lone poles make a hierarchy sparse, but poles whose residues all but cancel would make it far
larger.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import block_diag, solve_continuous_lyapunov

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import lyapunov_root, svd
from hpcheat.engines.uniform.bath import golden_rule
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.modes import ROUNDING, Hankel, TypicalPaths, Weighting, decaying, mass
from hpcheat.engines.uniform.bath.response import Response
from hpcheat.engines.uniform.bath.tilts import Tilts

CLUSTER_SIZES = (2, 3, 5, 9, 1000)  # the mean numbers of poles in a cluster that are tried
SLOW_SHARE = 0.25  # of the levels' width, below which a slow mode counts for less; an interaction may keep it alive
# A fast mode is brief, so its weight falls as a power of its decay rate: 1 beside equally fast modes, and 0 beside slow
# ones. Those of a wide band shift all levels alike, so the slow ones do not feel them.
# But the variance of one such band's heat is read off them, and their large heats cancel only among three quanta.
FAST_DISCOUNT, WIDE_DISCOUNT, COUNTED_DISCOUNT = 0.6, 1.0, 0.3
INVERTIBLE = 1e-9  # the least eigenvalue of a Gramian, as a share of the largest, with which no mode is lost
SPARE = 0.3  # a cluster keeps its modes down to this share of the fit's tolerance
FED = 0.3  # a branch feeds a mode if it has this share of the larger amplitude
GRAMIAN_ROUNDING = 3e-8  # of a singular value that comes from the roots of Gramians, as a share of the largest


@dataclass(frozen=True, eq=False)
class ExchangeModes:
    """kernel[tilt, later branch, earlier branch](τ) = read · exp(drift τ) · feed, where L acts earlier and L† later.

    Frequencies are measured from the centre of the kernels.
    """

    drift: Array  # (new mode, old mode)
    feed: Array  # (mode, earlier branch)
    read: Array  # (tilt, later branch, mode)
    weights: Array  # (mode,), falling: how far each shifts or damps the levels, over the slowest rate
    excess: float  # by which the budget left the fit above its tolerance
    weighting: Weighting

    @property
    def crowding(self) -> float:
        """The number of modes that the drift joins to each, on average."""
        return np.count_nonzero(self.drift) / len(self.drift)

    def exact_at(self, energies: Array, kernels: Kernels) -> ExchangeModes:
        """Give the modes the true rates at these energies. Those of a wide band are without its cutoff."""
        if not len(energies):
            return self
        spectra = np.moveaxis(
            _for_each_branch(replace(kernels, cutoff=math.inf).spectra(energies).real, kernels.tilts), 0, -2
        )
        gained = golden_rule.correction(self.drift, self.feed, self.read, self.weighting, energies, spectra)
        if (
            kernels.tilts.field
        ):  # which makes the further spectra complex, so that a transform's real part is not theirs
            gained[1:] = 0
        return replace(self, read=self.read + gained)


class Demand(NamedTuple):
    """How many modes a fit takes. Each refinement adds one, since runs with the same modes would agree on any error."""

    tolerance: float
    first_tolerance: float  # that of level 0
    further: int  # modes beyond those of level 0
    most: int


def candidates(kernels: Kernels, width: float, slowest: float, demand: Demand, tick: Tick) -> Iterator[ExchangeModes]:
    """Yield one fit with ever smaller clusters. The system's levels have about this `width`."""
    found = kernels.response(tick)
    masses = mass(found, TypicalPaths(1 / kernels.damping, kernels.reach, 1.0, 1.0, emphasis=0.0, knee=kernels.reach))
    weighting = Weighting(found.points, masses)
    drift, feed, read, least, excess = _fit(kernels, found, weighting, demand)
    discount = WIDE_DISCOUNT if all(bath.density.tail() == 0 for bath in kernels.baths) else FAST_DISCOUNT
    if discount == WIDE_DISCOUNT and kernels.tilts.orders >= 2 and len(kernels.baths) == 1:
        discount = COUNTED_DISCOUNT
    poles, right = np.linalg.eig(drift)
    left, (first, second) = np.linalg.inv(right).conj().T, (poles[k] - width for k in np.triu_indices(len(poles), 1))
    distances = np.arctanh(np.minimum(abs(first - second) / abs(first + second.conj()), 1 - 1e-15))  # hyperbolic
    tree = linkage(distances, "complete") if len(first) else None
    for count in sorted({math.ceil(len(poles) / size) for size in CLUSTER_SIZES}):
        labels, clusters = np.ones(1) if tree is None else fcluster(tree, count, "maxclust"), []
        for label in np.unique(labels):
            tick()
            inside, dual = (np.linalg.qr(vectors[:, labels == label])[0] for vectors in (right, left))
            onto = np.linalg.solve(dual.conj().T @ inside, dual.conj().T)
            cluster = _for_both_branches(onto @ drift @ inside, onto @ feed, read @ inside, kernels, least, weighting)
            clusters += [_weighed(*cluster, width, slowest, discount)] if len(cluster[0]) else []
        drifts, feeds, reads, weights = zip(*clusters, strict=True)
        order = np.argsort(-np.concatenate(weights), kind="stable")
        yield ExchangeModes(
            block_diag(*drifts)[np.ix_(order, order)],
            np.concatenate(feeds)[order],
            np.concatenate(reads, axis=-1)[..., order],
            np.concatenate(weights)[order],
            excess,
            weighting,
        )


def _fit(
    kernels: Kernels, found: Response, weighting: Weighting, demand: Demand
) -> tuple[Array, Array, Array, float, float]:
    """Fit each kernel as its own row of read · exp(drift τ) · feed. Those three come with the error and the excess."""
    masses = weighting.masses
    hankel = Hankel(found, masses * kernels.emphasis(-found.frequencies), is_real=False)
    # The far transitions must not loosen the fit of the near ones, whose scale is that of the weights without them.
    weights, plain = hankel.weights, (Hankel(found, masses, is_real=False) if kernels.far else hankel).weights
    asked = max(demand.tolerance * plain[0], ROUNDING * weights[0])
    fewest = min(int(np.count_nonzero(weights >= demand.first_tolerance * plain[0])) + demand.further, len(weights))
    least = max(min(asked, weights[max(1, fewest) - 1]), ROUNDING * weights[0])
    count = min(demand.most, int(np.count_nonzero(weights >= least)))
    drift, feed, read = hankel.modes(count)
    excess = float(weights[count] / asked) if count < len(weights) else 0.0
    error = least * kernels.reach / max(map(kernels.fall, kernels.far), default=1.0)
    drift, read = decaying(drift, feed, read, weighting, is_real=False)
    return drift, feed, read, error, excess


def _for_each_branch(kernels: Array, tilts: Tilts) -> Array:
    """Arrange kernels with the axes (…, tilt, taken or given) as (…, tilt, later branch, earlier branch).

    If the ket acts earlier, the reservoir takes a quantum, and if the bra does, it gives one. Only the kernels between
    the two branches are tilted. Those within one branch are minus the untilted ones, which conserves the trace.

    Under a trace it is all the same which branch acts later. A tilt that is read on both alike is then fed as a wide
    band's own kernel is, and needs no modes besides.
    """
    arranged = np.zeros((*kernels.shape, 2), kernels.dtype)
    arranged[..., 1, 0], arranged[..., 0, 1] = kernels[..., 0], kernels[..., 1]
    arranged[..., 0, 0, 0], arranged[..., 0, 1, 1] = -kernels[..., 0, 0], -kernels[..., 0, 1]
    if tilts.is_only_traced:
        arranged[..., 1:, :, :] = kernels[..., 1:, None, :] / 2
    return arranged


def _for_both_branches(
    drift: Array, feed: Array, read: Array, kernels: Kernels, least: float, weighting: Weighting
) -> tuple[Array, Array, Array]:
    """Give one cluster a copy of its modes for the ket to feed and one for the bra, less those that nothing reads."""
    size = len(drift)
    reads = np.moveaxis(_for_each_branch(read.T.reshape(size, -1, 2), kernels.tilts), 0, -1).reshape(-1, 2, 2 * size)
    drift, feed = np.kron(np.eye(2), drift), np.kron(np.eye(2), feed)
    damped = drift - kernels.damping * np.eye(2 * size)
    into, values, out_of = _balancing(damped, feed, reads, _root_of_a_gramian)
    if GRAMIAN_ROUNDING * values[0] > SPARE * least:  # a mode that the fit needs could be lost, in every refinement
        into, values, out_of = _balancing(damped, feed, reads, lyapunov_root)
    kept = values > max(ROUNDING * values[0], SPARE * least)
    feed = into[kept] @ feed
    drift, reads = decaying(
        into[kept] @ drift @ out_of[:, kept], feed, reads @ out_of[:, kept], weighting, is_real=False
    )
    return drift, feed, reads


def _weighed(
    drift: Array, feed: Array, read: Array, width: float, slowest: float, discount: float
) -> tuple[Array, Array, Array, Array]:
    """Change a cluster to the modes that order it by their weight, and return those weights too."""
    poles, vectors = np.linalg.eig(drift)
    speeds = 1 - poles.real / slowest
    lighter = vectors * speeds ** (-discount / 2) @ np.linalg.inv(vectors)
    damped = drift - SLOW_SHARE * width * np.eye(len(drift))
    into, values, out_of = _balancing(
        damped, lighter @ feed, read @ lighter, partial(_root_of_a_gramian, floor=INVERTIBLE)
    )
    return *_most_real(into @ drift @ out_of, into @ feed, read @ out_of), values / slowest


def _most_real(drift: Array, feed: Array, read: Array) -> tuple[Array, Array, Array]:
    """Give each mode the phase at which it is fed by a real amplitude.

    For kernels that are symmetric in the energy the drift is then real, and joins half as many of the real modes.
    """
    first_branch = np.argmax(abs(feed) > FED * abs(feed).max(axis=1, keepdims=True), axis=1)
    phases = np.exp(1j * np.angle(feed[np.arange(len(feed)), first_branch]))
    drift, rates = drift * phases / phases[:, None], np.sqrt(abs(np.diag(drift).real))
    is_rounding = abs(drift.imag) < GRAMIAN_ROUNDING * np.outer(rates, rates)
    return np.where(is_rounding, drift.real, drift), feed / phases[:, None], read * phases


def _root_of_a_gramian(matrix: Array, source: Array, floor: float = 0.0) -> Array:
    """It is quicker than `lyapunov_root`, but has only half the digits."""
    values, vectors = np.linalg.eigh(solve_continuous_lyapunov(matrix, -source @ source.conj().T))
    return vectors * np.sqrt(np.maximum(values, floor * values[-1]))


def _balancing(
    drift: Array, feed: Array, read: Array, root: Callable[[Array, Array], Array]
) -> tuple[Array, Array, Array]:
    """Find the modes that are fed as strongly as they are read: the map to them, their weights, and the map back."""
    fed, seen = root(drift, feed), root(drift.conj().T, read.reshape(-1, len(drift)).conj().T)
    left, values, right = svd(seen.conj().T @ fed)
    roots = np.sqrt(np.where(values > 0, values, 1))
    return (seen @ left / roots).conj().T, values, fed @ right.conj().T / roots


def in_pairs(amplitudes: Array, conjugates: Array) -> Array:
    """Make the amplitudes of the real modes x and y from those of a = (x + iy)/√2 and of its mirror image."""
    return np.stack([amplitudes + conjugates, 1j * (amplitudes - conjugates)], axis=-1).ravel() / math.sqrt(2)
