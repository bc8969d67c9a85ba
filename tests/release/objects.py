"""The sketches and results that a release saves and pickles, built on public names alone.

Recorded files depend on these cases and their events. Add cases, and change none.
"""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

import streamsketch as ss

EDGES, KEYS, POINTS = ("src", "dst"), ("key",), ("point",)
ROUGH = {"epsilon": 0.3}
BOX = {"dim": 3, "bounds": (-9, 9)} | ROUGH
#: Each case's class is its name up to the hyphen. A low `exact_degree` makes vertices sketch.
SKETCHES = {
    "Connectivity": (EDGES, {}),
    "Connectivity-sketched": (EDGES, {"exact_degree": 6, "seed": 7}),
    "Bipartiteness": (EDGES, {}),
    "Bipartiteness-sketched": (EDGES, {"exact_degree": 6}),
    "EdgeConnectivity": (EDGES, {}),
    "EdgeConnectivity-sketched": (EDGES, {"k": 2, "exact_degree": 6}),
    "MinimumSpanningForest": ((*EDGES, "weight"), {}),
    "MinimumSpanningForest-sketched": ((*EDGES, "weight"), {"exact_degree": 4} | ROUGH),
    "SpectralSparsifier": (EDGES, {}),
    "SpectralSparsifier-sketched": (EDGES, {"exact_degree": 6}),
    "Spanner": (EDGES, {}),
    "Spanner-sketched": (EDGES, {"exact_degree": 6}),
    "Spanner-grouped": (EDGES, {"alpha": 0.3, "vertices": 50, "exact_degree": 4}),
    "L0Sampler": (KEYS, {}),
    "SparseRecovery": (KEYS, {}),
    "HeavyHitters": (KEYS, {}),
    "DistinctCount": (KEYS, {}),
    "DistinctCount-crowded": (("id",), ROUGH),
    "Moments": (KEYS, {}),
    "Divergence": (("key", "old", "new"), ROUGH),
    "Divergence-hellinger": (("key", "old", "new"), {"metric": "hellinger"} | ROUGH),
    "Divergence-chi-squared": (("key", "old", "new"), {"metric": "chi-squared"} | ROUGH),
    "PointSample": (POINTS, {"dim": 3}),
    "PointSample-sketched": (POINTS, {"dim": 3, "size": 4}),
    "KernelDensity": (POINTS, {"dim": 3}),
    "KernelDensity-laplacian": (POINTS, {"dim": 3, "kernel": "laplacian"} | ROUGH),
    "KernelDensity-exponential": (POINTS, {"dim": 3, "kernel": "exponential"} | ROUGH),
    "KernelDensity-cauchy": (POINTS, {"dim": 3, "kernel": "cauchy"} | ROUGH),
    "KernelDensity-sample": (POINTS, {"dim": 3, "method": "sample", "lookup": "lsh"}),
    "DistanceSums": (POINTS, {"dim": 3}),
    "DistanceSums-l1": (POINTS, BOX | {"metric": "l1"}),
    "DistanceSums-l2": (POINTS, BOX | {"metric": "l2"}),
    "DistanceSums-lp": (POINTS, BOX | {"metric": "lp", "p": 3}),
    "EarthMover": (POINTS, BOX),
    "Projection": (POINTS, {"dim": 3}),
    "Projection-tensor": (POINTS, {"dim": 3, "size": 16, "degree": 2}),
}
LABELS = np.array([*range(20), -5, 2**63 - 1, 2**64 - 1, *"abcde", "007", "é"], object)


def _events(case, seed):
    rng, size = np.random.RandomState(seed), 150  # numpy promises never to change its output
    values = {
        "src": LABELS[rng.randint(len(LABELS), size=size)],
        "dst": LABELS[rng.randint(8, size=size)],
        "key": LABELS[-(rng.zipf(1.5, size) % len(LABELS))],
        "id": rng.randint(2**31 - 1, size=size),
        "weight": rng.choice([0.5, 3, 70], size),
        "point": rng.randint(-900, 900, (size, 3)) / 100,
        "old": rng.rand(size),
        "new": 1 + rng.rand(size),
    }
    return [values[role] for role in SKETCHES[case][0]], rng.randint(1, 4, size)


def sketch(case):
    """Return a sketch as it was when it was stored: after inserts, and deletes of some."""
    built = getattr(ss, case.partition("-")[0])(**SKETCHES[case][1])
    columns, delta = _events(case, 0)
    built.update(*columns, delta)
    built.update(*(column[:30] for column in columns), -delta[:30])
    return built


def carry_on(case, stored):
    """Add new events, and delete some of those that came before the sketch was stored."""
    columns, delta = _events(case, 1)
    stored.update(*columns, delta)
    columns, delta = _events(case, 0)
    stored.update(*(column[30:90] for column in columns), -delta[30:90])
    return stored


QUAD_SKETCHES = {
    "plain": {"resolution": 0.25},
    "pruned": {"resolution": 0.05, "blocks": 2, "keep": 2, "seed": 3},
    "counted": {},
}


def quad_sketch(case):
    rng = np.random.RandomState(0)
    points = rng.randint(-900, 900, (24, 4)) / 100
    if case == "counted":
        (sample := ss.PointSample(4)).update(points, rng.randint(1, 4, len(points)))
        points = sample
    return ss.QuadSketch(points, **QUAD_SKETCHES[case])


