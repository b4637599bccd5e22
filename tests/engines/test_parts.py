"""Whole oscillators, baths with several couplings, and the means over a limit cycle."""

import numpy as np
import pytest
from support import EXPECTED, assert_within_bars, complex_chi, doubtful, quietly, simulate

from hpcheat.config import limits
from hpcheat.engines.solve import pace

ROUGH = {"accuracy": 0.02}
WEAK = {"alpha": 0.01, "cutoff": 1.5, "cutoff_shape": "gaussian", "temperature": 0.6}
POSITION = "destroy(a) + dag(destroy(a))"
OSCILLATOR = {"parts": {"a": "oscillator"}, "hamiltonian": "number(a)", "observables": {"n": "number(a)"}}


@pytest.mark.trial
def test_a_whole_oscillator_is_within_its_bars_of_the_exact_one():
    case = EXPECTED["whole_oscillator"]
    found = simulate(case["input"], numerics=ROUGH).table("cumulants").sel(t=20)
    for name, value in case["rows"][0]["values"].items():
        assert abs(found[name] - value) < found[f"{name}_error"] < 0.02 * max(abs(value), 0.14)


@pytest.mark.parametrize("engine", ["uniform", "redfield"])
def test_it_takes_the_levels_that_a_displacement_needs(engine):
    """A force of 1 swings it from rest out to 4 quanta, in a state whose tail reaches far beyond them."""
    results = doubtful(
        system=OSCILLATOR | {"hamiltonian": f"number(a) + {POSITION}"},
        bath=WEAK | {"alpha": 0, "coupling": POSITION},
        numerics={"engine": engine},
    )
    found = quietly(results.table, "observables")
    np.testing.assert_allclose(found.n, 4 * np.sin(found.t / 2) ** 2, atol=1e-3)
    assert not (abs(found.n - 4 * np.sin(found.t / 2) ** 2) > found.n_error + 1e-7).any()


def test_one_that_needs_more_levels_than_it_may_have_is_not_converged(monkeypatch):
    monkeypatch.setattr(limits, "OSCILLATOR", 7)
    system = OSCILLATOR | {"parts": {"b": "oscillator"}, "hamiltonian": "number(b)", "observables": {}}
    bath = WEAK | {"temperature": 3, "coupling": "destroy(b) + dag(destroy(b))"}
    results = doubtful(system=system | {"initial_state": {"b": 4}}, bath=bath)
    assert "needs more levels" in results.warnings[0] and not results.table("cumulants").converged.any()


@pytest.mark.parametrize(
    ("system", "coupling"),
    [
        ({"parts": {"q": "spin", "a": {"oscillator": 3}}, "hamiltonian": "sz(q) + number(a)"}, POSITION),
        ({"hamiltonian": "kron(sz, id(3)) + kron(id, number(3))"}, "kron(id, destroy(3) + dag(destroy(3)))"),
    ],
)
def test_a_fixed_oscillator_whose_top_level_fills_gets_a_warning(system, coupling):
    warm, cold = (
        doubtful(
            system=system,
            bath=WEAK | {"temperature": temperature, "alpha": alpha, "coupling": coupling},
            numerics=ROUGH,
        )
        for temperature, alpha in ((2, 0.01), (0.1, 0.001))
    )
    assert "top level" in warm.warnings[0] and warm.table("cumulants").converged.all() and not cold.warnings


def test_the_heat_of_two_copies_with_one_coupling_is_that_of_one_bath_twice_as_strong():
    system = {"bias": 1, "tunnelling": 0.5, "lindblad": {"operator": "sm", "rate": 0.1}}
    counting = {"u": 0.8, "steady": True, "frequencies": [0.5, 1.2]}
    copies, one = (
        simulate(system=system, bath=WEAK | keys, time={"end": 2, "every": 1}, counting=counting, numerics=ROUGH)
        for keys in ({"couplings": ["sz", "sz"]}, {"alpha": 0.02, "coupling": "sz"})
    )
    assert_within_bars(copies, one)


@pytest.mark.parametrize("engine", ["uniform", "redfield"])
def test_copies_that_do_not_commute_take_the_heats_of_separate_baths_together(engine):
    other, numerics = WEAK | {"temperature": 2, "coupling": "sx"}, ROUGH | {"engine": engine}
    settings = {"system": {"bias": 1, "tunnelling": 0.4}, "time": {"end": 2, "every": 2}, "numerics": numerics}
    together = doubtful(settings, baths={"both": WEAK | {"couplings": ["sz", "sy"]}, "other": other})
    apart = doubtful(settings, baths={"z": WEAK | {"coupling": "sz"}, "y": WEAK | {"coupling": "sy"}, "other": other})
    one, two = (quietly(results.table, "cumulants").sel(t=2).fillna(0) for results in (together, apart))
    one, two = one.sel({"counting.bath": "both"}), two.sel({"counting.bath": ["z", "y"]}).sum()
    assert abs(one["mean"] - two["mean"]) < one.mean_error + two.mean_error + 1e-7


def test_independent_spins_in_copies_of_a_bath_multiply_their_chi():
    system = {"parts": {"s": {"spin": 0.5, "count": 2}}, "hamiltonian": "sum(sx(s[i]), i, 0, 1)"}
    common = {"time": {"end": 2, "every": 2}, "counting": {"u": 1}, "numerics": ROUGH}
    two = simulate(system=system, bath=WEAK | {"couplings": "each(sz(s[i]), i, 0, 1)"}, **common)
    one = simulate(bath=WEAK, **common)
    np.testing.assert_allclose(complex_chi(two), complex_chi(one) ** 2, atol=1e-4)
    np.testing.assert_allclose(two.table("cumulants").variance, 2 * one.table("cumulants").variance, rtol=5e-3)


@pytest.mark.parametrize("way", ["harmonics", "panels", "map"])
@pytest.mark.long
def test_steady_observables_are_the_means_over_a_late_period(monkeypatch, way):
    shape = {"shape": "sin", "frequency": np.pi / 2}
    if way == "panels":
        shape = {"shape": "table", "table": [[0, 0], [1, 1], [4, 0]], "period": 4}
    if way == "map":
        monkeypatch.setattr(pace, "nodes_worth_a_period", lambda *_: 0)
    system = {"bias": 1, "drive": shape | {"operator": "sx"}, "lindblad": {"operator": "sm", "rate": 1}}
    results = simulate(
        system=system | {"observables": {"z": "sz", "x": "sx"}},
        bath=WEAK | {"alpha": 0},
        time={"end": 32, "every": 0.125},
        counting={"steady": True},
    )
    late, means = results.table("observables").sel(t=slice(28.1, 32)), results.table("steady_observables")
    np.testing.assert_allclose([means.z, means.x], [late.z.mean(), late.x.mean()], atol=2e-5)
    assert len(results.plot("cycle").axes) >= 3


def test_the_work_on_a_whole_oscillator_in_equilibrium_is_the_exact_one():
    case = EXPECTED["whole_oscillator_work"]
    found = simulate(case["input"], counting={"of": "work"}, numerics=ROUGH).table("cumulants").sel(t=2)
    for name, value in case["rows"][0]["values"].items():
        assert abs(found[name] - value) < found[f"{name}_error"] < 0.02 * value
