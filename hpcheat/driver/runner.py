"""A whole run: from an input to a results file, on however many ranks there are."""

from __future__ import annotations

import math
import os
import tempfile
import time
import traceback
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from hpcheat.analysis import audit
from hpcheat.arrays import Array
from hpcheat.config import reading
from hpcheat.config.reading import Input, Source
from hpcheat.config.recording import has_functions, recorded
from hpcheat.config.study import Study
from hpcheat.driver import tasks, threads
from hpcheat.driver.progress import Progress, counted, say
from hpcheat.driver.ranks import Helper, Leader, Limits
from hpcheat.driver.world import World
from hpcheat.engines.backends import compiled
from hpcheat.errors import InputError, StorageError
from hpcheat.storage import checkpoints, creation, lock, reader, writer
from hpcheat.storage.files import check_name, os_errors_named
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.summary import Summary, summarise

CHECKPOINT_INTERVAL = 300.0  # seconds
AUDITED_TOGETHER = 50  # points, whose comparisons take about as long as it takes a rank to open the file


@dataclass(frozen=True)
class Options:
    walltime: float = math.inf  # seconds, from `began`
    checkpoint_interval: float = CHECKPOINT_INTERVAL
    serial_io: bool = False
    quiet: bool = False
    stop_file: Path | None = None  # the run stops when this appears
    began: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class Ending:
    """How the computing ended."""

    stopped_by: str = ""  # empty if every task was tried
    failed: int = 0  # tasks of this run
    advanced: bool = False  # whether the next run would start further on than this one did

    def then(self, later: Ending) -> Ending:
        return Ending(later.stopped_by, self.failed + later.failed, self.advanced or later.advanced)


@dataclass(frozen=True)
class Outcome:
    study: Study
    summary: Summary
    ending: Ending


def read(source: Source, overrides: Iterable[str], results: Path) -> Input:
    """The input, if `results` can take it. Its points have yet to be checked."""
    given = reading.read(source, overrides)
    with os_errors_named(results):
        check_name(results)
        if not os.path.lexists(results):
            creation.check_space(results, Layout(given.study))
    return given


def _checked(world: World, source: Source, overrides: Iterable[str], results: Path) -> Study:
    """The ranks share the points, unless there are functions, which only rank 0 has until they are recorded."""

    def first() -> Input | Study:
        given = read(source, overrides, results)
        if given.study.size > reading.SAMPLED_POINTS * world.size:
            say(f"Checking {counted(given.study.size, 'point')}, which can take a minute for each 100,000 on a rank.")
        if world.size > 1 and not has_functions(given.study):
            return given
        _warn(given.check_points())
        return recorded(given.study)

    if isinstance(given := world.from_first(first), Study):
        return given
    findings = world.shared(given.findings, given.study.size)
    _warn(given.warnings(findings) if world.rank == 0 else [])
    return given.study


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def run(world: World, source: Source, overrides: Iterable[str], results: Path, options: Options) -> Outcome:
    """Every rank calls this, and every rank gets the same outcome or the same InputError."""
    try:
        with ExitStack() as stack, threads.limited():
            return _run(world, source, overrides, Path(os.path.realpath(results)), options, stack)
    except InputError:
        raise
    except Exception:
        if world.size > 1:  # or the other ranks would wait for this one for ever
            world.abort(traceback.format_exc(), 1)
        raise


def in_memory(world: World, source: Source, quiet: bool) -> reader.Contents:
    """Every rank gets the results, by way of a file that only rank 0 sees, and that is gone afterwards."""
    with tempfile.TemporaryDirectory(prefix="hpcheat-") as own:
        results = world.from_first(lambda: Path(own, "results.h5"))
        run(world, source, (), results, Options(checkpoint_interval=math.inf, serial_io=True, quiet=quiet))
        return world.from_first(lambda: reader.load(results).in_memory())


def _run(
    world: World, source: Source, overrides: Iterable[str], results: Path, options: Options, stack: ExitStack
) -> Outcome:
    study = _checked(world, source, overrides, results)

    def prepare() -> tuple[lock.Claim, int]:
        with os_errors_named(results):
            if results.exists():
                with reader.opened(results):  # before a lock file is put beside something that is not ours
                    pass
            claim = stack.enter_context(lock.held(results))
            highest_harmonic = creation.prepare(results, study, claim).highest_harmonic
        return claim, highest_harmonic

    (claim, highest_harmonic), ending = world.from_first(prepare), Ending()
    for of_searches in (True, False) if study.goal else (False,):
        if not world.from_first(partial(bool, ending.stopped_by)):
            ending = ending.then(_round(world, Layout(study, highest_harmonic), claim, options, of_searches))

    if not world.from_first(partial(bool, ending.stopped_by)):
        _audit(world, claim, study.size)

    def finish() -> tuple[Summary, Ending]:
        with stack:
            claim.verify()
            summary = summarise(reader.load(results))
            if summary.done == summary.total:
                checkpoints.remove_all(results)
            return summary, ending

    return Outcome(study, *world.from_first(finish))


