"""⟨exp(sQ)⟩ over time, and the Lamb shift of the master equation."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import digamma
from support import doubtful, quietly, simulate

import hpcheat
from hpcheat.model.bath import Bath
from hpcheat.model.lead import Band, Lead
from hpcheat.model.principal_values import shifts
from hpcheat.model.spectral import PowerLaw

STRONG = {"alpha": 0.5, "cutoff": 2, "temperature": 0.8, "coupling": "sx"}
TIME, COARSE = {"end": 2, "every": 1}, {"accuracy": 0.01}
ORBITAL = {"parts": {"d": "fermion"}, "hamiltonian": "0.3*number(d)", "initial_state": "mixed"}
LEAD = {"gamma": 1, "bandwidth": 2, "band_shape": "semicircle", "temperature": 0.8, "chemical_potential": 0.4}
AFTER_A_MIXED_START = {
    "bath": {"system": {"bias": 1, "tunnelling": 0.5, "initial_state": "mixed"}, "bath": STRONG},
    "lead": {"system": ORBITAL, "leads": {"left": LEAD | {"coupling": "destroy(d)"}}},
}


def averages(settings, **sections):
    return simulate({"time": TIME, "numerics": COARSE} | settings, **sections).table("exponential_average")


def assert_within_the_bars(table, expected):
    assert (abs(table.value - expected) <= table.error + 1e-9).all() and (table.error <= 0.01 * table.value).all()


@pytest.mark.parametrize("name", AFTER_A_MIXED_START)
def test_from_a_mixed_state_the_mean_of_exp_minus_q_over_t_is_one(name):
    table = averages(AFTER_A_MIXED_START[name], counting={"s": [-1 / 0.8, -0.6], "cumulants": 0})
    assert_within_the_bars(table.sel(s=-1 / 0.8), 1)
    assert table.value.sel(s=-0.6, t=2) < 0.98


def test_jarzynskis_equality_is_one_cell():
    ramp = {"operator": "sz", "amplitude": 1.5, "shape": "ramp", "stop": 2}
    system = {"bias": 1, "drive": ramp, "initial_state": "thermal"}
    table = averages({"system": system, "bath": STRONG}, counting={"of": "work", "s": -1 / 0.8})
    assert_within_the_bars(table, np.cosh((1 + 0.75 * table.t) / 1.6) / np.cosh(1 / 1.6))


@pytest.mark.parametrize("s", [-1.5, 0.3])
def test_the_independent_boson_has_its_closed_form_at_either_side(s):
    def logarithm(t):
        def each(w):
            n = 1 / np.expm1(w / 0.8)
            return 0.5 * np.exp(-w / 2) * (1 - np.cos(w * t)) / w * ((n + 1) * np.expm1(s * w) + n * np.expm1(-s * w))

        return quad(each, 0, 150, limit=400)[0]

    table = averages({"system": {"bias": 1}, "bath": STRONG | {"coupling": "sz"}}, counting={"s": s}).squeeze()
    assert_within_the_bars(table, np.exp([logarithm(t) for t in table.t.values]))


def test_the_clicks_of_a_decay_have_their_closed_form():
    decay = {"system": {"bias": 1}, "dissipators": {"out": {"coupling": "sm", "rate": 0.5}}}
    table = averages(decay, counting={"of": "particles", "s": [-1, 0, 2]})
    assert abs(table.value - (1 + np.expm1(table.s) * -np.expm1(-0.5 * table.t))).max() < 1e-5


def test_where_it_diverges_its_cells_are_empty():
    with pytest.warns(UserWarning, match="diverges for s above 0.5"):
        results = hpcheat.simulate(AFTER_A_MIXED_START["bath"] | {"time": TIME, "counting": {"s": [0.5, -1.8]}})
    assert quietly(results.table, "exponential_average").value.isnull().all()


def test_the_principal_values_are_those_of_a_quadrature():
    bath, lead = Bath(PowerLaw(0.1, 2.0), 0.7), Lead(Band(0.3, 0.5, 3.0, "gaussian"), 0.2, chemical_potential=-0.4)
    for reservoir, lowest in ((bath, 1e-12), (lead, -40)):
        for energy in (-1.3, 0.8):
            expected = [
                sign
                * quad(
                    lambda x, k=k, r=reservoir: r.exchanged(np.array(x))[k],
                    lowest,
                    60,
                    weight="cauchy",
                    wvar=-sign * energy,
                    limit=400,
                )[0]
                for k, sign in enumerate((-1, 1))
            ]
            np.testing.assert_allclose(shifts(reservoir, np.array(energy)), expected, rtol=1e-6)
    assert shifts(bath, np.zeros(1)).sum() == pytest.approx(-bath.polaron_shift())


def test_the_principal_values_of_a_wide_band_are_the_digamma_function():
    """What is taken off is the divergence beyond 2πT from the chemical potential."""
    gamma, temperature, potential, energies = 0.3, 0.2, -0.4, np.array([-1.3, 0.8])
    lead = Lead(Band(gamma, 0.0), temperature, chemical_potential=potential)
    heights = np.array([energies - potential, -energies - potential]) / (2 * np.pi * temperature)
    np.testing.assert_allclose(shifts(lead, energies), gamma / (2 * np.pi) * digamma(0.5 + 1j * heights).real, 1e-6)


@pytest.mark.parametrize("name", ["bath", "lead"])
def test_with_the_lamb_shift_the_error_of_redfield_falls_as_the_square_of_the_coupling(name):
    """The phase of a coherence after a long time gives the error of its frequency, of which the slip is no part."""

    def frequency(strength, **numerics):
        if name == "bath":
            system = {"bias": 1, "initial_state": "right", "observables": {"x": "sx", "y": "sy"}}
            reservoirs = {"bath": {"alpha": strength, "frequency": 2, "width": 3, "temperature": 0.5, "coupling": "sx"}}
        else:
            pair = "dag(destroy(a))*destroy(b)"
            system = {
                "parts": {"a": "fermion", "b": "fermion"},
                "hamiltonian": "0.5*number(a) - 0.5*number(b) + 2*number(a)*number(b)",
                "initial_state": [0, 1, 1, 0] / np.sqrt(2),
                "observables": {"x": f"{pair} + dag({pair})", "y": f"1j*(dag({pair}) - {pair})"},
            }
            reservoirs = {"leads": {"left": {"gamma": 5 * strength, "temperature": 1, "coupling": "destroy(a)"}}}
        time, asked = {"end": 6 * np.pi, "every": 2 * np.pi}, {"cumulants": 0}
        results = doubtful({"system": system, "time": time, "counting": asked} | reservoirs, numerics=numerics)
        table = quietly(results.table, "observables")
        phases = np.arctan2(table.y, table.x).values
        return (phases[3] - phases[1]) / (4 * np.pi)

    errors = []
    for strength in (0.01, 0.04) if name == "bath" else (0.002, 0.008):
        exact = frequency(strength, accuracy=1e-5)
        errors.append([abs(frequency(strength, engine="redfield", lamb_shift=own) - exact) for own in (False, True)])
    without, with_it = np.log(np.divide(*errors[::-1])) / np.log(4)
    assert 0.9 < without < 1.1 and with_it > 1.8
