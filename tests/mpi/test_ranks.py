"""Run with: mpiexec -n 5 python -m mpi4py -m pytest -x --with-mpi tests/mpi"""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from support import SPIN_BOSON, STUDY, assert_same_tables, quietly

import hpcheat
from hpcheat.analysis import audit
from hpcheat.driver import runner, worker
from hpcheat.driver.world import World, wait_until
from hpcheat.engines.cache import forget_functionals
from hpcheat.storage import lock, reader, writer


@pytest.fixture
def world():
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size >= 5, "these tests need five ranks, from the launcher of mpi4py's own MPI"
    return World(MPI.COMM_WORLD)


@pytest.fixture
def folder(world, tmp_path):
    return Path(world.from_first(lambda: tmp_path))


def on_some_ranks(world, count, source, path, **options):
    communicator = world.communicator.Split(int(world.rank < count))
    forget_functionals()
    if world.rank < count:
        runner.run(World(communicator), source, (), path, runner.Options(quiet=True, **options))
    world.barrier()
    communicator.Free()


def ranks_that_call(world, monkeypatch, owner, name, work):
    called, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: called.append(name) or function(*arguments))
    work()
    return world.communicator.allgather(bool(called))


@pytest.mark.mpi
def test_1_2_and_5_ranks_give_the_same_tables(world, folder):
    for count in (1, 2, 5):
        on_some_ranks(world, count, STUDY, folder / f"{count}.h5")
    if world.rank in (2, 4):
        assert_same_tables(folder / "1.h5", folder / f"{2 if world.rank == 2 else 5}.h5")
    world.barrier()


@pytest.mark.mpi
def test_one_point_uses_every_rank(world, folder, monkeypatch):
    many = SPIN_BOSON | {"counting": {"u": {"start": 0, "stop": 4, "num": 8 * world.size}}}
    assert all(ranks_that_call(world, monkeypatch, worker.Attempt, "run", lambda: hpcheat.run(many, folder / "a.h5")))


@pytest.mark.mpi
def test_every_rank_writes_if_hdf5_is_parallel(world, folder, monkeypatch):
    parallel = bool(os.environ.get("HPCHEAT_TEST_PARALLEL_HDF5")) or writer.has_mpi()
    wrote = ranks_that_call(
        world, monkeypatch, writer.Writer, "write", lambda: quietly(hpcheat.run, STUDY, folder / "a.h5")
    )
    assert wrote == [True] + [parallel] * (world.size - 1)


@pytest.mark.mpi
@pytest.mark.parametrize("serial_first", [True, False])
def test_either_kind_of_writing_continues_the_others_file(world, folder, serial_first):
    grown = SPIN_BOSON | {"counting": {"u": [1, 2]}}
    on_some_ranks(world, 2, SPIN_BOSON, folder / "a.h5", serial_io=serial_first)
    on_some_ranks(world, world.size, grown, folder / "a.h5", serial_io=not serial_first)
    if world.rank == 0:
        assert_same_tables(folder / "a.h5", hpcheat.simulate(grown))
    world.barrier()


@pytest.mark.mpi
def test_bad_input_raises_on_every_rank(world, folder):
    with pytest.raises(hpcheat.InputError, match="cannot be negative"):
        hpcheat.run(STUDY, folder / "a.h5", overrides=["bath.temperature=-1"])


@pytest.mark.mpi
def test_the_callers_messages_stay_its_own(world, folder):
    request = world.communicator.isend(f"from {world.rank}", (world.rank + 1) % world.size)
    assert hpcheat.run(SPIN_BOSON | {"counting": {"u": [1, 2]}}, folder / "a.h5").complete
    assert world.communicator.recv() == f"from {(world.rank - 1) % world.size}"
    request.wait()


@pytest.mark.mpi
def test_only_the_ranks_that_ask_read_the_file(world, folder, monkeypatch):
    found = []
    read = ranks_that_call(
        world, monkeypatch, reader, "opened", lambda: found.append(hpcheat.run(SPIN_BOSON, folder / "a.h5"))
    )
    assert read == [True] + [False] * (world.size - 1)
    assert found[0].complete and found[0].table("cumulants")["mean"].sel(t=2) == pytest.approx(0.58548, rel=1e-3)
    world.barrier()


