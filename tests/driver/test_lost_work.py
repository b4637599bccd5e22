"""Ways to lose a job, or to mix up its work with another's."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import xarray
from launching import Job, launch
from support import OHMIC, ROOT, SLOW, SPIN_BOSON, assert_same_tables, doubtful, finish, quietly, start, wait_for, write

import hpcheat
from hpcheat.config import reading
from hpcheat.engines.tempo.propagation import Propagation
from hpcheat.model.record import Target
from hpcheat.storage import checkpoints

SHORT = SLOW | {"time": {"end": 1, "every": 0.25}}
ENDLESS = SLOW | {"time": {"end": 1000}}


def customised(folder, code):
    """An environment in which every Python runs this code first."""
    (folder / "site").mkdir(exist_ok=True)
    (folder / "site" / "sitecustomize.py").write_text(code)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


@pytest.mark.parametrize("axis", [{"max_bond": [500, 4]}, {"max_memory": ["1 GB", "1 MB"]}, {"accuracy": [0.1, 0.01]}])
def test_points_that_differ_in_their_budget_share_no_checkpoint(axis):
    study = reading.read(SLOW | {"numerics": SLOW["numerics"] | axis}).study
    assert len({checkpoints.path_for(Path("a.h5"), study, k, [Target("chi", 1.0)]) for k in range(2)}) == 2


def test_a_checkpoint_from_a_larger_budget_is_not_taken_up():
    large, small = (
        Propagation(reading.read(SHORT, [f"numerics.max_bond={bond}"]).study.point(0), 0.1) for bond in (500, 4)
    )
    large.run(lambda: None)
    small.load(large.save())
    assert large.step_count == 40 and small.step_count == 0


@pytest.mark.parametrize("small", ["max_bond=3", "max_memory=2.5 MB"])
def test_a_raised_budget_redoes_a_run_without_error_bars(cli, tmp_path, small):
    settings = SPIN_BOSON | {"bath": OHMIC | {"alpha": 0.5}, "numerics": {"error_bars": False}}
    key = "numerics." + small.partition("=")[0]
    assert f"raise {key}" in cli("run", write(tmp_path / "a.yaml", settings), "--set", f"numerics.{small}")[2]
    assert quietly(hpcheat.open_results, "a.h5").table("numerics").limited_by.item() == key
    with h5py.File("a.h5", "r+") as file:
        file["note"][...] = b""
    variance = quietly(hpcheat.run, settings, "a.h5").table("cumulants").variance
    assert variance.sel(t=4) == pytest.approx(13.750, rel=1e-3)


def test_a_failure_keeps_the_last_good_checkpoint(cli, tmp_path, monkeypatch):
    path, step, steps = write(tmp_path / "a.yaml", SHORT), Propagation._step, []

    def failing(job, tick):
        steps.append(job.step_count)
        if len(steps) == 30:
            raise MemoryError
        step(job, tick)

    monkeypatch.setattr("hpcheat.driver.worker.POLL_INTERVAL", 0)
    monkeypatch.setattr(Propagation, "_step", failing)
    monkeypatch.setattr(
        Propagation, "_sweep", lambda job, head, rows, _, f=Propagation._sweep: f(job, head, rows, bool)
    )
    assert cli("run", path, "--checkpoint-every", "0")[0] == 1
    assert cli("run", path)[0] == 0 and steps[30 + 2 * 40] == 28
    assert_same_tables("a.h5", doubtful(SHORT))


def test_a_batch_job_without_progress_says_so(cli, tmp_path):
    (tmp_path / "stop").touch()
    status, _, errors = cli("run", write(tmp_path / "a.yaml", SHORT), "--batch", tmp_path)
    assert status == 1 and "no progress" in errors and (tmp_path / "status").read_text() == "1\n"


def test_the_job_script_stops_through_a_launcher_that_passes_no_signal(tmp_path):
    """As Intel's mpirun, this one is a shell script around the real one."""
    commands = tmp_path / "env" / "bin"
    commands.mkdir(parents=True)
    (commands / "activate").write_text(f'PATH="{commands}:$PATH"\n')
    scripts = {"mpirun": f'shift 3\n{" ".join(launch(2))} -m hpcheat "$@"\nexit $?', "scontrol": 'echo "$@" > requeued'}
    for name, text in scripts.items():
        (commands / name).write_text(f"#!/bin/sh\n{text}\n")
        (commands / name).chmod(0o755)
    slurm = {"SLURM_NTASKS": "2", "SLURM_JOB_ID": "7", "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}
    job = Job(
        ["bash", ROOT / "jobs/slurm-mpirun.sh", write(tmp_path / "a.yaml", ENDLESS), "--checkpoint-every", "0.2"],
        cwd=tmp_path,
        env=os.environ | slurm | {"HPCHEAT_ENV": str(commands.parent), "HYDRA_RMK": "user", "OMPI_MCA_ras": "^slurm"},
    )
    try:
        wait_for(lambda: list(tmp_path.glob("*.checkpoints/*.h5")))
    finally:
        job.send_signal(signal.SIGUSR1)
        status, errors = finish(job)
    assert status == 75 and "Stopped by SIGUSR1" in errors and (tmp_path / "requeued").read_text() == "requeue 7_3\n"
    assert not list(tmp_path.glob(".hpcheat-job*"))


@pytest.mark.long
def test_a_run_that_lost_its_lock_in_a_pause_writes_nothing_more(tmp_path):
    code = "from hpcheat.storage import lock\nlock._flock = lambda *_: None\nlock.PATIENCE = 1\n"
    code += """
import os, pathlib, signal
from hpcheat.engines.tempo.propagation import Propagation
step, marker = Propagation._step, pathlib.Path("paused")
def pausing(*arguments):
    if not marker.exists() and list(pathlib.Path().glob("*.checkpoints/*.h5")):
        marker.touch()
        os.kill(os.getpid(), signal.SIGSTOP)
    return step(*arguments)
Propagation._step = pausing
"""
    options = {"cwd": tmp_path, "env": customised(tmp_path, code)}
    first = start("run", path := write(tmp_path / "a.yaml", ENDLESS), "--checkpoint-every", "0.1", **options)
    try:
        wait_for((tmp_path / "paused").exists)
        assert finish(start("run", path, "--walltime", "0", **options))[0] == 75
        left = (tmp_path / "a.h5").read_bytes()
    finally:
        first.send_signal(signal.SIGCONT)
        status, errors = finish(first)
    assert status == 2 and "lost its lock" in errors and "Complete" not in errors
    assert (tmp_path / "a.h5").read_bytes() == left


@pytest.mark.parametrize("call", ["open", "close"])
@pytest.mark.long
def test_a_rank_that_fails_in_a_collective_call_ends_the_job(tmp_path, call):
    rank = 1 if h5py.get_config().mpi else 0  # without parallel HDF5, no other has the file open
    code = f"""
import h5py
from hpcheat.driver import launcher, world
from hpcheat.storage import writer
world.PATIENCE = 1
def broken(*_, **__):
    raise OSError(5, "")
real = writer.Writer.{"__init__" if call == "open" else "close"}
def failing(*arguments):
    h5py.h5f.open = h5py.File.close = writer.os.fsync = broken
    real(*arguments)
if launcher.rank() == {rank}:
    writer.Writer.{"__init__" if call == "open" else "close"} = failing
"""
    path = write(tmp_path / "a.yaml", SPIN_BOSON)
    status, errors = finish(start("run", path, ranks=2, cwd=tmp_path, env=customised(tmp_path, code)))
    assert status == 2 and "cannot be written: Input/output error" in errors and "Complete" not in errors


def test_a_file_that_is_open_elsewhere_in_the_process_is_healthy(cli, tmp_path):
    cli("run", path := write(tmp_path / "a.yaml", SPIN_BOSON), "--walltime", "0")
    with xarray.open_dataset("a.h5", engine="h5netcdf") as file:
        file.status.load()
        assert cli("run", path)[0] == 0 and hpcheat.open_results("a.h5").complete


@pytest.mark.parametrize("locking", ["BEST_EFFORT", "TRUE"])
def test_hdf5s_own_locking_changes_nothing(tmp_path, locking):
    program = f"import h5py, hpcheat; hpcheat.run({SPIN_BOSON}, 'a.h5'); held = h5py.File('a.h5')"
    program += f"; assert hpcheat.run({SPIN_BOSON}, 'a.h5', overrides='bath.temperature=[1, 2]').complete"
    environment = os.environ | {"HDF5_USE_FILE_LOCKING": locking}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)


