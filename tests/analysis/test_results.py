import tracemalloc

import numpy as np
import pytest
from support import OHMIC, SPIN_BOSON, assert_same_tables, rows, simulate, write

import hpcheat
from hpcheat.analysis.tables import sources

GRID = SPIN_BOSON | {"bath": OHMIC | {"alpha": [0.01, 0.02], "temperature": [1, 2], "coupling": ["sz", "2*sz"]}}


class LikeQutip:
    def __init__(self, matrix, isbra=False):
        self.matrix, self.isbra = np.array(matrix, complex), isbra

    def full(self):
        return self.matrix

    def __call__(self, other):
        raise NotImplementedError


@pytest.fixture(scope="module")
def grid():
    return simulate(GRID, numerics={"accuracy": 0.03})


def test_anything_with_full_is_a_matrix_or_a_state_and_a_list_of_states_is_an_axis():
    right = [[0.5**0.5], [0.5**0.5 * 1j]]
    states = [LikeQutip([[1], [0]]), LikeQutip(np.conj(right).T, isbra=True)]
    ours = simulate(system={"hamiltonian": LikeQutip([[0, 0.5], [0.5, 0]]), "initial_state": states})
    assert_same_tables(ours, simulate(system={"tunnelling": 1, "initial_state": [np.eye(2)[0], np.ravel(right)]}))
    first = ours.density_matrix().sel(t=0).rho
    np.testing.assert_allclose(first, [[[1, 0], [0, 0]], [[0.5, -0.5j], [0.5j, 0.5]]], atol=1e-12)


def test_results_are_saved_whole_and_never_over_another_file(grid, tmp_path, computed):
    grid.save(path := tmp_path / "a.h5")
    assert_same_tables(hpcheat.run(GRID | {"numerics": {"accuracy": 0.03}}, path), grid, tolerance=0)
    with pytest.raises(hpcheat.InputError, match="overwrite=True"):
        grid.save(path)
    assert not computed and list(tmp_path.iterdir()) == [path]


def test_results_show_plot_and_analyse_themselves(grid, tmp_path, cli, undrawn):
    assert "<th>bath.alpha</th>" in grid._repr_html_() and grid._repr_html_().count("<tr>") == 9
    figure = grid.plot("cumulants_vs_bath.alpha")
    assert "coupling" in figure.axes[0].get_xlabel() and len(figure.legends[0].get_texts()) == 4
    with pytest.raises(hpcheat.InputError, match=r"These results have cumulants_vs_time, .*spin"):
        grid.plot("nonsense")
    grid.save("a.h5")
    status, printed, _ = cli("analyze", "a.h5")
    assert status == 0 and printed.startswith(grid.summary())
    for path in grid.analyse(tmp_path / "own"):
        assert path.read_bytes() == (tmp_path / "a-analysis" / path.name).read_bytes()


def test_rows_and_columns_are_selected(grid, cli):
    grid.save("a.h5")
    whole = rows(cli("table", "a.h5", "cumulants")[1])
    chosen = ["--where", "bath.alpha=0.02", "--where", "bath.coupling=2*sz", "--where", "t=1,3:", "--columns", "mean"]
    names = ["bath.alpha", "bath.temperature", "bath.coupling", "t", "mean", "mean_error"]
    wanted = [row for row in whole if (row["bath.alpha"], row["bath.coupling"]) == ("0.02", "2*sz")]
    assert rows(cli("table", "a.h5", "cumulants", *chosen)[1]) == [
        {name: row[name] for name in names} for row in wanted if row["t"] in ("1.0", "3.0", "4.0")
    ]
    assert "Its values are 0.01, 0.02" in cli("table", "a.h5", "cumulants", "--where", "bath.alpha=0.3")[2]
    assert "Did you mean mean?" in cli("table", "a.h5", "cumulants", "--columns", "meen")[2]
    part = grid.table("cumulants", where={"bath.temperature": 2, "t": slice(1, 2)}, columns="variance")
    assert part.variance.equals(grid.table("cumulants").variance.sel({"bath.temperature": [2], "t": [1, 2]}))


def test_one_point_of_a_larger_file_takes_no_more_memory(cli, tmp_path):
    peaks = []
    for count in (10, 10, 100):
        bath = OHMIC | {"temperature": {"start": 1, "stop": count, "step": 1}}
        path = write(tmp_path / f"{count}.yaml", SPIN_BOSON | {"bath": bath, "time": {"end": 500, "every": 1}})
        assert cli("run", path, "--walltime", "0")[0] == 75
        tracemalloc.start()
        assert cli("table", f"{count}.h5", "cumulants", "--where", "bath.temperature=2")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1]


def test_several_processes_give_the_same_tables_and_take_functions():
    bath = {"function": lambda w: 0.02 * w * np.exp(-w), "cutoff": 1, "temperature": [1, 2]}
    assert_same_tables(hpcheat.simulate(SPIN_BOSON | {"bath": bath}, workers=2), simulate(bath=bath))


def test_a_long_simulation_shows_its_progress_unless_told_not_to(capsys, monkeypatch):
    monkeypatch.setattr("hpcheat.driver.progress.SHORTEST_PAUSE", 0)
    hpcheat.simulate(SPIN_BOSON, progress=False)
    assert not capsys.readouterr().err
    hpcheat.simulate(SPIN_BOSON)
    assert "0 of 1 tasks" in (shown := capsys.readouterr().err) and "refinement" in shown and "1 of 1 tasks" in shown


def test_the_numerics_table_names_the_other_numbers_that_miss_the_accuracy():
    results = simulate(counting={"cumulants": 6})
    row, table = results.table("numerics").sel(slot="cumulants"), results.table("cumulants").isel(t=slice(1, None))
    wide = [f"k{n}" for n in range(3, 7) if (table[f"k{n}_error"] > 1e-3 * abs(table[f"k{n}"])).any()]
    assert row.converged and "k6" in wide and row.missed.item().split() == wide


@pytest.mark.long
def test_spectra_resume_from_a_checkpoint_and_are_drawn(cli, tmp_path, monkeypatch, undrawn):
    from hpcheat.driver import signals, worker

    system = {"tunnelling": 1, "correlations": {"zz": ["sz", "sz"]}, "lindblad": {"operator": "sm", "rate": 0.5}}
    counting = {"frequencies": [0.5, 1, 2], "steady": True}
    settings = SPIN_BOSON | {"system": system, "bath": OHMIC | {"alpha": 0.01, "cutoff": 2}, "counting": counting}
    path, tick, stopped = write(tmp_path / "a.yaml", settings), worker.Attempt._tick, set()

    def stopping(attempt):
        kind = attempt.task.targets[0].kind
        if attempt.job.level == 2 and kind not in stopped:
            stopped.add(kind)
            signals.received.append("SIGUSR1")
        tick(attempt)

    monkeypatch.setattr(worker, "POLL_INTERVAL", 0)
    monkeypatch.setattr(worker.Attempt, "_tick", stopping)
    assert [cli("run", path)[0] for _ in range(7)] == [75] * 6 + [0]
    assert_same_tables("a.h5", simulate(settings))
    listed = cli("analyse", "a.h5")[1]
    assert all(
        f"{name}.png" in listed for name in ("correlation_zz", "spectrum_zz", "heat_spectrum", "current_spectrum")
    )


def test_the_help_names_every_table(cli, capsys):
    with pytest.raises(SystemExit):
        cli("table", "--help")
    assert set(sources()) <= set(capsys.readouterr().out.replace(",", " ").split())
