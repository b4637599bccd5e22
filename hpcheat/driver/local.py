"""A study run in this process and kept in memory, without MPI or files."""

from __future__ import annotations

from time import monotonic

from hpcheat.config.study import Study
from hpcheat.driver import tasks, threads
from hpcheat.driver.worker import failure, success
from hpcheat.engines import registry
from hpcheat.errors import BudgetError
from hpcheat.storage import writer
from hpcheat.storage.layout import Layout
from hpcheat.storage.reader import Contents


def compute(study: Study) -> Contents:
    layout = Layout(study)
    arrays = {name: layout.blank(name) for name in layout.datasets}
    threads.share_cores(1)
    with threads.limited():
        for task in tasks.unfinished(layout, arrays["status"]):
            began = monotonic()
            try:
                job = registry.job_for(study.point(task.index), list(task.targets))
                job.run(lambda: None)
                update = success(task, job, monotonic() - began)
            except BudgetError as error:
                update = failure(task, error, monotonic() - began)
            writer.apply(update, layout, arrays)
    return Contents(layout, arrays)
