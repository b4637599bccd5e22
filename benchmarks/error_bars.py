"""How often the error bars cover the true error, and by how much, on seeded random models of every kind.

python benchmarks/error_bars.py 39 --first-seed 1000
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np
from common import row
from trial import dephasing, free, gaussian, hierarchy, tighter
from trial.case import CUMULANTS, RATES, Case, Dice

import hpcheat
from hpcheat.arrays import Array

KINDS: dict[str, Callable[[Dice], Case]] = {
    "dephasing-heat": dephasing.heat,
    "dephasing-chi": dephasing.chi,
    "dephasing-work": dephasing.work,
    "dephasing-modes": dephasing.heat_by_mode,
    "dephasing-correlation": dephasing.lineshape,
    "oscillator-heat": gaussian.heat,
    "oscillator-work": gaussian.work,
    "oscillator-steady": gaussian.steady,
    "oscillator-spectrum": gaussian.spectrum,
    "hierarchy-heat": hierarchy.heat,
    "hierarchy-steady": hierarchy.steady,
    "hierarchy-modes": hierarchy.current_by_mode,
    "hierarchy-cycle": hierarchy.cycle,
    "hierarchy-slow": hierarchy.slow,
    "hierarchy-levels": hierarchy.many_levels,
    "leads-steady": free.lead_steady,
    "leads-transient": free.lead_transient,
    "rotating-steady": free.rotating_steady,
    "rotating-transient": free.rotating_transient,
    "spin-boson": tighter.spin_boson,
}
ROUNDING = 1e-9  # of a true value, in the measure of `accuracy`
FURTHER = ("k3", "k4", "state")  # of which `converged` says nothing
Key = tuple[str, str]


@dataclass
class Trial:
    """All in the measure of `accuracy`."""

    kind: str
    seed: int
    converged: bool
    errors: dict[Key, Array]
    bars: dict[Key, Array]
    doubts: dict[Key, Array]  # the judge's own errors

    @property
    def covered(self) -> bool:
        return all(np.all(self.errors[key] <= bar + self.doubts[key]) for key, bar in self.bars.items())

    @property
    def worst(self) -> float:
        """The largest error in what `converged` is about."""
        essential = [key for key in self.errors if not set(key) & set(FURTHER)]
        return max(float(np.max(self.errors[key] - self.doubts[key], initial=0)) for key in essential)

    def ratios(self) -> Array:
        """Each bar over its error, where the judge is good enough to tell: to a thirtieth of the bar."""
        sharp = {key: 30 * self.doubts[key] < bar for key, bar in self.bars.items()}
        return np.concatenate([(bar / np.maximum(self.errors[k], ROUNDING))[sharp[k]] for k, bar in self.bars.items()])


def drawn(kind: str, seed: int) -> Case:
    return KINDS[kind](Dice([crc32(kind.encode()), seed]))


def read(results: hpcheat.Results, key: Key) -> tuple[Array, Array]:
    """The values and their bars."""
    table, column = results.table(key[0]), key[1]
    table = (table.isel(t=slice(1, None)) if "t" in table.dims else table).squeeze()
    values = table.re + 1j * table.im if column == "value" else table[column]
    return values.values, np.asarray(table.get(f"{column}_error", table.get("error")))


def scale(case: Case, key: Key) -> Any:
    """What the accuracy is relative to."""
    (table, column), size = key, abs(case.truth[key])
    if table == "cumulants":
        return np.maximum(size, 0.1 * case.truth.get((table, "variance"), 0) ** ((CUMULANTS.index(column) + 1) / 2))
    if table == "steady":
        return np.maximum(size, 0.01 * case.truth[table, "noise"] * (RATES.index(column) != 1))
    if table in ("chi", "state", "correlation"):
        return 1.0
    return np.maximum(size, 0.1 * size.max(axis=-1, keepdims=True))


def trial(kind: str, seed: int, accuracy: float = 1e-3) -> Trial:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hpcheat.ResultWarning)
        case = drawn(kind, seed)
        results = hpcheat.simulate(**case.settings, numerics={"accuracy": accuracy}, progress=False)
        found = Trial(kind, seed, not results.warnings, {}, {}, {})
        for key, truth in case.truth.items():
            (values, bars), size = read(results, key), scale(case, key)
            found.errors[key], found.bars[key] = np.ravel(abs(values - truth) / size), np.ravel(bars / size)
            found.doubts[key] = np.ravel(case.doubt.get(key, 0 * bars) / size + ROUNDING)
    return found


def report(name: str, trials: list[Trial]) -> None:
    converged = [found for found in trials if found.converged]
    medians = [np.median(ratios) for found in trials if len(ratios := found.ratios())]
    worst = max((found.worst for found in converged), default=np.nan)
    covered = sum(found.covered for found in trials)
    row(name, len(trials), len(converged), covered, f"{worst:.0e}", f"{np.median(medians or [np.nan]):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of models of each kind")
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--accuracy", type=float, default=1e-3)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds, trials = range(given.first_seed, given.first_seed + given.count), list[Trial]()
    row("kind", "models", "converged", "covered", "largest error if converged", "median bar / error")
    with ProcessPoolExecutor(given.workers) as pool:
        running = {kind: [pool.submit(trial, kind, seed, given.accuracy) for seed in seeds] for kind in given.kinds}
        for kind, futures in running.items():
            trials += (some := [future.result() for future in futures])
            report(kind, some)
    report("all", trials)
    print("not covered:", [(found.kind, found.seed) for found in trials if not found.covered])
    print("not converged:", [(found.kind, found.seed) for found in trials if not found.converged])


if __name__ == "__main__":
    main()
