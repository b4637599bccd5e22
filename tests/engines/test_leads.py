"""Leads and the rotating wave: exact results of free particles, and the laws that hold with any interaction."""

import numpy as np
import pytest
from scipy.integrate import simpson
from support import EXPECTED, assert_within_bars, cells, complex_chi, doubtful, quietly, simulate
from trial.free import fermi, landauer

ROUGH = {"accuracy": 0.02}
SPINS = ["destroy(up)", "destroy(down)"]
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "0.3*number(d)", "observables": {"n": "number(d)"}}
LEFT = {"gamma": 0.4, "temperature": 0.7, "chemical_potential": 0.5, "coupling": "destroy(d)"}
RIGHT = {"gamma": 0.3, "temperature": 0.4, "chemical_potential": -0.3, "coupling": "destroy(d)"}
BAND = {"bandwidth": 3, "band_shape": "semicircle", "centre": 0}


def anderson(level=-0.6, repulsion=2, band=None, shift=0, left=None, right=None, **counting):
    """Γ is about T and the bias, so that no order in the coupling is small."""
    hamiltonian = f"({level + shift})*(number(up) + number(down)) + {repulsion}*number(up)*number(down)"
    leads = {"left": LEFT | (left or {}), "right": RIGHT | (right or {})}
    for name, lead in leads.items():
        lead = lead | {"chemical_potential": lead["chemical_potential"] + shift, "couplings": SPINS} | (band or {})
        leads[name] = {key: value for key, value in lead.items() if key != "coupling"}
    system = {"parts": {"up": "fermion", "down": "fermion"}, "hamiltonian": hamiltonian}
    return {"system": system, "leads": leads, "counting": {"steady": True} | counting, "numerics": ROUGH}


def two_dots(repulsion):
    hamiltonian = "0.3*number(d) - 0.2*number(e) + 0.4*(dag(destroy(d))*destroy(e) + dag(destroy(e))*destroy(d))"
    parts = {"d": "fermion", "e": "fermion"}
    return {
        "system": {"parts": parts, "hamiltonian": f"{hamiltonian} + {repulsion}*number(d)*number(e)"},
        "numerics": ROUGH,
    }


def agree(row, name, value, slack=0.0):
    return abs(row[name] - value) <= row[f"{name}_error"] + slack


@pytest.mark.parametrize(
    "name",
    [
        *("resonant_level", "double_dot", "anderson", "rotating_decay"),
        *(pytest.param(name, marks=pytest.mark.long) for name in ("cold_dot", "dot_engine", "dot_quench", "dot_ramp")),
    ],
)
def test_the_references_are_met_within_their_bars(name):
    case = EXPECTED[name]
    results = simulate(case["input"])
    for expected in case["rows"]:
        row = results.table(expected["table"]).sel(expected["at"])
        for column, value in expected["values"].items():
            bar, scale = (row.error, 1) if expected["table"] == "chi" else (row[f"{column}_error"], abs(value))
            limit = (1e-2 if column in ("k3", "k4") else 1e-3) * scale
            assert abs(row[column] - value) <= min(limit, bar + case["uncertainty"] * scale), column


@pytest.mark.parametrize("of", ["heat", "energy"])
@pytest.mark.parametrize("band", [{}, {"bandwidth": 4, "centre": 0}, BAND], ids=["wide", "lorentzian", "semicircle"])
@pytest.mark.trial
def test_the_energy_through_a_free_orbital_is_landauers(band, of):
    leads = {"left": LEFT | band, "right": RIGHT | band}
    counting, numerics = {"bath": "right", "of": of, "steady": True}, {"accuracy": 0.05 if not band else 0.01}
    found = simulate({}, system=DOT, leads=leads, counting=counting, numerics=numerics).table("steady")
    current, noise, *_ = landauer(np.array([[0.3]]), *leads.values(), of)
    assert agree(found, "current", current) and agree(found, "noise", noise)


