"""Switched baths, the statistics of work, and what the `machine` table makes of them."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from support import EXPECTED, assert_meets, assert_same_tables, cells, complex_chi, doubtful, rows, simulate, write

import hpcheat
from hpcheat.analysis.machine import Number, verdict_on
from hpcheat.config import reading
from hpcheat.driver import signals
from hpcheat.engines.solve.propagators.dormand_prince import DormandPrince
from hpcheat.model.operators import spin

OTTO = EXPECTED["qubit_otto"]["input"]
STRONG = {"alpha": 0.4, "cutoff": 1.5, "temperature": 1}


def otto(alpha, period, temperatures=(0.3, 2), ramp=0.1):
    def stroke(*times):
        return {
            "shape": "table",
            "smooth": True,
            "period": period,
            "table": np.c_[period * np.array(times), [0, 1, 1, 0]].tolist(),
        }

    bath = {"alpha": alpha, "cutoff": 1.5, "coupling": "sx"}
    return {
        "system": {"bias": 1, "drive": [{"operator": "sz", "amplitude": 0.8} | stroke(0, 0.02, 0.5, 0.52)]},
        "baths": {
            "cold": bath | {"temperature": temperatures[0], "switch": stroke(0.52, 0.52 + ramp, 1 - ramp, 1)},
            "hot": bath | {"temperature": temperatures[1], "switch": stroke(0.02, 0.02 + ramp, 0.5 - ramp, 0.5)},
        },
        "counting": {"steady": True},
        "numerics": {"accuracy": 1e-2},
    }


def ramp(table, **sections):
    system = {"tunnelling": 1, "initial_state": "equilibrium"}
    system["drive"] = [{"operator": "sz", "amplitude": 1.5, "shape": "table", "table": table}]
    return {"system": system, "bath": STRONG, "time": {"end": 1, "every": 1}, "counting": {"of": "work"}} | sections


@pytest.mark.parametrize("name", ["qubit_otto", "qubit_otto_work", "work_from_equilibrium"])
def test_references(name):
    assert_meets(simulate(EXPECTED[name]["input"]), name)


def test_the_work_of_switching_keeps_the_first_law():
    switch = {"shape": "table", "table": [[0.5, 0], [1, 1], [2, 1], [2, 0.3]]}
    system = {"tunnelling": 1, "drive": [{"operator": "sz", "shape": "table", "table": [[1, 0], [1, 1]]}]}
    results = doubtful(system=system, bath=STRONG | {"switch": switch}, counting={"of": ["heat", "work"]})
    heat, work = results.table("cumulants")["mean"]
    state = results.table("thermodynamics").sel({"counting.of": "heat"})
    assert abs(heat - state.work + state.energy_change).max() < 1e-4 * heat.max()
    np.testing.assert_allclose(work, results.table("thermodynamics").work[1], atol=1e-4)


@pytest.mark.trial
def test_a_strongly_coupled_cycle_keeps_both_laws():
    machine = hpcheat.simulate(otto(0.25, 5) | {"numerics": {"accuracy": 0.1}}).table("machine")
    bars = machine.power_error + machine.current_cold_error + machine.current_hot_error
    assert abs(machine.power + machine.current_cold + machine.current_hot) <= min(bars, 1e-3 * abs(machine.power))
    assert machine.entropy_production > machine.entropy_production_error > 0


def test_a_slow_weak_cycle_has_ottos_efficiency():
    machine = hpcheat.simulate(otto(0.002, 120, ramp=0.2) | {"numerics": {"accuracy": 0.05}}).table("machine")
    assert machine["mode"] == "engine" and machine.carnot == pytest.approx(0.85)
    assert machine.efficiency == pytest.approx(1 - 1 / 1.8, rel=0.01) and machine.uncertainty_ratio_power > 2


@pytest.mark.long
def test_jarzynski_and_crooks_at_strong_coupling():
    counting = {"of": "work", "u": {"start": 0, "stop": 10, "step": 0.25}}
    results = simulate(ramp([[[0, 0], [1, 1]], [[0, 1], [1, 0]]], counting=counting))
    table, blur = results.table("distribution").sel(t=1).sel(q=slice(-5, 5)), (4.5 / 10) ** 2
    (forward, reverse), w = table.density.values, table.q.values
    # ⟨exp(−W/T)⟩ is Z₁/Z₀ one way, and its inverse the other.
    ratios = [(p * np.exp(-w - blur / 2)).sum() * (w[1] - w[0]) for p in (forward, reverse)]
    assert ratios[0] > 1.15 and ratios[0] * ratios[1] == pytest.approx(1, abs=5e-3)
    core = abs(w) < 1.5
    mirrored = CubicSpline(w, reverse[::-1])(w[core] + blur)
    np.testing.assert_allclose(forward[core], ratios[0] * np.exp(w[core] + blur / 2) * mirrored, rtol=0.01, atol=1e-3)


def test_nothing_driven_does_no_work():
    system = {"tunnelling": 1, "initial_state": "equilibrium"}
    results = simulate(system=system, bath=STRONG, counting={"of": "work", "u": 2})
    assert abs(cells(results.table("cumulants")[["mean", "variance"]])).max() < 1e-12
    assert abs(complex_chi(results) - 1).max() < 1e-6 and np.ptp(results.table("thermodynamics").sx.values) < 1e-6


def test_a_wide_gap_and_a_faint_bath_that_conserves_the_energy_still_give_the_gibbs_state():
    system = {"bias": 30, "initial_state": "equilibrium"}
    bath = {"alpha": 6e-4, "frequency": 25, "width": 10, "temperature": 6}
    table = simulate(system=system, bath=bath, time={"end": 1}, counting={"of": "work"}).table("thermodynamics")
    assert float(table.sz[0]) == pytest.approx(-np.tanh(30 / 12) / 2, abs=1e-4)


def test_equilibrium_is_found_where_the_bath_cannot_bring_it_about():
    system = {"bias": 1, "initial_state": "equilibrium"}
    results = simulate(system=system, bath=STRONG | {"coupling": np.diag([1, 0])}, counting={"of": "work"})
    assert results.table("thermodynamics").sz[0] == pytest.approx(-np.tanh((1 - 2 * 0.4 * 1.5) / 2) / 2, abs=3e-4)


@pytest.mark.parametrize("state", ["thermal", "equilibrium"])
def test_the_work_of_a_closed_quench(state):
    settings = ramp([[0.4, 0], [0.4, 1]], bath=STRONG | {"alpha": 0}, counting={"of": "work", "u": 1.3})
    settings["system"]["initial_state"] = state
    before, after = spin("sx", 2), spin("sx", 2) + 1.5 * spin("sz", 2)
    exact = np.trace(expm(1.3j * after) @ expm((-1.3j - 1) * before)) / np.trace(expm(-before))
    assert complex(complex_chi(simulate(settings)).sel(t=1, u=1.3)) == pytest.approx(exact, abs=1e-6)


def test_the_works_chi_has_its_cumulants():
    u = [0.1, 0.2, 0.3]
    results = simulate(OTTO, time={"end": 8, "every": 8}, counting={"of": "work", "u": u})
    fitted = hpcheat.fit_cumulants([0, *u], [1, *complex_chi(results).sel(t=8).values])
    row = results.table("cumulants").sel(t=8)
    np.testing.assert_allclose(fitted, [row["mean"], row.variance], rtol=5e-3)


def test_higher_steady_cumulants_at_weak_coupling():
    bath = {"alpha": 1e-4, "cutoff": 3, "coupling": "sx"}
    baths = {"cold": bath | {"temperature": 0.5}, "hot": bath | {"temperature": 2}}
    counting = {"bath": "cold", "steady": True, "cumulants": 4}
    table = simulate(system={"bias": 1}, bath=None, time=None, baths=baths, counting=counting).table("steady")
    cold, hot = (1 / np.expm1(1 / temperature) for temperature in (0.5, 2))

    def growth(v):
        """Of the rate equation, in units of the golden rule's rate."""
        down, up = (cold + 1) * np.exp(v) + hot + 1, cold * np.exp(-v) + hot
        return -(cold + hot + 1) + np.sqrt(1 + down * up)

    v = 0.3 * np.exp(2j * np.pi * np.arange(32) / 32)
    exact = [factor * np.mean(growth(v) / v**n).real for n, factor in enumerate((1, 2, 6, 24), 1)]
    found = [table[name] / (np.pi / 2 * 2e-4 * np.exp(-1 / 3)) for name in ("current", "noise", "k3", "k4")]
    np.testing.assert_allclose(found[:2], exact[:2], rtol=1e-3)
    np.testing.assert_allclose(found[2:], exact[2:], rtol=1e-2)


