"""The steady state of a chain, by running until it has settled.

Two very different starts are first run side by side until they have become alike. That shows that there is one steady
state, and how long the chain takes to forget. All later spans are measured in that time.
"""

from __future__ import annotations

import math
from collections.abc import Callable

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
STEPS_IN_A_STRIDE = 2  # between two readings, if there is no period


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
    """Return the time in which the two starts become alike, or infinity if they do not."""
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
    return float(page["time"])


def settled(
    network: Network, forgetting: float, scales: Callable[[Array], Array], is_whole: bool, page: Page
) -> tuple[Array, Array]:
    """Return the rates and the observables in the steady state and, if it `is_whole`, the mean matrix of a period.

    Most of the way is gone with the steps and the bonds of coarser levels. `scales` says what each reading is
    compared with.
    """
    window, levels = forgetting / WINDOWS, pace.stages(network.refinement.level)
    if "stage" not in page:
        network.start(_starts(network)[0])
        page.update(network.saved(), stage=0, times=np.zeros(0), readings=np.zeros(0))
    network.restore(page)
    while True:
        network.refine_to(levels[stage := int(page["stage"])])
        span, readings, state = _stride(network, is_whole)
        times = np.r_[page["times"], page["times"][-1:].sum() + span]
        history = np.r_[page["readings"].reshape(-1, len(readings)), [readings]]
        first = max(0, int(np.searchsorted(times, times[-1] - window)) - 1)
        times, history = times[first:], history[first:]
        spread = np.ptp(history, axis=0) / scales(readings)
        is_long_enough = times[-1] > (forgetting if not stage else window) and len(times) > 1
        is_last = stage == len(levels) - 1
        spread = spread if is_last else np.delete(spread, 1)  # the noise is not worth waiting for at a coarser level
        most = MOST_WINDOWS + (0 if stage else 2 * WINDOWS)
        has_settled = np.nanmax(spread) < pace.settling(network.refinement.level) or times[-1] > most * window
        if not np.isfinite(readings).all() or (is_long_enough and has_settled and is_last):
            return history[len(history) * 3 // 4 :].mean(axis=0)[: 2 + len(network.observables)], state
        if is_long_enough and has_settled:
            stage, times, history = stage + 1, np.zeros(0), np.zeros(0)
        page.update(network.saved(), stage=stage, times=times, readings=history)
