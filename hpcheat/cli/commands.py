"""What each command does. Each takes the parsed arguments and returns the exit status."""

from __future__ import annotations

import heapq
import json
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from hpcheat.analysis import optimum as searches
from hpcheat.analysis import report, tables
from hpcheat.analysis.selection import Selection
from hpcheat.cli import COMPLETE, FAILED, STOPPED, in_use
from hpcheat.config import writing
from hpcheat.config.settings import json_schema
from hpcheat.config.study import EFFICIENCIES, REAL_FIELDS, Study
from hpcheat.driver import runner, tasks, world
from hpcheat.driver.progress import counted, say
from hpcheat.engines.registry import engine_of
from hpcheat.errors import InputError
from hpcheat.storage import creation, lock, reader
from hpcheat.storage.files import cannot_write, human_size, os_errors_named
from hpcheat.storage.layout import Layout
from hpcheat.storage.summary import summarise

DEAREST_TASKS = 50  # that are asked whether their cost can be foreseen at all


def _results_path(given: Namespace) -> Path:
    return given.output or Path(f"{given.input.stem}.h5")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def run(given: Namespace) -> int:
    results = _results_path(given)
    options = runner.Options(
        given.walltime,
        runner.CHECKPOINT_INTERVAL if given.checkpoint_every is None else given.checkpoint_every,
        given.serial_io,
        stop_file=given.batch and given.batch / "stop",
        began=given.began,
    )
    if given.batch and not os.path.isdir(given.batch):
        raise InputError(f"--batch {given.batch}: is not a folder. Make it first, where rank 0 can see it.")
    with world.connected() as ranks:
        outcome = runner.run(ranks, given.input, given.set, results, options)
        status, verdict = _verdict(outcome, results, needs_progress=bool(given.batch))
        if ranks.rank == 0:
            _warn(warning for warning in outcome.summary.warnings if not warning.startswith("unfinished"))
            say(verdict)
            if given.batch:
                with suppress(OSError):  # the script then goes by the launcher's status
                    (given.batch / "status").write_text(f"{status}\n")
        ranks.barrier()
    return status


def _verdict(outcome: runner.Outcome, results: Path, needs_progress: bool) -> tuple[int, str]:
    """The exit status, and the last line of the log."""
    summary, ending = outcome.summary, outcome.ending
    done = f"{summary.done:,} of {summary.total:,} results are done"
    if summary.done == summary.total:
        return COMPLETE, f"Complete: {done}. Next: hpcheat analyse {shlex.quote(str(results))}"
    if ending.stopped_by and needs_progress and not ending.advanced:
        remedy = "Give the job a time limit well beyond the lead of its --signal"
        return FAILED, f"Stopped by {ending.stopped_by} with no progress, so it is not requeued: {done}. {remedy}."
    if ending.stopped_by:
        return STOPPED, f"Stopped by {ending.stopped_by}: {done}. Run the same command to resume."
    if ending.failed:
        return FAILED, f"{counted(ending.failed, 'task')} failed: {done}. Run the same command to retry them."
    return FAILED, f"Incomplete: {done}, as something else changed the file. Run the same command to resume."


def check(given: Namespace) -> int:
    checked = runner.read(given.input, given.set, _results_path(given))
    study, sample = checked.study, checked.sample()
    warnings = checked.check_points(sample)
    layout = Layout(study)
    _warn(warnings)

    def listed(values: Iterable[object]) -> str:
        shown = [value if isinstance(value, str) else f"{value:.6g}" for value in values]
        return f"{len(shown):,}: {', '.join(shown if len(shown) <= 8 else [*shown[:4], '…', *shown[-2:]])}"

    rows = {"grid": counted(study.size, "point")}
    rows |= {f"  {path}": listed(labels) for path, labels in study.labels.items()}
    lists: dict[str, Collection[float]] = {
        "times": study.times,
        "u": study.fields,
        "s": study.listed(REAL_FIELDS),
        "efficiencies": study.listed(EFFICIENCIES),
    }
    rows |= {name: listed(values) for name, values in lists.items() if len(values)}
    todo, scale = tasks.unfinished(layout, layout.blank("status"), sample), study.size / len(sample)
    count = round(len(todo) * scale)
    rows["tasks"] = f"{'about ' * (len(sample) < study.size)}{count:,}, which is also the most ranks that help"
    if len(sample) < study.size:
        rows["checked"] = f"the ends of each axis and {len(sample):,} points at random; `run` first checks them all"
    rows["cost"] = _cost(study, todo, scale)
    rows["size"] = f"up to {human_size(creation.size(layout))}"
    print(f"{given.input}: valid")
    for name, text in rows.items():
        print(f"{name:<{max(map(len, rows))}}  {text}")
    print(*in_use.lines(checked), sep="\n")
    if given.plot:
        _draw_overview(study, given.plot)
    return COMPLETE


