"""The modes of a bath that acts through a Hermitian operator, and their hierarchy.

A real counting field changes the kernels between the ket and the bra, and leaves those within each branch alone. The
two derivatives of that change by s are fitted with it, as further ways to read the same modes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional, Reading, Readings
from hpcheat.engines.influence import Environment
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import golden_rule
from hpcheat.engines.uniform.bath.hierarchy import Ladders, Occupation
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.modes import ROUNDING, Hankel, TypicalPaths, Weighting, decaying, mass
from hpcheat.engines.uniform.bath.response import Response, first_frequencies, refined, response

# The transform is sampled up to so many bandwidths, and further under a power-law tail, but at least to so many times
# the slowest frequencies. Beyond the last sample nothing holds the fit, and each octave costs a few samples.
REACH, HEAVY_REACH, LEAST_REACH = 30, 1e3, 10
SUMS = np.array([[1, 1], [-1, 1]]) / 2  # takes (s₊ − s₋, s₊ + s₋) to (s₊, s₋)
# On a sum of the branches, a kernel is imaginary where it is real on their difference. These phases make all real.
PHASES = np.array([1, 1j])


@dataclass(frozen=True, eq=False)
class Modes:
    drift: Array  # (new mode, old mode)
    feed: Array  # (mode, earlier branch)
    read: Array  # (later branch, mode)
    weights: Array  # (mode,), falling
    is_hermitian: bool  # whether the drift is real, as it is without a built-in counting field
    weighting: Weighting
    slopes: tuple[Array, ...] = ()  # what each order in a real field's change adds to the ket's `read`

    def leading(self, count: int, harmless_growth: float) -> Modes:
        """Keep the first `count` modes, with any that the cut has made grow too fast turned into one that decays."""
        feed, reads = self.feed[:count], np.array([*self.read, *self.slopes])[:, :count]
        drift = self.drift[:count, :count]
        drift, reads = decaying(drift, feed, reads, self.weighting, self.is_hermitian, harmless_growth)
        return replace(self, drift=drift, feed=feed, read=reads[:2], weights=self.weights[:count], slopes=(*reads[2:],))

    def exact_at(self, frequencies: Array, environment: Environment) -> Modes:
        """Give the modes the true rates of emission and absorption. No counting field may be built in."""
        if not len(frequencies):
            return self
        energies = np.r_[frequencies, -frequencies]
        spectra = np.sum([np.concatenate(bath.exchanged(frequencies)) for bath in environment.baths], axis=0)
        of_the_ket = self.feed[:, :1], self.read[0]  # whose kernel is C(τ). The bra reads its negative
        gained = golden_rule.correction(self.drift, *of_the_ket, self.weighting, energies, spectra, is_real=True)
        return replace(self, read=self.read + np.array([gained, -gained]))


def fit(environment: Environment, paths: TypicalPaths, tolerance: float, most: int, tick: Tick) -> Modes:
    """Fit the modes down to `tolerance` times the first weight, and a few more, but about `most` at most."""
    samples = response(
        environment, paths.horizon, paths.slowest, _highest_frequency(environment, paths), paths.field, tick
    )
    to_branches, is_real = SUMS * [paths.difference, paths.total], paths.field == 0
    values = to_branches.T @ samples.values @ to_branches  # (sample, later, earlier), in differences and sums
    if is_real:  # only the later difference acts: on the earlier one through Re C, and on the sum through i Im C
        values = values[:, :1] * [1, -1j]
    modes = _balanced(replace(samples, values=values), paths, is_real, tolerance, most, tick)
    feed, read = (modes.feed * [1, 1j], np.r_[modes.read, 0 * modes.read]) if is_real else (modes.feed, modes.read)
    from_branches = np.linalg.inv(to_branches)
    return replace(modes, feed=feed @ from_branches, read=from_branches.T @ read)


def fit_tilted(
    environment: Environment, kernels: Kernels, paths: TypicalPaths, tolerance: float, most: int, tick: Tick
) -> Modes:
    """Fit the modes as `fit` does, for kernels with real fields."""
    cauchy, to_branches = kernels.cauchy(), SUMS * [paths.difference, paths.total] / PHASES

    def transforms(s: Array) -> Array:
        """The axes are (sample, tilt × later, earlier), in differences and sums."""
        falling, rising = (own.reshape(len(s), -1, 2) for own in (cauchy(s, tick), cauchy(s.conj(), tick).conj()))
        ket, bra = falling[..., 0] + rising[..., 1], rising[..., 0] + falling[..., 1]
        matrices = np.zeros((*ket.shape, 2, 2), complex)
        matrices[..., 0, 1], matrices[..., 1, 0] = -bra, -ket
        matrices[:, 1] += matrices[:, 0]
        matrices[:, 1, 0, 0], matrices[:, 1, 1, 1] = ket[:, 0], bra[:, 0]
        return (to_branches.T @ matrices[:, 1:] @ to_branches).reshape(len(s), -1, 2)

    highest = max(_highest_frequency(environment, paths), REACH * kernels.reach)
    frequencies = first_frequencies(environment, paths.horizon, paths.slowest, highest, 0.0)
    samples = refined(transforms, frequencies, 1 / paths.horizon, environment.bandwidth())
    modes, from_branches = _balanced(samples, paths, True, tolerance, most, tick), np.linalg.inv(to_branches)
    read, *slopes = from_branches.T @ modes.read.reshape(3, 2, -1) / kernels.gains[:, None, None]
    return replace(modes, feed=modes.feed @ from_branches, read=read, slopes=tuple(slope[0] for slope in slopes))


def _highest_frequency(environment: Environment, paths: TypicalPaths) -> float:
    """Return the highest frequency at which the kernel's Laplace transform is sampled."""
    bandwidth, reach = environment.bandwidth(), HEAVY_REACH if environment.has_heavy_tail() else REACH
    return max(bandwidth * reach, LEAST_REACH * max(paths.slowest, paths.furthest), LEAST_REACH / paths.horizon)


