"""A slice of the random trial, and the judges beside each other. `make trials` makes a thousand draws."""

import ast
from dataclasses import replace
from zlib import crc32

import numpy as np
import pytest
import yaml
from support import ROOT, doubtful, quietly
from trial import columns, features, free, solved
from trial.__main__ import as_input, outcomes
from trial.case import Dice
from trial.columns import Question
from trial.drawing import IN_TIME, STEADY, Drawer
from trial.draws import Draw
from trial.keldysh import Keldysh
from trial.machine import Machine, Reservoir, lowering_operators
from trial.master import Levels, Master
from trial.outcome import Outcome
from trial.thermofield import Thermofield

from hpcheat.config import reading
from hpcheat.engines.algebra.counting import Counting

JUDGES = ("keldysh", "thermofield", "master", "floquet", "nambu", "golden_rule", "columns", "machine", "scan", "case")
JUDGES += ("dephasing", "gaussian", "hierarchy", "free", "scattering", "demons", "operated")
QUICK = ("dephasing-heat", "dephasing-average", "dephasing-state", "oscillator-steady", "hierarchy-heat")
QUICK += ("hierarchy-feedback", "leads-noise", "leads-steady", "leads-average", "chain-jumps")
PARTS = {"d": "fermion", "e": "fermion"}
d, e = lowering_operators(PARTS).values()
HOPPING = 0.3 * (d.dag @ d) + -0.5 * (e.dag @ e) + (0.4 * (d.dag @ e)).plus_dag


def two_dots(gamma, hamiltonian=HOPPING, jumps=(), band=None):
    keys = {"gamma": gamma, "bandwidth": 3, "band_shape": "semicircle"} | (band or {})
    leads = [
        Reservoir("left", "lead", keys | {"temperature": 0.9, "chemical_potential": 0.4}, [d]),
        Reservoir("right", "lead", keys | {"temperature": 0.5, "chemical_potential": -0.2}, [e]),
    ]
    return Machine(PARTS, hamiltonian, leads, {"d": 1, "e": 0}, list(jumps))


@pytest.mark.parametrize("name", JUDGES)
def test_a_judge_imports_nothing_of_the_package(name):
    nodes = list(ast.walk(ast.parse((ROOT / "benchmarks" / "trial" / f"{name}.py").read_text())))
    imported = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    imported += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert not [module for module in imported if module.startswith("hpcheat")]
    assert {module.removeprefix("trial.") for module in imported if module.startswith("trial.")} <= set(JUDGES)


def test_the_keldysh_judge_gives_the_four_cumulants_of_levitov_and_lesovik():
    machine = two_dots(0.4, band={"centre": 0})
    exact = free.landauer(np.array([[0.3, 0.4], [0.4, -0.5]]), *(lead.keys for lead in machine.reservoirs), "heat")
    np.testing.assert_allclose(Keldysh(machine).rates(machine.count("heat", "right"), 4), exact, rtol=1e-5)


def test_the_master_equation_meets_the_keldysh_judge_at_weak_coupling_with_pairing_and_pumping():
    machine = two_dots(1e-5, HOPPING + (0.3 * (d @ e)).plus_dag, [(2e-5, e.dag)])
    question = Question(machine, {"steady": True, "bath": "left", "joint": True, "s": [0.5]}, np.empty(0))
    weak, exact = (
        columns.truth(question, judge) for judge in (Master(Levels(machine), question.times), Keldysh(machine))
    )
    assert len(exact) > 15
    for cell, (value, _) in exact.items():
        assert abs(weak[cell][0] - value) <= weak[cell][1] < 0.05 * abs(value), cell


