"""A mistake that every refinement makes alike is put in on purpose, and the identity that it breaks must show it."""

from dataclasses import replace

import numpy as np
import pytest
from support import OHMIC, doubtful, rows, write

import hpcheat
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.quantities.chi import Chi
from hpcheat.engines.quantities.covariance import Covariance, SteadyCovariance
from hpcheat.engines.quantities.steady import Steady
from hpcheat.engines.quantities.theta import GeneratingFunction
from hpcheat.engines.solve.spectra.correlations import Correlations

WEAK = OHMIC | {"alpha": 0.01, "cutoff": 1}
TWO_BATHS = {"bath": None, "baths": {"a": WEAK, "b": WEAK | {"temperature": 3}}, "numerics": {"accuracy": 0.01}}
SINE = {"operator": "sz", "shape": "sin", "frequency": 2}
EMITTER = {"tunnelling": 1, "lindblad": {"operator": "sm"}, "correlations": {"e": ["sp", "sm"]}}


def scale(monkeypatch, owner, name, factor):
    right = getattr(owner, name)

    def wrong(*arguments):
        values, by = right(*arguments), factor(*arguments)
        return {key: by * value for key, value in values.items()} if isinstance(values, dict) else by * values

    monkeypatch.setattr(owner, name, wrong)


@pytest.mark.parametrize("counted", ["heat", "work"])
def test_the_first_law_within_one_task(monkeypatch, counted):
    scale(monkeypatch, Counting, "cumulants", lambda *_: 1.05)
    results = doubtful(system={"tunnelling": 1, "drive": SINE}, bath=WEAK, counting={"of": counted})
    assert "the first law fails" in results.warnings[0] and not results.table("numerics").converged.any()


@pytest.mark.parametrize(("table", "counting"), [("cumulants", {}), ("machine", {"steady": True})])
def test_the_first_law_across_the_tasks_of_two_baths(monkeypatch, table, counting):
    assert doubtful(**TWO_BATHS, counting=counting).table(table).converged.all()
    scale(monkeypatch, Counting, "cumulants", lambda own, _: 1 + 0.5 * (own.equation.model.counted.name == "a"))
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


LEAD = {"gamma": 0.02, "bandwidth": 3, "temperature": 1, "coupling": "destroy(d)"}
DOT = {
    "system": {"parts": {"d": "fermion"}, "hamiltonian": "number(d)"},
    "leads": {"a": LEAD | {"chemical_potential": 0.5}, "b": LEAD | {"temperature": 0.5, "chemical_potential": -0.4}},
    "numerics": {"accuracy": 0.01},
}
VALVE = {"system": {"tunnelling": 1}, "baths": TWO_BATHS["baths"], "numerics": {"accuracy": 0.01}}
STEADY, IN_TIME = {"steady": True, "bath": "a"}, {"time": {"end": 2, "every": 1}}


@pytest.mark.parametrize(
    ("settings", "counting", "owner", "field", "factor", "breach"),
    [
        (DOT, {"steady": True}, Steady, "electrical_rates", 1.2, "the electrical power is not Σ μ × particles"),
        (DOT, {"steady": True}, Steady, "particle_rates", [1, 1.2], None),
        (DOT, {"steady": True, "joint": True}, Steady, "particle_rates", [1, 1.2], "is not its particles_noise"),
        (VALVE, {"steady": True}, Steady, "cumulant_rates", [-1, 1], "the entropy production is negative"),
        (VALVE, STEADY | {"joint": True}, SteadyCovariance, "steady_covariance", 1.2, "is not its noise"),
        (VALVE | IN_TIME, {"bath": "a", "joint": True}, Covariance, "covariance", 1.2, "is not its variance"),
        (VALVE, STEADY | {"s": [0]}, GeneratingFunction, "theta", [1, 1.2, 1], "the slope of θ at 0"),
        (VALVE, STEADY | {"s": [0.2]}, GeneratingFunction, "theta", [0.3, 1, 1], "θ is not convex"),
        (VALVE | IN_TIME, {"bath": "a", "u": 0.1}, Chi, "chi", 0.99, "χ is not that of the mean"),
    ],
)
def test_two_tasks_that_disagree_lose_their_convergence(monkeypatch, settings, counting, owner, field, factor, breach):
    """A number that no other task holds cannot be checked, which is the case without a breach."""
    evaluate = owner.evaluate_each

    def spoilt(run):
        values = getattr(run.samples, field)
        values = values * factor if values.size else values
        return replace(run, samples=replace(run.samples, **{field: values}))

    monkeypatch.setattr(owner, "evaluate_each", lambda *arguments: list(map(spoilt, evaluate(*arguments))))
    results = doubtful(settings, counting=counting)
    assert results.table("numerics").converged.all() == (not breach)
    assert not breach or any(breach in text and "fault of hpcheat" in text for text in results.warnings)
    assert not any("accuracy" in text for text in results.warnings)


def test_a_disagreement_is_stored_in_the_file_and_named_in_the_log(cli, tmp_path, monkeypatch):
    scale(monkeypatch, SteadyCovariance, "stored_matrix", lambda *_: 1.2)
    status, _, log = cli("run", write(tmp_path / "a.yaml", VALVE | {"counting": STEADY | {"joint": True}}))
    assert status == 0 and "is not its noise" in log
    assert {row["converged"] for row in rows(cli("table", "a.h5", "numerics")[1])} == {"false"}
    assert len(rows(cli("table", "a.h5", "steady_covariance")[1])) == 4
