"""The steady state of a chain, by running until it has settled.

Two very different starts are first run side by side until they have become alike. That shows that there is one steady
state, and how long the chain takes to forget. All later spans are measured in that time. Each refinement goes on
from the state of the last, with new reservoirs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.journal import Page
from hpcheat.engines.network import pace
from hpcheat.engines.network.stepping import Network

# The two profiles count as the same from this share of their first distance on. Cut bonds keep them a little apart.
ALIKE = 0.04
WINDOWS = 3.0  # in the time until then. One window is about the longest relaxation time
# They will not meet if their distance has fallen by less than this share in the last quarter of the time, or after
# the most strides. Neither is asked before the fewest.
STALLED, FEWEST_STRIDES, MOST_STRIDES = 0.02, 400, 20_000
MOST_WINDOWS = 7  # at one level. What still changes after those is the jitter of the cut bonds, which the bars cover
FEWEST_READINGS, JITTER = 8, 3.0  # that tell a trend from jitter; and the most jitter, over the change that is allowed
STEPS_IN_A_STRIDE = 2  # between two readings, if there is no period


class Spans(NamedTuple):
    window: float  # over which the readings must rest
    least: float  # for which the chain is run


def _stride(network: Network, is_whole: bool) -> tuple[float, Array, Array]:
    """Run for a period, or for a few steps. Return that time, the readings over it, and any mean density matrix."""
    span, before = network.chain.period() or STEPS_IN_A_STRIDE * network.longest_step, network.log_trace
    means, state, is_periodic = np.zeros(len(network.observables)), np.zeros(1), bool(network.chain.period())
    for start, length, is_constant in network.steps(0.0, span):
        network.advance(start, length, is_constant)
        if is_periodic:
            means = means + network.means() * length / span
            state = state + network.density_matrix() * length / span if is_whole else state
    rates = network.cumulants((network.log_trace - before) / span)
    return span, np.r_[rates, means if is_periodic else network.means(), network.profile()], state


def _starts(network: Network) -> list[list[Array]]:
    """The first is fully mixed. In the second each node leans to its first level, and along a direction of its own."""
    rng, leaning = np.random.default_rng(0), []
    for node in network.nodes:
        ket = np.eye(node.levels)[0] + rng.standard_normal(node.levels) * (node.model.parity == 1) / 3
        leaning.append((np.outer(ket, ket) / (ket @ ket) + np.eye(node.levels) / node.levels) / 2)
    return [[np.eye(node.levels) / node.levels for node in network.nodes], leaning]


def _has_stalled(distances: Array) -> bool:
    *_, before, last = (quarter.mean() for quarter in np.array_split(distances, 4))
    return bool(last > (1 - STALLED) * before)


def forgetting_time(network: Network, page: Page) -> float:
    """Return the time in which the two starts become alike, or infinity. The network is left with the first."""
    names = "mixed", "leaning"
    if "distances" not in page:
        opened, profiles = dict[str, Array](), list[Array]()
        for name, matrices in zip(names, _starts(network), strict=True):
            network.start(matrices)
            opened, profiles = opened | network.saved(name), [*profiles, network.profile()]
        page.update(opened, distances=abs(profiles[0] - profiles[1]).max(keepdims=True), time=0.0)
    while (distances := page["distances"])[len(distances) * 4 // 5 :].max() > ALIKE * distances[0]:
        has_stalled = len(distances) > FEWEST_STRIDES and _has_stalled(distances)
        if has_stalled or len(distances) > MOST_STRIDES:
            return math.inf
        reached, profiles = dict[str, Array](), []
        for name in names:
            network.restore(page, name)
            span = _stride(network, is_whole=False)[0]
            reached, profiles = reached | network.saved(name), [*profiles, network.profile()]
        page.update(reached, distances=np.r_[distances, abs(profiles[0] - profiles[1]).max()], time=page["time"] + span)
    network.restore(page, names[0])
    return float(page["time"])


def _is_at_rest(history: Array, allowed: Array) -> bool:
    """Whether no reading moves by more than is allowed, unless that is the jitter of the cut bonds and no trend."""
    if len(history) < FEWEST_READINGS:
        return bool(np.all(np.ptp(history, axis=0) < allowed))
    earlier, later = np.array_split(history, 2)
    trend, jitter = 2 * abs(later.mean(axis=0) - earlier.mean(axis=0)), later.std(axis=0)
    return bool(np.all((trend < np.maximum(allowed, 2 * jitter)) & (jitter < JITTER * allowed)))


def settled(
    network: Network, start: list[Array], times: Spans, scales: Callable[[Array], Array], is_whole: bool, page: Page
) -> tuple[Array, Array]:
    """Return the rates and the observables in the steady state and, if it `is_whole`, the mean matrix of a period.

    The `start` is a state without its reservoirs. `scales` says what each reading is compared with.
    """
    if "times" not in page:
        network.start_from(start)
        page.update(network.saved(), times=np.zeros(0), readings=np.zeros(0))
    network.restore(page)
    while True:
        span, readings, state = _stride(network, is_whole)
        clock = np.r_[page["times"], page["times"][-1:].sum() + span]
        history = np.r_[page["readings"].reshape(-1, len(readings)), [readings]]
        first = max(0, int(np.searchsorted(clock, clock[-1] - times.window)) - 1)
        clock, history = clock[first:], history[first:]
        is_at_rest = _is_at_rest(history, pace.settling(network.refinement.level) * scales(readings))
        has_settled = clock[-1] > times.least and (is_at_rest or clock[-1] > times.least + MOST_WINDOWS * times.window)
        if not np.isfinite(readings).all() or (has_settled and len(clock) > 1):
            return history[len(history) * 2 // 3 :].mean(axis=0)[: 2 + len(network.observables)], state
        page.update(network.saved(), times=clock, readings=history)


def packed(states: list[list[Array]]) -> Array:
    """Return the tensors of some states as one vector, each after its shape."""
    return np.concatenate([part for state in states for tensor in state for part in (tensor.shape, tensor.ravel())])


def unpacked(vector: Array, nodes: int) -> list[list[Array]]:
    tensors = []
    while len(vector):
        shape = vector[:3].real.astype(int)
        tensor, vector = np.split(vector[3:], [shape.prod()])
        tensors.append((tensor if tensor.imag.any() else tensor.real).reshape(shape))
    return [tensors[k : k + nodes] for k in range(0, len(tensors), nodes)]
