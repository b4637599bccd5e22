"""Covariances and linear response."""

import numpy as np
import pytest
from support import EXPECTED, assert_meets, cells, doubtful, quietly, simulate

import hpcheat

JOINT, STEADY = {"joint": True}, {"joint": True, "steady": True}
COLD = {"alpha": 0.02, "cutoff": 2, "temperature": 0.3, "coupling": "sx"}
HOT = {"alpha": 0.03, "cutoff": 2, "temperature": 1, "coupling": "sy + 0.4*sz"}
QUBIT = {"system": {"bias": 1}, "baths": {"cold": COLD, "hot": HOT}}
DRIVE = [{"operator": "sz", "amplitude": 0.4, "shape": "cos", "frequency": 0.8}]
SQUARE = {"shape": "table", "table": [[0, 1], [1, 1], [1, 0.3], [2, 0.3]], "period": 2}
SHORT = {"end": 2, "every": 1}
LEAD = {"gamma": 0.2, "temperature": 0.5, "chemical_potential": 0.9, "coupling": "destroy(d)"}
DOUBLE_DOT = {
    "system": {
        "parts": {"d": "fermion", "e": "fermion"},
        "hamiltonian": "0.5*number(d)*(1 + number(e)) + 0.3*(dag(destroy(d))*destroy(e) + dag(destroy(e))*destroy(d))",
    },
    "leads": {"l": LEAD, "r": LEAD | {"temperature": 0.8, "chemical_potential": -0.3, "coupling": "destroy(e)"}},
}
STRONG = {"alpha": 0.2, "cutoff": 2, "temperature": 0.5}
long = pytest.mark.long


def own(table, name):
    return table.sel(first=name, second=name)


def assert_agree(value, error, other, other_error):
    assert (abs(value - other) <= error + other_error + 1e-12).all()
    assert (error <= 2e-3 * abs(value).max()).all()


@long
@pytest.mark.parametrize("name", ["three_terminals", "dot_covariance", "dot_response"])
def test_exact_covariances_and_response(name):
    assert_meets(simulate(EXPECTED[name]["input"]), name)


@pytest.mark.parametrize(
    "settings",
    [
        QUBIT | {"system": {"bias": 1, "drive": DRIVE}, "baths": {"cold": COLD | {"switch": SQUARE}, "hot": HOT}},
        QUBIT | {"system": {"bias": 1, "lindblad": [{"operator": "sm", "rate": 0.3}]}},
        pytest.param(
            {
                "system": {"bias": 1},
                "baths": {"cold": COLD | {"coupling": "sm", "rotating_wave": True}, "hot": HOT},
                "numerics": {"accuracy": 1e-3},
            },
            marks=long,
        ),
    ],
)
def test_over_time_the_variances_are_those_that_are_counted_alone(settings):
    """The work's is made from every covariance with the heats, and so tests those too."""
    results = simulate(settings, time=SHORT, counting=JOINT)
    table, alone = results.table("covariance"), results.table("cumulants")
    for name in settings["baths"]:
        heat, counted = own(table, f"heat_{name}"), alone.sel({"counting.bath": name}, drop=True)
        assert_agree(heat.covariance, heat.error, counted.variance, counted.variance_error)
    assert ("work" in table["first"]) == ("lindblad" not in settings["system"])
    if "work" in table["first"]:
        work = simulate(settings, time=SHORT, counting={"of": "work"}).table("cumulants")
        assert_agree(own(table, "work").covariance, own(table, "work").error, work.variance, work.variance_error)


def test_two_halves_of_one_bath_add_up_to_it_beside_a_lindblad_term():
    system = {"bias": 1, "lindblad": [{"operator": "sp", "rate": 0.5}]}
    halves = simulate({"system": system, "baths": {"a": COLD, "b": COLD}}, counting=STEADY).table("steady_covariance")
    whole = simulate({"system": system, "bath": COLD | {"alpha": 0.04}}, counting={"steady": True}).table("steady")
    assert_agree(halves.covariance.sum(), halves.error.sum() / 2, whole.noise, whole.noise_error)
    assert abs(halves.covariance[0, 1]) > 3 * halves.error.sum()


@pytest.mark.parametrize(
    "changes",
    [{"system": {"bias": 1, "drive": DRIVE}}, {"baths": {"cold": COLD | {"switch": SQUARE}, "hot": HOT}}],
)
@long
def test_in_a_limit_cycle_the_work_has_the_noise_of_the_power(changes):
    results = simulate(QUBIT | changes, counting=STEADY | {"bath": ["hot", "cold"]})
    work, machine = own(results.table("steady_covariance"), "work"), results.table("machine")
    assert_agree(work.covariance, work.error, machine.power_noise, machine.power_noise_error)


