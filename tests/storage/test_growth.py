import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, assert_same_tables, assert_within_bars, quietly, simulate

import hpcheat

BASE = {
    "parameters": {"T": 1},
    "system": {"tunnelling": 1, "lindblad": {"operator": "sm", "rate": 0.3}, "correlations": {"a": ["sz", "sz"]}},
    "bath": {"alpha": 0.01, "cutoff": 2, "temperature": "2*T", "cutoff_shape": "gaussian"},
    "time": {"end": 1, "every": 0.5},
    "counting": {"u": 0.5, "steady": True, "frequencies": [-1]},
    "numerics": {"accuracy": 0.03},
}
EVERYTHING = ["chi", "correlation", "cumulants", "spectrum", "steady"]


def run(path, *overrides, source=BASE, **options):
    return quietly(hpcheat.run, source, path, overrides=overrides, **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    run(path := tmp_path_factory.mktemp("growth") / "a.h5")
    return path


@pytest.mark.parametrize(
    ("growth", "redone"),
    [
        ("system.bias=[0.5, 0]", EVERYTHING),
        ("parameters.T=[1, 2]", EVERYTHING),
        ("system.lindblad.operator=[sp, sm]", EVERYTHING),
        ("counting.u=[0.25, 0.5]", ["chi"]),
        ("time.end=2", ["chi", "correlation", "cumulants"]),
        ("time.every=0.25", ["chi", "correlation", "cumulants"]),
        ("counting.cumulants=3", ["cumulants", "steady"]),
        ("counting.frequencies=[-1, -2]", ["spectrum"]),
        ("system.correlations.b=[sp, sm]", ["correlation", "spectrum"]),
        ("system.observables.up=sp*sm", []),
        ("bath.temperature=2", []),
        ("numerics.accuracy=1e-5", None),
    ],
)
@pytest.mark.long
def test_only_what_is_missing_or_affected_is_computed(finished, tmp_path, computed, growth, redone):
    path, before = shutil.copy(finished, tmp_path / "a.h5"), quietly(hpcheat.open_results, finished).table("cumulants")
    meanwhile = run(path, growth, walltime=0).table("cumulants")
    assert np.isin(before["mean"], meanwhile["mean"]).all() and np.isin(before.mean_error, meanwhile.mean_error).all()
    assert "k3" not in meanwhile or meanwhile.k3.isnull().all()
    grown = run(path, growth)
    assert redone is None or sorted(kind for _, kind, _ in computed) == redone
    assert_within_bars(grown, run(tmp_path / "b.h5", growth))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("parameters.T=[2, 3]", "parameters.T (1.0 in the file, 2.0, 3.0 now)"),
        ("system.bias=1", "system.bias (absent in the file, 1.0 now)"),
        ("time.end=0.5", "time.end (1.0 in the file, 0.5 now)"),
        ("time={end: 3, every: 0.3}", "time.every (0.5 in the file, 0.3 now)"),
        ("counting.u=1", "counting.u"),
        ("counting.steady=no", "counting.steady"),
        ("counting.frequencies=-2", "counting.frequencies"),
        ("system.correlations.a=[sx, sx]", "system.correlations.a"),
        ("numerics.accuracy=0.1", "numerics.accuracy"),
    ],
)
def test_a_change_that_would_drop_results_is_refused_by_its_key(finished, change, message):
    before = finished.read_bytes()
    with pytest.raises(hpcheat.InputError, match=re.escape(f"input: {message}")):
        run(finished, change)
    assert finished.read_bytes() == before


@pytest.mark.parametrize(
    "growth", ["system.tunnelling=[1, 2]", "time.end=4", "counting.cumulants=5", "numerics.accuracy=1e-4"]
)
def test_a_file_of_format_1_grows_in_any_direction(tmp_path, growth):
    source, path = FIXTURES / "format1" / "finished.yaml", shutil.copy(FIXTURES / "format1" / "finished.h5", tmp_path)
    assert_within_bars(run(path, growth, source=source), run(tmp_path / "b.h5", growth, source=source))


