"""Runs in OQuPy's own environment: one request as JSON in, the values and the seconds as JSON out."""

import json
import sys
import time
from typing import Any

import numpy as np
import oqupy
from scipy.linalg import expm_frechet


def spin_boson(request: dict[str, Any]) -> dict[str, Any]:
    sx, sz = (oqupy.operators.sigma(axis) / 2 for axis in "xz")
    amplitude, frequency = request.get("drive", (0, 0))
    driven = oqupy.TimeDependentSystem(lambda t: sx + amplitude * np.sin(frequency * t) * sz)
    density = oqupy.PowerLawSD(request["alpha"], 1, request["cutoff"], "exponential", request["temperature"])
    parameters = oqupy.TempoParameters(
        dt=request["dt"], dkmax=request["memory_steps"], epsrel=10 ** (-request["precision"] / 10)
    )
    system, bath, up = driven if amplitude else oqupy.System(sx), oqupy.Bath(sz, density), oqupy.operators.spin_dm("z+")
    began = time.perf_counter()
    dynamics = oqupy.tempo_compute(
        system, bath, up, 0, request["end"] + 1e-9, parameters, unique=True, progress_type="silent"
    )
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "sx": dynamics.expectations(sx, real=True)[1].tolist(),
        "sz": dynamics.expectations(sz, real=True)[1].tolist(),
    }


def correlation(request: dict[str, Any]) -> dict[str, Any]:
    """⟨Sz(t) Sz(0)⟩ of the unbiased spin, from a process tensor, after it has settled from its own Gibbs state."""
    sx, sz = (oqupy.operators.sigma(axis) / 2 for axis in "xz")
    density = oqupy.PowerLawSD(request["alpha"], 1, request["cutoff"], "exponential", request["temperature"])
    dt, first, last = request["dt"], request["settling"], request["settling"] + request["end"]
    parameters = oqupy.TempoParameters(dt=dt, dkmax=request["memory_steps"], epsrel=10 ** (-request["precision"] / 10))
    state = np.eye(2) / 2 - np.tanh(0.5 / request["temperature"]) * sx
    began = time.perf_counter()
    tensor = oqupy.pt_tempo_compute(oqupy.Bath(sz, density), 0, last + dt, parameters, progress_type="silent")
    steps = round(first / dt), list(range(round(first / dt), round(last / dt) + 1))
    values = oqupy.compute_correlations(
        oqupy.System(sx), tensor, sz, sz, *steps, initial_state=state, progress_type="silent"
    )
    return {"seconds": time.perf_counter() - began, "re": values[1][0].real.tolist(), "im": values[1][0].imag.tolist()}


def gradient(request: dict[str, Any]) -> dict[str, Any]:
    """That of the final population of spin up by the knots of a field along x, with exact derivatives of each step."""
    sx, sz = (oqupy.operators.sigma(axis) / 2 for axis in "xz")
    dt, knots, up = request["dt"], request["knots"], oqupy.operators.spin_dm("z+")
    halves = dt / 2 * (np.arange(2 * round(request["end"] / dt)) + 0.5)
    basis = np.array([np.interp(halves, np.linspace(0, request["end"], len(knots)), row) for row in np.eye(len(knots))])
    static, driven = (-1j * oqupy.operators.commutator(operator) for operator in (request["bias"] * sz, sx))

    def derivatives(step: float, field: Any) -> list[Any]:
        return [expm_frechet((static + field[0] * driven) * step / 2, driven * step / 2, compute_expm=False)]

    system = oqupy.ParameterizedSystem(
        lambda field: request["bias"] * sz + field * sx, propagator_derivatives=derivatives
    )
    density = oqupy.PowerLawSD(request["alpha"], 1, request["cutoff"], "exponential", request["temperature"])
    parameters = oqupy.TempoParameters(dt=dt, dkmax=request["memory_steps"], epsrel=10 ** (-request["precision"] / 10))
    began = time.perf_counter()
    tensor = oqupy.pt_tempo_compute(
        oqupy.Bath(sz, density), 0, request["end"] + 1e-9, parameters, progress_type="silent"
    )
    made = time.perf_counter()
    found = oqupy.state_gradient(system, up, up.T, [tensor], (knots @ basis)[:, None], progress_type="silent")
    ended = time.perf_counter()
    return {
        "seconds": ended - began,
        "further": ended - made,
        "gradient": (basis @ found["gradient"][:, 0].real).tolist(),
    }


if __name__ == "__main__":
    asked = json.loads(sys.argv[1])
    print(json.dumps((gradient if "knots" in asked else correlation if "settling" in asked else spin_boson)(asked)))
