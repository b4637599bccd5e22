"""What keeps a steady state from being unique: a symmetry or a dark state, at any coupling strength."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.operators import liouvillian
from hpcheat.model.system import Model

NULL = 1e-13  # a singular value below this share of the largest is rounding; the rate of a true one would be too
INDEPENDENT = 1e-10  # a shape that is a sum of others but for this share adds no operator of its own
SAME_LEVEL = 1e-6  # of two eigenvalues of the conserved quantity, as a share of their range
MOST_SHOWN = 8  # levels, or amplitudes of a state, that a message lists
REMEDY = "Break that symmetry, restrict the model to one sector, or use a time section alone."


def _independent_hamiltonians(model: Model) -> list[Array]:
    """Operators that span H(t) at all times. Two terms with one shape count as their sum."""
    if not model.drives:
        return [model.hamiltonian]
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
    return [total * (np.linalg.norm(total) > NULL * size) for total, size in zip(sums, sizes, strict=True)]


def conserved_quantity(model: Model) -> Array | None:
    """A Hermitian operator other than the identity whose mean never changes; None if there is none.

    Whatever commutes with H(t) and the couplings is conserved at any coupling strength. It is then a second null vector
    of the adjoint of a Lindbladian that is made from those operators and from the model's own Lindblad terms.
    """
    one, times = np.eye(model.dimension), model.telling_times(model.period() or 1.0)
    couplings = [c.coupling for c in model.active_contacts if not c.switch or c.switch(times).any()]
    mixers = []
    for operator in (*_independent_hamiltonians(model), *couplings):
        traceless = operator - np.trace(operator) / len(one) * one
        mixers.append(traceless * (np.linalg.norm(traceless) > 1e-15 * np.linalg.norm(operator)))
    first, *others = (m / (np.linalg.norm(m) or 1) for m in (*mixers, *model.jumps))
    generator = liouvillian(first, tuple(others))
    values = np.linalg.svd(generator, compute_uv=False)
    if (count := np.count_nonzero(values <= NULL * values[0])) < 2:
        return None
    null = np.linalg.svd(generator)[0][:, -count:]
    trial = np.diag(np.arange(len(one)) ** 0.5) + np.random.default_rng(0).random(one.shape) / 100
    return (null @ (null.conj().T @ (trial + trial.T).ravel())).reshape(one.shape)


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
