"""A user's program against the third release: every public name, argument, flag, key and column that it added.

It must run, unedited, in every later release. It writes into the current folder.
"""

import csv
import io
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import yaml

import hpcheat


def with_errors(*names):
    return [column for name in names for column in (name, f"{name}_error")]


COLUMNS = {
    "machine": with_errors(
        *("particles_cold", "particles_noise_cold", "electrical_power", "electrical_power_noise"),
        "uncertainty_ratio_electrical_power",
    ),
    "steady_observables": with_errors("n"),
    "covariance": ["first", "second", "t", "covariance", "error"],
    "steady_covariance": ["first", "second", "covariance", "error"],
    "response": with_errors("thermal_conductance", "conductance", "seebeck", "zt"),
    "generating_function": ["s", "theta", "error"],
    "large_deviation": ["s", "current", "rate", "error", "current_error"],
    "efficiency_fluctuations": ["efficiency", "rate", "error"],
    "optimum": ["parameters.gap", *with_errors("objective"), "first_objective", "evaluations", "converged", "note"],
    "protocol": ["name", "t", "value"],
}
ENGINE = """\
system: {parts: {d: fermion}, hamiltonian: 2*number(d), observables: {n: number(d)}}
leads:
  hot: {gamma: 0.03, bandwidth: 5, temperature: 1, coupling: destroy(d)}
  cold: {gamma: 0.02, bandwidth: 5, beta: 2.5, chemical_potential: 0.8, coupling: destroy(d)}
time: {end: 1, every: 1}
counting: {steady: true, joint: true, s: [0.1], efficiencies: [0.3]}
numerics: {engine: redfield}
"""
SEARCH = """\
parameters: {gap: 1, most: [0.45, 0.5]}
system:
  bias: gap
  initial_state: mixed
  observables: {excited: "ketbra(0, 0, 2)"}
  drive: [{operator: sz, shape: free, knots: 3, between: [0, 2], first: 0, last: 1, guess: 0.5*t, smooth: true}]
bath: {alpha: 0.05, cutoff: 3, temperature: 1, coupling: sx}
time: {end: 2, every: 2}
optimise: {minimise: mean + 0.1*variance, subject_to: [0.1 <= excited <= most], vary: {gap: [0.5, 2]}, starts: 2}
numerics: {accuracy: 0.1}
"""
EVERY_KEY = """\
parameters: {n: 2, x: "tanh(1)*sinh(1)*cosh(0)*abs(-1)*min(1, 2)*max(0, 1)*step(1)"}
system:
  parts: {f: {fermion: true, count: n}, q: spin, v: {levels: 2}, a: {oscillator: 2}, j: {spin: 0.5}}
  hamiltonian: x*sum(number(f[i]), i, 0, n - 1) + sz(q) + ketbra(1, 1, v) + number(a) + sx(j)
  initial_state: {f: [1, 0], q: down, v: 1, a: ground}
  drive: [{operator: sx(q), shape: "sin(pi*t)**2", points: [0.5], period: 1}]
baths:
  one: {reorganisation_energy: 0.01, cutoff: 1, temperature: 1, couplings: "each(number(f[i]), i, 0, n - 1)"}
  two: {rate: 0.01, at: 1, cutoff: 2, temperature: 0, coupling: sm(q), rotating_wave: true}
  three: {strength: 0.1, frequency: 1, quality: 10, temperature: 1, coupling: sx(j)}
  four: {function: "0.01*omega*exp(-omega)", temperature: 1, coupling: destroy(a) + dag(destroy(a))}
leads:
  wide: {gamma: 0.1, temperature: 1, coupling: "destroy(f[0])", switch: {shape: ramp, stop: 0.5}}
  band: {gamma: 0.1, bandwidth: 2, band_shape: [lorentzian, semicircle, gaussian, hard], centre: 0.1, temperature: 1,
         couplings: ["destroy(f[0])", "destroy(f[1])"]}
  tabled: {table: [[-2, 0], [0, 0.1], [2, 0]], temperature: 1, coupling: "destroy(f[1])"}
time: {end: 1}
counting: {bath: band, of: [particles, energy, heat]}
"""


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "hpcheat", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, (arguments, done.stderr)
    return done.stdout


def commands():
    for name, text in {"engine": ENGINE, "search": SEARCH, "keys": EVERY_KEY}.items():
        Path(f"{name}.yaml").write_text(text)
    assert "valid" in command("check", "keys.yaml")
    command("run", "engine.yaml")
    command("run", "search.yaml")
    assert next(csv.reader(io.StringIO(command("table", "search.h5", "optimum"))))[1:] == COLUMNS["optimum"]
    best = yaml.safe_load(command("optimum", "search.h5", "--where", "parameters.most=0.5"))
    assert "optimise" not in best and best["system"]["drive"][0]["shape"] == "table"


def the_files():
    names = {
        "engine.h5": "particle_rates electrical_rates covariance"
        " steady_covariance theta tilted_state_re efficiency_rate efficiency_field",
        "search.h5": "unknowns functions history_evaluations history_objective",
    }
    for path, datasets in names.items():
        with h5py.File(path, locking=False) as file:
            assert set(datasets.split()) <= set(file)


def results_in_python():
    engine, search = hpcheat.open_results("engine.h5"), hpcheat.open_results("search.h5")
    settings = yaml.safe_load(ENGINE)
    settings["leads"]["cold"] |= {"beta": 1, "chemical_potential": 0}
    balanced = hpcheat.simulate(settings | {"counting": {"steady": True, "joint": True}})
    for name, columns in COLUMNS.items():
        results = balanced if name == "response" else search if name in ("optimum", "protocol") else engine
        assert set(columns) <= set(results.table(name).variables), name
    assert {"heat_cold", "particles_hot"} <= set(engine.table("steady_covariance")["first"].values)
    assert hpcheat.simulate(search.optimal_input(where={"parameters.most": 0.5})).complete
    assert search.plot("protocol").axes and engine.plot("generating_function").axes


def computing_in_python():
    system = {"parts": {"a": "oscillator"}, "hamiltonian": "number(a)"}
    bath = {"alpha": 0.01, "cutoff": 2, "temperature": 0.2, "coupling": "destroy(a)", "rotating_wave": True}
    goal = {"maximise": "mean", "subject_to": ["T >= 0.15", "T == 0.25"], "vary": {"T": [0.1, 0.3]}}
    sections = {"system": system, "time": {"end": 1, "every": 1}, "numerics": {"engine": "redfield"}}
    results = hpcheat.simulate(**sections, parameters={"T": 0.2}, bath=bath | {"temperature": "T"}, optimise=goal)
    assert abs(results.table("optimum")["parameters.T"] - 0.25) < 1e-3
    assert abs(hpcheat.bath(reorganisation_energy=0.2, cutoff=1, temperature=1).reorganisation_energy() - 0.1) < 1e-9


warnings.simplefilter("ignore", hpcheat.ResultWarning)
for part in (commands, the_files, results_in_python, computing_in_python):
    part()
