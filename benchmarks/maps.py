"""The analysis of a map of 100,000 points: python benchmarks/maps.py

Its numbers are those of a small map, repeated.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import HERE, row  # before NumPy, which it limits to one thread

# isort: split
import numpy as np

import hpcheat
from hpcheat.config import reading
from hpcheat.storage import creation, reader
from hpcheat.storage.layout import Layout

INPUT, SMALL, LARGE = HERE.parent / "inputs" / "examples" / "diamond.yaml", (8, 10), (400, 250)


def sized(shape: tuple[int, int]) -> list[str]:
    return [f"parameters.{name}.num={count}" for name, count in zip(("gate", "V"), shape, strict=True)]


def write_the_map(folder: Path) -> None:
    hpcheat.run(INPUT, folder / "small.h5", overrides=sized(SMALL))
    small, layout = reader.load(folder / "small.h5").in_memory(), Layout(reading.read(INPUT, sized(LARGE)).study)
    places = np.ix_(*(np.arange(large) * few // large for few, large in zip(SMALL, LARGE, strict=True)))
    arrays = {name: array[()][places] for name, array in small.arrays.items()}
    creation.save(folder / "large.h5", reader.Contents(layout, arrays), overwrite=False)


if __name__ == "__main__":
    if sys.argv[1:]:  # in a process of its own, so that its memory is not counted
        write_the_map(Path(sys.argv[1]))
        raise SystemExit
    with tempfile.TemporaryDirectory() as name:
        subprocess.run([sys.executable, __file__, name], check=True, stderr=subprocess.DEVNULL)
        began = time.perf_counter()
        job = subprocess.Popen(
            [sys.executable, "-m", "hpcheat", "analyse", f"{name}/large.h5"], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(job.pid, 0)
        assert not status
        row("points", "seconds", "MB")
        row(int(np.prod(LARGE)), time.perf_counter() - began, round(usage.ru_maxrss / 1000))
