"""What `check` says of leads, and how a study with them is stored, grown and drawn."""

import numpy as np
import pytest
from support import OHMIC, rows, write

import hpcheat
from hpcheat.config import reading

LEAD = {"gamma": 0.1, "temperature": 1, "coupling": "destroy(d)"}
SYSTEM = {"parts": {"d": "fermion", "e": "fermion"}, "hamiltonian": "number(d) + 2*number(e)"}
STUDY = {"system": SYSTEM, "leads": {"a": LEAD}, "time": {"end": 1}, "counting": {"of": "particles"}}


def lead(**keys):
    return {"leads": {"a": {key: value for key, value in (LEAD | keys).items() if value is not None}}}


def system(**keys):
    return {"system": SYSTEM | keys}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (lead(coupling="number(d)"), "leads.a.coupling has a term that is even"),
        (lead(coupling=None), "leads.a.coupling is needed"),
        (lead(coupling="destroy(d)*(1 - number(e))"), "shift the levels infinitely"),
        (lead(centre=1), "does not apply to a band without a bandwidth"),
        (lead(table=[[-1, 1], [1, 1]]), "does not apply to a tabulated band"),
        (lead(gamma=None, table=[[-1, 1], [1, -1]]), "negative Γ"),
        (system(hamiltonian="destroy(d) + dag(destroy(d))"), "system.hamiltonian has a term that is odd"),
        (system(initial_state=[0.6, 0.8, 0, 0]), "an even and an odd number"),
        (system(lindblad={"operator": "destroy(d) + number(d)"}), "mixes terms"),
        (system(correlations={"c": ["destroy(d)", "number(d)"]}), "mixes terms"),
        ({"system": {"bias": 1}} | lead(coupling="sm"), "need orbitals"),
        ({"numerics": {"engine": "tempo"}}, "neither leads nor the rotating wave"),
        ({"baths": {"a": OHMIC | {"coupling": "number(d)"}}}, "also the name of a bath"),
        ({"bath": OHMIC | {"coupling": "number(d)"}, "counting": {"of": "particles", "bath": "bath"}}, "not conserved"),
        ({"counting": {"of": "work", "u": 1}}, "Give that a bandwidth"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, reason):
    with pytest.raises(hpcheat.InputError) as refused:
        reading.read(STUDY | changes).check_points()
    assert reason in str(refused.value)


def test_a_thermal_state_is_at_the_leads_potential():
    point = reading.read(STUDY | system(initial_state="thermal") | lead(chemical_potential=1)).study.point(0)
    assert np.diag(point.model.initial_state)[2:].sum() == pytest.approx(0.5)


def test_a_thermoelectric_engine_in_units_is_checked_run_grown_and_drawn(cli, tmp_path, undrawn, computed):
    hot = {"gamma": "2 µeV", "temperature": 2, "bandwidth": 1, "coupling": "destroy(d)"}
    cold = hot | {"temperature": 1, "chemical_potential": 0.1}
    settings = {
        "units": {"energy": "meV", "time": "ns", "temperature": "K"},
        "system": {"parts": {"d": "fermion"}, "hamiltonian": "0.35*number(d)"},
        "leads": {"hot": hot, "cold": cold},
        "counting": {"steady": True},
        "numerics": {"accuracy": 0.05},
    }
    path = write(tmp_path / "a.yaml", settings)
    status, printed, _ = cli("check", path, "--plot", "leads.png")
    assert status == 0 and "cold: Γ = 0.002 meV, of half width 1 meV, μ = 0.1 meV" in printed
    assert cli("run", path)[0] == cli("run", path, "--set", "leads.cold.chemical_potential=[0.1, 0.05]")[0] == 0
    assert len(computed) == 4 and cli("analyse", "a.h5")[0] == 0
    row = rows(cli("table", "a.h5", "machine")[1])[0]
    fermi = 1 / (1 + np.exp(np.array([0.35 / 2, 0.25 / 1]) / 0.08617333))
    gammas = 0.002 / (1 + np.array([0.35, 0.25]) ** 2) / 0.6582119569e-3
    assert row["mode"] == "engine" and 0.2 < float(row["efficiency"]) < 0.1 / 0.35
    assert float(row["particles_cold"]) == pytest.approx(-np.diff(fermi)[0] / np.sum(1 / gammas), rel=0.04)
    assert (tmp_path / "a-analysis" / "machine_vs_leads.cold.chemical_potential.png").exists()
