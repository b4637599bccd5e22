"""Levels and transitions far from every chemical potential, where a reservoir has almost nothing to give."""

import numpy as np
import pytest
from support import doubtful, quietly, simulate

from hpcheat.engines.algebra import counting

SPINS = ["destroy(up)", "destroy(down)"]


def occupation(energy, potential, temperature):
    return 1 / (np.exp((energy - potential) / temperature) + 1)


@pytest.mark.parametrize(
    ("repulsion", "band"),
    [pytest.param(1e6, {}, marks=pytest.mark.long), (1e3, {}), (1e4, {"bandwidth": 300})],
)
def test_a_large_repulsion_keeps_a_second_electron_out(repulsion, band):
    system = {
        "parts": {"up": "fermion", "down": "fermion"},
        "hamiltonian": f"0.5*(number(up) + number(down)) + {repulsion}*number(up)*number(down)",
        "observables": {"n": "number(up) + number(down)", "double": "number(up)*number(down)"},
    }
    leads = {
        name: {"gamma": 1e-3, "temperature": 1, "chemical_potential": potential, "couplings": SPINS} | band
        for name, potential in (("left", 1), ("right", -1))
    }
    counting = {"steady": True, "bath": "right", "of": "particles"}
    results = simulate({"system": system}, leads=leads, counting=counting, numerics={"accuracy": 1e-2})
    left, right = occupation(0.5, 1, 1), occupation(0.5, -1, 1)
    filled = 2 * (left + right) / (2 + left + right)  # by the rate equation of the three lowest states
    state = results.table("steady_observables")
    assert state.n == pytest.approx(filled, rel=5e-3) and abs(state.double) < 1e-3
    assert results.table("steady").current == pytest.approx(
        1e-3 * (filled * (1 - right) - 2 * right * (1 - filled)), rel=1e-2
    )


def test_a_pumped_far_level_gives_its_energy_to_the_lead():
    system = {
        "parts": {"lo": "fermion", "hi": "fermion"},
        "hamiltonian": "0.05*number(lo) + 20*number(hi)",
        "lindblad": [{"operator": f"dag(destroy({name}))", "rate": 1e-4} for name in ("lo", "hi")],
    }
    drain = {"gamma": 2e-4, "bandwidth": 30, "temperature": 0.025, "couplings": ["destroy(lo)", "destroy(hi)"]}
    results = simulate(
        {"system": system}, leads={"drain": drain}, counting={"steady": True}, numerics={"accuracy": 0.01}
    )
    steady = results.table("steady")
    assert [steady.current, steady.noise] == pytest.approx([1.1642e-3, 1.19e-2], rel=1e-2)  # by scattering theory


def test_the_master_equation_keeps_its_rates_beside_a_large_energy():
    hamiltonian = (
        "1.72*number(a) - 0.04*number(b) + 1e5*number(a)*number(b)"
        " + 0.727*(dag(destroy(a))*destroy(b) + dag(destroy(b))*destroy(a))"
        " + 89.44*(dag(destroy(a))*dag(destroy(b)) + destroy(b)*destroy(a))"
    )
    lead = {"coupling": "destroy(a)"}
    results = doubtful(
        {"system": {"parts": {"a": "fermion", "b": "fermion"}, "hamiltonian": hamiltonian}},
        leads={
            "cold": lead | {"gamma": 1.08e-4, "temperature": 0.432, "chemical_potential": 0.88},
            "hot": lead | {"gamma": 2.151e-4, "temperature": 1.29, "chemical_potential": 1.25, "bandwidth": 4.09},
        },
        counting={"steady": True, "bath": "cold"},
        numerics={"engine": "redfield"},
    )
    steady = quietly(results.table, "steady")
    assert [steady.current, steady.noise] == pytest.approx([6.228e-6, 1.645e-5], rel=5e-3)  # by a rate equation


@pytest.mark.parametrize(
    ("gap", "density"),
    [
        (100, {"alpha": 0.01, "frequency": 1, "width": 0.3}),
        (1000, {"alpha": 1e-3, "cutoff": 1, "cutoff_shape": "drude"}),
    ],
)
def test_the_far_tail_of_a_bath_empties_a_level_that_it_cannot_fill(gap, density):
    system = {"bias": gap, "observables": {"up": "sp*sm"}}
    bath = density | {"temperature": 1, "coupling": "sx"}
    results = simulate({"system": system}, bath=bath, counting={"steady": True}, numerics={"accuracy": 0.01})
    state = results.table("steady_observables")
    assert abs(state.up) - 1e-6 < state.up_error < 0.01  # the bath dresses the lower level with less than 1e-6 of it


