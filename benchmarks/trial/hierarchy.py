"""Any few levels in Brownian or Drude baths, by the hierarchy on the baths' exact poles and Padé's for coth.

The counted bath has a mode for each branch, read with exp(±νu) from the other branch. States are series in iu.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, gmres, splu

from trial.case import CUMULANTS, RATES, Array, Case, Dice, Section, occupation, shape_at, spectral_density, stops

SX, SZ = np.array([[0, 0.5], [0.5, 0]]), np.diag([0.5, -0.5])
STEPS = 5
SHARP = 1e-4  # a judge that is less sure than this goes one level deeper
Truth = dict[tuple[str, str], Array]


def _pade(count: int) -> tuple[Array, Array]:
    """n(x) ≈ 1/x − ½ + Σ 2ηx / (x² + ξ²): the ξ and the η (Hu, Xu and Yan, J. Chem. Phys. 133, 101106)."""
    b = 2 * np.arange(1, 2 * count + 1) + 1
    values, vectors = np.linalg.eigh(np.diag(1 / np.sqrt(b[:-1] * b[1:]), -1))
    return 2 / values[count:], vectors[0, count:] ** 2 / (3 * values[count:] ** 2)


def _exponents(bath: Section, count: int) -> list[tuple[complex, complex, complex, bool]]:
    """Each term's ν, its weights in C and in C*, and whether it is a pole of J."""
    alpha, temperature, (xi, eta) = bath["alpha"], bath["temperature"], _pade(count)
    if "width" in bath:
        numerator = 2 * alpha * bath["frequency"] ** 4
        denominator = np.poly1d([1, 0, bath["width"] ** 2 - 2 * bath["frequency"] ** 2, 0, bath["frequency"] ** 4])
    else:
        numerator, denominator = 2 * alpha * bath["cutoff"] ** 2, np.poly1d([1, 0, bath["cutoff"] ** 2])
    terms = []
    for w in denominator.roots[denominator.roots.imag < 0]:
        x, residue = w / temperature, -2j * np.pi * numerator * w / denominator.deriv()(w)
        symmetric = 1 / x + np.sum(2 * eta * x / (x**2 + xi**2))
        terms.append((1j * w, residue * (symmetric + 0.5), residue * (symmetric - 0.5), True))
    for w, weight in zip(-1j * xi * temperature, eta * temperature, strict=True):
        c = -2j * np.pi * numerator * w / denominator(w) * weight
        terms.append((1j * w, c, c, False))
    return terms


