"""A job keeps to its memory, and answers a signal even while a library is busy."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse
from support import SPIN_BOSON, finish, quietly, start, write

import hpcheat
from hpcheat.driver import signals
from hpcheat.engines import linalg
from hpcheat.engines.refine.sequence import RefinedJob
from hpcheat.errors import BudgetError

LARGE = {
    "system": {"parts": {"q": {"spin": 127.5}}, "hamiltonian": "sz(q)"},
    "bath": {"alpha": 1e-6, "cutoff": 1, "temperature": 1, "coupling": "sx(q)"},
    "time": {"end": 0.2, "every": 0.01},
    "numerics": {"max_memory": "500MB", "accuracy": 1e-2},
}


def test_a_task_that_stays_silent_is_left_behind_and_computed_again(cli, tmp_path, monkeypatch):
    is_released = threading.Event()

    def busy(job, tick):
        signals.received.append("SIGUSR1")
        assert is_released.wait(10), "the job waited for its task"
        tick()

    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"numerics": {"accuracy": 0.1}})
    with monkeypatch.context() as patch:
        patch.setattr("hpcheat.driver.courier.PATIENCE", 0.2)
        patch.setattr(RefinedJob, "run", busy)
        assert cli("run", path)[0] == 75
    is_released.set()
    assert not quietly(hpcheat.open_results, "a.h5").complete and cli("run", path)[0] == 0


@pytest.mark.long
def test_the_command_ends_although_its_task_never_does(tmp_path):
    code = """
import os, signal, numpy
from hpcheat.cli import main
from hpcheat.engines.refine.sequence import RefinedJob
def busy(job, tick):
    os.kill(os.getpid(), signal.SIGUSR1)
    while True:
        numpy.linalg.inv(numpy.eye(500))
RefinedJob.run = busy
raise SystemExit(main())
"""
    command = [sys.executable, "-c", code, "run", write(tmp_path / "a.yaml", SPIN_BOSON)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 75 and "Stopped by SIGUSR1" in done.stderr


@pytest.mark.parametrize("error", [RuntimeError("SUPERLU_MALLOC fails for buf"), MemoryError(), SystemError("gstrf")])
@pytest.mark.parametrize(("routine", "order"), [("splu", None), ("spilu", np.arange(100))])
def test_a_lack_of_memory_in_the_factors_is_not_taken_for_a_singular_matrix(monkeypatch, error, routine, order):
    assert np.isnan(linalg.Factors(sparse.diags(np.r_[0.0, np.ones(99)], format="csr")).solve(np.ones((100, 1)))).all()

    def failing(*_, **__):
        raise error

    monkeypatch.setattr(linalg, routine, failing)
    with pytest.raises(BudgetError, match="ran out of memory"):
        linalg.Factors(sparse.identity(100, format="csr"), order)


@pytest.mark.long
def test_the_most_levels_keep_near_their_memory(tmp_path):
    code = "import sys; from hpcheat.cli import main; main(sys.argv[1:])\n"
    code += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"  # not that of the parent
    settings = LARGE | {"time": {"end": 0.002, "every": 0.0001}, "numerics": LARGE["numerics"] | {"error_bars": False}}
    command = [sys.executable, "-c", code, "run", write(tmp_path / "a.yaml", settings)]
    assert int(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout) < 800_000  # kB


def test_states_that_outgrow_the_memory_by_themselves_get_a_warning(tmp_path):
    settings = LARGE | {"time": {"end": 0.2, "every": 0.001}}
    assert "time.every asks for 201 states" in finish(start("check", write(tmp_path / "a.yaml", settings)))[1]
