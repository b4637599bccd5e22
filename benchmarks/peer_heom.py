"""Runs in QuTiP's own environment: the mean heat or current of any model, by its hierarchical equations.

The request is a JSON file. Only building and solving the hierarchy is timed, and not the fit of its exponents.
"""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import qutip
import scipy.sparse
from qutip.solver.heom import HEOMSolver


def _array(typed: list[Any]) -> Any:
    return np.array(typed[0]) + 1j * np.array(typed[1])


def _environment(bath: dict[str, Any], terms: int) -> Any:
    if peak := bath["peak"]:
        alpha, frequency, width = peak
        strength = math.sqrt(2 * math.pi * alpha * frequency**4 / width)
        exact = qutip.UnderDampedEnvironment(bath["temperature"], strength, width, frequency)
        return exact.approximate("matsubara", terms - 1, tag=bath["name"])
    lags = np.array(bath["lags"])
    exact = qutip.BosonicEnvironment.from_correlation_function(_array(bath["correlation"]), lags)
    return exact.approximate("espira-I", lags, Nr=terms, tag=bath["name"])[0]


def _current(solver: Any, environment: Any, coupling: Any, name: str) -> Any:
    """The heat current into a bath, as a linear form on the hierarchy (Kato and Tanimura, 2016)."""
    size = len(coupling) ** 2
    form = np.zeros(size * len(solver.ados.labels), complex)
    for label in solver.ados.filter(level=1, tags=[name]):
        (exponent,), first = solver.ados.exps(label), size * solver.ados.idx(label)
        form[first : first + size] = -exponent.vk * coupling.ravel()
    form[:size] = 2 * environment.correlation_function(0.0).imag * (coupling @ coupling).ravel()
    return -form


def mean(request: dict[str, Any]) -> dict[str, Any]:
    baths = [(_environment(bath, request["terms"]), qutip.Qobj(_array(bath["coupling"]))) for bath in request["baths"]]
    exponents = sum(len(environment.exponents) for environment, _ in baths)
    if (count := math.comb(exponents + request["depth"], exponents)) > request["most"]:
        return {"seconds": math.inf, "operators": count, "mean": None}
    began = time.perf_counter()
    solver = HEOMSolver(qutip.Qobj(_array(request["hamiltonian"])), baths, request["depth"])
    form = _current(solver, baths[0][0], baths[0][1].full(), request["baths"][0]["name"])
    if not request["times"]:
        hierarchy = solver.steady_state()[1]
        state = np.concatenate([hierarchy.extract(label).full().ravel("F") for label in hierarchy.labels])
        return {"seconds": time.perf_counter() - began, "operators": count, "mean": [(form @ state).real]}

    def with_heat(generator: Any, row: Any) -> Any:
        blocks = [[generator, None], [scipy.sparse.csr_matrix(row), scipy.sparse.csr_matrix((1, 1))]]
        return qutip.Qobj(1j * scipy.sparse.bmat(blocks, format="csr"))

    parts: list[Any] = [with_heat(solver.rhs(0).to("csr").data.as_scipy(), form)]
    for drive in request["drives"]:
        system = qutip.liouvillian(qutip.Qobj(_array(drive["operator"]))).to("csr").data.as_scipy()
        values = qutip.coefficient(np.array(drive["values"]), tlist=np.array(drive["times"]))
        parts.append([with_heat(scipy.sparse.kron(scipy.sparse.identity(count), system), 0 * form), values])
    start = np.zeros(len(form) + 1, complex)
    start[: len(request["state"][0]) ** 2] = _array(request["state"]).ravel("F")
    options = {"normalize_output": False, "nsteps": 10**8, "rtol": 1e-5, "atol": 1e-7}
    heat, state = [0.0], qutip.Qobj(start)
    stepper = qutip.SESolver(qutip.QobjEvo(parts), options=options)
    for before, after in zip(request["stops"], request["stops"][1:], strict=False):  # a stop at each pulse
        state = stepper.run(state, [before, after]).final_state
        heat += [state.full()[-1, 0].real] * (after in request["times"])
    return {"seconds": time.perf_counter() - began, "operators": count, "mean": heat}


if __name__ == "__main__":
    print(json.dumps(mean(json.loads(Path(sys.argv[1]).read_text()))))