class Hierarchy:
    def __init__(self, settings: Section, orders: int, depth: int, poles: int):
        system, self.orders = settings["system"], orders
        self.levels = len(system["hamiltonian"])
        self.one, baths = np.eye(self.levels), list(settings["baths"].values())
        self.shift = np.eye(orders + 1, k=-1)  # times iu
        listed, instant = [], []
        for bath in baths:
            terms, ket, bra = _exponents(bath, poles), self._left(bath["coupling"]), self._right(bath["coupling"])
            for nu, c, mirrored, is_own in terms:
                cost = 1 / depth if is_own else 0.4 if nu.real < 10 * bath["temperature"] else 0.6
                if bath is baths[0]:
                    listed.append((bath, nu, cost, c * ket, ket - bra @ self._delay(nu)))
                    listed.append((bath, nu, cost, mirrored * bra, bra - ket @ self._delay(-nu)))
                else:
                    listed.append((bath, nu, cost, c * ket - mirrored * bra, ket - bra))
            if bath is baths[0]:  # at lags below u, where C is not the continuation of its exponentials
                jump = sum(mirrored - c for _, c, mirrored, _ in terms)
                instant = [ket @ bra @ self._series(-2j * jump * self.shift) / 2]
        states: list[tuple[int, ...]] = [()]
        for state in states:
            spent = sum(listed[k][2] for k in state)
            states += [(*state, k) for k in range(max(state, default=0), len(listed)) if spent + listed[k][2] < 1.001]
        place, size = {state: k for k, state in enumerate(states)}, len(states)
        own = self._commutator(system["hamiltonian"])
        for jump in system.get("lindblad", []):
            a = math.sqrt(jump["rate"]) * jump["operator"]
            own = own + self._left(a) @ self._right(a.T) - (self._left(a.T @ a) + self._right(a.T @ a)) / 2
        decay = sparse.diags([-sum(listed[k][1] for k in state) + 0j for state in states])
        everywhere = sparse.identity(size)
        self.constant = sparse.kron(everywhere, own + sum(instant)) + sparse.kron(decay, np.eye(len(own)))
        self.varying = [
            (drive, sparse.kron(everywhere, drive["amplitude"] * self._commutator(drive["operator"]), "csr"))
            for drive in system.get("drive", [])
        ]
        for bath in baths:
            total = 0 * self.constant
            for k, (_, _, _, feed, read) in ((k, mode) for k, mode in enumerate(listed) if mode[0] is bath):
                links = [(place[s], place[_without(s, k)], math.sqrt(s.count(k))) for s in states if k in s]
                child, parent, factor = zip(*links, strict=True)
                raising, scale = sparse.csr_matrix((factor, (child, parent)), (size, size)), abs(feed).max() ** 0.5
                total += sparse.kron(raising, feed / scale) - sparse.kron(raising.T, read * scale)
            if "switch" in bath:
                self.varying.append((bath["switch"], total.tocsr()))
            else:
                self.constant += total
        self.constant = self.constant.tocsr()
        self.constant.eliminate_zeros()
        self.shape = (size, orders + 1, self.levels, self.levels)

    def _series(self, matrix: Array) -> Array:
        return np.kron(matrix, np.eye(self.levels**2))

    def _delay(self, nu: complex) -> Array:
        powers = [np.linalg.matrix_power(-1j * nu * self.shift, k) / math.factorial(k) for k in range(self.orders + 1)]
        return self._series(np.sum(powers, axis=0))

    def _left(self, a: Array) -> Array:
        return np.kron(np.eye(self.orders + 1), np.kron(a, self.one))

    def _right(self, a: Array) -> Array:
        return np.kron(np.eye(self.orders + 1), np.kron(self.one, a.T))

    def _commutator(self, a: Array) -> Array:
        return -1j * (self._left(a) - self._right(a))

    def holding(self, state: Array) -> Array:
        x = np.zeros(self.shape, complex)
        x[0, 0] = state
        return x

    def traces(self, x: Array) -> Array:
        return np.trace(x.reshape(self.shape)[0], axis1=1, axis2=2).real

    def evolved(self, x: Array, times: Array) -> list[Array]:
        def slope(t: float, y: Array) -> Array:
            return self.constant @ y + sum(shape_at(shape, t) * (matrix @ y) for shape, matrix in self.varying)

        found, y = [], x.ravel()
        for start, stop in pairwise(stops(times, *(shape for shape, _ in self.varying))):
            y = solve_ivp(slope, (start + 1e-12, stop), y, "DOP853", [stop], rtol=1e-9, atol=1e-11).y[:, 0]
            found += [y.reshape(self.shape)] * (stop in times)
        return found

    def steady(self, period: float) -> Array:
        """The current and the noise, from the leading eigenvalue of the generator or of the map of a period."""
        plain = np.arange(math.prod(self.shape)).reshape(self.shape)[:, 0].ravel()
        mixed = self.holding(self.one / self.levels).ravel()[plain]
        trace = mixed * self.levels

        def whole(x: Array) -> Array:
            if period:
                return self.evolved(x, np.array([0, period]))[0] - x
            return (self.constant @ x.ravel()).reshape(self.shape)

        def regular(y: Array) -> Array:
            x = np.zeros(self.shape, complex)
            x.flat[plain] = y
            return mixed * (trace @ y) - whole(x).flat[plain]

        def iterated(b: Array) -> Array:
            return gmres(LinearOperator((len(b),) * 2, regular, dtype=complex), b, rtol=1e-8, restart=40, maxiter=1)[0]

        matrix = sparse.csc_matrix(mixed).T @ sparse.csc_matrix(trace) - self.constant[plain][:, plain]
        solve = iterated if period else splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3).solve
        x = np.zeros(self.shape, complex)
        x[:, 0] = solve(mixed).reshape(x[:, 0].shape)
        first = self.traces(pushed := whole(x))[1]
        x[:, 1] = solve((pushed[:, 1] - first * x[:, 0]).ravel()).reshape(x[:, 0].shape)
        second = self.traces(whole(x))[2]
        return np.array([first, 2 * second - first**2]) / period if period else np.array([first, 2 * second])

    def spectrum(self, operator: Array, frequencies: Array) -> Array:
        """Of a Hermitian operator in the steady state, without a counting field."""
        mixed = self.holding(self.one / self.levels).ravel()
        matrix = sparse.csc_matrix(mixed).T @ sparse.csc_matrix(mixed * self.levels) - self.constant

        def solved(frequency: float, b: Array) -> Array:
            shifted = matrix - 1j * frequency * sparse.identity(len(b))
            return splu(shifted.tocsc(), "MMD_AT_PLUS_A", 1e-3).solve(b).reshape(self.shape)

        state = solved(0, mixed)
        kicked = operator @ state - self.traces(operator @ state)[0] * state
        return np.array([2 * self.traces(operator @ solved(w, kicked.ravel()))[0] for w in frequencies])


