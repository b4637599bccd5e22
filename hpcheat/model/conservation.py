"""Results that a conservation law fixes, at any coupling. Each law's conditions are checked on the operators."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.contact import Contact
from hpcheat.model.counted import Counted
from hpcheat.model.system import Model

ROUNDING = 1e-13  # what a change of basis leaves of a matrix element that is zero, as a share of the largest
Change = tuple[Array, Array | float]  # an operator, and the amount by which each of its elements must lower a charge


def stays_bounded(model: Model, counted: Counted) -> bool:
    """Whether the count and some quantity of the system add up to a constant. All its steady rates are then zero.

    A count is Σ h × energy + Σ q × particles over the reservoirs. The first sum is conserved if h is the same for all
    of them, or for all on each part of the system that nothing joins to the rest, and if nothing else brings energy
    there. The second is conserved if the system has a charge to match it.
    """
    contacts = model.active_contacts
    weights = {contact: counted.per_heat(contact.name) for contact in contacts}
    is_whole = len(set(weights.values())) == 1 and model.period() == 0 and not model.jumps
    if any(weights.values()) and not (is_whole or _has_separate_energies(model, weights)):
        return False
    charges = {}
    for contact in (contact for contact in contacts if contact.bath.rotating_wave):
        potential = contact.bath.chemical_potential
        charges[contact] = counted.per_particle(contact.name, potential) - counted.per_heat(contact.name) * potential
    return _has_a_charge(model, charges | {own: own.per_jump(counted) for own in model.dissipators if own.is_coupled})


def _has_separate_energies(model: Model, weights: Mapping[Contact, float]) -> bool:
    """Whether Σ h × (the energy of a reservoir and of its coupling) + E is conserved, for some E that commutes with H.

    That takes [E − hH, L] = 0 for each reservoir. And its L must commute with the operators of all reservoirs that have
    another h. The drives and the kicks count as such, with h = 0.
    """
    if any(weight and contact.switch for contact, weight in weights.items()):
        return False
    operators = [(contact.coupling, weight) for contact, weight in weights.items()]
    operators += [(operator, 0.0) for operator in (*(drive.operator for drive in model.drives), *model.kicks)]
    if any(own != other and not model.commute(a, b) for (a, own), (b, other) in combinations(operators, 2)):
        return False
    levels, basis = np.linalg.eigh(model.hamiltonian)
    changes: list[Change] = [(basis.conj().T @ own @ basis, h * (levels - levels[:, None])) for own, h in operators]
    return _has_a_diagonal_charge(changes, ROUNDING)


def comes_to_equilibrium(model: Model) -> bool:
    """Whether the steady state is thermal, so that no mode of any reservoir gains anything on average."""
    contacts = model.active_contacts
    if model.period() != 0 or model.jumps or len({contact.bath.temperature for contact in contacts}) > 1:
        return False
    return _has_a_charge(model, {contact: contact.bath.chemical_potential for contact in contacts})


def _has_a_charge(model: Model, charges: Mapping[Contact, float]) -> bool:
    """Whether some operator N falls by its charge under each reservoir's L, and commutes with everything else.

    N is sought among the operators that are diagonal in the user's basis, and then in an eigenbasis of those that
    must commute with it.
    """
    if not any(charges.values()):
        return True
    neutral = [model.hamiltonian, *(drive.operator for drive in model.drives), *model.lindblad, *model.kraus]
    changes: list[Change] = [(operator, 0.0) for operator in neutral]
    changes += [(contact.coupling, charges.get(contact, 0.0)) for contact in model.coupled_contacts]
    if _has_a_diagonal_charge(changes, 0.0):
        return True
    commuting = [model.hamiltonian, *(operator.conj().T @ operator for operator, _ in changes)]
    shares = np.random.default_rng(0).uniform(1, 2, len(commuting))
    mixture = sum(share * own / (abs(own).max() or 1) for share, own in zip(shares, commuting, strict=True))
    basis = np.linalg.eigh(mixture)[1]
    return _has_a_diagonal_charge([(basis.conj().T @ own @ basis, change) for own, change in changes], ROUNDING)


def _has_a_diagonal_charge(changes: list[Change], rounding: float) -> bool:
    """Give each basis state the charge that a path of matrix elements implies, and see whether all paths agree."""
    links = [(abs(own) > rounding * abs(own).max(), np.broadcast_to(change, own.shape)) for own, change in changes]
    charges = np.full(len(links[0][0]), np.nan)
    while np.isnan(charges).any():
        waiting = [int(np.argmax(np.isnan(charges)))]
        charges[waiting] = 0
        while waiting:
            state = waiting.pop()
            for is_linked, change in links:
                for neighbours, step in ((is_linked[:, state], -change[:, state]), (is_linked[state], change[state])):
                    waiting += (new := np.flatnonzero(neighbours & np.isnan(charges)).tolist())
                    charges[new] = charges[state] + step[new]
    allowed = ROUNDING * abs(charges).max()
    return all(np.all(abs(charges - charges[:, None] - change)[is_linked] <= allowed) for is_linked, change in links)
