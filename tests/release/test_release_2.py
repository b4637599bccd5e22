"""The files in fixtures/format2, and their tables, were written by commit f7b5153. Never write them again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, assert_holds, assert_within_bars, quietly, rows

import hpcheat

TABLES = json.loads((FIXTURES / "format2" / "tables.json").read_text())
WRONG = "possibly wrong, from an earlier release"
FUNCTIONS = {
    "system": {"tunnelling": 1, "drive": {"operator": "sz", "shape": np.tanh}},
    "bath": {"function": lambda w: 0.05 * w * np.exp(-w), "cutoff": 1, "temperature": 1},
    "time": {"end": 1, "every": 0.5},
}


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "format2", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", TABLES)
def test_a_released_file_opens_whole_and_unchanged(cli, name):
    for table, released in TABLES[name].items():
        status, found, warnings = cli("table", f"{name}.h5", table)
        assert status == 0 and len(rows(found)) == len(rows(released))
        assert (WRONG in warnings) == name.startswith("wrong")
        if (name, table) == ("wrong_unit", "cumulants"):  # whose numbers break the first law
            released = released.replace("true", "false")
        assert_holds(found, released)
    assert Path(f"{name}.h5").read_bytes() == (FIXTURES / "format2" / f"{name}.h5").read_bytes()


@pytest.mark.parametrize("name", ["stopped_uniform", "stopped_tempo"])
def test_a_released_run_resumes(cli, name):
    status, _, errors = cli("run", f"{name}.yaml")
    assert status == 0 and "damaged" not in errors and "missing" not in errors and "starts again" not in errors
    assert_within_bars(*(quietly(hpcheat.run, f"{name}.yaml", path) for path in (f"{name}.h5", "afresh.h5")))


@pytest.mark.parametrize(
    ("name", "growth"),
    [
        ("units", "parameters.T=[4, 7, 10]"),
        ("machine", "time={end: 1}"),
        ("spectra", "bath.alpha=[0.02, 0.01]"),
        ("work", "counting.u=[1, 2]"),
        ("function", "bath.temperature=[1, 2]"),
    ],
)
@pytest.mark.long
def test_a_released_file_grows(cli, name, growth):
    source = FUNCTIONS if name == "function" else f"{name}.yaml"
    grown, fresh = (quietly(hpcheat.run, source, path, overrides=[growth]) for path in (f"{name}.h5", "afresh.h5"))
    for table, released in TABLES[name].items():
        assert_holds(cli("table", f"{name}.h5", table)[1], released)
    assert_within_bars(grown, fresh)


@pytest.mark.parametrize(
    ("name", "redone", "table", "column", "right"),
    [
        ("wrong_unit", "cumulants", "cumulants", "mean", 0.0132881 * 5000),
        ("wrong_pulse", "correlation", "correlation", "re", 3.9542e-4 + 1.547e-4),
        ("wrong_equilibrium", "cumulants", "cumulants", "mean", -0.115529),
        ("wrong_lines", "spectrum", "spectrum_lines", "re", 0.052088),
    ],
)
def test_a_wrong_result_is_named_and_computed_again(computed, name, redone, table, column, right):
    quietly(hpcheat.open_results, f"{name}.h5").save("copy.h5")
    (warning,) = quietly(hpcheat.open_results, "copy.h5").warnings
    assert warning.startswith(f"{WRONG}: the point ({redone})")
    results = hpcheat.run(f"{name}.yaml", f"{name}.h5")
    assert not results.warnings and [kind for _, kind, _ in computed] == [redone]
    assert results.table(table)[column].sum() == pytest.approx(right, rel=1e-3)


def test_a_stored_parameter_with_two_values_is_named():
    (warning,) = quietly(hpcheat.open_results, "wrong_parameter.h5").warnings
    assert "uses the parameter nth, in which the bare parameter w" in warning


@pytest.mark.long
def test_a_program_written_against_the_release_runs(tmp_path):
    (folder := tmp_path / "empty").mkdir()
    subprocess.run([sys.executable, Path(__file__).with_name("program_2.py")], cwd=folder, check=True)
