"""The readouts of a question, from an engine's ordinary jobs: one for each count, and none that is not needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.quantities.covariance import SteadyCovarianceSamples
from hpcheat.model.operators import entropy
from hpcheat.model.point import Point
from hpcheat.model.readout import COUNTS, Question, Readout
from hpcheat.model.record import Record, Target
from hpcheat.model.samples import CumulantSamples, SteadySamples
from hpcheat.statistics import response


class Part(NamedTuple):
    """One job, and the readouts that it gives."""

    point: Point
    target: Target
    readouts: list[Readout]


def parts(question: Question) -> Iterator[Part]:
    """What is read off the state goes with the first count."""
    target, point = Target("steady" if question.is_steady else "cumulants"), question.point
    of_the_state = [own for own in question.readouts if own.of not in (*COUNTS, "response")]
    for count, order in question.orders().items():
        counting = replace(question.counting(count), orders=max(2, order))
        if counting.counts_work or any(
            counting.counted.involves(contact.name) for contact in point.model.coupled_contacts
        ):
            yield Part(counting, target, [own for own in question.readouts if own[:2] == count[:2]] + of_the_state)
            of_the_state = []
    if of_the_state:
        cheapest = (
            point.counting(point.model.leads[0].name, "particles")
            if point.model.leads and not point.counts_work
            else point
        )
        yield Part(replace(cheapest, orders=2, in_a_machine=False), target, of_the_state)
    if coefficients := [own for own in question.readouts if own.of == "response"]:
        yield Part(point, Target("steady_covariance"), coefficients)


def read(question: Question, part: Part, record: Record) -> Array:
    """The part's readouts, and after them the number of bath states, which tells whether the numerics have changed."""
    value = _reader(question, part, record) if record.samples.arrays() else lambda _: math.nan
    return np.array([*map(value, part.readouts), record.report.states])


def _reader(question: Question, part: Part, record: Record) -> Callable[[Readout], float]:
    samples, point = record.samples, part.point
    if isinstance(samples, SteadyCovarianceSamples):
        found = response.coefficients(
            samples.steady_covariance[0], point.model.highest_temperature, bool(point.model.leads)
        )
        return lambda readout: float(found[readout.name])
    if isinstance(samples, SteadySamples):
        kappa = samples.cumulant_rates[0]
        state, others = (
            (samples.mean_state if point.model.period() else samples.steady_state)[0],
            {"slowest_rate": samples.slowest_rate[0]},
        )
    else:
        assert isinstance(samples, CumulantSamples)
        kappa = samples.cumulants[0, :, -1]
        state, others = (
            samples.state[0, -1],
            {
                "work_done": samples.work(point.model.in_equilibrium)[0, -1],
                "energy_change": samples.energy_change(point.model, point.times)[0, -1],
                "entropy_change": np.diff(entropy(samples.state[0, [0, -1]]))[0],
            },
        )

    if point.model.operations:
        others |= _of_the_operations(point, samples)

    def value(readout: Readout) -> float:
        if readout.of in COUNTS:
            return kappa[readout.order - 1] if readout.order < point.divergent_order(question.is_steady) else math.nan
        return (
            np.trace(state @ question.observables[readout.name]).real
            if readout.of == "observable"
            else others[readout.of]
        )

    return value


def _of_the_operations(point: Point, samples: CumulantSamples | SteadySamples) -> dict[str, float]:
    """Return the energy that they bring and the information that they gain: in all, or in each unit of time."""
    if isinstance(samples, SteadySamples):
        entropies = point.outcomes(steady=True).entropies(np.atleast_2d(samples.steady_outcome_probability)[0])
        return {
            "operation_energy": samples.operation_power[0],
            "information": entropies.sum() / point.span(steady=True),
        }
    gained = point.outcomes(steady=False).information(np.atleast_2d(samples.outcome_probability)[0], point.times)
    return {"operation_energy": samples.operation_energy[0, -1], "information": gained[-1]}
