"""A user's program against the first release: every public name, argument, flag, key and column.

It must run, unedited, in every later release. It writes into the current folder.
"""

import csv
import io
import math
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np

import hpcheat
from hpcheat import InputError, Results, ResultWarning, theory


def with_errors(*names):
    return [column for name in names for column in (name, f"{name}_error")]


COLUMNS = {
    "cumulants": ["t", *with_errors("mean", "variance", "k3", "k4", "fdr"), "converged"],
    "chi": ["t", "u", "re", "im", "error"],
    "distribution": ["t", "q", "density", "error"],
    "peak": ["t", "weight", "weight_error", "resolution", "q_limit"],
    "thermodynamics": [
        "t",
        *with_errors("sx", "sy", "sz", "energy_change", "work", "entropy_change", "entropy_production"),
    ],
    "observables": ["t", *with_errors("excited")],
    "steady": with_errors("current", "noise"),
    "numerics": [
        *("slot", "status", "dt", "precision", "memory_time", "bond"),
        *("achieved", "widening", "converged", "seconds", "note"),
    ],
}
STUDY = """\
system: {bias: 0.3, tunnelling: 1, initial_state: up, observables: {excited: [[1, 0], [0, 0]]}}
bath: {alpha: 0.05, cutoff: 2, temperature: [1, 2], coupling: sz}
time: {end: 2, every: 1}
counting: {cumulants: 4, u: {start: 0, stop: 4, step: 0.5}, steady: true}
numerics: {accuracy: 0.1}
"""
EVERY_KEY = """\
system:
  hamiltonian: [sz, [[0, 0.2j], [-0.2j, 1]], h.txt]
  initial_state: [up, down, left, right, mixed, thermal, [0.6, 0.8], [[0.5, 0], [0, 0.5]]]
  drive:
    - {operator: sx, amplitude: 0.1, shape: [sin, cos], frequency: 1, phase: 0.2}
    - {operator: sy, shape: ramp, start: 0.1, stop: 0.5}
    - {operator: sz, shape: gaussian, centre: 0.5, width: 0.3}
    - {operator: sz, shape: table, table: [[0, 0], [1, 1]]}
  lindblad: [{operator: sm, rate: 0.1}, {operator: sp}]
baths:
  a: {alpha: 0.1, cutoff: 2, exponent: 1, cutoff_shape: [exponential, gaussian, hard, drude], temperature: 0}
  b: {alpha: 0.1, frequency: 1, width: 0.5, temperature: {start: 1, stop: 2, num: 2, scale: log}, coupling: sx}
  c: {table: [[0, 0], [1, 0.1], [2, 0]], alpha: 2, terms: [{alpha: 0.1, cutoff: 1}], temperature: 1}
time: {end: 1}
counting: {bath: a, u: 1}
numerics: {engine: uniform, dt: 0.05, memory_time: 9, precision: 60, max_bond: 50, max_memory: 1 GB, error_bars: no}
"""


def command(*arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "hpcheat", *arguments], capture_output=True, text=True)
    assert done.returncode == status, (arguments, done.stderr)
    return done.stdout


def commands():
    Path("study.yaml").write_text(STUDY)
    Path("keys.yaml").write_text(EVERY_KEY)
    Path("h.txt").write_text("0 1\n1 0\n")
    assert hpcheat.__version__ in command("--version")
    assert "valid" in command("check", "keys.yaml", "--set", "system.drive.0.amplitude=2", "--output", "keys.h5")
    command("check", "study.yaml", "--set", "bath.nonsense=1", status=2)
    command("run", "study.yaml", "--walltime", "0", status=75)
    command("run", "study.yaml", "-o", "study.h5", "--checkpoint-every", "1m", "--serial-io", "--walltime", "1:00:00")
    command("run", "study.yaml", "-o", "starved.h5", "--set", "numerics.max_memory=1 kB", status=1)
    assert "complete" in command("status", "study.h5")
    command("analyse", "study.h5", "-o", "out")
    assert command("table", "study.h5", "chi") == Path("out/chi.csv").read_text()
    for name, columns in COLUMNS.items():
        header = next(csv.reader(io.StringIO(Path(f"out/{name}.csv").read_text())))
        assert header[: 1 + len(columns)] == ["bath.temperature", *columns], name
    for plot in ("cumulants_vs_time", "chi", "distribution", "spin", "thermodynamics", "steady_vs_bath.temperature"):
        assert Path(f"out/{plot}.png").exists() and Path(f"out/{plot}.pdf").exists(), plot


