"""Levels and transitions far from every chemical potential, where a reservoir has almost nothing to give."""

import numpy as np
import pytest
from support import doubtful, quietly, simulate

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
