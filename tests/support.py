import csv
import io
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
from launching import Job, launch

import hpcheat

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
STUDY = FIXTURES / "study.yaml"
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())
EXPECTED = json.loads((ROOT / "tests" / "expected.json").read_text())
OHMIC = {"alpha": 0.1, "cutoff": 5, "temperature": 1}
SPIN_BOSON = {"system": {"tunnelling": 1}, "bath": OHMIC, "time": {"end": 4, "every": 1}}
THREE_LEVELS = [[0, 0.4, 0.2j], [0.4, 1, 0.3], [-0.2j, 0.3, 1.7]]
# One task of a few seconds for each node, to be interrupted.
SLOW = SPIN_BOSON | {
    "time": {"end": 3, "every": 0.25},
    "numerics": {"engine": "tempo", "dt": 0.025, "precision": 60, "error_bars": False},
}


def cells(table):
    """All the columns of a table as one array."""
    return np.array([column.values for column in xarray.broadcast(*table.data_vars.values())], float)


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hpcheat.ResultWarning)
        return function(*arguments, **keywords)


def simulate(base=SPIN_BOSON, **sections):
    """Any warning about the results is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", hpcheat.ResultWarning)
        return hpcheat.simulate({key: value for key, value in (base | sections).items() if value is not None})


def doubtful(base=SPIN_BOSON, **sections):
    return quietly(hpcheat.simulate, {key: value for key, value in (base | sections).items() if value is not None})


def complex_chi(results):
    table = results.table("chi")
    return table.re + 1j * table.im


def write(path, settings):
    path.write_text(json.dumps(settings))
    return path


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_same_tables(first, second, tolerance=1e-9, bars=True):
    a, b = (
        side if isinstance(side, hpcheat.Results) else quietly(hpcheat.open_results, side) for side in (first, second)
    )
    assert a.complete and b.complete
    for name in set(a.tables) - {"numerics"}:
        columns = [column for column in quietly(a.table, name) if bars or not column.endswith("error")]
        columns = [column for column in columns if column not in ("mode", "note")]
        ours, theirs = (cells(quietly(side.table, name)[columns]) for side in (a, b))
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=name)


def assert_holds(found, released, apart_from=()):
    """Every released row is there, with the same cells.

    A bar is a difference of values, so it has their rounding, which depends on the processor.
    """

    def same(ours, row, name):
        try:
            value = float(row.get(name.removesuffix("_error")) or 0)
            rounding = max(1e-10, 1e-8 * abs(value))
            return float(ours[name]) == pytest.approx(float(row[name]), rel=1e-7, abs=rounding)
        except ValueError:
            return False

    for row in rows(released):
        names = [name for name in row if name not in apart_from]
        assert any(all(ours[name] == row[name] or same(ours, row, name) for name in names) for ours in rows(found)), row


def assert_within_bars(ours, theirs, apart_from=(), slack=1e-9):
    assert ours.complete and ours.tables == theirs.tables
    for name in set(ours.tables) - {"numerics", "machine", "peak", "optimum"}:
        a, b = quietly(ours.table, name), quietly(theirs.table, name)
        for column in (
            column for column in a if not column.endswith("error") and column not in ("converged", *apart_from)
        ):
            error = "error" if "error" in a else f"{column}_error"
            assert (a[column].isnull() == b[column].isnull()).all(), (name, column)
            assert not (abs(a[column] - b[column]) > (a[error] + b[error]).fillna(0) + slack).any(), (name, column)


def assert_meets(results, name):
    """A case of expected.json: converged, within the accuracy and within its bar, besides the case's uncertainty."""
    assert not results.warnings
    for expected in EXPECTED[name]["rows"]:
        row, values = results.table(expected["table"]).sel(expected["at"]).squeeze(), expected["values"]
        for column, value in values.items():
            scale = max(abs(value), 0.1 * values["variance"] ** 0.5 if column == "mean" else 0)
            scale = 1.0 if expected["table"] in ("observables", "correlation", "waiting_times") else scale
            bar = min(1e-3 * scale, float(row.get(f"{column}_error", row.get("error"))))
            assert abs(row[column] - value) <= bar + EXPECTED[name]["uncertainty"] * scale, column


def start(*arguments, ranks=0, **options):
    command = [*(launch(ranks) if ranks else [sys.executable]), "-m", "hpcheat", *map(str, arguments)]
    return Job(command, **options)


def finish(job):
    done = job.finish()
    return done.returncode, done.stderr


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
