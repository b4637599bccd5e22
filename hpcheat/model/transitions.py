"""The transitions of the system that a bath drives most, with their rates by the golden rule."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpcheat.model.chain import MOST_NODE_LEVELS, Chain
from hpcheat.model.contact import Contact
from hpcheat.model.lead import Lead
from hpcheat.model.operators import DEGENERATE, gibbs_state
from hpcheat.model.system import Model

MOST_TRANSITIONS = 3
FAINT = 0.01  # a transition below this share of the strongest is not listed
SAME_FREQUENCY = 6  # digits, to which two transitions count as one


class Transition(NamedTuple):
    frequency: float
    golden_rule: float  # 2π J(ω), the rate of emission at T = 0 through a matrix element of 1
    down: float  # 2π J |S|² (n + 1)
    up: float  # 2π J |S|² n
    square: float  # |S|² between its two levels


def main_transitions(model: Model, name: str) -> list[Transition]:
    """Find the transitions of H(0) with the largest |S|² times the thermal population of their lower level."""
    copies = [contact for contact in model.contacts if contact.name == name]
    if isinstance(model, Chain):  # those of the nearest sites stand in for its bands
        return main_transitions(model.around(model.nodes_of(copies[0].sites)[0], MOST_NODE_LEVELS), name)
    energies, vectors = np.linalg.eigh(model.hamiltonian_at(np.zeros(1))[0])
    squares = np.sum([abs(vectors.conj().T @ contact.coupling @ vectors) ** 2 for contact in copies], axis=0)
    hottest = model.highest_temperature
    gaps, populations = energies - energies[:, None], np.diag(gibbs_state(np.diag(energies), hottest))
    bath = copies[0].bath
    is_there = (gaps > DEGENERATE * np.ptp(energies)) | isinstance(bath, Lead)  # whose quanta have either sign
    weights = is_there * (squares > DEGENERATE * squares.max()) * squares
    weights = weights * (1 if isinstance(bath, Lead) else populations[:, None] + DEGENERATE)
    found = dict[str, Transition]()
    for lower, upper in zip(*np.unravel_index(np.argsort(-weights, axis=None), weights.shape), strict=True):
        if len(found) == MOST_TRANSITIONS or not weights[lower, upper] > FAINT * weights.max():
            break
        frequency = gaps[lower, upper]
        rate, (down, up) = 2 * math.pi * float(bath.density(frequency)), bath.exchanged(np.array(frequency))
        square = float(squares[lower, upper])
        down_rate, up_rate = (2 * math.pi * square * float(x) for x in (down, up))
        own = Transition(float(frequency), rate, down_rate, up_rate, square)
        found.setdefault(f"{frequency:.{SAME_FREQUENCY}g}", own)
    return sorted(found.values())


def golden_rule_rate(model: Model, contact: Contact) -> float:
    """The rate at which a reservoir exchanges quanta with the initial state, to second order in its coupling."""
    energies, vectors = np.linalg.eigh(model.hamiltonian_at(np.zeros(1))[0])
    populations, released = np.diag(vectors.conj().T @ model.initial_state @ vectors).real, energies - energies[:, None]
    squares, (taken, given) = abs(vectors.conj().T @ contact.coupling @ vectors) ** 2, contact.bath.exchanged(released)
    return 2 * math.pi * float(np.sum(squares * (taken * populations + given * populations[:, None])))
