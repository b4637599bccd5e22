"""Dots far below their width: the noise in equilibrium, and the Kondo effect."""

import math

import pytest
import yaml
from support import ROOT, assert_within_bars, doubtful, quietly, simulate

from hpcheat.engines.uniform.bath.tilts import InEquilibrium
from hpcheat.engines.uniform.pace import reservoirs

# In units of 2e²/h, from the numerical renormalisation group of benchmarks/kondo.py. For U = 0 that errs by 5e-4.
CONDUCTANCES, UNCERTAINTY = {"kondo_warm": 0.8442, "kondo_cold": 0.9740, "kondo_deep": 0.6866}, 0.002
LEAD = {"temperature": 0.6, "chemical_potential": 0.2, "couplings": ["destroy(up)", "destroy(down)"]}
WARM = {
    "system": {
        "parts": {"up": "fermion", "down": "fermion"},
        "hamiltonian": "0.4*number(up) - 0.3*number(down) + 1.5*number(up)*number(down)",
    },
    "leads": {"left": LEAD | {"gamma": 0.1}, "right": LEAD | {"gamma": 0.25}},
    "numerics": {"accuracy": 0.02},
}


@pytest.mark.parametrize(
    "name", ["kondo_warm", *(pytest.param(name, marks=pytest.mark.trial) for name in ("kondo_cold", "kondo_deep"))]
)
def test_the_conductance_is_that_of_the_renormalisation_group(name):
    settings = yaml.safe_load((ROOT / "inputs" / "studies" / f"{name}.yaml").read_text())
    found = simulate(settings).table("steady") * math.pi / (2 * settings["leads"]["left"]["temperature"])
    assert abs(found.noise - CONDUCTANCES[name]) <= min(found.noise_error, 2 * UNCERTAINTY) + UNCERTAINTY


@pytest.mark.parametrize(
    "counting",
    [
        {"bath": "left", "of": "particles"},
        {"bath": "right"},
        pytest.param({"bath": "left", "joint": True}, marks=pytest.mark.trial),
    ],
)
def test_the_thermal_noise_is_the_same_without_detailed_balance(monkeypatch, counting):
    balanced = simulate(WARM, counting=counting | {"steady": True})
    monkeypatch.setattr(reservoirs, "_is_thermal", lambda _: False)
    assert_within_bars(balanced, simulate(WARM, counting=counting | {"steady": True}))


@pytest.mark.parametrize(
    ("right", "counting"),
    [({"temperature": 0.61}, {}), ({"chemical_potential": 0.21}, {}), ({"bandwidth": 50}, {}), ({}, {"cumulants": 4})],
)
def test_detailed_balance_is_not_assumed_where_it_fails_or_is_not_enough(monkeypatch, right, counting):
    def failing(*_):
        raise AssertionError

    monkeypatch.setattr(InEquilibrium, "added", failing)
    leads = WARM["leads"] | {"right": WARM["leads"]["right"] | right}
    counting = counting | {"bath": "left", "of": "particles", "steady": True}
    found = doubtful(WARM, leads=leads, counting=counting, numerics={"accuracy": 0.1, "error_bars": False})
    assert quietly(found.table, "steady").noise > 0
