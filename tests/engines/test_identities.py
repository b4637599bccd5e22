"""A mistake that every refinement makes alike is put in on purpose, and the identity that it breaks must show it."""

import numpy as np
import pytest
from support import OHMIC, doubtful

import hpcheat
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.solve.spectra.correlations import Correlations

WEAK = OHMIC | {"alpha": 0.01, "cutoff": 1}
TWO_BATHS = {"bath": None, "baths": {"a": WEAK, "b": WEAK | {"temperature": 3}}, "numerics": {"accuracy": 0.01}}
SINE = {"operator": "sz", "shape": "sin", "frequency": 2}
EMITTER = {"tunnelling": 1, "lindblad": {"operator": "sm"}, "correlations": {"e": ["sp", "sm"]}}


def scale(monkeypatch, owner, name, factor):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: factor(*arguments) * right(*arguments))


@pytest.mark.parametrize("counted", ["heat", "work"])
def test_the_first_law_within_one_task(monkeypatch, counted):
    scale(monkeypatch, Counting, "cumulants", lambda *_: 1.05)
    results = doubtful(system={"tunnelling": 1, "drive": SINE}, bath=WEAK, counting={"of": counted})
    assert "the first law fails" in results.warnings[0] and not results.table("numerics").converged.any()


@pytest.mark.parametrize(("table", "counting"), [("cumulants", {}), ("machine", {"steady": True})])
def test_the_first_law_across_the_tasks_of_two_baths(monkeypatch, table, counting):
    assert doubtful(**TWO_BATHS, counting=counting).table(table).converged.all()
    scale(monkeypatch, Counting, "cumulants", lambda own, _: 1 + 0.5 * (own.dynamics.model.counted.name == "a"))
    with pytest.warns(hpcheat.ResultWarning, match="the first law fails"):
        assert not doubtful(**TWO_BATHS, counting=counting).table(table).converged.any()


@pytest.mark.parametrize("drive", [[], SINE])
def test_a_correlation_starts_at_the_steady_states_mean(monkeypatch, drive):
    scale(monkeypatch, Correlations, "over_time", lambda *_: 1.01)
    (warning,) = doubtful(system=EMITTER | {"drive": drive}, bath=WEAK | {"alpha": 0}).warnings
    assert "(correlation): it disagrees with ⟨A B⟩" in warning


def test_a_spectrum_and_its_lines_add_up_to_that_mean(monkeypatch):
    frequencies = np.sinh(np.linspace(-5, 5, 801))
    sections = {"system": EMITTER, "bath": WEAK | {"alpha": 0}, "counting": {"frequencies": frequencies}}
    results = doubtful(**sections)
    total = results.table("spectrum").re.integrate("omega") / (2 * np.pi) + results.table("spectrum_lines").re.sum()
    assert not results.warnings and total.item() == pytest.approx(results.table("correlation").re[0, 0].item(), 1e-3)
    scale(monkeypatch, Correlations, "spectrum", lambda *_: 1.1)
    assert "(spectrum): it disagrees with ⟨A B⟩" in doubtful(**sections).warnings[0]
