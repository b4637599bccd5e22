"""The compiled inner loop, if it can be had. This file loads nothing else, so that `--version` stays instant."""

from __future__ import annotations

import importlib
from types import ModuleType

NAME = f"{__package__}.kernel"


def load() -> tuple[ModuleType | None, str]:
    """The kernel, or else what the user should know of its absence."""
    try:
        return importlib.import_module(NAME), ""
    except ModuleNotFoundError:
        cause = "it was not built"
    except ImportError as error:
        cause = f"it cannot be loaded: {error}"
    remedy = "Install hpcheat again where there is a C compiler"
    return None, f"running without the compiled kernel, at half the speed or less, as {cause}. {remedy}."


kernel, absence = load()
