"""Where the slow noise of a warm sub-Ohmic bath makes a spectrum infinite at ω = 0.

That noise grows as ω^(s − 1). An operator whose mean follows a static force on S inherits it, so that
S_AB(ω) → χ_A χ_B × the noise, with the static susceptibilities χ.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.operators import gibbs_state
from hpcheat.model.system import Model

INFINITE_AT_ZERO = "is infinite at ω = 0, where it follows the slow noise of a sub-Ohmic bath. That cell is left empty."
FORCE = 0.1  # on S, as a share of the system's energies
ROUNDING = 1e-9  # a response or a commutator below this share of its operators is zero


def diverges_at_zero(model: Model, pair: tuple[Array, ...]) -> bool:
    """The Gibbs state of H₀ stands in for the steady state: a symmetry that forbids a response does so in both."""
    energy, own = model.typical_energy(), [model.hamiltonian, *(drive.operator for drive in model.drives)]
    for contact in model.active_contacts:
        s = contact.coupling / abs(contact.coupling).max()
        is_moved = max(abs(h @ s - s @ h).max() for h in own) > ROUNDING * energy
        if is_moved and math.isinf(contact.bath.dephasing_limit()):
            pushed, pulled = (gibbs_state(model.hamiltonian + sign * FORCE * energy * s, energy) for sign in (1, -1))
            if all(abs(np.trace(operator @ (pushed - pulled))) > ROUNDING * abs(operator).max() for operator in pair):
                return True
    return False
