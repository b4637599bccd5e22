"""The driver's and the file's time for each task, with an engine that only returns a full-sized result.

mpiexec -n 2 python benchmarks/overhead.py 1000 100000
"""

from __future__ import annotations

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hpcheat.arrays import Array
from hpcheat.driver import runner, world
from hpcheat.engines import registry
from hpcheat.engines.job import Tick
from hpcheat.model.point import Point
from hpcheat.model.record import Record, Report, Target
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics.cumulants import MOST_NODES
from hpcheat.statistics.uncertainty import RUNS


class Trivial:
    def __init__(self, point: Point, targets: list[Target]):
        self.count = len(point.times)

    def run(self, tick: Tick) -> None:
        tick()

    def records(self) -> list[Record | None]:
        samples = CumulantSamples(
            stencil_u=np.ones((RUNS, MOST_NODES)),
            stencil_chi=np.ones((RUNS, MOST_NODES, self.count), complex),
            state=np.ones((RUNS, self.count, 2, 2), complex),
            interaction_energy=np.ones((RUNS, self.count)),
            drive_work=np.ones((RUNS, self.count)),
        )
        return [Record(samples, Report(converged=True))]

    def stage(self) -> str:
        return ""

    def save(self) -> dict[str, Array]:
        return {}

    def load(self, saved: dict[str, Array]) -> None:
        pass


def main(ranks: world.World) -> None:
    registry.ENGINES["uniform"] = Trivial
    for count in map(int, sys.argv[1:]):
        bath = {
            "alpha": {"start": 0.1, "stop": 1, "num": 100},
            "cutoff": 5,
            "temperature": {"start": 1, "stop": 2, "num": math.ceil(count / 100)},
        }
        with tempfile.TemporaryDirectory() as own:
            results, began = Path(ranks.from_first(own.__str__), "results.h5"), time.perf_counter()
            outcome = runner.run(
                ranks,
                {"system": {"tunnelling": 1}, "bath": bath, "time": {"end": 1, "every": 0.25}},
                (),
                results,
                runner.Options(quiet=True),
            )
            if ranks.rank == 0:
                print(
                    f"{outcome.summary.done} tasks on {ranks.size} ranks: "
                    f"{1000 * (time.perf_counter() - began) / outcome.summary.done:.2f} ms each"
                )


if __name__ == "__main__":
    with world.connected() as connection:
        main(connection)