@pytest.mark.parametrize(
    ("heats", "power", "mode", "efficiency", "carnot"),
    [
        ({1: 3, 4: -5}, 2, "engine", 0.4, 0.75),
        ({1: -1, 4: 5}, -4, "refrigerator", 0.25, 1 / 3),
        ({1: 3, 4: -1}, -2, "accelerator", np.nan, np.nan),
        ({1: 3, 4: 1}, -4, "heater", np.nan, np.nan),
        ({1: 3, 4: -3}, None, "conductor", np.nan, np.nan),
        ({1: -1, 2: 5, 8: -4}, None, "refrigerator", 0.25, 0.75),
        ({1: 3, 4: -3}, 0.005, "undetermined", np.nan, np.nan),
        ({1: 0.001, 4: -0.001}, None, "undetermined", np.nan, np.nan),
    ],
)
def test_the_mode_follows_the_signs_that_the_bars_allow(heats, power, mode, efficiency, carnot):
    model = reading.read(OTTO if power else OTTO | {"system": {"bias": 1}, "baths": {"a": STRONG}, "counting": {}})
    baths = [(temperature, Number(heat, 0.01)) for temperature, heat in heats.items()]
    verdict = verdict_on(model.study.point(0).model, baths, Number(power or 0, 0.01 * bool(power)))
    assert verdict.mode == mode and bool(verdict.note) == (mode == "undetermined")
    np.testing.assert_allclose([verdict.efficiency.value, verdict.carnot], [efficiency, carnot])


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (["counting.of=work", "system.lindblad={operator: sm}"], "not defined with Lindblad terms"),
        (["system.initial_state=equilibrium", "counting.of=work"], "temperatures differ"),
        (["system.initial_state=equilibrium", "baths.hot.temperature=0.3"], "would disturb that state"),
        (["numerics.engine=tempo"], "neither switches a bath nor counts work"),
        (["baths.hot.switch.table=[[1, 0], [1, 1], [1, 2]]"], "A jump takes two"),
        (["baths.hot.switch.period=5.01234567", "counting.steady=true"], "common period"),
    ],
)
def test_check_refuses_what_is_not_defined(cli, tmp_path, overrides, reason):
    status, _, errors = cli("check", write(tmp_path / "a.yaml", OTTO), *(f"--set={item}" for item in overrides))
    assert status == 2 and reason in errors


