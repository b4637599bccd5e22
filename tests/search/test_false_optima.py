"""A search ends at an optimum of the physics, whatever its bounds, its constant, its guess and its processor."""

import numpy as np
import pytest
import scipy.optimize
from support import doubtful, quietly, simulate, write

from hpcheat.config import reading
from hpcheat.search.job import SearchJob

BATH = {"alpha": 0.002, "cutoff": 3, "coupling": "sx"}
VALVE = {
    "parameters": {"gap": 1},
    "system": {"bias": "gap"},
    "baths": {"cold": BATH | {"temperature": 0.4}, "hot": BATH | {"temperature": 1}},
    "counting": {"steady": True},
    "optimise": {"maximise": "current_cold", "vary": {"gap": [0.2, 6]}},
    "numerics": {"engine": "redfield"},
}


def optimum(settings, **goal):
    return quietly(doubtful(settings, optimise=settings["optimise"] | goal).table, "optimum")


@pytest.mark.parametrize(
    ("goal", "constant"),
    [
        ({"vary": {"gap": [0.2, 1e5]}}, 0),
        ({"vary": {"gap": [1e-9, 1e12]}}, 0),
        ({"maximise": "current_cold + 1e3"}, 1e3),
    ],
)
@pytest.mark.long
def test_an_optimum_depends_neither_on_untouched_bounds_nor_on_a_constant(goal, constant):
    plain, other = optimum(VALVE), optimum(VALVE, **goal)
    assert other["parameters.gap"] == pytest.approx(plain["parameters.gap"].item(), rel=1e-3)
    assert other.objective - constant == pytest.approx(plain.objective.item(), rel=1e-6)


def test_a_condition_is_met_as_closely_with_a_constant_on_both_sides():
    plain, other = (optimum(VALVE, subject_to=[text]) for text in ("noise_cold <= 0.001", "noise_cold + 5 <= 5.001"))
    assert other["parameters.gap"] == pytest.approx(plain["parameters.gap"].item(), rel=1e-3)


def test_the_bar_of_an_objective_that_tends_to_zero_reaches_zero():
    """No current passes where the hopping vanishes. The search stops short of that, where the current is tiny."""
    hopping = "(h - 0.355)*(dag(destroy(d))*destroy(e) + dag(destroy(e))*destroy(d))"
    system = {"parts": {"d": "fermion", "e": "fermion"}, "hamiltonian": f"0.8*number(d) - number(e) + {hopping}"}
    lead = {"gamma": 0.05, "temperature": 1}
    results = simulate(
        {"parameters": {"h": 0.1}, "system": system, "numerics": {"accuracy": 1e-2}},
        leads={
            name: lead | {"coupling": f"destroy({name})", "chemical_potential": mu} for name, mu in (("d", 1), ("e", 0))
        },
        counting={"steady": True, "bath": "e", "of": "particles"},
        optimise={"minimise": "current", "vary": {"h": [-2, 2]}},
    )
    found = results.table("optimum")
    assert abs(found.objective) <= found.objective_error < 1e-4 * found.first_objective


@pytest.mark.long
def test_a_search_leaves_the_saddle_at_which_one_of_two_pulses_is_zero():
    drives = [
        {"operator": name, "shape": "free", "knots": 6, "between": [-top, top]}
        for name, top in (("sx", 2), ("sz", 0.9))
    ]
    results = simulate(
        system={"bias": 1, "initial_state": "down", "drive": drives, "observables": {"excited": "ketbra(0, 0, 2)"}},
        bath={"alpha": 0.005, "cutoff": 3, "temperature": 0.5, "coupling": "sx"},
        time={"end": 4, "every": 4},
        optimise={"maximise": "excited"},
        numerics={"accuracy": 1e-2},
    )
    assert results.table("optimum").objective > 0.95  # constant pulses reach that, and the saddle has 0.026


def test_a_search_stays_on_the_narrow_resonance_of_its_guess():
    hamiltonian = (
        "(5 - w)*ketbra(1, 1, 3) + (5.14 - w)*ketbra(2, 2, 3)"
        " + 0.01*(ketbra(0, 1, 3) + ketbra(1, 0, 3)) + 0.006*(ketbra(0, 2, 3) + ketbra(2, 0, 3))"
    )
    system = {
        "hamiltonian": hamiltonian,
        "lindblad": [{"operator": f"ketbra(0, {level}, 3)", "rate": 0.02} for level in (1, 2)],
        "observables": {"excited": "1 - ketbra(0, 0, 3)"},
    }
    row = simulate(
        {"parameters": {"w": 5}, "system": system, "counting": {"steady": True}, "numerics": {"accuracy": 1e-2}},
        bath={"alpha": 1e-5, "cutoff": 1, "temperature": 0.1, "coupling": "ketbra(0, 0, 3)"},
        optimise={"maximise": "excited", "vary": {"w": [0, 25]}},
    ).table("optimum")
    assert row.objective == pytest.approx(0.3345, abs=1e-3) and row["parameters.w"] == pytest.approx(5, abs=2e-3)


@pytest.mark.long
def test_a_search_goes_up_to_the_edge_beyond_which_there_is_no_steady_state():
    hard = BATH | {"cutoff": 2, "cutoff_shape": "hard"}
    baths = {"cold": hard | {"temperature": 1}, "hot": hard | {"temperature": 2}}
    row = optimum(VALVE | {"baths": baths, "parameters": {"gap": 0.5}})
    assert row.objective == pytest.approx(3.075e-3, rel=1e-3) and "edge" in row.note.item()  # by the golden rule


def test_a_search_repeats_no_evaluation_on_a_processor_that_rounds_differently(monkeypatch):
    study, minimize = reading.read(VALVE).study, scipy.optimize.minimize
    (first := SearchJob(study, 0, 0)).run(bool)

    def rounding_differently(objective, start, jac, **options):
        return minimize(lambda z: objective(z * (1 + 1e-14)), start, jac=lambda z: jac(z * (1 + 1e-14)), **options)

    monkeypatch.setattr(scipy.optimize, "minimize", rounding_differently)
    (second := SearchJob(study, 0, 0)).load(first.save())
    second.run(bool)
    assert second.finished_runs() == first.finished_runs()
    assert np.array_equal(second.records()[0].samples.unknowns, first.records()[0].samples.unknowns)


def test_spaces_do_not_change_a_finished_search_and_a_new_time_is_named(cli, tmp_path):
    def run(settings, condition):
        goal = VALVE["optimise"] | {"maximise": "sz", "subject_to": [condition]}
        return cli("run", write(tmp_path / "a.yaml", settings | {"optimise": goal}))

    settings = VALVE | {"system": {"bias": "gap", "observables": {"sz": "sz"}}}
    assert run(settings, "gap >= 0.5")[0] == 0
    status, _, log = run(settings, "gap>=0.5")
    assert status == 0 and "to do" not in log
    status, _, message = run(settings | {"time": {"end": 1}}, "gap>=0.5")
    assert status == 2 and "a different input: time.end (absent in the file, 1" in message
