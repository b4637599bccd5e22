"""Kill runs with SIGKILL at seeded random moments, resume each, and compare it with an uninterrupted run.

make kills KILLS=1000

More than a few kills run only as the first process of a PID namespace, and under a cap on memory, as that target
arranges. Nothing outside can then be signalled, and nothing is left when it ends.

Most runs are forks of this process, which spares their start-up. Every tenth is under the MPI of one of the
given interpreters. A limit on the size of files stands for a full disk.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import common  # noqa: F401 (one thread for every run)
import numpy as np
import psutil
import scipy.integrate  # noqa: F401 (once, for every fork)
from launching import TIME_LIMIT, Job, launch

import hpcheat
from hpcheat import cli
from hpcheat.cli import commands  # noqa: F401 (likewise)

BATH = {"alpha": 0.01, "cutoff": 1, "temperature": 1, "cutoff_shape": "gaussian"}
SPIN: dict[str, Any] = {"system": {"bias": 0.2, "tunnelling": 1}, "bath": BATH, "time": {"end": 1, "every": 0.5}}
SINE = {"shape": "sin", "frequency": 4}
VALVE = {"system": {"tunnelling": 1}, "baths": {"cold": BATH, "hot": BATH | {"temperature": 2}}}
LEAD = {"gamma": 0.02, "bandwidth": 3, "temperature": 1, "coupling": "destroy(d)"}
DOT = {
    "system": {"parts": {"d": "fermion"}, "hamiltonian": "2*number(d)"},
    "leads": {"hot": LEAD, "cold": LEAD | {"temperature": 0.4, "chemical_potential": 0.8}},
}
LIGHT, NOISE = {"light": {"coupling": "sm", "rate": 0.5}}, {"frequencies": [1], "spectra": ["noise_spectrum"]}
DEMON = [
    {"at": 0.2, "period": 1, "measure": "sz", "name": "m"},
    {"at": 0.6, "period": 1, "apply": "2*sx", "if": "m < 0"},
]
CHAIN = {
    "parts": {"s": {"spin": 0.5, "count": 9}},
    "hamiltonian": "sum(sp(s[i])*sm(s[i+1]) + sm(s[i])*sp(s[i+1]), i, 0, 7)",
    "observables": {"z": "each(sz(s[i]), i, 0, 8)"},
}
ENDS = {"in": {"coupling": "sp(s[0])", "rate": 1}, "out": {"couplings": "each(sm(s[i]), i, 0, 8)", "rate": 2}}
STUDIES: dict[str, tuple[dict[str, Any], list[str]]] = {  # each with the ways in which it grows
    "heat": (
        SPIN | {"bath": BATH | {"alpha": 0.4}, "counting": {"u": [0.5, 1]}},
        ["bath.temperature=[1, 2]", "counting.u=[0.25, 0.5, 1]", "time.end=2", "numerics.accuracy=1e-3"],
    ),
    "tempo": (
        SPIN | {"counting": {"u": 0.5}, "numerics": {"engine": "tempo", "dt": 0.05, "precision": 70}},
        ["counting.cumulants=4", "system.bias=[0.2, 0]"],
    ),
    "work": (
        SPIN
        | {"system": {"tunnelling": 1, "initial_state": "equilibrium", "drive": SINE | {"operator": "sz"}}}
        | {"counting": {"of": "work", "u": 0.5}},
        ["counting.cumulants=3", "time.end=1.5"],
    ),
    "cycle": (
        {"system": SPIN["system"], "bath": BATH | {"switch": SINE}, "counting": {"steady": True}},
        ["time={end: 1}"],
    ),
    "spectra": (
        SPIN
        | {"system": {"tunnelling": 1, "lindblad": {"operator": "sm"}, "correlations": {"c": ["sp", "sm"]}}}
        | {"counting": {"steady": True, "frequencies": [0.5, 1], "u": 0.5}},
        ["counting.frequencies=[0.5, 1, 2]", "system.correlations.d=[sz, sz]"],
    ),
    "leads": (
        DOT | {"time": {"end": 1, "every": 0.5}, "counting": {"bath": "hot", "of": "particles", "steady": True}},
        ["leads.hot.temperature=[1, 2]", "counting.u=[0.5]"],
    ),
    "machine": (DOT | {"counting": {"bath": "hot", "steady": True}}, ["counting.bath=[hot, cold]"]),
    "covariances": (
        VALVE | {"time": {"end": 1, "every": 0.5}, "counting": {"steady": True, "joint": True}},
        ["baths.hot.temperature=[2, 3]", "time.end=1.5"],
    ),
    "rare events": (
        DOT | {"counting": {"bath": "hot", "steady": True, "s": [0.2], "efficiencies": [0.2]}},
        ["counting.s=[-0.2, 0.2]", "counting.efficiencies=[0.2, 0.4]"],
    ),
    "search": (
        VALVE
        | {"parameters": {"gap": 1}, "system": {"tunnelling": "gap"}, "counting": {"steady": True}}
        | {"optimise": {"maximise": "current_cold", "vary": {"gap": [0.5, 3]}}},
        ["optimise.starts=2"],
    ),
    "protocol": (
        SPIN
        | {"system": {"tunnelling": 1, "drive": {"operator": "sz", "shape": "free", "knots": 2, "between": [0, 2]}}}
        | {"optimise": {"minimise": "mean"}},
        ["bath.temperature=[1, 2]"],
    ),
    "oscillator": (
        SPIN
        | {"system": {"parts": {"a": "oscillator"}, "hamiltonian": "3*number(a)"}}
        | {"bath": BATH | {"coupling": "destroy(a)", "rotating_wave": True}},
        ["time.end=1.5"],
    ),
    "feedback": (
        SPIN
        | {"system": SPIN["system"] | {"operations": DEMON}, "dissipators": LIGHT}
        | {"counting": {"bath": "light", "of": "particles", "steady": True, "u": 1}},
        ["time.end=1.5"],
    ),
    "clicks": (
        SPIN
        | {"system": SPIN["system"] | {"correlations": {"pair": ["sp", "sp*sm", "sm"]}}, "dissipators": LIGHT}
        | {"counting": {"bath": "light", "of": "particles", "steady": True, "waiting": True} | NOISE},
        ["counting.frequencies=[0.5, 1]"],
    ),
    "averages": (SPIN | {"counting": {"s": [-1], "cumulants": 0}}, ["counting.s=[-1, 0.2]", "counting.cumulants=2"]),
    "chain": (
        {"system": CHAIN, "dissipators": ENDS, "time": {"end": 1, "every": 0.5}, "numerics": {"accuracy": 0.1}}
        | {"counting": {"bath": "out", "of": "particles", "steady": True}},
        ["time.end=1.5"],
    ),
    "redfield": (SPIN | {"counting": {"u": [0.5], "steady": True}, "numerics": {"engine": "redfield"}}, ["time.end=2"]),
}
MOMENTS = ("creation", "growth", "checkpoint", "full disk", "any", "any", "any while growing")
VICTIMS = (slice(None), slice(None), slice(1), slice(-1, None))  # of a job's processes: all, the launcher, or a rank
TOLERANCE = 1e-9
MOST_UNCONFINED = 10  # kills


@dataclass
class Run:
    source: Path
    results: Path
    growth: list[str]
    launcher: list[str]  # empty for a fork
    file_limit: int = 0  # bytes, from some moment before the kill

    def start(self) -> Job | Fork:
        arguments = ["run", str(self.source), "-o", str(self.results), "--checkpoint-every", "0.02"]
        arguments += [f"--set={growth}" for growth in self.growth]
        if not self.launcher:
            return Fork(arguments)
        return Job([*self.launcher, "-m", "hpcheat", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def finish(self) -> float:
        """Its seconds."""
        began, job = time.monotonic(), self.start()
        job.finish()
        if job.returncode:
            raise RuntimeError(f"{self} ended with the status {job.returncode}")
        return time.monotonic() - began

    def kill(self, moment: str, delay: float, victims: slice) -> bool:
        """Whether the run was still going. The delay counts from when the run takes its lock."""
        job, lock = self.start(), self.results.with_name(self.results.name + ".lock")
        deadline, is_early = time.monotonic() + TIME_LIMIT, moment in ("creation", "growth")

        def is_going() -> bool:
            return job.poll() is None and time.monotonic() < deadline

        while is_going() and not lock.exists():
            time.sleep(0.001)
        time.sleep(0 if is_early else delay * 0.8)
        if self.file_limit and is_going():
            resource.prlimit(job.pid, resource.RLIMIT_FSIZE, (self.file_limit, self.file_limit))
        time.sleep(0 if is_early else delay * 0.2)
        pattern = "*.unfinished" if is_early else "*.checkpoints/*.unfinished" * (moment == "checkpoint")
        while pattern and is_going() and not _exists(self.results.parent, pattern):
            pass
        time.sleep(delay / 20 * is_early)
        was_going = lock.exists() and is_going()
        job.kill_members(victims)
        job.finish()
        return was_going


class Fork:
    """A run without MPI, in a session of its own. Its id is ours until we have waited for it."""

    def __init__(self, arguments: list[str]):
        self.returncode: int | None = None
        self.pid = os.fork()
        if not self.pid:
            try:
                os.setsid()
                signal.alarm(int(TIME_LIMIT))
                for stream in (0, 1, 2):
                    os.dup2(os.open(os.devnull, os.O_RDWR), stream)
                os._exit(cli.main(arguments))
            finally:
                os._exit(1)

    def poll(self) -> object:
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)

    def kill_members(self, chosen: slice) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def finish(self) -> None:
        self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def _tidy_up() -> None:
    """As the first process of its namespace, this one adopts the ranks of a killed launcher."""
    if os.getpid() != 1:
        return
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    if survivors := [p for p in psutil.Process().children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE]:
        raise RuntimeError(f"{survivors} have outlived their job")


def _exists(folder: Path, pattern: str) -> bool:
    with suppress(FileNotFoundError):
        return any(folder.glob(pattern))
    return False


def _numbers(path: Path) -> Any:
    """Of every table; infinite if the file is incomplete or anything is left beside it."""
    results = hpcheat.open_results(path)
    if not results.complete or list(path.parent.iterdir()) != [path]:
        return np.array([np.inf])
    tables = [results.table(name) for name in results.tables if name != "numerics"]
    columns = [column.values for table in tables for column in table.values() if column.dtype.kind in "fb"]
    return np.nan_to_num(np.concatenate(columns, axis=None), nan=-123, posinf=456)


@dataclass
class Clean:
    """An uninterrupted run."""

    run: Run
    seconds: float
    numbers: Any


def _clean(folder: Path, name: str, growth: list[str], before: Clean | None) -> Clean:
    settings, source = STUDIES[name][0], folder / f"{name}.yaml"
    source.write_text(json.dumps(settings | {"numerics": {"accuracy": 0.1} | settings.get("numerics", {})}))
    run = Run(source, Path(tempfile.mkdtemp(dir=folder), "results.h5"), growth, [])
    if before:
        shutil.copy(before.run.results, run.results)
    return Clean(run, run.finish(), _numbers(run.results))


def trials(count: int, pythons: list[str], folder: Path, seed: int = 0, every: int = 10) -> tuple[Counter[str], float]:
    """The kills that hit a live run, by their kinds, and the largest distance from the uninterrupted result."""
    rng, hits, worst, done = random.Random(seed), Counter[str](), 0.0, 0
    cleans: dict[tuple[str, ...], Clean] = {}
    while done < count:
        moment, name = MOMENTS[done % len(MOMENTS)], rng.choice(list(STUDIES))
        grows = "grow" in moment or (moment in ("checkpoint", "full disk") and rng.random() < 0.4)
        growth = [rng.choice(STUDIES[name][1])] * grows
        for key in dict.fromkeys([(name,), (name, *growth)]):
            cleans[key] = cleans.get(key) or _clean(folder, name, list(key[1:]), cleans.get((name,)))
        clean, results = cleans[(name, *growth)], Path(tempfile.mkdtemp(dir=folder), "results.h5")
        if grows:
            shutil.copy(cleans[name,].run.results, results)
        python = pythons[done // every % len(pythons)] * (done % every == 0 and moment != "full disk")
        run = Run(clean.run.source, results, growth, launch(rng.randint(2, 3), python) if python else [])
        if moment == "full disk":
            run.file_limit = round(rng.uniform(0.1, 1) * clean.run.results.stat().st_size)
        hit = run.kill(moment, rng.uniform(0, 0.8 * clean.seconds), rng.choice(VICTIMS))
        Run(
            run.source, results, growth, launch(2, rng.choice(pythons)) if python and rng.random() < 0.3 else []
        ).finish()
        found = _numbers(results)
        distance = (
            abs(found - clean.numbers) / np.maximum(1, abs(found)) if found.size == clean.numbers.size else np.inf
        )
        worst, done = max(worst, float(np.max(distance))), done + hit
        hits.update([moment, name, python or "no MPI"] if hit else [f"{moment}, ended before the kill"])
        if worst > TOLERANCE:
            raise RuntimeError(f"{run}, killed at {moment}, is off by {worst:.1e}")
        shutil.rmtree(results.parent)
        _tidy_up()
    return hits, worst


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], type=os.path.abspath)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    is_confined = os.getpid() == 1 and resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    if given.count > MOST_UNCONFINED and not is_confined:
        parser.error(f"more than {MOST_UNCONFINED} kills run only under unshare and prlimit. Use `make kills`.")
    warnings.simplefilter("ignore", hpcheat.ResultWarning)
    with tempfile.TemporaryDirectory() as scratch:
        kills, largest = trials(given.count, given.pythons, Path(scratch), given.seed)
    print(f"{given.count} kills: {dict(kills)}; the largest difference from an uninterrupted run is {largest:.1e}")
