import os
import signal
import sys
from pathlib import Path

import h5py
import kills
import pytest
from launching import Job, output_of
from support import (
    OHMIC,
    ROOT,
    SLOW,
    SPIN_BOSON,
    STUDY,
    assert_same_tables,
    doubtful,
    finish,
    rows,
    start,
    wait_for,
    write,
)

from hpcheat.config import reading
from hpcheat.driver import signals
from hpcheat.engines.quantities.cumulants import Cumulants
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.engines.refine.sequence import RefinedJob
from hpcheat.engines.solve.spectra.correlations import Correlations
from hpcheat.engines.tempo.propagation import Propagation
from hpcheat.storage.layout import Layout

SHORT = SLOW | {"time": {"end": 1, "every": 0.25}}


def calls(monkeypatch, owner, name, stop_at=None):
    """Counts the calls of a function, and asks the run to stop at one of them."""
    made, function = [], getattr(owner, name)

    def counted(*arguments):
        made.append(name)
        if len(made) == stop_at:
            signals.received.append("SIGUSR1")
        return function(*arguments)

    monkeypatch.setattr("hpcheat.driver.worker.POLL_INTERVAL", 0)
    monkeypatch.setattr(owner, name, counted)
    return made


def test_a_tempo_task_resumes_at_its_step(cli, tmp_path, monkeypatch):
    steps, path = calls(monkeypatch, Propagation, "_step", stop_at=105), write(tmp_path / "a.yaml", SHORT)
    assert cli("run", path)[0] == 75
    (checkpoint,) = (tmp_path / "a.h5.checkpoints").iterdir()
    with h5py.File(checkpoint) as file:
        assert file.attrs["format_version"] == 1
    _, table, warnings = cli("table", "a.h5", "cumulants")
    assert [row["t"] for row in rows(table)] == ["0.0", "0.25", "0.5"] and "unfinished" in warnings
    assert cli("run", path)[0] == 0 and len(steps) == 3 * 40 + 1 and not checkpoint.parent.exists()
    assert_same_tables("a.h5", doubtful(SHORT))


def test_a_uniform_task_resumes_at_its_rung(cli, tmp_path, monkeypatch):
    setups, path = calls(monkeypatch, Cumulants, "evaluate", stop_at=4), write(tmp_path / "a.yaml", SPIN_BOSON)
    assert cli("run", path)[0] == 75
    assert {row["converged"] for row in rows(cli("table", "a.h5", "cumulants")[1])} == {"false"}
    assert cli("run", path)[0] == 0
    interrupted = len(setups)
    assert_same_tables("a.h5", doubtful())
    assert interrupted == len(setups) - interrupted + 1


@pytest.mark.parametrize("damage", ["damaged", "missing"])
def test_a_bad_checkpoint_costs_only_its_progress(cli, tmp_path, monkeypatch, damage):
    calls(monkeypatch, Propagation, "_step", stop_at=25)
    cli("run", path := write(tmp_path / "a.yaml", SHORT))
    (checkpoint,) = (tmp_path / "a.h5.checkpoints").iterdir()
    data = bytearray(checkpoint.read_bytes())
    data[len(data) // 2] ^= 1
    checkpoint.unlink() if damage == "missing" else checkpoint.write_bytes(data)
    status, _, errors = cli("run", path)
    assert status == 0 and f"is {damage}" in errors
    assert_same_tables("a.h5", doubtful(SHORT))


def test_a_checkpoint_that_cannot_be_written_is_only_a_warning(cli, tmp_path):
    (tmp_path / "a.h5.checkpoints").write_text("in the way")
    status, _, errors = cli("run", write(tmp_path / "a.yaml", SPIN_BOSON), "--checkpoint-every", "0.01")
    assert status == 0 and errors.count("goes on without this checkpoint") == 1


def test_a_failure_stays_local_and_is_retried(cli, tmp_path, monkeypatch):
    run, path = RefinedJob.run, write(tmp_path / "a.yaml", SPIN_BOSON | {"bath": OHMIC | {"temperature": [0, 1]}})
    with monkeypatch.context() as patch:
        patch.setattr(
            RefinedJob, "run", lambda job, tick: 1 / job.point.model.counted.bath.temperature and run(job, tick)
        )
        assert cli("run", path)[0] == 1
    assert "failed: bath.temperature=0 (cumulants): ZeroDivisionError" in cli("status", "a.h5")[1]
    assert {row["bath.temperature"] for row in rows(cli("table", "a.h5", "cumulants")[1])} == {"1.0"}
    assert cli("run", path)[0] == 0 and "complete" in cli("status", "a.h5")[1]


@pytest.mark.long
def test_a_task_without_memory_fails_alone_under_mpi(tmp_path):
    status, errors = finish(start("run", STUDY, "--set", "numerics.max_memory=[1 kB, 1 GB]", ranks=2, cwd=tmp_path))
    assert status == 1 and "nothing fits in numerics.max_memory" in errors and "16 of 32 results are done" in errors
    parallel = bool(os.environ.get("HPCHEAT_TEST_PARALLEL_HDF5")) or h5py.get_config().mpi
    assert ("parallel HDF5 (mpio)" if parallel else "serial HDF5") in errors


@pytest.mark.parametrize(("stop", "ranks"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGUSR1, 2)])
def test_a_signal_checkpoints_and_exits_with_75(cli, tmp_path, stop, ranks):
    path = write(tmp_path / "a.yaml", SLOW | {"time": {"end": 1000}})
    job = start("run", path, "--checkpoint-every", "0.1", ranks=ranks)
    try:
        wait_for(lambda: list(tmp_path.glob("*.checkpoints/*.h5")))
        assert "a job is running" in cli("status", "a.h5")[1]
        if ranks:
            status, _, errors = cli("run", path)
            assert status == 2 and "another running job" in errors
    finally:
        job.send_signal(stop)
        status, errors = finish(job)
    assert status == 75 and f"Stopped by {stop.name}" in errors


