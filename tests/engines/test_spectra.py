import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.linalg import expm
from support import EXPECTED, OHMIC, doubtful, simulate

import hpcheat
from hpcheat.model.lineshape import lineshape
from hpcheat.model.operators import liouvillian, spin

SX, SZ, SP, SM = (spin(name, 2) for name in ("sx", "sz", "sp", "sm"))
NO_BATH = OHMIC | {"alpha": 0}
SINE = {"operator": "sz", "amplitude": 0.8, "shape": "sin", "frequency": 1.5}
VALVE = {
    "cold": {"alpha": 0.03, "cutoff": 1.5, "temperature": 0.5, "cutoff_shape": "gaussian"},
    "hot": {"alpha": 0.03, "cutoff": 1.5, "temperature": 2, "cutoff_shape": "gaussian"},
}


def whole(table):
    return table.re + 1j * table.im


@pytest.mark.parametrize("name", ["correlation", "heat_spectrum"])
def test_the_reference_values_lie_within_the_bars(name):
    case = EXPECTED[name]
    table = simulate(case["input"]).table(name).squeeze()
    for expected in case["rows"]:
        row = table.sel(expected["at"])
        for column, value in expected["values"].items():
            assert abs(row[column] - value) <= min(1e-3, row.error) + case["uncertainty"]


def test_the_absorption_of_an_independent_boson_is_its_lineshape():
    bath, decay = {"alpha": 0.1, "cutoff": 2, "temperature": 0.5, "exponent": 3, "cutoff_shape": "gaussian"}, 0.2
    system = {"bias": 1, "lindblad": {"operator": "sm", "rate": decay}, "correlations": {"absorption": ["sm", "sp"]}}
    results = simulate(
        system=system,
        bath=bath | {"coupling": [[1, 0], [0, 0]]},
        counting={"frequencies": {"start": -3, "stop": 5, "step": 0.25}},
    )
    t = np.linspace(0, 200, 20001)
    exact = np.exp(-1j * t - lineshape(hpcheat.bath(**bath), 200).value(t) - decay * t / 2)
    correlation, spectrum = (results.table(name).sel(name="absorption") for name in ("correlation", "spectrum"))
    assert np.all(abs(whole(correlation) - exact[:401:100]) <= correlation.error + 1e-9)
    line = 2 * simpson(np.exp(1j * spectrum.omega.values[:, None] * t) * exact, x=t).real
    assert np.all(abs(whole(spectrum) - line) <= spectrum.error + 1e-6)
    assert spectrum.error.max() < 1e-3 * line.max()


def test_a_spectrum_at_strong_coupling_obeys_detailed_balance():
    system = {"tunnelling": 1, "bias": 0.3, "correlations": {"zz": ["sz", "sz"]}}
    counting = {"frequencies": {"start": -2, "stop": 2, "step": 0.25}}
    results = simulate(system=system, bath=OHMIC | {"alpha": 0.4}, time=None, counting=counting)
    spectrum = results.table("spectrum").re.squeeze()
    np.testing.assert_allclose(spectrum.values[::-1], np.exp(-spectrum.omega) * spectrum, rtol=5e-3)


def test_without_a_bath_the_regression_theorem_holds_for_any_two_operators():
    system = {"tunnelling": 2, "bias": 0.5, "lindblad": {"operator": "sm", "rate": 0.5}}
    results = simulate(
        system=system | {"correlations": {"c": ["sp", "sz"]}},
        bath=NO_BATH,
        counting={"frequencies": [-2, 0, 1], "steady": True},
    )
    generator = liouvillian(2 * SX + 0.5 * SZ, (0.5**0.5 * SM,))
    rho = (expm(200 * generator) @ np.eye(2).ravel() / 2).reshape(2, 2)
    np.testing.assert_allclose(whole(results.table("steady_state")), rho, atol=1e-8)
    later = [np.trace(SP @ (expm(t * generator) @ (SZ @ rho).ravel()).reshape(2, 2)) for t in range(5)]
    np.testing.assert_allclose(whole(results.table("correlation"))[0], later, atol=1e-6)
    constant = np.trace(SP @ rho) * np.trace(SZ @ rho)
    assert complex(whole(results.table("spectrum_lines")).squeeze()) == pytest.approx(constant)

    def laplace(read, kicked, s):
        source = (kicked - np.trace(kicked) * rho).ravel()
        return np.trace(read @ np.linalg.solve((s + 1e-9) * np.eye(4) - generator, source).reshape(2, 2))

    exact = [laplace(SP, SZ @ rho, -1j * w) + laplace(SZ, rho @ SP, 1j * w) for w in (-2, 0, 1)]
    np.testing.assert_allclose(whole(results.table("spectrum"))[0], exact, atol=1e-5)


