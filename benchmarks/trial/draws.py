"""One draw of the trial, from its seed to its outcome."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import hpcheat
from trial import columns, features, rewritten, solved
from trial.case import Array, Dice, Section
from trial.changes import Effect
from trial.columns import Cell, Question
from trial.drawing import IN_TIME, NAMES, STEADY, Drawer
from trial.keldysh import Keldysh
from trial.machine import Machine
from trial.master import Levels, Master
from trial.operated import Operated
from trial.outcome import Outcome
from trial.scan import Search
from trial.thermofield import Thermofield

STYLES = {"free": 0.4, "weak": 0.4, "any": 0.06, "solved": 0.1, "rewritten": 0.04}  # each with its share of the draws
SEARCHED, GROWN, RESUMED, REDFIELD, OTHER_UNIT = 0.15, 0.07, 0.04, 0.12, 0.25  # the shares of these variations
SEARCHED_BY_REDFIELD = 0.8  # a search is the same under either engine, and this one lets it end
LAMB_SHIFT = 0.4  # the share of the draws under that engine that ask for it
STEERED = 3  # one draw in so many is repeated until it has the next of the rare pairs of features
# Such a draw has at first no more features than this, since a pair among many is seldom judged sharply.
# It may have one more after each so many attempts.
FEW_FEATURES, ATTEMPTS_PER_FEATURE = 7, 250
MOST_ATTEMPTS, MOST_REFUSALS = 20_000, 30
JUDGES = {"free": "quadratic", "weak": "master equation", "any": "another unit"}


@dataclass
class Draw:
    seed: int
    accuracy: float
    limit: float  # seconds for the engine
    report: Callable[[Outcome], None] = lambda _: None  # is told the outcome so far, in case the draw never ends
    kinds: tuple[str, ...] = ()  # the solved kinds from which alone it is drawn, if any
    wanted: frozenset[str] = frozenset()  # the features that it must have; without any, its seed decides

    def __post_init__(self) -> None:
        self.dice, self.outcome = Dice([self.seed, 0]), Outcome(self.seed)
        self.style = str(self.dice.rng.choice(list(STYLES), p=list(STYLES.values())))
        turn, rest = divmod(self.seed, STEERED)
        if not rest and not self.wanted:
            self.wanted = features.RARE[turn % len(features.RARE)]
        if self.kinds:
            self.style, self.wanted = "solved", frozenset()
        self.outcome.is_steered = bool(self.wanted)

    def tried(self) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            self.folder = Path(folder)
            {"solved": self._solved, "rewritten": self._rewritten}.get(
                "" if self.wanted else self.style, self._general
            )()
        return self.outcome

    def _run(self, settings: Section, name: str = "results", limit: float = 0.0, **options: Any) -> hpcheat.Results:
        numerics = {"accuracy": self.accuracy} | settings.get("numerics", {})
        return hpcheat.run(
            settings | {"numerics": numerics}, self.folder / f"{name}.h5", walltime=limit or self.limit, **options
        )

    def _timed(self, judge: str, settings: Section) -> hpcheat.Results:
        """The run on which the draw is judged."""
        self.outcome.judge = judge
        self.outcome.settings = settings | {"numerics": {"accuracy": self.accuracy} | settings.get("numerics", {})}
        self.report(self.outcome)
        began, results = time.monotonic(), self._run(settings)
        self.outcome.seconds = time.monotonic() - began
        self.outcome.take_verdict(results)
        self.report(self.outcome)
        return results

    def _solved(self) -> None:
        kind = self.dice.one_of(*self.kinds or solved.KINDS)
        case = solved.KINDS[kind](self.dice)
        solved.compare(case, self._timed(kind.partition("-")[0], case.settings), self.outcome, self.accuracy)

    def _rewritten(self) -> None:
        settings, changed, effect = rewritten.drawn(self.dice)
        first = self._timed("rewritten", settings)
        rewritten.compare(first, self._run(changed, "changed"), effect, self.outcome, self.accuracy)

    def _general(self) -> None:
        dice = self.dice
        unit = dice.between(1e-9, 1e9) if dice.chance(OTHER_UNIT) else 1.0
        question, table, is_search = self._valid(unit)
        settings, self.outcome.features = question.settings(), features.of(question, "optimum" if is_search else table)
        self.is_redfield = (
            self.style == "weak"
            and not question.machine.period
            and dice.chance(SEARCHED_BY_REDFIELD if is_search else REDFIELD)
        )
        self.has_lamb_shift = not self.is_redfield or Dice([self.seed, 3]).chance(LAMB_SHIFT)
        engine = {"engine": "redfield"} | ({"lamb_shift": True} if self.has_lamb_shift else {})
        numerics = {"numerics": engine} if self.is_redfield else {}
        if is_search:
            self._search(Search.drawn(question, Dice([self.seed, 2]), unit), numerics)
            return
        has_a_past = self._begin(question, settings | numerics)
        results = self._timed(JUDGES[self.style], settings | numerics)
        try:
            truth = columns.truth(question, self._judge(question.machine, question)) if self.style != "any" else {}
        except (ArithmeticError, np.linalg.LinAlgError):  # the judge abstains
            truth = {}
        self.outcome.judged_by(truth, results, self.accuracy)
        if self.outcome.converged and has_a_past:
            rewritten.compare(results, self._run(settings | numerics, "fresh"), Effect(), self.outcome, self.accuracy)
        elif self.outcome.converged and not (self.outcome.is_sharp and table in self._tables_of(truth)):
            self._beside_its_twin(results, table, unit, numerics)

    @staticmethod
    def _tables_of(truth: columns.Truth) -> set[str]:
        names = {"generating_function": "theta", "efficiency_fluctuations": "efficiency", "waiting_times": "waiting"}
        return {names.get(cell.table, cell.table) for cell in truth}

    def questions(self, unit: float) -> Iterator[tuple[Question, str, bool]]:
        """Questions with the wanted features, each with its table and with whether it is searched."""
        tables = [name.removeprefix("table ") for name in self.wanted if name.startswith("table ")]
        for self.attempt in range(MOST_ATTEMPTS):
            if self.wanted:
                self.style = self.dice.one_of(*["free", "weak"] * 4, *["any"] * (self.attempt > MOST_ATTEMPTS / 20))
            if self.wanted or not self.attempt:
                is_search = self.dice.chance({"weak": SEARCHED, "free": SEARCHED / 5, "any": 0}[self.style])
                table = tables[0] if tables else "optimum" if is_search else self.dice.one_of(*STEADY, *IN_TIME)
            asked = table.replace("optimum", "steady")
            question = Drawer(Dice([self.seed, 1, self.attempt]), self.style, asked, unit).question()
            has = features.of(question, table)
            is_lean = len(has) <= FEW_FEATURES + self.attempt // ATTEMPTS_PER_FEATURE
            if not self.wanted or (self.wanted <= has and is_lean):
                yield question, asked, table == "optimum"

    def _valid(self, unit: float) -> tuple[Question, str, bool]:
        """The first of those that the package does not refuse."""
        for question, table, is_search in islice(self.questions(unit), MOST_REFUSALS):
            settings = (
                Search.drawn(question, Dice([self.seed, 2]), unit).settings(0.0) if is_search else question.settings()
            )
            try:
                results = self._run(settings, f"attempt {self.attempt}", limit=1e-9)
            except hpcheat.InputError:
                continue
            if table != "response" or "response" in results.tables:
                return question, table, is_search
        raise ArithmeticError("every input was refused")

    def _begin(self, question: Question, settings: Section) -> bool:
        """Now and then, leave a part of the study in the file: one reservoir, a looser accuracy, or a stopped run."""
        if self.dice.chance(GROWN):
            less = f"counting.bath={self.dice.one_of(*question.machine.reservoirs).name}"
            self._run(settings, overrides=[less if "bath" not in question.counting else "numerics.accuracy=0.2"])
        elif self.dice.chance(RESUMED):
            self._run(settings, limit=self.dice.between(0.05, 0.5))
        return (self.folder / "results.h5").exists()

    def _judge(self, machine: Machine, question: Question) -> Any:
        if self.style == "weak":
            judge = Operated if machine.operations else Master
            return judge(Levels(machine, self.has_lamb_shift, self.is_redfield and self.has_lamb_shift), question.times)
        if question.pair or question.counting.get("steady"):
            return Keldysh(machine)
        return Thermofield(machine, question.times, np.array(question.counting.get("frequencies", [])))

    def _beside_its_twin(self, results: hpcheat.Results, table: str, unit: float, numerics: Section) -> None:
        """Where no judge is sharp, the same physics in another unit and with other names must give the same tables."""
        factor, names = self.dice.between(1e-4, 1e4), dict(zip(NAMES, NAMES[::-1], strict=True))
        twin = Drawer(Dice([self.seed, 1, self.attempt]), self.style, table, unit * factor, NAMES[::-1]).question()
        self.outcome.judge = JUDGES["any"]
        rewritten.compare(
            results, self._run(twin.settings() | numerics, "twin"), Effect(factor, names), self.outcome, self.accuracy
        )

    def _search(self, search: Search, numerics: Section) -> None:
        question, cell = search.question, Cell("steady", ("current", "noise")[search.order - 1])

        def judged(x: Array) -> tuple[float, float]:
            try:
                machine = search.machine_at(x)
                return columns.truth(replace(question, machine=machine), self._judge(machine, question))[cell]
            except (ArithmeticError, KeyError, np.linalg.LinAlgError):
                return math.nan, math.nan

        def objective(x: Array) -> float:
            try:
                return (
                    search.sign * self._judge(search.machine_at(x), question).rates(question.count, 2)[search.order - 1]
                )
            except (ArithmeticError, np.linalg.LinAlgError):
                return math.nan

        first, first_doubt = judged(search.guess)
        size = float(f"{abs(first):.1g}") if math.isfinite(first) else 0.0
        results = self._timed("scan", search.settings(size) | numerics)
        row = results.table("optimum")
        if not self.outcome.converged or not row.objective.size or not np.isfinite(row.objective):
            return
        x = np.array([row[f"parameters.{name}"].item() for name in search.terms])
        (value, doubt), reported = judged(x), row.objective.item() - search.constant * size
        bar = self.accuracy * abs(reported) if self.is_redfield else row.objective_error.item()
        self.outcome.compare("optimum.objective", reported, bar, value, doubt, self.accuracy)
        allowed = 3 * (self.accuracy * abs(value) + bar) + 2 * doubt
        if search.sign * (first - value) > allowed + first_doubt:
            self.outcome.wrongs.append(f"the optimum {value:.6g} is worse than the guess {first:.6g}")
        elif (
            best := search.best_nearby(x, objective, 1e-4 * abs(value))
        ) - search.sign * value > allowed + doubt / abs(value or 1) * abs(best):
            self.outcome.wrongs.append(
                f"from the optimum {value:.6g} at {x}, a straight line leads on to {search.sign * best:.6g}"
            )
