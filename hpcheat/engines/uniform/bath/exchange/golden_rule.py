"""A last correction of the fitted modes, which makes the golden rule exact at the system's transitions.

At weak coupling those rates are nearly all of the answer, and a rate uphill may be far below the error of any fit. The
correction changes only how the modes are read. It is the least that gives the true rates, and it vanishes with the
error of the fit. What remains of that error is then of the second order in the coupling.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.linalg import svd
from hpcheat.engines.uniform.bath.exchange.kernels import Kernels
from hpcheat.engines.uniform.bath.exchange.modes import ExchangeModes, for_each_branch

# No part of the correction is larger than so many times the error that it removes. With less, transitions that lie
# close together could not all be met. With more, a fit with too few modes for them would be spoilt elsewhere.
LARGEST_CORRECTION = 3.0
ROUNDING = 1e-12  # a singular value below this share of the largest is none


def corrected(modes: ExchangeModes, kernels: Kernels, energies: Array) -> ExchangeModes:
    """The `energies` of the transitions are measured from the centre of the kernels."""
    if not len(energies):
        return modes
    # Each row of `read` gives two kernels, one for each earlier branch. A spectrum is Re(transform)/π, at s = −iε.
    at_transitions = _responses(modes, -1j * energies)
    true = math.pi * for_each_branch(replace(kernels, cutoff=math.inf).spectra(energies).real)
    errors = np.moveaxis(true, 0, -2).reshape(*modes.read.shape[:2], -1) - (modes.read @ at_transitions).real
    if kernels.field:  # which makes the further spectra complex, so that the real part of a transform is not theirs
        errors[1:] = 0
    left, sizes, _ = svd(_responses(modes, modes.points) * np.sqrt(modes.masses).repeat(2))
    is_kept = sizes > ROUNDING * sizes[0]
    changes = (left[:, is_kept] / sizes[is_kept]).conj().T  # of a row, each of the size 1 in the measure of the fit
    changes = np.r_[changes, 1j * changes]
    mixtures, gains, patterns = svd((changes @ at_transitions).real)
    amounts = errors @ patterns.T / np.where(gains > ROUNDING * gains[0], gains, math.inf)
    largest = LARGEST_CORRECTION * np.linalg.norm(errors, axis=-1, keepdims=True)
    return replace(modes, read=modes.read + np.clip(amounts, -largest, largest) @ mixtures.T @ changes)


def _responses(modes: ExchangeModes, points: Array) -> Array:
    """The transform of each mode, (s − drift)⁻¹ feed: (mode, point s × earlier branch)."""
    poles, vectors = np.linalg.eig(modes.drift)
    fed = np.linalg.solve(vectors, modes.feed)
    return vectors @ (fed[:, None] / (points - poles[:, None])[..., None]).reshape(len(poles), -1)
