"""What an engine cannot do at a point, and what it can do only badly."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hpcheat.config import limits
from hpcheat.config.points.view import SettingError
from hpcheat.engines.job import Asked, Remark
from hpcheat.engines.registry import engine_of
from hpcheat.model.chain import Chain
from hpcheat.model.conserved import why_not_unique
from hpcheat.model.drive import Repeated
from hpcheat.model.point import Point

LONG_STEP = 1.0  # dt × cutoff, from which a step cannot resolve the bath
MEMORY_BEYOND_U = 3.0  # the least by which the memory must exceed u, in units of 1/cutoff
BYTES_PER_STORED_ELEMENT = 400  # of the system's state at one time, in all the refinements and in their comparison


def refuse(point: Point, asked: Asked, has_spectrum: bool) -> None:
    """Raise a SettingError for the first thing that cannot be done."""
    model, largest_field, steady = point.model, asked.largest_field, asked.steady
    if not len(point.times) and (largest_field or not (steady or has_spectrum)):
        wanted = "counting.u needs it" if largest_field else "only counting.steady and a spectrum do without it"
        raise SettingError("time", f"is missing: {wanted}. Add it, as in `time: {{end: 10, every: 0.5}}`.")
    if steady and model.period() is None:
        raise SettingError(
            "counting.steady",
            "needs drives with a common period. Use sines in simple ratios, or give each shape and operation a period.",
        )
    if len(point.times):
        _refuse_times(point, largest_field * (point.counted.of != "particles"))  # whose field is a phase, not a delay
    _refuse_undefined(point)
    for span in {float(point.times.max(initial=0)), (model.period() or 0.0) * bool(steady or point.correlations)} - {0}:
        _refuse_instant_pulses(point, span)
    for key, problem in engine_of(point).refusals(point, asked):
        raise SettingError(key, problem)


def _refuse_undefined(point: Point) -> None:
    model = point.model
    if point.counts_work and model.lindblad:
        problem = "is work, which is not defined with Lindblad terms: the energy that they exchange is not measured"
        raise SettingError("counting.of", f"{problem}. State those losses as baths or dissipators, or count heat.")
    if not (model.in_equilibrium and len(point.times)):
        return
    if math.isnan(model.common_temperature()):
        raise SettingError("system.initial_state", "is equilibrium, but the baths' temperatures differ. Give them one.")
    if len({lead.bath.chemical_potential for lead in model.leads}) > 1:
        raise SettingError("system.initial_state", "is equilibrium, but the leads' potentials differ. Give them one.")
    if not point.counts_work:
        problem = "is equilibrium, where heat cannot be counted: measuring a bath's energy would disturb that state"
        raise SettingError("system.initial_state", f"{problem}. Set `counting.of: work`, or start from `thermal`.")


def _refuse_instant_pulses(point: Point, span: float) -> None:
    """A pulse is lost where the time, as a floating-point number, cannot tell its parts apart."""
    for shape in point.model.shapes:
        breakpoints = np.unique(np.clip(shape.breakpoints(span), 0, span))
        is_brief = np.diff(breakpoints) < limits.BRIEFEST * span
        for first, last in np.flatnonzero(np.diff(np.r_[False, is_brief, False])).reshape(-1, 2).tolist():
            inside = shape(breakpoints[first : last + 1])
            ends = np.sort(shape(breakpoints[[first, last]] + np.array([-1e-15, 1e-15]) * span))
            overshoot = max(ends[0] - inside.min(), inside.max() - ends[1])
            if overshoot > 1e-3 * abs(shape(point.model.telling_times(span))).max():
                place = f"a pulse at t = {breakpoints[first] / point.time_unit:.6g} shorter than {limits.BRIEFEST:g}"
                raise SettingError("system", f"has {place} of the run. Widen it at the same area: it acts alike.")


def _refuse_times(point: Point, largest_field: float) -> None:
    model, dt, end = point.model, point.numerics.dt, float(point.times[-1])
    if dt is None:
        rate = max(model.cutoff(), model.fastest_rate(end), *(contact.noise_amplitude() for contact in model.contacts))
        key = "counting.u" if largest_field > end else "time.end"
    else:
        key, rate = "numerics.dt", 1 / dt
    span, remedy = (end + largest_field) * rate, "Shorten the run, and check the units."
    if (dt or model.shapes) and span > limits.STEPS:
        raise SettingError(key, f"needs {span:.3g} steps, past the limit of {limits.STEPS:,}. {remedy}")
    periods = max((end / shape.period for shape in model.shapes if isinstance(shape, Repeated)), default=0)
    if periods > limits.OUTPUT_TIMES:
        raise SettingError(key, f"spans {periods:.3g} periods. Shorten the run, or ask for the steady state.")
    if span > limits.PHASE:
        raise SettingError(key, f"spans {span:.3g} of the fastest times, past the limit of {limits.PHASE:g}. {remedy}")


def _short_memory(memory: float, field: float) -> str:
    if not field:
        return f"gives a memory of {memory:g}, shorter than the bath's own. Make it many times 1/cutoff."
    return (
        f"gives a memory of {memory:g}, too short for u = {field:g}. Make it exceed u by the bath's correlation time."
    )


def doubts(point: Point, asked: Asked) -> Iterator[Remark]:
    model, numerics, engine, cutoff = point.model, point.numerics, engine_of(point), point.model.cutoff()
    largest_field, steady = asked.largest_field, asked.steady
    if numerics.dt and numerics.dt * cutoff > LONG_STEP * 1.01:
        dt, brief = numerics.dt / point.time_unit, 1 / cutoff / point.time_unit
        problem = f"is {dt:g}, longer than 1/cutoff = {brief:.2g}, so it cannot resolve the bath"
        yield "numerics.dt", f"{problem}. Take at most {brief / 4:.2g}, or leave it to the uniform engine."
    if (memory := numerics.memory_time) and cutoff and len(point.times):
        lags = point.times[-1] + (0 if engine.works_by_field else largest_field)
        if memory < min(largest_field + MEMORY_BEYOND_U / cutoff, lags * (1 - 1e-9)):
            yield asked.memory_key, _short_memory(memory / point.time_unit, largest_field)
    yield from engine.doubts(point, asked)
    has_a_matrix = not isinstance(model, Chain)
    needed = BYTES_PER_STORED_ELEMENT * len(point.times) * model.usual_dimension**2 if has_a_matrix else 0
    if needed > numerics.max_memory:
        problem = f"asks for {len(point.times):,} states, which take {needed / 1e9:.2g} GB beside numerics.max_memory"
        yield "time.every", f"{problem}. Ask for fewer times, or give the job that much more."
    if len(point.times) and (order := point.divergent_order()) <= point.orders:
        yield "counting.cumulants", f"asks for cumulants that do not exist: {divergence(order)}"
    if steady and (order := point.divergent_order(steady=True)) <= point.orders:
        problem = "asks for steady rates that a power-law tail of J rules out"
        yield "counting.cumulants", f"{problem}: those from order {math.ceil(order)} on are left empty."
    if steady and has_a_matrix and (reason := why_not_unique(model)):
        yield "counting.steady", f"has no answer, as {reason}"


def divergence(order: float) -> str:
    if order <= 1:
        remedy = "Count particles, give the lead a bandwidth, or ask for the steady state"
        return f"after a sudden coupling to a wide band, even the mean diverges. They are left empty. {remedy}."
    first = "the variance" if math.ceil(order) == 2 else f"cumulant {math.ceil(order)}"
    cause = "after a sudden coupling to a bath with a power-law tail"
    return f"{cause}, {first} diverges, as do all higher cumulants. They are left empty."
