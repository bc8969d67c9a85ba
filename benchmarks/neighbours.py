"""Compressed points and nearest distributions: python -m benchmarks.neighbours [PART...]

Set OPENBLAS_NUM_THREADS=1 and OMP_NUM_THREADS=1, so that every contender has one core.
"""

import lzma
import tempfile
import zlib
from functools import partial
from pathlib import Path

import faiss
import numpy as np
from scipy.spatial.distance import cdist, jensenshannon

from benchmarks import neighbour_data as data
from benchmarks.harness import Report, main, race, seconds
from benchmarks.neighbour_pipelines import Stages, matched, mean_seconds
from streamsketch import DistributionReducer, EarthMoverIndex, QuadSketch

POINT_QUERIES, QUERIES, TIMED, PAIRS = 500, 100, 10, 4000


def quadsketch_real(report: Report) -> None:
    digits = data.mnist()
    cases = {
        "MNIST": (digits / np.linalg.norm(digits, axis=1, keepdims=True), (0.25, 0.5, 1, 2)),
        "patches": (data.tiles(4).reshape(-1, 48)[:20_000], (0.5, 1, 2, 4)),
    }
    _quadsketch(report, cases)


def quadsketch_generated(report: Report) -> None:
    normal = np.random.default_rng(0).normal(size=(10_000, 32))
    _quadsketch(report, {"Diagonal": (data.diagonal(), (1, 4)), "Gaussian": (normal, (1, 2, 4))})


def _quadsketch(report: Report, cases: dict[str, tuple[np.ndarray, tuple[float, ...]]]) -> None:
    """QuadSketch at its defaults, charged for its whole file. The others pay only for codes."""
    names = ["Data", "Bits", "QuadSketch", "Grid", "Grid, then xz (its bits)", "faiss PQ"]
    report.table([*names, "PQ's codebook (bits)"])
    leads = {name: [] for name in cases}
    for name, (table, budgets) in cases.items():
        queries, points = np.split(table, [POINT_QUERIES])
        score = partial(_score, cdist(queries, points))
        for bits in budgets:
            ours = score(QuadSketch(points, bits=bits).kneighbors(queries, 1)[1])
            grid = "needs 1 bit"
            if bits >= 1:
                grid = score(_scan(_grid(points, 2**bits)[1], queries))
                leads[name].append(ours[0] - grid[0])
            packed_bits, rounded = _packed_grid(points, bits)
            packed = f"{_shown(score(_scan(rounded, queries)))} ({packed_bits:.2f})"
            quantiser = score(_quantiser(points, bits).search(queries, 1)[1])
            shown = *map(_shown, (ours, grid)), packed, _shown(quantiser)
            report.row(name, bits, *shown, f"{256 * 32 / len(points):.2f}")
    for name, found in leads.items():
        report.at_least(
            f"{name}: QuadSketch's least lead in recall over the grid", min(found), 0, ""
        )
    report.figure("Wagner, on SIFT 1M at 2.8 bits: recall, distortion", "0.71, 1.008")


def quadsketch_speed(report: Report) -> None:
    queries, points = np.split(data.tiles(4).reshape(-1, 48), [POINT_QUERIES])
    sketch, built = QuadSketch(points, bits=2), []
    saved = sketch.to_bytes()
    sketch.kneighbors(queries[0])
    training = seconds(lambda: built.append(_quantiser(points, 2)))
    times = race(
        {
            "compress to `bits`": lambda: QuadSketch(points, bits=2),
            "compress at a `resolution`": lambda: QuadSketch(points, resolution=sketch.resolution),
            "load and decompress": lambda: QuadSketch.from_bytes(saved).decompress(),
            "500 queries": lambda: sketch.kneighbors(queries, 1),
            "500 queries, faiss PQ": lambda: built[0].search(queries, 1),
            "one query": lambda: sketch.kneighbors(queries[0], 1),
            "one query, faiss PQ": lambda: built[0].search(queries[:1], 1),
        },
        3,
    )
    for name, time in (times | {"train and fill, faiss PQ": training}).items():
        report.figure(f"{len(points):,} patches at 2 bits: {name}", f"{time * 1e3:,.1f} ms")
    report.figure(
        "Bits a coordinate in memory, once searched", f"{8 * sketch.nbytes / points.size:.1f}"
    )


