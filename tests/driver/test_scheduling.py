import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import OHMIC, SPIN_BOSON
from threadpoolctl import threadpool_info, threadpool_limits

from hpcheat.cli.arguments import duration
from hpcheat.config import reading
from hpcheat.driver import tasks, threads
from hpcheat.storage.layout import Layout


def tasks_of(**sections):
    layout = Layout(reading.read(SPIN_BOSON | sections).study)
    return tasks.unfinished(layout, layout.blank("status"))


def test_the_strongest_coupling_goes_first():
    assert tasks.Queue(tasks_of(bath=OHMIC | {"alpha": [0.1, 1.5, 0.5]})).take(0).index == 1


def test_one_point_with_many_fields_is_many_tasks():
    assert len(tasks_of(counting={"u": {"start": 0, "stop": 8, "num": 80}})) == 11
    assert len(tasks_of(counting={"u": [0.01, 1, 2]}, numerics={"engine": "tempo"})) == 5  # u = 0.01 is also a node


@given(st.lists(st.tuples(st.floats(0.1, 100), st.integers(0, 4)), max_size=30), st.randoms())
def test_every_task_is_handed_out_once_and_never_far_out_of_turn(costs, rng):
    left = [tasks.Task(k, (), (), (), cost, group) for k, (cost, group) in enumerate(costs)]
    queue = tasks.Queue(left)
    while task := queue.take(rng.randrange(3)):
        assert task.cost >= tasks.COMPARABLE * max(other.cost for other in left)
        left.remove(task)
    assert not left


@pytest.mark.parametrize(
    ("variable", "count"), [(None, 1), ("OMP_NUM_THREADS", 2), ("OPENBLAS_NUM_THREADS", 2), ("MKL_NUM_THREADS", 1)]
)
def test_one_blas_thread_unless_that_library_is_told_otherwise(monkeypatch, variable, count):
    monkeypatch.delenv(threads.DEFAULTED, raising=False)
    for name in threads.VARIABLES:
        monkeypatch.setenv(name, "2" * (name == variable))
    with threadpool_limits(2), threads.limited():
        assert {pool["num_threads"] for pool in threadpool_info() if pool["internal_api"] == "openblas"} == {count}
    threads.default_to_one(environment := {variable: "2"})
    assert int(environment.get("OPENBLAS_NUM_THREADS") or environment["OMP_NUM_THREADS"]) == count


def test_a_library_that_was_loaded_before_the_defaults_were_set_gets_one_thread_too(monkeypatch):
    for name in (*threads.VARIABLES, threads.DEFAULTED):
        monkeypatch.setenv(name, "1")
    with threadpool_limits(2), threads.limited():
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}


@pytest.mark.parametrize(
    ("text", "seconds"), [("47:30:00", 171000), ("1-2:30", 95400), ("2:30", 150), ("15m", 900), ("0.5", 0.5)]
)
def test_durations(text, seconds):
    assert duration(text) == seconds
