"""Many levels, many baths, and drives that are slow or fast."""

from collections import Counter

import numpy as np
import pytest
import yaml
from support import EXPECTED, ROOT, assert_meets, assert_within_bars, cells, doubtful, quietly, simulate

from hpcheat.config import reading
from hpcheat.engines.influence import channels
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.propagators import evolution
from hpcheat.engines.solve.states import choice
from hpcheat.engines.uniform.pace import reservoirs
from hpcheat.engines.uniform.pace.reservoirs import driven_at_once

ROUGH = {"accuracy": 0.01}
WEAK = {"alpha": 0.01, "frequency": 1.5, "width": 1.5, "temperature": 0.7, "coupling": "sx"}


def study(name):
    return yaml.safe_load((ROOT / "inputs" / "studies" / f"{name}.yaml").read_text())


@pytest.mark.parametrize("name", ["kato_tanimura", "slow_cycle"])
def test_studies_meet_their_references(name):
    assert_meets(simulate(study(name)), name)


def test_the_populations_of_fmo():
    found = quietly(doubtful(study("fmo"), numerics={"accuracy": 0.025, "error_bars": False}).table, "observables")
    for row in EXPECTED["fmo"]["rows"]:
        for name, value in row["values"].items():
            assert found[name].sel(row["at"]) == pytest.approx(value, abs=EXPECTED["fmo"]["uncertainty"] + 2e-3)


@pytest.mark.parametrize(("name", "count"), [("fmo", 2), ("stirling", 1), ("transistor", 3), ("pump", 4)])
def test_how_many_baths_a_system_drives_at_once(name, count):
    point = reading.read(study(name)).study.point(0)
    assert driven_at_once(point, channels(point.model)) == count


def test_the_joint_states_that_are_left_out_do_not_matter(monkeypatch):
    settings = yaml.safe_load((ROOT / "inputs" / "models" / "trimer.yaml").read_text()) | {"numerics": ROUGH}
    fewer = simulate(settings, time={"end": 4, "every": 2})
    monkeypatch.setattr(reservoirs, "FURTHER_BATH", 1.0)
    assert_within_bars(fewer, simulate(settings, time={"end": 4, "every": 2}))


def test_forty_levels_of_which_two_are_coupled_carry_the_current_of_those_two():
    baths = {"cold": WEAK, "hot": WEAK | {"temperature": 2}}
    settings = {"system": {"bias": 1}, "baths": baths, "counting": {"bath": "cold", "steady": True}, "numerics": ROUGH}
    system = {
        "hamiltonian": "kron(sz, id(20)) + 0.13*kron(id, number(20))",
        "lindblad": {"operator": "kron(id, destroy(20))", "rate": 0.05},
    }
    wide = {name: bath | {"coupling": "kron(sx, id(20))"} for name, bath in baths.items()}
    many, two = simulate(settings, system=system, baths=wide).table("steady"), simulate(settings).table("steady")
    for name in ("current", "noise"):
        assert abs(many[name] - two[name]) <= many[f"{name}_error"] + two[f"{name}_error"]


@pytest.mark.long
@pytest.mark.parametrize("switch", [{}, {"switch": {"shape": "sin", "frequency": 0.1}}], ids=["harmonics", "panels"])
def test_a_collocated_limit_cycle_is_that_of_the_map_of_a_period(monkeypatch, switch):
    """The dephasing makes the populations the slowest mode. A coherence would count only in the map of a period."""
    drive = {"operator": "sz", "amplitude": 0.2, "shape": "sin", "frequency": 0.2}
    system = {"bias": 1, "drive": drive, "lindblad": {"operator": "sz", "rate": 0.3}}
    baths = {"a": WEAK | switch, "b": WEAK | {"temperature": 2}}
    settings = {"system": system, "baths": baths, "counting": {"bath": "a", "steady": True}}
    settings["numerics"] = {"accuracy": 0.006, "error_bars": False}
    with monkeypatch.context() as patch:
        patch.delattr(choice, "PeriodMap")
        collocated = quietly(doubtful(settings).table, "steady")
    monkeypatch.setattr(pace, "nodes_worth_a_period", lambda *_: 0)
    mapped = quietly(doubtful(settings).table, "steady")
    np.testing.assert_allclose([collocated.current, collocated.noise], [mapped.current, mapped.noise], rtol=1e-4)
    assert collocated.slowest_rate == pytest.approx(float(mapped.slowest_rate), rel=0.15)


def test_implicit_steps_follow_a_slow_ramp_as_explicit_ones_do(monkeypatch):
    drive = {"operator": "sz", "shape": "table", "smooth": True, "table": [[0, 0], [300, 1]]}
    settings = {"system": {"bias": 1, "drive": drive}, "bath": WEAK, "time": {"end": 300, "every": 150}}
    settings["numerics"], taken, advance = {"accuracy": 0.02, "error_bars": False}, [], evolution.Radau.advance
    monkeypatch.setattr(evolution.Radau, "advance", lambda *given: taken.append(advance(*given)) or taken[-1])
    implicit = doubtful(settings)
    monkeypatch.setattr(pace, "WORTH_IMPLICIT", 1e9)
    explicit = doubtful(settings)
    assert any(taken)
    for name, columns in (("cumulants", ["mean", "variance"]), ("thermodynamics", ["work", "sz"])):
        found, expected = (cells(quietly(results.table, name)[columns]) for results in (implicit, explicit))
        np.testing.assert_allclose(found, expected, rtol=5e-4)


def test_a_slower_erasure_needs_few_implicit_steps_for_each_output(monkeypatch):
    settings = study("landauer") | {"parameters": {"tau": 10_000}}
    counts, advance = Counter(), evolution.Radau.advance

    def counted(radau, *given):
        counts[radau.solver.level] += 1
        return advance(radau, *given)

    monkeypatch.setattr(evolution.Radau, "advance", counted)
    doubtful(settings, numerics={"accuracy": 0.5, "error_bars": False})
    assert 50 <= max(counts.values()) < 130


def test_a_drive_far_above_resonance_gives_the_linear_response():
    position = "destroy(4) + dag(destroy(4))"
    found = simulate(
        system={"hamiltonian": "number(4)", "drive": {"operator": position, "shape": "cos", "frequency": 30}},
        bath={"alpha": 0.004, "frequency": 2, "width": 1.5, "temperature": 0.15, "coupling": position},
        time=None,
        counting={"steady": True},
        numerics=ROUGH,
    ).table("steady")
    assert found.current == pytest.approx(1.1128e-9, rel=1e-3) and found.noise == pytest.approx(
        30 * 1.1128e-9, rel=0.01
    )


def test_a_spectrum_that_follows_sub_ohmic_noise_is_empty_at_zero():
    results = doubtful(
        system={"tunnelling": 1, "correlations": {"z": ["sz", "sz"], "x": ["sx", "sx"]}},
        bath={"alpha": 0.01, "cutoff": 2, "exponent": 0.75, "temperature": 0.5},
        time=None,
        counting={"frequencies": [-1, 0, 1]},
        numerics={"accuracy": 0.03, "error_bars": False},
    )
    with pytest.warns(UserWarning, match="infinite at ω = 0"):
        spectra = results.table("spectrum").re
    assert np.isnan(spectra.sel(name="z", omega=0)) and np.isfinite(spectra.sel(name="x", omega=0))
    assert spectra.sel(name="z", omega=-1) / spectra.sel(name="z", omega=1) == pytest.approx(np.exp(-2), rel=0.02)
