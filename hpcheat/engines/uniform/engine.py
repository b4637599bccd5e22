"""The default engine, as the registry knows it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from hpcheat.engines.job import Asked, Engine, Job, Remark, Tick
from hpcheat.engines.uniform.cost import BASE_SECONDS, factors
from hpcheat.engines.uniform.joint.setup import affordable_bond
from hpcheat.engines.uniform.refine.sequence import UniformJob
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.model.point import Point
from hpcheat.model.record import Target

NOTABLE = 2.0  # the factor on the cost from which its cause is named


class Uniform(Engine):
    name = "uniform"

    def job(self, point: Point, targets: list[Target]) -> Job:
        return UniformJob(point, targets)

    def cost(self, point: Point, targets: list[Target]) -> float:
        return BASE_SECONDS * math.prod(factors(point, targets).values())

    def oscillator_levels(self, point: Point, target: Target, level: int, tick: Tick) -> list[int]:
        return UniformJob(point, [target]).archive.truncations.levels(Refinement(level, affordable_bond(point)), tick)

    def dearest(self, point: Point, targets: list[Target]) -> str:
        cause, factor = max(factors(point, targets).items(), key=lambda item: item[1])
        return cause if factor >= NOTABLE else ""

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        if point.numerics.derivative_step:
            yield "numerics.derivative_step", "applies to the tempo engine only: uniform chooses its own stencil."
