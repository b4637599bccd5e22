"""Linear solves in fixed memory, and the basis for the slow motion of a long run."""

import math

import numpy as np
import pytest
from support import assert_within_bars, simulate

from hpcheat.engines.memory import Memory
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.linear.iteration import iterated
from hpcheat.engines.solve.propagators import krylov
from hpcheat.engines.solve.settings import SolverSettings

WEAK = {"alpha": 0.002, "frequency": 1.5, "width": 1.5, "temperature": 0.7, "coupling": "sx"}


def hard_problem(phase):
    rng = np.random.default_rng(0)
    return np.eye(200) + 0.93 * phase * rng.standard_normal((200, 200)) / 200**0.5, phase * rng.standard_normal(200)


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
@pytest.mark.parametrize("memory", [Memory(), Memory(1)])
def test_a_solve_that_outlasts_its_basis_still_meets_its_tolerance(phase, memory):
    matrix, b = hard_problem(phase)
    x = iterated(matrix.__matmul__, 1e-200 * b, 1e-8, 1000, SolverSettings(1, memory, bool))
    assert np.linalg.norm(matrix @ x * 1e200 - b) <= 2e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("patience", [5, 40])
def test_a_solve_that_runs_out_of_patience_gives_no_number(patience):
    matrix, b = hard_problem(1)
    assert np.isnan(iterated(matrix.__matmul__, b, 1e-8, patience, SolverSettings(1, Memory(), bool))).all()


@pytest.mark.parametrize(("state", "is_slow"), [("up", True), ("right", False)])
def test_the_slow_basis_waits_until_nothing_oscillates(monkeypatch, state, is_slow):
    settings = {
        "system": {"bias": 1, "initial_state": state},
        "baths": {"a": WEAK, "b": WEAK | {"temperature": 2}},
        "time": {"end": 400, "every": 100},
        "counting": {"bath": "a"},
        "numerics": {"accuracy": 0.05},
    }
    usual, went, advance = simulate(settings), [], krylov.SlowKrylov.advance

    def watched(self, y, interval, progress, ends):
        went.extend([progress.now] if (reached := advance(self, y, interval, progress, ends)) else [])
        return reached

    monkeypatch.setattr(krylov.SlowKrylov, "advance", watched)
    monkeypatch.setattr(pace, "resolvent_basis_cost", lambda *_: math.inf)
    monkeypatch.setattr(pace, "slow_basis_cost", lambda *_: 5)
    monkeypatch.setattr(pace, "WORTH_LASTING", math.inf)
    monkeypatch.setattr(pace, "LARGEST_DENSE", 0)
    assert_within_bars(usual, simulate(settings), slack=1e-5)
    assert (min(went) < 100) == is_slow
