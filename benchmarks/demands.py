"""What a tighter accuracy and more cumulants cost, over the default: python benchmarks/demands.py [NAME…]"""

from __future__ import annotations

import json
import sys
from typing import Any

import yaml
from common import HERE, REFERENCE, has_converged, row, timed

EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
MODELS = {
    path.stem: yaml.safe_load(path.read_text()) for path in sorted((HERE.parent / "inputs/models").glob("*.yaml"))
}
CASES = {name: case["input"] for name, case in (REFERENCE | EXPECTED).items() if "input" in case}
LIMIT = 150.0  # seconds, after which a run counts as unconverged, since its refinements could go on for hours


def changed(settings: dict[str, Any], section: str, **keys: Any) -> dict[str, Any]:
    return settings | {section: settings.get(section, {}) | keys}


def main(*names: str) -> None:
    row("case", "converged at 1e-4", "its time over the default's", "four cumulants over two")
    for name in names or [*MODELS, *CASES]:
        settings = (MODELS | CASES)[name]
        tight = timed(changed(settings, "numerics", accuracy=1e-4), LIMIT)
        if name not in MODELS:
            row(name, has_converged(tight), "", "")
            continue
        plain = timed(settings, LIMIT).seconds
        four = (
            ""
            if "u" in settings.get("counting", {})
            else timed(changed(settings, "counting", cumulants=4), LIMIT).seconds / plain
        )
        row(name, has_converged(tight), tight.seconds / plain, four)


if __name__ == "__main__":
    main(*sys.argv[1:])