@pytest.mark.parametrize("level", [3, 40])
def test_a_level_leaks_into_the_far_tail_of_a_narrow_band_at_the_rate_of_the_golden_rule(level):
    """At the second level that rate is below 1e-9 of the band's peak."""
    system = {"parts": {"d": "fermion"}, "hamiltonian": f"{level}*number(d)", "initial_state": {"d": 1}}
    lead = {"gamma": 0.01, "bandwidth": 1e-3, "temperature": 0.1, "coupling": "destroy(d)"}
    lifetime = (1 + (level / 1e-3) ** 2) / 0.01
    results = simulate(
        {"system": system | {"observables": {"n": "number(d)"}}},
        leads={"narrow": lead},
        counting={"steady": True, "of": "particles"},
        numerics={"accuracy": 0.01},
    )
    assert abs(results.table("steady_observables").n) < 1e-3
    assert results.table("steady").slowest_rate * lifetime == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("band", [{}, {"bandwidth": 20}, {"bandwidth": 20, "band_shape": "semicircle"}])
def test_the_coarsest_refinement_has_the_golden_rule_of_a_rate_far_uphill(band):
    """That rate is e⁻¹² of the one downhill, and so far below the tolerance of that refinement's fit."""
    lead = {"gamma": 1e-9, "coupling": "destroy(d)"} | band
    results = doubtful(
        {"system": {"parts": {"d": "fermion"}, "hamiltonian": "12*number(d)", "observables": {"n": "number(d)"}}},
        leads={"only": lead | {"temperature": 1}},
        counting={"steady": True, "of": "particles"},
        numerics={"accuracy": 0.1, "error_bars": False},
    )
    assert quietly(results.table, "steady_observables").n == pytest.approx(occupation(12, 0, 1), rel=1e-3)


@pytest.mark.parametrize("coherence", [0.5, 0.005])
def test_a_coherence_lasts_through_a_hundred_thousand_turns(coherence):
    bath = {"alpha": 1e-6, "cutoff": 30, "temperature": 2, "coupling": "sx"}
    results = simulate(
        {"system": {"bias": 20, "initial_state": [[0.5, coherence], [coherence, 0.5]]}},
        baths={"a": bath, "b": bath | {"temperature": 1}},
        time={"end": 2e4, "every": 1e4},
        counting={"bath": "a"},
        numerics={"accuracy": 0.01},
    )
    rate, state = 2 * 2 * np.pi * 2e-6 * 20 * np.exp(-20 / 30) / 4, results.table("thermodynamics")
    np.testing.assert_allclose(np.hypot(state.sx, state.sy), coherence * np.exp(-rate * state.t / 2), rtol=0.01)


def test_the_coarsest_refinement_of_a_plain_bath_has_the_golden_rule_of_a_rate_far_uphill():
    results = doubtful(
        {"system": {"bias": 10, "observables": {"up": "sp*sm"}}},
        bath={"alpha": 1e-10, "cutoff": 8, "temperature": 1, "coupling": "sx"},
        counting={"steady": True},
        numerics={"accuracy": 0.1, "error_bars": False},
    )
    assert quietly(results.table, "steady_observables").up == pytest.approx(occupation(10, 0, 1), rel=1e-3)


def test_the_faint_tails_of_a_narrow_band_carry_their_share_of_the_heat_noise():
    lead = {"temperature": 0.66, "chemical_potential": -0.177, "coupling": "destroy(d)"}
    leads = {
        "narrow": lead | {"gamma": 0.0143, "bandwidth": 0.00368, "centre": 0},
        "broad": lead | {"gamma": 0.0272, "bandwidth": 7.63},
    }
    system = {"parts": {"d": "fermion"}, "hamiltonian": "-28.8*number(d)"}
    counting = {"steady": True, "bath": "broad", "joint": True}
    results = simulate({"system": system}, leads=leads, counting=counting, numerics={"accuracy": 1e-2})
    # By scattering theory. Without those tails the noise is 1.28e-11, and the thermal conductance is negative.
    assert results.table("steady").noise == pytest.approx(1.44375e-11, rel=5e-3, abs=0)
    assert results.table("response").thermal_conductance == pytest.approx(1.5161e-12, rel=1e-2, abs=0)


