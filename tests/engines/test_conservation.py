"""What a conservation law fixes is exact and costs nothing, and a law is used only where it holds."""

from dataclasses import replace

import numpy as np
import pytest
from support import doubtful, quietly, simulate

from hpcheat.config import reading
from hpcheat.engines.refine.archive import Archive
from hpcheat.model.bound_states import may_have_bound_states, split_off
from hpcheat.model.conservation import stays_bounded
from hpcheat.model.lead import Band, Lead

ROUGH = {"accuracy": 1e-2}
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "number(d)", "observables": {"n": "number(d)"}}
LEAD = {"gamma": 0.1, "bandwidth": 10, "temperature": 0.5, "coupling": "destroy(d)"}


@pytest.mark.long
@pytest.mark.parametrize("third", ["hot", "warm"], ids=["first in the alphabet", "last in it"])
def test_three_leads_on_one_orbital_consume_the_power_of_their_bias(third):
    leads = {
        third: LEAD | {"temperature": 1},
        "left": LEAD | {"chemical_potential": 0.4},
        "right": LEAD | {"chemical_potential": -0.4},
    }
    machine = simulate({"system": DOT}, leads=leads, counting={"steady": True}, numerics=ROUGH).table("machine")
    assert machine.electrical_power == pytest.approx(-0.006748, rel=1e-2)  # by scattering theory
    assert machine["mode"] != "engine"


@pytest.mark.long
def test_a_harvester_delivers_its_bias_times_its_current_and_its_gate_passes_no_particle():
    system = {
        "parts": {"s": "fermion", "g": "fermion"},
        "hamiltonian": "-number(s) - number(g) + 2*number(s)*number(g)",
    }
    lead = {"gamma": 0.03, "bandwidth": 0.5, "temperature": 0.5, "coupling": "destroy(s)"}
    leads = {
        "hot": {"gamma": 0.03, "temperature": 1, "coupling": "destroy(g)"},
        "left": lead | {"centre": -1, "chemical_potential": -0.1},
        "right": lead | {"centre": 1, "chemical_potential": 0.1},
    }
    results = simulate({"system": system}, leads=leads, counting={"steady": True}, numerics=ROUGH | {"max_bond": 60})
    machine = results.table("machine")
    assert machine.electrical_power == pytest.approx(1.551e-4, rel=1e-2) and machine["mode"] == "engine"
    assert machine.particles_hot == machine.particles_hot_error == 0


@pytest.mark.parametrize(("tunnelling", "noise"), [(1, 1.58e-3), (0, 0)])
def test_the_photons_of_a_lone_bath_fluctuate_unless_the_system_conserves_them(tunnelling, noise):
    results = simulate(
        {"system": {"bias": 1, "tunnelling": tunnelling}},
        bath={"alpha": 0.002, "cutoff": 3, "temperature": 0.5, "coupling": "sm", "rotating_wave": True},
        counting={"steady": True, "of": "particles", "joint": True},
        numerics=ROUGH,
    )
    covariance = results.table("steady_covariance").covariance.sel(first="particles_bath", second="particles_bath")
    assert [covariance, results.table("steady").noise] == pytest.approx([noise, noise], rel=1e-2, abs=1e-9)


@pytest.mark.parametrize(("bias", "is_zero"), [(0, True), (0.3, False)])
def test_only_in_equilibrium_is_the_current_of_every_mode_zero_without_a_calculation(monkeypatch, bias, is_zero):
    kinds, made = set(), Archive.made
    monkeypatch.setattr(Archive, "made", lambda self, *rest: kinds.add(self.quantity.samples.kind) or made(self, *rest))
    results = simulate(
        {"system": DOT},
        leads={"left": LEAD | {"chemical_potential": bias}, "right": LEAD},
        counting={"steady": True, "bath": "right", "of": "particles", "frequencies": [0.5, 1]},
        numerics={"accuracy": 0.05},
    )
    assert (not results.table("current_spectrum").density.any()) == is_zero == ("current_spectrum" not in kinds)


