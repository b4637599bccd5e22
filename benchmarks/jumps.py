"""Dissipators and operations: python benchmarks/jumps.py OQUPY_PYTHON QUTIP_PYTHON"""

from __future__ import annotations

import json
import sys
import time
import warnings

from common import HERE, peer, row, timed, unit  # before NumPy, which it limits to one thread

# isort: split
import hpcheat

CASES = ("maser_jumps", "photons", "dot_noise", "echo", "demon", "demon_given", "measurement_engine")


def beside_qutip(qutip: str, levels: int) -> None:
    """The oscillator holds about a fifth as many photons as it has levels."""
    kerr, drive, a = 2 / levels, (levels / 2) ** 0.5 * 1.5, f"destroy({levels})"
    settings = {
        "system": {"hamiltonian": f"{kerr}*number({levels})**2 + {drive}*({a} + dag({a}))"},
        "dissipators": {"light": {"coupling": a, "rate": 1}},
        "counting": {"of": "particles", "steady": True},
    }
    theirs, seconds, computing = peer(qutip, "jumps", levels=levels, kerr=kerr, drive=drive), [], []
    for _ in range(3):
        began, results = time.perf_counter(), hpcheat.simulate(settings, progress=False)
        seconds.append(time.perf_counter() - began)
        computing.append(float(results.table("numerics").seconds.sum()))
    distance = max(abs(float(results.table("steady")[name]) / theirs[name] - 1) for name in ("current", "noise"))
    row(levels, theirs["seconds"] / min(seconds), theirs["seconds"] / min(computing), distance)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    row("levels", "QuTiP's time over ours", "over that of our task alone", "largest relative distance")
    for count in (3, 30, 100):
        beside_qutip(sys.argv[2], count)
    expected, one = json.loads((HERE.parent / "tests" / "expected.json").read_text()), unit(sys.argv[1])
    row("case", f"units of {one:.1f} s", "MB")
    for name in CASES:
        run = timed(expected[name]["input"])
        row(name, run.seconds / one, round(run.megabytes))