@pytest.mark.parametrize("band", [{}, BAND], ids=["wide", "semicircle"])
def test_the_heat_through_two_free_orbitals_is_landauers(band):
    leads = {"left": LEFT | {"coupling": "destroy(d)"}, "right": RIGHT | band | {"coupling": "destroy(e)"}}
    found = simulate(two_dots(0), leads=leads, counting={"bath": "right", "steady": True}).table("steady")
    current, noise, *_ = landauer(np.array([[0.3, 0.4], [0.4, -0.2]]), *leads.values(), "heat")
    assert agree(found, "current", current) and agree(found, "noise", noise)


@pytest.mark.trial
def test_two_orbitals_that_repel_each_other_pass_on_the_noise_of_their_heat():
    """At equal potentials, what one lead gives is what the other takes."""
    leads = {"left": LEFT | {"coupling": "destroy(d)"}, "right": RIGHT | {"coupling": "destroy(e)"}}
    leads["right"]["chemical_potential"] = LEFT["chemical_potential"]
    found = simulate(two_dots(1.5), leads=leads, counting={"steady": True}).table("machine")
    assert agree(found, "noise_left", found.noise_right, found.noise_right_error) and found.mode == "conductor"


def test_a_table_is_the_band_that_it_lists():
    w = np.linspace(-9, 9, 181)
    listed, named = {"table": np.c_[w, 0.3 * np.exp(-((w / 2) ** 2))]}, {"bandwidth": 2, "band_shape": "gaussian"}
    rest = {"temperature": 0.5, "coupling": "destroy(d)"}
    bands = (listed | rest, named | rest | {"gamma": 0.3})
    settings = {"system": DOT, "time": {"end": 2, "every": 2}, "numerics": ROUGH}
    first, second = (simulate(settings, leads={"a": band}).table("cumulants").sel(t=2) for band in bands)
    assert agree(first, "variance", second.variance, second.variance_error + 1e-5)


@pytest.mark.trial
@pytest.mark.parametrize("band", [None, {"bandwidth": 5}], ids=["wide", "lorentzian"])
def test_an_interacting_dot_conserves_particles_and_energy(band):
    found = simulate(anderson(band=band)).table("machine")
    assert agree(found, "particles_left", -found.particles_right, found.particles_right_error)
    assert agree(found, "particles_noise_left", found.particles_noise_right, found.particles_noise_right_error)
    assert found.electrical_power == pytest.approx(0.8 * float(found.particles_left), rel=1e-6)
    bars = found.current_left_error + found.current_right_error + found.electrical_power_error
    assert abs(found.current_left + found.current_right + found.electrical_power) <= bars
    assert found.mode == "heater" and found.uncertainty_ratio_electrical_power > 1.5


@pytest.mark.trial
def test_its_noise_in_equilibrium_is_johnson_and_nyquists():
    def steady(bias):
        leads = {"left": {"temperature": 0.5, "chemical_potential": bias}}
        leads["right"] = {"temperature": 0.5, "chemical_potential": 0}
        return simulate(anderson(**leads, bath="right", of="particles"), numerics={"accuracy": 4e-3}).table("steady")

    conductance = (steady(0.05).current - steady(-0.05).current) / 0.1
    assert steady(0).noise == pytest.approx(2 * 0.5 * float(conductance), rel=4e-3)


@pytest.mark.trial
def test_particles_and_holes_are_alike():
    """Each level ε becomes −ε − U, and each potential changes its sign."""
    particles = simulate(anderson(band={"bandwidth": 5}, bath="right")).table("steady")
    mirrored = {"left": {"chemical_potential": -0.5}, "right": {"chemical_potential": 0.3}}
    holes = simulate(anderson(level=-1.4, band={"bandwidth": 5}, **mirrored, bath="right")).table("steady")
    assert all(agree(particles, name, holes[name], holes[f"{name}_error"]) for name in ("current", "noise"))


@pytest.mark.trial
@pytest.mark.parametrize("band", [None, {"bandwidth": 5}], ids=["wide", "lorentzian"])
def test_a_shift_of_all_levels_and_potentials_changes_no_heat(band):
    plain, shifted = (simulate(anderson(band=band, shift=shift, bath="right")).table("steady") for shift in (0, 40))
    assert all(agree(plain, name, shifted[name], shifted[f"{name}_error"]) for name in ("current", "noise"))