def test_the_energy_and_the_charge_of_a_double_dot_are_conserved():
    table = simulate(DOUBLE_DOT, counting=STEADY | {"bath": "l"}).table("steady_covariance")
    assert list(table["first"]) == ["heat_l", "heat_r", "particles_l", "particles_r"]
    for weights in (np.array([1, 1, 0.9, -0.3]), np.array([0, 0, 1, 1])):
        assert np.all(abs(weights @ table.covariance.values) <= abs(weights) @ table.error.values)
    assert (table.error < 1e-3 * abs(table.covariance)).all()


@long
def test_at_strong_coupling_the_covariances_of_the_total_heat_add_up_to_zero():
    baths = {"a": STRONG, "b": STRONG | {"temperature": 1}, "c": COLD | {"coupling": "sz"}}
    table = simulate(
        {"system": {"tunnelling": 1}, "baths": baths}, counting=STEADY | {"bath": "c"}, numerics={"accuracy": 5e-3}
    ).table("steady_covariance")
    assert (abs(table.covariance.sum("second")) <= table.error.sum("second")).all()
    assert (abs(table.covariance.sum("second")) < 5e-3 * abs(table.covariance).max("second")).all()


@long
def test_at_strong_coupling_the_thermal_conductance_is_that_of_a_small_difference():
    def between(cold, hot, counting):
        baths = {"a": STRONG | {"temperature": cold}, "b": STRONG | {"temperature": hot}}
        return simulate({"system": {"tunnelling": 1}, "baths": baths}, counting=counting | {"bath": "a"})

    conductance = between(0.5, 0.5, STEADY).table("response").thermal_conductance
    current = between(0.49, 0.51, {"steady": True}).table("steady").current
    assert conductance.item() == pytest.approx(current.item() / 0.02, rel=3e-3)


def test_the_covariances_depend_on_no_unit_name_or_counted_bath():
    def covariances(energy, cold, hot, **counting):
        baths = {hot: HOT, cold: COLD}
        baths = {k: b | {"cutoff": 2 * energy, "temperature": b["temperature"] * energy} for k, b in baths.items()}
        table = simulate({"system": {"bias": energy}, "baths": baths}, counting=STEADY | counting).table(
            "steady_covariance"
        )
        order = [f"heat_{cold}", f"heat_{hot}"]
        return cells(table.sel(first=order, second=order)) / energy**3

    (first, bars), (second, other_bars) = covariances(1, "a", "b"), covariances(1e9, "z", "b", bath="z")
    assert np.all(abs(first - second) <= bars + other_bars)


def test_what_is_computed_once_for_all_baths_is_converged_under_each_and_timed_once():
    results = simulate({"system": {"bias": 1}, "baths": {"cold": COLD, "hot": HOT}}, counting=STEADY)
    numerics = results.table("numerics")
    assert numerics.converged.all() and numerics.seconds.sel(slot="steady_covariance").count() == 1


def test_the_master_equation_has_covariances_too():
    results = doubtful(QUBIT, counting=STEADY, numerics={"engine": "redfield"})
    variances = np.diag(quietly(results.table, "steady_covariance").covariance)
    np.testing.assert_allclose(variances, quietly(results.table, "steady").noise, rtol=1e-6)


def test_what_diverges_is_empty_and_the_particles_are_still_there():
    dot = {"system": {"parts": {"d": "fermion"}, "hamiltonian": "0.5*number(d)"}, "leads": {"l": LEAD}}
    with pytest.warns(hpcheat.ResultWarning) as warned:
        table = hpcheat.simulate(dot | {"time": SHORT, "counting": JOINT}).table("covariance").isel(t=-1)
    assert any("covariances of heat_l, work empty" in str(warning.message) for warning in warned)
    assert own(table, "heat_l").covariance.isnull() and 0 < own(table, "particles_l").covariance < 0.25


def test_the_work_is_left_out_if_its_measurement_would_change_the_heats():
    with pytest.warns(hpcheat.ResultWarning, match="leaves out the work"):
        results = hpcheat.simulate(system={"tunnelling": 1}, bath=COLD, time=SHORT, counting=JOINT)
    assert list(results.table("covariance")["first"]) == ["heat_bath"]


@long
def test_only_the_points_in_equilibrium_have_a_response():
    baths = {"cold": COLD, "hot": HOT | {"temperature": [0.3, 1]}}
    response = simulate(QUBIT, baths=baths, counting=STEADY | {"bath": "hot"}).table("response")
    assert list(response) == ["thermal_conductance", "thermal_conductance_error"]
    assert response.thermal_conductance.notnull().values.tolist() == [True, False]