def results():
    """Return results by name, with their caches filled as they are after use."""
    ring = [(i, (i + step) % 12) for i in range(12) for step in (1, 3)]
    log = [("+", u, v) for u, v in [*ring, (0, "leaf"), (0, 1)]]
    kinds = ss.Connectivity, ss.Bipartiteness, ss.EdgeConnectivity, ss.Spanner
    graph, sides, cuts, spanner = sketches = [kind() for kind in kinds]
    ss.run(log, sketches)
    dated = [{"src": "a", "dst": "b", "time": "2020-01-02T03:04:05Z"}]
    found = {
        "Components": graph.components(),
        "Components-labels": graph.components().labels,
        "Bipartition": sides.components(),
        "Graph": ss.read_graph(log),
        "Graph-forest": graph.spanning_forest(),
        "SpannerGraph": spanner.recover(),
        "Cut": cuts.min_cut(),
        "Status": ss.run(dated, ss.Connectivity(), window="1d"),
        "Batch": ss.Batch(src=[1, "a"], dst=["é", 2**64 - 1], delta=[2, -1], time=[5, 6]),
        "Batch-keys": ss.Batch(key=["a", 7]),
        "Batch-points": ss.Batch(point=[[0.5, 1], [2, 3]]),
        "Reading": ss.Reading(position=3, follow=True),
        "MaxHash": ss.MaxHash(2),
        "SuccessRate": ss.protocols.success_rate("connectivity", log, bool, seeds=2),
        "Protocol": ss.protocols.KConnectivity(k=2),
        "BudgetExceededError": ss.protocols.BudgetExceededError("too long"),
    }
    rows = ss.Batch(id=[7, "b", 7], src=[1, "a", 2], dst=["é", 2, 3])
    found |= {
        "Component": graph.component("leaf"),
        "Timeline": ss.timeline(log, ss.Connectivity(), every=10),
        "Timeline-keys": ss.timeline(log, ss.HeavyHitters(threshold=0.3), every=20, by="vertex"),
        "Timeline-dates": ss.timeline(dated, ss.Connectivity(), every="1h"),
        "Rejected": ss.Rejected("edges.csv, line 7", "dst is missing", "a,"),
        "Labels": ss.Batch(key=LABELS).columns["key"],
        "Message": ss.Message(b'{"src": 1, "dst": 2}', 1500),
        "Batch-rows": rows,
        "Batch-rejected": ss.Batch(key=[1], rejected=[("line 2", "key is missing", ",")]),
        "Status-rows": ss.run([rows], ss.Connectivity(), mode="upsert"),
    }
    for name in ("connectivity", "k-connectivity", "peeling", "filtering"):
        found[f"Run-{name}"] = ss.protocols.simulate(name, log)
    for name in ss.__all__:
        if name.endswith(("Error", "Warning")):
            found[name] = getattr(ss, name)("what went wrong")
    for result in found.values():
        answers(result)
    return found


#: What is read from each class of result. Its subclasses are asked the same.
ATTRIBUTES = {
    "Components": "count vertices isolated largest negative_edges sizes labels",
    "Bipartition": "bipartite is_bipartite sides",
    "Graph": "vertices src dst weight",
    "SpannerGraph": "certified_stretch passes sketch_bytes",
    "Cut": "side edges size",
    "Status": "events skipped time positions progress lag checkpointed_at",
    "Batch": "src dst key point delta weight time",
    "Reading": "position follow resumable max_delta dim bounds",
    "MaxHash": "sparsity copies size",
    "SuccessRate": "successes trials low high rate",
    "KConnectivity": "k samplers exact_degree rounds",
    "Run": "answer transcript",
    "Transcript": "rounds max_message_bytes total_bytes",
    "Peeled": "core edges",
    "BaseException": "args",
    "Component": "name size",
    "Timeline": "status",
    "Rejected": "where cause record",
    "Message": "value time",
    "QuadSketch": "shape resolution blocks keep seed counts max_error",
}


def answers(value):
    """Return all that a result says, as JSON data."""
    kinds = [kind.__name__ for kind in type(value).__mro__]
    if names := " ".join(ATTRIBUTES.get(kind, "") for kind in kinds).split():
        found = {name: getattr(value, name) for name in names}
        if "Components" in kinds:
            found["groups"] = value.groups()
        if "Graph" in kinds and len(value.src):
            a, b = value.vertices.tolist()[0], value.vertices.tolist()[-1]
            found |= {"distance": value.distance(a, b), "cut": value.cut([a])}
            found["degrees"] = value.laplacian().diagonal()
            found["hops"] = len(value.path(a, b) or ())
            found["resistance"] = value.resistance(a, b)
        if "MaxHash" in kinds:
            found["transform"] = value.transform(np.eye(4))
        if "Timeline" in kinds:
            found |= {"rows": list(value), "table": value.to_arrow().to_pylist()}
        if "QuadSketch" in kinds:
            found |= {"points": value.decompress(), "nearest": value.kneighbors(np.eye(4), 2)}
        return {"class": kinds[0]} | {n: answers(v) for n, v in found.items()}
    if "Labels" in kinds:
        return value.to_list()
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, np.ndarray | np.generic):
        return answers(value.tolist())
    if isinstance(value, Mapping):
        return answers(list(value.items()))
    if isinstance(value, set | frozenset):
        return answers(sorted(value, key=repr))
    if isinstance(value, list | tuple):
        return [answers(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}")
    return value.isoformat() if isinstance(value, datetime) else value