@pytest.mark.long
def test_a_bound_state_leaves_the_current_unique_and_the_occupation_open():
    lead = LEAD | {"gamma": 0.4, "bandwidth": 1, "band_shape": "semicircle", "centre": 0, "temperature": 0.2}
    results = doubtful(
        {"system": DOT | {"hamiltonian": "1.5*number(d)"}},
        leads={"left": lead | {"chemical_potential": 0.3}, "right": lead | {"chemical_potential": -0.3}},
        counting={"steady": True, "bath": "right", "of": "particles"},
        numerics=ROUGH | {"max_bond": 100},
    )
    steady, (warning,) = quietly(results.table, "steady"), results.warnings
    assert [steady.current, steady.noise] == pytest.approx([5.65426e-3, 6.0714e-3], rel=1e-2)  # by scattering theory
    assert warning.startswith("converged, but") and "bound state" in warning
    assert np.isnan(quietly(results.table, "steady_observables").n)


def test_an_odd_correlation_has_the_signs_of_the_fermions_without_any_lead():
    rates = {"destroy(a)": 0.06, "dag(destroy(a))": 0.04, "destroy(b)": 0.5, "dag(destroy(b))": 0.5}
    system = {
        "parts": {"a": "fermion", "b": "fermion"},
        "hamiltonian": "number(a) + 2*number(b)",
        "lindblad": [{"operator": operator, "rate": rate} for operator, rate in rates.items()],
        "correlations": {"g": ["destroy(a)", "dag(destroy(a))"]},
    }
    bath = {"alpha": 0.01, "cutoff": 2, "temperature": 0.5, "coupling": "number(b)"}
    row = simulate({"system": system}, bath=bath, time={"end": 2, "every": 2}).table("correlation").sel(t=2).squeeze()
    assert complex(row.re + 1j * row.im) == pytest.approx(0.6 * np.exp(-2j - 0.1), abs=1e-4)


def two_dots(joined="0*number(a)", **system):
    parts = {"parts": {"a": "fermion", "b": "fermion"}, "hamiltonian": f"0.7*number(a) - 0.4*number(b) + {joined}"}
    leads = {"own": LEAD | {"coupling": "destroy(a)"}, "other": LEAD | {"coupling": "destroy(b)", "temperature": 2}}
    settings = {"system": parts | system, "leads": leads, "counting": {"steady": True, "bath": "own"}}
    return reading.read(settings).study.point(0)


@pytest.mark.parametrize(
    ("changes", "is_conserved"),
    [
        ({}, True),
        ({"drive": {"operator": "number(b)", "shape": "sin", "frequency": 1}}, True),
        ({"lindblad": {"operator": "destroy(b)"}}, True),
        ({"drive": {"operator": "number(a)", "shape": "sin", "frequency": 1}}, False),
        ({"lindblad": {"operator": "number(a)"}}, False),
        ({"joined": "1e-6*number(a)*number(b)"}, False),
        ({"joined": "1e-6*(dag(destroy(a))*destroy(b) + dag(destroy(b))*destroy(a))"}, False),
    ],
)
def test_a_dot_keeps_its_energy_to_itself_only_while_nothing_joins_it_to_the_rest(changes, is_conserved):
    point = two_dots(**changes)
    assert stays_bounded(point.model, point.counted) == is_conserved


@pytest.mark.parametrize(("repulsion", "is_free"), [(0, True), (1e-6, False)])
def test_a_bound_state_is_harmless_only_without_an_interaction(repulsion, is_free):
    model = two_dots(f"{repulsion}*number(a)*number(b)").model
    edged = [replace(own.bath, density=replace(own.bath.density, shape="hard")) for own in model.contacts]
    contacts = tuple(replace(own, bath=bath) for own, bath in zip(model.contacts, edged, strict=True))
    assert may_have_bound_states(replace(model, contacts=contacts)) == is_free


def test_the_state_that_a_sharp_edge_binds_is_found_where_the_self_energy_puts_it():
    band, level = Lead(Band(gamma=0.5, centre=0.0, width=1.0, shape="hard"), temperature=1.0), np.array([-0.55])
    gap = split_off(band, level, strength=1.0, width=0.25, least_weight=1e-3)
    shift = 0.5 / (2 * np.pi) * np.log(gap / (2 + gap))
    assert -1 - gap == pytest.approx(level[0] + shift, abs=0.01)
    assert split_off(band, level, 1.0, width=0.25, least_weight=0.5) == split_off(band, level, 1.0, 0.6, 1e-3) == np.inf
