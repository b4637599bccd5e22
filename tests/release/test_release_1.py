"""The files in fixtures/format1, and their tables, were written by commit 736dfa5. Never write them again."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, assert_holds, quietly, rows

import hpcheat

TABLES = json.loads((FIXTURES / "format1" / "tables.json").read_text())


@pytest.fixture(autouse=True)
def copies(tmp_path):
    shutil.copytree(FIXTURES / "format1", tmp_path, dirs_exist_ok=True)


def assert_equals_a_new_run(name, overrides=()):
    old, new = (quietly(hpcheat.run, f"{name}.yaml", path, overrides=overrides) for path in (f"{name}.h5", "afresh.h5"))
    assert old.complete
    table, columns = ("steady", ["current", "noise"]) if name == "steady" else ("cumulants", ["mean", "variance"])
    for column in columns:
        ours, theirs = old.table(table), new.table(table)
        bars = (ours[f"{column}_error"] + theirs[f"{column}_error"]).fillna(0)
        assert (abs(ours[column] - theirs[column]) <= bars + 1e-9).all()


@pytest.mark.parametrize("name", TABLES)
def test_a_released_file_opens_whole_and_unchanged(cli, name):
    for table, released in TABLES[name].items():
        status, found, _ = cli("table", f"{name}.h5", table)
        assert status == 0 and len(rows(found)) == len(rows(released))
        assert_holds(found, released)
    assert np.isfinite(quietly(hpcheat.open_results, f"{name}.h5").samples().temperature).all()
    assert Path(f"{name}.h5").read_bytes() == (FIXTURES / "format1" / f"{name}.h5").read_bytes()


@pytest.mark.parametrize("name", ["stopped_uniform", "stopped_tempo"])
def test_a_released_run_resumes(cli, name):
    status, _, errors = cli("run", f"{name}.yaml")
    assert status == 0 and "damaged" not in errors and "missing" not in errors
    assert name == "stopped_uniform" or "starts again" not in errors
    assert_equals_a_new_run(name)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.long
def test_a_released_file_grows(cli, name):
    growth = "baths.hot.temperature=[2, 3]" if name in ("steady", "driven") else "bath.temperature=[1, 2]"
    assert cli("run", f"{name}.yaml", "--set", growth)[0] == 0
    for table, released in () if name.startswith("stopped") else TABLES[name].items():
        assert_holds(cli("table", f"{name}.h5", table)[1], released)
    assert_equals_a_new_run(name, [growth])


@pytest.mark.long
def test_a_program_written_against_the_release_runs(tmp_path):
    (folder := tmp_path / "empty").mkdir()
    subprocess.run([sys.executable, Path(__file__).with_name("program_1.py")], cwd=folder, check=True)
