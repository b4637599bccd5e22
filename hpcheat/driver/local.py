"""A study that is kept in memory, without MPI or files: in this process, or in several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from time import monotonic

from hpcheat.analysis import audit
from hpcheat.config.study import Study
from hpcheat.driver import tasks, threads
from hpcheat.driver.progress import Progress
from hpcheat.driver.worker import failure, success
from hpcheat.engines.job import Job
from hpcheat.errors import BudgetError
from hpcheat.storage import optima, writer
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.reader import Contents

Outcome = tuple[tasks.Task, writer.Update]


def compute(study: Study, workers: int = 1, quiet: bool = True) -> Contents:
    layout = Layout(study)
    arrays = {name: layout.blank(name) for name in layout.datasets}
    for of_searches in (True, False) if study.goal else (False,):
        todo, study = tasks.ready(layout, arrays["status"], of_searches), layout.study
        with closing(Progress(todo, quiet, is_brief=True)) as progress:
            is_shared = min(workers, len(todo)) > 1
            for task, update in _in_processes(study, todo, workers) if is_shared else _here(study, todo, progress):
                writer.apply(update, layout, arrays)
                progress.advance(task.cost, failed=update.status == Status.FAILED)
                progress.refresh()
        layout = optima.with_optima(layout, arrays)
    for objection in audit.objections(Contents(layout, arrays), range(study.size)):
        writer.apply(objection, layout, arrays)
    return Contents(layout, arrays)


def _outcome(task: tasks.Task, make: Callable[[], Job], watch: Callable[[Job], None]) -> Outcome:
    began = monotonic()
    try:
        job = make()
        job.run(lambda: watch(job))
        return task, success(task, job, monotonic() - began)
    except BudgetError as error:
        return task, failure(task, error, monotonic() - began)


def _here(study: Study, todo: list[tasks.Task], progress: Progress) -> Iterator[Outcome]:
    def watch(job: Job) -> None:
        if progress.is_due():
            progress.stages[0] = job.stage()
            progress.refresh()
            progress.stages.clear()

    threads.share_cores(threads.Neighbours(), 1)
    with threads.limited():
        yield from (_outcome(task, tasks.maker(study, task), watch) for task in todo)


def _in_processes(study: Study, todo: list[tasks.Task], workers: int) -> Iterator[Outcome]:
    """Joblib's processes need no guard in a script."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        run = Parallel(min(workers, len(todo)), return_as="generator_unordered", max_nbytes=None)
        ordered = sorted(todo, key=lambda task: -task.cost)
        yield from run(delayed(_outcome)(task, tasks.maker(study, task), lambda _: None) for task in ordered)