def test_tempo_keeps_its_nodes_when_more_cumulants_are_asked(tmp_path, computed):
    source = {key: BASE[key] for key in ("parameters", "bath", "time")} | {"system": {"tunnelling": 1}}
    source["numerics"] = {"engine": "tempo", "dt": 0.1, "derivative_step": 0.1}
    before = run(tmp_path / "a.h5", source=source).table("cumulants")
    meanwhile = run(tmp_path / "a.h5", "counting.cumulants=4", source=source, walltime=0).table("cumulants")
    assert meanwhile.variance.equals(before.variance) and meanwhile.k4.isnull().all()
    assert run(tmp_path / "a.h5", "counting.cumulants=4", source=source).table("cumulants").k4.notnull().all()
    assert len(computed) == 4


def with_functions(height, end):
    drive = {"operator": "sz", "shape": lambda t: height * np.tanh(t) + (t > 0.7)}
    bath = {"function": lambda w: 0.02 * w * np.exp(-w), "cutoff": 1, "temperature": 1}
    return {"system": {"tunnelling": 1, "drive": drive}, "bath": bath, "time": {"end": end, "every": 1}}


@pytest.mark.long
def test_a_run_with_functions_resumes_only_if_their_values_are_the_same(tmp_path, computed):
    first = run(path := tmp_path / "a.h5", source=with_functions(1, 1))
    assert run(path, source=with_functions(1, 1)).complete and len(computed) == 1
    with pytest.raises(hpcheat.InputError, match=r"system\.drive\.0\.shape \(its numbers have changed"):
        run(path, source=with_functions(1.0001, 1))
    later = run(path, source=with_functions(1, 2))
    assert_within_bars(later, in_memory := simulate(with_functions(1, 2)))
    assert first.table("cumulants").t.max() == 1
    in_memory.save(saved := Path(tmp_path, "saved.h5"))
    assert_same_tables(run(saved, source=with_functions(1, 2)), in_memory)
    assert len(computed) == 3


def test_a_table_is_another_if_its_smaller_column_changes(tmp_path):
    drive = {"operator": "sz", "amplitude": 1e15, "shape": "table", "table": [[0, 0], [1e-15, 1]]}
    source = {"system": {"tunnelling": 1e15, "drive": [drive]}, "time": {"end": 4e-15}}
    source["bath"] = {"alpha": 0.02, "cutoff": 1e15, "temperature": 1e15}
    run(tmp_path / "a.h5", source=source, walltime=0)
    with pytest.raises(hpcheat.InputError, match=r"system.drive.0.table \(its numbers have changed"):
        run(tmp_path / "a.h5", "system.drive.0.table=[[0, 0], [4e-15, 1]]", source=source)


def test_a_refusal_spells_a_unit_as_it_is(tmp_path):
    run(tmp_path / "a.h5", source=BASE | {"units": {"energy": "meV"}}, walltime=0)
    with pytest.raises(hpcheat.InputError, match="meV in the file, GHz now"):
        run(tmp_path / "a.h5", source=BASE | {"units": {"energy": "GHz"}})


def test_a_study_that_grows_from_one_counted_lead_to_all_becomes_a_machine(tmp_path):
    lead = {"gamma": 0.03, "bandwidth": 5, "temperature": 1, "coupling": "destroy(d)"}
    settings = {
        "system": {"parts": {"d": "fermion"}, "hamiltonian": "2*number(d)"},
        "leads": {"hot": lead, "cold": lead | {"temperature": 0.4, "chemical_potential": 0.8}},
        "counting": {"steady": True},
        "numerics": {"accuracy": 0.05},
    }
    hpcheat.run(settings, tmp_path / "a.h5", overrides=["counting.bath=cold"])
    grown, fresh = (
        hpcheat.run(settings, tmp_path / "a.h5").table("machine"),
        hpcheat.simulate(settings).table("machine"),
    )
    assert grown["mode"] == "engine" and grown.electrical_power == pytest.approx(
        fresh.electrical_power.item(), rel=1e-9
    )
