"""The conversation between ranks. Rank 0 hands out tasks and, unless the ranks are many, computes between its ticks.

Rank 0 sends a list of tasks, Busy, STOP or LEAVE. The others send Store, Warn, Stage, Halt and Finished. Messages from
one rank arrive in order, so once its last task is Finished, nothing more is on its way.
"""

from __future__ import annotations

import math
import os
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from hpcheat.driver import signals, threads
from hpcheat.driver.progress import Progress
from hpcheat.driver.tasks import Queue, Task
from hpcheat.driver.worker import Attempt
from hpcheat.driver.world import World, wait_until
from hpcheat.errors import StorageError
from hpcheat.storage import checkpoints
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.lock import Claim, LostLock
from hpcheat.storage.writer import Patch, Update, Writer

STOP, LEAVE = "stop", "leave"
IN_HAND = 2.0  # seconds of short tasks that a rank is given at once, so that it need not wait for rank 0
LARGEST_BATCH = 16
MANY_RANKS = 48  # from which rank 0 only serves the others
MESSAGES_AT_ONCE = 500  # that rank 0 takes in before it writes
LOOK_INTERVAL = 0.25  # seconds between looks at the stop file and the lock


@dataclass(frozen=True)
class Limits:
    """What ends a run early, besides a signal."""

    deadline: float
    stop_file: Path | None = None


@dataclass(frozen=True)
class Busy:
    """No more ranks than this still have a task, so the others' cores are free."""

    ranks: int


@dataclass(frozen=True)
class Store:
    patch: Patch
    checkpoint: Path | None


@dataclass(frozen=True)
class Warn:
    message: str


@dataclass(frozen=True)
class Stage:
    rank: int
    text: str


@dataclass(frozen=True)
class Halt:
    reason: str | StorageError


@dataclass(frozen=True)
class Finished:
    rank: int
    cost: float
    status: Status
    seconds: float
    advanced: bool


Message = Store | Warn | Stage | Halt | Finished


@dataclass
class Rank:
    world: World
    layout: Layout
    claim: Claim
    checkpoint_interval: float
    writer: Writer | None  # None if rank 0 writes for this rank
    neighbours: threads.Neighbours
    stopping: bool = False

    def tell(self, message: Message) -> None:
        raise NotImplementedError

    def should_stop(self) -> bool:
        raise NotImplementedError

    def warn(self, message: str) -> None:
        self.tell(Warn(message))

    def show(self, stage: str) -> None:
        self.tell(Stage(self.world.rank, stage))

    def publish(self, update: Update, checkpoint: Path | None = None) -> None:
        store = Store(Patch.of(update, self.layout), checkpoint)
        if self.writer is None:
            self.tell(store)
        else:
            self.write([store])

    def write(self, stores: list[Store]) -> None:
        assert self.writer
        try:
            self.writer.write([store.patch for store in stores])
        except StorageError as error:
            self.stopping = True
            self.tell(Halt(error))
        else:
            for checkpoint in filter(None, (store.checkpoint for store in stores)):
                checkpoints.remove(checkpoint)

    def compute(self, task: Task) -> None:
        began = time.monotonic()
        attempt = Attempt(task, self.layout.study, self.claim, self.checkpoint_interval, self)
        status = Status.PENDING if self.should_stop() else attempt.run()
        self.tell(Finished(self.world.rank, task.cost, status, time.monotonic() - began, attempt.advanced))


class Helper(Rank):
    """Any rank but 0."""

    def work(self) -> None:
        self.tasks: deque[Task] = deque()
        self.leaving = False

        def has_news() -> bool:
            self.should_stop()
            return bool(self.tasks) or self.leaving

        while not self.leaving:
            wait_until(has_news)
            if self.tasks:
                self.compute(self.tasks.popleft())
        wait_until(self.world.all_sent)

    def tell(self, message: Message) -> None:
        self.world.send(message, 0)

    def should_stop(self) -> bool:
        while (message := self.world.receive()) is not None:
            if isinstance(message, list):
                self.tasks.extend(message)
            elif isinstance(message, Busy):
                threads.share_cores(self.neighbours, message.ranks)
            self.stopping |= message == STOP
            self.leaving |= message == LEAVE
        if signals.received and self.tasks and not self.stopping:
            self.stopping = True
            self.tell(Halt(signals.received[0]))
        return self.stopping

    def compute(self, task: Task) -> None:
        self.tasks.appendleft(task)  # while it runs, so that rank 0 is sure to be listening for a Halt
        super().compute(task)
        self.tasks.popleft()