@pytest.mark.trial
def test_the_spectral_function_of_an_interacting_dot_integrates_to_one():
    w = 2 * np.tan(np.linspace(-1.45, 1.45, 41))
    settings = anderson(band={"bandwidth": 2}, bath="right", frequencies=w)
    settings["system"]["correlations"] = {
        "added": [SPINS[0], f"dag({SPINS[0]})"],
        "taken": [f"dag({SPINS[0]})", SPINS[0]],
    }
    settings["counting"]["steady"] = False
    spectra = simulate(settings, numerics={"accuracy": 0.05}).table("spectrum").re
    assert simpson(spectra.sum("name"), x=w) / (2 * np.pi) == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize("engine", ["uniform", "redfield"])
@pytest.mark.long
def test_a_free_orbital_has_a_lorentzian_spectrum(engine):
    w, pairs = np.array([-1, 0, 0.3, 1]), {"added": ["destroy(d)", "dag(destroy(d))"]}
    counting = {"bath": "right", "of": "particles", "steady": True, "frequencies": w}
    settings = {"system": DOT | {"correlations": pairs}, "leads": {"left": LEFT, "right": RIGHT}, "counting": counting}
    results, squares = doubtful(settings, numerics=ROUGH | {"engine": engine}), (w - 0.3) ** 2 + 0.35**2
    at = w if engine == "uniform" else 0.3
    empty = 0.4 * (1 - fermi(LEFT, at)) + 0.3 * (1 - fermi(RIGHT, at))
    np.testing.assert_allclose(quietly(results.table, "spectrum").re.squeeze(), empty / squares, rtol=5e-3)
    if engine == "uniform":
        by_energy = 0.4 * 0.3 * (fermi(LEFT, w) - fermi(RIGHT, w)) / squares / (2 * np.pi)
        np.testing.assert_allclose(results.table("current_spectrum").density, by_energy, rtol=5e-3)


def test_redfield_gives_the_rate_equations_machine():
    settings = {"system": DOT, "leads": {"left": LEFT, "right": RIGHT}, "counting": {"steady": True}}
    found = quietly(doubtful(settings, numerics={"engine": "redfield"}).table, "machine")
    current = 0.4 * 0.3 / 0.7 * (fermi(LEFT, 0.3) - fermi(RIGHT, 0.3))
    np.testing.assert_allclose([found.particles_right, found.current_right], [current, 0.6 * current], rtol=1e-6)
    assert found.noise_right == pytest.approx(0.36 * float(found.particles_noise_right), rel=1e-6)


def test_the_number_that_leaves_an_orbital_has_a_distribution_over_whole_numbers():
    counting = {"of": "particles", "u": {"start": 0, "stop": "pi", "num": 9}}
    system, time = DOT | {"initial_state": {"d": 1}}, {"end": 1, "every": 1}
    results = simulate({}, system=system, leads={"a": RIGHT}, time=time, counting=counting, numerics=ROUGH)
    found, left = results.table("distribution").sel(t=1), 1 - results.table("observables").n.sel(t=1)
    assert found.q.values.tolist() == list(range(-7, 8)) and results.table("peak").resolution.max() == 0
    np.testing.assert_allclose(
        found.density, left.values * (found.q == 1) + (1 - left.values) * (found.q == 0), atol=2e-3
    )


def test_a_sudden_wide_band_leaves_the_heat_empty_and_gives_the_state():
    hot = LEFT | {"temperature": 300, "switch": {"shape": "ramp", "stop": 1}}
    results = doubtful({}, system=DOT, leads={"a": hot}, time={"end": 2, "every": 1}, numerics=ROUGH)
    with pytest.warns(UserWarning, match="even the mean diverges"):
        assert results.table("cumulants")["mean"].isnull().all()
    filled = (1 - np.exp(-0.4 * np.array([0, 1 / 3, 4 / 3]))) / 2
    np.testing.assert_allclose(quietly(results.table, "observables").n, filled, atol=1e-3)


