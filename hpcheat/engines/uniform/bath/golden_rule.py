"""A last correction of a reservoir's fitted modes, which makes the golden rule exact at the system's transitions.

At weak coupling those rates are nearly all of the answer, and a rate uphill may be far below the error of any fit. The
correction changes only how the modes are read. It is the least that gives the true rates, and it vanishes with the
error of the fit. What remains of that error is then of the second order in the coupling.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.linalg import svd
from hpcheat.engines.uniform.bath.modes import Weighting, transforms

# No part of the correction is larger than so many times the error that it removes. With less, transitions that lie
# close together could not all be met. With more, a fit with too few modes for them would be spoilt elsewhere.
LARGEST_CORRECTION = 4.0
ROUNDING = 1e-12  # a singular value below this share of the largest is none


def correction(
    drift: Array, feed: Array, read: Array, weighting: Weighting, energies: Array, spectra: Array, is_real: bool = False
) -> Array:
    """What `read` must gain for the kernels read · exp(drift τ) · feed to have these `spectra` at these `energies`.

    `read` has the axes (…, mode), `feed` (mode, column), and `spectra` (…, energy, column). A kernel's spectrum is the
    real part of its Laplace transform at s = −iε, over π. If the modes are real, `read` must stay so.
    """
    at_transitions = transforms(drift, feed, -1j * energies)
    errors = math.pi * spectra.reshape(*read.shape[:-1], -1) - (read @ at_transitions).real
    left, sizes, _ = svd(weighting.everywhere(drift, feed, is_real))
    is_kept = sizes > ROUNDING * sizes[0]
    changes = (left[:, is_kept] / sizes[is_kept]).conj().T  # of a row of `read`, each of the size 1 in that measure
    changes = changes if is_real else np.r_[changes, 1j * changes]
    mixtures, gains, patterns = svd((changes @ at_transitions).real)
    amounts = errors @ patterns.T / np.where(gains > ROUNDING * gains[0], gains, math.inf)
    largest = LARGEST_CORRECTION * abs(errors).max(axis=-1, keepdims=True)
    return np.clip(amounts, -largest, largest) @ mixtures.T @ changes
