"""Stored results that an earlier release may have got wrong, as far as that can be told from the file.

They open as they are, with a warning, and `run` computes them again. CHANGELOG.md describes each fault.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.points.resolving import ambiguities
from hpcheat.model.record import Comparison
from hpcheat.storage.corrections import release_2, release_3
from hpcheat.storage.layout import HAS_DATA
from hpcheat.storage.reader import Contents, reported

AGAIN = "Run the same input into this file to compute it again."


def suspects(contents: Contents, indices: Sequence[int] | None = None) -> Array:
    """Say for each (point, slot) why its stored result may be wrong, and what to do. Most get no text."""
    status, report = (contents.of_points(name, indices) for name in ("status", "report"))
    points, release = range(len(status)) if indices is None else indices, reported(report, "release")
    is_of_3, is_earlier = (np.isin(status, HAS_DATA) & marks for marks in (release == 3, np.isnan(release)))
    reasons = np.where(is_earlier, _of_releases_1_and_2(contents, points, is_earlier, report), "")
    for row in np.flatnonzero(is_of_3.any(axis=1)).tolist():
        for slots, reason in release_3.faults(contents, points[row]):
            reasons[row, [slot for slot in slots if is_of_3[row, slot]]] = f"{reason}. {AGAIN}"
    return reasons


def _of_releases_1_and_2(contents: Contents, points: Sequence[int], is_earlier: Array, report: Array) -> Array:
    """Neither stored its number. Release 1 had only the engine `tempo` in common with the faults of release 2."""
    layout, study = contents.layout, contents.layout.study
    is_first = ~np.isin(reported(report, "witnesses"), (Comparison.SECOND_REFINEMENTS, Comparison.ONE_BY_ONE))
    reasons = np.full(is_earlier.shape, "", object)
    for row in np.flatnonzero(is_earlier.any(axis=1)).tolist():
        for fault in (release_2.short_pulses,) if is_first[row][is_earlier[row]].all() else release_2.FAULTS:
            for kinds, reason in fault(study.point(points[row])):
                reasons[row, [slot for kind in kinds for slot in layout.slots[kind]]] = f"{reason}. {AGAIN}"
    in_hertz = re.findall(r"(\w+)\s*:\s*[^:\n]*?\d\s*[MGT]Hz", study.text, re.IGNORECASE)
    for path, problem in ambiguities(study.settings, in_hertz) if is_earlier.any() else ():
        reasons[:] = f"{path} {problem} Then run it into a new file."
    return reasons
