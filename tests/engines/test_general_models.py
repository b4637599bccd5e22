from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import unitary_group
from support import OHMIC, THREE_LEVELS, complex_chi, doubtful, quietly, simulate

from hpcheat.config import reading
from hpcheat.engines.influence import channels
from hpcheat.model.operators import spin

W = np.linspace(0, 30, 301)
POWER = {"alpha": 0.1, "cutoff": 3}
DENSITIES = {  # the input, and J(ω) written out again
    "sub-Ohmic": (POWER | {"exponent": 0.5}, lambda w: 0.2 * np.sqrt(3 * w) * np.exp(-w / 3)),
    "gaussian": (POWER | {"exponent": 3, "cutoff_shape": "gaussian"}, lambda w: 0.2 * w**3 / 9 * np.exp(-(w**2) / 9)),
    "hard": (POWER | {"cutoff_shape": "hard"}, lambda w: 0.2 * w * (w < 3)),
    "drude": (POWER | {"cutoff_shape": "drude"}, lambda w: 0.2 * w / (1 + w**2 / 9)),
    "brownian": ({"alpha": 0.05, "frequency": 2, "width": 1}, lambda w: 1.6 * w / ((4 - w**2) ** 2 + w**2)),
    "table": ({"table": np.c_[W, 0.2 * W * np.exp(-W / 2)]}, lambda w: 0.2 * w * np.exp(-w / 2) * (w < 30)),
    "sum": (
        POWER | {"terms": [{"alpha": 0.1, "cutoff": 1, "exponent": 2}]},
        lambda w: 0.2 * w * np.exp(-w / 3) + 0.2 * w**2 * np.exp(-w),
    ),
    "function": ({"function": lambda w: 0.2 * w / np.cosh(w), "cutoff": 1}, lambda w: 0.2 * w / np.cosh(min(w, 500))),
}


def two_baths(cold="sz", hot="sz", temperatures=(0.5, 2), alpha=0.03):
    return {
        "cold": {"alpha": alpha, "cutoff": 4, "temperature": temperatures[0], "coupling": cold},
        "hot": {"alpha": 0.03, "cutoff": 4, "temperature": temperatures[1], "coupling": hot},
    }


@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.trial
def test_each_spectral_density_against_direct_quadrature(name):
    (bath, density), t, u = DENSITIES[name], 3, 1.5

    def integral(kernel):
        edges = [0, 3, *range(10, 2001, 10)]
        pieces = [
            quad(lambda w: density(w) * (1 - np.cos(w * t)) * kernel(w) / 2, a, b, complex_func=True)[0]
            for a, b in pairwise(edges)
        ]
        return sum(pieces)

    results = doubtful(
        system={"bias": 1, "initial_state": "left"},
        bath=bath | {"temperature": 0.5},
        time={"end": t, "every": 1},
        counting={"u": u},
    )
    row = quietly(results.table, "cumulants").sel(t=t)
    assert row.converged
    assert row["mean"] == pytest.approx(integral(lambda w: 1 / w).real, rel=1e-3)
    assert (
        row.variance.isnull()
        if name == "drude"
        else row.variance == pytest.approx(integral(lambda w: 1 / np.tanh(w)).real, rel=1e-3)
    )
    exponent = integral(lambda w: ((1 - np.cos(w * u)) / np.tanh(w) - 1j * np.sin(w * u)) / w**2)
    assert complex(complex_chi(results).sel(t=t, u=u)) == pytest.approx(np.exp(-exponent), abs=1e-3)


def test_a_change_of_basis_changes_no_heat():
    def statistics(unitary):
        h, s, rho = (
            unitary @ np.array(m) @ unitary.conj().T for m in (THREE_LEVELS, spin("sz", 3), np.diag([0.7, 0.3, 0]))
        )
        results = simulate(
            system={"hamiltonian": h, "initial_state": rho}, bath=OHMIC | {"coupling": s}, counting={"u": 2}
        )
        table = results.table("cumulants")
        return np.r_[table["mean"], table.variance, complex_chi(results)[:, 0]]

    turned, plain = statistics(unitary_group.rvs(3, random_state=1)), statistics(np.eye(3))
    np.testing.assert_allclose(turned, plain, rtol=1e-4, atol=1e-5)  # a tenth of the accuracy


def test_repeated_eigenvalues_are_merged():
    settings = {
        "system": {"hamiltonian": np.eye(4)},
        "bath": OHMIC | {"coupling": np.kron(spin("sx", 2), np.eye(2))},
        "time": {"end": 1},
    }
    assert channels(reading.read(settings).study.point(0).model)[0].environment.values == (-0.5, 0.5)


@pytest.mark.trial
def test_three_levels_between_baths_that_do_not_commute_keep_the_first_law():
    results = simulate(
        system={"hamiltonian": THREE_LEVELS}, bath=None, baths=two_baths("sx", "sz"), counting={"bath": ["cold", "hot"]}
    )
    heat, state = results.table("cumulants")["mean"].sum("counting.bath"), results.table("thermodynamics")
    assert abs(heat - state.work + state.energy_change).max() < 1e-4 * heat.max()
    assert (state.entropy_production >= 0).all()


