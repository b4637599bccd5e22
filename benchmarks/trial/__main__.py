"""The random trial: whole inputs, each beside an independent judge. docs/accuracy.md describes it.

    cd benchmarks && python -m trial 1000 --first-seed 894000 --oqupy ../.venv-oqupy/bin/python

Each draw has a process of its own. One that fails is printed as an input that `hpcheat run` takes.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import pickle
import resource
import time
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection, wait
from typing import Any

import common
import numpy as np
import yaml

import hpcheat
from trial import features, solved
from trial.draws import Draw
from trial.outcome import Outcome

UNITS = 3  # of time, within which a draw should converge
MOST_MEMORY = 6 * 10**9  # bytes of addresses, for each draw
WARM_UP = {  # which loads every library once, so that no draw is timed with its start-up
    "system": {"parts": {"d": "fermion"}, "hamiltonian": "number(d)"},
    "leads": {"a": {"table": [[-3, 0], [0, 0.01], [3, 0]], "temperature": 1, "coupling": "destroy(d)"}},
    "time": {"end": 1},
    "numerics": {"accuracy": 0.3},
}
PATIENCE = 6  # times the limit, after which a draw is ended together with its judge and its other runs
# If no more than so many pairs of features are left unjudged, each gets further draws of its own, up to so many.
FEW_MISSING, FURTHER_ROUNDS = 30, 12


def _try(draw: Draw, pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    warnings.simplefilter("ignore")
    draw.report = lambda outcome: pipe.send(_portable(outcome))
    try:
        draw.tried()
    except Exception:
        draw.outcome.converged, draw.outcome.note = False, f"it raised {traceback.format_exc(-3)}"
    pipe.send(_portable(draw.outcome))
    os._exit(0)


def _portable(outcome: Outcome) -> Outcome:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple | np.ndarray | np.generic):
            value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            return [plain(item) for item in value] if isinstance(value, list | tuple) else plain(value)
        return repr(value).strip("()") if isinstance(value, complex) or callable(value) else value

    return Outcome(**vars(outcome) | {"settings": plain(outcome.settings)})


def outcomes(draws: Iterable[Draw], workers: int) -> Iterator[Outcome]:
    """In the order in which they end."""
    hpcheat.simulate(WARM_UP, progress=False).table("numerics")
    context, waiting = multiprocessing.get_context("fork"), list(draws)[::-1]
    running: dict[Any, tuple[Any, float, Outcome]] = {}
    while waiting or running:
        while waiting and len(running) < workers:
            (ours, theirs), draw = context.Pipe(), waiting.pop()
            (process := context.Process(target=_try, args=(draw, theirs))).start()
            theirs.close()
            running[ours] = process, time.monotonic() + PATIENCE * draw.limit, Outcome(draw.seed, note="it never ended")
        ready: list[Any] = wait(running, 1)
        for pipe in ready:
            process, deadline, outcome = running[pipe]
            with suppress(EOFError):
                running[pipe] = process, deadline, pipe.recv()
                continue
            del running[pipe]
            process.join()
            yield outcome
        for process, deadline, _ in running.values():
            if time.monotonic() > deadline:
                process.kill()


def as_input(outcome: Outcome) -> str:
    problems = [
        *(f"wrong: {text}" for text in outcome.wrongs),
        *(f"outside its bar: {text}" for text in outcome.misses),
    ]
    comments = [f"The draw {outcome.seed}, judged by: {outcome.judge}", *problems[:6], *outcome.note.splitlines()]
    settings = yaml.safe_dump(outcome.settings, sort_keys=False, default_flow_style=None, width=200)
    return "".join(f"# {line}\n" for line in comments) + settings


def unjudged(done: list[Outcome]) -> list[frozenset[str]]:
    """The pairs of features that no draw has had in which the judge was sharp."""
    met = set().union(*(features.pairs(outcome.features) for outcome in done if outcome.is_sharp))
    return sorted(features.JUDGEABLE - met, key=sorted)


def report(done: list[Outcome], further: list[Outcome]) -> None:
    common.row("judge", "draws", "converged", "judged sharply", "covered", "converged and wrong", "median bar / error")
    groups = {judge: [own for own in done if own.judge == judge] for judge in sorted({own.judge for own in done})}
    groups |= {"all": done, "those that were not steered": [own for own in done if not own.is_steered]}
    groups |= {"further ones, for the missing pairs": further}
    for judge, chosen in (group for group in groups.items() if group[1]):
        medians = [np.median(outcome.ratios) for outcome in chosen if outcome.ratios]
        counts = np.sum([(own.converged, own.is_sharp, not own.misses, bool(own.wrongs)) for own in chosen], axis=0)
        common.row(judge, len(chosen), *counts, f"{np.median(medians):.0f}" if medians else "")
    if not any(outcome.features for outcome in done):
        return
    missing = [" with ".join(sorted(pair)) for pair in unjudged(done + further)]
    print(
        f"{len(features.JUDGEABLE) - len(missing)} of {len(features.JUDGEABLE)} pairs of features were judged.",
        *missing,
        sep="\n  not: ",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of draws")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="*", default=[], help="further draws")
    parser.add_argument("--kinds", nargs="*", default=[], choices=solved.KINDS, help="draw only these solved models")
    parser.add_argument("--accuracy", type=float, default=1e-2)
    parser.add_argument("--oqupy", help="a Python with OQuPy, by which the unit of time is measured")
    parser.add_argument("--unit", type=float, default=6.0, help="the unit of time in seconds, without that")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=argparse.FileType("wb"), help="a file for all outcomes, as pickles")
    given = parser.parse_args()
    limit = UNITS * (common.unit(given.oqupy) if given.oqupy else given.unit)
    print(f"Each draw has {limit:.1f} s.")
    seeds = [*range(given.first_seed, given.first_seed + given.count), *given.seeds]

    def tried(draws: Iterable[Draw]) -> Iterator[Outcome]:
        for outcome in outcomes(draws, given.workers):
            if given.keep:
                pickle.dump(outcome, given.keep)
                given.keep.flush()
            if outcome.misses or outcome.wrongs or not outcome.converged:
                print("---", as_input(outcome), sep="\n", end="", flush=True)
            yield outcome

    done = list(tried(Draw(seed, given.accuracy, limit, kinds=tuple(given.kinds)) for seed in seeds))
    further, unused = list[Outcome](), count(max(seeds) + 1)
    for _ in range(FURTHER_ROUNDS):
        if 0 < len(missing := unjudged(done + further)) <= FEW_MISSING:
            further += tried(Draw(next(unused), given.accuracy, limit, wanted=pair) for pair in missing)
    report(done, further)
    return int(any(outcome.wrongs for outcome in done + further))


if __name__ == "__main__":
    raise SystemExit(main())
