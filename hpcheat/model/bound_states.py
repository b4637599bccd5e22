"""Free electrons between bands with edges, where a level outside every band keeps its first occupation for ever."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.system import Model

ROUNDING = 1e-13  # a commutator with less than this share outside a span of operators lies within it
NOT_UNIQUE = (
    "the state is left empty, as a bound state outside the bands keeps whatever occupation it starts with. "
    "The electrons are free, so the currents and their fluctuations do not depend on it"
)


def may_have_bound_states(model: Model) -> bool:
    """Whether a mode that never decays is possible, and would change no current.

    Without an interaction, the currents follow from the states that scatter alone. With one, the occupation of a bound
    state could shift the other levels.
    """
    leads = [lead for lead in model.leads if lead.is_active]
    has_edges = any(math.isinf(lead.bath.density.tail()) for lead in leads)
    return has_edges and len(leads) == len(model.active_contacts) and _is_free(model)


def _is_free(model: Model) -> bool:
    """Whether the operators of the leads and the Lindblad terms, as H(t) moves them, anticommute to numbers."""
    hamiltonians = [model.centred().hamiltonian, *(drive.operator for drive in model.drives)]
    hamiltonians = [own / np.linalg.norm(own, 2) for own in hamiltonians if own.any()]
    lowering = [*(contact.coupling for contact in model.active_contacts), *model.jumps]
    waiting = [(own / np.linalg.norm(own), ROUNDING) for each in lowering for own in (each, each.conj().T)]
    basis, one = list[Array](), np.eye(model.dimension)
    while waiting:
        operator, noise = waiting.pop(0)
        for other in basis * 2:
            operator = operator - np.vdot(other, operator) * other
        if (size := np.linalg.norm(operator)) <= noise:
            continue
        basis.append(operator := operator / size)
        noise = max(ROUNDING, noise / size)  # which the normalisation has magnified
        for other in basis:
            both = operator @ other + other @ operator
            if np.linalg.norm(both - both[0, 0] * one) > min(noise, 1e-6):
                return False
        waiting += [(own @ operator - operator @ own, min(noise, 1e-9)) for own in hamiltonians]
    return True
