import sys

import pytest
from launching import output_of

from hpcheat.driver import threads
from hpcheat.engines import cores


def test_a_fork_after_a_threaded_product_does_not_hang():
    program = """
import multiprocessing
from hpcheat.engines import cores
cores.available = 2
def work(count):
    return cores.each(abs, range(-count, 0))
work(2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(work, [3]))
"""
    assert output_of([sys.executable, "-c", program], time_limit=15) == "[[3, 2, 1]]\n"


def test_every_core_means_no_more_than_a_containers_quota(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert threads.usable_cores() == 1


@pytest.mark.parametrize(
    ("bound", "quota", "on_these_cores", "busy", "share"),
    [(8, 8, 1, 4, 8), (32, 32, 4, 4, 8), (32, 32, 4, 2, 16), (32, 8, 4, 4, 2), (1, 1, 1, 1, 1)],
)
def test_a_rank_uses_the_cores_that_no_other_needs(monkeypatch, bound, quota, on_these_cores, busy, share):
    monkeypatch.setattr(threads, "own_cores", lambda: frozenset(range(bound)))
    monkeypatch.setattr(threads, "usable_cores", lambda: quota)
    monkeypatch.setattr(cores, "available", 0)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threads.share_cores(threads.Neighbours(4, on_these_cores), busy)
    assert cores.available == share
