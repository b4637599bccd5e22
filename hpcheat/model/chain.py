"""A system of many sites with its reservoirs, and its arrangement along a line of *nodes*.

A node is one site, or all the sites that share the coupling of a reservoir or a Lindblad operator. Only H joins nodes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from hpcheat.arrays import Array
from hpcheat.model import local
from hpcheat.model.contact import Contact
from hpcheat.model.dissipator import NO_RESERVOIR, STAND_IN
from hpcheat.model.local import LocalSum, Support
from hpcheat.model.system import Model

MOST_NODE_LEVELS = 16  # of the sites of one node together, unless it is a single site
CUSHION_LEVELS = 4
MOST_TERM_NODES = 4  # that one term of H may join


@dataclass(frozen=True, eq=False)
class Chain(Model):
    """H, the drives and the Lindblad terms are local sums here, and each contact's coupling is a matrix on its `sites`.

    The initial state is a matrix for each site.
    """

    hamiltonian: Any
    initial_state: Any

    @classmethod
    def of(cls, model: Model) -> Chain:
        """Find the terms of a model with parts. Of its initial state, only that of each site is kept."""
        if isinstance(model, Chain):
            return model
        sites, every = model.sites, tuple(range(len(model.sites)))
        sites = sites if model.fermions is not None else tuple(site._replace(is_fermion=False) for site in sites)
        return cls(
            local.of_a_matrix(sites, model.hamiltonian),
            tuple(local.traced_over(sites, model.initial_state, every, (site,)) for site in every),
            tuple(on_its_sites(own, local.of_a_matrix(sites, own.coupling)) for own in model.contacts),
            model.counted_name,
            tuple(replace(own, operator=local.of_a_matrix(sites, own.operator)) for own in model.drives),  # type: ignore[arg-type]
            tuple(local.of_a_matrix(sites, jump) for jump in model.lindblad),  # type: ignore[misc]
            sites=sites,
        )

    @property
    def dimension(self) -> int:
        return local.levels_of(self.sites, range(len(self.sites)))

    @property
    def energy_terms(self) -> list[Any]:
        """H₀, and then the operator of each drive."""
        return [self.hamiltonian, *(drive.operator for drive in self.drives)]

    @property
    def losses(self) -> list[Any]:
        """The Lindblad operators that belong to no reservoir."""
        return list(self.lindblad)

    def coupling_of(self, contact: Contact) -> LocalSum:
        return LocalSum(self.sites, [(contact.sites, contact.coupling)])

    # The line

    @cached_property
    def nodes(self) -> list[Support]:
        """The sites of each node. They keep their order, unless another shortens the terms, as it does in a ring."""
        count = len(self.sites)
        shared = [contact.sites for contact in self.contacts] + [jump.support for jump in self.losses]
        shared += self._cushions()
        owners = connected_components(_graph(shared, count), directed=False)[1]
        nodes = sorted(tuple(np.flatnonzero(owners == owner).tolist()) for owner in np.unique(owners))
        owner = {site: k for k, node in enumerate(nodes) for site in node}
        joined = [sorted({owner[site] for site in term}) for own in self.energy_terms for term in own.terms if term]

        def cost(order: Array) -> float:
            return max((float(np.ptp(np.argsort(order)[term])) for term in joined), default=0)

        return [
            nodes[k] for k in min(np.arange(len(nodes)), reverse_cuthill_mckee(_graph(joined, len(nodes))), key=cost)
        ]

    def _cushions(self) -> list[Support]:
        """Join each reservoir's site to the one neighbour that moves its coupling, where both are small.

        The steps between nodes would otherwise kick the coupling, and so heat the reservoir's fastest modes.
        """
        taken, found = [site for contact in self.active_contacts for site in contact.sites], list[Support]()
        others = [own.sites for own in self.contacts] + [jump.support for jump in self.losses]
        for contact in self.active_contacts:
            coupling = self.coupling_of(contact)
            near = (own.touching(contact.sites) for own in self.energy_terms)
            moved = ((own @ coupling - coupling @ own).simplified.support for own in near)
            sites = {*contact.sites, *(site for support in moved for site in support)}
            is_free = sites.difference(contact.sites).isdisjoint(taken) and all(
                sites.issuperset(own) or sites.isdisjoint(own) for own in others
            )
            if is_free and local.levels_of(self.sites, sites) <= CUSHION_LEVELS:
                taken, found = [*taken, *sites], [*found, tuple(sorted(sites))]
        return found

    def nodes_of(self, support: Support) -> tuple[int, ...]:
        """Return the places along the line of the nodes that hold these sites."""
        return tuple(sorted({self._owners[site] for site in support}))

    @cached_property
    def _owners(self) -> dict[int, int]:
        return {site: k for k, node in enumerate(self.nodes) for site in node}

    @cached_property
    def links(self) -> list[tuple[int, ...]]:
        """Each set of several nodes that some term of H joins."""
        every = {self.nodes_of(support) for own in self.energy_terms for support in own.terms}
        return sorted(nodes for nodes in every if nodes[1:])

    def linked_operators(self, place: int) -> Array:
        """Return a basis of the matrices on those sites of a node that H joins to others, and each odd one's twin.

        That has the parity of the node in it, as a fermion does that hops past it.
        """
        node, supports = self.nodes[place], (term for own in self.energy_terms for term in own.terms)
        linked = tuple(sorted(set(node) & {site for term in supports if self.nodes_of(term)[1:] for site in term}))
        units = np.eye((levels := local.levels_of(self.sites, linked)) ** 2).reshape(-1, levels, levels)
        found = np.array([local.placed(self.sites, unit, linked, node) for unit in units])
        parity = (-1.0) ** local.occupations(self.sites, node).sum(axis=0)
        return np.r_[found, found * parity * np.not_equal.outer(parity, parity)]

    def why_no_line(self) -> str:
        """Say what keeps a tensor network from holding it, as the rest of a sentence about the system."""
        for node in self.nodes:
            if node[1:] and local.levels_of(self.sites, node) > MOST_NODE_LEVELS:
                problem = f"has couplings or Lindblad operators that tie {local.labels(self.sites, node)} together"
                return f"{problem}, which have more than {MOST_NODE_LEVELS} levels. Let each act on fewer parts."
        for link in self.links:
            sites = [site for k in link for site in self.nodes[k]]
            if len(link) > MOST_TERM_NODES or local.levels_of(self.sites, sites) > local.MOST_LEVELS:
                limit = f"{MOST_TERM_NODES} parts, or {local.MOST_LEVELS} levels"
                return f"has a term on {local.labels(self.sites, sites)}, which is past the limit of {limit}."
        return ""

    def around(self, place: int, most_levels: int = 0) -> Model:
        """Return one node with its reservoirs as a model of its own, with as many neighbours as have so many levels."""
        node, near = self.nodes[place], [place]
        for k in near:
            for other in (other for link in self.links if k in link for other in link if other not in near):
                sites = [site for own in (*near, other) for site in self.nodes[own]]
                near += [other] if local.levels_of(self.sites, sites) <= most_levels else []
        order = tuple(site for k in near for site in self.nodes[k])

        def cut(operator: Any) -> Array:
            inside = operator.within(order)
            return (inside - inside.within(())).matrix(order)

        contacts = [own for own in self.contacts if self.nodes_of(own.sites)[:1] == (place,)]
        contacts = [replace(own, coupling=self.coupling_of(own).matrix(order), sites=()) for own in contacts]
        contacts = contacts or [Contact(NO_RESERVOIR, STAND_IN, 0 * cut(self.hamiltonian))]
        names, fermions = [own.name for own in contacts], local.occupations(self.sites, order).sum(axis=0)
        drives = (replace(drive, operator=cut(drive.operator)) for drive in self.drives)
        return Model(
            cut(self.hamiltonian),
            reduce(np.kron, [self.initial_state[site] for site in order]),
            tuple(contacts),
            self.counted_name if self.counted_name in names else names[0],
            tuple(drive for drive in drives if drive.operator.any()),
            tuple(jump.matrix(order) for jump in self.losses if jump.support and jump.support[0] in node),
            fermions=fermions if fermions.any() else None,
        )

    # What a model with matrices finds from those

    def centred(self) -> Chain:
        return replace(self, hamiltonian=(self.hamiltonian - self.hamiltonian.within(())).simplified)

    def energy_range(self, end: float) -> float:
        """Return the most energy that a change of one site can take, which is what a reservoir meets."""
        return self._local_range

    @cached_property
    def _local_range(self) -> float:
        heights, totals = [1.0, *(drive.shape.height() for drive in self.drives)], np.zeros(len(self.sites))
        for height, operator in zip(heights, self.energy_terms, strict=True):
            for support, matrix in operator.terms.items():
                totals[list(support)] += height * np.ptp(np.linalg.eigvalsh(matrix))
        return float(totals.max())

    @cached_property
    def jump_rates(self) -> list[float]:
        losses = [float(np.linalg.norm(jump.matrix(jump.support), 2)) ** 2 for jump in self.losses]
        return losses + [own.jump_rate() for own in self.dissipators]

    def is_shaken(self, contact: Contact) -> bool:
        if not (self.jumps and contact.sites):
            return False
        model = self.around(*self.nodes_of(contact.sites))
        return any(model.is_shaken(own) for own in model.contacts if own.name == contact.name)

    @cached_property
    def conserves_fermions(self) -> bool:
        others = [self.coupling_of(own) for own in self.contacts if own not in self.leads]
        is_kept = all(own.fermions_gained() <= {0} for own in (*self.energy_terms, *self.losses, *others))
        return not self.leads or (
            is_kept and all(self.coupling_of(own).fermions_gained() <= {-1} for own in self.leads)
        )


def on_its_sites(contact: Contact, coupling: LocalSum) -> Contact:
    """Give a contact its coupling as a matrix on the sites that it acts on, or on the first if there are none."""
    support = coupling.support or (0,)
    return replace(contact, coupling=coupling.matrix(support), sites=support)


def _graph(groups: list[Any], count: int) -> sparse.csr_matrix:
    """Join all members of each group."""
    joined = np.zeros((count, count), bool)
    for group in groups:
        joined[np.ix_(group, group)] = True
    return sparse.csr_matrix(joined)
