"""Operations, measurements and feedback, in a bath that keeps its memory across them."""

import numpy as np
import pytest
from support import EXPECTED, assert_meets, assert_within_bars, cells, complex_chi, doubtful, quietly, simulate

import hpcheat

STRONG = {"alpha": 0.4, "frequency": 1.5, "width": 1.5, "temperature": 0.7, "coupling": "sx"}
WEAK = STRONG | {"alpha": 0.01}
TIME, COARSE = {"end": 2, "every": 1}, {"accuracy": 0.01}
MEASURE, FLIP = {"at": 0.5, "measure": "sz", "name": "m"}, {"at": 0.5, "apply": "2*sx", "if": "m > 0"}
NOT_THERE = {"operator": "sz", "shape": "sin", "frequency": 1, "if": "k > 0"}


def operated(*operations, bath=WEAK, **system):
    return {
        "system": {"bias": 1, "operations": list(operations)} | system,
        "bath": bath,
        "time": TIME,
        "numerics": COARSE,
    }


@pytest.mark.parametrize("name", ["echo", "demon", "demon_given", "measurement_engine"])
def test_the_reference_cases(name):
    assert_meets(simulate(EXPECTED[name]["input"]), name)


def test_a_unitary_is_the_limit_of_a_short_pulse():
    width, bath = 1e-4, {"alpha": 0.5, "cutoff": 2, "temperature": 0.7, "coupling": "sx"}
    pulse = {"operator": "sy", "amplitude": 1.2 / width / (2 * np.pi) ** 0.5, "shape": "gaussian", "centre": 0.5}
    at_once = simulate(operated({"at": 0.5, "apply": "exp(-1.2j*sy)"}, bath=bath))
    pulsed = simulate(operated(bath=bath, drive=pulse | {"width": width}))
    for table, columns in (("cumulants", ["mean", "variance"]), ("thermodynamics", ["sz", "work", "energy_change"])):
        np.testing.assert_allclose(*(cells(own.table(table)[columns]) for own in (at_once, pulsed)), atol=2e-3)


def test_the_conditional_statistics_add_up_to_the_whole():
    settings = operated(MEASURE, FLIP | {"at": 1.5}, bath=STRONG, initial_state="right")
    whole, parts = (simulate(settings, counting={"u": 0.6} | own) for own in ({}, {"given": ["m < 0", "m > 0"]}))
    chances = whole.table("outcomes").probability.values.ravel()
    rows, total = (own.table("cumulants").sel(t=2) for own in (parts, whole))
    assert abs(np.diff(rows["mean"])) > 0.05
    assert chances @ rows["mean"].values == pytest.approx(float(total["mean"]), abs=1e-3)
    assert chances @ (rows.variance + rows["mean"] ** 2).values == pytest.approx(
        float(total.variance + total["mean"] ** 2), 2e-3
    )
    assert chances @ complex_chi(parts).sel(t=2, u=0.6).values == pytest.approx(
        complex_chi(whole).sel(t=2, u=0.6).item(), abs=2e-3
    )


@pytest.mark.parametrize(("alpha", "is_an_engine"), [(0.02, True), (0.3, False)])
def test_a_feedback_cycle_gains_at_most_the_temperature_times_the_information(alpha, is_an_engine):
    settings = operated(*(own | {"period": 6} for own in (MEASURE, FLIP)), bath=STRONG | {"alpha": alpha})
    row = simulate(settings, time=None, counting={"steady": True}).table("machine")
    assert row.power < 0.7 * row.information and (row.power > 0) == is_an_engine
    assert row.operation_power == pytest.approx(float(row.power), 1e-2)  # since there is no drive
    assert row.power == pytest.approx(-float(row.current_bath), 1e-2)


def test_the_operations_bring_the_energy_that_the_first_law_lacks():
    results = simulate(operated(MEASURE, FLIP, {"at": 1.2, "reset": "up"}, bath=STRONG, initial_state="right"))
    row, chance = results.table("thermodynamics").sel(t=2), results.table("outcomes").probability.values.ravel()
    assert row.work - row.energy_change == pytest.approx(float(results.table("cumulants")["mean"].sel(t=2)), abs=2e-3)
    assert row.information == pytest.approx(-chance @ np.log(chance)) and abs(row.operation_energy) > 0.1


def test_a_result_at_the_time_of_an_operation_is_from_before_it():
    system = {"bias": 1, "operations": [{"at": 1, "apply": "2*sx"}]}
    np.testing.assert_allclose(simulate({"system": system, "time": TIME}).table("thermodynamics").sz, [0.5, 0.5, -0.5])