def _score(true: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    """Return the share of queries that got their nearest, and the mean ratio to its distance."""
    found, best = np.take_along_axis(true, rows, 1)[:, 0], true.min(axis=1)
    return (found == best).mean(), (found[best > 0] / best[best > 0]).mean()


def _shown(score: tuple[float, float] | str) -> str:
    return score if isinstance(score, str) else f"{score[0]:.2f}, {score[1]:.4g}"


def _scan(points: np.ndarray, queries: np.ndarray) -> np.ndarray:
    return (np.square(points).sum(axis=1) - 2 * queries @ points.T).argmin(axis=1)[:, None]


def _grid(points: np.ndarray, marks: int) -> tuple[np.ndarray, np.ndarray]:
    """Round each coordinate to one of `marks` values, evenly spaced over its range."""
    low, step = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-300) / (marks - 1)
    codes = np.rint((points - low) / step)
    return codes.astype(np.uint8 if marks <= 256 else np.uint16), low + codes * step


def _packed_grid(points: np.ndarray, bits: float) -> tuple[float, np.ndarray]:
    """Return the bits and the points of the finest grid that xz packs into `bits`, within 5%."""
    fits, fails, spent = 2, 2**16, None
    while fails > max(fits + 1, 1.05 * fits):
        marks = max(fits + 1, round(min(4 * fits, (fits * fails) ** 0.5)))
        size = 8 * len(lzma.compress(_grid(points, marks)[0], preset=1)) / points.size
        fits, fails, spent = (marks, fails, size) if size <= bits else (fits, marks, spent)
    codes, rounded = _grid(points, fits)
    return spent or 8 * len(lzma.compress(codes, preset=1)) / points.size, rounded


def _quantiser(points: np.ndarray, bits: float) -> faiss.IndexPQ:
    """A product quantiser with a byte to a block, and at least `bits` a coordinate."""
    dim = points.shape[1]
    blocks = min(m for m in range(1, dim + 1) if not dim % m and 8 * m >= bits * dim)
    index = faiss.IndexPQ(dim, blocks, 8)
    index.pq.cp.min_points_per_centroid = 1  # or it warns for each block
    faiss.cvar.distance_compute_blas_threshold = 20  # or narrow blocks train slowly
    index.train(points)
    index.add(points)
    return index


def transport_mnist(report: Report) -> None:
    _transport(report, "MNIST", np.indices((28, 28)).reshape(2, -1).T, data.mnist())


def transport_documents(report: Report) -> None:
    _transport(report, "documents", *data.documents(2200))


def transport_patches(report: Report) -> None:
    _transport(report, "patch sets", None, data.patch_sets())


def _transport(report: Report, name: str, ground: np.ndarray | None, given: object) -> None:
    """Tune each pipeline on 100 queries, and report its recall of the nearest on 100 others."""
    (index := EarthMoverIndex(ground)).add(given[2 * QUERIES :])
    stages, queries = Stages(index), index._read(given[: 2 * QUERIES], "queries")
    truth = _truth(stages, queries)
    ranks = {"index": index._rank} | ({} if ground is None else {"quadtree": stages.quadtree})
    pipelines = {
        (first, kind): stages.tune(rank, pruners, queries[:QUERIES], truth[:QUERIES])
        for first, rank in ranks.items()
        for kind, pruners in stages.pruners().items()
    }
    queries, truth = queries[QUERIES:], truth[QUERIES:]
    pairs = list(zip(queries, truth, strict=True))
    hits = {key: sum(t in each.shortlist(q) for q, t in pairs) for key, each in pipelines.items()}
    # Tuning leaves the recalls a little apart. So the pipeline without pruning is cut down, with
    # hindsight, to the fewest finalists that find as many of these neighbours as Flowtree did.
    for first in ranks:
        cut = pipelines[first, "none"] = matched(
            pipelines[first, "none"], pairs, hits[first, "Flowtree"]
        )
        hits[first, "none"] = sum(slot in cut.shortlist(query) for query, slot in pairs)
    recalls = {key: count / len(pairs) for key, count in hits.items()}
    work = {key: lambda q, _, p=each: stages.finish(p, q) for key, each in pipelines.items()}
    work["exact"] = lambda query, slot: index._solve(query, index._held[slot])
    times = dict.fromkeys(work, 0.0)
    for start in range(0, TIMED, 5):  # in turns, so that a noisy spell hits all of them
        for key, step in work.items():
            times[key] += mean_seconds(step, pairs[start : start + 5]) * 5
    report.table(["Data", "Ranking", "Candidates", "Pruning", "Finalists", "Recall", "ms a query"])
    for key, pipeline in pipelines.items():
        tuned = pipeline.candidates, pipeline.pruner, pipeline.finalists
        report.row(name, key[0], *tuned, f"{recalls[key]:.2f}", f"{times[key] / TIMED * 1e3:.1f}")

    title, ours = f"{name} ({len(index):,})", times["index", "Flowtree"]
    report.at_least(f"{title}: recall with Flowtree", recalls["index", "Flowtree"], 0.9, "")
    report.at_least(f"{title}: against no pruning", times["index", "none"] / ours, 5)
    for first in ranks:
        without = min(times[first, "none"], times[first, "other"])
        gain = f"{without / times[first, 'Flowtree']:.1f}x"
        report.figure(f"{title}: after the {first}'s ranking, against the best without", gain)
    if ground is not None:
        gain = f"{times['quadtree', 'none'] / times['quadtree', 'Flowtree']:.1f}x"
        report.figure(f"{title}: after the quadtree's ranking, against no pruning", gain)
    ceiling = f"{times['index', 'none'] / times['exact']:.1f}x"
    report.figure(f"{title}: the most that a free and perfect pruner could gain", ceiling)
    found = index.kneighbors(given[QUERIES : 2 * QUERIES], 1, False)[:, 0]
    report.figure(f"{title}: recall at the defaults", f"{np.mean(found == truth):.2f}")
    report.figure("Wagner, on 20news: with an exact finish; returning five without", "3.7x; 7.4x")