@pytest.mark.long
def test_commands_work_wherever_slurms_variables_are_inherited(tmp_path):
    shell = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "PMI_SIZE": "4"}
    assert finish(start("run", write(tmp_path / "a.yaml", SPIN_BOSON), cwd=tmp_path, env=shell))[0] == 0
    farmed = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}
    assert finish(start("analyse", "a.h5", cwd=tmp_path, env=farmed))[0] == 0
    assert (tmp_path / "a-analysis" / "cumulants.csv").exists()


@pytest.mark.parametrize("length", [250, 300])
def test_an_overlong_name_gets_a_message(cli, tmp_path, length):
    path, name = write(tmp_path / "a.yaml", SPIN_BOSON), "x" * length
    for command in (("run", path, "-o", name), ("check", path, "-o", name), ("run", path, "-o", "y" * 300 + "/a.h5")):
        status, _, errors = cli(*command)
        assert status == 2 and "too long" in errors
    for command in (("status", name), ("run", name), ("check", path, "--set", f"bath.coupling={name}")):
        assert cli(*command)[0] == 2
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("mode", [0o555, 0o000])
def test_an_unwritable_folder_gets_a_message(tmp_path, mode):
    path = write(tmp_path / "a.yaml", SPIN_BOSON)
    (tmp_path / "closed").mkdir(mode)
    # Without these two capabilities, the modes bind root too.
    plain = [shutil.which("setpriv"), "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    command = [*plain, sys.executable, "-m", "hpcheat", "run", path, "-o", "closed/deeper/a.h5"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "Permission denied" in done.stderr and "Traceback" not in done.stderr
