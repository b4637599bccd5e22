"""The engines by name."""

from __future__ import annotations

from dataclasses import replace

from hpcheat.engines.job import Engine, Job
from hpcheat.engines.redfield.engine import Redfield
from hpcheat.engines.tempo.engine import Tempo
from hpcheat.engines.uniform.engine import Uniform
from hpcheat.model.point import Point
from hpcheat.model.record import Target

ENGINES: dict[str, Engine] = {engine.name: engine for engine in (Uniform(), Tempo(), Redfield())}


def engine_of(point: Point) -> Engine:
    return ENGINES[point.numerics.engine]


def job_for(point: Point, targets: list[Target]) -> Job:
    return engine_of(point).job(replace(point, model=point.model.centred()), targets)