def _without(state: tuple[int, ...], mode: int) -> tuple[int, ...]:
    return state[: state.index(mode)] + state[state.index(mode) + 1 :]


def judged(settings: Section, solved: Callable[[int, int], Truth], depth: int, poles: int) -> Case:
    """A smaller hierarchy gives the judge's error."""
    fine, crude = solved(depth, poles), solved(depth - 1, poles - 1)
    if any(abs(fine[key] - crude[key]).max() > SHARP * abs(fine[key]).max() for key in fine):
        fine, crude = solved(depth + 1, poles + 1), fine
    return Case(settings, fine, {key: abs(fine[key] - crude[key]).max() / 2 + 0 * fine[key].real for key in fine})


def model(dice: Dice, count: int, levels: int, coldest: float) -> Section:
    def operator() -> Array:
        matrix = dice.rng.standard_normal((levels, levels))
        matrix -= 0.8 * np.trace(matrix) / levels * np.eye(levels)
        return (matrix + matrix.T) / np.ptp(np.linalg.eigvalsh(matrix + matrix.T))

    baths = {}
    for name in "abc"[:count]:
        scale = dice.between(0.7, 2.5)
        bath = dice.density(dice.between(0.01, 0.15) / count / scale, scale, ("peak",))
        bath["width"] = scale * dice.between(0.4, 1.5)
        baths[name] = bath | {"temperature": scale * dice.between(coldest, 1.5), "coupling": operator()}
    return {"system": {"hamiltonian": dice.between(0.5, 2) * operator()}, "baths": baths}


def _lose(dice: Dice, system: Section) -> None:
    lowering = np.eye(len(system["hamiltonian"]), k=-1)
    system["lindblad"] = [{"operator": lowering, "rate": dice.between(0.02, 0.5)}]


def heat(dice: Dice) -> Case:
    count, end = dice.one_of(1, 1, 2), dice.between(2, 8)
    settings = model(dice, count, dice.one_of(2, 2, 3), 0.25)
    system, bath, orders = settings["system"], settings["baths"]["a"], 2
    if dice.chance(0.25):
        cutoff, orders = bath.pop("frequency"), 1
        bath |= {"cutoff": cutoff, "cutoff_shape": "drude", "temperature": cutoff * dice.between(0.6, 1.5)}
        del bath["width"]
    elif dice.chance(0.3):
        bath["switch"] = dice.switch(end)
    if dice.chance(0.5):
        pulse = {"shape": "gaussian", "centre": end / 2, "width": end * dice.between(0.02, 0.2)}
        shape = dice.one_of({"shape": "sin", "frequency": dice.between(0.5, 3)}, pulse)
        system["drive"] = [shape | {"operator": bath["coupling"], "amplitude": dice.between(0.3, 2)}]
    if dice.chance(0.3):
        _lose(dice, system)
    return _in_time(settings, end, orders, 7 - count, 10 if orders == 1 else 5)


def _in_time(settings: Section, end: float, orders: int, depth: int, poles: int) -> Case:
    system = settings["system"]
    system["initial_state"] = np.diag(np.eye(len(system["hamiltonian"]))[0])

    def solved(depth: int, poles: int) -> Truth:
        equations = Hierarchy(settings, orders, depth, poles)
        states = equations.evolved(equations.holding(system["initial_state"]), np.linspace(0, end, STEPS + 1))
        series = np.array([equations.traces(x) for x in states]).T
        found = [series[1], 2 * series[-1] - series[1] ** 2][:orders]
        truth = {("cumulants", name): row for name, row in zip(CUMULANTS, found, strict=False)}
        return truth | {("state", "value"): np.array([x[0, 0] for x in states])}

    settings |= {"time": {"end": end, "every": end / STEPS}, "counting": {"bath": "a"}}
    return judged(settings, solved, depth, poles)


def _steady(settings: Section, period: float, depth: int, poles: int) -> Case:
    def solved(depth: int, poles: int) -> Truth:
        rates = Hierarchy(settings, 2, depth, poles).steady(period)
        return {("steady", name): np.array(rate) for name, rate in zip(RATES, rates, strict=False)}

    return judged(settings | {"counting": {"bath": "a", "steady": True}}, solved, depth, poles)