def test_a_state_that_the_measurement_dephases_is_a_warning():
    given = reading.read(OTTO, ["counting.of=work", "system.initial_state=left"])
    assert "dephases" in given.check_points()[0]
    np.testing.assert_allclose(given.study.point(0).model.initial_state, np.eye(2) / 2, atol=1e-12)


@pytest.mark.long
def test_a_cycle_that_is_stopped_resumes_and_is_drawn(cli, undrawn, tmp_path, monkeypatch):
    settings = otto(0.01, 6) | {"time": {"end": 6, "every": 1}, "numerics": {"error_bars": False, "accuracy": 0.1}}
    path, advance, calls = write(tmp_path / "a.yaml", settings), DormandPrince.advance, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) % 8 == 0:
            signals.received.append("SIGUSR1")
        return advance(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr("hpcheat.driver.worker.POLL_INTERVAL", 0)
        patch.setattr(DormandPrince, "advance", interrupted)
        statuses = [cli("run", path)[0] for _ in range(3)]
    assert statuses == [75] * 3 and cli("run", path)[0] == 0
    assert_same_tables("a.h5", doubtful(settings))
    (machine,) = rows(cli("table", "a.h5", "machine")[1])
    assert float(machine["power"]) < 0 < float(machine["current_cold"]) and machine["mode"] in ("heater", "accelerator")
    assert "strokes.png" in cli("analyse", "a.h5")[1]
    assert cli("check", path, "--plot", "protocol.png")[0] == 0 and (tmp_path / "protocol.png").exists()
