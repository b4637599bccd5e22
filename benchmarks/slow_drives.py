"""What a drive costs when it is ten times slower: python benchmarks/slow_drives.py"""

from __future__ import annotations

from typing import Any

import yaml
from common import HERE, row, timed

STUDIES = HERE.parent / "inputs" / "studies"
SLOWER: dict[str, tuple[str, str]] = {  # the text that is replaced, and its replacement
    "slow_cycle": ("frequency: 0.01", "frequency: 0.001"),
    "pump": ("2*pi/400", "2*pi/4000"),
    "stirling": ("P: 200", "P: 2000"),
    "landauer": ("tau: 1000", "tau: 10000"),
}


def both(name: str) -> list[dict[str, Any]]:
    text = (STUDIES / f"{name}.yaml").read_text()
    return [yaml.safe_load(text), yaml.safe_load(text.replace(*SLOWER[name]))]


if __name__ == "__main__":
    row("study", "cost of the slower drive over that of the faster", "converged")
    for name in SLOWER:
        fast, slow = map(timed, both(name))
        row(name, slow.seconds / fast.seconds, not slow.results.warnings)
