"""The default engine, as the registry knows it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

from hpcheat.arrays import Array
from hpcheat.engines.gradient.protocol import Protocols, can_differentiate
from hpcheat.engines.job import Asked, Engine, Evaluated, Job, Remark, Tick
from hpcheat.engines.method import Method, Prepared, Purpose
from hpcheat.engines.network.choice import obstacle, takes_a_network
from hpcheat.engines.network.quantities import KINDS as ON_A_NETWORK
from hpcheat.engines.quantities.registry import quantity_for
from hpcheat.engines.refine.sequence import RefinedJob
from hpcheat.engines.refine.truncation import Truncations
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.uniform.cost import BASE_SECONDS, factors, unforeseeable
from hpcheat.engines.uniform.setup import affordable_bond, setup
from hpcheat.model.chain import Chain
from hpcheat.model.point import Point
from hpcheat.model.readout import Question
from hpcheat.model.record import Target

NOTABLE = 2.0  # the factor on the cost from which its cause is named


class Uniform(Engine, Method):
    name = "uniform"

    def job(self, point: Point, targets: list[Target]) -> Job:
        if takes_a_network(point, kind := targets[0].kind):
            return RefinedJob(ON_A_NETWORK[kind](self, point, (0.0,)))
        return RefinedJob(quantity_for(self, point, targets))

    def prepare(self, point: Point, refinement: Refinement, purpose: Purpose, tick: Tick) -> Prepared:
        return setup(point, refinement, purpose, tick)

    def builds_fields_in(self, point: Point) -> bool:
        return not point.counts_by_a_delay

    def affordable_bond(self, point: Point) -> int:
        """A network knows what fits only once its reservoirs are compressed."""
        return point.numerics.max_bond if isinstance(point.model, Chain) else affordable_bond(point)

    def can_differentiate(self, question: Question) -> bool:
        return can_differentiate(question)

    def differentiable(self, question: Question, tick: Tick) -> Callable[[Mapping[str, Array]], Evaluated]:
        return Protocols(self, question, tick).at

    def cost(self, point: Point, targets: list[Target]) -> float:
        return BASE_SECONDS * math.prod(factors(point, targets).values())

    def oscillator_levels(self, point: Point, target: Target, level: int, tick: Tick) -> list[int]:
        return Truncations(quantity_for(self, point, [target])).levels(Refinement(level, affordable_bond(point)), tick)

    def dearest(self, point: Point, targets: list[Target]) -> str:
        cause, factor = max(factors(point, targets).items(), key=lambda item: item[1])
        return cause if factor >= NOTABLE else ""

    def unforeseeable(self, point: Point, targets: list[Target]) -> str:
        return unforeseeable(point, targets)

    def refusals(self, point: Point, asked: Asked) -> Iterator[Remark]:
        if point.numerics.network or isinstance(point.model, Chain):
            key, problem = obstacle(point, "cumulants" if len(point.times) else "steady")
            yield from [(key, problem)] if key else []

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        if point.numerics.derivative_step:
            yield "numerics.derivative_step", "applies to the tempo engine only: uniform chooses its own stencil."
