"""The files in fixtures/format3, and their tables, were written by commit 032cb81. Never write them again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import FIXTURES, assert_holds, assert_within_bars, quietly, rows

import hpcheat
from hpcheat.config import reading
from hpcheat.storage.corrections import release_3

TABLES = json.loads((FIXTURES / "format3" / "tables.json").read_text())
WRONG = "possibly wrong, from an earlier release"
long = pytest.mark.long
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "0.55*number(d)"}
SHARP = {"bandwidth": 1, "band_shape": "hard", "temperature": 1, "coupling": "destroy(d)"}


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "format3", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", TABLES)
def test_a_released_file_opens_whole_and_unchanged(cli, name):
    is_wrong = name.startswith("wrong")
    for table, released in TABLES[name].items():
        status, found, warnings = cli("table", f"{name}.h5", table)
        assert status == 0 and len(rows(found)) == len(rows(released)) and (WRONG in warnings) == is_wrong
        assert_holds(found, released, apart_from=("converged", "note") if is_wrong else ())
    assert Path(f"{name}.h5").read_bytes() == (FIXTURES / "format3" / f"{name}.h5").read_bytes()


@pytest.mark.parametrize("name", ["stopped_leads", "stopped_covariances", pytest.param("stopped_search", marks=long)])
def test_a_released_run_resumes(cli, name):
    status, _, errors = cli("run", f"{name}.yaml")
    assert status == 0 and "damaged" not in errors and "missing" not in errors
    assert ("starts again" in errors) == (name == "stopped_search")  # whose steps may have led to a false optimum
    resumed, fresh = (quietly(hpcheat.run, f"{name}.yaml", path) for path in (f"{name}.h5", "afresh.h5"))
    assert_within_bars(resumed, fresh)


@pytest.mark.parametrize(
    ("name", "growth"),
    [
        ("leads", "leads.hot.temperature=[1, 2]"),
        ("parts", "time.end=2"),
        ("covariances", "counting.cumulants=2"),
        ("theta", "counting.s=[-1, 0.2, 0.5, 5]"),
        ("redfield", "counting.u=[1, 2]"),
    ],
)
def test_a_released_file_grows(cli, name, growth):
    grown, fresh = (quietly(hpcheat.run, f"{name}.yaml", path, overrides=[growth]) for path in (f"{name}.h5", "new.h5"))
    for table in set(TABLES[name]) - ({"cumulants", "thermodynamics", "state"} if name == "parts" else set()):
        assert_holds(cli("table", f"{name}.h5", table)[1], TABLES[name][table])
    assert_within_bars(grown, fresh)


@pytest.mark.parametrize(
    ("name", "table", "column", "right"),
    [
        ("wrong_power", "machine", "electrical_power", -1.651e-9),
        pytest.param("wrong_far_level", "steady", "current", 3.137e-4, marks=long),
        pytest.param("wrong_far_heat", "steady", "current", 1.1642e-3, marks=long),
        ("wrong_odd", "correlation", "re", 0.6 - 0.22593 - 0.32110),
        ("wrong_photons", "steady_covariance", "covariance", 1.58e-3),
        ("wrong_theta", "generating_function", "theta", 0.750254),
        pytest.param("wrong_bounds", "optimum", "objective", 8.66e-4, marks=long),
        ("wrong_guess", "optimum", "objective", 0.3345),
        ("wrong_redfield", "steady", "noise", 1.645e-5),
        ("wrong_grown", "machine", "electrical_power", 0.00345),
    ],
)
@pytest.mark.long
def test_a_wrong_result_is_named_and_computed_again(name, table, column, right):
    quietly(hpcheat.open_results, f"{name}.h5").save("copy.h5")
    assert any(warning.startswith(WRONG) for warning in quietly(hpcheat.open_results, "copy.h5").warnings)
    results = quietly(hpcheat.run, f"{name}.yaml", f"{name}.h5")
    assert not any(warning.startswith(WRONG) for warning in results.warnings)
    assert quietly(results.table, table)[column].sum() == pytest.approx(right, rel=1e-2)


@long
def test_a_program_written_against_the_release_runs(tmp_path):
    (folder := tmp_path / "empty").mkdir()
    subprocess.run([sys.executable, Path(__file__).with_name("program_3.py")], cwd=folder, check=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {
                "system": {"bias": 100},
                "bath": {"alpha": 0.01, "frequency": 1, "width": 0.3, "temperature": 1, "coupling": "sx"},
            },
            "far tail",
        ),
        (
            {
                "system": {"bias": 3},
                "bath": {"alpha": 0.01, "frequency": 1, "width": 0.3, "temperature": 1, "coupling": "sx"},
            },
            "",
        ),
        ({"system": DOT, "leads": {"a": SHARP | {"gamma": 0.4}}}, "sharp edge"),
        ({"system": DOT, "leads": {"a": SHARP | {"gamma": 0.04}}}, ""),
    ],
)
def test_only_a_spectrum_that_the_release_could_miss_is_named(settings, words):
    point = reading.read(settings | {"counting": {"steady": True}}).study.point(0)
    reasons = [reason for _, reason in release_3._of_the_model(point)]
    assert [words in reason for reason in reasons] == [True] * bool(words)


@pytest.mark.parametrize(("bandwidth", "is_named"), [(1e-3, True), (1, False)])
def test_the_heat_of_a_band_that_the_release_took_for_one_mode_is_named(bandwidth, is_named):
    lead = {"temperature": 1, "gamma": 1e-5, "band_shape": "hard", "bandwidth": bandwidth, "coupling": "destroy(d)"}
    point = reading.read({"system": DOT, "leads": {"a": lead}, "time": {"end": 3}}).study.point(0)
    assert any("lacked the width" in reason for _, reason in release_3._of_the_model(point)) == is_named


@pytest.mark.parametrize(
    ("bias", "alpha", "cutoff", "words"),
    [(0.01, 0.1, 1e-3, "lacked the width"), (100, 1e-5, 0.1, "rounding"), (1, 0.1, 1, ""), (100, 0, 1, "")],
)
def test_the_heat_of_a_bath_that_was_too_slow_or_too_faint_for_the_release_is_named(bias, alpha, cutoff, words):
    bath = {"alpha": alpha, "cutoff": cutoff, "temperature": 1, "coupling": "sx"}
    point = reading.read({"system": {"bias": bias}, "bath": bath, "time": {"end": 3}}).study.point(0)
    reasons = [reason for _, reason in release_3._of_the_model(point)]
    assert [words in reason for reason in reasons] == [True] * bool(words)
