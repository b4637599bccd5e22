"""The `hpcheat` command."""

from __future__ import annotations

import io
import os
import sys
import time
from collections.abc import Sequence

from hpcheat.cli import arguments
from hpcheat.driver import courier, launcher, signals, threads
from hpcheat.driver.world import TIME_TO_EXPLAIN
from hpcheat.errors import InputError

COMPLETE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75
INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports those signals


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    for stream in (sys.stdout, sys.stderr):  # a batch job's locale may have no Greek letters
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    speaks = True
    try:
        speaks = not launcher.repeats_rank_zero()
        given = arguments.parse(argv)
        if given.command == "run":
            signals.catch()  # before the slow imports: unhandled, SIGUSR1 would kill the job
            speaks = launcher.rank() == 0
        elif not speaks:
            print(f"rank {launcher.rank()} leaves `hpcheat {given.command}` to rank 0", file=sys.stderr)
            return COMPLETE
        threads.default_to_one(os.environ)
        from hpcheat.cli import commands

        given.began = began
        status: int = getattr(commands, given.command)(given)
        sys.stdout.flush()
        if argv is None:  # the process is the command's own
            courier.exit_if_work_is_left_behind(status)
        return status
    except InputError as error:
        if speaks:
            print(error, file=sys.stderr, flush=True)
        else:
            time.sleep(TIME_TO_EXPLAIN)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
