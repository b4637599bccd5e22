"""Terms of the counting that only some combinations reach, each beside a second way to the same number."""

import numpy as np
import pytest
from support import complex_chi, doubtful, quietly, simulate

from hpcheat.analysis.machine import Number
from hpcheat.statistics import cumulants

BATH = {"alpha": 0.03, "cutoff": 1.5, "temperature": 0.6, "cutoff_shape": "gaussian", "coupling": "sx"}
JUMPING = {"shape": "table", "table": [[0, 1], [0.5, 1], [0.5, 0.3], [1, 0.3], [1, 0.8]]}
ONE_RUN = {"accuracy": 1e-2, "error_bars": False}
REDFIELD = {"engine": "redfield"}
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "0.8*number(d)"}
LEAD = {"gamma": 0.2, "temperature": 0.7, "coupling": "destroy(d)"}


def from_chi(results, u, t):
    """The first three cumulants that the χ of a run generates."""
    chi = np.r_[1, complex_chi(results).sel(t=t)]
    return cumulants.from_logarithm(np.r_[0, u], cumulants.logarithm(chi), 3)


def test_a_jump_of_a_switch_gives_the_same_variance_in_a_series_in_a_covariance_and_in_chi():
    u = [0.1, 0.2, 0.3]
    results = simulate(
        {
            "system": {"bias": 2, "tunnelling": 1, "initial_state": "thermal"},
            "baths": {"a": BATH | {"switch": JUMPING}, "b": BATH},
        },
        time={"end": 1.5, "every": 1.5},
        counting={"bath": "a", "joint": True, "u": u},
    )
    mean, variance, _ = from_chi(results, u, 1.5)
    row, covariances = results.table("cumulants").sel(t=1.5), results.table("covariance").covariance.sel(t=1.5)
    found = [row.variance, covariances.sel(first="heat_a", second="heat_a")]
    assert found == pytest.approx([variance, variance], rel=3e-3) and row["mean"] == pytest.approx(mean, rel=1e-2)


def test_the_particles_of_a_wide_band_carry_the_energy_that_they_give_to_a_bath():
    """At an infinite temperature the band acts only at once. Its L moves the bath's S, and each jump is counted.

    With one lead, the particles and the dot's own number add up to a constant. So their covariance with the heat is
    minus that of the number, which is the change of the mean heat between the two outcomes of measuring it.
    """
    leads = {"hot": LEAD | {"gamma": 1, "temperature": 1e4}}
    bath = BATH | {"alpha": 0.1, "coupling": "number(d)"}
    settings = {"system": DOT | {"initial_state": {"d": 0}}, "leads": leads, "baths": {"b": bath}}
    results = doubtful(settings, time={"end": 1, "every": 1}, counting={"bath": "b", "joint": True}, numerics=ONE_RUN)
    found = quietly(results.table, "covariance").covariance.sel(t=1, first="heat_b", second="particles_hot")
    # The bath gains ∫ J ω |∫ n(t) exp(iωt) dt|² dω from each history of n, which jumps at the rate 1/2 both ways.
    t, w = (np.arange(200) + 0.5) / 200, (np.arange(400) + 0.5) / 40
    early, late = np.minimum(t, t[:, None]), np.maximum(t, t[:, None])
    both = (1 - np.exp(-early)) * (1 + np.exp(early - late)) / 4
    with_the_end = both * ((1 + np.exp(late - 1)) / 2 - (1 - np.exp(-1)) / 2)
    kernel = np.cos((late - early)[..., None] * w) @ (0.2 * w**2 * np.exp(-((w / 1.5) ** 2))) / 40
    assert found == pytest.approx(-np.mean(with_the_end * kernel), rel=0.02)


@pytest.mark.parametrize("band", [{}, {"bandwidth": 2}], ids=["from the first law", "counted"])
def test_a_switched_lead_takes_all_the_power_as_heat(band):
    lead = LEAD | band | {"gamma": 0.02, "switch": {"shape": "1 + 0.3*sin(2*t)", "period": np.pi}}
    results = doubtful({"system": DOT, "leads": {"a": lead}}, counting={"steady": True}, numerics={"accuracy": 0.05})
    machine = quietly(results.table, "machine")
    assert machine.current_a > 0 and machine.power == pytest.approx(-float(machine.current_a), rel=0.05)


