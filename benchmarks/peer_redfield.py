"""Runs in QuTiP's own environment: the density matrix over time, by its Bloch-Redfield solver."""

import json
import sys
import time
from typing import Any

import numpy as np
import qutip


def states(request: dict[str, Any]) -> dict[str, Any]:
    """The baths are Ohmic with an exponential cutoff. QuTiP's J is π times ours, which is 2αω."""
    terms = []
    for bath in request["baths"]:
        environment = qutip.OhmicEnvironment(bath["temperature"], 2 * np.pi * bath["alpha"], bath["cutoff"], 1)
        terms.append((qutip.Qobj(bath["coupling"]), environment))
    hamiltonian, state, began = qutip.Qobj(request["hamiltonian"]), qutip.Qobj(request["state"]), time.perf_counter()
    options = {"atol": 1e-10, "rtol": 1e-9, "nsteps": 10**6}
    found = qutip.brmesolve(hamiltonian, state, request["times"], a_ops=terms, sec_cutoff=-1, options=options)
    matrices = np.array([state.full() for state in found.states])
    return {"seconds": time.perf_counter() - began, "re": matrices.real.tolist(), "im": matrices.imag.tolist()}


if __name__ == "__main__":
    print(json.dumps(states(json.loads(sys.argv[1]))))
