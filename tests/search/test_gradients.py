"""The adjoint gradients against central differences, and their values against the ordinary engine."""

import numpy as np
import pytest

from hpcheat.config import reading
from hpcheat.engines import memory
from hpcheat.search.landscape import Landscape, Problem
from hpcheat.search.memory import Memory

GAP = {"operator": "sz", "shape": "free", "knots": 4, "between": [0.5, 2], "guess": "1 + 0.4*sin(2*t)"}
CONTACT = {"shape": "free", "knots": 3, "between": [0, 1], "guess": "0.6 + 0.3*cos(t)"}
COLD = {"alpha": 0.03, "cutoff": 1.5, "temperature": 0.4, "coupling": "sx"}
HOT = {"alpha": 0.02, "cutoff": 1.5, "temperature": 1.5, "coupling": "sy + 0.3*sz"}
QUBIT = {"tunnelling": 0.3, "drive": [GAP], "observables": {"up": "ketbra(0, 0, 2)"}}
IN_TIME = {"system": QUBIT, "bath": COLD | {"switch": CONTACT}, "time": {"end": 2, "every": 2}}
CYCLE = {
    "system": QUBIT | {"drive": [GAP | {"period": 3, "smooth": True}]},
    "baths": {"cold": COLD | {"switch": CONTACT | {"period": 3}}, "hot": HOT},
    "counting": {"steady": True},
}
LEAD = {"gamma": 0.3, "temperature": 0.7, "chemical_potential": 0.5, "coupling": "destroy(d)"}
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "0*number(d)", "drive": [GAP | {"operator": "number(d)"}]}
CYCLED_DOT = DOT | {"drive": [GAP | {"operator": "number(d)", "period": 2, "first": 1, "last": 1}]}
CASES = {
    "heat": (IN_TIME, "mean variance fdr up sz work energy_change entropy_change entropy_production"),
    "the heat of a bath without a switch": (IN_TIME | {"bath": COLD}, "mean variance"),
    "work from a thermal state": (
        IN_TIME | {"system": QUBIT | {"initial_state": "thermal"}, "counting": {"of": "work"}},
        "mean variance energy_change",
    ),
    "work from equilibrium": (
        IN_TIME | {"system": QUBIT | {"initial_state": "equilibrium"}, "bath": COLD, "counting": {"of": "work"}},
        "mean variance",
    ),
    "losses": (IN_TIME | {"system": QUBIT | {"lindblad": [{"operator": "sm", "rate": 0.3}]}}, "mean variance"),
    "cycle": (CYCLE, "power power_noise current_cold noise_cold noise_hot up uncertainty_ratio_hot"),
    "switched wide lead": (
        {
            "system": DOT,
            "leads": {"lead": LEAD | {"switch": CONTACT}},
            "time": {"end": 2, "every": 2},
            "counting": {"of": "particles"},
        },
        "mean variance",
    ),
    "a dot and its lead": (
        {"system": CYCLED_DOT, "leads": {"lead": LEAD}, "counting": {"steady": True}},
        "current noise power",
    ),
    "pump": (
        {
            "system": CYCLED_DOT,
            "leads": {"left": LEAD, "right": LEAD | {"chemical_potential": -0.2}},
            "counting": {"steady": True},
        },
        "electrical_power electrical_power_noise particles_left",
    ),
}


def problem_of(settings, columns):
    """Each column is one function of the goal."""
    first, *others = columns.split()
    goal = {"minimise": first, "subject_to": [f"{name} <= 0" for name in others]}
    given = reading.read(settings | {"optimise": settings.get("optimise", {}) | goal})
    given.check_points()
    problem = Problem(given.study, 0, Memory(), lambda: None)
    return problem, problem.guess


def assert_differences_agree(landscape, x, step=1e-4):
    widths = np.ptp(landscape.problem.bounds, axis=0)
    direction = widths * np.random.default_rng(1).uniform(-1, 1, len(x))
    ahead, behind = (landscape.functions(x + sign * step * direction) for sign in (1, -1))
    np.testing.assert_allclose(landscape.gradient(x, widths / 10) @ direction, (ahead - behind) / (2 * step), rtol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_gradient_of_each_column_equals_its_central_difference(name):
    problem, x = problem_of(*CASES[name])
    landscape = Landscape(problem, x, 0)
    assert_differences_agree(landscape, x)
    assert len(problem.evaluated) <= 5  # so the knots took no differences of their own, apart from a first one


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_what_is_differentiated_is_what_the_tables_give(name):
    problem, x = problem_of(*CASES[name])
    np.testing.assert_allclose(Landscape(problem, x, 3).functions(x), problem.converged(x)[0], rtol=5e-3)


def test_parameters_of_the_system_and_of_a_bath_are_differenced_at_numerics_that_stay_smooth():
    settings = IN_TIME | {
        "parameters": {"a": 0.03, "T": 0.4, "d": 0.3},
        "system": QUBIT | {"tunnelling": "d"},
        "bath": COLD | {"alpha": "a", "temperature": "T"},
        "optimise": {"vary": {"a": [0.01, 0.06], "T": [0.2, 0.8], "d": [0, 1]}},
    }
    problem, x = problem_of(settings, "mean variance")
    assert_differences_agree(Landscape(problem, x, 1), x, step=1e-3)


def test_the_gradient_is_the_same_if_the_way_back_has_to_compute_the_stages_again(monkeypatch):
    def gradient():
        problem, x = problem_of(IN_TIME, "variance")
        return Landscape(problem, x, 0).gradient(x, np.ones(len(x)))

    whole = gradient()
    monkeypatch.setattr(memory, "BASIS_SHARE", 1e-5)
    np.testing.assert_allclose(gradient(), whole, rtol=1e-12)


@pytest.mark.parametrize("name", ["strong losses", "a pumped dot", "a wide band", "a steep switch"])
def test_the_second_order_of_each_jump_is_that_of_the_engine(name):
    """The jumps are strong, so that a wrong factor in one of their terms would move a variance by far more."""
    pumping = [{"operator": "destroy(d)", "rate": 1.5}, {"operator": "dag(destroy(d))", "rate": 0.5}]
    settings, columns = {
        "strong losses": (IN_TIME | {"system": QUBIT | {"lindblad": [{"operator": "sm", "rate": 3}]}}, "mean variance"),
        "a pumped dot": (
            {
                "system": CYCLED_DOT | {"lindblad": pumping},
                "leads": {"lead": LEAD | {"bandwidth": 2}},
                "counting": {"steady": True},
            },
            "current noise",
        ),
        "a wide band": ({"system": CYCLED_DOT, "leads": {"lead": LEAD}, "counting": {"steady": True}}, "current noise"),
        "a steep switch": (IN_TIME | {"bath": COLD | {"switch": CONTACT | {"guess": "t/2"}}}, "mean variance"),
    }[name]
    problem, x = problem_of(settings, columns)
    np.testing.assert_allclose(Landscape(problem, x, 3).functions(x), problem.converged(x)[0], rtol=1e-3)
