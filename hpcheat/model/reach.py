"""The energies at which the system exchanges quanta with a reservoir, or could if that reservoir were wrong there.

A level far from the chemical potential stays empty only because the reservoir has nothing to fill it with. So the
compressed reservoir must be right at every transition. Its heat must be counted at those that really happen.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from hpcheat.arrays import Array
from hpcheat.model.contact import Contact
from hpcheat.model.lead import Lead
from hpcheat.model.operators import gibbs_state
from hpcheat.model.system import Model

ROUNDING = 1e-22  # a squared matrix element below this share of the largest is left by the change of basis
# A transition is near if its |L|² is above the first share of the largest, and if it is no further away than the second
# number times the nearest, the bias and the temperature together. A step uphill beyond that has a weight below e⁻⁴⁸.
FAINT, REMOTE = 1e-4, 12.0
THERMAL_REACH = 4.0  # temperatures
SAMPLED_TIMES = 16  # of a drive, at which the transitions are taken besides those of its extremes


class Reach(NamedTuple):
    """Distances from a reservoir's chemical potential."""

    near: float  # of the strong transitions around it
    real: float  # of all quanta that it exchanges for good
    others: Array  # of the transitions beyond that, each with its sign
    furthest: float  # of all transitions
    furthest_real: float  # of those that happen


@lru_cache(maxsize=8)
def _levels(model: Model, span: float) -> tuple[Array, Array]:
    """The energies (time, level) and the eigenvectors (time, row, level) of H at some times, from t = 0."""
    times = np.zeros(1)
    if model.drives:
        telling = model.telling_times(span)
        extremes = [telling[pick(drive.shape(telling))] for drive in model.drives for pick in (np.argmin, np.argmax)]
        times = np.sort(np.r_[0, span * (np.arange(SAMPLED_TIMES) + 0.5) / SAMPLED_TIMES, extremes])
    return np.linalg.eigh(model.hamiltonian_at(times))


def _elements(model: Model, operator: Array, span: float) -> tuple[Array, Array]:
    """The energy that each element of an operator releases, and its square: (time, new level, old level)."""
    energies, vectors = _levels(model, span)
    return energies[:, None] - energies[..., None], abs(vectors.conj().swapaxes(1, 2) @ operator @ vectors) ** 2


@lru_cache(maxsize=16)
def transitions(model: Model, contact: Contact, span: float) -> tuple[Array, Array]:
    """The energy that each strong transition of L releases, and its |L|² times the populations of its ends.

    Those are at the hottest reservoir's temperature.
    """
    released, squares = _elements(model, contact.coupling, span)
    hottest = model.highest_temperature
    populations = np.array([np.diag(gibbs_state(np.diag(own), hottest)).real for own in _levels(model, span)[0]])
    is_strong = squares > FAINT * squares.max()
    weights = squares * (populations[:, None] + populations[..., None]) / len(squares)
    return released[is_strong], weights[is_strong]


def strongest(model: Model, operator: Array, span: float) -> Array:
    """The energies that the distinct transitions of an operator release, however faint, the strongest first."""
    released, squares = (own.ravel() for own in _elements(model, operator, span))
    released = released[np.argsort(-squares, kind="stable")[: np.count_nonzero(squares > ROUNDING * squares.max())]]
    firsts = np.unique(np.round(released / (abs(released).max(initial=0) or 1), 12), return_index=True)[1]
    return released[np.sort(firsts)]


def _thermal_reach(contact: Contact) -> float:
    """The largest quantum that a reservoir has to give. However hot it is, it has none beyond the end of its band."""
    bath = contact.bath
    return min(THERMAL_REACH * bath.temperature, 2 * bath.bandwidth() if math.isinf(bath.density.tail()) else math.inf)


@lru_cache(maxsize=64)
def _supplies(model: Model, contact: Contact) -> tuple[float, float]:
    """The energy that a quantum can get from the bias, and that from the temperature and the drives.

    Where pairs are made, an electron can also leave as a hole, on the other side of zero.
    """
    potentials = np.array([lead.bath.chemical_potential for lead in model.leads])
    potentials = potentials if model.conserves_fermions else np.r_[potentials, -potentials]
    driven = 2 * max((shape.frequency() or 0.0 for shape in model.shapes), default=0.0)
    bias = abs(potentials - contact.bath.chemical_potential).max(initial=0)
    return float(bias), max(map(_thermal_reach, model.active_contacts), default=0.0) + driven


