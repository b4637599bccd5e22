"""What a jump or a measurement shakes into a reservoir, as the covariances see it. A master equation lacks it."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import simulate


def heat_with_clicks(level, rate, bath, end, modes=400):
    """Cov(Q, N) of a decaying qubit, to the second order in its coupling Sx + n/2 to a cubic bath."""
    one, lower, excited = np.eye(2), np.array([[0, 0], [1, 0]]), np.diag([1, 0])
    coupling, drift = (lower + lower.T + excited) / 2, -(1j * level + rate / 2) * excited
    step = 20 * bath["cutoff"] / modes
    w = step * (np.arange(modes) + 0.5)
    weights = step * 2 * bath["alpha"] * w**4 / bath["cutoff"] ** 2 * np.exp(-w / bath["cutoff"])
    occupations = 1 / np.expm1(w / bath["temperature"])

    def mean_heat(s):
        """Each history weighs exp(sN). A mode takes its quantum on the ket at one time, and on the bra at another."""
        tilted = np.kron(drift, one) + np.kron(one, drift.conj()) + rate * np.exp(s) * np.kron(lower, lower)
        blocks = np.kron(np.eye(3), tilted)
        blocks[:4, 4:8], blocks[4:8, 8:] = np.kron(one, coupling), np.kron(coupling, one)
        between = np.kron(np.diag([0, 1, 0]), np.eye(4))
        taken, given = (expm(end * (blocks + sign * np.multiply.outer(w, between)))[:, :4, 8] for sign in (-1j, 1j))
        heat = 2 * weights * (1 + occupations) @ taken - 2 * weights * occupations @ given
        return (heat @ one.ravel() / (expm(end * tilted)[:, 0] @ one.ravel())).real

    return (mean_heat(1e-3) - mean_heat(-1e-3)) / 2e-3


def heat_with_particles(level, lead, measured_at, end, modes=800):
    """Cov(Q, N) of a Lorentzian lead at μ = 0 beside a dot that starts empty, from the motion of one particle.

    A measurement whose outcome is forgotten is a phase of 0 or π on the dot, with equal chances.
    """
    energies, step = np.linspace(-12 * lead["bandwidth"], 12 * lead["bandwidth"], modes, retstep=True)
    hamiltonian = np.diag(np.r_[level, energies])
    hamiltonian[1:, 0] = np.sqrt(step * lead["gamma"] / (1 + (energies / lead["bandwidth"]) ** 2) / (2 * np.pi))
    values, vectors = np.linalg.eigh(hamiltonian)
    before, after = (vectors * np.exp(-1j * values * t) @ vectors.T for t in (measured_at, end - measured_at))
    filled, moments = np.r_[0, 1 / (np.exp(energies / lead["temperature"]) + 1)], []
    for phase in (1, -1):
        motion = after * np.r_[phase, np.ones(modes)] @ before
        counts = np.r_[0, energies], np.r_[0, np.ones(modes)]
        heat, particles = (motion.conj().T * count @ motion - np.diag(count) for count in counts)
        means = filled @ heat.diagonal(), filled @ particles.diagonal()
        moments.append([*means, filled @ (heat * particles.T) @ (1 - filled) + means[0] * means[1]])
    heat, particles, product = np.mean(moments, axis=0).real
    return product - heat * particles


def last_covariance(settings, end, first, second):
    results = simulate(settings, time={"end": end, "every": end}, counting={"bath": "counted", "joint": True})
    return results.table("covariance").covariance.sel(first=first, second=second, t=end)


def test_each_click_of_a_dissipator_comes_with_the_heat_that_it_shakes_into_a_bath():
    level, rate, end = 0.05, 0.1, 15
    bath = {"alpha": 1e-4, "cutoff": 1, "exponent": 3, "temperature": 0.12, "coupling": "sx + 0.5*sp*sm"}
    settings = {"system": {"bias": level, "tunnelling": 0, "initial_state": "up"}, "baths": {"counted": bath}}
    settings["dissipators"] = {"light": {"coupling": "sm", "rate": rate, "energy": 0.5}}
    found = last_covariance(settings, end, "heat_counted", "particles_light")
    assert found == pytest.approx(heat_with_clicks(level, rate, bath, end), rel=2e-3, abs=0)


def test_an_electron_that_a_measurement_catches_in_the_dot_has_come_from_deep_in_the_lead():
    level, measured_at, end = -0.0328, 6, 10
    lead = {"temperature": 1.75, "gamma": 0.02, "bandwidth": 5.72, "coupling": "destroy(d)"}
    system = {"parts": {"d": "fermion"}, "hamiltonian": f"{level}*number(d)", "initial_state": {"d": 0}}
    system["operations"] = [{"at": measured_at, "measure": "number(d)", "name": "m"}]
    found = last_covariance({"system": system, "leads": {"counted": lead}}, end, "heat_counted", "particles_counted")
    assert found == pytest.approx(heat_with_particles(level, lead, measured_at, end), rel=5e-3, abs=0)