def test_the_walltime_stops_every_rank(tmp_path):
    status, errors = finish(
        start(
            "run",
            write(tmp_path / "a.yaml", SLOW | {"time": {"end": 1000}}),
            "--walltime",
            "0:04",
            ranks=3,
            cwd=tmp_path,
        )
    )
    assert status == 75 and errors.count("Stopped by the walltime") == 1


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_result():
    assert "'full disk': 1" in output_of([sys.executable, ROOT / "benchmarks" / "kills.py", "4"])


def test_the_trial_of_kills_has_every_kind_of_task():
    layouts = [Layout(reading.read(settings).study) for settings, _ in kills.STUDIES.values()]
    assert {kind for layout in layouts for kind, slots in layout.slots.items() if slots} == set(KINDS)


def test_the_long_trial_of_kills_refuses_to_run_unconfined():
    status, errors = finish(Job([sys.executable, ROOT / "benchmarks" / "kills.py", "200"]))
    assert status == 2 and "unshare" in errors


def test_a_job_is_in_a_session_of_its_own_and_leaves_no_process(monkeypatch):
    monkeypatch.setattr("launching.GRACE", 0.1)
    job = Job(["sh", "-c", "setsid sleep 60 >/dev/null 2>&1 & sleep 0.3"])
    assert os.getsid(job.pid) == job.pid
    with pytest.raises(RuntimeError, match="outlived"):
        job.finish()
    wait_for(lambda: not job.members())


@pytest.mark.long
def test_bad_input_is_reported_once_and_writes_nothing(tmp_path):
    status, errors = finish(start("run", STUDY, "--set", "bath.temprature=1", ranks=3, cwd=tmp_path))
    assert status == 2 and errors.count("Did you mean") == 1 and not list(tmp_path.iterdir())


def test_a_launcher_from_another_library_is_refused(tmp_path):
    has_wheel = Path(sys.executable).with_name("mpiexec").exists()
    foreign = {"OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "0"} if has_wheel else {"PMI_SIZE": "4"}
    status, errors = finish(start("run", STUDY, cwd=tmp_path, env=os.environ | foreign))
    assert status == 2 and "does not belong to the MPI library" in errors and not list(tmp_path.iterdir())


def test_correlations_may_swap_their_places_between_a_stop_and_its_resume(cli, tmp_path, monkeypatch):
    def study(pairs):
        system = {"tunnelling": 1, "lindblad": {"operator": "sm"}, "correlations": pairs}
        return SPIN_BOSON | {"system": system, "bath": OHMIC | {"alpha": 0.01}, "numerics": {"error_bars": False}}

    pairs = {"a": ["sz", "sz"], "b": ["sp", "sm"]}
    calls(monkeypatch, Correlations, "over_time", stop_at=2)
    assert cli("run", write(tmp_path / "a.yaml", study(pairs)))[0] == 75
    swapped = study(dict(reversed(pairs.items())))
    status, _, errors = cli("run", write(tmp_path / "a.yaml", swapped))
    assert status == 0 and "starts again" not in errors
    assert_same_tables("a.h5", doubtful(swapped))


def test_a_killed_run_leaves_its_last_refinement(cli, tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def killed_in_the_third(quantity, refinement, *rest):
        if refinement.level == 2:
            rest[-1].tick()
            raise Killed
        return evaluate(quantity, refinement, *rest)

    evaluate = Cumulants.evaluate
    monkeypatch.setattr(Cumulants, "evaluate", killed_in_the_third)
    monkeypatch.setattr("hpcheat.driver.worker.POLL_INTERVAL", 0)
    monkeypatch.setattr("hpcheat.driver.worker.NEWS_INTERVAL", 0)
    with pytest.raises(Killed):
        cli("run", write(tmp_path / "a.yaml", SPIN_BOSON))
    _, table, warnings = cli("table", "a.h5", "cumulants")
    last = rows(table)[-1]
    assert last["converged"] == "false" and "unfinished" in warnings
    monkeypatch.setattr(Cumulants, "evaluate", evaluate)
    exact = doubtful().table("cumulants")["mean"].sel(t=4)
    assert abs(float(last["mean"]) - exact) < float(last["mean_error"]) < 0.2 * exact
