"""Kill runs with SIGKILL at seeded random moments, resume each, and compare it with an uninterrupted run.

python benchmarks/kills.py 1000 .venv/bin/python .venv-parallel/bin/python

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
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.integrate  # noqa: F401 (once, for every fork)
from common import launch

import hpcheat
from hpcheat import cli
from hpcheat.cli import commands  # noqa: F401 (likewise)

BATH = {"alpha": 0.01, "cutoff": 1, "temperature": 1, "cutoff_shape": "gaussian"}
SPIN = {"system": {"bias": 0.2, "tunnelling": 1}, "bath": BATH, "time": {"end": 1, "every": 0.5}}
SINE = {"shape": "sin", "frequency": 4}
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
}
MOMENTS = ("creation", "growth", "checkpoint", "full disk", "any", "any", "any while growing")
TOLERANCE = 1e-9


@dataclass
class Run:
    source: Path
    results: Path
    growth: list[str]
    launcher: list[str]  # empty for a fork
    file_limit: int = 0  # bytes, from some moment before the kill

    def start(self) -> int:
        arguments = ["run", str(self.source), "-o", str(self.results), "--checkpoint-every", "0.02"]
        arguments += [f"--set={growth}" for growth in self.growth]
        if process := os.fork():
            return process
        try:
            for stream in (0, 1, 2):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            if self.launcher:
                os.execvp(self.launcher[0], [*self.launcher, "-m", "hpcheat", *arguments])
            os._exit(cli.main(arguments))
        finally:
            os._exit(1)

    def finish(self) -> float:
        """Its seconds."""
        began = time.monotonic()
        if status := os.waitpid(self.start(), 0)[1]:
            raise RuntimeError(f"{self} ended with the status {os.waitstatus_to_exitcode(status)}")
        return time.monotonic() - began

    def kill(self, moment: str, delay: float, victim: str) -> bool:
        """Whether the run was still going. The delay counts from when the run takes its lock."""
        job, lock = self.start(), self.results.with_name(self.results.name + ".lock")

        def is_going() -> bool:
            return not os.waitid(os.P_PID, job, os.WEXITED | os.WNOHANG | os.WNOWAIT)

        while is_going() and not lock.exists():
            time.sleep(0.001)
        family, is_early = _family(job), moment in ("creation", "growth")
        time.sleep(0 if is_early else delay * 0.8)
        if self.file_limit:
            with suppress(ProcessLookupError):
                resource.prlimit(job, resource.RLIMIT_FSIZE, (self.file_limit, self.file_limit))
        time.sleep(0 if is_early else delay * 0.2)
        pattern = "*.unfinished" if is_early else "*.checkpoints/*.unfinished" * (moment == "checkpoint")
        while pattern and is_going() and not _exists(self.results.parent, pattern):
            pass
        time.sleep(delay / 20 * is_early)
        was_going = lock.exists() and is_going()
        for process in {"all": family[::-1], "launcher": family[:1], "rank": family[-1:]}[victim] * is_going():
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        os.waitpid(job, 0)
        return was_going


def _exists(folder: Path, pattern: str) -> bool:
    with suppress(FileNotFoundError):
        return any(folder.glob(pattern))
    return False


def _family(process: int) -> list[int]:
    """The process and all that it started."""
    children = []
    with suppress(OSError):
        children = [
            int(k) for path in Path(f"/proc/{process}/task").glob("*/children") for k in path.read_text().split()
        ]
    return [process, *(member for child in children for member in _family(child))]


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
        hit = run.kill(moment, rng.uniform(0, 0.8 * clean.seconds), rng.choice(["all", "all", "launcher", "rank"]))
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
    return hits, worst


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], type=os.path.abspath)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", hpcheat.ResultWarning)
    with tempfile.TemporaryDirectory() as scratch:
        kills, largest = trials(given.count, given.pythons, Path(scratch), given.seed)
    print(f"{given.count} kills: {dict(kills)}; the largest difference from an uninterrupted run is {largest:.1e}")
