"""The modes of a bath with a real counting field built in.

The field changes the kernels between the ket and the bra, and leaves those within each branch alone. The two
derivatives of that change by s are fitted with it, as further ways to read the same modes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Environment
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import modes
from hpcheat.engines.uniform.bath.exchange.kernels import CURVATURE_WEIGHT, Kernels
from hpcheat.engines.uniform.bath.modes import SUMS, Modes, TypicalPaths
from hpcheat.engines.uniform.bath.response import first_frequencies, refined

# On a sum of the branches, a kernel is imaginary where it is real on their difference. These phases make all real.
PHASES = np.array([1, 1j])


def fit(
    environment: Environment, kernels: Kernels, paths: TypicalPaths, tolerance: float, most: int, tick: Tick
) -> Modes:
    """As `modes.fit`, for the `kernels` of the environment's baths."""
    cauchy, to_branches = kernels.cauchy(), SUMS * [paths.difference, paths.total] / PHASES

    def transforms(s: Array) -> Array:
        """(sample, tilt × later, earlier), in differences and sums."""
        falling, rising = (own.reshape(len(s), -1, 2) for own in (cauchy(s, tick), cauchy(s.conj(), tick).conj()))
        ket, bra = falling[..., 0] + rising[..., 1], rising[..., 0] + falling[..., 1]
        matrices = np.zeros((*ket.shape, 2, 2), complex)
        matrices[..., 0, 1], matrices[..., 1, 0] = -bra, -ket
        matrices[:, 1] += matrices[:, 0]
        matrices[:, 1, 0, 0], matrices[:, 1, 1, 1] = ket[:, 0], bra[:, 0]
        return (to_branches.T @ matrices[:, 1:] @ to_branches).reshape(len(s), -1, 2)

    highest = max(modes.highest_frequency(environment, paths), modes.REACH * kernels.reach)
    frequencies = first_frequencies(environment, paths.horizon, paths.slowest, highest, 0.0)
    found = refined(transforms, frequencies, 1 / paths.horizon, environment.bandwidth())
    made = modes.balanced(found, found.values, paths, True, tolerance, most, tick)
    from_branches = np.linalg.inv(to_branches)
    read, slope, curvature = from_branches.T @ made.read.reshape(3, 2, -1)
    return replace(made, feed=made.feed @ from_branches, read=read, slopes=(slope[0], curvature[0] / CURVATURE_WEIGHT))
