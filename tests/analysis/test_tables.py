import subprocess
import sys

import numpy as np
import pytest
from support import OHMIC, ROOT, SPIN_BOSON, STUDY, quietly, rows, simulate, write

import hpcheat
from hpcheat import theory
from hpcheat.analysis.report import with_error

HEADERS = {
    "cumulants": "t,mean,mean_error,variance,variance_error,k3,k3_error,fdr,fdr_error,converged",
    "chi": "t,u,re,im,error",
    "distribution": "t,q,density,error",
    "thermodynamics": "t,"
    + ",".join(
        f"{n},{n}_error" for n in ("sx", "sy", "sz", "energy_change", "work", "entropy_change", "entropy_production")
    ),
    "steady": "current,current_error,noise,noise_error,k3,k3_error,slowest_rate,slowest_rate_error",
}


@pytest.mark.long
def test_analyse_writes_every_table_and_plot(cli, tmp_path, undrawn):
    counting = {"cumulants": 3, "steady": True, "u": {"start": 0, "stop": 2, "step": 0.25}}
    system = {"tunnelling": 1, "observables": {"up": [[1, 0], [0, 0]]}}
    cli(
        "run",
        write(
            tmp_path / "a.yaml",
            SPIN_BOSON | {"system": system, "bath": OHMIC | {"temperature": [0, 2]}, "counting": counting},
        ),
    )
    status, summary, warnings = cli("analyse", "a.h5", "-o", "out")
    assert status == 0 and "resolution" in summary and "aliased" in warnings and "does not reach far enough" in warnings
    for name, header in HEADERS.items():
        text = cli("table", "a.h5", name)[1]
        assert (
            text.partition("\n")[0] == f"bath.temperature,{header}"
            and text == (tmp_path / "out" / f"{name}.csv").read_text()
        )
    plots = {
        "cumulants_vs_time",
        "chi",
        "distribution",
        "spin",
        "steady_observables_vs_bath.temperature",
        "thermodynamics",
        "observables",
        "state",
        "steady_state",
    }
    plots |= {f"{name}_vs_bath.temperature" for name in ("cumulants", "fdr", "steady")}
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == plots
    cold, hot = (rows(cli("table", "a.h5", "cumulants")[1])[k] for k in (4, 9))
    assert (
        cold["fdr"]
        == cold["fdr_error"]
        == rows(cli("table", "a.h5", "thermodynamics")[1])[4]["entropy_production"]
        == ""
    )
    assert float(hot["fdr"]) == float(hot["variance"]) / (2 * float(hot["mean"]))
    script = subprocess.run(
        [sys.executable, ROOT / "analysis" / "fit.py", "a.h5"], capture_output=True, text=True, check=True
    )
    assert f"FDR ratio {float(hot['fdr']):.6g}" in script.stdout


def test_a_file_with_nothing_done_says_so(cli):
    assert cli("run", STUDY, "--walltime", "0")[0] == 75
    status, table, warnings = cli("table", "study.h5", "chi")
    assert status == 0 and not rows(table) and "unfinished: bath.temperature=1" in warnings
    assert cli("analyse", "study.h5")[0] == 0
    assert "needs counting.steady" in cli("table", "study.h5", "steady")[2]
    assert "Did you mean chi?" in cli("table", "study.h5", "chii")[2]


def test_a_file_name_stays_text_in_tables_and_plots(cli, tmp_path):
    for k, name in enumerate(names := ["=1+1.txt", "a$_^$, b.txt"]):
        np.savetxt(tmp_path / name, [[k, 1], [1, 0]])
    cli("run", write(tmp_path / "a.yaml", SPIN_BOSON | {"system": {"hamiltonian": names}}))
    assert {row["system.hamiltonian"] for row in rows(cli("table", "a.h5", "cumulants")[1])} == {"./=1+1.txt", names[1]}
    assert hpcheat.open_results("a.h5").plot("cumulants_vs_system.hamiltonian")._repr_png_()


def test_points_may_have_times_of_their_own():
    table = simulate(time={"end": [2, 3], "every": [1, 0.5]}).table("cumulants")
    assert table["mean"].count("t").values.tolist() == [[3, 5], [4, 7]]
    np.testing.assert_allclose(table["mean"].sel(t=2), 0.58548, rtol=1e-3)


@pytest.mark.parametrize(("alpha", "temperature"), [(0.1, 5), (1, 0.3)])
def test_the_first_and_second_laws(alpha, temperature):
    system = {"tunnelling": 1, "bias": 0.5, "initial_state": ["up", "thermal"]}
    results = simulate(system=system, bath=OHMIC | {"alpha": alpha, "temperature": temperature}, time={"end": 4})
    heat, state = results.table("cumulants")["mean"], results.table("thermodynamics")
    np.testing.assert_allclose(state.work - state.energy_change, heat, rtol=1e-3)
    np.testing.assert_allclose(state.entropy_production, state.entropy_change + heat / temperature)
    assert (state.entropy_production >= -state.entropy_production_error).all()
    assert 0.3 < state.entropy_change[0, -1] < np.log(2)


def test_the_distribution_obeys_the_fluctuation_theorem():
    system, bath = {"tunnelling": 1, "initial_state": "mixed"}, {"alpha": 0.5, "cutoff": 2, "temperature": 1}
    results = simulate(system=system, bath=bath, counting={"u": {"start": 0, "stop": 10, "step": 0.125}})
    table, width = results.table("distribution").sel(t=4), 4.5 / 10
    assert table.density.integrate("q") == pytest.approx(1, abs=1e-6) and (table.density >= -table.error).all()
    assert (table.density * table.q).integrate("q") == pytest.approx(
        float(results.table("cumulants")["mean"].sel(t=4)), rel=1e-3
    )
    # A Gaussian window of width σ turns P(−q) = exp(−q/T) P(q) into this.
    q = np.linspace(0.5, 4, 8)
    mirrored, shifted = (table.density.interp(q=x, method="cubic").values for x in (-q, q - width**2))
    np.testing.assert_allclose(mirrored, np.exp(-q + width**2 / 2) * shifted, rtol=5e-3)


def test_the_weight_of_the_delta_peak():
    results = simulate(system={"bias": 1}, counting={"u": {"start": 0, "stop": 5, "step": 0.25}})
    with pytest.warns(hpcheat.ResultWarning, match="does not reach far enough"):
        peak = results.table("peak")
    exact = theory.independent_boson_chi(hpcheat.bath(**OHMIC), 1e4, peak.t).real
    assert (abs(peak.weight - exact) <= peak.weight_error + 1e-9)[:4].all() and peak.weight_error[2] < 1e-2
    assert peak.weight[4].isnull() and quietly(results.table, "distribution").q.max() < peak.q_limit[0]


def test_errors_are_shown_in_the_last_digits():
    assert [with_error(0.679006, error) for error in (1.5e-4, 9.97e-5, np.nan)] == [
        "0.67901(15)",
        "0.67901(10)",
        "0.679006",
    ]


def test_results_without_error_bars_are_analysed(cli, undrawn):
    cli("run", STUDY, "--set", "numerics.error_bars=no")
    status, summary, warnings = cli("analyse", "study.h5")
    assert status == 0 and "tempo" in summary and "no error estimate" in warnings
    assert {
        row["mean_error"] for row in rows(cli("table", "study.h5", "cumulants")[1]) if row["numerics.engine"] == "tempo"
    } == {""}
