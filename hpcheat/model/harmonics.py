"""The harmonics of a periodic drive at which the steady state may radiate."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.system import Model

ALWAYS_LISTED = 16  # the lines up to this harmonic have a row, whatever their weight
MOST = 65_536  # more would make every point's lines take megabytes
# The system follows a drive up to about its own fastest frequency, with tails beyond. A line that lies further out than
# these multiples has no place in the file: the sum rule then fails, and the result is marked as unconverged.
PER_RATE, PER_PULSE, PER_BANDWIDTH = 12.0, 16.0, 3.0


def highest_harmonic(model: Model) -> int:
    """The highest for which a results file keeps a place. It is known before anything is computed."""
    if not (period := model.period()):
        return ALWAYS_LISTED
    pieces = np.diff(np.r_[0, model.breakpoints(period), period])
    reach = [PER_RATE * model.fastest_rate(period), PER_PULSE / pieces[pieces > period / MOST**2].min()]
    for contact in model.active_contacts:
        reach += [
            PER_RATE * contact.noise_amplitude(),
            PER_BANDWIDTH * contact.bath.bandwidth() if contact.switch else 0.0,
        ]
    return min(MOST, max(ALWAYS_LISTED, math.ceil(max(reach) * period / (2 * math.pi))))


def harmonics_up_to(highest: int) -> Array:
    return np.arange(-highest, highest + 1)
