"""The tensor network: beside the whole joint state on a few sites, and beside closed forms on many."""

import numpy as np
import pytest
from support import assert_within_bars, doubtful, quietly, simulate, write

import hpcheat

HOP = "sp(s[i])*sm(s[i+1]) + sm(s[i])*sp(s[i+1])"
BATH = {"alpha": 0.05, "frequency": 1.5, "width": 3, "temperature": 1}
LEAD = {"gamma": 0.3, "temperature": 2, "chemical_potential": 0.8, "bandwidth": 1, "band_shape": "gaussian"}
ENDS = {"left": {"coupling": "sm(s[0])", "rate": 0.5, "occupation": 2}, "right": {"coupling": "sm(s[n-1])", "rate": 1}}
TIME = {"end": 1.5, "every": 0.75}


def spins(count, interaction=0.0, **system):
    hamiltonian = f"sum({HOP} + {interaction}*sz(s[i])*sz(s[i+1]), i, 0, n - 2) + sum(0.5*sz(s[i]), i, 0, n - 1)"
    system = {"parts": {"s": {"spin": 0.5, "count": "n"}}, "hamiltonian": hamiltonian} | system
    return {"parameters": {"n": count}, "system": system, "numerics": {"accuracy": 0.02}}


def hopping(i, j, size):
    return f"{size}*(dag(destroy(d[{i}]))*destroy(d[{j}]) + dag(destroy(d[{j}]))*destroy(d[{i}]))"


ORBITALS = {
    "parts": {"d": {"fermion": True, "count": 4}},
    "hamiltonian": f"{hopping(0, 1, 0.5)} + {hopping(1, 2, 0.5)} + {hopping(2, 3, 0.5)} + {hopping(0, 2, 0.4)}"
    " + 0.7*number(d[1])*number(d[2]) + 0.3*(destroy(d[2])*destroy(d[3]) + dag(destroy(d[2])*destroy(d[3])))",
    "initial_state": {"d": [1, 0, 1, 0]},
}
DRIVE = {"operator": "sx(s[1])*sx(s[2]) + sz(s[0])", "shape": "sin", "frequency": 2}
SMALL = {
    "a bath at one end": spins(4, 0.5) | {"bath": BATH | {"coupling": "sx(s[0])"}, "time": TIME},
    "a drive and a switch": spins(4, drive=DRIVE)
    | {"bath": BATH | {"coupling": "sz(s[3])", "switch": {"shape": "ramp", "stop": 1}}, "time": TIME},
    "fermions past their neighbours": {
        "system": ORBITALS,
        "leads": {"left": LEAD | {"coupling": "destroy(d[3])"}},
        "dissipators": {"loss": {"coupling": "destroy(d[1])", "rate": 0.2, "occupation": 0.3}},
        "time": TIME,
        "numerics": {"accuracy": 0.02},
    },
    "a steady state": spins(5, 0.5)
    | {"dissipators": ENDS, "counting": {"steady": True, "of": "particles", "bath": "right"}},
    "the steady noise of fermions": {
        "system": ORBITALS,
        "leads": {"left": LEAD | {"coupling": "destroy(d[3])"}},
        "dissipators": {"loss": {"coupling": "destroy(d[0])", "rate": 1, "occupation": 0.1}},
        "counting": {"steady": True, "of": "particles", "bath": "left"},
        "numerics": {"accuracy": 0.05},
    },
    "a limit cycle": spins(4, drive=DRIVE, observables={"z": "sz(s[1])"})
    | {"dissipators": ENDS, "counting": {"steady": True, "of": "particles", "bath": "right"}},
}


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.trial if "noise" in name else ()) for name in SMALL]
)
def test_a_few_sites_give_the_same_results_with_and_without_the_network(name):
    ways = (simulate(SMALL[name], numerics=SMALL[name]["numerics"] | {"network": own}) for own in (True, False))
    assert_within_bars(*ways, apart_from=("slowest_rate",), slack=2e-5)  # a thousandth of the accuracy


@pytest.fixture(scope="module")
def walk():
    start = {"s": ["up"] + ["down"] * 11}
    system = spins(12, initial_state=start, observables={"z": "each(sz(s[i]), i, 0, n - 1)", "first": "sz(s[0])"})
    out = {"out": {"coupling": "sm(s[2])", "rate": 0.6, "energy": 0.5}}
    return system | {"dissipators": out, "time": {"end": 2, "every": 1}}


