"""The best of the starts of each search, which is the point that all other results then describe."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.study import Study
from hpcheat.storage.layout import Layout, Status


def best_start(study: Study, functions: Array, scales: Array, accuracy: float) -> int:
    """The lowest objective among those that meet the conditions, or else the nearest to them."""
    assert study.goal
    broken = np.max(list(map(study.goal.relative_violations, functions, scales)), axis=1, initial=accuracy)
    objectives, broken = (np.nan_to_num(own, nan=np.inf) for own in (functions[:, 0], broken))
    return int(np.lexsort((objectives, broken, np.isinf(objectives)))[0])


def with_optima(layout: Layout, arrays: Mapping[str, Any]) -> Layout:
    """Give the layout's study the optimum of every point that has finished all its starts."""
    study = replace(layout.study, optima={})
    if not study.goal:
        return layout
    is_done = (arrays["status"][()][..., layout.slots["search"]] == Status.DONE).all(axis=-1).ravel()
    unknowns, functions, scales = (
        arrays[name][()].reshape(study.size, *layout.shape(name)[-2:])
        for name in ("unknowns", "functions", "function_scales")
    )
    found = {}
    for index in np.flatnonzero(is_done).tolist():
        best = unknowns[
            index, best_start(study, functions[index], scales[index], study.chosen(index, None)["numerics.accuracy"])
        ]
        found[index] = tuple(best[np.isfinite(best)].tolist())
    optima = {index: found[searcher] for index in range(study.size) if (searcher := study.searcher_of(index)) in found}
    return replace(layout, study=replace(study, optima=optima))