def _audit(world: World, claim: lock.Claim, size: int) -> None:
    """Compare the results with each other. Ranks that see the file share blocks of points, and rank 0 does the rest."""

    def of_a_rank(blocks: range) -> tuple[list[writer.Update], range]:
        """Return the objections, and the points that are left. The lock tells the job's file from a namesake."""
        indices = range(blocks.start * AUDITED_TOGETHER, blocks.stop * AUDITED_TOGETHER)
        with suppress(StorageError):
            if indices and claim.stands():
                return audit.objections(reader.load(claim.results), indices), range(0)
        return [], indices

    count, rest = divmod(size, AUDITED_TOGETHER)
    parts = [*world.shared(of_a_rank, count), ([], range(size - rest, size))]

    def completed() -> None:
        contents, left = reader.load(claim.results), (index for _, indices in parts for index in indices)
        if objections := [own for found, _ in parts for own in found] + audit.objections(contents, left):
            with closing(writer.Writer(claim)) as file:
                file.write([writer.Patch.of(objection, contents.layout) for objection in objections])

    world.from_first(completed)


def _round(world: World, layout: Layout, claim: lock.Claim, options: Options, of_searches: bool) -> Ending:
    """Compute the searches, or all that is left after those."""
    status, optima = world.from_first(lambda: _forget_running(claim))
    layout = replace(layout, study=replace(layout.study, optima=optima)) if optima else layout
    parts = world.shared(lambda indices: tasks.ready(layout, status, of_searches, indices), layout.study.size)
    todo = [task for part in parts for task in part]
    return _compute(world, layout, todo, claim, options) if world.from_first(lambda: bool(todo)) else Ending()


def _compute(world: World, layout: Layout, todo: list[tasks.Task], claim: lock.Claim, options: Options) -> Ending:
    """The ending is known on rank 0 alone."""
    wanted = bool(world.communicator) and writer.has_mpi() and not options.serial_io
    parallel = world.everywhere(wanted and writer.can_open(claim.results))
    file = _open(world, claim, parallel)
    ending, error, neighbours = Ending(), None, world.neighbours()
    threads.share_cores(neighbours, neighbours.on_the_node)
    if world.rank:
        Helper(world, layout, claim, options.checkpoint_interval, file, neighbours).work()
    else:
        if not options.quiet:
            how = "parallel HDF5 (mpio): every rank writes" if parallel else "serial HDF5: rank 0 writes"
            plan = f"{counted(len(todo), 'task')} to do for {counted(layout.study.size, 'point')}"
            how += f"; {compiled.absence}" if compiled.absence else ""
            say(f"{claim.results}: {plan}, on {counted(world.size, 'rank')}; {how}")
        with closing(Progress(todo, options.quiet)) as progress:
            leader = Leader(world, layout, claim, options.checkpoint_interval, file, neighbours)
            leader.lead(todo, Limits(options.began + options.walltime, options.stop_file), progress)
        ending = Ending(leader.reason if progress.done < len(todo) else "", progress.failed, leader.advanced)
        error = leader.error

    def close() -> None:
        if file:
            file.close()
        if error:
            raise error

    world.together(close)
    return ending


def _open(world: World, claim: lock.Claim, parallel: bool) -> writer.Writer | None:
    opened: list[writer.Writer] = []
    if not parallel:
        world.from_first(lambda: opened.append(writer.Writer(claim)))
        return opened[0] if opened else None
    try:
        world.together(lambda: opened.append(writer.Writer(claim, world.communicator)))
    except StorageError as error:
        if not world.everywhere(not opened):  # closing is collective, so those who opened it can never leave
            world.abort(str(error) * (not opened))
        raise
    return opened[0]


def _forget_running(claim: lock.Claim) -> tuple[Array, Mapping[int, tuple[float, ...]]]:
    """The status of every slot, and the optima that are known. What a dead job left as running is pending again."""
    contents = reader.load(claim.results)
    status = contents.status
    if (status == Status.RUNNING).any():
        status[status == Status.RUNNING] = Status.PENDING
        with closing(writer.Writer(claim)) as file:
            file.write_status(status)
    return status, contents.layout.study.optima
