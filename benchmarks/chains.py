"""The tensor network: python benchmarks/chains.py OQUPY_PYTHON [INPUT …]

First its cost against the number of sites, then its speed beside OQuPy's PT-TEBD, and then any inputs by name.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

from common import HERE, has_converged, peer, row, timed, unit  # before NumPy, which it limits to one thread

# isort: split
import numpy as np
import yaml

FOLDER = HERE.parent / "inputs" / "chains"
MOST_UNITS = 60  # after which an input is stopped
END, ERROR = 4.0, 2e-3  # of the comparison, and the error in ⟨Sz⟩ of the middle spin that both must reach
PEER_SETTINGS = ((0.5, 1e-4), (0.25, 1e-5), (0.125, 1e-6))  # OQuPy's step and its truncation, the cheapest first


def with_a_bath_each(count: int, **numerics: Any) -> dict[str, Any]:
    settings = yaml.safe_load((FOLDER / "local_baths_21.yaml").read_text())
    settings["system"]["observables"] = {"middle": f"sz(s[{count // 2}])"}
    return dict(settings) | {"parameters": {"n": count}, "time": {"end": END, "every": 1}, "numerics": numerics}


def scaling() -> None:
    row("sites", "bond", "seconds", "MB")
    for count in (10, 100):
        run = timed(with_a_bath_each(count, accuracy=0.1, error_bars=False))
        row(count, int(run.results.table("numerics").bond.max()), run.seconds, round(run.megabytes))


def beside_oqupy(oqupy: str, count: int) -> None:
    """Each code takes its cheapest settings that are close enough to a converged run of ours."""
    truth = timed(with_a_bath_each(count, accuracy=1e-2, network=True)).results.table("observables").middle.values
    for accuracy in (0.1, 0.025, 0.006):
        run = timed(with_a_bath_each(count, accuracy=accuracy, error_bars=False, network=True))
        if (our_error := abs(run.results.table("observables").middle.values - truth).max()) < ERROR:
            break
    for dt, epsrel in PEER_SETTINGS:
        theirs = peer(oqupy, "chain", count=count, end=END, dt=dt, epsrel=epsrel, bath=with_a_bath_each(count)["bath"])
        if (their_error := abs(np.array(theirs["middle"]) - truth).max()) < ERROR:
            break
    row(count, theirs["seconds"] / run.seconds, float(their_error), float(our_error))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scaling()
    row("spins", "OQuPy's time over ours", "its error", "ours")
    for spins in (5, 21):
        beside_oqupy(sys.argv[1], spins)
    one = unit(sys.argv[1])
    row("input", f"units of {one:.1f} s", "MB", "converged")
    for name in sys.argv[2:]:
        whole = timed(FOLDER / f"{name}.yaml", MOST_UNITS * one)
        row(name, whole.seconds / one, round(whole.megabytes), has_converged(whole))
