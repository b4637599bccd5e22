"""The recipe of docs/architecture.md: a new kind of result is one file, such as this, and one line in the registry."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import OHMIC, quietly

import hpcheat
from hpcheat.engines.quantities.base import Measure, Run
from hpcheat.engines.quantities.kind import Kind, Recipe, where
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored


@dataclass(frozen=True, eq=False)
class PuritySamples(Samples):
    kind = "purity"

    purity: np.ndarray = stored(meaning="the trace of the square of the steady density matrix")


class Purity(LongTime):
    samples, principal = PuritySamples, "purity"

    def evaluate(self, refinement, previous, journal):
        state, _, used = self.steady_state(refinement, previous, journal)
        return Run(PuritySamples(np.sum(abs(state.density_matrix) ** 2)), used)

    def fault(self, run):
        return "" if 0 < run.samples.purity < 1.02 else "the purity is out of range"

    def measures(self, run):
        return super().measures(run) | {"purity": Measure(run.samples.purity[None], 1.0)}


def purity_rows(point):
    (slot,) = point.slots("purity")
    rows = point.with_errors({"purity": point.samples(PuritySamples).purity[:, None]}, slot, timed=False)
    return where(rows, point.usable[[slot]])


PURITY = Kind(PuritySamples, Purity, (Need.STEADY,), {"purity": Recipe(purity_rows)})


@pytest.mark.parametrize("engine", ["uniform", "redfield"])
def test_a_new_kind_gets_its_task_its_error_bar_its_place_in_the_file_and_its_table(monkeypatch, tmp_path, engine):
    monkeypatch.setitem(KINDS, "purity", PURITY)
    bath, numerics = OHMIC | {"alpha": 1e-4}, {"engine": engine, "accuracy": 0.01}
    settings = {"system": {"tunnelling": 1}, "bath": bath, "counting": {"steady": True}, "numerics": numerics}
    quietly(hpcheat.simulate, settings).save(tmp_path / "a.h5")
    row = quietly(hpcheat.open_results, tmp_path / "a.h5").table("purity")
    assert row.purity == pytest.approx((1 + np.tanh(0.5) ** 2) / 2, abs=2e-3)
    assert row.purity_error < 0.01 if engine == "uniform" else np.isnan(row.purity_error)
