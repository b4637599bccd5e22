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

MANY_LEVELS = 8  # from which the search starts at the depth 1


def _array(typed: list[Any]) -> Any:
    return np.array(typed[0]) + 1j * np.array(typed[1])


def _environment(bath: dict[str, Any], terms: int) -> Any:
    if peak := bath["peak"]:
        alpha, frequency, width = peak
        strength = math.sqrt(2 * math.pi * alpha * frequency**4 / width)
        exact = qutip.UnderDampedEnvironment(bath["temperature"], strength, width, frequency)
        return exact.approximate("matsubara", terms - 1, tag=bath["name"])
    if drude := bath["drude"]:
        alpha, cutoff = drude
        exact = qutip.DrudeLorentzEnvironment(bath["temperature"], math.pi * alpha * cutoff, cutoff)
        fitted, white_noise = exact.approximate("pade", terms - 1, compute_delta=True, tag=bath["name"])
        fitted.white_noise = white_noise  # what the terms left out add up to
        return fitted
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


def mean(request: dict[str, Any], baths: list[Any], depth: int) -> tuple[float, Any]:
    """The seconds, and the means after t = 0 or the current."""
    began = time.perf_counter()
    hamiltonian = qutip.Qobj(_array(request["hamiltonian"]))
    rests = [qutip.system_terminator(coupling, getattr(fitted, "white_noise", 0)) for fitted, coupling in baths]
    solver = HEOMSolver(qutip.liouvillian(hamiltonian) + sum(rests), baths, depth)
    count, counted = len(solver.ados.labels), [bath["name"] for bath in request["baths"]].index(request["counted"])
    form = _current(solver, baths[counted][0], baths[counted][1].full(), request["counted"])
    form[: hamiltonian.shape[0] ** 2] -= hamiltonian.full().ravel() @ rests[counted].full()
    if not request["times"]:
        hierarchy = solver.steady_state()[1]
        state = np.concatenate([hierarchy.extract(label).full().ravel("F") for label in hierarchy.labels])
        return time.perf_counter() - began, (form @ state).real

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
    return time.perf_counter() - began, (heat[-1] - heat[-2]) / request["period"] if request["period"] else heat[1:]


def search(request: dict[str, Any]) -> None:
    """From the smallest hierarchy on, take one more term or one more level, whichever changes the means more."""
    fits: dict[int, list[Any]] = {}
    tried: dict[tuple[int, int], Any] = {}

    def attempt(terms: int, depth: int) -> Any:
        if terms not in fits:
            fits[terms] = [(_environment(b, terms), qutip.Qobj(_array(b["coupling"]))) for b in request["baths"]]
        exponents = sum(len(environment.exponents) for environment, _ in fits[terms])
        if (terms, depth) not in tried and math.comb(exponents + depth, depth) <= request["most"]:
            try:
                seconds, means = mean(request, fits[terms], depth)
            except qutip.IntegratorException:  # where the hierarchy is unstable
                seconds, means = math.inf, math.inf
            tried[terms, depth] = (np.array(means) - request["means"]) / request["scales"]
            miss = float(np.nan_to_num(abs(tried[terms, depth]).max(), nan=math.inf))
            print(json.dumps({"terms": terms, "depth": depth, "seconds": seconds, "miss": miss}), flush=True)
            if miss <= request["accuracy"]:
                sys.exit()
        return tried.get((terms, depth))

    first = request["baths"][0]
    terms, depth = 1 if first["peak"] or first["drude"] else 2, 1 if len(request["state"][0]) >= MANY_LEVELS else 2
    while (here := attempt(terms, depth)) is not None:
        steps = [(attempt(*step), step) for step in ((terms + 1, depth), (terms, depth + 1))]
        changes = [
            (np.nan_to_num(abs(there - here).max(), nan=1e9), step) for there, step in steps if there is not None
        ]
        if not changes:
            return
        terms, depth = max(changes)[1]


if __name__ == "__main__":
    search(json.loads(Path(sys.argv[1]).read_text()))
