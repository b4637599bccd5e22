"""What a tighter accuracy and more cumulants cost, over the default: python benchmarks/demands.py [NAME…]"""

from __future__ import annotations

import json
import sys
from typing import Any

import yaml
from common import HERE, REFERENCE, row, timed

EXPECTED = json.loads((HERE.parent / "tests" / "expected.json").read_text())
MODELS = {
    path.stem: yaml.safe_load(path.read_text()) for path in sorted((HERE.parent / "inputs/models").glob("*.yaml"))
}
CASES = {name: case["input"] for name, case in (REFERENCE | EXPECTED).items() if "input" in case}


def changed(settings: dict[str, Any], section: str, **keys: Any) -> dict[str, Any]:
    return settings | {section: settings.get(section, {}) | keys}


def main(*names: str) -> None:
    row("case", "converged at 1e-4", "its time over the default's", "four cumulants over two")
    for name in names or [*MODELS, *CASES]:
        settings = (MODELS | CASES)[name]
        tight = timed(changed(settings, "numerics", accuracy=1e-4))
        if name not in MODELS:
            row(name, not tight.results.warnings, "", "")
            continue
        plain = timed(settings).seconds
        four = (
            ""
            if "u" in settings.get("counting", {})
            else timed(changed(settings, "counting", cumulants=4)).seconds / plain
        )
        row(name, not tight.results.warnings, tight.seconds / plain, four)


if __name__ == "__main__":
    main(*sys.argv[1:])