def steady(dice: Dice) -> Case:
    """A third of them hardly tunnel, and so relax very slowly."""
    count = dice.one_of(1, 2, 2)
    settings = model(dice, count, 2, 0.3)
    if count == 1:
        _lose(dice, settings["system"])
    else:
        settings["baths"]["b"]["temperature"] = 2 * settings["baths"]["a"]["temperature"]
        if dice.chance(0.5):
            settings["system"]["hamiltonian"] = SZ + dice.between(0.003, 0.1) * SX
            settings["baths"] = {name: bath | {"coupling": SZ} for name, bath in settings["baths"].items()}
    return _steady(settings, 0.0, 7 - count, 5)


def current_by_mode(dice: Dice) -> Case:
    settings, w = model(dice, 2, 2, 0.3), np.round(dice.between(0.4, 0.7) * np.arange(1, 4), 4)
    bath = settings["baths"]["a"]
    settings["baths"]["b"]["temperature"] = 2 * bath["temperature"]

    def solved(depth: int, poles: int) -> Truth:
        falling, rising = np.split(Hierarchy(settings, 0, depth, poles).spectrum(bath["coupling"], np.r_[-w, w]), 2)
        n = occupation(bath, w)
        return {("current_spectrum", "density"): w * spectral_density(bath, w) * ((n + 1) * falling - n * rising)}

    return judged(settings | {"counting": {"bath": "a", "steady": True, "frequencies": w}}, solved, 5, 4)


def cycle(dice: Dice) -> Case:
    settings, period = model(dice, 1, 2, 0.5), dice.between(2, 6)
    drive = {"shape": "sin", "frequency": 2 * np.pi / period, "amplitude": dice.between(0.3, 1.5)}
    settings["system"] = {"hamiltonian": SZ, "drive": [drive | {"operator": dice.one_of(SX, SZ)}]}
    settings["baths"]["a"]["coupling"] = SX
    if dice.chance(0.5):
        rows = (np.array([[0, 0], [0.2, 1], [0.6, 1], [0.8, 0]]) * [period, 1]).tolist()
        settings["baths"]["a"]["switch"] = {"shape": "table", "table": rows, "period": period}
    if dice.chance(0.4):
        _lose(dice, settings["system"])
    return _steady(settings, period, 5, 4)


def slow(dice: Dice) -> Case:
    """A weak bath, and a drive that is far slower than the system: over one swing, or in its limit cycle."""
    settings, period = model(dice, 1, 2, 0.5), dice.between(50, 150)
    drive = {"shape": "sin", "frequency": 2 * np.pi / period, "amplitude": dice.between(0.2, 0.7)}
    settings["system"] = {"hamiltonian": SZ, "drive": [drive | {"operator": dice.one_of(SX, SZ)}]}
    bath = settings["baths"]["a"]
    bath |= {"coupling": SX, "alpha": dice.between(0.003, 0.015)}
    if dice.chance(0.5):
        rows = (np.array([[0, 0], [0.2, 1], [0.6, 1], [0.8, 0]]) * [period, 1]).tolist()
        bath["switch"] = {"shape": "table", "table": rows, "period": period}
    if dice.chance(0.6):
        return _steady(settings, period, 4, 4)
    return _in_time(settings, period, 2, 4, 4)


def many_levels(dice: Dice) -> Case:
    """A qubit beside a spectator that relaxes by itself, in a basis that hides the two. Its heat is the qubit's."""
    case, count = _steady(_weakly(model(dice, 2, 2, 0.3)), 0.0, 4, 5), dice.one_of(5, 8, 12, 16)
    turn = np.linalg.eigh(dice.hermitian(2 * count))[1]

    def hidden(own: Array, others: Array) -> Array:
        return turn @ np.kron(own, others) @ turn.conj().T

    one, levels = np.eye(count), np.diag(np.cumsum(dice.rng.uniform(0.05, 0.3, count)))
    case.settings["system"] = {
        "hamiltonian": hidden(case.settings["system"]["hamiltonian"], one) + hidden(np.eye(2), levels),
        "lindblad": [{"operator": hidden(np.eye(2), np.diag(np.sqrt(np.arange(1, count)), 1)), "rate": 0.02}],
    }
    for bath in case.settings["baths"].values():
        bath["coupling"] = hidden(bath["coupling"], one)
    return case


def _weakly(settings: Section) -> Section:
    baths = settings["baths"]
    baths["b"]["temperature"] = 2 * baths["a"]["temperature"]
    return settings | {"baths": {name: bath | {"alpha": bath["alpha"] / 4} for name, bath in baths.items()}}
