"""A spectrum and a correlation of the paper's model, beside OQuPy: python benchmarks/spectra.py OQUPY_PYTHON"""

from __future__ import annotations

import statistics
import sys

import numpy as np
from common import REFERENCE, peer, row, timed, unit

BATH = REFERENCE["weak_T1"]["input"]["bath"]
MODEL = {"system": {"tunnelling": 1, "correlations": {"zz": ["sz", "sz"]}}, "bath": BATH}
END, ACCURACY = 10, 1e-3  # of the largest value
# OQuPy's step, memory in steps, precision and time to settle, the cheapest first.
SETTINGS = [(0.25, 12, 50, 5), (0.25, 20, 60, 10), (0.125, 32, 60, 10), (0.125, 48, 70, 10), (0.1, 80, 70, 15)]


def main(oqupy: str) -> None:
    spectrum = timed(MODEL | {"counting": {"frequencies": {"start": -5, "stop": 5, "num": 500}}})
    converged = "un" * bool(spectrum.results.warnings) + "converged"
    print(f"A spectrum of 500 frequencies: {spectrum.seconds / unit(oqupy):.2g} units, {converged}.")
    settings = MODEL | {"time": {"end": END, "every": 0.5}}
    runs = [timed(settings) for _ in range(3)]
    truth, ours = (
        (table.re + 1j * table.im).values[0]
        for run in (timed(settings | {"numerics": {"accuracy": 1e-5}}), runs[0])
        for table in [run.results.table("correlation")]
    )
    seconds = statistics.median(run.seconds for run in runs)
    print(f"Our ⟨Sz(t) Sz(0)⟩ is off by {abs(ours - truth).max():.0e}.")
    row("OQuPy's Δ, K, p and time to settle", "off by", "its time over ours")
    for dt, steps, precision, settling in SETTINGS:
        theirs = peer(
            oqupy, "oqupy", **BATH, end=END, dt=dt, memory_steps=steps, precision=precision, settling=settling
        )
        miss = abs((np.array(theirs["re"]) + 1j * np.array(theirs["im"]))[:: round(0.5 / dt)] - truth).max()
        row(f"{dt}, {steps}, {precision}, {settling}", f"{miss:.0e}", theirs["seconds"] / seconds)
        if miss <= ACCURACY * abs(truth).max():
            break


if __name__ == "__main__":
    main(sys.argv[1])
