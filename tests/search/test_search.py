"""The search: its optima, its verdicts, and its life as a batch job."""

import os
import signal

import numpy as np
import pytest
import yaml
from support import (
    EXPECTED,
    ROOT,
    assert_meets,
    assert_same_tables,
    doubtful,
    finish,
    quietly,
    rows,
    simulate,
    start,
    wait_for,
    write,
)

import hpcheat
from hpcheat.config import reading, writing
from hpcheat.driver import signals
from hpcheat.engines.gradient.protocol import Protocols

BATH = {"alpha": 0.02, "frequency": 3, "width": 4, "temperature": 1, "coupling": "sx"}
GAP = {"operator": "sz", "shape": "free", "knots": 3, "between": [0, 6], "first": 0}
ERASURE = {
    "system": {"bias": 0, "initial_state": "mixed", "drive": [GAP], "observables": {"excited": "ketbra(0, 0, 2)"}},
    "bath": BATH,
    "time": {"end": 4, "every": 4},
    "optimise": {"minimise": "mean", "subject_to": ["excited <= 0.4"]},
    "numerics": {"accuracy": 0.01},
}
VALVE = {
    "parameters": {"Gap": 1},
    "system": {"bias": "Gap"},
    "baths": {"cold": BATH | {"alpha": 0.002, "temperature": 0.4}, "hot": BATH | {"alpha": 0.002}},
    "counting": {"steady": True},
    "optimise": {"maximise": "current_cold", "vary": {"Gap": [0.2, 6]}},
    "numerics": {"accuracy": 0.01},
}
long = pytest.mark.long


def with_goal(settings, **keys):
    return settings | {"optimise": settings["optimise"] | keys}


@long
@pytest.mark.parametrize("name", ["best_dot", "best_erasure"])
def test_known_optima(name):
    results = simulate(EXPECTED[name]["input"])
    assert_meets(results, name)
    assert results.table("optimum").converged


def test_the_optimum_meets_its_condition_and_is_what_its_plain_input_gives(cli, tmp_path):
    assert cli("run", write(tmp_path / "a.yaml", ERASURE))[0] == 0
    (found,), excited = rows(cli("table", "a.h5", "optimum")[1]), rows(cli("table", "a.h5", "observables")[1])[-1]
    assert found["converged"] == "true" and float(excited["excited"]) == pytest.approx(0.4, abs=4e-4)
    assert float(found["objective"]) < float(found["first_objective"])
    (tmp_path / "best.yaml").write_text(cli("optimum", "a.h5")[1])
    assert cli("run", "best.yaml")[0] == 0
    assert float(rows(cli("table", "best.h5", "cumulants")[1])[-1]["mean"]) == pytest.approx(
        float(found["objective"]), abs=1e-9
    )
    knots = [[float(row["t"]), float(row["value"])] for row in rows(cli("table", "a.h5", "protocol")[1])]
    assert knots == yaml.safe_load((tmp_path / "best.yaml").read_text())["system"]["drive"][0]["table"]


@pytest.mark.long
def test_a_parameter_ends_at_the_top_of_its_sweep_and_every_bath_is_counted_there():
    results = simulate(VALVE)
    found, plain = results.table("optimum"), results.optimal_input()
    assert found.converged and not found.dims and found.objective == results.table("machine").current_cold
    around = [found["parameters.Gap"].item() * factor for factor in (0.93, 1, 1.07)]
    assert simulate(plain, parameters={"Gap": around}).table("machine").current_cold.argmax("parameters.Gap") == 1


def test_the_master_equation_finds_a_gap_but_never_converges():
    found = quietly(doubtful(VALVE, numerics={"engine": "redfield"}).table, "optimum")
    assert not found.converged and "redfield" in found.note.item() and 1.6 < found["parameters.Gap"] < 2


@pytest.mark.long
def test_a_column_of_the_counted_bath_gives_each_bath_its_own_optimum():
    results = doubtful(with_goal(VALVE, maximise="current"), numerics={"engine": "redfield"})
    gaps = quietly(results.table, "optimum")["parameters.Gap"]
    assert "machine" not in results.tables and abs(gaps.diff("counting.bath")) > 1


@long
def test_a_sweep_over_a_limit_gives_a_front_on_which_each_condition_binds():
    limits = [0.36, 0.39, 0.42]
    results = simulate(with_goal(ERASURE, subject_to=["limit >= excited"]), parameters={"limit": limits})
    np.testing.assert_allclose(results.table("observables").excited.isel(t=-1), limits, atol=4e-4)
    assert (results.table("optimum").objective.diff("parameters.limit") < 0).all()


