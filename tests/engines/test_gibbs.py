"""The Gibbs state of the system and its baths depends on no rate of relaxation."""

import numpy as np
import pytest
from support import THREE_LEVELS, doubtful, simulate

from hpcheat.engines.solve import pace
from hpcheat.engines.solve.states import gibbs

STEP = {"operator": "sz", "amplitude": 0.5, "shape": "table", "table": [[0, 0], [0, 1]]}
WORK = {"time": {"end": 0.1, "every": 0.1}, "counting": {"of": "work"}}


@pytest.mark.parametrize(
    ("bias", "tunnelling", "bath"),
    [
        (1, 1e-6, {"alpha": 1e-4, "cutoff": 2, "temperature": 1}),
        (1, 1e-6, {"alpha": 0.5, "cutoff": 2, "temperature": 1}),
        (5, 0, {"alpha": 0.01, "cutoff": 0.2, "temperature": 2}),
        (0.02, 1e-9, {"alpha": 0.05, "cutoff": 2, "temperature": 0.01}),
    ],
)
def test_a_step_of_the_bias_costs_what_the_thermal_populations_say(bias, tunnelling, bath):
    system = {"bias": bias, "tunnelling": tunnelling, "initial_state": "equilibrium", "drive": STEP}
    last = simulate(WORK, system=system, bath=bath).table("cumulants").isel(t=-1)
    polarisation = np.tanh(bias / 2 / bath["temperature"])
    for name, exact in (("mean", -polarisation / 4), ("variance", (1 - polarisation**2) / 16)):
        assert abs(last[name] - exact) <= last[f"{name}_error"] + 1e-9


def test_levels_that_never_mix_are_populated_by_their_shifted_energies():
    """Each level is lowered by S² ∫ J/ω dω, and that is 2 α ω_c S²."""
    energies, values = np.array([0, 0.5, 0.7]), np.array([0, 1, -0.4])
    system = {"hamiltonian": np.diag(energies), "initial_state": "equilibrium", "drive": STEP}
    bath = {"alpha": 0.1, "cutoff": 2, "temperature": 0.6, "coupling": np.diag(values)}
    state = simulate(WORK, system=system, bath=bath).density_matrix().sel(t=0)
    weights = np.exp(-(energies - 0.4 * values**2) / 0.6)
    assert np.all(abs(state.rho - np.diag(weights / weights.sum())) <= state.error + 1e-9)


@pytest.mark.parametrize(("temperature", "most_rows"), [(0, 1200), (0.7, 1200), (0.7, 0)])
def test_it_is_the_state_to_which_a_bath_that_can_relaxes_the_system(monkeypatch, temperature, most_rows):
    monkeypatch.setattr(gibbs, "_settles_wholly", lambda _: False)
    monkeypatch.setattr(pace, "DIRECT", most_rows)  # without factors, the integral is taken in steps
    system = {"hamiltonian": THREE_LEVELS, "initial_state": "equilibrium", "drive": STEP}
    bath = {"alpha": 0.03, "cutoff": 2, "temperature": temperature, "coupling": "sx"}
    ours = simulate(WORK, system=system, bath=bath).density_matrix().sel(t=0)
    relaxed = simulate({}, system={"hamiltonian": THREE_LEVELS}, bath=bath, counting={"steady": True}).density_matrix()
    assert np.all(abs(ours.rho - relaxed.rho) <= ours.error + relaxed.error) and ours.error.max() < 2e-3


def test_a_deeply_trapped_system_is_not_called_converged_and_its_note_says_why():
    system = {"bias": 0.02, "initial_state": "equilibrium", "drive": STEP}
    bath = {"alpha": 2, "cutoff": 5, "temperature": 0.02}
    results = doubtful(WORK, system=system, bath=bath, numerics={"max_bond": 70})
    assert not results.table("cumulants").converged.any() and "traps the system" in results.warnings[0]
