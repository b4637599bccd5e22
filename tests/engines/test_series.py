"""The ways of solving one joint generator agree with each other, on a model with nothing real or commuting in it."""

import numpy as np
import pytest
from support import THREE_LEVELS, cells, doubtful

from hpcheat.config import reading
from hpcheat.engines import cache
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.backends import groups
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Purpose
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.linear import resolvent
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators import cascade, evolution
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.spectra import correlations
from hpcheat.engines.solve.states.steady import SteadyState
from hpcheat.engines.uniform.setup import setup
from hpcheat.model.counted import SYSTEM_ENERGY, Counted
from hpcheat.statistics import cumulants

BATHS = {
    "a": {"alpha": 0.02, "cutoff": 2, "temperature": 0.5, "coupling": "sy"},
    "b": {"alpha": 0.02, "cutoff": 2, "temperature": 2, "coupling": "sx"},
}
SYSTEM = {"hamiltonian": THREE_LEVELS, "lindblad": [{"operator": [[0, 0.3, 0], [0, 0, 0.2j], [0.1, 0, 0]]}]}
DRIVE = [{"operator": "sz", "amplitude": 0.5, "shape": "sin", "frequency": 1}]
HEAT = Counted({"a": 1.0})
MODEL = {"system": SYSTEM, "baths": BATHS, "time": {"end": 3, "every": 1}, "counting": {"bath": "a"}}


def backend_of(settings):
    return setup(reading.read(settings).study.point(0), Refinement(0, 500), Purpose(6, orders=2), bool).backend


@pytest.mark.parametrize(("counts", "degree"), [([HEAT], 4), ([HEAT, Counted({"b": 1.0}), SYSTEM_ENERGY], 2)])
def test_the_assembled_series_is_the_one_applied_term_by_term(monkeypatch, counts, degree):
    baths = BATHS | {"b": BATHS["b"] | {"switch": {"shape": "cos", "frequency": 0.5}}}

    def derivative(is_assembled):
        monkeypatch.setattr(pace, "assembles", lambda _: is_assembled)
        backend = backend_of(MODEL | {"system": SYSTEM | {"drive": DRIVE}, "baths": baths})
        motion = Motion(backend, Counting(backend.equation, counts, Orders.up_to(degree, len(counts))))
        (action,) = motion.actions(backend.equation.values(np.array([0.7])), backend.equation.slopes(np.array([0.7])))
        assert bool(motion._assembled) == is_assembled
        change = action(np.random.default_rng(0).standard_normal(motion.size))
        assert abs(motion.tallies(change)[0]) > 1e-3
        return change

    monkeypatch.setattr(pace, "MOST_ENTRIES_ASSEMBLED", 1e8)
    by_terms = derivative(False)
    np.testing.assert_allclose(derivative(True), by_terms, atol=1e-9)
    monkeypatch.setattr(groups, "MOST_ENTRIES", 0)
    np.testing.assert_allclose(derivative(False), by_terms, atol=1e-9)


@pytest.mark.parametrize("patience", [30, 0.1])
def test_iterated_solves_equal_direct_ones(monkeypatch, patience):
    backend = backend_of(MODEL)
    operator = resolvent.ShiftedGenerator.regular(backend, backend.equation.values(0.0))
    b = np.random.default_rng(0).standard_normal(backend.mixed.shape)
    direct = resolvent.FactorisedResolvent(operator, bool).solve(b, 0)
    monkeypatch.setattr(resolvent, "PATIENCE", patience)
    iterated = resolvent.IteratedResolvent(operator, SolverSettings(1e-12, Memory(), bool))
    np.testing.assert_allclose(iterated.solve(b, 1e-12), direct, atol=1e-6)
    assert iterated.is_weak == (patience > 1)


@pytest.mark.parametrize("lone", [False, True])
def test_steps_and_every_other_propagator_agree(monkeypatch, lone):
    model = MODEL | {"time": {"end": 12, "every": 4}, "numerics": {"error_bars": False, "accuracy": 0.03}}
    if lone:
        model |= {"system": {"hamiltonian": THREE_LEVELS}, "baths": {"a": BATHS["a"] | {"alpha": 0.005}}}

    def computed(method, **constants):
        """With these constants, the evolution must take this method."""
        taken, advance = [], method.advance
        with monkeypatch.context() as patch:
            patch.setattr(method, "advance", lambda *arguments: taken.append(method) or advance(*arguments))
            for name, value in constants.items():
                patch.setattr(pace, name, value)
            table = doubtful(model, bath=None).table("cumulants")
        assert taken
        return np.r_[table["mean"], table.variance]

    results = [
        computed(evolution.ResolventKrylov, LARGEST_DENSE=0, WORTH_DIRECT=-1e9),
        computed(evolution.PowerKrylov, LARGEST_DENSE=0, WORTH_DIRECT=1e9),
    ]
    results.append(computed(evolution.MatrixExponential, DENSE_ROWS=1e9, LARGEST_DENSE=2000))
    monkeypatch.setattr(evolution.Evolution, "choose_propagator", lambda own, *_: own.steps)
    np.testing.assert_allclose(results, [computed(evolution.RungeKutta)] * len(results), rtol=5e-4)


