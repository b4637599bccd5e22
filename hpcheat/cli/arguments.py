"""The command line's grammar."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from hpcheat.engines.backends import compiled
from hpcheat.errors import InputError
from hpcheat.version import VERSION

UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
EXIT_STATUS = "exit status: 0 complete, 1 some tasks failed, 2 bad input or usage, 75 stopped early and resumable"


def duration(text: str) -> float:
    """Seconds. Two fields are minutes and seconds, or hours and minutes after a day, as in Slurm."""
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d)?", text.strip().lower()):
        return float(match[1]) * UNITS[match[2] or "s"]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2}(?:\.\d+)?)", text.strip()):
        fields = [float(field) for field in match[2].split(":")]
        fields = fields + [0] * (3 - len(fields)) if match[1] else [0] * (3 - len(fields)) + fields
        return 86400 * int(match[1] or 0) + 3600 * fields[0] + 60 * fields[1] + fields[2]
    raise argparse.ArgumentTypeError(f"{text!r} is not a duration. Write 47:30:00, 1-23:30:00, 90s, 15m or 2h")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.format_usage()}{self.prog}: {message}")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="hpcheat", description="Full counting statistics of heat in open quantum systems.", epilog=EXIT_STATUS
    )
    version = f"hpcheat {VERSION}, {compiled.absence}" if compiled.absence else f"hpcheat {VERSION}"
    parser.add_argument("--version", action="version", version=version.replace("%", "%%"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *aliases: str) -> argparse.ArgumentParser:
        texts: dict[str, Any] = {"help": purpose, "description": purpose, "epilog": EXIT_STATUS}
        sub = commands.add_parser(name, aliases=aliases, allow_abbrev=False, **texts)
        sub.set_defaults(command=name)
        return sub

    run = command("run", "run the grid, alone or under mpirun or srun; the same command again resumes")
    check = command("check", "validate an input, and print its grid, tasks and expected size")
    for sub in (run, check):
        sub.add_argument("input", type=Path, metavar="INPUT", help="a YAML file")
        sub.add_argument(
            "-o", "--output", type=Path, metavar="RESULTS.h5", help="default: the input's name with .h5, here"
        )
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a setting: bath.alpha=0.2"
        )
    run.add_argument(
        "--walltime", type=duration, default=math.inf, metavar="TIME", help="stop after this long: 47:30:00, or 90s"
    )
    run.add_argument(
        "--checkpoint-every", type=duration, metavar="TIME", help="the time between checkpoints (default: 5m)"
    )
    run.add_argument("--serial-io", action="store_true", help="let rank 0 do all the writing, even with parallel HDF5")
    run.add_argument(
        "--batch",
        type=Path,
        metavar="DIR",
        help="for job scripts: stop when DIR/stop appears, write the exit status to DIR/status, "
        "and fail if stopped before any progress",
    )

    check.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the spectral densities, the drives and the switches"
    )

    status = command("status", "count the done, running, failed and unconverged results; safe during a run")
    analyse = command("analyse", "write every table and plot that the file allows, and print a summary", "analyze")
    table = command("table", "print one table as CSV, at full precision")
    optimum = command("optimum", "print the optimum of a search as a plain input, in YAML")
    for sub in (status, analyse, table, optimum):
        sub.add_argument("results", type=Path, metavar="RESULTS.h5")
    analyse.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: RESULTS-analysis, beside the file")
    table.add_argument(
        "name",
        type=str.lower,
        metavar="NAME",
        help="cumulants, chi, distribution, peak, thermodynamics, observables, state, steady, steady_state, machine, "
        "steady_observables, outcomes, steady_outcomes, waiting_times, noise_spectrum, "
        "correlation, spectrum, spectrum_lines, heat_spectrum, current_spectrum, current_lines, covariance, "
        "steady_covariance, response, generating_function, large_deviation, efficiency_fluctuations, optimum, "
        "protocol, exponential_average, derived, derived_in_time or numerics",
    )
    table.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="only the rows with these values of an axis or a column: bath.alpha=0.1,0.2 or t=2:5",
    )
    optimum.add_argument("--where", action="append", default=[], metavar="KEY=VALUE", help="the point of a grid")
    table.add_argument("--columns", default="", metavar="NAMES", help="only these, with their errors: mean,variance")
    command("schema", "print the JSON Schema with which an editor completes and checks an input")
    return parser.parse_args(argv)
