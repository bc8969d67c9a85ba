"""QuadSketch against the points themselves, and against brute force on what it stores."""

import io
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import streamsketch as ss
from streamsketch import QuadSketch
from streamsketch.core.storage import format as saved_format

SAMPLE = Path(__file__).parents[1] / "samples" / "v1-points.quadsketch"


def cloud(size=500, dim=10, seed=0):
    return np.random.default_rng(seed).normal(size=(size, dim))


def sample_points():
    """What the saved sample holds: repeated rows, a constant column and an outlier."""
    row = np.arange(300)[:, None] % 280
    points = (row * [3, 7, 0, 11, 13, 1, 5] + row**2 * [1, 0, 0, 2, 0, 0, 3]) % 101 + row / 8
    points[:, 2], points[17, 6] = 42, 1e6
    return points, 1 + np.arange(300) % 3


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.floats(-1e4, 1e4)),
    st.sampled_from([1e-6, 0.3, 50]),
    st.integers(1, 12),
    st.sampled_from([None, 0, 2]),
)
def test_points_come_back_within_the_bounds(points, resolution, blocks, keep):
    blocks = min(blocks, points.shape[1])
    sketch = QuadSketch(points, resolution=resolution, blocks=blocks, keep=keep)
    errors = QuadSketch.from_bytes(sketch.to_bytes()).decompress() - points
    assert np.linalg.norm(errors, axis=1).max() == pytest.approx(sketch.max_error, abs=1e-9)
    assert keep is not None or np.abs(errors).max() <= resolution / 2 + 1e-9


AWKWARD = {
    "plain": lambda x: x,
    "far from the origin": lambda x: x + 1e12,
    "minute": lambda x: x * 1e-90,
    "vast": lambda x: x * 1e90,
    "an outlier": lambda x: np.vstack([x[:-1], np.full(10, -1e12)]),
    "constant columns": lambda x: np.where(np.arange(10) % 3, x, 1.7e18),
    "tight clusters": lambda x: x + 1e10 * (np.arange(len(x)) % 7)[:, None],
}


@pytest.mark.parametrize("keep", [None, 5])
@pytest.mark.parametrize("change", AWKWARD.values(), ids=AWKWARD)
def test_the_defaults_find_planted_neighbours_exactly_as_stored(change, keep):
    points, queries = change(cloud()), change(cloud() + 0.02 * cloud(seed=1))[:100]
    sketch = QuadSketch(points, blocks=3, keep=keep)
    distances, rows = sketch.kneighbors(queries, 4)
    assert rows[:, 0].tolist() == list(range(100))
    stored = np.sort(cdist(queries, sketch.decompress()))[:, :4]
    np.testing.assert_allclose(distances, stored, rtol=1e-2)
    true = np.take_along_axis(cdist(queries, points), rows, 1)
    assert np.abs(distances - true).max() <= sketch.max_error
    assert sketch.bits_per_coordinate < 10


def test_a_scan_of_several_parts_is_exact_and_breaks_ties_by_row():
    points = np.random.default_rng(0).integers(0, 12, (9000, 2))
    distances, rows = QuadSketch(points, resolution=1).kneighbors(points[:300], 150)
    exact = cdist(points[:300], points)
    assert (rows == exact.argsort(kind="stable")[:, :150]).all()
    np.testing.assert_allclose(distances, np.sort(exact)[:, :150])


def test_without_queries_no_point_is_its_own_neighbour():
    points = np.repeat([[0.0], [1.0], [5.0]], [4, 1, 1], axis=0)
    distances, rows = QuadSketch(points, resolution=1).kneighbors(n_neighbors=2)
    assert rows.tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [0, 1], [4, 0]]
    assert distances[-1].tolist() == [4, 5]


@pytest.mark.parametrize("points", [[[3.3, -1e50]], np.full((40, 3), 0.1)])
def test_one_distinct_point_is_exact(points):
    assert (QuadSketch(points).decompress() == points).all()


def test_rounded_copies_do_not_set_the_resolution():
    points = cloud(200)
    assert QuadSketch(np.vstack([points, points / 3 * 3])).bits_per_coordinate < 6


@pytest.mark.parametrize("bits", [0.5, 2, 11])
def test_the_bits_are_those_of_the_file(bits, tmp_path):
    (sketch := QuadSketch(cloud(2000), bits=bits)).save(path := tmp_path / "points")
    assert 0.95 * bits < sketch.bits_per_coordinate == path.stat().st_size * 8 / 20_000 <= bits
    assert sketch.nbytes < path.stat().st_size
    for again in QuadSketch.load(path), pickle.loads(pickle.dumps(sketch)):
        assert (again.decompress() == sketch.decompress()).all()
        assert repr(again) == repr(sketch)
    sketch.kneighbors(np.zeros(10))
    assert sketch.nbytes > 20_000


