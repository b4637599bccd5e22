import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcheat
from hpcheat.model.record import Comparison
from hpcheat.statistics import distribution, uncertainty


@given(st.floats(0.1, 30), st.floats(-2, 2).filter(lambda x: abs(x) > 0.1))
def test_cumulants_of_a_poisson_process(rate, quantum):
    u = np.linspace(0, 0.3, 9)
    found = hpcheat.fit_cumulants(u, np.exp(rate * (np.exp(1j * u * quantum) - 1)), orders=4)
    np.testing.assert_allclose(found, rate * quantum ** np.arange(1, 5), rtol=1e-5)


def test_a_fit_needs_enough_fields():
    with pytest.raises(hpcheat.InputError, match="3 to 9 values"):
        hpcheat.fit_cumulants([0, 0.1], [1, 1], orders=4)


def test_a_gaussian_is_broadened_by_the_stated_resolution():
    u = 0.1 * np.arange(1, 101)[:, None]
    found = distribution.transform(0.1, np.exp(2j * u - 1.5 * u**2 / 2), 0 * u)
    variance = 1.5 + found.resolution**2
    np.testing.assert_allclose(
        found.density[0], np.exp(-((found.q - 2) ** 2) / 2 / variance) / np.sqrt(2 * np.pi * variance), atol=1e-10
    )


def test_only_uniform_fields_make_a_distribution():
    assert distribution.uniform_fields(np.arange(-10, 11) / 4) is not None
    assert distribution.uniform_fields(np.arange(2, 20) / 4) is None
    assert distribution.uniform_fields(np.geomspace(1, 9, 20)) is None


def test_an_error_without_witnesses_is_empty_and_not_zero():
    runs = np.full((uncertainty.RUNS, 4), np.nan)
    runs[0] = 1
    assert np.isnan(uncertainty.error(runs, Comparison.REFINEMENTS)).all()
