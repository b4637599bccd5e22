"""What each special path of the engine buys: python benchmarks/paths.py [PATH …]

Each is switched off in turn, on inputs that take it. The table gives the time without it over the time with it.
"""

from __future__ import annotations

import json
import math
import multiprocessing
import sys
import time
import warnings
from functools import cache
from multiprocessing.connection import Connection
from typing import Any
from unittest import mock

import yaml
from common import HERE, REFERENCE, row  # before NumPy, which it limits to one thread

# isort: split
import hpcheat
from hpcheat.engines.uniform.frames import plain_frame

PATIENCE = 5.0  # times the usual time, after which a run without the path is ended
EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
WEAK = REFERENCE["weak_T1"]["input"]
SLOW = {"alpha": 0.01, "frequency": 1.5, "width": 1.5, "temperature": 0.7, "coupling": "sx"}
FAINT = {"alpha": 1e-6, "cutoff": 5, "temperature": 0.7}
RAMP = {"operator": "sz", "shape": "table", "smooth": True, "table": [[0, 0], [3000, 1]]}
TWO_BATHS = {"system": {"bias": 1}, "baths": {"a": SLOW, "b": SLOW | {"temperature": 2}}, "counting": {"bath": "a"}}
FURTHER_INPUTS = {
    "weak_chi": WEAK | {"counting": {"u": {"start": 0, "stop": 8, "num": 41}}},
    "long_decay": {"system": {"bias": 1}, "bath": SLOW, "time": {"end": 3000}},
    "long_valve": TWO_BATHS | {"time": {"end": 3000}},
    "endless_valve": TWO_BATHS
    | {"baths": {"a": SLOW | {"alpha": 1e-5}, "b": SLOW | {"alpha": 2e-5}}, "time": {"end": 1e6}},
    "endless_pair": {
        "system": {"parts": {"p": "spin", "q": "spin"}, "hamiltonian": "sz(p) + 1.3*sz(q) + 0.4*sx(p)*sx(q)"},
        "baths": {"a": FAINT | {"coupling": "sx(p)"}, "b": FAINT | {"coupling": "sx(q)", "temperature": 2}},
        "time": {"end": 2e5, "every": 5e4},
        "counting": {"bath": "a"},
    },
    "slow_ramp": {"system": {"bias": 1, "drive": RAMP}, "bath": SLOW, "time": {"end": 3000, "every": 1500}},
    "clock_cumulants": yaml.safe_load((HERE.parent / "inputs" / "studies" / "clock.yaml").read_text())
    | {"counting": {"bath": "tick", "of": "particles"}, "numerics": {"accuracy": 0.05}},
    "few_frequencies": {
        "system": {"bias": 1, "correlations": {"c": ["sp", "sm"]}},
        "baths": TWO_BATHS["baths"],
        "counting": {"bath": "a", "frequencies": [-1, 1]},
    },
}


def never(*_: Any) -> bool:
    return False


def unchanged(modes: Any, *_: Any) -> Any:
    return modes