def test_the_time_and_the_operator_of_an_operation_can_be_swept_and_its_angle_optimised():
    decay = {"dissipators": {"light": {"coupling": "sm", "rate": 1}}, "time": TIME, "counting": {"of": "particles"}}
    system = {"bias": 1, "initial_state": "down", "operations": [{"at": [0.5, 1], "apply": ["2*sx", "2*sz"]}]}
    photons = simulate(decay, system=system).table("cumulants")["mean"].sel(t=2)
    np.testing.assert_allclose(photons, np.outer(-np.expm1([-1.5, -1]), [1, 0]), atol=1e-5)
    system["operations"] = [{"at": 1, "apply": "exp(-1j*angle*sx)"}]
    best = simulate(
        decay, system=system, parameters={"angle": 1}, optimise={"maximise": "mean", "vary": {"angle": [0, 5]}}
    )
    assert best.table("optimum")["parameters.angle"] == pytest.approx(np.pi, abs=0.05)
    again = simulate(best.optimal_input())
    assert again.table("cumulants")["mean"].sel(t=2) == pytest.approx(-np.expm1(-1), 1e-3)


def test_a_study_with_a_measurement_that_repeats_grows_in_time(tmp_path):
    first = operated(MEASURE | {"period": 1}, FLIP | {"period": 1}, initial_state="right")
    longer = first | {"time": {"end": 3, "every": 1}}
    hpcheat.run(first, tmp_path / "study.h5")
    assert_within_bars(grown := hpcheat.run(longer, tmp_path / "study.h5"), simulate(longer))
    assert list(grown.table("outcomes").t) == [0.5, 1.5, 2.5]


def test_an_outcome_is_forgotten_once_nothing_can_ask_for_it():
    pairs = [
        (
            MEASURE | {"at": k, "name": f"m{k}", "measure": "sx"},
            FLIP | {"at": k + 0.5, "apply": "2*sz", "if": f"m{k} > 0"},
        )
        for k in range(12)
    ]
    system = {"bias": 0, "operations": [operation for pair in pairs for operation in pair]}
    assert simulate({"system": system, "time": {"end": 12}}).table("thermodynamics").sx.sel(t=12) == pytest.approx(-0.5)


MANY = [MEASURE | {"at": 0.1 * k, "name": f"m{k}"} for k in range(1, 7)]
MANY += [FLIP | {"at": 1.5, "if": f"m{k} > 0"} for k in range(1, 7)]
DOT = {
    "parts": {"d": "fermion"},
    "hamiltonian": "number(d)",
    "operations": [{"at": 1, "apply": "exp(1j*(destroy(d) + dag(destroy(d))))"}],
}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (operated({"at": 1, "apply": "sx"}), "is not unitary"),
        (operated({"at": 1, "kraus": ["sm", "0.5*sp"]}), "is not complete"),
        (operated(MEASURE, FLIP | {"if": "k > 0"}), "names k, which no operation measures"),
        (operated(MEASURE, drive=NOT_THERE), "names k, which no operation measures"),
        (operated(MEASURE) | {"counting": {"given": "m > 1"}}, "can never hold"),
        (operated(MEASURE | {"at": 5}) | {"counting": {"given": "m > 0"}}, "can never hold"),
        (operated(*MANY), "more than 32 combinations"),
        (operated({"at": 1}), "does nothing"),
        (operated(MEASURE) | {"numerics": {"engine": "tempo"}}, "tempo"),
        ({"system": DOT, "time": TIME}, "mixes an even and an odd number"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_reason(settings, message):
    with pytest.raises(hpcheat.InputError, match=message):
        simulate(settings)


def test_outcomes_and_clicks_have_their_plots(tmp_path, undrawn):
    counting = {"bath": "light", "of": "particles", "steady": True, "waiting": True}
    settings = operated(MEASURE | {"period": 1}, FLIP | {"period": 1}, tunnelling=1) | {"counting": counting}
    results = simulate(settings, bath=None, dissipators={"light": {"coupling": "sm", "rate": 1}})
    assert {"outcomes.png", "steady_outcomes.png", "waiting_times.png"} <= {
        path.name for path in results.analyse(tmp_path)
    }
    assert "measurement" in [text.get_text() for text in results.plot("cumulants").legends[0].get_texts()]


def test_the_bar_of_an_energy_that_no_operation_brings_covers_its_rounding():
    operations = [{"at": 0.6, "kraus": [[[0.8**0.5, 0], [0, 0.2**0.5]], [[0.2**0.5, 0], [0, 0.8**0.5]]], "name": "m"}]
    operations.append({"at": 1.4, "apply": "exp(-0.818j*number(d))", "if": "m > 0.5"})
    system = {"parts": {"d": "fermion"}, "hamiltonian": "-0.404*number(d)", "initial_state": "mixed"}
    gate = {"rate": 0.3, "energy": 1.37, "temperature": 0.59, "coupling": "destroy(d)"}
    settings = {"system": system | {"operations": operations}, "dissipators": {"gate": gate}}
    table = quietly(doubtful(settings, time={"end": 2, "every": 1}).table, "thermodynamics")
    assert (abs(table.operation_energy) <= table.operation_energy_error).all()
