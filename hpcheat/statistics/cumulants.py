"""Cumulants κₙ = (−i d/du)ⁿ ln χ at u = 0, from samples at u = 0, h, 2h, …"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array

MOST_NODES = 9  # of a stencil, u = 0 included
SIGMA_SHARE = 0.1  # of σⁿ, below which a cumulant is compared with that share: it may pass through zero
FORGOTTEN = 1e-3  # if less of a disturbance is left after one period, its rate of decay is only bounded


def logarithm(chi: Array) -> Array:
    """ln[χ(u)/χ(0)], with its phase unwrapped along the first axis."""
    with np.errstate(all="ignore"):
        ratio = chi / chi[0]
        return np.log(abs(ratio)) + 1j * np.unwrap(np.angle(ratio), axis=0)


def from_logarithm(fields: Array, log_chi: Array, orders: int, divergent: float = math.inf) -> Array:
    """κ₁ … κ_orders from ln χ at `fields`, which start at 0: (order, ...).

    Re ln χ is even in u and Im ln χ is odd, so each is interpolated by powers of one parity.
    If cumulants diverge from the order `divergent` on, ln χ also holds |u|^divergent and its
    successors. Those terms are fitted too, and the divergent cumulants are NaN.
    """
    result = np.full((orders, *log_chi.shape[1:]), np.nan)
    reach = fields[-1]
    for parity, part in ((1, log_chi[1:].imag), (0, log_chi[1:].real)):
        terms = _terms(len(part), parity, divergent)
        x = fields[1:] / reach
        weights = np.linalg.inv(np.stack([x**power * np.log(x) ** logs for power, logs in terms], axis=1))
        for n in range(2 - parity, orders + 1, 2):
            if n < divergent and (n, 0) in terms:
                coefficient = np.tensordot(weights[terms.index((n, 0))], part, 1)
                result[n - 1] = (-1) ** (n // 2) * math.factorial(n) * coefficient / reach**n + 0.0
    return result


def _terms(count: int, parity: int, divergent: float) -> list[tuple[float, int]]:
    """The `count` leading terms u^power (ln u)^logs of one parity."""
    regular: list[tuple[float, int]] = [(power, 0) for power in range(2 - parity, 2 * count + 1, 2)]
    singular = [] if math.isinf(divergent) else [divergent + k for k in range(count)]
    terms = regular + [(power, int((power, 0) in regular)) for power in singular]
    return sorted(terms, key=lambda term: (term[0], -term[1]))[:count]


def as_stencil(cumulants: Array, nodes: int) -> tuple[Array, Array]:
    """Return fields and the Taylor polynomial of ln χ at them, from which `from_logarithm` gives the cumulants."""
    orders = np.arange(1, len(cumulants) + 1)
    largest = np.nan_to_num(abs(cumulants)).reshape(len(orders), -1).max(axis=1)
    fields = np.linspace(0, 1 / (np.max(2 * largest ** (1 / orders)) or 1), nodes)
    powers = (1j * fields[:, None]) ** orders / [math.factorial(n) for n in orders]
    return fields, np.tensordot(powers, cumulants, 1)


def scales(cumulants: Array) -> Array:
    """max(|κₙ|, 0.1 σⁿ), against which `accuracy` is measured. Without a variance, |κₙ|."""
    n = np.arange(1, len(cumulants) + 1).reshape(-1, *[1] * (cumulants.ndim - 1))
    return np.fmax(abs(cumulants), SIGMA_SHARE * abs(cumulants[1]) ** (n / 2))


def fdr(mean: Array, variance: Array, temperature: float) -> Array:
    """variance / (T mean), which is 2 where the fluctuation-dissipation relation holds."""
    denominator = temperature * mean
    return np.divide(variance, denominator, out=np.full(mean.shape, np.nan), where=denominator != 0)


def of_runs(fields: Array, log_chi: Array, orders: int, divergent: float = math.inf) -> Array:
    """The cumulants of each run: (run, order, ...). Unused runs and nodes have NaN `fields`."""
    result = np.full((len(fields), orders, *log_chi.shape[2:]), np.nan)
    for run, nodes in enumerate(np.isfinite(fields).sum(axis=1)):
        if nodes > 1:
            result[run] = from_logarithm(fields[run, :nodes], log_chi[run, :nodes], orders, divergent)
    return result
