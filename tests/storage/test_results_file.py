import resource
import shutil

import h5py
import numpy as np
import pytest
import xarray
from support import (
    FIXTURES,
    OHMIC,
    SPIN_BOSON,
    STUDY,
    assert_same_tables,
    assert_within_bars,
    doubtful,
    finish,
    quietly,
    rows,
    start,
    write,
)

import hpcheat


def test_the_file_explains_itself(cli):
    assert cli("run", STUDY, "--set", "numerics.engine=uniform")[0] == 0
    with xarray.open_dataset("study.h5", engine="h5netcdf") as file:
        assert file.attrs["input"] == STUDY.read_text() and file.attrs["format_version"] == 4
        assert file.attrs["code_version"] == hpcheat.__version__
        assert file.chi_re.dims == ("bath.temperature", "u", "t") and file.u.values.tolist() == [0.5, 1]
        assert (file.report.sel(item="dt") == 0.1).all()
    with h5py.File("study.h5") as file:
        assert all(dataset.chunks is None and dataset.id.get_offset() for dataset in file.values())


def test_a_second_run_computes_nothing(cli, tmp_path, computed):
    path = write(tmp_path / "a.yaml", SPIN_BOSON)
    cli("run", path)
    before = (tmp_path / "a.h5").read_bytes()
    assert cli("run", path)[0] == 0 and len(computed) == 1 and (tmp_path / "a.h5").read_bytes() == before
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.h5", "a.yaml"]


def test_growing_reuses_all_that_is_finished(cli, tmp_path, computed):
    cli("run", write(tmp_path / "a.yaml", SPIN_BOSON | {"bath": OHMIC | {"alpha": [0.1]}, "counting": {"u": 1}}))
    computed.clear()
    grown = SPIN_BOSON | {"bath": OHMIC | {"temperature": [2, 1]}, "counting": {"u": [0.5, 1]}}
    assert cli("run", write(tmp_path / "a.yaml", grown))[0] == 0
    assert sorted(computed) == [(1, "chi", 0.5), (2, "chi", 0.5), (2, "chi", 1), (2, "cumulants", 0)]
    assert_same_tables("a.h5", doubtful(grown))


def test_a_larger_budget_redoes_only_what_it_stopped(cli, tmp_path, computed, undrawn):
    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"bath": OHMIC | {"alpha": [0.001, 0.5]}})
    status, _, errors = cli("run", path, "--set", "numerics.max_bond=25")
    assert status == 0 and "unconverged: bath.alpha=0.5" in errors and "raise numerics.max_bond" in errors
    assert (
        "raise numerics.max_bond" in cli("status", "a.h5")[1] and "raise numerics.max_bond" in cli("analyse", "a.h5")[2]
    )
    computed.clear()
    assert "unconverged" not in cli("run", path)[2] and len(computed) == 1
    redone, clean = (
        results.table("cumulants").variance[1] for results in (hpcheat.open_results("a.h5"), hpcheat.simulate(path))
    )
    np.testing.assert_allclose(redone, clean, rtol=1e-9)


def test_a_tighter_accuracy_redoes_only_what_misses_it(cli, tmp_path, computed):
    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"counting": {"u": 1e-3}})
    cli("run", path)
    computed.clear()
    assert cli("run", path, "--set", "numerics.accuracy=1e-5", "--walltime", "0")[0] == 75
    assert {row["converged"] for row in rows(cli("table", "a.h5", "cumulants")[1])} == {"false"}  # kept meanwhile
    assert cli("run", path, "--set", "numerics.accuracy=1e-5")[0] == 0 and computed == [(1, "cumulants", 0)]
    assert hpcheat.open_results("a.h5").table("numerics").achieved.max() <= 1e-5


def test_any_other_difference_is_refused_by_name(cli, tmp_path):
    cli("run", path := write(tmp_path / "a.yaml", SPIN_BOSON))
    before = (tmp_path / "a.h5").read_bytes()
    status, _, errors = cli("run", path, "--set", "bath.cutoff=6", "--set", "bath.temperature=2")
    assert status == 2 and "bath.cutoff (5.0 in the file, 6.0 now); bath.temperature" in errors
    assert (tmp_path / "a.h5").read_bytes() == before


def test_a_changed_data_file_is_noticed(cli, tmp_path):
    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"system": {"hamiltonian": "h.txt"}})
    for tunnelling, status in ((1, 0), (2, 2)):
        np.savetxt(tmp_path / "h.txt", [[0, tunnelling], [tunnelling, 0]])
        assert cli("run", path)[0] == status


@pytest.mark.parametrize(
    ("damage", "message"), [("truncate", "is truncated"), ("text", "not an HDF5"), ("newer", "newer hpcheat")]
)
def test_a_file_that_cannot_be_used_is_left_alone(cli, tmp_path, damage, message):
    path = shutil.copy(FIXTURES / "format1.h5", tmp_path / "study.h5")
    if damage == "newer":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
    else:
        path.write_bytes(path.read_bytes()[:30_000] if damage == "truncate" else b"my thesis")
    before = path.read_bytes()
    for command in (("run", STUDY), ("status", path), ("table", path, "chi"), ("analyse", path)):
        status, _, errors = cli(*command)
        assert status == 2 and message in errors
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_disk_that_fills_while_growing_damages_nothing(tmp_path):
    path = shutil.copy(FIXTURES / "format1.h5", tmp_path / "a.h5")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    status, errors = finish(start("run", STUDY, "-o", path, "--set", "bath.temperature=[1, 2, 3]", preexec_fn=limit))
    assert status == 2 and "cannot be written" in errors and "Traceback" not in errors
    assert path.read_bytes() == (FIXTURES / "format1.h5").read_bytes() and list(tmp_path.iterdir()) == [path]


def test_output_that_cannot_be_written_is_refused_beforehand(cli, tmp_path):
    assert "cannot be written" in cli("run", STUDY, "-o", STUDY / "a.h5")[2]
    vast = [
        "bath.alpha={start: 0, stop: 1, num: 10000}",
        "time={end: 1000, every: 0.1}",
        "counting.u={start: 0, stop: 1, num: 500}",
    ]
    status, _, errors = cli("run", STUDY, *(f"--set={setting}" for setting in vast))
    assert status == 2 and "of free space" in errors and not list(tmp_path.iterdir())


def test_format_1_opens_and_resumes(cli, tmp_path, monkeypatch):
    from hpcheat.engines.tempo.propagation import Propagation

    shutil.copy(FIXTURES / "format1.h5", tmp_path)
    shutil.copytree(FIXTURES / "format1.h5.checkpoints", tmp_path / "format1.h5.checkpoints")
    stored = quietly(hpcheat.open_results, "format1.h5")
    finished = stored.table("cumulants").sel({"bath.temperature": 1, "numerics.engine": "uniform", "t": 2})
    assert not stored.complete and finished["mean"] == pytest.approx(0.13589288030082372, abs=1e-9)
    resumed_at, run = [], Propagation.run
    monkeypatch.setattr(Propagation, "run", lambda job, tick: resumed_at.append(job.step_count % 20) or run(job, tick))
    status, _, errors = cli("run", STUDY, "-o", "format1.h5")
    assert status == 0 and "checkpoint" not in errors and max(resumed_at) == 12
    assert_within_bars(quietly(hpcheat.open_results, "format1.h5"), quietly(hpcheat.simulate, STUDY))
