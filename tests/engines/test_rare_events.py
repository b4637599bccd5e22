"""θ(s), the large deviations of a current, and those of the efficiency."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import expit
from support import EXPECTED, assert_meets, doubtful, quietly, rows, simulate, write
from trial.scattering import Oscillator, ResonantLevel

import hpcheat

PEAK = {"alpha": 0.01, "frequency": 1.2, "width": 1, "coupling": "sx"}
VALVE = {"system": {"bias": 1}, "baths": {"cold": PEAK | {"temperature": 0.25}, "hot": PEAK | {"temperature": 0.5}}}
STRONG = {"alpha": 0.2, "cutoff": 2}
DRIVE = {"operator": "sz", "amplitude": 0.4, "shape": "cos", "frequency": 0.8}
long = pytest.mark.long


def at(s, **more):
    return {"counting": {"steady": True, "bath": "cold", "s": s} | more}


@long
@pytest.mark.parametrize("name", ["rare_heat", "rare_particles"])
def test_exact_generating_functions(name):
    assert_meets(simulate(EXPECTED[name]["input"]), name)


@long
def test_at_strong_coupling_theta_has_its_symmetry_and_the_current_and_noise_as_its_derivatives():
    baths = {"cold": STRONG | {"temperature": 0.5}, "hot": STRONG | {"temperature": 1}}
    results = simulate({"system": {"tunnelling": 1}, "baths": baths}, **at([-1.3, -0.7, -0.3, -0.02, 0, 0.02, 0.3]))
    table, steady = results.table("generating_function"), results.table("steady")
    for s in (0.3, -0.3):
        pair = table.sel(s=[s, 1 - 2 - s], method="nearest")
        assert abs(pair.theta.diff("s")) <= pair.error.sum() < 2e-3 * abs(pair.theta[0])
    behind, zero, ahead = table.theta.sel(s=[-0.02, 0, 0.02]).values
    assert zero == 0 and (ahead - behind) / 0.04 == pytest.approx(steady.current.item(), rel=1e-3)
    assert (ahead + behind) / 0.02**2 == pytest.approx(steady.noise.item(), rel=5e-3)
    assert results.table("large_deviation").current.sel(s=0).item() == pytest.approx(steady.current.item(), rel=1e-3)


@pytest.mark.trial
@long
def test_a_theta_far_below_the_rates_of_the_system_is_as_accurate_as_any():
    """Near equilibrium it is 4e-6, so a solver whose tolerance is not refined would bias all refinements alike."""
    model, s = Oscillator((0.016, 0.012), (0.224, 0.225), 2.5), 0.08
    found = simulate(model.settings(), **at([s], bath="a")).table("generating_function")
    assert abs(found.theta - model.theta((s, 0))) <= found.error <= 1e-3 * found.theta


def test_the_rates_of_opposite_currents_obey_the_fluctuation_theorem():
    table = simulate(VALVE, **at([0.5, -2.5])).table("large_deviation")
    (forwards, backwards), affinity = table.current.values, 1 / 0.25 - 1 / 0.5
    assert abs(forwards + backwards) <= table.current_error.sum()
    assert table.rate.diff("s").item() == pytest.approx(affinity * forwards, rel=2e-3)


@pytest.mark.parametrize(
    "system",
    [
        {"bias": 1, "lindblad": [{"operator": "sp", "rate": 0.05}]},
        {"bias": 1, "drive": [DRIVE]},
        pytest.param(
            {"bias": 1, "drive": [{"operator": "sz", "amplitude": 0.4, "shape": "step(t - 2)", "period": 4}]},
            marks=long,
        ),
    ],
)
def test_with_losses_or_a_drive_theta_starts_as_the_cumulants_say(system):
    bath = {"alpha": 0.02, "cutoff": 1, "temperature": 0.5, "coupling": "sx"}
    results = simulate(
        {"system": system, "baths": {"cold": bath}}, **at([-0.05], cumulants=3), numerics={"accuracy": 3e-3}
    )
    steady = results.table("steady")
    series = -0.05 * steady.current + 0.05**2 / 2 * steady.noise - 0.05**3 / 6 * steady.k3
    assert results.table("generating_function").theta.item() == pytest.approx(series.item(), rel=3e-3)


def test_where_theta_diverges_the_cell_is_empty_and_the_note_says_where(cli, tmp_path):
    path = write(tmp_path / "a.yaml", VALVE | at([2.5, -4.5]))
    assert "finite only between -4 and 2" in cli("check", path)[2] and cli("run", path)[0] == 0
    assert [(row["theta"], row["error"]) for row in rows(cli("table", "a.h5", "generating_function")[1])] == [
        ("", "")
    ] * 2
    notes = [row["note"] for row in rows(cli("table", "a.h5", "numerics")[1])]
    assert notes[1:] == ["θ diverges for s above 2", "θ diverges for s below -4"]
    assert not rows(cli("table", "a.h5", "large_deviation")[1]) and cli("analyse", "a.h5")[0] == 0


@long
def test_an_oscillator_that_the_field_heats_without_end_has_no_theta():
    """The baths alone would allow s up to 3.5, but the transmission at resonance ends θ near 2.5."""
    with pytest.warns(hpcheat.ResultWarning, match="diverges here"):
        results = hpcheat.simulate(Oscillator((0.02, 0.02), (0.2, 0.4), 2).settings() | at([2.7], bath="a"))
    assert np.isnan(results.table("generating_function").theta.item())


@pytest.mark.long
def test_a_study_grows_by_more_values_of_s_and_by_the_covariances(tmp_path):
    first = hpcheat.run(VALVE | at([-1]), tmp_path / "a.h5").table("numerics")
    grown = hpcheat.run(VALVE | at([0.2, -1], joint=True), tmp_path / "a.h5")
    assert grown.table("numerics").seconds.sel(slot=first.slot).equals(first.seconds)
    fresh = simulate(VALVE, **at([0.2, -1]))
    assert (
        grown.table("generating_function").equals(fresh.table("generating_function"))
        and "steady_covariance" in grown.tables
    )
    with pytest.raises(hpcheat.InputError, match=r"counting\.s"):
        hpcheat.run(VALVE | at([0.2], joint=True), tmp_path / "a.h5")


def test_theta_depends_on_no_unit_or_basis():
    turned = {"frequency": 1.2e-7, "width": 1e-7, "coupling": "sy"}
    baths = {name: bath | turned | {"temperature": 1e-7 * bath["temperature"]} for name, bath in VALVE["baths"].items()}
    small = simulate({"system": {"tunnelling": 1e-7}, "baths": baths}, **at([-1e7])).table("generating_function")
    plain = simulate(VALVE, **at([-1])).table("generating_function")
    assert abs(1e7 * small.theta.item() - plain.theta.item()) <= 1e7 * small.error.item() + plain.error.item()


def test_a_count_that_is_conserved_does_not_grow():
    results = simulate({"system": {"bias": 1}, "baths": {"cold": VALVE["baths"]["cold"]}}, **at([-1, 1]))
    assert (results.table("generating_function").theta == 0).all()


def test_the_master_equation_gives_the_closed_form_of_a_two_level_valve():
    results = doubtful(VALVE, **at([-1, 0.7]), numerics={"engine": "redfield"})
    s, (cold, hot) = np.array([-1, 0.7]), 1 / np.expm1(1 / np.array([0.25, 0.5]))
    rate = np.pi / 2 * 0.02 / ((1 - 1 / 1.44) ** 2 + 1 / 1.44**2)  # 2π J |Sx|²
    down, up = (cold + 1) * np.exp(s) + hot + 1, cold * np.exp(-s) + hot
    exact = rate * (np.sqrt(1 + down * up) - (cold + hot + 1))
    np.testing.assert_allclose(quietly(results.table, "generating_function").theta, exact, rtol=1e-6)


@long
def test_the_efficiency_of_a_dot_engine_fluctuates_as_its_transmission_says():
    dot, efficiencies = ResonantLevel(2.0, (0.3, 0.2), (1.0, 0.4), (0.0, 0.6)), [0.1, 0.5, 0.6, 0.7]
    settings = dot.settings() | {"counting": {"steady": True, "bath": "a", "efficiencies": efficiencies}}
    table = simulate(settings, numerics={"accuracy": 0.01}).table("efficiency_fluctuations")
    for efficiency, rate, error in zip(efficiencies, table.rate, table.error, strict=True):
        least = minimize_scalar(lambda s, e=efficiency: dot.theta((s * (e - 1), -s)), bounds=(-1, 2.4))
        assert abs(rate + least.fun) <= error
    assert table.rate.idxmax() == 0.6  # Carnot's


@long
def test_under_a_drive_that_is_even_in_time_carnots_efficiency_is_the_least_likely():
    baths = {
        "cold": PEAK | {"frequency": 0.5, "width": 0.5, "temperature": 0.25},
        "hot": PEAK | {"frequency": 1.6, "temperature": 1},
    }
    settings = {
        "system": {"bias": 1, "drive": [DRIVE | {"frequency": 0.5}]},
        "baths": baths,
        "numerics": {"accuracy": 0.01},
    }
    rate = (
        simulate(settings, counting={"steady": True, "bath": "hot", "efficiencies": [0.55, 0.75, 0.95]})
        .table("efficiency_fluctuations")
        .rate
    )
    assert rate.idxmax() == 0.75


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"counting": {"s": [1]}}, "counting.steady: true"),
        (at([0], efficiencies=[0.1]), "no work is delivered"),
        (at([0], efficiencies=[0.1]) | {"baths": {"cold": VALVE["baths"]["cold"]}}, "exactly two reservoirs"),
        (
            at([0], efficiencies=[0.1]) | {"baths": dict.fromkeys(("cold", "hot"), VALVE["baths"]["hot"])},
            "different temperatures",
        ),
        ({"counting": {"joint": True}, "time": {"end": 1}, "numerics": {"engine": "tempo"}}, "no covariances"),
        (
            {
                "system": {"bias": 1, "initial_state": "equilibrium"},
                "baths": {"cold": VALVE["baths"]["cold"]},
                "time": {"end": 1},
                "counting": {"joint": True, "of": "work"},
            },
            "not defined from `equilibrium`",
        ),
    ],
)
def test_what_is_not_defined_is_refused(cli, tmp_path, changes, reason):
    status, _, message = cli("check", write(tmp_path / "a.yaml", VALVE | changes))
    assert status == 2 and reason in message


@pytest.mark.parametrize(
    ("band", "s", "theta"),
    [({"bandwidth": 3}, -5, 0.750254), pytest.param({}, -4.5, None, marks=pytest.mark.long)],
    ids=["another branch nearby", "wide bands"],
)
def test_a_large_field_gives_levitovs_theta(band, s, theta):
    leads = {
        name: {"gamma": gamma, "temperature": 0.25, "chemical_potential": potential, "coupling": "destroy(d)"} | band
        for name, gamma, potential in (("source", 0.15, 0.4), ("drain", 0.25, -0.4))
    }
    if theta is None:
        w = np.linspace(-30, 30, 60001)
        source, drain = (1 / (np.exp((w - potential) / 0.25) + 1) for potential in (0.4, -0.4))
        flows = drain * (1 - source) * np.expm1(s) + source * (1 - drain) * np.expm1(-s)
        theta = np.log1p(0.15 * 0.25 / ((w + 0.1) ** 2 + 0.2**2) * flows).sum() * 1e-3 / (2 * np.pi)
    results = simulate(
        {"system": {"parts": {"d": "fermion"}, "hamiltonian": "-0.1*number(d)"}, "leads": leads},
        counting={"steady": True, "bath": "source", "of": "particles", "s": [s]},
        numerics={"accuracy": 1e-2},
    )
    assert results.table("generating_function").theta.item() == pytest.approx(theta, rel=1e-2)


def test_an_oscillator_gets_the_levels_that_its_leaving_quanta_make_important():
    """Each emission has the weight 5, so the faint pairs of a weak squeezing matter far up the ladder.

    With p(ω) for the pairs that it emits, θ = −∫ ln[1 − (exp(2s) − 1) p] dω / 4π.
    """
    s, rate, squeezing = 1.6, 0.5, 0.1
    hamiltonian = f"number(a) + {squeezing / 2}*(destroy(a)*destroy(a) + dag(destroy(a)*destroy(a)))"
    model = {"system": {"parts": {"a": "oscillator"}, "hamiltonian": hamiltonian}, "numerics": {"accuracy": 1e-2}}
    light, counting = {"rate": rate, "coupling": "destroy(a)"}, {"steady": True, "s": [s], "of": "particles"}
    found = simulate(model, dissipators={"light": light}, counting=counting).table("large_deviation")
    w, spacing = np.linspace(-50, 50, 20_001, retstep=True)
    pairs = abs(rate * squeezing / ((rate / 2 - 1j * w) ** 2 + 1 - squeezing**2)) ** 2
    current = np.sum(2 * np.exp(2 * s) * pairs / (1 - np.expm1(2 * s) * pairs)) * spacing / (4 * np.pi)
    assert abs(found.current - current) < found.current_error < 0.01 * current


def test_theta_has_every_octave_of_the_heat_that_jumps_put_into_a_wide_band():
    """The value is from Green's functions. Its slope at 0 is the mean current, which diverges."""
    lead = {"temperature": 1.77, "chemical_potential": -0.0876, "gamma": 9.48e-5, "coupling": "destroy(d)"}
    source = {"rate": 0.109, "energy": 58.9, "temperature": 41.4656, "chemical_potential": 107.198}
    results = doubtful(
        {"system": {"parts": {"d": "fermion"}, "hamiltonian": "1.5*number(d)"}, "leads": {"wide": lead}},
        dissipators={"source": source | {"coupling": "destroy(d)"}},
        counting={"bath": "wide", "of": "energy", "steady": True, "s": [-0.01205819, 0]},
        numerics={"accuracy": 1e-2},
    )
    found = quietly(results.table, "generating_function").isel(s=0)
    assert abs(found.theta + 8.77416e-7) < found.error < 0.01 * abs(found.theta)
    assert any("diverges at s = 0" in warning for warning in results.warnings)