def the_file():
    with h5py.File("study.h5", locking=False) as file:
        assert {"format", "format_version", "code_version", "input", "overrides", "settings"} <= set(file.attrs)
        names = "status report note stencil_u stencil_chi_re stencil_chi_im state_re state_im interaction_energy"
        names += " drive_work chi_re chi_im chi_error steady_u steady_rate_re steady_rate_im"
        assert set(names.split()) <= set(file)


def results_in_python():
    results = hpcheat.open_results(path="study.h5")
    assert isinstance(results, Results) and results.complete and results.input == STUDY and results.warnings == []
    assert set(COLUMNS) <= set(results.tables)
    for name, columns in COLUMNS.items():
        assert set(columns) <= set(results.table(name=name).variables), name
    point = {"bath.temperature": 2}
    samples, row = results.samples().sel(point | {"run": 0}), results.table("cumulants").sel(point | {"t": 2})
    assert samples.temperature == 2 and samples.divergent_order == math.inf
    assert {"state", "interaction_energy", "drive_work", "chi", "chi_error", "steady_u", "steady_rate"} <= set(samples)
    fitted = hpcheat.fit_cumulants(u=samples.stencil_u, chi=samples.stencil_chi.sel(t=2), orders=4, divergent=math.inf)
    np.testing.assert_allclose(fitted, [row[name] for name in ("mean", "variance", "k3", "k4")], rtol=1e-9)


def computing_in_python():
    sections = {"system": {"bias": 1}, "bath": {"alpha": 0.1, "cutoff": 2, "temperature": 1}, "time": {"end": 1}}
    exact = 0.1 * 2 * 4 / 5
    tempo = {"engine": "tempo", "dt": 0.05, "memory_steps": 20, "precision": 80, "derivative_step": 0.02}
    functions = {
        "system": {"bias": 1, "drive": [{"operator": "sz", "shape": np.tanh}]},
        "bath": {"function": lambda w: 0.2 * w * np.exp(-w / 2), "cutoff": 2, "temperature": 1},
    }
    for results in (
        hpcheat.simulate(sections),
        hpcheat.simulate(**sections, numerics=tempo),
        hpcheat.simulate(**sections | functions),
        hpcheat.run(source=sections, output="run.h5", overrides=["bath.temperature=2"], walltime=600),
    ):
        assert abs(results.table("cumulants")["mean"].sel(t=1) - exact) < 1e-3 * exact
    assert issubclass(InputError, ValueError) and issubclass(ResultWarning, UserWarning)


def theories():
    bath = hpcheat.bath(alpha=0.1, cutoff=5, temperature=0.1)
    assert abs(theory.independent_boson_chi(bath=bath, u=0.0, t=1.0) - 1) < 1e-12
    assert abs(theory.independent_boson_cumulant(bath=bath, order=1, t=np.inf) - 0.5) < 1e-9
    assert abs(theory.additive_heat(bath=bath, tunnelling=1, initial_energy=0) - 1) < 1e-3
    found = theory.silbey_harris(bath=bath, tunnelling=1, initial_energy=0)
    assert isinstance(found, theory.Variational) and 0 < found.tunnelling < 1
    assert found.free_energy < 0 < found.reorganisation_energy < found.heat
    assert abs(theory.born_markov(bath=bath, t=0.0, tunnelling=1, bias=0, initial_state="up")[2] - 0.5) < 1e-12


warnings.simplefilter("ignore", ResultWarning)
for part in (commands, the_file, results_in_python, computing_in_python, theories):
    part()
