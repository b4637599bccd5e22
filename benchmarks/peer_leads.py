"""Runs in QuTiP's own environment: the steady particle current into the right lead, by its fermionic hierarchy."""

import json
import sys
import time
from typing import Any

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver, LorentzianPadeBath


def current(request: dict[str, Any]) -> dict[str, float]:
    """It is the rate at which that lead's terms in the equation of the density matrix lower the number of fermions."""
    began, hamiltonian = time.perf_counter(), qutip.Qobj(request["hamiltonian"]).to("csr")
    baths = [
        LorentzianPadeBath(
            qutip.Qobj(lead["coupling"]).to("csr"),
            *(lead[key] for key in ("gamma", "bandwidth", "chemical_potential", "temperature")),
            request["terms"],
            tag=lead["name"],
        )
        for lead in request["leads"]
    ]
    solver = HEOMSolver(hamiltonian, baths, request["depth"])
    hierarchy, total = solver.steady_state()[1], 0j
    for label in hierarchy.filter(level=1, tags=["right"]):
        (exponent,) = hierarchy.exps(label)
        is_creation = exponent.type == exponent.types["+"]
        operator = exponent.Q if is_creation else -exponent.Q.dag()
        total += (operator * hierarchy.extract(label)).tr()
    return {"current": float(np.real(-1j * total)), "seconds": time.perf_counter() - began}


if __name__ == "__main__":
    print(json.dumps(current(json.loads(sys.argv[1]))))
