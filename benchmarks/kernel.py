"""The compiled inner loop against the machine's limits, and against SciPy: python benchmarks/kernel.py"""

from __future__ import annotations

import timeit
from collections.abc import Callable
from functools import partial
from unittest import mock

from common import HERE, row  # before NumPy, which it limits to one thread

from hpcheat.engines.algebra.operators import Sum
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.method import Purpose, steady_horizon
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.uniform.setup import setup

# isort: split
import numpy as np

from hpcheat.config import reading
from hpcheat.engines import cores
from hpcheat.engines.backends import passes

# The level of refinement, and the batch.
CASES = {"fmo": (5, 1), "dicke_otto": (3, 24), "pump": (5, 72), "ring_18": (2, 1)}


def seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=7))


def main() -> None:
    large, square = np.ones((2, 20_000_000)), np.ones((1500, 1500))
    bandwidth = large.nbytes / seconds(lambda: np.negative(large[0], out=large[1]))
    peak = 2 * len(square) ** 3 / seconds(lambda: square @ square)
    print(f"One core streams {bandwidth / 1e9:.1f} GB/s, and multiplies dense matrices at {peak / 1e9:.0f} GFlop/s.")
    row("study", "share of that bandwidth", "share of that rate", "times as fast as SciPy", "gain from a second thread")
    for name, (level, batch) in CASES.items():
        point = reading.read(HERE.parent / "inputs" / "studies" / f"{name}.yaml").study.point(0)
        is_timed = bool(len(point.times))
        horizon = 2 * float(point.times[-1]) if is_timed else steady_horizon(point.model)
        purpose = Purpose(horizon, is_steady=not is_timed, orders=2, is_mean_only=is_timed)
        backend = setup(point, Refinement(level, point.numerics.max_bond), purpose, lambda: None).backend
        x = np.random.default_rng(0).random((backend.bath_states, batch, backend.sectors.width))
        (leaf,) = backend.equation.generator.leaves
        assert isinstance(leaf, Sum)
        product = backend.groups(leaf).sparse_product
        work = partial(product.apply, Instant.of(backend.equation.values(1.0)).table, x)
        alone = seconds(work)
        with mock.patch.object(cores, "available", 2):
            shared = seconds(work)
        with mock.patch.object(passes, "kernel", None):
            plain = seconds(work)
        rate = 2 * product.multiplications * batch / alone
        row(name, 2 * x.nbytes / alone / bandwidth, rate / peak, plain / alone, alone / shared)


if __name__ == "__main__":
    main()