def test_an_odd_lindblad_term_acts_as_a_lead_far_below_the_levels():
    system = DOT | {"lindblad": {"operator": "destroy(d)", "rate": 0.3}}
    counting = {"of": "particles", "steady": True}
    found = simulate({}, system=system, leads={"a": LEFT}, counting=counting, numerics=ROUGH).table("steady")
    current, noise, *_ = landauer(np.array([[0.3]]), RIGHT | {"chemical_potential": -1e10}, LEFT, "particles")
    assert agree(found, "current", current) and agree(found, "noise", noise)


@pytest.mark.trial
def test_a_bath_beside_a_lead_takes_the_heat_that_the_lead_loses():
    phonons = {"alpha": 0.05, "cutoff": 1, "cutoff_shape": "gaussian", "temperature": 0.2, "coupling": "number(d)"}
    leads = {"a": LEFT | {"gamma": 0.2}}
    found = simulate({}, system=DOT, bath=phonons, leads=leads, counting={"steady": True}, numerics=ROUGH)
    found = found.table("machine")
    assert found.current_bath > 0 and agree(found, "current_a", -found.current_bath, found.current_bath_error)
    assert agree(found, "noise_a", found.noise_bath, found.noise_bath_error)


@pytest.mark.trial
@pytest.mark.parametrize("band", [{}, BAND], ids=["wide", "semicircle"])
def test_a_driven_dot_keeps_the_first_law(band):
    drive = {"operator": "number(d)", "amplitude": 0.3, "shape": "sin", "frequency": 1}
    leads = {"left": LEFT | band | {"gamma": 0.1}, "right": RIGHT | band | {"gamma": 0.1}}
    settings = {"system": DOT | {"drive": drive}, "leads": leads, "counting": {"steady": True}}
    found = simulate(settings, numerics={"accuracy": 0.1}).table("machine")
    flows = ("power", "electrical_power", "current_left", "current_right")
    assert found.power < 0 and abs(sum(found[n] for n in flows)) < min(sum(found[f"{n}_error"] for n in flows), 1e-4)


@pytest.mark.parametrize("band", [{}, BAND], ids=["wide", "semicircle"])
def test_a_step_of_a_level_costs_what_its_population_in_equilibrium_says(band):
    step = {"operator": "number(d)", "amplitude": 0.5, "shape": "table", "table": [[0, 0], [0, 1]]}
    settings = {"system": DOT | {"drive": step, "initial_state": "equilibrium"}, "leads": {"a": LEFT | band}}
    counting = {"of": "work"} | ({"u": 0.2} if band else {})
    results = doubtful(settings, time={"end": 0.5, "every": 0.5}, counting=counting, numerics=ROUGH)
    found, n = quietly(results.table, "cumulants").sel(t=0.5), quietly(results.table, "observables").n.sel(t=0)
    assert (
        found.converged and agree(found, "mean", 0.5 * n, 1e-6) and agree(found, "variance", 0.25 * n * (1 - n), 1e-6)
    )
    if band:
        assert abs(complex_chi(results).sel(t=0.5) - np.exp(0.2j * found["mean"] - 0.02 * found.variance)) < 2e-4


def test_a_hermitian_operator_in_the_rotating_wave_is_an_ordinary_coupling():
    bath = {"alpha": 0.03, "cutoff": 1.5, "cutoff_shape": "gaussian", "temperature": 0.6, "coupling": "sx"}
    settings = {"system": {"bias": 1}, "time": {"end": 2, "every": 1}, "numerics": ROUGH}
    settings["counting"] = {"u": 0.8, "frequencies": [0.5, 1.2]}
    assert_within_bars(simulate(settings, bath=bath | {"rotating_wave": True}), simulate(settings, bath=bath))


def test_a_lead_without_a_width_leaves_the_other_at_rest():
    leads = {"left": LEFT, "right": RIGHT | {"gamma": 0}}
    found = simulate({}, system=DOT, leads=leads, counting={"steady": True}, numerics=ROUGH).table("machine")
    assert abs(cells(found[["particles_left", "particles_right", "current_left"]])).max() < 1e-6
