"""A user's names stay as they are, and never take another's place."""

import copy
import gc
import pickle

import pytest
from support import OHMIC, SPIN_BOSON, doubtful, quietly

import hpcheat
from hpcheat.driver import progress, tasks

ROUGH = {"accuracy": 0.1}


def test_baths_do_not_overwrite_each_others_columns():
    names = {"x": 0.5, "x_error": 1, "power": 3}
    baths = {name: {"alpha": 0.002, "cutoff": 1, "temperature": hot} for name, hot in names.items()}
    results = doubtful(bath=None, baths=baths, time=None, counting={"steady": True}, numerics=ROUGH)
    machine, steady = results.table("machine"), results.table("steady")
    for name, label in (("x", "x"), ("x_error", "bath_x_error"), ("power", "power")):
        own = steady.sel({"counting.bath": name})
        assert machine[f"current_{label}"] == own.current and machine[f"current_{label}_error"] == own.current_error
    assert machine.uncertainty_ratio_bath_power > 2 and machine.uncertainty_ratio_power.isnull()


def test_an_observable_keeps_its_name_when_work_is_counted():
    system = {"bias": 1, "observables": {"heater": "sz", "current_q": "sx"}}
    figure = doubtful(system=system, counting={"of": "work"}, numerics=ROUGH).plot("observables")
    assert [panel.get_ylabel() for panel in figure.axes] == ["heater", "current_q"]


def test_the_progress_bar_shows_a_name_that_looks_like_markup(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_on_terminal", lambda: True)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setenv("TERM", "xterm")
    bar = progress.Progress([tasks.Task(0, (), (), (), 1.0, 0)])
    bar.stages[0] = "system.hamiltonian=h[/x].txt"
    bar.close()
    assert "h[/x].txt" in capsys.readouterr().err


@pytest.mark.parametrize("duplicate", [lambda results: pickle.loads(pickle.dumps(results)), copy.deepcopy])
def test_a_copy_of_results_on_disk_reads_no_other_file(tmp_path, monkeypatch, duplicate):
    monkeypatch.setattr("hpcheat.analysis.results.HELD_BYTES", 0)
    for name, alpha in (("a.h5", 0.01), ("b.h5", 0.04)):
        hpcheat.run(SPIN_BOSON | {"bath": OHMIC | {"alpha": alpha}, "numerics": ROUGH}, tmp_path / name)
    gc.collect()
    first = hpcheat.open_results(tmp_path / "a.h5")
    right, kept = first.table("cumulants"), duplicate(first)
    del first
    gc.collect()
    other = quietly(hpcheat.open_results, tmp_path / "b.h5")
    assert kept.table("cumulants").equals(right) and not other.table("cumulants").equals(right)
