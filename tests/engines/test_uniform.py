import numpy as np
import pytest
import scipy.linalg
from support import OHMIC, REFERENCE, cells, complex_chi, doubtful, simulate

import hpcheat
from hpcheat import theory
from hpcheat.engines import linalg
from hpcheat.engines.cache import forget_functionals
from hpcheat.engines.uniform.bath import sampled

NAMES = ("mean", "variance", "k3", "k4")
DECOUPLED_SPIN = {"bias": 1, "initial_state": "left"}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values_are_met_and_covered(name):
    case = REFERENCE[name]
    results = simulate(case["input"])
    for expected in case.get("cumulants", []):
        row = results.table("cumulants").sel(t=expected["t"])
        assert row.converged
        for order, column in enumerate(NAMES[: len(expected) - 1], 1):
            scale = max(abs(expected[column]), 0.1 * row.variance ** (order / 2))
            assert abs(row[column] - expected[column]) <= min(
                1e-3 * scale, row[f"{column}_error"] + case["uncertainty"] * scale
            )
    for expected in case.get("chi", []):
        row = results.table("chi").sel(t=expected["t"], u=expected["u"])
        assert np.hypot(row.re - expected["re"], row.im - expected["im"]) <= min(1e-3, row.error + case["uncertainty"])


@pytest.mark.trial
@pytest.mark.parametrize("temperature", [0.1, 1, 5])
@pytest.mark.parametrize("alpha", [0.1, 1.5])
def test_independent_boson_model_to_fourth_order(alpha, temperature):
    bath, u = OHMIC | {"alpha": alpha, "temperature": temperature}, [-1, 0.1, 0.5, 3, 8]
    results = simulate(system=DECOUPLED_SPIN, bath=bath, counting={"cumulants": 4, "u": u})
    table, bath = results.table("cumulants"), hpcheat.bath(**bath)
    for order, name in enumerate(NAMES, 1):
        np.testing.assert_allclose(table[name], theory.independent_boson_cumulant(bath, order, table.t), rtol=1e-3)
    np.testing.assert_allclose(
        complex_chi(results), theory.independent_boson_chi(bath, u, table.t.values[:, None]), atol=1e-3
    )


@pytest.mark.parametrize("alpha", [0.1, 1.5])
def test_a_tighter_accuracy_is_met(alpha):
    bath = OHMIC | {"alpha": alpha, "temperature": 5}
    table = simulate(system=DECOUPLED_SPIN, bath=bath, numerics={"accuracy": 1e-4}).table("cumulants")
    for order, name in enumerate(NAMES[:2], 1):
        np.testing.assert_allclose(
            table[name], theory.independent_boson_cumulant(hpcheat.bath(**bath), order, table.t), rtol=1e-4
        )
        assert (table[f"{name}_error"] <= 1e-4 * table[name]).all()


@pytest.mark.parametrize(
    ("numerics", "remedy"),
    [
        ({"dt": 0.5}, "numerics.dt"),
        ({"precision": 35}, "numerics.precision"),
        ({"memory_time": 0.2}, "numerics.memory_time"),
        ({"max_bond": 10}, "raise numerics.max_bond"),
        ({"max_memory": "3 MB"}, "raise numerics.max_memory"),
    ],
)
def test_poor_numerics_are_flagged_and_covered(numerics, remedy):
    bath = OHMIC | {"alpha": 0.5}
    results = doubtful(bath=bath, counting={"u": 3}, numerics=numerics)
    poor, good = results.table("cumulants"), simulate(bath=bath, counting={"u": 3}, numerics={"accuracy": 1e-4})
    assert not poor.converged.any() and remedy in results.warnings[0]
    for name in NAMES[:2]:
        assert (abs(poor[name] - good.table("cumulants")[name]) <= poor[f"{name}_error"]).all()
    assert (abs(complex_chi(results) - complex_chi(good)) <= results.table("chi").error).all()


def test_fixed_numerics_stay_fixed():
    used = doubtful(numerics={"dt": 0.05, "memory_steps": 500, "precision": 70}).table("numerics").isel(slot=0)
    assert (used["dt"], used.memory_time, used.precision) == (0.05, 25, 70)


def test_the_energy_unit_changes_nothing():
    def scaled(unit):
        bath = {"alpha": 0.3, "cutoff": 5 * unit, "temperature": unit}
        results = simulate(
            system={"tunnelling": unit, "bias": 0.3 * unit}, bath=bath, time={"end": 4 / unit}, counting={"u": 3 / unit}
        )
        table = results.table("cumulants")
        return np.r_[
            table["mean"] / unit, table.variance / unit**2, table.mean_error / unit, complex_chi(results)[:, 0]
        ]

    np.testing.assert_allclose(scaled(1000), scaled(1), rtol=1e-8, atol=1e-9)


def test_an_uncoupled_bath_takes_no_heat():
    results = simulate(bath=OHMIC | {"alpha": 0}, counting={"cumulants": 4, "u": 2})
    table = results.table("cumulants")
    assert not cells(table[list(NAMES)]).any() and table.fdr.isnull().all() and (complex_chi(results) == 1).all()
    np.testing.assert_allclose(results.table("thermodynamics").sz, np.cos(table.t) / 2, atol=1e-12)


def test_results_do_not_depend_on_the_other_fields():
    alone, among = simulate(counting={"u": 1}), simulate(counting={"u": [9, 1, 30]})
    assert alone.table("cumulants").equals(among.table("cumulants"))
    np.testing.assert_allclose(complex_chi(alone).sel(u=1), complex_chi(among).sel(u=1), atol=1e-12)


def test_the_variance_reaches_low_temperature():
    table = (
        simulate(bath=OHMIC | {"temperature": [0, 0.05]}, time={"end": 10, "every": 10}).table("cumulants").sel(t=10)
    )
    np.testing.assert_allclose(table.variance, 2.51, atol=0.01)  # it hardly depends on T below T = 0.1
    assert table.fdr[0].isnull() and table.fdr[1] == pytest.approx(table.variance[1] / 0.05 / table["mean"][1])


def test_systems_and_states_share_their_functionals(monkeypatch):
    forget_functionals()
    levels, build = [], sampled.build
    monkeypatch.setattr(
        sampled, "build", lambda environment, fit, tick: levels.append(fit) or build(environment, fit, tick)
    )
    simulate(system={"tunnelling": [0.5, 1], "bias": [0, 1], "initial_state": ["up", "left"]})
    assert 4 <= len(levels) == len(set(levels)) <= 12


def test_the_svd_falls_back_to_the_slower_driver(monkeypatch):
    real = scipy.linalg.svd

    def unreliable(matrix, lapack_driver, **options):
        if lapack_driver == "gesdd":
            raise np.linalg.LinAlgError
        return real(matrix, lapack_driver=lapack_driver, **options)

    monkeypatch.setattr(scipy.linalg, "svd", unreliable)
    np.testing.assert_allclose(linalg.svd(np.diag([1.0, -3.0]))[1], [3, 1])


def test_the_heat_stays_at_its_limit_for_a_thousand_time_units():
    table = simulate(bath=OHMIC | {"temperature": 0.1}, time={"end": 1000, "every": 100}).table("cumulants")
    np.testing.assert_allclose(table["mean"][1:], REFERENCE["relaxed_alpha0.1"]["cumulants"][0]["mean"], rtol=1e-3)
