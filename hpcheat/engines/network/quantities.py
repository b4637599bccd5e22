"""The cumulants over time and the steady state of a chain. A small one also gives its whole density matrix."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Method, Purpose, steady_horizon
from hpcheat.engines.network import pace, relaxation
from hpcheat.engines.network.relaxation import Spans
from hpcheat.engines.network.stepping import Network
from hpcheat.engines.quantities.base import Measure, Measures, Quantity, Role, Run
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.model.chain import Chain
from hpcheat.model.conserved import REMEDY, why_not_unique
from hpcheat.model.counted import Counted
from hpcheat.model.point import Point
from hpcheat.model.samples import CumulantSamples, SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import SIGMA_SHARE

NOTHING = (
    1e-6  # of the usual quantum or its rate. A cumulant below this is compared with this, as before a front arrives
)
NOT_UNIQUE = f"the steady state is not unique, or relaxes too slowly: two starts of the chain stay apart. {REMEDY}"


class OnANetwork(Quantity):
    is_truncated = True
    agrees_too_soon = True  # the error of a bond falls unevenly, and only about twofold on each level

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        super().__init__(method, point, fields)
        self.is_whole, self.chain = not isinstance(self.model, Chain), Chain.of(self.model)
        self.on_the_chain = replace(point, model=self.chain)
        divergent = point.divergent_order(self.is_of_a_steady_state)
        self.orders = math.ceil(min(divergent, 3)) - 1 if point.orders else 0  # the cumulants that exist and are asked
        self.known = np.where(np.arange(2) < self.orders, 1, np.nan)
        self.quantum = pace.quantum(self.on_the_chain)
        self.norms = np.array([max(abs(own).max(), abs(own).sum() / 2) for own in point.observables.values()])

    @property
    def is_mean_only(self) -> bool:
        return self.orders == 1

    def of_the_state(self, state: Array, means: Array, is_timed: bool) -> Measures:
        """The last axis is the time. The observables of a chain are decisive, as it has no state to be judged."""
        if self.is_whole:
            return {"state": Measure(state, 1.0, Role.FURTHER if self.orders else Role.DECISIVE, is_timed)}
        return {"observables": Measure(means, self.norms[:, None], is_timed=is_timed)} if means.size else {}


class ChainCumulants(OnANetwork, Transient):
    samples, principal = CumulantSamples, "energy"

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        purpose = Purpose(self.horizon(0), orders=self.orders, is_mean_only=self.is_mean_only)
        network, times = Network(self.on_the_chain, refinement, purpose, journal.tick), self.times.tolist()
        page = journal.page(done=0, steps=0)
        if "state numbers" in page:
            network.restore(page)
        else:
            network.start([node.model.initial_state for node in network.nodes])
        for index in range(int(page["done"]), len(times)):
            steps = list(network.steps(times[index - 1], times[index])) if index else []
            for count in range(int(page["steps"]), len(steps)):
                network.advance(*steps[count])
                page.update(network.saved(), steps=count + 1)
            network.switch_to(times[index])
            page.update(network.saved(), done=index + 1, steps=0, **self._read(network, index))
        names = [name.partition(" at ")[0] for name in page if name.endswith(" at 0")]
        read = {name: np.array([page[f"{name} at {index}"] for index in range(len(times))]) for name in names}
        if any(contact.is_wide for contact in self.model.contacts):
            read["interaction_energy"][1:] = np.nan  # it diverges
        return Run(CumulantSamples(**read | {"cumulants": read["cumulants"].T}), network.numerics)

    def _read(self, network: Network, index: int) -> dict[str, Array | float]:
        read: dict[str, Array | float] = {
            "cumulants": self.known
            * (network.cumulants(network.log_chi()) if index and self.has_something_to_count else 0),
            "interaction_energy": network.interaction_energy(),
            "drive_work": network.work,
            "system_energy": network.system_energy(),
        }
        read |= {"state": network.density_matrix()} if self.is_whole else {"observable_means": network.means()}
        return {f"{name} at {index}": value for name, value in read.items()}

    def fault(self, run: Run[CumulantSamples]) -> str:
        kappa = run.samples.cumulants[: self.orders]
        if not (np.isfinite(kappa).all() and np.isfinite(run.samples.system_energy).all()):
            return "χ is not finite"
        is_negative = np.any(kappa[1:] < -GROSS * max(kappa[1:].max(initial=0), NOTHING * self.quantum**2))
        return "the variance is negative" if is_negative else ""

    def measures(self, run: Run[CumulantSamples]) -> Measures:
        samples, kappa = run.samples, np.nan_to_num(run.samples.cumulants)
        scales = np.maximum(cumulants.scales(kappa), NOTHING * self.quantum ** np.array([[1], [2]]))
        if self.is_mean_only:  # the width of the distribution's core stands in for σ
            scales[0] = np.maximum(scales[0], SIGMA_SHARE * self.model.counted.noise_amplitude() / 2)
        whole = len(self.chain.sites) * self.chain.typical_energy()
        found = {"energy": Measure(samples.system_energy, whole, is_timed=True)}
        for name, values, scale in zip(("mean", "variance")[: self.orders], kappa, scales, strict=False):
            found[name] = Measure(values, scale, is_timed=True)
        return found | self.of_the_state(np.moveaxis(samples.state, 0, -1), samples.observable_means.T, is_timed=True)


class ChainSteady(OnANetwork):
    samples, principal, is_of_a_steady_state = SteadySamples, "current", True

    def why_undefined(self) -> str:
        return (
            why_not_unique(self.model)
            if self.is_whole
            else ""
            if self.model.coupled_contacts or self.model.lindblad
            else NOT_UNIQUE
        )

    def why_no_value(self, run: Run) -> str:
        return "" if run.numerics.slowest_rate else NOT_UNIQUE

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        point, counts = self.point, self._counts()
        network = self._network(point.counted, self.orders, refinement, journal)
        if previous:
            assert previous.head_start is not None
            window = 1 / previous.numerics.slowest_rate
            starts = relaxation.unpacked(previous.head_start, len(network.nodes))
        else:
            network.refine_to(pace.SCOUTING)
            window = relaxation.forgetting_time(network, journal.page()) / relaxation.WINDOWS
            if math.isinf(window):
                return Run(SteadySamples(np.zeros(2)), replace(network.numerics, excess=math.inf, slowest_rate=0.0))
            first, *others = network.without_reservoirs()
            starts = [[first, *others], *[[first.real + 0j, *others]] * len(counts)]
            network.refine_to(refinement.level)
        readings, mean = self._settled(network, starts[0], Spans(window, window), journal)
        ends = [network.without_reservoirs()]
        is_at_rest = point.gives_power and not (self.model.period() or self.model.dissipators)
        samples = SteadySamples(readings[:2] * self.known, work_rates=np.full(2, 0.0 if is_at_rest else math.nan))
        if self.is_whole:
            samples = replace(
                samples, steady_state=network.density_matrix(), mean_state=mean if mean.ndim > 1 else np.empty(0)
            )
        else:
            samples = replace(samples, steady_observable_means=readings[2:])
        for (name, count), start in zip(counts.items(), starts[1:], strict=True):
            rates, spans = np.zeros(2), Spans(window, window if previous else relaxation.WINDOWS * window)
            if any(count.reservoirs.values()):
                rates = self._settled(own := self._network(count, 2, refinement, journal), start, spans, journal)[0][:2]
                start = own.without_reservoirs()
            samples, ends = replace(samples, **{name: rates}), [*ends, start]
        return Run(samples, replace(network.numerics, slowest_rate=1 / window), head_start=relaxation.packed(ends))

    def _counts(self) -> dict[str, Counted]:
        """Return what a machine needs besides the heat."""
        point = self.point
        counts = {"particle_rates": replace(point.counted, of="particles"), "electrical_rates": point.electrical_work}
        return {name: count for name, count in counts.items() if count and point.gives_particles and self.orders}

    def _network(self, count: Counted, orders: int, refinement: Refinement, journal: Journal) -> Network:
        purpose = Purpose(steady_horizon(self.chain), is_steady=True, orders=orders)
        return Network(replace(self.on_the_chain, counted=count), refinement, purpose, journal.tick)

    def _settled(self, network: Network, start: list[Array], spans: Spans, journal: Journal) -> tuple[Array, Array]:
        def scales(readings: Array) -> Array:
            rates = self._scales(readings[:2], pace.quantum(network.point))
            return np.r_[rates, self.norms, np.ones(len(readings) - 2 - len(self.norms))]

        return relaxation.settled(network, start, spans, scales, self.is_whole, journal.page())

    def _scales(self, rates: Array, quantum: float) -> Array:
        """A current is compared with a share of the flow in both directions, which is the noise over the quantum."""
        current, noise = np.nan_to_num(abs(rates))
        noise = max(noise, NOTHING * self.chain.typical_rate() * quantum**2)
        return np.array([max(current, SIGMA_SHARE * noise / quantum), noise])

    def fault(self, run: Run[SteadySamples]) -> str:
        rates = run.samples.cumulant_rates
        if not np.isfinite(rates[: self.orders]).all():
            return "the steady state was not found"
        return "the noise is negative" if rates[1] < -NOTHING * self.chain.typical_rate() * self.quantum**2 else ""

    def measures(self, run: Run[SteadySamples]) -> Measures:
        samples, found = run.samples, Measures()
        electrical = replace(self.on_the_chain, counted=self.point.electrical_work or self.point.counted)
        each = (
            ("current", samples.cumulant_rates, self.quantum),
            ("particles", samples.particle_rates, 1.0),
            ("electrical", samples.electrical_rates, pace.quantum(electrical)),
        )
        for name, rates, quantum in (own for own in each if own[1].size):
            found[name] = Measure(np.nan_to_num(rates)[:, None], self._scales(rates, quantum)[:, None])
        if not run.numerics.slowest_rate:
            return found
        return found | self.of_the_state(
            samples.steady_state[..., None], samples.steady_observable_means[:, None], False
        )


KINDS: dict[str, type[OnANetwork]] = {"cumulants": ChainCumulants, "steady": ChainSteady}
