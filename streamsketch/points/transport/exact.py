"""The exact earth mover's distance, from the network simplex of POT."""

import importlib
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...core.errors import RecoveryError, StreamSketchError
from ...core.jit import Array

_MOST_STORED = 4_000_000  # costs; POT takes about 40 bytes for each
_OPTIMAL = 1


class MissingSolverError(StreamSketchError, ImportError):
    """POT is not installed."""


def solver() -> Any:
    """Import POT, which is slow to import and is in an extra."""
    try:
        return importlib.import_module("ot")
    except ImportError as error:
        raise MissingSolverError(
            "exact earth mover's distances need POT: pip install 'streamsketch[transport]', or "
            "pass `exact=False` for Flowtree's upper bounds"
        ) from error


def distance(sources: Array, supply: Array, targets: Array, demand: Array) -> float:
    """Return the least cost of moving one set of masses to another of the same total.

    Args:
        sources: float64 (s, dim).
        supply: float64 (s,), positive.
        targets: float64 (m, dim).
        demand: float64 (m,), positive.
    """
    if not len(supply) or not len(demand):
        return 0.0
    # The solver's tolerances are absolute, so it is given masses and costs of about 1.
    origin, total = sources[0], supply.sum()
    sources, targets = sources - origin, targets - origin
    if not (unit := max(np.abs(sources).max(), np.abs(targets).max())):
        return 0.0
    points, masses = (sources / unit, targets / unit), (supply / total, demand / demand.sum())
    options = {"numItermax": 2**62, "log": True, "center_dual": False, "check_marginals": False}
    if len(supply) * len(demand) > _MOST_STORED and hasattr(solver(), "emd2_lazy"):
        cost, log = solver().emd2_lazy(*points, *masses, "euclidean", **options)
    else:
        cost, log = solver().emd2(*masses, cdist(*points), **options)
    if log["result_code"] != _OPTIMAL:
        raise RecoveryError(f"POT found no optimal transport plan: {log['warning']}")
    return float(cost * unit * total)
