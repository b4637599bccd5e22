"""The runs made so far, and the journal of the one in progress. They are the whole state of a job."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import astuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Journal, Page
from hpcheat.engines.quantities.base import Quantity, Run
from hpcheat.engines.refine.truncation import Truncations
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.errors import StorageError

PAGE = "page"
# The run in progress is taken up only by the same version of the method. The finished runs of the versions from 3 on
# can be compared with today's, and so can those of version 2 for these kinds.
METHOD, METHOD_VERSION, SAME_IN_VERSION_2 = "method", 5, ("cumulants", "chi", "steady")
GIVES_POWER = "gives power"


class Archive:
    def __init__(self, quantity: Quantity):
        self.quantity, self.truncations = quantity, Truncations(quantity)
        self.runs: dict[str, Run] = {}
        self.current, self.pages = "", list[Page]()  # the run in progress, and its journal

    def made(self, refinement: Refinement, fields: list[float], previous: Run | None, tick: Tick) -> dict[float, Run]:
        """Return the run of this refinement for each u. It is computed unless it is here already."""
        keys = {u: f"{refinement.name} u {u!r}" for u in fields}
        if missing := [u for u in fields if keys[u] not in self.runs]:
            current = f"{keys[missing[0]]} among {missing} within {self.quantity.point.numerics.max_memory}"
            if self.current != current:
                self.current, self.pages = current, []
            runs = self.truncations.evaluate(refinement, missing, previous, Journal(tick, self.pages))
            self.runs.update(zip([keys[u] for u in missing], runs, strict=True))
        return {u: self.runs[keys[u]] for u in fields}

    def save(self) -> dict[str, Array]:
        groups: dict[str, Page] = {
            f"{PAGE} {n} of {self.current}": page | {PAGE: n} for n, page in enumerate(self.pages)
        }
        for key, run in self.runs.items():
            groups[key] = run.samples.arrays() | {"numerics": astuple(run.numerics), "trace_error": run.trace_error}
            groups[key] |= {} if run.head_start is None else {"mesh": run.head_start}
        saved = {f"{key}/{name}": np.asarray(array) for key, group in groups.items() for name, array in group.items()}
        return saved | {METHOD: np.array(METHOD_VERSION), GIVES_POWER: np.array(self._gives_power)}

    @property
    def _gives_power(self) -> bool:
        """Whether the runs count the work too. That depends on the study's other points, and so may have changed."""
        point = self.quantity.point
        return (
            self.quantity.samples.kind == "steady"
            and point.gives_power
            and bool(point.model.period() or point.model.dissipators)
        )

    def load(self, saved: dict[str, Array]) -> None:
        arrays = dict(saved)
        version = arrays.pop(METHOD, 1)
        point, kind = self.quantity.point, self.quantity.samples.kind
        if not 3 <= version <= METHOD_VERSION and not (version == 2 and kind in SAME_IN_VERSION_2):
            raise StorageError("the uniform engine's method has changed since the checkpoint")
        rates = [array for path, array in arrays.items() if path.endswith("/work_rates")]
        if arrays.pop(GIVES_POWER, self._gives_power and all(np.isfinite(r[0]) for r in rates)) != self._gives_power:
            raise StorageError("the counted baths have changed since the checkpoint")
        has_particles = any(path.endswith("/particle_rates") and np.isfinite(own).any() for path, own in arrays.items())
        if kind == "steady" and point.gives_particles and rates and not has_particles:
            raise StorageError("the counted baths have changed since the checkpoint")
        groups: dict[str, Page] = defaultdict(dict)
        for path, array in arrays.items():
            key, name = path.split("/")
            groups[key][name] = array
        pages = {}
        for key, group in groups.items():
            if PAGE in group:
                self.current, pages[int(group[PAGE])] = key.partition(" of ")[2], group
            else:
                numerics, trace_error = RunNumerics(*group.pop("numerics").tolist()), group.pop("trace_error")
                head_start = group.pop("mesh", None)
                self.runs[key] = Run(
                    self.quantity.upgraded(self.quantity.samples(**group)), numerics, float(trace_error), head_start
                )
        self.pages = [page for _, page in sorted(pages.items())] if version == METHOD_VERSION else []
