import numpy as np
import pytest
from support import OHMIC, SPIN_BOSON

from hpcheat.config import reading
from hpcheat.engines import registry
from hpcheat.model.record import Target
from hpcheat.storage import checkpoints

DRIVEN = {"tunnelling": 1, "drive": [{"operator": "sz", "amplitude": 0.5, "shape": "sin", "frequency": 1}]}
DOT = {"parts": {"d": "fermion"}, "hamiltonian": "number(d)"}
LOSSY = {"tunnelling": 1, "lindblad": [{"operator": "sm", "rate": 0.2}]}


class OutOfTime(Exception):
    pass


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "target", "allowed"),
    [
        (DRIVEN, Target("cumulants"), 500),
        (DRIVEN, Target("chi", 0.73), 500),
        (LOSSY, Target("cumulants"), 500),
        (LOSSY, Target("chi", 0.73), 500),
        (DRIVEN, Target("steady"), 1000),
        (DOT, Target("cumulants"), 500),
        (DOT, Target("chi", 0.73), 500),
    ],
)
def test_a_rung_longer_than_any_one_job_still_finishes(tmp_path, system, target, allowed):
    numerics = {"dt": 0.02, "precision": 50, "error_bars": False}
    changes = {
        "system": system,
        "bath": OHMIC | {"alpha": 0.02},
        "time": {"end": 30, "every": 15},
        "numerics": numerics,
    }
    if system is DOT:
        lead = {"gamma": 0.1, "bandwidth": 2, "temperature": 1, "coupling": "destroy(d)"}
        changes |= {"bath": None, "leads": {"a": lead}, "numerics": {"dt": 0.02, "accuracy": 0.1, "error_bars": False}}
    point, path, ticks = reading.read(SPIN_BOSON | changes).study.point(0), tmp_path / "a.h5", []

    def tick():
        ticks.append(None)
        if len(ticks) % allowed == 0:
            raise OutOfTime

    for _ in range(60):
        job = registry.job_for(point, [target])
        if path.exists():
            job.load(checkpoints.load(path)[0])
        try:
            job.run(tick)
            break
        except OutOfTime:
            checkpoints.save(path, job.save(), 0)
    clean = registry.job_for(point, [target])
    clean.run(lambda: None)
    assert len(ticks) > 2 * allowed
    for name, expected in clean.records()[0].samples.arrays().items():
        np.testing.assert_allclose(job.records()[0].samples.arrays()[name], expected, atol=1e-13, err_msg=name)
