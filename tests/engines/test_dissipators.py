"""Reservoirs without a memory, and their clicks."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import binom
from support import EXPECTED, assert_meets, assert_within_bars, doubtful, simulate

import hpcheat

STRONG = {"alpha": 0.3, "frequency": 1.5, "width": 1.5, "temperature": 0.7}
LIGHT = {"light": {"coupling": "sm", "rate": 1}}
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "number(d)"}


def valve(**counting):
    each = {"coupling": "sm", "energy": 1.5}
    reservoirs = {"cold": each | {"rate": 0.3, "temperature": 0.5}, "hot": each | {"rate": 0.2, "occupation": 2}}
    return {"system": {"bias": 1.5}, "dissipators": reservoirs, "counting": {"steady": True} | counting}


@pytest.mark.parametrize("name", ["maser_jumps", "photons", "dot_noise"])
def test_the_reference_cases(name):
    assert_meets(simulate(EXPECTED[name]["input"]), name)


def test_the_waiting_times_have_the_norm_one_and_the_mean_of_one_over_the_current():
    counting = {"bath": "light", "of": "particles", "steady": True, "waiting": True}
    settings = {"system": {"tunnelling": 2}, "bath": STRONG, "dissipators": LIGHT, "time": {"end": 50, "every": 0.1}}
    results = simulate(settings, counting=counting, numerics={"accuracy": 0.01})
    density, t = results.table("waiting_times").density, results.table("waiting_times").t
    assert simpson(density, x=t) == pytest.approx(1, abs=1e-3)
    assert simpson(t * density, x=t) * results.table("steady").current == pytest.approx(1, abs=3e-3)


def test_the_photons_of_two_atoms_are_binomial():
    system = {"parts": {"a": "spin", "b": "spin"}, "hamiltonian": "sz(a) + 2*sz(b)"}
    light = {"light": {"couplings": ["sm(a)", "sm(b)"], "rate": 0.7}}
    counting = {"of": "particles", "u": {"start": 0, "stop": "pi", "num": 9}}
    results = simulate({"system": system, "dissipators": light, "time": {"end": 1, "every": 1}, "counting": counting})
    found = results.table("distribution").density.sel(t=1, q=[0, 1, 2])
    np.testing.assert_allclose(found, binom.pmf([0, 1, 2], 2, 1 - np.exp(-0.7)), atol=1e-5)


def test_theta_and_the_covariances_of_a_valve_are_those_of_its_rates():
    results, cold = simulate(valve(bath="cold", s=[-1, 0.4], joint=True)), 1 / np.expm1(3)
    down, up = np.array([0.3 * (1 + cold), 0.6]), np.array([0.3 * cold, 0.4])
    for s in (-1, 0.4):
        tilted = [[-down.sum(), up @ [np.exp(-1.5 * s), 1]], [down @ [np.exp(1.5 * s), 1], -up.sum()]]
        assert results.table("generating_function").theta.sel(s=s) == pytest.approx(
            max(np.linalg.eigvals(tilted)), 1e-5
        )
    covariance, noise = results.table("steady_covariance").covariance, float(results.table("steady").noise)
    assert covariance.sel(first="heat_cold", second="particles_hot") == pytest.approx(-noise / 1.5, 1e-5)


def test_an_odd_coupling_is_blocked_by_what_the_dissipator_holds():
    each = {"coupling": "destroy(d)", "energy": 1}
    hot, cold = {"rate": 0.2, "temperature": 2}, {"rate": 0.3, "temperature": 0.5, "chemical_potential": 0.4}
    settings = {"system": DOT, "dissipators": {"hot": each | hot, "cold": each | cold}, "counting": {"steady": True}}
    row, current = simulate(settings).table("machine"), 0.12 * (1 / (1 + np.exp(0.5)) - 1 / (1 + np.exp(1.2)))
    assert row.particles_cold == pytest.approx(current, 1e-5)
    assert row["mode"] == "engine" and row.efficiency == pytest.approx(0.4, 1e-5)


def test_a_search_finds_the_detuning_at_which_an_atom_is_brightest():
    system = {"hamiltonian": "0.5*sx + (detuning - 0.3)*sz"}
    goal = {"maximise": "current", "vary": {"detuning": [-2, 2]}}
    counting = {"of": "particles", "steady": True}
    results = simulate(
        {"parameters": {"detuning": 1}, "system": system, "dissipators": LIGHT}, counting=counting, optimise=goal
    )
    assert results.table("optimum").objective == pytest.approx(0.25 / 1.5, 1e-3)


def test_a_system_without_any_reservoir_has_its_state_and_its_work():
    drive = {"operator": "sx", "shape": "table", "table": [[0, 0], [0, 1]]}
    row = simulate({"system": {"bias": 1, "drive": drive}, "time": {"end": 2}}).table("thermodynamics").sel(t=2)
    assert row.sz == pytest.approx((1 + np.cos(2 * 2**0.5)) / 4, abs=1e-5)
    assert row.work == pytest.approx(float(row.energy_change), abs=1e-5)


def test_a_study_grows_by_its_waiting_times_and_its_noise(tmp_path):
    first = valve(bath="cold", of="particles") | {"time": {"end": 2, "every": 1}}
    more = first | {
        "counting": first["counting"] | {"waiting": True, "frequencies": [0, 1], "spectra": "noise_spectrum"}
    }
    hpcheat.run(first, tmp_path / "study.h5")
    assert_within_bars(grown := hpcheat.run(more, tmp_path / "study.h5"), simulate(more))
    assert grown.table("noise_spectrum").noise.sel(omega=0) == pytest.approx(float(grown.table("steady").noise), 1e-4)


def test_a_rate_and_a_waiting_time_have_the_unit_of_time():
    light = {"light": {"coupling": "sm", "rate": "1/(50 ps)", "occupation": 1}}
    settings = {"units": {"energy": "meV", "time": "ps"}, "system": {"bias": 1}, "dissipators": light}
    counting = {"of": "particles", "steady": True, "waiting": True}
    density = doubtful(settings, counting=counting, time={"end": 0.01, "every": 0.01}).table("waiting_times").density
    assert density.sel(t=0.01) == pytest.approx(0.02 * 0.04 * 0.01, rel=1e-2)


@pytest.mark.parametrize(
    ("keys", "counting", "message"),
    [
        ({}, {}, "only the particles can be counted"),
        ({"temperature": 1}, {"of": "particles"}, "needs the energy of a jump"),
        ({"energy": 1, "temperature": 1, "occupation": 1}, {}, "each sets the other"),
        ({"energy": 1, "temperature": 1, "chemical_potential": 2}, {}, "above the chemical potential"),
        ({"energy": 1}, {"waiting": True}, "needs `counting.steady: true`"),
    ],
)
def test_what_a_dissipator_cannot_have_is_refused(keys, counting, message):
    settings = {"system": {"bias": 1}, "dissipators": {"light": LIGHT["light"] | keys}, "time": {"end": 1}}
    with pytest.raises(hpcheat.InputError, match=message):
        simulate(settings, counting=counting)


@pytest.mark.parametrize("occupation", [1e-13, 1e-20])
def test_a_level_that_is_almost_never_filled_has_all_digits_of_its_current(occupation):
    source, drain = {"rate": 0.37, "occupation": occupation}, {"rate": 0.26}
    reservoirs = {"source": source | {"coupling": "destroy(d)"}, "drain": drain | {"coupling": "destroy(d)"}}
    counting = {"steady": True, "of": "particles", "bath": "drain"}
    found = simulate({"system": DOT, "dissipators": reservoirs, "counting": counting}).table("steady")
    right = occupation * 0.37 * 0.26 / (0.37 + 0.26)
    assert abs(found.current - right) < found.current_error < 1e-9 * right


@pytest.mark.parametrize("table", ["covariance", "steady_covariance"])
def test_a_dissipator_needs_no_energy_for_the_covariances_of_its_particles(table):
    def covariances(**energy):
        light = {"light": LIGHT["light"] | energy}
        settings = {"system": {"tunnelling": 1}, "bath": STRONG | {"alpha": 0.01}, "dissipators": light}
        counting = {"bath": "light", "of": "particles", "joint": True, "steady": table != "covariance"}
        return doubtful(settings, counting=counting, time={"end": 1}, numerics={"accuracy": 0.02}).table(table)

    without, given = covariances(), covariances(energy=0.7)
    assert "heat_light" not in without["first"] and abs(without.covariance).max() > 0.01
    assert (abs(without.covariance - given.covariance) <= without.error + given.error + 1e-12).all()