def test_one_excitation_on_twelve_sites_walks_and_decays_as_it_must(walk, tmp_path, undrawn):
    from scipy.linalg import expm

    results, hop = simulate(walk), np.eye(12, k=1) + np.eye(12, k=-1) - 0.3j * np.diag(np.eye(12)[2])
    weights = abs(expm(-2j * hop)[:, 0]) ** 2
    cumulants, profile, lost = (
        results.table("cumulants").sel(t=2),
        results.table("observables").sel(t=2),
        1 - weights.sum(),
    )
    assert abs(cumulants["mean"] - 0.5 * lost) <= cumulants.mean_error < 0.02 * lost
    assert abs(cumulants.variance - 0.25 * lost * (1 - lost)) <= cumulants.variance_error
    assert all(abs(profile[f"z[{k}]"] + 0.5 - weights[k]) <= profile[f"z[{k}]_error"] + 1e-4 for k in range(12))
    assert "state" not in results.tables and results.table("thermodynamics").entropy_change.isnull().all()
    assert {"profile_z.png", "profile_z_vs_time.png", "observables.png"} <= {
        own.name for own in results.analyse(tmp_path)
    }


def test_a_chain_is_checked_stored_and_grown_like_any_other_model(walk, cli, tmp_path, undrawn):
    bath = {"bath": BATH | {"coupling": "sx(s[0])"}, "system": walk["system"] | {"drive": DRIVE}}
    status, printed, _ = cli("check", write(tmp_path / "driven.yaml", walk | bath), "--plot", "plot.png")
    assert status == 0 and "on s[0], s[1]:" in printed and "Lamb shift" in printed
    short = walk | {"time": {"end": 1, "every": 1}, "counting": {"cumulants": 0}}
    assert cli("run", write(tmp_path / "in.yaml", short), "-o", "out.h5")[0] == 0
    assert hpcheat.open_results("out.h5").table("cumulants")["mean"].isnull().all()
    assert cli("run", write(tmp_path / "in.yaml", short | {"counting": {}}), "-o", "out.h5")[0] == 0
    assert hpcheat.open_results("out.h5").table("cumulants")["mean"][-1] > 1e-3


def test_a_bond_that_is_too_small_leaves_it_unconverged(walk):
    start = {"initial_state": {"s": ["up", "down"] * 6}}
    results = doubtful(walk, system=walk["system"] | start, time={"end": 2, "every": 2}, numerics={"max_bond": 2})
    table = quietly(results.table, "cumulants").sel(t=2)
    assert not table.converged and table.mean_error > 1e-3 * table["mean"] and "max_bond" in results.warnings[0]


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"counting": {"u": [0.1]}}, "counting.u"),
        ({"counting": {"cumulants": 3}}, "more than the variance"),
        ({"counting": {"of": "work"}}, "is work"),
        ({"numerics": {"network": False}}, "cannot be false"),
        ({"numerics": {"engine": "redfield"}}, "must be uniform"),
        ({"dissipators": {"all": {"coupling": "sum(sm(s[i]), i, 0, 5)", "rate": 1, "energy": 1}}}, "tie s"),
        (spins(12, initial_state="thermal"), "initial_state"),
        (spins(12, observables={"s": "entropy(s[0])"}), "needs the density matrix"),
    ],
)
def test_what_a_network_cannot_give_is_refused(walk, sections, reason):
    with pytest.raises(hpcheat.InputError, match=reason):
        simulate(walk, **sections)


@pytest.mark.parametrize("sections", [{"time": TIME}, {"counting": {"steady": True}}])
def test_no_cumulants_asks_for_the_state_alone(sections):
    settings = {"system": {"bias": 1, "tunnelling": 1, "observables": {"z": "sz"}}, "bath": BATH} | sections
    alone = simulate(settings, counting=settings.get("counting", {}) | {"cumulants": 0})
    table, counted = ("observables", "cumulants") if "time" in sections else ("steady_observables", "steady")
    ours, whole = alone.table(table), simulate(settings).table(table)
    assert (abs(ours.z - whole.z) <= ours.z_error + whole.z_error + 1e-9).all() and ours.z_error.max() < 1e-3
    assert alone.table(counted)["mean" if "time" in sections else "current"].isnull().all()