@pytest.mark.mpi
def test_an_error_in_closing_reaches_every_rank(world, folder, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, "")

    if world.rank == (3 if writer.has_mpi() else 0):
        monkeypatch.setattr(writer.Writer, "_sync", full)
    with pytest.raises(hpcheat.InputError, match="No space left"):
        hpcheat.run(SPIN_BOSON, folder / "a.h5")


@pytest.mark.mpi
def test_simulate_shares_its_tasks_and_every_rank_gets_the_results(world, monkeypatch):
    system = {"tunnelling": 1, "drive": {"operator": "sz", "shape": lambda t: t / 4}}
    bath = {"alpha": 0.01, "cutoff": 1, "temperature": list(range(1, world.size + 1))}
    settings, found = SPIN_BOSON | {"system": system, "bath": bath, "time": {"end": 1}}, []
    assert all(
        ranks_that_call(
            world, monkeypatch, worker.Attempt, "run", lambda: found.append(hpcheat.simulate(settings, mpi=True))
        )
    )
    if world.rank == 3:
        assert_same_tables(found[0], hpcheat.simulate(settings), tolerance=1e-6)
    world.barrier()


@pytest.mark.mpi
def test_many_ranks_are_served_in_batches_by_one_that_computes_nothing(world, folder, monkeypatch):
    monkeypatch.setattr("hpcheat.driver.ranks.MANY_RANKS", 5)
    many = SPIN_BOSON | {"bath": {"alpha": 0, "cutoff": 1, "temperature": list(range(60))}}
    ran = ranks_that_call(world, monkeypatch, worker.Attempt, "run", lambda: hpcheat.run(many, folder / "a.h5"))
    assert ran == [False] + [True] * (world.size - 1)
    if world.rank == 0:
        assert_same_tables(folder / "a.h5", hpcheat.simulate(many))
    world.barrier()


@pytest.mark.mpi
def test_the_ranks_share_the_starts_of_a_search_and_end_with_the_same_tables(world, folder):
    bath = {"alpha": 0.002, "cutoff": 3, "coupling": "sx"}
    search = {
        "parameters": {"gap": 1},
        "system": {"bias": "gap"},
        "baths": {"cold": bath | {"temperature": 0.4}, "hot": bath | {"temperature": 1}},
        "counting": {"steady": True, "s": [-1, 0.5]},
        "optimise": {"maximise": "current_cold", "vary": {"gap": [0.2, 6]}, "starts": 3},
        "numerics": {"engine": "redfield"},
    }
    for count in (1, 5):
        on_some_ranks(world, count, search, folder / f"{count}.h5")
    if world.rank == 3:
        assert_same_tables(folder / "1.h5", folder / "5.h5")
    world.barrier()


@pytest.mark.mpi
def test_a_result_of_more_than_two_gibibytes_reaches_rank_zero(world):
    size, received = 2**31 + 8, []
    if world.rank == 1:
        (large := np.zeros(size, np.uint8))[-1] = 7
        world.send({"samples": large}, 0)
        wait_until(world.all_sent)
    if world.rank == 0:
        wait_until(lambda: (message := world.receive()) and not received.append(message["samples"]))
    world.barrier()
    assert world.rank or (len(received[0]), received[0][-1]) == (size, 7)


@pytest.mark.mpi
@pytest.mark.parametrize(("blind", "shares"), [((), [3, 2, 2, 2, 2]), ((1, 3), [7, 0, 2, 0, 2])])
def test_the_ranks_that_see_the_file_share_the_comparisons_of_all_points(world, folder, monkeypatch, blind, shares):
    compared = []

    def objecting(points):
        compared.append(index := points[0].index)
        yield audit.Identity("one is not zero", [(index, 0)], [audit.Term(np.ones(1), np.zeros(1))])

    monkeypatch.setattr(audit, "CHECKS", [objecting])
    monkeypatch.setattr(runner, "AUDITED_TOGETHER", 2)
    if world.rank in blind:
        monkeypatch.setattr(lock.Claim, "stands", lambda _: False)
    bath = {"alpha": 0.01, "cutoff": 1, "temperature": list(range(1, 12))}
    study = {"system": {"tunnelling": 1}, "bath": bath, "time": {"end": 1}}
    on_some_ranks(world, 5, study, folder / "a.h5", serial_io=True, checkpoint_interval=np.inf)
    assert world.communicator.allgather(len(compared)) == shares
    numerics = quietly(quietly(hpcheat.open_results, folder / "a.h5").table, "numerics")
    assert all("one is not zero" in note for note in numerics.note.values.ravel()) and not numerics.converged.any()