def _cost(study: Study, todo: list[tasks.Task], scale: float) -> str:
    """From a sample of the tasks, each of which stands for `scale` of them."""
    seconds = scale * sum(task.cost for task in todo)
    size, unit = (3600, "hour") if seconds >= 7200 else (60, "minute") if seconds >= 120 else (1, "second")
    text = f"roughly {counted(max(1, round(float(f'{seconds / size:.1g}'))), unit)} on one core"
    if not (task := max(todo, key=lambda task: task.cost, default=None)):
        return text
    for own in heapq.nlargest(DEAREST_TASKS, todo, key=lambda task: task.cost):
        if reason := engine_of(point := study.point(own.index)).unforeseeable(point, list(own.targets)):
            return f"cannot tell, as it depends on {reason}"
    point = study.point(task.index)
    cause = engine_of(point).dearest(point, list(task.targets))
    return text + f", mostly for {cause}" * bool(cause) + f" at {study.name(task.index)}" * bool(cause and study.axes)


def _draw_overview(study: Study, target: Path) -> None:
    from hpcheat.analysis import machine_plots  # which loads matplotlib

    figure = machine_plots.overview(study)
    if target.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"--plot {target}: is not the name of a picture. End it with .png or .pdf.")
    with os_errors_named(target):
        figure.write(target)
    print(f"The spectral densities and any protocol are drawn in {target}")


def status(given: Namespace) -> int:
    summary, live = summarise(reader.load(given.results)), lock.is_held(given.results)
    pending = summary.total - summary.done - summary.started - summary.failed
    state = (
        "a job is running"
        if live
        else "complete"
        if summary.done == summary.total
        else "incomplete; run the same command to resume"
    )
    print(f"{given.results}: {state}")
    counts = {"done": summary.done, "running" if live else "interrupted": summary.started, "pending": pending}
    counts |= {"failed": summary.failed, "unconverged": summary.unconverged}
    for name, count in counts.items():
        print(f"{name:<12}{count:>9,} of {summary.total:,}")
    for warning in summary.warnings:
        print(warning)
    return COMPLETE


def _condition(typed: str) -> tuple[str, list[str]]:
    """Commas part the values, except within brackets."""
    key, equals, values = typed.partition("=")
    if not equals:
        raise InputError(f"--where {typed}: write it as key=value, such as --where bath.alpha=0.2")
    return key.strip(), [value.strip() for value in re.split(r",(?![^(]*\))", values)]


def table(given: Namespace) -> int:
    contents = reader.load(given.results)
    selection = Selection(dict(map(_condition, given.where)), given.columns.replace(",", " ").split())
    made = tables.collect(contents, given.name, selection)
    _warn([*summarise(contents, selection.indices(contents.layout.study)).warnings, *made.warnings])
    try:
        made.write_csv(sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot_write(Path("standard output"), error) from None
    return COMPLETE


def optimum(given: Namespace) -> int:
    contents, selection = reader.load(given.results), Selection(dict(map(_condition, given.where)))
    sections = searches.plain_input(contents, selection)
    _warn(summarise(contents, selection.indices(contents.layout.study)).warnings)
    print(writing.as_text(sections), end="")
    return COMPLETE


def analyse(given: Namespace) -> int:
    from hpcheat.analysis import fonts, output  # which load matplotlib

    contents = reader.load(given.results)
    made = tables.collect_each(contents, tables.available(contents.layout.study))
    folder = given.output or given.results.with_name(f"{given.results.stem}-analysis")
    written = output.write(contents, made, folder)
    print(*report.summary(made), sep="\n", flush=True)
    _warn([*summarise(contents).warnings, *(warning for table in made.values() for warning in table.warnings)])
    _warn(fonts.lacking(contents.layout.study))
    print(f"Tables and plots are in {folder}: {', '.join(written)}")
    return COMPLETE


def schema(given: Namespace) -> int:
    print(json.dumps(json_schema.of_an_input(), indent=1, ensure_ascii=False))
    return COMPLETE
