"""One point of a study as a plain input again, with its optimum in place of its search."""

from __future__ import annotations

from typing import Any

import numpy as np
import yaml

from hpcheat.config import units
from hpcheat.config.derived import DERIVED
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.grid import COUNTED, SHARED
from hpcheat.config.needs import RATES_ONLY
from hpcheat.config.points import shapes
from hpcheat.config.settings.optimise import OPTIMISE
from hpcheat.config.settings.parameters import MEASURES, PARAMETERS
from hpcheat.config.settings.parts import PARTS, STATES
from hpcheat.config.settings.values import Numbers
from hpcheat.config.study import Study
from hpcheat.config.unknowns import free_shapes
from hpcheat.errors import InputError

OF_A_FREE_SHAPE = ("knots", "between", "first", "last", "guess", shapes.VALUES)
LISTS = ("drive", "lindblad", "terms", "couplings", "operations", "kraus")


def plain_input(study: Study, index: int) -> dict[str, Any]:
    """Its sections. Every file that the study named is written out in it, and each free shape is a table."""
    chosen = study.chosen(index, study.optima.get(index)) | {
        path: list(study.listed(path)) for path in SHARED if study.listed(path)
    }
    if COUNTED in study.axes and study.shares_its_search:
        chosen[COUNTED] = list(study.listed(COUNTED))
    for path in free_shapes(study.settings):
        values, period = chosen.get(f"{path}.{shapes.VALUES}"), study.view(index).get(f"{path}.period")
        span = period or float(study.point(index).times[-1])
        values = values or shapes.knots(study.view(index).section(path), span).values
        rows = np.c_[np.linspace(0, span / study.units.size("time"), len(values)), values]
        chosen = {
            key: own
            for key, own in chosen.items()
            if key.removeprefix(f"{path}.").partition(".")[0] not in OF_A_FREE_SHAPE
        }
        chosen |= {f"{path}.shape": "table", f"{path}.table": rows.tolist()}
    if any(path.startswith(STATES) for path in chosen):
        del chosen[STATES[:-1]]
    tree: dict[str, Any] = {}
    for path, value in chosen.items():
        if not path.startswith((f"{OPTIMISE}.", MEASURES, DERIVED, RATES_ONLY)) and not getattr(value, "item", None):
            *sections, key = (path.removesuffix("[0]") if isinstance(value, Formula) else path).split(".")
            node = tree
            for name in sections:
                node = node.setdefault(name, {})
            node[study.spellings.get(path, key)] = _typed(study, path, value)
    return _with_lists(tree, "")


def as_text(sections: dict[str, Any]) -> str:
    return yaml.safe_dump(sections, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def _typed(study: Study, path: str, value: Any) -> Any:
    if callable(value):
        raise InputError(
            f"{path} is a Python function, which no input file can hold. Take the optimum and protocol tables."
        )
    if path == "numerics.max_memory":
        return f"{value / 1e6!r} MB"
    if path.startswith(PARTS):
        kind, levels, members = value
        size = True if kind == "fermion" or not levels else (levels - 1) / 2 if kind == "spin" else levels
        return {kind: size} | ({"count": members} if members else {})
    if (
        path.startswith(PARAMETERS)
        and not isinstance(value, Formula)
        and (measure := study.settings.get(path.replace(PARAMETERS, MEASURES, 1)))
    ):
        return _with_its_unit(value, measure.values[0], study.units)
    return _plain(value)


def _with_its_unit(value: float, measure: units.Measure, own: units.Units) -> str:
    name = {"temperature": own.temperature, "time": own.time, "rate": own.time}.get(measure) or own.energy
    is_inverse = (measure == "rate" and name != own.energy) or (units.POWERS[measure] < 0 and name == own.energy)
    return f"{value!r}/(1 {name})" if is_inverse else f"{value!r} {name}"


def _plain(value: Any) -> Any:
    if isinstance(value, Formula | Numbers):
        return _plain(value.source if isinstance(value, Formula) else value.array.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return value


def _with_lists(node: Any, path: str) -> Any:
    """A section whose keys are numbers is a list, unless those are names that the user chose."""
    if not isinstance(node, dict):
        return node
    found = {key: _with_lists(child, f"{path}.{key}") for key, child in node.items()}
    is_list = path.rpartition(".")[2] in LISTS or path.rpartition(".")[0] == ".system.correlations"
    return [found[key] for key in sorted(found, key=int)] if is_list and all(map(str.isdecimal, found)) else found
