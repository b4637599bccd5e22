"""The paper's engine, as the registry knows it: its defaults, and what it cannot do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from hpcheat.engines.job import Asked, Engine, Job, Remark
from hpcheat.engines.tempo.job import TempoJob
from hpcheat.model.point import Point
from hpcheat.model.record import Target

MOST_LEVELS = 32  # its tensors have the fourth power of that many elements
TRUNCATION_NOISE = 1e3  # times the threshold over (u × cutoff)ⁿ is about the error of κₙ in per cent
WIDE_STENCIL, GOOD_STENCIL = 0.3, 0.05  # derivative_step × cutoff, at which its error is a few per cent, and negligible


class Tempo(Engine):
    name, works_by_field = "tempo", True
    defaults: ClassVar[Mapping[str, float]] = {
        "dt": 0.01,
        "memory_steps": 500,
        "precision": 100.0,
        "derivative_step": 0.01,
    }

    def job(self, point: Point, targets: list[Target]) -> Job:
        return TempoJob(point, targets)

    def cost(self, point: Point, targets: list[Target]) -> float:
        """A rough fit to measured times. It grows with the number of tensors that are updated."""
        model, numerics, end = point.model, point.numerics, float(point.times[-1])
        assert numerics.dt and numerics.memory_time and numerics.precision
        alpha = min(3.0, sum(contact.coupling_strength() for contact in model.active_contacts))
        updates, field = end * min(end, numerics.memory_time) / numerics.dt**2, max(abs(t.field) for t in targets)
        each = (model.dimension / 2) ** 4 * (1 + alpha) * (1 + 5 * min(field, end)) * (numerics.precision / 100) ** 4
        return 1e-3 * (1 + numerics.error_bars) * updates * each

    def refusals(self, point: Point, asked: Asked) -> Iterator[Remark]:
        model, numerics, unit = point.model, point.numerics, point.time_unit
        if model.dimension > MOST_LEVELS:
            yield "numerics.engine", f"is tempo, which takes at most {MOST_LEVELS} levels. Use uniform."
        if model.whole_oscillators or model.counted_copies[1:]:
            yield "numerics.engine", "is tempo, which takes neither whole oscillators nor couplings. Use uniform."
        if model.operations or any(contact.is_a_dissipator for contact in model.contacts):
            yield (
                "numerics.engine",
                "is tempo, which needs a bath, and takes no dissipators or operations. Use uniform.",
            )
        if any(contact.bath.rotating_wave for contact in model.contacts):
            yield "numerics.engine", "is tempo, which takes neither leads nor the rotating wave. Use uniform."
        if asked.has_spectra:
            yield "numerics.engine", "is tempo, which gives no correlations or spectra. Use uniform."
        if asked.is_joint:
            yield "numerics.engine", "is tempo, which counts one bath at a time, and gives no covariances. Use uniform."
        if point.counts_work or any(contact.switch for contact in model.contacts):
            yield "numerics.engine", "is tempo, which neither switches a bath nor counts work. Use uniform."
        if asked.steady:
            yield "counting.steady", "is beyond the tempo engine, whose hard memory cut biases it. Use uniform."
        if any(not np.array_equal(contact.coupling, model.counted.coupling) for contact in model.active_contacts):
            yield "numerics.engine", "is tempo, which takes only baths with the same coupling. Use uniform."
        assert numerics.dt and numerics.memory_time
        if nearest := _nearest_multiples(float(point.times[1]), numerics.dt, unit):
            yield (
                "time.every",
                f"is not a multiple of numerics.dt = {numerics.dt / unit:g}. Give {nearest}, or change dt.",
            )
        if nearest := _nearest_multiples(numerics.memory_time, numerics.dt, unit):
            yield asked.memory_key, f"is not a whole number of steps of {numerics.dt / unit:g}. Give {nearest}."
        if numerics.memory_time <= asked.largest_field and numerics.memory_time < point.times[-1]:
            problem = f"gives a memory of {numerics.memory_time / unit:g}, too short for u = {asked.largest_field:g}"
            yield asked.memory_key, f"{problem}. Make it exceed u by the bath's correlation time."

    def doubts(self, point: Point, asked: Asked) -> Iterator[Remark]:
        step, precision, cutoff = point.numerics.derivative_step, point.numerics.precision, point.model.cutoff()
        assert step and precision
        if step * cutoff > WIDE_STENCIL:
            yield (
                "numerics.derivative_step",
                f"is too long for accurate cumulants. Take about {GOOD_STENCIL / cutoff:.2g}.",
            )
        elif cutoff and precision < (
            needed := 10 * math.log10(TRUNCATION_NOISE / (step * cutoff) ** max(2, point.orders))
        ):
            problem = "is too low for the highest cumulant, which divides the truncation error by a power of u"
            yield "numerics.precision", f"{problem}. Take {needed:.0f} or more, or a longer numerics.derivative_step."


def _nearest_multiples(duration: float, step: float, unit: float) -> str:
    """The multiples of the step on either side of the duration, in the user's unit; nothing if it is one itself."""
    steps = duration / step
    if abs(steps - round(steps)) <= 1e-9 * steps:
        return ""
    return " or ".join(f"{k * step / unit:.10g}" for k in (math.floor(steps), math.ceil(steps)) if k)
