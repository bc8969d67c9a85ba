"""A real cluster of two worker processes, and a log for it to read."""

from contextlib import contextmanager

import dask
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import streamsketch as ss

from . import families


@contextmanager
def two_workers():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        # On a busy machine, the default gives up on a killed worker before it has restarted.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "5 minutes"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def churned_groups():
    """Dense groups with text labels, whose deletes all come at the end."""
    rng = np.random.default_rng(0)
    src, dst, delta = families.churned(families.disconnected(900, rng), rng)
    names = np.array([f"vertex {i}" for i in range(900)])
    return pd.DataFrame({"op": np.where(delta > 0, "+", "-"), "src": names[src], "dst": names[dst]})


def alone(source, sketch=None, **options):
    ss.run(source, sketch := sketch or ss.Connectivity(), **options)
    return sketch
