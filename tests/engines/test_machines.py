"""Several baths, peaks, many levels, pulses and slow modes, against values from other methods."""

import math

import numpy as np
import pytest
from support import OHMIC, ROOT, assert_meets, doubtful, simulate

import hpcheat
from hpcheat import theory
from hpcheat.engines import cores

MODELS = ROOT / "inputs" / "models"
FLIP = np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])
LEVELS = np.diag([0, 1, 0.4])


def steady(system, **baths):
    counting = {"bath": list(baths)[-1], "steady": True}
    return doubtful(system=system, bath=None, time=None, baths=baths, counting=counting)


def jump(to, away, rate):
    return {"operator": np.outer(np.eye(3)[to], np.eye(3)[away]), "rate": rate}


@pytest.mark.parametrize("name", ["resonator_valve", "narrow_peak", "refrigerator"])
@pytest.mark.long
def test_models_meet_their_references(name):
    assert_meets(hpcheat.simulate(MODELS / f"{name}.yaml"), name)


@pytest.mark.parametrize("leak", [1e-3, 1e-4])
def test_a_level_that_fills_slowly_is_filled(leak):
    shelf = FLIP + leak * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    bath = {"alpha": 0.001, "cutoff": 3}
    results = steady(
        {"hamiltonian": LEVELS},
        l=bath | {"temperature": 2, "coupling": shelf},
        r=bath | {"temperature": 0.5, "coupling": FLIP},
    )
    # The golden rule's rates, with the ground level's share of the two that exchange heat.
    table, emission = results.table("steady"), 2 * math.pi * 0.002 * 0.4 * math.exp(-0.4 / 3) * leak**2
    filling, emptying = emission / math.expm1(0.2), emission / -math.expm1(-0.2)
    assert not results.warnings and table.current == pytest.approx(3.70e-4, rel=0.01)
    assert table.noise == pytest.approx(406 * (1e-4 / leak) ** 2, rel=0.03)
    assert table.slowest_rate == pytest.approx(emptying + 0.687 * filling, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize(("rate", "resolved"), [(1e-5, True), (1e-8, True), (1e-16, False)])
def test_a_weak_leak_into_a_trap_ends_the_current(rate, resolved):
    system = {"hamiltonian": LEVELS, "lindblad": [jump(1, 0, 0.1), jump(2, 1, rate)]}
    results = steady(system, bath={"alpha": 0.05, "cutoff": 3, "temperature": 0.5, "coupling": FLIP})
    if resolved:
        table = results.table("steady")
        assert not results.warnings and abs(table.current) < 1e-12 and 0.3 < table.slowest_rate / rate < 0.7
    else:
        assert "below what the numerics resolve" in results.warnings[0]


def test_weak_tunnelling_carries_the_golden_rules_current():
    bath = {"alpha": 0.05, "cutoff": 3}
    results = steady({"bias": 1, "tunnelling": 0.01}, l=bath | {"temperature": 2}, r=bath | {"temperature": 0.5})
    table = results.table("steady")
    np.testing.assert_allclose([table.current, table.noise], [2.475e-6, 3.94e-6], rtol=2e-3)


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "gaussian", "centre": 833.3, "width": 0.002, "amplitude": math.sqrt(math.pi / 2) / 0.002},
        {"shape": "table", "table": [[850, 0], [850, 1], [850.05, 1], [850.05, 0]], "amplitude": math.pi / 0.05},
        {"shape": lambda t: float(800.02 < t < 800.07), "amplitude": math.pi / 0.05},
        {"shape": lambda t: float(abs(t - 810) < 5e-6), "amplitude": math.pi / 1e-5, "points": [810]},
    ],
)
@pytest.mark.long
def test_a_short_pulse_in_a_long_run_flips_the_spin(shape):
    system = {"bias": 0, "drive": [{"operator": "sx"} | shape]}
    results = simulate(system=system, bath=OHMIC | {"alpha": 0}, time={"end": 1000, "every": 100})
    np.testing.assert_allclose(results.table("thermodynamics").sz, [0.5] * 9 + [-0.5] * 2, atol=1e-5)


def test_a_jump_after_the_end_changes_nothing():
    system = {
        "bias": 0.5,
        "tunnelling": 1,
        "drive": [{"operator": "sx", "shape": "ramp", "start": 10, "stop": 10.0001}],
    }
    results = simulate(system=system, time={"end": 5, "every": 0.5})
    assert results.table("cumulants")["mean"].sel(t=5) == pytest.approx(0.92890, rel=1e-4)


def test_a_coupling_that_is_mostly_the_identity():
    table = simulate(system={"bias": 1}, bath=OHMIC | {"coupling": np.diag([30.5, 29.5])}).table("cumulants")
    for order, name in enumerate(("mean", "variance"), 1):
        exact = 61**2 * theory.independent_boson_cumulant(hpcheat.bath(**OHMIC), order, table.t)
        np.testing.assert_allclose(table[name], exact, rtol=1e-3)


def test_a_noisy_table():
    w = np.linspace(0, 12, 61)
    noisy = 0.2 * w * np.exp(-w / 1.5) * np.random.default_rng(1).normal(1, 0.05, len(w))
    bath = {"table": np.c_[w, noisy], "temperature": 1}
    table = simulate(system={"bias": 1}, bath=bath, time={"end": 10, "every": 2}).table("cumulants")
    exact = theory.independent_boson_cumulant(hpcheat.bath(**bath), 2, table.t)
    assert (abs(table.variance - exact) <= table.variance_error).all()


@pytest.mark.long
def test_a_narrow_peak_in_a_function_reaches_the_variance():
    def density(w):
        return 0.2 * w * math.exp(-w) + 2.5 * math.exp(-(((w - 50) / 0.05) ** 2) / 2) / 0.05 / math.sqrt(math.tau)

    results = simulate(system={"bias": 1}, bath={"function": density, "cutoff": 1, "temperature": 0}, time={"end": 1})
    exact = 0.1 + 1.25 * (1 - math.cos(50) * math.exp(-(0.05**2) / 2))
    assert results.table("cumulants").variance.sel(t=1) == pytest.approx(exact, rel=1e-3)


def test_chi_beside_a_second_bath_without_tunnelling():
    bath, u = {"alpha": 0.05, "cutoff": 2, "temperature": 0.5}, [1, 6]
    baths = {"cold": bath, "hot": bath | {"temperature": 2}}
    table = simulate(system={"bias": 1}, bath=None, baths=baths, counting={"bath": "cold", "u": u}).table("chi")
    exact = theory.independent_boson_chi(hpcheat.bath(**bath), u, table.t.values[:, None])
    assert (abs(table.re + 1j * table.im - exact) <= table.error + 1e-12).all()


def test_more_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr("hpcheat.driver.threads.share_cores", lambda *_: None)
    monkeypatch.setattr(cores, "LEAST_WORK", 5000)
    tables = []
    for count in (1, 3):
        monkeypatch.setattr(cores, "available", count)
        tables.append(hpcheat.simulate(MODELS / "dimer.yaml").table("cumulants"))
    assert tables[0].equals(tables[1]) and cores._pool.cache_info().currsize
