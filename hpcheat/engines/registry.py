"""The engines by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hpcheat.engines.job import Job
from hpcheat.engines.tempo.job import TempoJob
from hpcheat.engines.uniform.refine.ladder import UniformJob
from hpcheat.model.point import Point
from hpcheat.model.record import Target

ENGINES: dict[str, Callable[[Point, list[Target]], Job]] = {"uniform": UniformJob, "tempo": TempoJob}


def job_for(point: Point, targets: list[Target]) -> Job:
    return ENGINES[point.numerics.engine](replace(point, model=point.model.centred()), targets)
