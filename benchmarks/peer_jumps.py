"""Runs in QuTiP's own environment: the current and the noise of a driven, damped Kerr oscillator's photons."""

import json
import sys
import time
from typing import Any

import qutip


def statistics(request: dict[str, Any]) -> dict[str, float]:
    a, began = qutip.destroy(request["levels"]), time.perf_counter()
    hamiltonian = request["kerr"] * (a.dag() * a) ** 2 + request["drive"] * (a + a.dag())
    generator = qutip.liouvillian(hamiltonian, [a])
    current, noise = qutip.countstat_current_noise(generator, [a], rhoss=qutip.steadystate(generator))[:2]
    return {"current": float(current[0]), "noise": float(noise.ravel()[0]), "seconds": time.perf_counter() - began}


if __name__ == "__main__":
    asked = json.loads(sys.argv[1])
    statistics(asked | {"levels": 2})  # start-up
    runs = [statistics(asked)]
    runs += [statistics(asked) for _ in range(2) if runs[0]["seconds"] < 2]
    print(json.dumps(min(runs, key=lambda run: run["seconds"])))