def test_the_master_equation_counts_a_sudden_and_a_slow_drive_alike_in_chi_and_in_three_cumulants():
    u, rows = [0.05, 0.1, 0.15], [[0, 0], [1, 1], [1, 0.4], [2, 0.8]]
    system = {"bias": 1, "initial_state": "thermal", "drive": {"operator": "sx", "shape": "table", "table": rows}}
    results = doubtful(
        {"system": system, "bath": BATH, "time": {"end": 2, "every": 2}},
        counting={"of": "work", "u": u, "cumulants": 3},
        numerics=REDFIELD,
    )
    row = quietly(results.table, "cumulants").sel(t=2)
    assert [row["mean"], row.variance, row.k3] == pytest.approx(quietly(from_chi, results, u, 2), rel=1e-3)


def test_the_master_equation_has_the_slope_of_its_own_theta():
    baths = {"a": BATH, "b": BATH | {"temperature": 1.5}}
    counting = {"bath": "a", "steady": True, "s": [0.29, 0.3, 0.31]}
    results = doubtful({"system": {"bias": 1}, "baths": baths}, counting=counting, numerics=REDFIELD)
    theta, rare = quietly(results.table, "generating_function").theta.values, quietly(results.table, "large_deviation")
    slope = (theta[2] - theta[0]) / 0.02
    assert [rare.current[1], rare.rate[1]] == pytest.approx([slope, 0.3 * slope - theta[1]], rel=1e-3)


def test_the_thermal_conductance_of_two_baths_is_the_slope_of_their_current():
    def run(difference, **counting):
        baths = {"a": BATH | {"temperature": 0.6 - difference / 2}, "b": BATH | {"temperature": 0.6 + difference / 2}}
        counting |= {"bath": "a", "steady": True}
        return doubtful({"system": {"bias": 1}, "baths": baths}, counting=counting, numerics=ONE_RUN)

    conductance = quietly(run(0, joint=True).table, "response").thermal_conductance
    assert conductance == pytest.approx(float(quietly(run(0.05).table, "steady").current) / 0.05, rel=0.01)


def test_the_bar_of_a_product_or_a_ratio_reaches_its_furthest_value():
    first, second = Number(6.0, 1.0), Number(-3.0, 1.0)
    assert (first * second).error == 7 * 4 - 18 and (first / second).error == pytest.approx(7 / 2 - 2)


def test_the_entropy_production_of_two_baths_is_the_change_of_entropy_plus_each_heat_over_its_temperature():
    system = {"bias": 1, "initial_state": [[0.8, 0], [0, 0.2]], "drive": {"operator": "sx", "shape": "t"}}
    baths = {"a": BATH, "b": BATH | {"temperature": 1.5}}
    results = simulate({"system": system, "baths": baths}, time={"end": 2, "every": 2}, numerics={"accuracy": 3e-3})
    found, heats = results.table("thermodynamics").sel(t=2), results.table("cumulants")["mean"].sel(t=2).values
    length = float(np.sqrt(found.sx**2 + found.sy**2 + found.sz**2)[0])
    before, after = (-np.dot(p, np.log(p)) for p in ([0.8, 0.2], [0.5 + length, 0.5 - length]))
    assert found.entropy_production.values == pytest.approx(after - before + heats @ [1 / 0.6, 1 / 1.5], rel=5e-3)


def test_the_rate_of_an_efficiency_depends_neither_on_the_unit_nor_on_what_else_is_counted():
    def rate(energy, of):
        lead = {"gamma": 0.01 * energy, "bandwidth": 3 * energy, "coupling": "destroy(d)"}
        leads = {
            "a": lead | {"temperature": energy},
            "b": lead | {"temperature": energy / 3, "chemical_potential": energy},
        }
        system = DOT | {"hamiltonian": f"{2 * energy}*number(d)"}
        counting = {"steady": True, "bath": "a", "of": of, "efficiencies": [0.3]}
        results = doubtful({"system": system, "leads": leads}, counting=counting, numerics=ONE_RUN)
        return quietly(results.table, "efficiency_fluctuations").rate.item() / energy

    assert rate(1e6, "particles") == pytest.approx(rate(1, "heat"), rel=1e-4)
