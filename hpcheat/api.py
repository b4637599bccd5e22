"""The functions of the Python API. docs/python.md has examples."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcheat.analysis.results import Results
from hpcheat.arrays import Array
from hpcheat.config import reading
from hpcheat.config.checks import guesses
from hpcheat.config.reading import Source
from hpcheat.config.recording import recorded
from hpcheat.driver import local, runner, signals, threads, world
from hpcheat.errors import InputError, ResultWarning
from hpcheat.model.bath import Bath
from hpcheat.statistics import cumulants
from hpcheat.storage import reader


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=3)


def simulate(
    source: Source | None = None,
    /,
    *,
    progress: bool = True,
    workers: int = 1,
    mpi: bool = False,
    **sections: Mapping[str, Any],
) -> Results:
    """Compute an input here and now, and keep the results in memory.

    The input is a YAML file's path, a dictionary, or its sections as keywords. In the last two, a
    matrix may be an array or QuTiP's, and a spectral density or a drive's shape may be a function.
    The tasks are shared among `workers` processes, with -1 for one on each core. With `mpi`, they
    are shared among the ranks, which must all call this, and all get the results of rank 0's input.
    """
    if source is not None and sections:
        raise InputError("simulate takes either one input or its sections as keywords, and not both.")
    if not isinstance(workers, numbers.Integral) or workers < -1 or not workers:
        raise InputError(f"workers is {workers!r}. Give a number of processes, or -1 for one on each core.")
    if mpi and workers != 1:
        raise InputError("simulate shares its tasks either among workers or among MPI ranks, and not both.")
    if mpi:
        with world.connected() as ranks:
            results = Results.of(runner.in_memory(ranks, sections if source is None else source, not progress))
        _warn(results.warnings if ranks.rank == 0 else ())
        return results
    given = reading.read(sections if source is None else source)
    _warn(given.check_points())
    study = recorded(given.study)
    results = Results.of(local.compute(study, threads.usable_cores() if workers < 0 else workers, not progress))
    _warn(results.warnings)
    return results


def run(
    source: Source, output: str | os.PathLike[str], *, overrides: Iterable[str] = (), walltime: float | None = None
) -> Results:
    """What `hpcheat run` does: run or resume an input into a results file. Under MPI, every rank calls it.

    `overrides` are as for `--set`, and `walltime` is in seconds. After a stop, the results are not `complete`.
    Ranks other than 0 read the file only if they ask for a table or the samples.
    """
    options = runner.Options() if walltime is None else runner.Options(walltime)
    path = Path(os.path.abspath(output))
    with world.connected() as ranks:
        with signals.caught():
            outcome = runner.run(ranks, source, [overrides] if isinstance(overrides, str) else overrides, path, options)
        results = Results(outcome.study, outcome.summary, path) if ranks.rank else Results.of(reader.load(path))
        ranks.barrier()  # so that no rank starts changing the file while rank 0 reads it
    _warn(results.warnings if ranks.rank == 0 else ())
    return results


def open_results(path: str | os.PathLike[str]) -> Results:
    """Read a results file, finished or not. It is safe during a run."""
    results = Results.of(reader.load(Path(path)))
    _warn(results.warnings)
    return results


def bath(**settings: Any) -> Bath:
    """A bath for `hpcheat.theory`, from the keys of an input's `bath` section."""
    given = reading.read({"system": {"bias": 0}, "bath": settings, "counting": {"steady": True}})
    study = given.study
    if study.size > 1:
        raise InputError(f"bath takes one value for each key, but {next(iter(study.axes))} has several.")
    _warn(given.document.describe(*doubt) for doubt in guesses.doubts(study.point(0), study.view(0), given.document))
    return recorded(study).point(0).model.counted.bath


def fit_cumulants(u: ArrayLike, chi: ArrayLike, orders: int = 2, divergent: float = math.inf) -> Array:
    """κ₁ … κ_orders along the first axis, by interpolating ln χ. The fields rise from 0, and any NaN is skipped.

    `chi` has u as its first axis. `divergent` is the order from which the cumulants diverge: 2 for a Drude bath.
    """
    fields, values = np.asarray(u, float), np.asarray(chi, complex)
    if fields.ndim != 1 or fields.shape != values.shape[:1]:
        raise InputError(f"chi must have u as its first axis, but their shapes are {values.shape} and {fields.shape}.")
    fields, values = fields[np.isfinite(fields)], values[np.isfinite(fields)]
    if not (orders + 1) // 2 < len(fields) <= cumulants.MOST_NODES or fields[0] != 0 or np.any(np.diff(fields) <= 0):
        raise InputError(f"u must rise from 0, with {(orders + 1) // 2 + 1} to {cumulants.MOST_NODES} values.")
    return cumulants.from_logarithm(fields, cumulants.logarithm(values), orders, divergent)
