"""Every way of counting, on quadratic models in which nothing commutes or cancels, beside their exact solutions.

The couplings are strong enough that each term of the second order in the counting fields shows in some cell.
"""

import numpy as np
import pytest
from support import doubtful, quietly
from trial import columns
from trial.columns import Question
from trial.keldysh import Keldysh
from trial.machine import Machine, Reservoir, lowering_operators
from trial.outcome import Outcome
from trial.thermofield import Thermofield

from hpcheat.engines.uniform.pace import exchange
from hpcheat.engines.uniform.pace.exchange_sizes import ExchangeRequest

ACCURACY = 5e-3
DOT, TWO_DOTS = {"d": "fermion"}, {"d": "fermion", "e": "fermion"}
(d,), (first, second) = lowering_operators(DOT).values(), lowering_operators(TWO_DOTS).values()
PAIRED = 0.7 * (first.dag @ first) + -0.4 * (second.dag @ second) + (0.5 * (first @ second)).plus_dag
LORENTZIAN, EDGED = {"bandwidth": 2, "band_shape": "lorentzian"}, {"bandwidth": 1.5, "band_shape": "gaussian"}
PUMPING = [(0.3, d), (0.1, d.dag)]
RAMP = {"shape": "table", "table": [[0, 0.4], [0.5, 1], [0.7, 1], [0.7, 0.5]]}
DRIVE = [({"shape": "sin", "frequency": 2, "amplitude": 0.8}, d.dag @ d)]
STEADY, TIMES = np.empty(0), np.array([0, 0.5, 1])


def lead(name, operator, band, **keys):
    temperature, potential = {"left": (1.0, 0.6), "right": (0.7, -0.3)}[name]
    keys = {"gamma": 0.08, "temperature": temperature, "chemical_potential": potential} | band | keys
    return Reservoir(name, "lead", keys, [operator])


def dot(*leads, start=None, **keys):
    return Machine(DOT, 0.4 * (d.dag @ d), list(leads), start and {"d": start}, **keys)


def steady(of="heat", **keys):
    return {"steady": True, "bath": "left", "of": of} | keys


CASES = {
    "a pumped dot": (dot(lead("left", d, LORENTZIAN), jumps=PUMPING), steady(joint=True), STEADY),
    "beside a wide band": (dot(lead("left", d, LORENTZIAN), lead("right", d, {})), steady(joint=True), STEADY),
    "two wide bands": (dot(lead("left", d, {}), lead("right", d, {})), {"steady": True}, STEADY),
    "a weak lead beside a wide band": (
        dot(lead("left", d, EDGED, gamma=3e-4, bandwidth=3.5), lead("right", d, {}, gamma=0.25, temperature=0.05)),
        steady(),
        STEADY,
    ),
    "a weak wide band": (dot(lead("left", d, {}, gamma=1e-5), lead("right", d, LORENTZIAN)), steady(), STEADY),
    "four cumulants of particles": (dot(lead("left", d, {}), jumps=PUMPING), steady("particles", cumulants=4), STEADY),
    "a real field on the particles": (
        dot(lead("left", d, {}), lead("right", d, LORENTZIAN)),
        steady("particles", s=[0.7]),
        STEADY,
    ),
    "response of wide bands": (
        dot(lead("left", d, {}), lead("right", d, {}, gamma=0.03, temperature=1.0, chemical_potential=0.6)),
        steady("particles", joint=True),
        STEADY,
    ),
    "covariances of wide bands": (
        dot(lead("left", d, {}), lead("right", d, {}, gamma=0.03)),
        steady(joint=True),
        STEADY,
    ),
    "an efficiency": (
        dot(lead("left", d, LORENTZIAN, gamma=0.05), lead("right", d, LORENTZIAN, gamma=0.03)),
        steady(efficiencies=[0.6]),
        STEADY,
    ),
    "a real field": (dot(lead("left", d, LORENTZIAN), lead("right", d, LORENTZIAN)), steady(s=[0.4]), STEADY),
    "pairing at a wide band": (Machine(TWO_DOTS, PAIRED, [lead("left", first, {})], None), steady(joint=True), STEADY),
    "wide bands on two orbitals": (
        Machine(TWO_DOTS, PAIRED, [lead("left", first, {}), lead("right", second, {})], None),
        steady(),
        STEADY,
    ),
    "a lone lead": (dot(lead("left", d, EDGED), start=1), {"bath": "left", "u": [0.8]}, TIMES),
    "its particles": (dot(lead("left", d, EDGED), start=1), {"bath": "left", "of": "particles", "u": [0.8]}, TIMES),
    "a lone lead with pairing": (
        Machine(TWO_DOTS, PAIRED, [lead("left", first, EDGED)], {"d": 1, "e": 0}),
        {"bath": "left"},
        TIMES,
    ),
    "pumped over time": (dot(lead("left", d, EDGED), start=1, jumps=PUMPING), {"bath": "left", "joint": True}, TIMES),
    "switched and driven": (
        dot(lead("left", d, EDGED, switch=RAMP), drives=DRIVE),
        {"bath": "left", "joint": True, "frequencies": [0.5]},
        TIMES,
    ),
    "work": (dot(lead("left", d, EDGED, switch=RAMP), drives=DRIVE), {"bath": "left", "of": "work"}, TIMES),
}


