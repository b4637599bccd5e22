"""A current that is a millionth of the flows that cancel in it, which shows the error of every linear solve.

Both levels lie outside the band. One step of a solve then meets the tolerances of five refinements.
"""

import numpy as np
import pytest
from support import doubtful
from trial.columns import Question
from trial.keldysh import Keldysh
from trial.machine import Machine, Reservoir, lowering_operators

from hpcheat.engines.cache import forget_functionals
from hpcheat.engines.solve.linear import resolvent

DOTS, NUMERICS = {"d": "fermion", "e": "fermion"}, {"accuracy": 0.01}
d, e = lowering_operators(DOTS).values()
BAND = {"table": [[-0.609, 0], [-0.365, 6.65e-6], [0.061, 3e-6], [0.426, 4.65e-6], [0.609, 0]]}
MACHINE = Machine(
    DOTS,
    0.454 * (d.dag @ d) + 0.435 * (e.dag @ e) + (2.27 * (d.dag @ e)).plus_dag,
    [
        Reservoir("left", "lead", BAND | {"temperature": 0.421, "chemical_potential": -0.174}, [d, e]),
        Reservoir("source", "dissipator", {"rate": 0.0418, "energy": 0.701, "temperature": 0.37}, [e]),
    ],
    None,
)
STEADY = Question(MACHINE, {"steady": True, "bath": "source", "of": "particles"}, np.empty(0))
CURRENT, NOISE = Keldysh(MACHINE).rates(STEADY.count, 2)


@pytest.mark.parametrize("stalls", [False, True], ids=["in a basis of its own", "in the shared subspace"])
def test_the_steady_current(monkeypatch, stalls):
    forget_functionals()  # which would hold the steady state
    if stalls:
        monkeypatch.setattr(resolvent, "MOST_PRODUCTS", 0)
    found = doubtful(STEADY.settings(), numerics=NUMERICS).table("steady")
    assert abs(found.current - CURRENT) <= found.current_error < 0.011 * abs(CURRENT)


def test_its_noise_spectrum_at_a_few_frequencies():
    counting = STEADY.counting | {"frequencies": [0, 1e-6], "spectra": ["noise_spectrum"]}
    found = doubtful(Question(MACHINE, counting, np.empty(0)).settings(), numerics=NUMERICS).table("noise_spectrum")
    assert abs(found.noise[0] - NOISE) <= found.error[0] < 0.011 * NOISE
