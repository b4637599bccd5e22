"""A user's program against the second release: every public name, argument, flag, key and column that it added.

It must run, unedited, in every later release. It writes into the current folder.
"""

import csv
import io
import json
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np

import hpcheat


def with_errors(*names):
    return [column for name in names for column in (name, f"{name}_error")]


MATRIX = ["row", "column", "re", "im", "error"]
COLUMNS = {
    "steady": with_errors("current", "noise", "k3", "slowest_rate"),
    "machine": [
        *with_errors("current_cold", "noise_cold", "current_hot", "noise_hot"),
        *with_errors("power", "power_noise", "entropy_production"),
        *("mode", *with_errors("efficiency"), "carnot"),
        *with_errors("uncertainty_ratio_cold", "uncertainty_ratio_hot", "uncertainty_ratio_power"),
        *("converged", "note"),
    ],
    "numerics": ["limited_by", "states", "missed"],
    "state": ["t", *MATRIX],
    "steady_state": MATRIX,
    "correlation": ["name", "t", "re", "im", "error"],
    "spectrum": ["name", "omega", "re", "im", "error"],
    "spectrum_lines": ["name", "harmonic", "omega", "re", "im", "error"],
    "heat_spectrum": ["t", "omega", "density", "error"],
    "current_spectrum": ["omega", "density", "error"],
    "current_lines": ["harmonic", "omega", "current", "error"],
}
STUDY = """\
units: {energy: meV, time: ps, temperature: K}
parameters: {T: 10, w: 3 meV}
system:
  hamiltonian: 1 meV*sz
  initial_state: ground
  drive: [{operator: sz, amplitude: 0.3, shape: sin, frequency: w}]
  correlations: {emission: [sp, sm]}
baths:
  cold: {alpha: 0.01, cutoff: 1, cutoff_shape: gaussian, temperature: T/2, coupling: sx}
  hot: {alpha: 0.01, cutoff: 1, cutoff_shape: gaussian, beta: 0.5, coupling: sx}
time: {end: 1, every: 1}
counting: {steady: true, cumulants: 3, frequencies: [0.5, 1]}
numerics: {accuracy: 0.3}
"""
EVERY_KEY = """\
units: {energy: GHz, time: ns, temperature: mK}
parameters: {g: [0.1, 0.2], P: 2 ns, a: "sqrt(g)*exp(-1)*log(2)*sin(pi/2)*cos(0)**2", T: {start: 20, stop: 40, num: 2}}
system:
  hamiltonian: kron(sz, id(3)) + kron(id, number(3)) + g*kron(sp + sm, destroy(3) + dag(destroy(3))) + 1
  initial_state: [equilibrium, ground]
  drive:
    - {operator: "ketbra(0, 0, 6)", shape: ramp, stop: P/2, smooth: true, period: P}
    - {operator: "sx(6)*sy(6)*sx(6)", shape: table, table: drive.csv, columns: [t, 3], smooth: true, period: 2}
bath:
  table: density.csv
  columns: [1, 2]
  alpha: a
  temperature: T
  coupling: sz(6)
  switch: {shape: table, table: [[0, 0], [1, 0], [1, 1], [2, 0]], period: 2000 ps}
time: {end: 2*P}
counting: {of: work, u: 1/(4 K)}
"""


def command(*arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "hpcheat", *arguments], capture_output=True, text=True)
    assert done.returncode == status, (arguments, done.stderr)
    return done.stdout


def commands():
    Path("study.yaml").write_text(STUDY)
    Path("keys.yaml").write_text(EVERY_KEY)
    Path("drive.csv").write_text("t,other,value\n0,9,0\n1,9,1\n")
    Path("density.csv").write_text("0,0,7\n1,0.1,7\n2,0,7\n")
    Path("batch").mkdir()
    assert "valid" in command("check", "keys.yaml", "--plot", "protocol.png") and Path("protocol.png").exists()
    assert "system" in json.loads(command("schema"))["properties"]
    command("run", "study.yaml", "--batch", "batch")
    assert Path("batch/status").read_text() == "0\n"
    assert next(csv.reader(io.StringIO(command("table", "study.h5", "machine")))) == COLUMNS["machine"]
    chosen = ("--where", "counting.bath=hot", "--where", "t=0.5:2", "--columns", "mean,variance")
    (row,) = csv.DictReader(io.StringIO(command("table", "study.h5", "cumulants", *chosen)))
    assert list(row) == ["counting.bath", "t", *with_errors("mean", "variance")]


def the_file():
    with h5py.File("study.h5", locking=False) as file:
        assert [file.attrs[f"{name}_unit"] for name in ("energy", "time", "temperature")] == ["meV", "ps", "K"]
        assert file["t"].attrs["units"] == "ps"
        names = "steady_state_re steady_state_im slowest_rate work_rates correlation_re correlation_error spectrum_im"
        names += " spectrum_lines_re heat_spectrum heat_exchanged current_spectrum current_lines harmonic omega name"
        assert set(names.split()) <= set(file)


def results_in_python():
    results = hpcheat.open_results("study.h5")
    for name, columns in COLUMNS.items():
        assert set(columns) <= set(results.table(name).variables), name
    table = results.table("cumulants", where={"counting.bath": ["hot"], "t": slice(0.5, None)}, columns=["mean"])
    assert list(table) == with_errors("mean") and table["mean"].attrs["units"] == "meV"
    for steady in (False, True):
        assert set(results.density_matrix(steady=steady)) == {"rho", "error"}
    for name in ("", "spin", "state", "steady_state", "spectrum_emission", "correlation", "heat_spectrum"):
        assert results.plot(name=name).axes
    assert "Steady state" in results.summary() and "<table>" in results._repr_html_()
    assert {"slowest_rate", "work_rates", "correlation", "spectrum_lines", "current_lines"} <= set(results.samples())


class Operator:
    """As QuTiP's."""

    def full(self):
        return np.diag([0.5, -0.5])


def computing_in_python():
    bath = {"function": lambda w: 0.2 * w * np.exp(-w / 2), "cutoff": 2, "temperature": 1, "points": [1]}
    system = {"hamiltonian": Operator(), "drive": {"operator": "sz", "shape": np.tanh, "points": [0.5]}}
    sections = {"system": system, "bath": bath, "time": {"end": 1, "every": 1}}
    results = hpcheat.simulate(**sections, progress=False, workers=-1, mpi=False)
    assert abs(results.table("cumulants")["mean"].sel(t=1) - 0.16) < 2e-4
    results.save("saved.h5")
    results.save(path="saved.h5", overwrite=True)
    assert hpcheat.run(sections, "saved.h5").complete
    assert hpcheat.Results.analyze is hpcheat.Results.analyse
    short = hpcheat.simulate(system={"bias": 1}, bath={"alpha": 0.1, "cutoff": 1, "beta": 1}, counting={"steady": True})
    assert Path("out/steady.csv") in short.analyse(folder="out")
    short.save("short.h5")
    command("analyze", "short.h5")


warnings.simplefilter("ignore", hpcheat.ResultWarning)
for part in (commands, the_file, results_in_python, computing_in_python):
    part()
