"""The Bloch-Redfield engine: closed forms, the exact engine at weak coupling, and what it says of itself."""

import numpy as np
import pytest
import yaml
from support import EXPECTED, ROOT, THREE_LEVELS, complex_chi, doubtful, quietly, rows, write

import hpcheat
from hpcheat.statistics import cumulants

REDFIELD = {"engine": "redfield"}
BATHS = {
    "cold": {"alpha": 0.002, "cutoff": 3, "temperature": 0.4, "coupling": "sx"},
    "hot": {"alpha": 0.003, "cutoff": 3, "temperature": 1.5, "coupling": "sx"},
}
VALVE = {"system": {"bias": 1}, "baths": BATHS, "counting": {"bath": "cold", "steady": True}}
SLOW_RAMP = {"operator": "sx", "amplitude": 0.6, "shape": "table", "smooth": True, "table": [[0, 0], [30, 1]]}


def table(settings, name, **sections):
    return quietly(doubtful(settings, numerics=REDFIELD, **sections).table, name)


def rates(bath):
    """Of emission and of absorption, for a gap of 1 and the coupling Sx."""
    rate = 2 * np.pi * 2 * bath["alpha"] * np.exp(-1 / bath["cutoff"]) / 4
    n = 1 / np.expm1(1 / bath["temperature"])
    return rate * (n + 1), rate * n


def test_a_qubit_between_two_baths_has_the_statistics_of_its_rate_equation():
    (down, up), (other_down, other_up) = map(rates, BATHS.values())
    total = down + up + other_down + other_up
    current = (down * other_up - up * other_down) / total
    noise = (down * other_up + up * other_down - 2 * current**2) / total
    found = table(VALVE, "steady")
    np.testing.assert_allclose([found.current, found.noise], [current, noise], rtol=1e-6)
    assert np.isnan(found.current_error) and not table(VALVE, "numerics").converged.any()


def test_a_chain_of_64_levels_meets_its_reference():
    found = table(yaml.safe_load((ROOT / "inputs" / "studies" / "chain_6.yaml").read_text()), "steady")
    for name, value in EXPECTED["chain_6"]["rows"][0]["values"].items():
        assert found[name] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("counted", [{"bath": "cold"}, {"of": "work"}])
def test_its_chi_generates_its_cumulants(counted):
    u, system = [0.07, 0.14], {"bias": 1, "drive": SLOW_RAMP | {"table": [[0, 0], [2, 1]]}}
    results = doubtful(
        VALVE, system=system, time={"end": 3, "every": 3}, counting=counted | {"u": u}, numerics=REDFIELD
    )
    row = results.table("cumulants").sel(t=3)
    fitted = cumulants.from_logarithm(np.r_[0, u], cumulants.logarithm(np.r_[1, complex_chi(results).sel(t=3)]), 2)
    np.testing.assert_allclose(fitted, [row["mean"], row.variance], rtol=1e-3)


@pytest.mark.long
def test_under_a_slow_drive_it_obeys_the_first_law_and_follows_the_exact_engine():
    settings = {"system": {"bias": 1, "drive": SLOW_RAMP}, "bath": BATHS["cold"], "time": {"end": 30, "every": 15}}
    heat, found = table(settings, "cumulants")["mean"], table(settings, "thermodynamics")
    np.testing.assert_allclose(heat, found.work - found.energy_change, rtol=1e-4)
    exact = doubtful(settings, numerics={"accuracy": 0.02}).table("thermodynamics")
    np.testing.assert_allclose(found.sz, exact.sz, atol=2e-3)
    # The exact work begins with the energy of the coupling, which a master equation lacks.
    assert found.work.diff("t")[-1] == pytest.approx(float(exact.work.diff("t")[-1]), rel=5e-3)


def test_its_spectrum_is_a_lorentzian_of_the_golden_rules_width():
    down, up = rates(BATHS["cold"])
    system, frequencies = {"bias": 1, "correlations": {"c": ["sm", "sp"]}}, np.array([0.998, 1, 1.003])
    found = table({"system": system, "bath": BATHS["cold"], "counting": {"frequencies": frequencies}}, "spectrum")
    width = (down + up) / 2
    np.testing.assert_allclose(found.re.squeeze(), down / ((frequencies - 1) ** 2 + width**2), rtol=5e-3)


def test_it_does_not_depend_on_the_unit_or_the_basis():
    def current(energy, turn):
        def turned(matrix):
            return turn @ np.array(matrix) @ turn.conj().T

        couplings = turned(np.diag([1, 0, -1])), turned(np.ones((3, 3)) / 3)
        baths = {
            name: bath | {"cutoff": 3 * energy, "temperature": bath["temperature"] * energy, "coupling": coupling}
            for (name, bath), coupling in zip(BATHS.items(), couplings, strict=True)
        }
        found = table(VALVE, "steady", system={"hamiltonian": energy * turned(THREE_LEVELS)}, baths=baths)
        return found.current / energy**2, found.noise / energy**3

    np.testing.assert_allclose(current(1e9, np.linalg.eigh(THREE_LEVELS)[1]), current(1, np.eye(3)), rtol=1e-6)


def test_check_doubts_a_fast_drive_and_refuses_infinite_dephasing(cli, tmp_path):
    drive = {"operator": "sz", "shape": "sin", "frequency": 2}
    fast = VALVE | {"system": {"bias": 1, "drive": drive}, "numerics": REDFIELD}
    assert "takes the drives and switches to be slow" in cli("check", write(tmp_path / "a.yaml", fast))[2]
    bath = BATHS["cold"] | {"exponent": 0.5, "coupling": "sz"}
    with pytest.raises(hpcheat.InputError, match="infinite in the sub-Ohmic bath"):
        hpcheat.simulate(system={"bias": 1, "tunnelling": 1}, bath=bath, time={"end": 1}, numerics=REDFIELD)


def test_beside_the_exact_engine_it_is_a_dashed_line_in_the_same_colour(cli, tmp_path):
    baths = BATHS | {"cold": BATHS["cold"] | {"alpha": [0.002, 0.02]}}
    settings = VALVE | {"baths": baths, "numerics": {"engine": ["redfield", "uniform"], "accuracy": 0.03}}
    assert cli("run", write(tmp_path / "a.yaml", settings))[0] == 0
    assert "approximation for weak coupling" in rows(cli("table", "a.h5", "numerics")[1])[0]["note"]
    results = quietly(hpcheat.open_results, tmp_path / "a.h5")
    figure = quietly(results.plot, "steady")
    (dashed,) = (line for line in figure.axes[0].lines if line.get_linestyle() == "--")
    expected = quietly(results.table, "steady").current.sel({"numerics.engine": "redfield"})
    np.testing.assert_allclose(dashed.get_ydata(), expected)
    assert dashed.get_color() == "C0" and "Bloch-Redfield" in [text.get_text() for text in figure.legends[0].texts]


def test_it_says_so_if_its_rates_leave_a_level_alone():
    parts = {"a": "fermion", "b": "fermion"}
    system = {"parts": parts, "hamiltonian": "number(a) + 1.2*number(b) + 12*number(a)*number(b)"}
    lead = {"gamma": 1e-3, "bandwidth": 6, "band_shape": "hard", "temperature": 1}
    leads = {
        name: lead | {"couplings": ["destroy(a)", "destroy(b)"], "chemical_potential": mu}
        for name, mu in (("l", 0), ("r", 1))
    }
    found = table({"system": system, "leads": leads}, "numerics", counting={"steady": True, "bath": "l"})
    assert not found.converged.any() and "bond dimension" not in str(found.note.values)