def test_each_jump_of_a_level_that_a_bath_only_dephases_gives_it_the_heat_of_a_sudden_displacement():
    """The jumps are rare, so θ = rate ∫ J/ω² [(n + 1)(exp(sω) − 1) + n (exp(−sω) − 1)] dω."""
    alpha, cutoff, temperature, s, down, up = 2e-6, 2.0, 0.15, -0.75, 9e-5, 2e-5
    results = doubtful(
        {"system": {"bias": 0.2, "lindblad": [{"operator": "sm", "rate": down}, {"operator": "sp", "rate": up}]}},
        bath={"alpha": alpha, "cutoff": cutoff, "cutoff_shape": "drude", "temperature": temperature},
        counting={"steady": True, "s": [s]},
        numerics={"accuracy": 1e-2},
    )

    def of_a_mode(w):
        weights = np.expm1(s * w) + np.exp(-s * w - w / temperature) - np.exp(-w / temperature)
        return 2 * alpha / w / (1 + (w / cutoff) ** 2) * weights / -np.expm1(-w / temperature)

    right = 2 * down * up / (down + up) * quad(of_a_mode, 0, np.inf, epsabs=0)[0]
    found = quietly(results.table, "generating_function")
    assert abs(found.theta - right) < found.error < 0.011 * abs(right)