def _steps(model: Model, contact: Contact, span: float) -> tuple[Array, Array, float]:
    """The distance of each element of L from μ, its square over the largest, and the furthest that counts as near."""
    released, squares = _elements(model, contact.coupling, span)
    distances, squares = released - contact.bath.chemical_potential, squares / (squares.max() or 1)
    nearest = abs(distances[squares > FAINT]).min(initial=math.inf)
    return distances, squares, REMOTE * (nearest + sum(_supplies(model, contact)))


def _block_diagonal(blocks: Array) -> sparse.csr_matrix:
    return sparse.block_diag([sparse.coo_matrix(block, dtype=float) for block in blocks], "csr")


@lru_cache(maxsize=8)
def _visited(model: Model, span: float, is_steady: bool) -> Array:
    """Which levels can be populated: (time, level).

    A reservoir takes the system downhill by any step, and uphill by a near one. A kick takes it anywhere, and
    a drive to whichever level overlaps with its own. It ends in the sets of levels that it cannot leave.
    """
    vectors = _levels(model, span)[1]
    count, levels = vectors.shape[:2]
    moves = np.zeros((count, levels, levels), bool)  # (time, new level, old level)
    for contact in model.active_contacts:
        distances, squares, furthest = _steps(model, contact, span)
        moves |= (squares > ROUNDING) & (distances >= -furthest)
        moves |= ((squares > ROUNDING) & (distances <= furthest)).swapaxes(1, 2)
    for kick in model.kicks:
        squares = _elements(model, kick, span)[1]
        moves |= squares > ROUNDING * squares.max()
    overlaps = abs(np.roll(vectors, -1, axis=0).conj().swapaxes(1, 2) @ vectors) ** 2 > ROUNDING
    onwards = _block_diagonal(overlaps)[np.roll(np.arange(count * levels), levels)]
    graph = sparse.csr_matrix((_block_diagonal(moves) + onwards).T)
    graph.eliminate_zeros()
    labels, (old, new) = connected_components(graph, connection="strong")[1], graph.nonzero()
    is_visited = ~np.isin(labels, labels[old[labels[old] != labels[new]]])
    if not is_steady:
        populations = np.diag(vectors[0].conj().T @ model.initial_state @ vectors[0]).real
        for level in np.flatnonzero(populations > math.sqrt(ROUNDING)).tolist():
            if not is_visited[level]:
                is_visited[breadth_first_order(graph, level, return_predecessors=False)] = True
    return is_visited.reshape(count, levels)


@lru_cache(maxsize=64)
def reach(model: Model, contact: Contact, span: float, is_steady: bool) -> Reach:
    """Find the reach of one reservoir, over a run or a period of the length `span`."""
    (distances, squares, furthest), (bias, spare) = _steps(model, contact, span), _supplies(model, contact)
    is_near = (squares > FAINT) & (abs(distances) <= furthest)
    near = max(bias, float(abs(distances[is_near]).max(initial=0))) + spare
    # Left to its reservoirs alone, the system has only the bias and the temperature to draw on. Anything else can make
    # a faint transition the only one that happens.
    is_passive = is_steady and model.conserves_fermions and not (model.shapes or model.jumps)
    is_visited = _visited(model, span, is_steady)
    is_real = (is_visited[:, None] & (distances >= -furthest)) | (is_visited[..., None] & (distances <= furthest))
    is_real &= squares > (FAINT if is_passive else ROUNDING)
    furthest_real = float(abs(distances[is_real]).max(initial=0))
    real = max(near, furthest_real + spare, _stirring(model))
    others = np.r_[distances[squares > ROUNDING], _sidebands(model, contact, real)]
    return Reach(
        near, real, others[abs(others) > real], float(abs(distances[squares > ROUNDING]).max(initial=0)), furthest_real
    )


def _stirring(model: Model) -> float:
    """How far the Lindblad terms and the baths broaden or shift the levels of H."""
    baths = [contact for contact in model.active_contacts if not contact.bath.rotating_wave]
    shifts = [contact.bath.polaron_shift() * contact.spread() ** 2 + contact.noise_amplitude() for contact in baths]
    return max([0.0, *shifts, *model.jump_rates])


def _sidebands(model: Model, contact: Contact, real: float) -> Array:
    """A wide band that is half filled far from μ would pump the modes that the other reservoirs have out there."""
    if not (contact.is_wide and real):
        return np.empty(0)
    potential = contact.bath.chemical_potential
    ends = [
        other.bath.bandwidth() + isinstance(other.bath, Lead) * abs(other.bath.chemical_potential - potential)
        for other in model.active_contacts
        if not other.is_wide
    ]
    octaves = real * 2.0 ** np.arange(2, math.log2(max([real, *ends]) / real) + 0.5)
    return np.r_[-octaves, octaves]