@long
def test_the_optimum_depends_on_no_unit():
    bath = BATH | {"frequency": "3 meV", "width": 4, "temperature": "1 meV"}
    settings = ERASURE | {"units": {"energy": "meV", "time": "ps", "temperature": "K"}, "bath": bath}
    results = simulate(settings, time={"end": 4 * 0.6582119569, "every": 4 * 0.6582119569})
    objective = results.table("optimum").objective.item()
    assert objective == pytest.approx(simulate(ERASURE).table("optimum").objective.item(), rel=1e-4)
    assert results.table("protocol").t.max().item() == pytest.approx(4 * 0.6582119569)
    assert simulate(results.optimal_input()).table("cumulants")["mean"][-1].item() == pytest.approx(objective, rel=1e-9)


@long
def test_a_cycle_is_found_from_a_constant_guess_that_does_no_work():
    baths = {
        name: {
            "alpha": 0.02,
            "cutoff": 1.5,
            "coupling": "sx",
            "temperature": t,
            "switch": {"shape": f"(1 {sign} sin(pi*t/4))/2", "period": 8},
        }
        for name, t, sign in (("cold", 0.3, "-"), ("hot", 3, "+"))
    }
    gap = {"operator": "sz", "shape": "free", "knots": 5, "period": 8, "between": [0.5, 2.5], "first": 1.5, "last": 1.5}
    settings = {
        "system": {"bias": 0, "drive": [gap]},
        "baths": baths,
        "counting": {"steady": True},
        "numerics": {"accuracy": 0.02},
    }
    results = simulate(settings, optimise={"maximise": "power"})
    assert results.table("optimum").converged and results.table("machine")["mode"] == "engine"


def test_conditions_that_cannot_be_met_say_so():
    with pytest.warns(hpcheat.ResultWarning, match="cannot be met"):
        found = hpcheat.simulate(with_goal(ERASURE, subject_to=["excited <= 0.01"])).table("optimum")
    assert not found.converged and "excited <= 0.01 is broken" in found.note.item()


@pytest.mark.long
def test_a_stopped_search_resumes_without_repeating_its_evaluations(cli, tmp_path, monkeypatch):
    calls, evaluate = [], Protocols.at

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 12:
            signals.received.append("SIGUSR1")
        return evaluate(*arguments)

    monkeypatch.setattr("hpcheat.driver.worker.POLL_INTERVAL", 0)
    monkeypatch.setattr(Protocols, "at", counted)
    assert cli("run", path := write(tmp_path / "a.yaml", ERASURE))[0] == 75
    (so_far,) = rows(cli("table", "a.h5", "optimum")[1])
    assert (so_far["converged"], so_far["note"]) == ("false", "unfinished") and not rows(
        cli("table", "a.h5", "cumulants")[1]
    )
    assert cli("optimum", "a.h5")[0] == 2 and cli("run", path)[0] == 0
    interrupted = len(calls)
    assert_same_tables("a.h5", doubtful(ERASURE))
    assert interrupted <= len(calls) - interrupted + 2


@long
def test_a_killed_search_resumes_to_the_same_tables(tmp_path):
    settings = with_goal(ERASURE, starts=3)
    arguments = "run", write(tmp_path / "a.yaml", settings), "-o", tmp_path / "a.h5", "--checkpoint-every", "0.2s"
    job = start(*arguments)
    wait_for(lambda: list(tmp_path.glob("a.h5.checkpoints/*.h5")))
    os.kill(job.pid, signal.SIGKILL)
    finish(job)
    assert not quietly(hpcheat.open_results, tmp_path / "a.h5").complete
    assert finish(start(*arguments, ranks=2))[0] == 0
    assert_same_tables(tmp_path / "a.h5", doubtful(settings))


@long
def test_more_starts_keep_the_finished_one_and_another_goal_is_refused(tmp_path):
    first = hpcheat.run(ERASURE, path := tmp_path / "a.h5").table("numerics").sel(slot="search 1")
    grown = hpcheat.run(with_goal(ERASURE, starts=2), path)
    assert grown.table("numerics").seconds.sel(slot="search 1") == first.seconds
    assert_same_tables(grown, simulate(with_goal(ERASURE, starts=2)))
    for changed in (
        with_goal(ERASURE, starts=2, minimise="variance"),
        with_goal(ERASURE, starts=2) | {"time": {"end": 8, "every": 4}},
    ):
        with pytest.raises(hpcheat.InputError, match="different input"):
            hpcheat.run(changed, path)