def test_it_beats_a_grid_on_digits():
    points = load_digits().data
    step = np.maximum(points.max(axis=0), 1) / 3
    error = np.square(QuadSketch(points, bits=2).decompress() - points).mean()
    assert error < 0.7 * np.square(np.rint(points / step) * step - points).mean()


def test_pruning_spends_the_bits_on_crowded_points():
    points = np.vstack([1000 * cloud(300, 4), cloud(300, 4, 1)])
    pruned = QuadSketch(points, resolution=1e-3, keep=4)
    errors = np.abs(pruned.decompress() - points).max(axis=1)
    assert 100 * np.median(errors[300:]) < np.median(errors[:300])
    assert pruned.nbytes < 0.7 * QuadSketch(points, resolution=1e-3).nbytes


@pytest.mark.parametrize("count", [3, 10**12])
def test_the_live_points_of_a_sample_keep_their_counts(count):
    (sample := ss.PointSample(10, 300)).insert(points := cloud())
    sample.delete(points[200:])
    sample.update(points[:5], count)
    sketch = QuadSketch.from_bytes(QuadSketch(sample, resolution=0.01).to_bytes())
    live, counts = sample.recover()
    assert sketch.shape == (200, 10)
    assert (sketch.counts == counts).all()
    assert np.abs(sketch.decompress([3, 9]) - live[[3, 9]]).max() <= 0.005


def test_the_saved_sample_opens():
    sketch, (points, counts) = QuadSketch.load(SAMPLE), sample_points()
    errors = np.linalg.norm(sketch.decompress() - points, axis=1)
    assert errors.max() == pytest.approx(sketch.max_error)
    assert np.delete(errors, 17).max() < 1
    assert (sketch.counts == counts).all()
    assert (sketch.blocks, sketch.keep, sketch.seed) == (2, 7, 5)


def test_every_truncation_and_changed_byte_is_refused():
    data = QuadSketch(cloud(20, 3)).to_bytes()
    for at in range(len(data)):
        for broken in data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]:
            with pytest.raises(ss.SketchFormatError):
                QuadSketch.from_bytes(broken)


def test_nonsense_under_a_good_checksum_is_refused():
    saved = saved_format.read(io.BytesIO(QuadSketch(cloud()).to_bytes()))
    noise = np.random.default_rng(0).integers(0, 256, len(saved.arrays["code"]), np.uint8)
    changes = {
        "code": noise,
        "levels": np.array([200, 3], np.uint8),
        "lengths": saved.arrays["lengths"] + 1,
        "floats": np.zeros(12, np.int64),
        "counts": np.ones(3, np.uint8),
    }
    for broken in [
        *(replace(saved, arrays=saved.arrays | {name: a}) for name, a in changes.items()),
        *(replace(saved, events=events) for events in (0, 1, 5000)),
        replace(saved, parameters={"keep": "x", "seed": 0}),
        replace(saved, parameters=saved.parameters | {"rotation": 1}),
    ]:
        saved_format.write(broken, file := io.BytesIO())
        with pytest.raises(ss.SketchFormatError):
            QuadSketch.from_bytes(file.getvalue()).decompress()


def test_other_files_are_named(tmp_path):
    ss.DistinctCount().save(path := tmp_path / "other")
    with pytest.raises(ss.SketchFormatError, match=r"other: .*DistinctCount.*streamsketch\.load"):
        QuadSketch.load(path)
    with pytest.raises(ss.SketchFormatError, match=r"points\.quadsketch: .*QuadSketch\.load"):
        ss.load(SAMPLE)
    with pytest.raises(ss.StorageError, match="absent"):
        QuadSketch.load(tmp_path / "absent")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuadSketch([[1, np.nan]]), "not finite"),
        (lambda: QuadSketch(np.empty((0, 3))), "empty"),
        (lambda: QuadSketch(cloud(), blocks=11), "blocks must be .* to 10"),
        (lambda: QuadSketch(cloud(), resolution=0), "resolution must be"),
        (lambda: QuadSketch(cloud(), bits=2, resolution=1), "not both"),
        (lambda: QuadSketch(cloud(5), bits=4), "raise `bits`"),
        (lambda: QuadSketch(np.vstack([cloud(), np.full(10, 1e36)])), "row 500 .* outlier"),
        (lambda: QuadSketch(cloud(5)).kneighbors(cloud(1), 6), "only 5"),
        (lambda: QuadSketch(cloud(5)).kneighbors(), "only 4"),
        (lambda: QuadSketch(cloud()).kneighbors(cloud(1, 9)), "dimension 9"),
        (lambda: QuadSketch(cloud()).kneighbors(np.full(10, np.inf)), "not finite"),
        (lambda: QuadSketch(cloud() * 1e-90).kneighbors(np.full(10, 1e90)), "too far"),
        (lambda: QuadSketch(cloud()).decompress([500]), "`rows`"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