def _truth(stages: Stages, queries: list) -> list[int]:
    """Return each query's true nearest. That takes most of the time, so it is kept for a rerun."""
    digest = zlib.crc32(np.vstack([stages.means, *(query.points for query in queries)]))
    path = Path(tempfile.gettempdir()) / f"streamsketch-nearest-{digest:08x}.npy"
    if not path.exists():
        np.save(path, [stages.nearest(query) for query in queries])
    return np.load(path).tolist()


def reduction(report: Report) -> None:
    """From 6,000 outcomes to 300, fitted to half of the rows and measured on the other half."""
    outcomes = np.arange(1.0, data.OUTCOMES + 1)
    cases = {
        "Cauchy, shuffled": data.permuted(1 / (1 + outcomes**2)),
        "log-factorial, shuffled": data.permuted(np.log1p(outcomes)),
        "words of source files": data.word_counts(),
        "colours of tiles": data.colour_counts(),
    }
    names = ["Data", "Map", "Pairs within 10%", "Worst of 3 seeds", "Mean error"]
    report.table([*names, "Nearest pairs within 10%"])
    least = {}
    for name, table in cases.items():
        fitted, rows = np.array_split(table, 2)
        random, roots = np.random.default_rng(0), np.sqrt(rows / rows.sum(axis=1, keepdims=True))
        a = np.r_[random.integers(len(rows), size=PAIRS), np.arange(len(rows))]
        nearest = (roots @ roots.T - np.eye(len(rows))).argmax(axis=1)  # by Hellinger distance
        b = np.r_[(a[:PAIRS] + random.integers(1, len(rows), PAIRS)) % len(rows), nearest]
        true = jensenshannon(rows[a], rows[b], axis=1) ** 2
        for kind, adaptive in ("adaptive", True), ("random", False):
            errors = []
            for seed in range(3):
                reducer = DistributionReducer(300, adaptive=adaptive, seed=seed).fit(fitted)
                short = reducer.transform(rows)
                kept = reducer.scale_ * jensenshannon(short[a], short[b], axis=1) ** 2
                errors.append(np.abs(kept - true) / np.maximum(true, 1e-300))
            drawn, close = np.split(np.array(errors), [PAIRS], axis=1)
            least[name, kind] = (drawn <= 0.1).mean(axis=1).min()
            shares = (drawn <= 0.1).mean(), least[name, kind], drawn.mean(), (close <= 0.1).mean()
            report.row(name, kind, *(f"{share:.1%}" for share in shares))
    for name in cases:
        report.at_least(f"{name}: pairs within 10%", 100 * least[name, "adaptive"], 90, "%")
    report.figure("Abdullah, on five genres' words: error of each pair", "0.3% to 5.2%")


if __name__ == "__main__":
    transports = transport_mnist, transport_documents, transport_patches
    sketches = quadsketch_real, quadsketch_generated, quadsketch_speed
    main({part.__name__: part for part in (*sketches, *transports, reduction)})