@long
def test_the_new_plots_are_drawn(tmp_path):
    fluctuating = VALVE | {
        "counting": {"steady": True, "joint": True, "s": [-0.5, 0]},
        "optimise": None,
        "time": {"end": 1},
    }
    balanced = dict.fromkeys(("cold", "hot"), BATH)
    written = [*simulate(fluctuating, baths=balanced).analyse(tmp_path), *simulate(ERASURE).analyse(tmp_path)]
    names = (
        "covariance",
        "steady_covariance",
        "response",
        "generating_function",
        "large_deviation",
        "protocol",
        "search",
    )
    assert {f"{name}.png" for name in names} | {"optimum.yaml"} <= {path.name for path in written}


@pytest.mark.parametrize("path", sorted((ROOT / "inputs").glob("[es]*/*.yaml")), ids=lambda path: path.stem)
def test_a_point_that_is_written_out_is_the_same_model(path):
    study = reading.read(path).study
    point = study.point(study.size - 1)
    again = reading.read(yaml.safe_load(writing.as_text(writing.plain_input(study, study.size - 1)))).study
    other, t = again.point(again.size - 1), np.linspace(0.1, 7, 5)
    np.testing.assert_allclose(other.model.hamiltonian_at(t), point.model.hamiltonian_at(t), atol=1e-12)
    np.testing.assert_allclose(other.model.initial_state, point.model.initial_state)
    assert [c.bath for c in other.model.contacts] == [c.bath for c in point.model.contacts]
    assert (other.numerics, other.times.tolist(), again.fields) == (point.numerics, point.times.tolist(), study.fields)


def with_gap(**keys):
    return ERASURE | {"system": ERASURE["system"] | {"drive": [GAP | keys]}}


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (with_goal(ERASURE, minimise="meen"), "names 'meen', which is neither a column nor a parameter"),
        (with_goal(ERASURE, subject_to=["power >= 0"]), "The columns at the end of the run are mean"),
        (with_goal(ERASURE, subject_to=["excited"]), "compares nothing"),
        (with_goal(ERASURE, subject_to=["1 <= 2"]), "cannot change it"),
        (with_goal(ERASURE, maximise="mean"), "one of minimise and maximise"),
        (with_goal(ERASURE, minimise="mean + foo(2)"), "foo is not a function"),
        (with_goal(ERASURE, minimise="mean - 2 meV"), "names a unit"),
        (
            with_goal(ERASURE, minimise="variance")
            | {"bath": {"alpha": 0.1, "cutoff": 2, "cutoff_shape": "drude", "temperature": 1}},
            "diverges",
        ),
        (with_gap(between=[2, 2], first=2), "empty bounds"),
        (with_gap(first=7), "not between 0 and 6"),
        (with_gap(knots=2, last=3), "has no unknowns"),
        (with_gap(frequency=1), "does not apply to a free shape"),
        ({key: value for key, value in ERASURE.items() if key != "optimise"}, "nothing is optimised"),
        (with_goal(VALVE, vary={"Gap": [3, 1]}), "empty bounds"),
        (with_goal(VALVE, vary={"Gap": [2, 3]}), "leave out its value 1"),
        (with_goal(VALVE, vary={"gap": [0, 3]}), "is not a parameter"),
        (with_goal(VALVE, vary={}), "has no unknowns"),
        (with_goal(VALVE, maximise="zt"), "neither a column"),
        (with_goal(VALVE, maximise="thermal_conductance"), "counting.joint: true"),
        (VALVE | {"counting": {"steady": True, "bath": "hot"}}, "every bath to be counted"),
        (VALVE | {"time": {"end": "Gap"}}, "must be fixed in a search"),
        (VALVE | {"system": {"bias": 1}}, "is used nowhere"),
        (with_goal(VALVE, vary={"Gap": [-1, 2]}) | {"baths": {"cold": BATH | {"width": "Gap"}}}, "has the bound -1"),
    ],
)
def test_a_search_that_cannot_be_meant_is_refused(cli, tmp_path, settings, reason):
    status, _, message = cli("check", write(tmp_path / "a.yaml", settings))
    assert status == 2 and reason in message
