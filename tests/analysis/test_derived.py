"""Derived columns, the maps, and the observables that are not linear in the state."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm, SymLogNorm
from support import assert_same_tables, doubtful, quietly, rows, simulate, write

import hpcheat
from hpcheat.analysis import maps
from hpcheat.statistics.bounded import Bounded, derivative, through

# Sequential tunnelling through one level: the current and the noise are known in closed form.
LEVEL = {
    "parameters": {"a": {"start": 0.1, "stop": 10, "num": 9, "scale": "log"}, "b": [3, 1, 2, 2.5, 1.5]},
    "system": {"bias": 1},
    "dissipators": {
        "source": {"coupling": "sp", "rate": "a"},
        "drain": {"coupling": "sm", "rate": "b"},
    },
    "counting": {"steady": True, "of": "particles", "bath": "drain"},
    "derived": {"Fano": "noise/abs(current)", "slope": "diff(current, a)", "twice": "2*fano - b"},
}
PAIR = {"parts": {"p": "spin", "q": "spin"}, "hamiltonian": "sp(p)*sm(q) + sm(p)*sp(q) + sz(p) + sz(q)"}


@pytest.fixture(scope="module")
def level():
    return simulate(LEVEL)


def test_derived_columns_have_the_closed_forms_within_their_bars(level):
    table = level.table("derived")
    a, b = table["parameters.a"], table["parameters.b"]
    assert abs(table.fano - (a**2 + b**2) / (a + b) ** 2).max() < 1e-8
    assert abs(table.twice - (2 * table.fano - b)).max() < 1e-12
    missed = abs(table.slope - b**2 / (a + b) ** 2)
    assert (missed <= table.slope_error).all() and missed.max() > 0.1 * table.slope_error.median()


def test_a_selection_of_a_derivative_has_the_values_of_the_whole(level):
    some = level.table("derived", where={"parameters.a": 1}, columns="slope")
    np.testing.assert_array_equal(
        some.slope.squeeze(), level.table("derived").slope.sel({"parameters.a": 1}, "nearest")
    )


def test_a_derivative_along_a_dotted_key_is_the_linear_response():
    bath = {"alpha": 0.02, "frequency": 1.5, "width": 2, "temperature": 1, "coupling": "sx"}
    settings = {
        "system": {"bias": 1},
        "baths": {"hot": bath | {"temperature": [0.96, 0.98, 1, 1.02, 1.04]}, "cold": bath},
        "counting": {"steady": True, "bath": "cold"},
        "derived": {"k": "diff(current, baths.hot.temperature)"},
    }
    found = simulate(settings).table("derived").sel({"baths.hot.temperature": 1})
    alike = {"baths": {"hot": bath, "cold": bath}, "counting": {"steady": True, "joint": True}, "derived": None}
    response = simulate(settings, **alike).table("response")
    bar = found.k_error + response.thermal_conductance_error
    assert abs(found.k - response.thermal_conductance) <= bar < 0.05 * found.k


def test_columns_of_a_machine_need_no_counted_bath_and_have_their_units():
    hot = {"coupling": "sm", "rate": 0.1, "energy": 1, "temperature": [20, 30, 40]}
    results = simulate(
        {
            "units": {"energy": "meV", "time": "ps", "temperature": "K"},
            "system": {"bias": 1},
            "dissipators": {"hot": hot, "cold": hot | {"temperature": 5}},
            "counting": {"steady": True},
            "derived": {"quantum": "noise_cold/current_cold", "mixed": "noise_cold + current_cold"},
        }
    )
    table, machine = results.table("derived"), results.table("machine")
    assert list(table.dims) == ["dissipators.hot.temperature"] and table.quantum.units == "meV"
    assert not table.mixed.attrs and abs(table.quantum - machine.noise_cold / machine.current_cold).max() < 1e-12


def test_a_column_over_time_can_be_differentiated_by_the_time():
    decay = {"dissipators": {"out": {"coupling": "sm", "rate": 0.5, "energy": 1}}, "system": {"bias": 1}}
    table = simulate(decay, time={"end": 2, "every": 0.1}, derived={"flux": "diff(mean, t)"}).table("derived_in_time")
    assert (abs(table.flux - 0.5 * np.exp(-0.5 * table.t)) <= table.flux_error).all() and table.flux_error.max() < 1e-3


def test_derived_columns_are_added_to_a_finished_file_without_computing(cli, tmp_path, computed):
    small = LEVEL | {"parameters": {"a": [1, 2, 3], "b": 2}}
    assert cli("run", write(tmp_path / "in.yaml", small | {"derived": {}}), "-o", "out.h5")[0] == 0
    computed.clear()
    assert cli("run", write(tmp_path / "in.yaml", small), "-o", "out.h5")[0] == 0 and not computed
    assert float(rows(cli("table", "out.h5", "derived")[1])[1]["fano"]) == pytest.approx(0.5)
    assert_same_tables(tmp_path / "out.h5", simulate(small))


@pytest.mark.parametrize(
    ("derived", "reason"),
    [
        ({"x": "curent"}, "neither a column nor a parameter"),
        ({"x": "diff(current, system.bias)"}, "no axis of 3 values"),
        ({"x": "diff(current)"}, "diff(X, axis)"),
        ({"x": "sz(current)"}, "The functions are"),
        ({"x": "2j*current"}, "imaginary"),
        ({"x": "power"}, "every bath"),
        ({"noise": "current"}, "name of a parameter or of a column"),
        ({"x_error": "current"}, "needs a name"),
        ({"x": "current +"}, "not an expression"),
        ({"x": [1]}, "must be one expression"),
    ],
)
def test_what_cannot_be_derived_is_refused(derived, reason):
    with pytest.raises(hpcheat.InputError) as error:
        simulate(LEVEL, derived=derived)
    assert reason in str(error.value)


def test_a_bar_that_reaches_a_pole_is_infinite():
    ratio = through(np.divide, Bounded.exact(1), Bounded(np.array([2, 0.1, 0]), np.array([1, 0.2, 0])))
    np.testing.assert_array_equal(ratio, [[0.5, 10, np.nan], [0.5, np.inf, np.nan]])


def test_a_difference_is_of_second_order_and_carries_the_bars():
    x = np.array([0.4, 0, 0.1, 0.3, 0.7])
    found = derivative(Bounded(x**2, np.zeros(5)), x, 0)
    assert abs(found.value - 2 * x).max() < 1e-12 and found.error.max() < 1e-12
    assert derivative(Bounded(np.zeros(5), np.full(5, 0.1)), np.arange(5.0), 0).error[2] == pytest.approx(0.1)


def test_two_long_axes_give_maps(level, tmp_path, undrawn):
    names = {path.name for path in level.analyse(tmp_path)}
    assert {"map_current.png", "map_noise.png", "map_fano.png", "map_slope.png"} <= names
    panel = level.plot("map_fano").axes[0]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "linear")
    expected = level.table("derived").fano.sortby("parameters.b").T
    np.testing.assert_array_equal(panel.collections[0].get_array().reshape(5, 9), expected)


def test_the_colours_follow_the_values():
    def norm(values, errors=0.0):
        return maps.colours_for(np.array(values, float), np.zeros(len(values)) + errors)[1]

    assert (norm([-1, 2, 3]).vmin, norm([1, 2, 3]).vmin) == (-3, 1)
    assert isinstance(norm([1e-5, 1e-3, 1]), LogNorm) and isinstance(norm([-1, 1e-5, 1e-4, -1e-3, 1e-3]), SymLogNorm)
    assert norm([1, 2, 1e9], [0, 0, np.inf]).vmax == 2


@pytest.mark.long
def test_a_map_marks_its_unconverged_and_missing_cells():
    short = {"alpha": [0.1, 0.2, 0.3, 0.4, 0.5], "cutoff": 2, "temperature": [1, 2, 3, 4, 5], "coupling": "sx"}
    settings = {"system": {"bias": 1}, "bath": short, "time": {"end": 0.5}, "numerics": {"max_bond": 1}}
    results = doubtful(settings, derived={"root": "sqrt(bath.alpha - 0.15)*mean"})
    labels = [text.get_text() for text in quietly(results.plot, "map_root").legends[0].texts]
    assert labels == ["unconverged or unbounded", "missing or undefined"]


def test_a_swap_of_two_spins_has_the_entropy_negativity_and_ergotropy_of_its_closed_form():
    observables = {"s": "entropy(p)", "whole": "entropy", "n": "negativity(q)", "w": "ergotropy"}
    system = PAIR | {"initial_state": {"p": "up", "q": "down"}, "observables": observables}
    table = simulate({"system": system, "time": {"end": 1.2, "every": 0.3}}).table("observables").isel(t=slice(1, None))
    p = np.cos(table.t) ** 2
    np.testing.assert_allclose(table.s, -p * np.log(p) - (1 - p) * np.log(1 - p), atol=1e-6)
    np.testing.assert_allclose(table.n, np.sqrt(p * (1 - p)), atol=1e-6)
    np.testing.assert_allclose([table.whole, table.w - 1], 0, atol=1e-5)


@pytest.mark.parametrize("typed", ["ergotropy", "Ergotropy"])
def test_the_steady_ergotropy_is_that_of_the_inversion_at_each_point(typed):
    pump = {"in": {"coupling": "sp", "rate": 3}, "out": {"coupling": "sm", "rate": 1}}
    system = {"bias": [1, 2], "observables": {"w": typed}}
    results = simulate({"system": system, "dissipators": pump, "counting": {"steady": True, "cumulants": 0}})
    np.testing.assert_allclose(results.table("steady_observables").w, [0.5, 1])


def test_the_entropy_of_orbitals_that_are_not_neighbours_has_the_signs_of_fermions():
    hop = np.array([[0, 1, 0.5, 0.2], [1, 0.3, 0.8, 0], [0.5, 0.8, -0.4, 1], [0.2, 0, 1, 0]])
    terms = " + ".join(f"{hop[i, j]}*dag(destroy(d[{i}]))*destroy(d[{j}])" for i in range(4) for j in range(4))
    system = {"parts": {"d": {"fermion": True, "count": 4}}, "hamiltonian": terms, "initial_state": {"d": [1, 1, 0, 0]}}
    found = simulate({"system": system | {"observables": {"s": "entropy(d[0], d[2])"}}, "time": {"end": 1, "every": 1}})
    levels, vectors = np.linalg.eigh(hop)
    turn = vectors * np.exp(-1j * levels) @ vectors.T
    n = np.linalg.eigvalsh((turn * [1, 1, 0, 0] @ turn.conj().T)[::2, ::2])
    assert found.table("observables").s[-1] == pytest.approx(-np.sum(n * np.log(n) + (1 - n) * np.log(1 - n)), abs=1e-6)


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ("entropy(r)", "must be parts"),
        ("negativity(p, q)", "against the rest"),
        ("ergotropy(p)", "whole system"),
        ("entropy(p) + entropy(q)", "stands alone"),
    ],
)
def test_a_function_of_the_state_that_means_nothing_is_refused(typed, reason):
    with pytest.raises(hpcheat.InputError, match=reason):
        simulate({"system": PAIR | {"observables": {"x": typed}}, "time": {"end": 1}})