def test_the_master_equation_doubts_a_covariance_by_what_the_start_leaves_in_it():
    keys = {"gamma": 4e-3, "bandwidth": 2, "band_shape": "semicircle", "temperature": 1, "chemical_potential": 0}
    (dot,) = lowering_operators({"d": "fermion"}).values()
    machine = Machine({"d": "fermion"}, 0.03 * (dot.dag @ dot), [Reservoir("lead", "lead", keys, [dot])], {"d": 0}, [])
    question = Question(machine, {"bath": "lead", "joint": True}, np.array([0, 40.0]))
    cell = columns.Cell("covariance", "covariance", (("first", "heat_lead"), ("second", "particles_lead"), ("t", 40.0)))
    judges = Master(Levels(machine), question.times), Thermofield(machine, question.times, np.empty(0))
    (weak, doubt), (exact, _) = (columns.truth(question, judge)[cell] for judge in judges)
    assert 0.1 * abs(exact) < abs(weak - exact) < doubt


@pytest.mark.long
def test_the_chains_grow_at_the_steady_rates():
    machine = two_dots(
        1.0, HOPPING + (0.3 * (d @ e)).plus_dag, [(1.0, e.dag), (1.0, d)], {"bandwidth": 0.7, "band_shape": "gaussian"}
    )
    count = machine.count("heat", "left")
    growth = np.diff(Thermofield(machine, np.array([0, 10.0, 12.0]), np.empty(0)).cumulants(count))[:, 0] / 2
    np.testing.assert_allclose(growth, Keldysh(machine).rates(count, 2), rtol=5e-3)


def test_a_drive_of_no_amplitude_leaves_the_floquet_states_the_rates_of_the_eigenstates():
    machine = two_dots(1e-5)
    driven = replace(
        machine, drives=[({"shape": "sin", "frequency": 0.7, "amplitude": 1e-9}, d.dag @ d)], period=2 * np.pi / 0.7
    )
    rates = [Master(Levels(own), np.empty(0)).rates(machine.count("heat", "left"), 2) for own in (machine, driven)]
    np.testing.assert_allclose(*rates, rtol=1e-3)


@pytest.mark.long
def test_the_draws_can_meet_every_allowed_pair_of_features():
    met = set()
    for seed in range(4000):
        dice = Dice([seed])
        table = dice.one_of(*STEADY, *IN_TIME, "optimum")
        question = Drawer(dice, dice.one_of("free", "weak", "any"), table.replace("optimum", "steady")).question()
        met |= features.pairs(features.of(question, table))
    assert met == features.ALLOWED


def test_the_trial_sees_a_mistake_of_a_twentieth_and_prints_an_input_that_can_be_run(monkeypatch):
    question = Question(
        two_dots(0.02, band={"band_shape": "lorentzian"}), {"steady": True, "bath": "left"}, np.empty(0)
    )
    right = Counting.cumulants
    monkeypatch.setattr(Counting, "cumulants", lambda *given: {k: 1.05 * value for k, value in right(*given).items()})
    outcome = Outcome(0, settings=question.settings() | {"numerics": {"accuracy": 0.01}})
    outcome.judged_by(columns.truth(question, Keldysh(question.machine)), doubtful(outcome.settings), 0.01)
    assert len(outcome.wrongs) == 2 and reading.read(yaml.safe_load(as_input(outcome))).study.steady


@pytest.mark.long
def test_the_first_draws_have_no_wrong_number():
    """A draw that does not converge in the short time that it has here is judged on what it has finished."""
    done = list(outcomes((Draw(seed, accuracy=1e-2, limit=3.0) for seed in range(24)), workers=1))
    assert not [as_input(outcome) for outcome in done if outcome.wrongs or "raised" in outcome.note]
    assert any(outcome.converged and outcome.is_sharp for outcome in done)


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=pytest.mark.long if kind in QUICK else pytest.mark.trial) for kind in solved.KINDS],
)
def test_the_first_model_of_each_solved_kind_is_covered(kind):
    case = solved.KINDS[kind](Dice([crc32(kind.encode()), 0]))
    results, outcome = doubtful(case.settings, numerics={"accuracy": 1e-2}), Outcome(0)
    quietly(outcome.take_verdict, results)
    quietly(solved.compare, case, results, outcome, 1e-2)
    assert outcome.converged and outcome.is_sharp and not outcome.misses
