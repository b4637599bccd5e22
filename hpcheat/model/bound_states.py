"""Bands with edges, outside which a state may be bound. It then keeps its first occupation for ever."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath
from hpcheat.model.system import Model

ROUNDING = 1e-13  # a commutator with less than this share outside a span of operators lies within it
BESIDE = 1e-9  # the share of the bandwidth by which a spectrum is read to either side of an edge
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
    return has_edges and len(leads) == len(model.active_contacts) and not model.operations and _is_free(model)


def split_off(bath: Bath, energies: Array, strength: float, width: float, least_weight: float) -> float:
    """The least distance from an edge of a bound state with such a weight; infinite if there is none.

    Where the spectrum jumps by γ, a level's shift diverges as γ ln(W/δ). So a transition at a distance d inside the
    edge binds a state at δ = W exp(−d/γ) outside it, with the weight δ/γ. That state exchanges nothing with the band,
    but it would in any calculation that does not resolve δ. The transitions have these `energies`, and |L|² is their
    `strength`. Other reservoirs destroy the state once they make up half of the levels' `width`.
    """
    edges, beside, gaps = np.array(bath.density.landmarks()), BESIDE * bath.bandwidth(), [math.inf]
    if not (beside and len(edges)):
        return math.inf
    jumps = strength * (bath.density(edges - beside) - bath.density(edges + beside))
    lowest, highest = edges.min() if len(edges) > 1 else 0.0, edges.max()
    for edge, jump in zip(edges, jumps, strict=True):
        if (height := abs(jump)) * 2 * math.pi > width:
            gap = (highest - lowest) * np.exp(-np.maximum(0, (edge - energies) / jump))
            outside = np.maximum(0, np.maximum(lowest - energies, energies - highest))
            in_the_band = 1 / (1 + outside**2 / ((highest - lowest) * height))  # the weight of a level there
            gaps += gap[gap / height > least_weight * in_the_band].tolist()
    return min(gaps)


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
