"""Measurements, feedback and clicks at any coupling, by the hierarchy with one copy of its state for each outcome."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply, splu

from trial import hierarchy
from trial.case import Array, Case, Dice
from trial.hierarchy import STEPS, Hierarchy, Truth


def feedback(dice: Dice) -> Case:
    """One outcome is answered by a rotation some time later, and the other switches a drive on."""
    settings, end, given = hierarchy.model(dice, 1, 2, 0.3), dice.between(2, 6), dice.one_of(None, 0, 1)
    system, times = settings["system"], np.linspace(0, end, STEPS + 1)
    vectors, unitary = np.linalg.eigh(dice.hermitian(2))[1], expm(2j * dice.hermitian(2))
    kraus = [np.outer(vector, vector.conj()) for vector in vectors.T]
    drive = {"shape": "sin", "frequency": dice.between(0.5, 2), "amplitude": 0.7, "operator": dice.hermitian(2)}
    first, second = 0.1 * end, dice.one_of(0.1, 0.5) * end

    def solved(depth: int, poles: int) -> Truth:
        driven, plain = (
            Hierarchy(settings | {"system": system | own}, 2, depth, poles) for own in ({"drive": [drive]}, {})
        )
        (before,) = plain.evolved(plain.holding(np.diag([1, 0])), np.array([0, first]))
        stops = np.union1d([first, second], times[1:])
        branches = [driven.evolved(kraus[0] @ before @ kraus[0], np.r_[first, times[1:]]), []]
        x = kraus[1] @ before @ kraus[1]
        for start, stop in pairwise(stops):
            (x,) = plain.evolved(unitary @ x @ unitary.conj().T if start == second else x, np.array([start, stop]))
            branches[1] += [x] if stop in times else []
        whole: Array = np.sum(branches, axis=0)
        chance, mean, second_order = np.transpose(
            [plain.traces(x) for x in (whole if given is None else branches[given])]
        )
        truth = {("cumulants", "mean"): mean / chance, ("state", "value"): whole[:, 0, 0]}
        return truth | {("cumulants", "variance"): 2 * second_order / chance - (mean / chance) ** 2}

    operations = [{"at": first, "kraus": kraus, "name": "m"}, {"at": second, "apply": unitary, "if": "m == 1"}]
    operated = system | {"operations": operations, "drive": [drive | {"if": "m == 0"}]}
    counting = {"bath": "a"} | ({} if given is None else {"given": f"m == {given}"})
    asked = {"system": operated, "time": {"end": end, "every": end / STEPS}, "counting": counting}
    return hierarchy.judged(settings | asked, solved, 6, 5)


def clicks(dice: Dice) -> Case:
    """The light of a qubit that is driven in its rotating frame, amid phonons."""
    settings, end, rate = hierarchy.model(dice, 1, 2, 0.3), dice.between(3, 10), dice.between(0.1, 1)
    lowering, system, w = np.eye(2, k=-1), settings["system"], dice.between(0.3, 1) * np.arange(1, 4)
    lossy = settings | {"system": system | {"lindblad": [{"operator": lowering, "rate": rate}]}}

    def solved(depth: int, poles: int) -> Truth:
        equations = Hierarchy(lossy, 0, depth, poles)
        generator, trace = equations.constant, equations.holding(np.eye(2)).ravel()
        click = sparse.kron(sparse.identity(equations.shape[0]), rate * np.kron(lowering, lowering), "csr")
        regular = sparse.csc_matrix(trace / 2).T @ sparse.csc_matrix(trace) - generator

        def solve(frequency: float, b: Array) -> Array:
            return splu((regular - 1j * frequency * sparse.identity(len(b))).tocsc(), "MMD_AT_PLUS_A", 1e-3).solve(b)

        def later(matrix: sparse.csr_matrix) -> Array:
            return (expm_multiply(matrix, after, 0, end, STEPS + 1)[1:] @ (trace @ click)).real

        after = click @ (state := solve(0, trace / 2))
        current = (trace @ after).real
        noise = [current + 2 * (trace @ click @ solve(own, after - current * state)).real for own in w]
        return {
            ("waiting_times", "density"): later(generator - click) / current,
            ("correlation", "value"): later(generator) / rate**2,
            ("noise_spectrum", "noise"): np.array(noise),
        }

    counting = {"bath": "light", "of": "particles", "steady": True, "waiting": True}
    asked = {
        "system": system | {"correlations": {"pair": ["sp", "sp*sm", "sm"]}},
        "dissipators": {"light": {"coupling": "sm", "rate": rate}},
        "time": {"end": end, "every": end / STEPS},
        "counting": counting | {"frequencies": w, "spectra": ["noise_spectrum"]},
    }
    return hierarchy.judged(settings | asked, solved, 6, 5)
