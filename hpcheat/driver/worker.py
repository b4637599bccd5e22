"""Running one task: resuming it, checkpointing it, and keeping its failure to itself."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

from hpcheat.config.study import Study
from hpcheat.driver.courier import Abandoned, Courier
from hpcheat.driver.tasks import Task, maker
from hpcheat.engines.job import Job
from hpcheat.errors import BudgetError, StorageError
from hpcheat.model.record import Record, Report
from hpcheat.storage import checkpoints
from hpcheat.storage.layout import Status
from hpcheat.storage.lock import Claim
from hpcheat.storage.writer import Update

POLL_INTERVAL = 0.02  # seconds between looks at the messages
SHOW_INTERVAL = 2.0  # between a task's words on its stage
NEWS_INTERVAL = 2.0  # between the stores of a finished refinement, so that a kill leaves the best value


class Link(Protocol):
    """A running task's contact with the rest of the job."""

    def should_stop(self) -> bool: ...

    def publish(self, update: Update, checkpoint: Path | None = None) -> None:
        """Store the update, and only then remove the checkpoint."""

    def warn(self, message: str) -> None: ...

    def show(self, stage: str) -> None: ...


class _Stop(BaseException):
    """Not an Exception, so that nothing takes it for a failure."""


def success(task: Task, job: Job, seconds: float) -> Update:
    return Update(task.index, Status.DONE, dict(zip(task.slots, job.records(), strict=True)), seconds)


def failure(task: Task, error: Exception, seconds: float) -> Update:
    """An outdated result is better than none, so it stays."""
    reason = str(error) if isinstance(error, BudgetError) else f"{type(error).__name__}: {error}"
    slots = [slot for slot, before in zip(task.slots, task.before, strict=True) if before != Status.OUTDATED]
    return Update(task.index, Status.FAILED, dict.fromkeys(slots, Record(report=Report(note=reason))), seconds)


@dataclass
class Attempt:
    task: Task
    study: Study
    claim: Claim
    checkpoint_interval: float
    link: Link
    advanced: bool = False  # whether it ended, or saved a state other than the one that it started from
    first_state: str = ""
    has_checkpoint: bool = False
    has_saved: bool = False
    saved_runs: int = 0

    @cached_property
    def checkpoint(self) -> Path:
        return checkpoints.path_for(self.claim.results, self.study, self.task.index, list(self.task.targets))

    def run(self) -> Status:
        """DONE, FAILED or, if it was stopped, PARTIAL."""
        task = self.task
        self.began = self.saved = self.polled = self.shown = time.monotonic()
        self.link.publish(Update(task.index, Status.RUNNING, dict.fromkeys(self._slots(Status.PENDING, Status.FAILED))))
        try:
            self.job, self.courier = self._resumed(), Courier(self.link.should_stop)
            self.courier.run(lambda: self.job.run(self._tick))
        except Abandoned:  # its last checkpoint stands
            if not self.has_saved:
                self.link.publish(
                    Update(task.index, Status.PENDING, dict.fromkeys(self._slots(Status.PENDING, Status.FAILED)))
                )
            return Status.PARTIAL
        except _Stop:
            return Status.PARTIAL
        except StorageError:
            raise
        except Exception as error:
            failed = failure(task, error, self._seconds())
            if len(failed.records) < len(task.slots):
                self.link.warn(f"failed: {self.study.name(task.index)}: {error}. Its earlier result stands.")
            self.link.publish(failed)  # the last good checkpoint stays, for the next run
            return Status.FAILED
        self.advanced = True
        self.link.publish(success(task, self.job, self._seconds()), self.checkpoint if self.has_checkpoint else None)
        return Status.DONE

    def _slots(self, *statuses: Status) -> Iterator[int]:
        return (slot for slot, before in zip(self.task.slots, self.task.before, strict=True) if before in statuses)

    def _seconds(self) -> float:
        return time.monotonic() - self.began

    def _resumed(self) -> Job:
        job = maker(self.study, self.task)()
        self.has_checkpoint = self.checkpoint.exists()
        if self.has_checkpoint or Status.PARTIAL in self.task.before:
            try:
                state, seconds = checkpoints.load(self.checkpoint)
                job.load(state)
                self.began -= seconds
            except StorageError as error:
                self.link.warn(f"{error}: the task at {self.study.name(self.task.index)} starts again.")
        return job

    def _tick(self) -> None:
        self.first_state = self.first_state or checkpoints.digest(self.job.save())
        if time.monotonic() - self.polled >= POLL_INTERVAL:
            self.courier.carried(self._poll)

    def _poll(self) -> None:
        self.polled = now = time.monotonic()
        stopping = self.link.should_stop()
        if now - self.shown >= SHOW_INTERVAL:
            self.shown = now
            self.link.show(f"{self.study.name(self.task.index)}: " * (self.study.size > 1) + self.job.stage())
        has_news = self.job.finished_runs() > self.saved_runs and now - self.saved >= NEWS_INTERVAL
        if stopping or has_news or now - self.saved >= self.checkpoint_interval:
            self.saved_runs = self.job.finished_runs()
            self._save()
            self.saved = time.monotonic()
        if stopping:
            raise _Stop

    def _save(self) -> None:
        if not self.claim.stands():
            return  # the checkpoints are another job's now
        state, self.has_checkpoint, self.has_saved = self.job.save(), True, True
        try:
            checkpoints.save(self.checkpoint, state, self._seconds())
            self.advanced = self.advanced or checkpoints.digest(state) != self.first_state
        except StorageError as error:
            self.link.warn(f"{error} The run goes on without this checkpoint.")
        outdated = set(self._slots(Status.OUTDATED))
        records = zip(self.task.slots, self.job.records(), strict=True)
        so_far: dict[int, Record | None] = {slot: record for slot, record in records if record and slot not in outdated}
        self.link.publish(Update(self.task.index, Status.PARTIAL, so_far, self._seconds()))
