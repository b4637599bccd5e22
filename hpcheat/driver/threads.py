"""One BLAS thread to a rank, unless the user has set a number for that library. And the cores left for a long task."""

from __future__ import annotations

import os
from collections.abc import MutableMapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

EVERY_LIBRARY = "OMP_NUM_THREADS"
OWN_VARIABLE = {"openblas": "OPENBLAS_NUM_THREADS", "mkl": "MKL_NUM_THREADS", "blis": "BLIS_NUM_THREADS"}
VARIABLES = (EVERY_LIBRARY, *OWN_VARIABLE.values())
DEFAULTED = "HPCHEAT_DEFAULT_THREADS"  # set if the variables are ours, and not the user's


def default_to_one(environment: MutableMapping[str, str]) -> None:
    """Before NumPy loads, which would start a thread for each core of the node, on each rank."""
    if not environment.get(EVERY_LIBRARY):
        environment.update({name: environment.get(name) or "1" for name in VARIABLES} | {DEFAULTED: "1"})


def limited() -> AbstractContextManager[Any]:
    """Limit the threads of the libraries that are loaded already."""
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    loaded = {pool["internal_api"] for pool in pools.info()}
    is_users = os.environ.get(EVERY_LIBRARY) and not os.environ.get(DEFAULTED)  # ours may have come too late
    unset = [name for name in loaded if not is_users and os.environ.get(OWN_VARIABLE.get(name, ""), "") in ("", "1")]
    return pools.select(internal_api=unset).limit(limits=1)


def own_cores() -> frozenset[int]:
    """These are the cores to which this process is bound."""
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def usable_cores() -> int:
    """Their number, or less under a container's quota."""
    from joblib import cpu_count  # slow to import

    return int(cpu_count())


class Neighbours(NamedTuple):
    """Counts of ranks, with this one among them."""

    on_the_node: int = 1
    on_these_cores: int = 1


def share_cores(neighbours: Neighbours, busy_ranks: int) -> None:
    """Share this rank's cores with the ranks that may run on them and have a task.

    A quota is shared by the whole node. A user's own number of threads rules all sharing out.
    """
    from hpcheat.engines import cores

    bound, busy = len(own_cores()), max(1, busy_ranks)
    share = bound // min(neighbours.on_these_cores, busy)
    if share > 1 and (quota := usable_cores()) < bound:
        share = quota // min(neighbours.on_the_node, busy)
    is_users = os.environ.get(EVERY_LIBRARY) and not os.environ.get(DEFAULTED)
    cores.available = 1 if is_users else max(1, share)