WEAK = {name: bath | {"alpha": 2e-4} for name, bath in BATHS.items()}
PULSES = [{"at": 100, "period": 400, "apply": "exp(-0.7j*sy)"}]


@pytest.mark.parametrize(
    ("system", "asked", "table", "columns"),
    [
        ({}, {"time": {"end": 1200, "every": 400}}, "cumulants", ["mean", "variance"]),
        ({}, {"time": {"end": 800}, "counting": {"bath": "a", "frequencies": [1.0]}}, "heat_spectrum", ["density"]),
        (
            {"operations": PULSES},
            {"time": None, "counting": {"bath": "a", "steady": True}},
            "steady",
            ["current", "noise"],
        ),
    ],
)
def test_a_basis_for_the_lasting_motions_gives_what_short_steps_give(monkeypatch, system, asked, table, columns):
    system = {"bias": 0.6, "tunnelling": 0.8, "initial_state": "up"} | system
    model = MODEL | {"system": system, "baths": WEAK, "numerics": {"error_bars": False, "accuracy": 0.03}} | asked
    bases, results, make = [], [], cascade._Basis.results
    monkeypatch.setattr(cascade._Basis, "results", lambda *given: bases.append(1) or make(*given))
    monkeypatch.setattr(pace, "LARGEST_DENSE", 0)
    for worth in (np.inf, 1):
        monkeypatch.setattr(pace, "WORTH_LASTING", worth)
        results.append(cells(doubtful(model, bath=None).table(table)[columns]))
        assert bool(bases) == (worth == 1)
    np.testing.assert_allclose(*results, rtol=2e-4)


def test_waiting_times_between_pulses_are_the_same_by_exponentials_and_by_steps(monkeypatch):
    system = {"bias": 1, "tunnelling": 0.5, "operations": [{"at": 1, "period": 4, "apply": "exp(-0.7j*sy)"}]}
    model = {"system": system, "dissipators": {"light": {"coupling": "sm", "rate": 0.5}}}
    model |= {"time": {"end": 6, "every": 2}, "counting": {"waiting": True, "of": "particles", "steady": True}}
    flows, make = [], correlations.ConstantFlow
    monkeypatch.setattr(correlations, "ConstantFlow", lambda *given: flows.append(1) or make(*given))
    by_exponentials = doubtful(model).table("waiting_times").density
    assert flows
    monkeypatch.setattr(pace, "LARGEST_DENSE", 0)
    np.testing.assert_allclose(by_exponentials, doubtful(model).table("waiting_times").density, atol=1e-5)


def test_the_baths_of_a_machine_share_one_steady_state_and_give_what_each_gives_alone(monkeypatch):
    model = MODEL | {"time": None, "counting": {"steady": True}, "numerics": {"error_bars": False, "accuracy": 0.01}}
    found, find = [], SteadyState._find
    monkeypatch.setattr(SteadyState, "_find", lambda own: found.append(1) or find(own))
    monkeypatch.setattr(pace, "factorises", lambda *_: False)
    model["system"] = {"bias": 0.6, "tunnelling": 0.8}
    model["baths"] = {"a": BATHS["a"] | {"coupling": "sz + 0.2*sx"}, "b": BATHS["b"] | {"coupling": "sx + 0.2*sz"}}
    cache.forget_functionals()
    together = doubtful(model).table("steady").sel({"counting.bath": "b"})
    assert len(found) == 1
    cache.forget_functionals()
    alone = doubtful(model, counting={"steady": True, "bath": "b"}).table("steady")
    assert len(found) == 2 and together.current == alone.current and together.noise == alone.noise


@pytest.mark.long
def test_the_series_in_u_agrees_with_a_delay_built_into_the_kernels():
    u = [0.12, 0.24, 0.36, 0.48]
    results = doubtful(MODEL, bath=None, counting={"bath": "a", "u": u}, numerics={"accuracy": 1e-5})
    chi, row = results.table("chi").sel(t=3), results.table("cumulants").sel(t=3)
    fitted = cumulants.from_logarithm(np.r_[0, u], cumulants.logarithm(np.r_[1, chi.re + 1j * chi.im]), 2)
    np.testing.assert_allclose(fitted, [row["mean"], row.variance], rtol=3e-3)  # χ to 1e-5, over u²


@pytest.mark.long
def test_a_long_interval_of_many_levels_gives_what_short_ones_give():
    position = "(destroy(6) + dag(destroy(6)))/sqrt(2)"
    switch = {"shape": "table", "table": [[0, 0], [1, 1], [11, 1], [12, 0]]}
    results = doubtful(
        system={"hamiltonian": "1.8*number(6)", "initial_state": "ground"},
        bath={"alpha": 0.04, "cutoff": 2, "temperature": 0.8, "coupling": position, "switch": switch},
        time={"end": 12, "every": [1, 12]},
        numerics={"accuracy": 4e-4, "error_bars": False},
    )
    last = results.table("cumulants").sel(t=12)
    for name in ("mean", "variance"):
        np.testing.assert_allclose(*last[name].values, rtol=1e-5)