@pytest.mark.parametrize("bandwidth", [1e-3, 1e-4])
def test_a_band_that_the_run_is_too_short_to_resolve_has_the_heat_of_its_width(bandwidth):
    """To second order in the coupling, the mode at ω is filled with the probability Γ(1 − f) |∫ exp(iΔt) dt|² / 2π."""
    level, end, gamma = 0.6, 2.7, 0.01 * bandwidth
    lead = {"temperature": 0.3, "gamma": gamma, "band_shape": "hard", "bandwidth": bandwidth, "coupling": "destroy(d)"}
    system = {"parts": {"d": "fermion"}, "hamiltonian": f"{level}*number(d)", "initial_state": {"d": 1}}
    results = simulate({"system": system}, leads={"narrow": lead}, time={"end": end}, numerics={"accuracy": 1e-2})
    probability = gamma / 2 * (2 * np.sin(level * end / 2) / level) ** 2 / (2 * np.pi)
    expected = probability * 2 * bandwidth**3 / 3
    assert results.table("cumulants").variance[-1] == pytest.approx(expected, rel=1e-3, abs=0)


def test_the_quantum_tail_of_a_slow_hot_peak_takes_its_share_of_the_heat():
    """Its modes weigh 1e-12 of the peak's. The value is from Green's functions, and is a tenth less without them."""
    system = {"parts": {"a": "oscillator"}, "hamiltonian": "1.61916*number(a)"}
    system["lindblad"] = {"operator": "destroy(a)", "rate": 0.0046968}
    peak = {"temperature": 0.08667244, "alpha": 0.01, "frequency": 0.005253, "width": 0.001082118}
    peak["coupling"] = "0.5*(destroy(a) + dag(destroy(a)))"
    results = simulate({"system": system}, bath=peak, counting={"steady": True}, numerics={"accuracy": 1e-2})
    assert results.table("steady").current == pytest.approx(7.7705e-12, rel=3e-3, abs=0)


@pytest.mark.parametrize("is_read_from_the_system", [False, True])
def test_a_splitting_far_above_a_weak_bath_leaves_it_the_heat_of_its_displacement(is_read_from_the_system, monkeypatch):
    """The bath can flip nothing. Only the part of its coupling along H displaces it, as in the independent boson.

    Where that heat is read from the system's energy it is lost in rounding, and the bar must then say so.
    """
    bias, tunnelling, alpha, cutoff, end = 70.4, 0.776, 2.7e-5, 0.0057, 1110
    if is_read_from_the_system:
        monkeypatch.setattr(counting, "FAINT", 0.0)
    results = (doubtful if is_read_from_the_system else simulate)(
        system={"bias": bias, "tunnelling": tunnelling, "initial_state": "down"},
        bath={"alpha": alpha, "cutoff": cutoff, "temperature": 0.04, "coupling": "sx"},
        time={"end": end, "every": end / 2},
        numerics={"accuracy": 0.01},
    )
    found = quietly(results.table, "cumulants").sel(t=end)
    exact = (tunnelling / bias) ** 2 * alpha * cutoff / (1 + (cutoff * end) ** -2)
    assert abs(found["mean"] - exact) <= found.mean_error + 0.02 * exact


@pytest.mark.parametrize("cutoff", [1e-5, 1e-4, 1.5e-3])
def test_a_bath_that_the_run_is_too_short_to_resolve_has_the_heat_of_its_slow_modes(cutoff):
    """To second order, the mode at ω gains or loses a quantum with the probability J T |∫ exp(iΔt) dt|² / 4ω each."""
    bias, end, alpha, temperature = 1.7, 1.77, 1e-5, 0.2
    bath = {"alpha": alpha, "cutoff": cutoff, "cutoff_shape": "hard", "temperature": temperature, "coupling": "sx"}
    system = {"bias": bias, "initial_state": "up"}
    results = simulate({"system": system}, bath=bath, time={"end": end}, numerics={"accuracy": 1e-2})
    expected = alpha * temperature * cutoff**3 / 3 * (2 * np.sin(bias * end / 2) / bias) ** 2
    assert results.table("cumulants").variance[-1] == pytest.approx(expected, rel=1e-3, abs=0)
