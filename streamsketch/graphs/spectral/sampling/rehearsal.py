"""Reaching the kernels that a sparsifier needs only for large and difficult graphs."""

import numpy as np

from ....core import hashing
from ...edges import NO_EDGES
from ...results.laplacian import Laplacian
from ..state.level_kernels import ROWS
from .flows import Flows

_SIZE, _WIDTH = 8, 16


def rehearse_flows() -> None:
    """Look for a chord across a weak path: by all pairs, and by the flows between balls."""
    ends = np.column_stack([np.arange(_SIZE - 1), np.arange(1, _SIZE)])
    path, hashes = Laplacian(_SIZE, ends, np.full(_SIZE - 1, 0.01)), hashing.salts(0, _SIZE)
    flows = Flows(np.zeros((_SIZE, ROWS * _WIDTH)), np.sort(hashes), -1, is_thorough=True)
    flows.between_pairs(NO_EDGES)
    flows.take_out(np.array([[0, _SIZE - 1, -1000]]))
    flows.between_balls(path, path.embedding(np.random.default_rng(0)))
