"""The engine `redfield` beside QuTiP's `brmesolve`: first_look.py OQUPY_PYTHON QUTIP_PYTHON"""

from __future__ import annotations

import sys

import numpy as np
import yaml
from common import HERE, peer, row, timed, unit

TIMES = np.linspace(0, 20, 11)


def beside_brmesolve(qutip: str, levels: int) -> None:
    """A random system between two baths."""
    rng = np.random.default_rng(levels)
    hamiltonian, *couplings = ((m + m.T) / np.sqrt(8 * levels) for m in rng.standard_normal((3, levels, levels)))
    baths = [
        {"alpha": 0.02, "cutoff": 4, "temperature": temperature, "coupling": coupling.tolist()}
        for temperature, coupling in zip((0.3, 1.5), couplings, strict=True)
    ]
    state = np.diag(np.eye(levels)[0]).tolist()
    theirs = peer(qutip, "redfield", hamiltonian=hamiltonian.tolist(), state=state, baths=baths, times=TIMES.tolist())
    ours = timed(
        {
            "system": {"hamiltonian": hamiltonian, "initial_state": state},
            "baths": dict(zip("ab", baths, strict=True)),
            "time": {"end": TIMES[-1], "every": TIMES[1]},
            "counting": {"bath": "a"},
            "numerics": {"engine": "redfield"},
        }
    )
    table = ours.results.table("state")
    distance = abs((table.re + 1j * table.im).values - np.array(theirs["re"]) - 1j * np.array(theirs["im"])).max()
    row(levels, float(distance), theirs["seconds"] / ours.seconds)


def main(oqupy: str, qutip: str) -> None:
    row("levels", "largest difference in ρ(t)", "its time for ρ, over ours with the heat")
    for levels in (2, 8, 32):
        beside_brmesolve(qutip, levels)
    chain = yaml.safe_load((HERE.parent / "inputs" / "studies" / "chain_6.yaml").read_text())
    print(f"chain_6 takes {timed(chain | {'numerics': {'engine': 'redfield'}}).seconds / unit(oqupy):.2f} units.")


if __name__ == "__main__":
    main(*sys.argv[1:])
