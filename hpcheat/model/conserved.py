"""What keeps a steady state from being unique: a symmetry or a dark state, at any coupling strength."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcheat.arrays import Array
from hpcheat.model.operators import liouvillian
from hpcheat.model.system import Model

NULL = 1e-13  # a singular value below this share of the largest is rounding; the rate of a true one would be too
# Beyond so many levels the superoperator is too large to decompose. Only a symmetry is then looked for, and a dark
# state without one shows later, as a slowest rate that is not resolved.
MOST_LEVELS, MOST_LEVELS_WITH_JUMPS = 12, 32
SAME_VALUE, UNMIXED = 1e-10, 1e-7  # of two eigenvalues, and of a matrix element, which are about what rounding leaves
INDEPENDENT = 1e-10  # a shape that is a sum of others but for this share adds no operator of its own
SAME_LEVEL = 1e-6  # of two eigenvalues of the conserved quantity, as a share of their range
MOST_SHOWN = 8  # levels, or amplitudes of a state, that a message lists
REMEDY = "Break that symmetry, restrict the model to one sector, or use a time section alone."


def _independent_hamiltonians(model: Model) -> list[Array]:
    """Operators that span H(t) at all times. Two terms with one shape count as their sum."""
    conditional = [drive.operator for drive in model.drives if drive.condition]
    model = replace(model, drives=tuple(drive for drive in model.drives if not drive.condition))
    if not model.drives:
        return [model.hamiltonian, *conditional]
    t = model.telling_times(model.period() or 1.0)
    shapes = np.array([np.ones_like(t), *(drive.shape(t) for drive in model.drives)])
    peaks = abs(shapes).max(axis=1)
    terms = peaks[:, None, None] * np.array([model.hamiltonian, *(drive.operator for drive in model.drives)])
    shapes, kept = shapes / np.where(peaks > 0, peaks, 1)[:, None], list[int]()
    for k in range(len(shapes)):
        if np.linalg.matrix_rank(shapes[[*kept, k]], INDEPENDENT * len(t) ** 0.5) > len(kept):
            kept.append(k)
    shares = np.linalg.lstsq(shapes[kept].T, shapes.T, rcond=None)[0]  # (independent shape, term)
    shares[abs(shares) < INDEPENDENT] = 0
    sums = np.tensordot(shares, terms, 1)
    sizes = abs(shares) @ np.linalg.norm(terms, axis=(1, 2))
    return [
        total * (np.linalg.norm(total) > NULL * size) for total, size in zip(sums, sizes, strict=True)
    ] + conditional


def conserved_quantity(model: Model) -> Array | None:
    """A Hermitian operator other than the identity whose mean never changes; None if there is none.

    Whatever commutes with H(t) and the couplings is conserved at any coupling strength. It is then a second null vector
    of the adjoint of a Lindbladian that is made from those operators and from the model's own kicks.
    """
    one, times = np.eye(model.dimension), model.telling_times(model.period() or 1.0)
    used = [contact for contact in model.active_contacts if not contact.switch or contact.switch(times).any()]
    couplings = [part for contact in used for part in contact.operators]
    mixers = []
    for operator in (*_independent_hamiltonians(model), *couplings):
        traceless = operator - np.trace(operator) / len(one) * one
        mixers.append(traceless * (np.linalg.norm(traceless) > 1e-15 * np.linalg.norm(operator)))
    operators = [m / (np.linalg.norm(m) or 1) for m in (*mixers, *model.kicks)]
    if model.dimension > (MOST_LEVELS_WITH_JUMPS if model.kicks else MOST_LEVELS):
        return _commuting_projector(operators)
    if model.dimension > MOST_LEVELS and _relaxes_clearly(operators):
        return None
    generator = liouvillian(operators[0], tuple(operators[1:]))
    values = np.linalg.svd(generator, compute_uv=False)
    if (count := np.count_nonzero(values <= NULL * values[0])) < 2:
        return None
    null = np.linalg.svd(generator)[0][:, -count:]
    trial = np.diag(np.arange(len(one)) ** 0.5) + np.random.default_rng(0).random(one.shape) / 100
    return (null @ (null.conj().T @ (trial + trial.T).ravel())).reshape(one.shape)


def _relaxes_clearly(operators: list[Array]) -> bool:
    """Whether that Lindbladian has no second null vector by a wide margin, which sparse factors show quickly."""
    (hamiltonian, *jumps), one = map(sparse.csr_matrix, operators), np.eye(len(operators[0]))
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    trace = sparse.csr_matrix(one.ravel())
    regular = sparse.kron(drift, one) + sparse.kron(one, drift.conj()) - trace.T @ trace / len(one)
    regular = sum((sparse.kron(jump, jump.conj()) for jump in jumps), regular).tocsc()
    regular.eliminate_zeros()
    try:
        solution = splu(regular).solve(np.random.default_rng(0).standard_normal(one.size) + 0j)
    except RuntimeError:  # it is singular
        return False
    return bool(abs(solution).max() < NULL**-0.5)


def _commuting_projector(operators: list[Array]) -> Array | None:
    """A projector that commutes with all the operators, found from d × d matrices alone.

    An eigenvector of a random polynomial in the operators lies in one smallest subspace that they all keep. Another
    such polynomial takes it to one vector of that subspace in each eigenspace of the first.
    """
    rng, operators = np.random.default_rng(0), [*operators, *(operator.conj().T for operator in operators)]
    operators = [operator / (np.linalg.norm(operator, 2) or 1) for operator in operators]

    def polynomial() -> Array:
        first, second, third = np.tensordot(rng.standard_normal((3, len(operators), 2)) @ [1, 1j], operators, 1)
        total = first + second @ third
        return total + total.conj().T

    values, vectors = np.linalg.eigh(polynomial())
    spaces = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > SAME_VALUE * np.ptp(values)), axis=1)
    mixer, found = polynomial(), vectors[:, :1]
    newest, spaces = found, spaces[1:]
    while spaces and newest.size:
        images = mixer @ newest
        parts = [space.conj().T @ images for space in spaces]
        is_reached = [abs(part).max() > UNMIXED for part in parts]
        best = [s @ p[:, np.argmax(abs(p).max(axis=0))] for s, p, r in zip(spaces, parts, is_reached, strict=True) if r]
        newest = np.array([vector / np.linalg.norm(vector) for vector in best]).reshape(-1, len(mixer)).T
        found, spaces = np.c_[found, newest], [s for s, r in zip(spaces, is_reached, strict=True) if not r]
    projector = found @ found.conj().T
    commutes = all(abs(projector @ operator - operator @ projector).max() <= UNMIXED for operator in operators)
    return projector if commutes and found.shape[1] < len(mixer) else None


def why_not_unique(model: Model) -> str:
    """The conserved quantity in words, with the remedy; nothing if the steady state is unique."""
    if (quantity := conserved_quantity(model)) is None:
        return ""
    values, vectors = np.linalg.eigh(quantity)
    sectors = np.split(vectors, 1 + np.flatnonzero(np.diff(values) > SAME_LEVEL * np.ptp(values)), axis=1)
    return f"the steady state is not unique: {_described(min(sectors[::-1], key=np.size))} is conserved. {REMEDY}"


def _described(states: Array) -> str:
    """The population of the subspace that the columns span. Levels are counted from 0."""
    weights = np.sum(abs(states) ** 2, axis=1)
    levels = np.flatnonzero(weights > SAME_LEVEL)
    listed = ", ".join(map(str, levels[:MOST_SHOWN])) + ", …" * (len(levels) > MOST_SHOWN)
    if len(levels) == states.shape[1]:
        return f"the population of level{'s' * (len(levels) > 1)} {listed}"
    if states.shape[1] > 1 or len(levels) > MOST_SHOWN / 2:
        return f"the population of {states.shape[1]} superposition{'s' * (states.shape[1] > 1)} of the levels {listed}"
    amplitudes = np.round(states[levels, 0] * np.exp(-1j * np.angle(states[levels[0], 0])), 2).tolist()
    shown = [f"{a.real:+g}" if not a.imag else f"+({a:g})" for a in amplitudes]
    return "the population of " + " ".join(f"{a}|{n}⟩" for a, n in zip(shown, levels, strict=True)).lstrip("+")