@pytest.mark.long
def test_a_driven_spectrum_and_its_lines_are_the_transform_of_the_correlation():
    system = {"tunnelling": 1, "drive": SINE, "lindblad": {"operator": "sm", "rate": 1}}
    results = simulate(
        system=system | {"correlations": {"emission": ["sp", "sm"]}},
        bath=NO_BATH,
        time={"end": 24, "every": 0.1},
        counting={"frequencies": [-1.5, 0, 0.7, 3]},
    )
    correlation, lines, spectrum = (results.table(n).squeeze() for n in ("correlation", "spectrum_lines", "spectrum"))
    decaying = whole(correlation) - (whole(lines) * np.exp(-1j * lines.omega * correlation.t)).sum("harmonic")
    assert abs(decaying[-1]) < 1e-5 < abs(whole(lines).sel(harmonic=1))
    transform = 2 * simpson((np.exp(1j * spectrum.omega * correlation.t) * decaying).values, dx=0.1).real
    np.testing.assert_allclose(spectrum.re, transform, atol=2e-5)


@pytest.mark.parametrize("system", [{}, {"drive": SINE}], ids=["undriven", "driven"])
@pytest.mark.trial
def test_the_heat_and_the_current_of_all_modes_add_up_to_the_whole(system):
    results = simulate(
        system={"tunnelling": 1} | system,
        bath=None,
        baths=VALVE,
        counting={"bath": "cold", "steady": True, "frequencies": {"start": 0.02, "stop": 6, "step": 0.02}},
        numerics={"accuracy": 1e-2},
    )
    with pytest.warns(hpcheat.ResultWarning, match="current_lines") if system else np.errstate():
        current = 0.02 * results.table("current_spectrum").density.sum()
    current += results.table("current_lines").current.sum() if system else 0
    assert float(current) == pytest.approx(float(results.table("steady").current), rel=3e-3)
    heat = 0.02 * results.table("heat_spectrum").density.sum("omega")
    np.testing.assert_allclose(heat, results.table("cumulants")["mean"], rtol=3e-3)


def test_the_heat_of_a_switched_bath_adds_up_too():
    bath = VALVE["hot"] | {"switch": {"shape": "table", "table": [[1, 0], [1, 1], [2.5, 0.3]]}}
    results = simulate(bath=bath, counting={"frequencies": {"start": 0.05, "stop": 6, "step": 0.05}})
    heat = 0.05 * results.table("heat_spectrum").density.sum("omega")
    np.testing.assert_allclose(heat, results.table("cumulants")["mean"], rtol=2e-3, atol=1e-12)


def test_a_steady_state_that_is_not_unique_gives_no_correlation():
    results = doubtful(system={"bias": 1, "correlations": {"xx": ["sx", "sx"]}})
    assert "(correlation): the steady state is not unique" in results.warnings[0]
    assert results.table("correlation").re.isnull().all()


def test_the_density_matrix_holds_the_spin_and_has_its_own_bars():
    results = simulate()
    state, spins = results.table("state"), results.table("thermodynamics")
    np.testing.assert_allclose(state.re.sel(row=0, column=0) - 0.5, spins.sz, atol=1e-12)
    np.testing.assert_allclose(state.im.sel(row=1, column=0), spins.sy, atol=1e-12)
    assert 0 < state.error.max() < 1e-2
