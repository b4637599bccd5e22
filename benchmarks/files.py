"""What reading costs as a results file grows tenfold: python benchmarks/files.py"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import row

import hpcheat
from hpcheat.config import reading
from hpcheat.storage import creation, reader
from hpcheat.storage.layout import Layout

COUNTS = 100, 1000  # of points
STUDY = {"system": {"tunnelling": 1}, "time": {"end": 10, "every": 0.05}, "counting": {"u": [0.5, 1]}}
BATH = {"alpha": 0.1, "cutoff": 5}


def repeated(one: Path, count: int, path: Path) -> None:
    """A file in which every point holds the results of one."""
    layout = Layout(reading.read(STUDY | {"bath": BATH | {"temperature": list(range(1, count + 1))}}).study)
    arrays = {name: np.broadcast_to(data[()], layout.shape(name)) for name, data in reader.load(one).arrays.items()}
    creation.save(path, reader.Contents(layout, arrays), overwrite=False)


def cost(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak of the process's own memory in MB."""
    program = (
        "import sys; from hpcheat.cli import main; main(); print(open('/proc/self/status').read(), file=sys.stderr)"
    )
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)], check=True, capture_output=True, text=True
    )
    return time.perf_counter() - began, int(done.stderr.partition("VmHWM:")[2].split()[0]) / 1000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        hpcheat.run(STUDY | {"bath": BATH | {"temperature": 1}}, first := Path(folder, "one.h5"))
        row("MB of file", "MB for `table` of one point", "time of `analyse`, over the first")
        times = []
        for size in COUNTS:
            repeated(first, size, results := Path(folder, f"{size}.h5"))
            times.append(cost("analyse", results)[0])
            memory = cost("table", results, "cumulants", "--where", "bath.temperature=7")[1]
            row(round(os.path.getsize(results) / 1e6), f"{memory:.1f}", times[-1] / times[0])
