"""Dots beside QuTiP's fermionic HEOM, and the coldest that converges: dots.py OQUPY_PYTHON QUTIP_PYTHON"""

from __future__ import annotations

import json
import subprocess
import sys
from typing import Any

from common import HERE, has_converged, peer, row, timed, unit

from hpcheat.config import reading

EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
LEAD = {"gamma": 0.05, "bandwidth": 5, "temperature": 0.3, "coupling": "destroy(d)"}
VIBRATION = {
    "system": {
        "parts": {"d": "fermion", "a": {"oscillator": 6}},
        "hamiltonian": "0.5*number(d) + number(a) + 0.3*number(d)*(destroy(a) + dag(destroy(a)))",
    },
    "leads": {"left": LEAD | {"chemical_potential": 0.6}, "right": LEAD | {"chemical_potential": -0.6}},
}
COUNTING = {"counting": {"bath": "right", "of": "particles", "steady": True}}
SETTINGS = [(2, 2), (3, 2), (4, 2), (2, 3), (6, 2), (3, 3), (10, 2), (4, 3)]  # Padé terms and depth, the cheapest first
SEARCH_UNITS, COLDEST_UNITS = 6, 30


def beside_heom(qutip: str, name: str, settings: dict[str, Any], seconds: float) -> None:
    ours, model = timed(settings | COUNTING), reading.read(settings | COUNTING).study.point(0).model
    leads = [
        settings["leads"][contact.name] | {"name": contact.name, "coupling": contact.coupling.real.tolist()}
        for contact in model.contacts
    ]
    current, verdict = float(ours.results.table("steady").current), "no result"
    for terms, depth in SETTINGS:
        request = {"hamiltonian": model.hamiltonian.real.tolist(), "leads": leads, "terms": terms, "depth": depth}
        try:
            theirs = peer(qutip, "leads", SEARCH_UNITS * seconds, **request)
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            break
        miss = abs(theirs["current"] / current - 1)
        verdict = f"{theirs['seconds'] / ours.seconds:.2g} ({terms} terms, depth {depth}), off by {miss:.0e}"
        if miss < 1e-3:
            break
    row(name, ours.seconds / seconds, has_converged(ours), verdict)


def coldest(seconds: float) -> None:
    """The symmetric Anderson dot in wide bands, with U = 2Γ and a bias of Γ. Γ is the sum over both leads."""
    hamiltonian = "-(number(up) + number(down)) + 2*number(up)*number(down)"
    system = {"parts": {"up": "fermion", "down": "fermion"}, "hamiltonian": hamiltonian}
    row("T/Γ", "units", "converged", "largest error")
    for temperature in (1, 0.5, 0.25, 0.1, 0.05, 0.02, 0.01):
        lead = {"gamma": 0.5, "temperature": temperature, "couplings": ["destroy(up)", "destroy(down)"]}
        leads = {"left": lead | {"chemical_potential": 0.5}, "right": lead | {"chemical_potential": -0.5}}
        run = timed({"system": system, "leads": leads} | COUNTING)
        row(temperature, run.seconds / seconds, has_converged(run), float(run.results.table("numerics").achieved.max()))
        if not has_converged(run) or run.seconds > COLDEST_UNITS * seconds:
            return


def main(oqupy: str, qutip: str) -> None:
    seconds = unit(oqupy)
    row("model", "units", "converged", "HEOM's time for the mean, over ours")
    for name in ("resonant_level", "anderson"):
        beside_heom(qutip, name, EXPECTED[name]["input"], seconds)
    beside_heom(qutip, "a dot with a vibration", VIBRATION, seconds)
    coldest(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
