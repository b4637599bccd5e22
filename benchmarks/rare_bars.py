"""The error bars of θ, of its slope and of the covariances, on seeded random models: rare_bars.py COUNT [SEED]"""

from __future__ import annotations

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from common import row
from trial.scattering import Oscillator, ResonantLevel

import hpcheat

STEP = 2e-3  # of the differences of the exact θ, which are then right to a few parts in a million
JUDGE_ERROR = 5e-6


def drawn(seed: int) -> tuple[ResonantLevel | Oscillator, float]:
    """A model, and a value of s for the heat of its reservoir a, at which θ is finite."""
    rng = np.random.default_rng(seed)

    def pair(lowest: float, highest: float) -> tuple[float, float]:
        return rng.uniform(lowest, highest), rng.uniform(lowest, highest)

    model: ResonantLevel | Oscillator = Oscillator(pair(0.005, 0.025), pair(0.15, 0.35), rng.uniform(1, 2.5))
    if seed % 2:
        model = ResonantLevel(rng.uniform(-2, 2), pair(0.05, 0.4), pair(0.4, 1.2), pair(-0.8, 0.8))
    return model, rng.uniform(-0.55 / model.temperatures[0], 0.35 / model.temperatures[1])


def comparisons(seed: int) -> Iterator[tuple[str, float, float, float, bool]]:
    """For each quantity: its name, our value, its bar, the exact value, and whether it has converged."""
    model, s = drawn(seed)
    results = hpcheat.simulate(
        model.settings() | {"counting": {"steady": True, "bath": "a", "joint": True, "s": [s]}}, progress=False
    )
    _, of_covariances, of_theta = (
        results.table("numerics").converged.sel(slot=["steady", "steady_covariance", f"s={s!r}"]).values
    )
    theta, deviation = results.table("generating_function"), results.table("large_deviation")
    yield "θ", theta.theta.item(), theta.error.item(), model.theta((s, 0)), of_theta
    slope = (model.theta((s + STEP / 10, 0)) - model.theta((s - STEP / 10, 0))) / (STEP / 5)
    yield "its slope", deviation.current.item(), deviation.current_error.item(), slope, of_theta
    covariances = results.table("steady_covariance").sel(first="heat_a")
    for name in covariances["second"].values.tolist():
        on_heats, on_particles = (
            np.array([name == f"{of}_a", name == f"{of}_b"], float) for of in ("heat", "particles")
        )
        corners = [
            a * b * model.theta(tuple(STEP * (b * on_heats + [a, 0])), tuple(STEP * b * on_particles))
            for a in (1, -1)
            for b in (1, -1)
        ]
        found = covariances.sel(second=name)
        yield "covariances", found.covariance.item(), found.error.item(), sum(corners) / (4 * STEP**2), of_covariances


def main(count: str, first_seed: str = "0") -> None:
    warnings.simplefilter("ignore", hpcheat.ResultWarning)
    found = defaultdict(list)
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        for name, value, bar, exact, has_converged in comparisons(seed):
            found[name].append(
                (has_converged, abs(value - exact) <= bar + JUDGE_ERROR * abs(exact), bar / abs(value - exact))
            )
            print(seed, name, value, bar, exact, has_converged, file=sys.stderr, flush=True)
    row("quantity", "values", "converged", "covered", "median bar / error")
    for name, each in found.items():
        converged, covered, ratios = np.transpose(each)
        row(name, len(each), int(converged.sum()), int(covered.sum()), float(np.median(ratios)))


if __name__ == "__main__":
    main(*sys.argv[1:])