class Leader(Rank):
    """Rank 0, which owns the clock and the decision to stop."""

    reason = ""  # why the job stopped early
    error: StorageError | None = None
    advanced = False
    looked = 0.0

    def lead(self, tasks: list[Task], limits: Limits, progress: Progress) -> None:
        self.queue, self.limits, self.progress = Queue(tasks), limits, progress
        self.halted, self.busy, self.unfinished = False, 2 * self.world.size, len(tasks)
        self.outstanding = dict.fromkeys(range(1, self.world.size), 0)
        self.stores: list[Store] = []
        own = self.queue.take(0) if self.world.size < MANY_RANKS else None
        for rank in self.outstanding:
            self._hand_out(rank, math.inf)
        self._free_cores()
        while own is not None:
            self.compute(own)
            own = None if self.should_stop() else self.queue.take(0)

        while any(self.outstanding.values()):
            wait_until(self._serve)
        for rank in self.outstanding:
            self.world.send(LEAVE, rank)
        wait_until(self.world.all_sent)

    def tell(self, message: Message) -> None:
        match message:
            case Store():
                self.stores.append(message)
            case Warn(text):
                self.progress.warn(text)
            case Stage(rank, text):
                self.progress.stages[rank] = text
            case Halt(reason):
                self._halt(reason)
            case Finished(rank, cost, status, seconds, advanced):
                self.advanced |= advanced
                self.unfinished -= 1
                self._free_cores()
                self.progress.stages.pop(rank, None)
                if status in (Status.DONE, Status.FAILED):
                    self.progress.advance(cost, failed=status == Status.FAILED)
                if rank:
                    self.outstanding[rank] -= 1
                    self._hand_out(rank, seconds)

    def should_stop(self) -> bool:
        self._serve()
        return self.stopping

    def _serve(self) -> bool:
        """Whether there was any message."""
        if not self.stopping and (reason := self._reason_to_stop()):
            self._halt(reason)
        count = 0
        while count < MESSAGES_AT_ONCE and (message := self.world.receive()) is not None:
            self.tell(message)
            count += 1
        if stores := self.stores:
            self.stores = []
            self.write(stores)
        self.progress.refresh()
        return count > 0

    def _reason_to_stop(self) -> str | StorageError:
        if signals.received:
            return signals.received[0]
        if (now := time.monotonic()) >= self.limits.deadline:
            return "the walltime"
        if now - self.looked < LOOK_INTERVAL:
            return ""
        self.looked = now
        try:
            self.claim.verify()
        except LostLock as error:
            return error
        asked = self.limits.stop_file and os.path.exists(self.limits.stop_file)
        return "SIGUSR1 to the job script" if asked else ""

    def _halt(self, reason: str | StorageError) -> None:
        for rank in () if self.halted else self.outstanding:
            self.world.send(STOP, rank)
        self.stopping = self.halted = True
        if isinstance(reason, StorageError):
            self.error = self.error or reason
        else:
            self.reason = self.reason or reason

    def _free_cores(self) -> None:
        """Only at each halving of the tasks left, to keep the messages few."""
        if 0 < self.unfinished <= self.busy // 2:
            self.busy = self.unfinished
            threads.share_cores(self.neighbours, self.busy)
            for rank in (rank for rank, count in self.outstanding.items() if count):
                self.world.send(Busy(self.busy), rank)

    def _hand_out(self, rank: int, seconds: float) -> None:
        count = (
            0 if self.stopping else batch_size(self.outstanding[rank], seconds, self.queue.remaining, self.world.size)
        )
        if batch := list(filter(None, (self.queue.take(rank) for _ in range(count)))):
            self.world.send(batch, rank)
            self.outstanding[rank] += len(batch)


def batch_size(in_hand: int, seconds: float, remaining: int, ranks: int) -> int:
    """The rank's last task took so many seconds. Batches shrink towards the end, so that all end together."""
    ahead = min(LARGEST_BATCH, int(IN_HAND / max(seconds, 1e-3)), remaining // (2 * ranks))
    return 0 if in_hand > 1 else ahead + (not in_hand)