def _balanced(samples: Response, paths: TypicalPaths, is_real: bool, tolerance: float, most: int, tick: Tick) -> Modes:
    hankel = Hankel(samples, mass(samples, paths), is_real, max(tolerance, ROUNDING), most + 1, tick)
    count = min(most + 1, int(np.count_nonzero(hankel.weights > ROUNDING * hankel.weights[0])))
    masses = mass(samples, replace(paths, emphasis=0.0))
    weighting = Weighting(np.r_[samples.points, samples.points.conj()], np.tile(masses, 2))
    return Modes(*hankel.modes(count), hankel.weights[:count], is_real, weighting)


def hierarchy(modes: Modes, states: list[Occupation], depth: Array, excess: float) -> Functional:
    """Make the bath's three matrices on these occupations. With a for the modes' lowering operators, they are

    drift = a† modes.drift a,    ket = −i (read₊ a + a† feed₊),    bra = −i (read₋ a + a† feed₋).
    """
    count, size, ladders = len(modes.weights), len(states), Ladders(states)
    drift, vacuum = ladders.moving(modes.drift), np.eye(1, size)[0]
    # These phases make the bra's matrix the conjugate of the ket's, without a counting field.
    ket, bra = (ladders.link(-1j * modes.read[branch], -1j * modes.feed[:, branch]) for branch in (0, 1))
    readings: Readings = {
        Reading(0, order): (ladders.link(-1j * read, 0 * read),) for order, read in enumerate(modes.slopes, 1)
    }
    bras = None if modes.is_hermitian else (bra,)
    return Functional(
        drift,
        (ket,),
        vacuum,
        vacuum,
        depth,
        max(1, count),
        bras,
        excess=excess,
        quanta=ladders.quanta,
        readings=readings,
    )


def absorption(modes: Modes, difference: float, quanta: float) -> float:
    """Return the rate by which the last of so many quanta of the heaviest mode should be damped.

    A slow mode that is driven hard climbs its ladder faster than it decays, and the end of the ladder would reflect
    it. A decay that matches the last link absorbs it instead. `difference` is that of S between the ket and the bra.
    """
    link = difference * math.sqrt(2 * (quanta + 1) * abs(modes.read[0, 0] * modes.feed[0, 0]))
    return max(0.0, link - quanta * float(np.linalg.norm(modes.drift[:2, 0])))