def test_two_equal_baths_share_the_heat_of_one():
    whole = simulate(bath={"alpha": 0.06, "cutoff": 4, "temperature": 1}).table("cumulants")
    half = simulate(bath=None, baths=two_baths("sz", -spin("sz", 2), (1, 1)), counting={"bath": "cold"}).table(
        "cumulants"
    )
    np.testing.assert_allclose(2 * half["mean"], whole["mean"], rtol=1e-3)


@pytest.mark.parametrize("alpha", [0, 1e-6])
@pytest.mark.parametrize("loss", ["lindblad", "bath"])
def test_an_uncoupled_bath_takes_none_of_the_other_losses(loss, alpha):
    system = {"tunnelling": 1, "lindblad": [{"operator": "sm", "rate": 0.5}] * (loss == "lindblad")}
    baths = two_baths(alpha=alpha) if loss == "bath" else {"cold": two_baths(alpha=alpha)["cold"]}
    results = doubtful(system=system, bath=None, baths=baths, counting={"bath": "cold", "u": 1})
    assert abs(results.table("cumulants")["mean"]).max() <= 100 * alpha
    assert abs(complex_chi(results) - 1).max() <= 100 * alpha


def test_lindblad_decay_and_named_observables():
    system = {"bias": 1, "lindblad": [{"operator": "sm", "rate": 0.5}], "observables": {"excited": [[1, 0], [0, 0]]}}
    table = simulate(system=system).table("observables")
    np.testing.assert_allclose(table.excited, np.exp(-0.5 * table.t), atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "function"),
    [
        ({"shape": "sin", "frequency": 2, "phase": 0.3}, lambda t: np.sin(2 * t + 0.3)),
        ({"shape": "cos", "frequency": 2}, lambda t: np.cos(2 * t)),
        ({"shape": "ramp", "start": 0.7, "stop": 2.9}, lambda t: np.clip((t - 0.7) / 2.2, 0, 1)),
        ({"shape": "gaussian", "centre": 2, "width": 0.4}, lambda t: np.exp(-((t - 2) ** 2) / 0.32)),
        ({"shape": "table", "table": [[0, 0], [1.3, 1], [3, -1]]}, lambda t: np.interp(t, [0, 1.3, 3], [0, 1, -1])),
        ({"shape": np.tanh}, np.tanh),
    ],
)
def test_drives_follow_schrodinger_and_the_first_law(shape, function):
    system = {"tunnelling": 1, "drive": [{"operator": "sz", "amplitude": 1.5} | shape]}
    results = simulate(system=system, bath=OHMIC | {"alpha": [0, 0.1]})
    state, heat = results.table("thermodynamics"), results.table("cumulants")["mean"]
    psi = solve_ivp(
        lambda t, y: -1j * (spin("sx", 2) + 1.5 * function(t) * spin("sz", 2)) @ y,
        (0, 4),
        [1 + 0j, 0],
        t_eval=state.t.values,
        rtol=1e-9,
    ).y
    np.testing.assert_allclose(state.sz[0], abs(psi[0]) ** 2 - 0.5, atol=3e-4)
    assert abs(heat - state.work + state.energy_change).max() < 1e-3 * heat.max()


def steady(counted="cold", **baths):
    counting = {"bath": counted, "steady": True}
    return simulate(
        bath=None, time=None, baths=two_baths(**baths), counting=counting, numerics={"accuracy": 1e-2}
    ).table("steady")


def test_steady_currents_cancel():
    table = steady(["cold", "hot"])
    assert table.current[0] > 0.01 and abs(table.current.sum()) <= min(
        table.current_error.sum(), 1e-3 * table.current[0]
    )
    assert table.noise[0] == pytest.approx(float(table.noise[1]), rel=1e-2)


def test_equilibrium_noise_is_set_by_the_conductance():
    table = steady(temperatures=(1, [0.95, 1, 1.05]))
    assert abs(table.current[1]) <= table.current_error[1] < 1e-4
    assert table.noise[1] == pytest.approx(2 * float(table.current[2] - table.current[0]) / 0.1, rel=1e-2)


def test_the_steady_state_under_a_drive_is_the_long_time_slope():
    system = {"tunnelling": 1, "drive": [{"operator": "sz", "amplitude": 0.8, "shape": "sin", "frequency": np.pi / 2}]}
    results = simulate(system=system, time={"end": 60, "every": 20}, counting={"steady": True})
    slope, table = results.table("cumulants")[["mean", "variance"]].diff("t").isel(t=-1) / 20, results.table("steady")
    np.testing.assert_allclose([table.current, table.noise], [slope["mean"], slope.variance], rtol=3e-3)


def test_a_steady_state_that_is_not_unique_is_reported():
    results = doubtful(system={"bias": 1}, time=None, counting={"steady": True})
    assert "not unique" in results.warnings[0] and results.table("steady").current.isnull()