@pytest.mark.parametrize("name", CASES)
def test_every_cell_is_that_of_the_exact_solution(name):
    machine, counting, times = CASES[name]
    question, frequencies = Question(machine, counting, times), np.array(counting.get("frequencies", []))
    accuracy = 0.04 if "beside" in name or "efficiency" in name else ACCURACY  # since those converge slowly
    results = doubtful(question.settings(), numerics={"accuracy": accuracy})
    truth = columns.truth(question, Thermofield(machine, times, frequencies) if len(times) else Keldysh(machine))
    quietly((outcome := Outcome(0)).take_verdict, results)
    quietly(outcome.judged_by, truth, results, accuracy)
    assert outcome.converged and outcome.is_sharp and not outcome.misses


def test_a_jump_that_empties_an_orbital_heats_a_wide_band_without_end():
    question = Question(dot(lead("left", d, {}), jumps=PUMPING), steady(), STEADY)
    assert Keldysh(question.machine).rates(question.count, 1)[0] == np.inf
    results = doubtful(question.settings(), numerics={"accuracy": 0.01})
    assert quietly(results.table, "steady").current.isnull() and not results.warnings
    assert results.table("steady_observables").nd == pytest.approx(Keldysh(question.machine).mean("nd"), abs=2e-3)


def test_the_noise_of_a_wide_band_that_shares_its_orbital_has_its_tail_from_a_jump_elsewhere():
    leads = [lead("left", first, {}, gamma=0.07), lead("right", first, {}, gamma=0.01)]
    question = Question(Machine(TWO_DOTS, PAIRED, leads, None, [(0.3, second)]), steady(), STEADY)
    found = quietly(doubtful(question.settings(), numerics={"accuracy": 0.03}).table, "steady")
    assert abs(found.noise - Keldysh(question.machine).rates(question.count, 2)[1]) < found.noise_error


def test_a_jump_on_another_orbital_leaves_that_heat_finite():
    hamiltonian = 0.7 * (first.dag @ first) + (0.5 * (first.dag @ second)).plus_dag
    question = Question(
        Machine(TWO_DOTS, hamiltonian, [lead("left", first, {})], None, [(0.02, second)]), steady(), STEADY
    )
    found = quietly(doubtful(question.settings(), numerics={"accuracy": 0.05}).table, "steady")
    assert found.current == pytest.approx(Keldysh(question.machine).rates(question.count, 1)[0], rel=0.05)


@pytest.mark.parametrize(
    ("level", "leads"),
    [
        (-1.64, [(0.0511, 3.04, 0.209), (0.0134, 4.44, 0.0)]),
        (-0.373, [(0.02, 2.0, 0.0), (0.0188, 5.59, 0.0)]),
    ],
)
def test_a_result_of_the_second_order_in_a_weak_coupling_feels_the_states_of_three_quanta(level, leads):
    """At no electrical current, a narrow level conducts heat only through its width."""
    shared = {"temperature": 0.889, "chemical_potential": 0.209, "band_shape": "lorentzian"}
    reservoirs = [
        Reservoir(name, "lead", shared | {"gamma": gamma, "bandwidth": bandwidth, "centre": centre}, [d])
        for name, (gamma, bandwidth, centre) in zip(("left", "right"), leads, strict=True)
    ]
    question = Question(Machine(DOT, level * (d.dag @ d), reservoirs, None), steady("particles", joint=True), STEADY)
    row = doubtful(question.settings(), numerics={"accuracy": 0.01}).table("response")
    right, _ = columns.truth(question, Keldysh(question.machine))[columns.Cell("response", "thermal_conductance")]
    assert abs(row.thermal_conductance - right) <= row.thermal_conductance_error < 0.01 * right


def test_the_pairs_of_quanta_that_many_levels_leave_out_come_back_with_the_refinements(monkeypatch):
    """Both levels lie far above the bias, so the whole current is of the second order in the coupling."""
    monkeypatch.setattr(exchange, "MANY_LEVELS", 4)
    monkeypatch.setattr(exchange, "MOST_TRANSITIONS", 1)
    rule, answers = ExchangeRequest.keeps_every_pair.fget, []
    monkeypatch.setattr(
        ExchangeRequest, "keeps_every_pair", property(lambda own: answers.append(rule(own)) or rule(own))
    )
    hamiltonian = 2.2 * (first.dag @ first) + 2.5 * (second.dag @ second) + (0.5 * (first.dag @ second)).plus_dag
    keys = {"gamma": 0.004, "temperature": 0.1}
    leads = [lead("left", first, {}, chemical_potential=0.2, **keys), lead("right", second, {}, **keys)]
    question = Question(Machine(TWO_DOTS, hamiltonian, leads, None), steady("particles", cumulants=1), STEADY)
    found = doubtful(question.settings(), numerics={"accuracy": 0.01}).table("steady")
    right = Keldysh(question.machine).rates(question.count, 1)[0]
    assert answers and not any(answers)
    assert abs(found.current - right) <= found.current_error < 0.011 * abs(right)