# For each path: what is replaced within `hpcheat.engines` to switch it off, by what, and the inputs.
PATHS: dict[str, tuple[str, Any, str]] = {
    "a sampled functional": ("uniform.pace.sizes.wants_sampling", never, "weak_T1 strong_T1"),
    "the exact golden rule of a bath": (
        "uniform.bath.oscillators.Modes.exact_at",
        unchanged,
        "refrigerator endless_valve",
    ),
    "the exact golden rule of a lead": (
        "uniform.bath.clusters.ExchangeModes.exact_at",
        unchanged,
        "dot_engine rotating_decay",
    ),
    "the damped end of a ladder": (
        "uniform.bath.oscillators.absorption",
        lambda *_: 0.0,
        "fmo_cold dimer kato_tanimura",
    ),
    "lighter states of many baths": ("uniform.pace.reservoirs.FURTHER_BATH", 1.0, "fmo_cold stirling"),
    "a lead's heat as a delay": ("uniform.pace.exchange._is_a_delay", never, "double_dot rotating_decay"),
    "BLAS for dense operators": ("backends.groups.MOST_ENTRIES_EACH", math.inf, "chain_5 rabi"),
    "one matrix for a series": ("solve.pace.assembles", never, "landau_zener short_pulse"),
    "the exponential of a small generator": ("solve.pace.exponentiates", never, "long_decay"),
    "a basis of the resolvent": ("solve.pace.resolvent_basis_cost", lambda *_: math.inf, "long_valve scaling_limit"),
    "a basis for the lasting motions": ("solve.pace.follows_what_lasts", never, "endless_pair"),
    "one steady state for all baths": (
        "solve.states.problems.ConstantGenerator.fingerprint",
        lambda _: b"",
        "transistor",
    ),
    "a basis of powers": ("solve.propagators.krylov.PowerKrylov.advance", lambda *_: [], "fmo_cold trimer"),
    "implicit steps": ("solve.pace.implicit_step_cost", lambda _: math.inf, "slow_ramp"),
    "exponentials for a delay": ("uniform.setup.Setup._is_small", False, "weak_chi"),
    "cumulants from a stencil": ("uniform.setup.Setup.has_cheap_delays", False, "weak_T1 strong_T1"),
    "LU factors": ("solve.pace.factorises", never, "resonator_valve long_valve"),
    "parities": ("uniform.setup.best_frame", lambda equation, *_: plain_frame(equation), "xxz_4 anderson_heat"),
    "links one by one": ("backends.sparse_product.ENTRY_COST", math.inf, "fmo_cold fmo"),
    "small blocks of the drift": ("backends.uncoupled.LARGEST_BLOCK", math.inf, "kondo_cold cold_dot"),
    "thermal noise without cancellation": ("uniform.pace.reservoirs._is_thermal", never, "kondo_warm"),
    "a basis for the slow motion": ("solve.pace.slow_shift", lambda *_: 0.0, "clock_cumulants"),
    "harmonics": ("solve.pace.suits_harmonics", never, "slow_cycle driven_engine"),
    "panels": ("solve.pace.suits_panels", never, "pump stirling"),
    "keeping a settled slowest rate": ("solve.states.relaxation.ROUGHLY_UNCHANGED", 0.0, "chain_5 pump"),
    "a solve for each of few frequencies": ("solve.spectra.correlations.FEW_FREQUENCIES", 0, "few_frequencies"),
    "the steady state as the Gibbs state": ("solve.states.gibbs._settles_wholly", never, "work_from_equilibrium"),
}


def settings_of(name: str) -> dict[str, Any]:
    for path in (HERE.parent / "inputs").glob(f"[ms]*/{name}.yaml"):
        return dict(yaml.safe_load(path.read_text()))
    return FURTHER_INPUTS.get(name) or (REFERENCE | EXPECTED)[name]["input"]


def _run(name: str, path: str, pipe: Connection) -> None:
    if path:
        target, replacement, _ = PATHS[path]
        mock.patch(f"hpcheat.engines.{target}", replacement).start()
    began, results = time.process_time(), hpcheat.simulate(settings_of(name), progress=False)
    spent = time.process_time() - began
    pipe.send(spent if results.table("numerics").converged.all() else math.nan)


@cache
def seconds(name: str, path: str = "") -> float:
    """Return NaN if the run does not converge, and infinity if it is ended. Each has a process of its own."""
    ours, theirs = multiprocessing.Pipe()
    limit = 1 + PATIENCE * seconds(name) if path else None
    (process := multiprocessing.get_context("fork").Process(target=_run, args=(name, path, theirs))).start()
    spent = ours.recv() if ours.poll(limit) else math.inf
    process.kill()
    process.join()
    return spent


def ratio(name: str, path: str) -> str:
    without = seconds(name, path)
    if math.isfinite(without):
        return f"{without / seconds(name):.2g}"
    return f"over {PATIENCE:g}" if math.isinf(without) else "unconverged"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    hpcheat.simulate(FURTHER_INPUTS["slow_ramp"] | {"time": {"end": 1}}, progress=False)  # start-up
    row("path", "time without it, over the time with it")
    for chosen in sys.argv[1:] or PATHS:
        row(chosen, ", ".join(f"{ratio(name, chosen)} for `{name}`" for name in PATHS[chosen][2].split()))