@pytest.mark.parametrize("potential", [177, 0.7])
def test_an_efficiency_that_only_an_idle_machine_has_is_as_rare_as_no_electron_passing(potential):
    """Each electron falls by 177 and gives the lead that heat, which is thousands of times the heat of the drain."""
    level, gamma, energy = potential - 177, 1e-5, 0.66
    lead = {"temperature": 0.9, "chemical_potential": potential, "gamma": gamma, "coupling": "destroy(d)"}
    lead |= {"band_shape": "gaussian", "bandwidth": 4, "centre": level}
    drain = {"rate": 0.01, "energy": energy, "temperature": 1.3, "chemical_potential": 0.7, "coupling": "destroy(d)"}
    results = doubtful(
        {"system": {"parts": {"d": "fermion"}, "hamiltonian": f"{level}*number(d)"}, "leads": {"source": lead}},
        dissipators={"drain": drain},
        counting={"bath": "drain", "of": "particles", "steady": True, "efficiencies": [0.6]},
        numerics={"accuracy": 1e-2},
    )
    emptying, filling = 0.01 * expit((energy - 0.7) / 1.3), 0.01 * expit((0.7 - energy) / 1.3)
    none_passing = np.linalg.eigvals([[-filling - gamma, emptying], [filling, -emptying]]).max()
    assert quietly(results.table, "efficiency_fluctuations").rate.item() == pytest.approx(-none_passing, rel=0.01)
