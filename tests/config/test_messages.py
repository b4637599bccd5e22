"""A refusal or a warning comes soon, and names its cause."""

import re

import numpy as np
import pytest
from support import OHMIC, ROOT, SPIN_BOSON, doubtful, simulate, write

import hpcheat
from hpcheat.config import reading
from hpcheat.config.points import times

TOGETHER = "kron(sx, id) + kron(id, sx)"
TONE = {"amplitude": 0.5, "shape": "cos", "frequency": 1}


def test_a_coupling_that_is_not_hermitian_is_called_so():
    with pytest.raises(hpcheat.InputError, match="coupling is sm, which is not Hermitian"):
        simulate(bath=OHMIC | {"coupling": "sm"})


def test_a_budget_that_limits_the_states_says_so():
    baths = {name: OHMIC | {"alpha": 0.3, "coupling": name} for name in ("sx", "sy", "sz")}
    results = doubtful(bath=None, baths=baths, time={"end": 0.5}, counting={"bath": "sx"}, numerics={"max_bond": 4})
    assert re.search(r"stopped at \d+ bath states \(numerics.max_bond limits their number too\)", results.warnings[0])


@pytest.mark.parametrize(
    ("system", "coupling", "quantity"),
    [
        ({"bias": 1}, "sz", r"level \d"),
        ({"hamiltonian": "kron(sz, id) + kron(id, sz)"}, TOGETHER, r"0.71\|1⟩ -0.71\|2⟩"),
        (
            {
                "hamiltonian": "kron(sz, id) + kron(id, sz)",
                "drive": [TONE | {"operator": "kron(sx, id)"}, TONE | {"operator": "kron(id, sx)"}],
            },
            TOGETHER,
            r"0.71\|1⟩ -0.71\|2⟩",
        ),
    ],
)
def test_a_steady_state_that_is_not_unique_names_what_is_conserved(system, coupling, quantity):
    settings = {"system": system, "bath": OHMIC | {"coupling": coupling}, "counting": {"steady": True}}
    (warning,) = reading.read(settings).check_points()
    assert re.search(f"the population of {quantity} is conserved. Break that symmetry", warning)


@pytest.mark.long
@pytest.mark.parametrize("every", [{}, {"every": 1}])
def test_very_many_ends_are_refused_after_a_few_of_them(monkeypatch, every):
    seen, build = [], times.times
    monkeypatch.setattr(times, "times", lambda view: (seen.append(view), build(view))[1])
    with pytest.raises(hpcheat.InputError, match="One run to the latest end"):
        reading.read(SPIN_BOSON | {"time": {"end": {"start": 1, "stop": 100_000, "step": 1}} | every})
    assert len(seen) < 10_100


def test_check_samples_a_large_grid_and_says_so(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "SAMPLED_POINTS", 50)
    axis = {"start": 0.1, "stop": 1, "num": 1000}
    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"bath": OHMIC | {"alpha": axis, "temperature": axis}})
    monkeypatch.setattr("hpcheat.storage.creation.check_space", lambda *_: None)
    status, printed, _ = cli("check", path)
    assert status == 0 and "about 1,000,000" in printed and "50 points at random" in printed


@pytest.mark.long
def test_a_table_of_many_rows_is_computed():
    w = np.linspace(0, 30, 6400)
    bath = {"table": np.c_[w, 0.2 * w * np.exp(-w / 2)], "temperature": 1}
    results = simulate(system={"bias": 1}, bath=bath, numerics={"accuracy": 0.01})
    assert results.table("cumulants")["mean"].sel(t=4) == pytest.approx(0.196923, rel=1e-3)


@pytest.mark.parametrize(
    ("path", "cause"), [("studies/chain_6", "the 64 levels"), ("models/two_bath_distribution", "the values of u")]
)
def test_check_says_what_a_study_costs_and_why(cli, path, cause):
    status, printed, _ = cli("check", ROOT / "inputs" / f"{path}.yaml")
    assert status == 0 and "cost  " in printed and f"on one core, mostly for {cause}" in printed


@pytest.mark.parametrize(
    ("name", "reason"), [("kondo_deep", "a cold dot"), ("pareto", "a search"), ("transistor", "how small the current")]
)
def test_check_says_where_it_cannot_tell_the_cost(cli, name, reason):
    status, printed, _ = cli("check", ROOT / "inputs" / "studies" / f"{name}.yaml")
    assert status == 0 and "cannot tell" in printed and reason in printed
