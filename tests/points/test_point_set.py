"""The forms in which a set of points may come, and the errors for those that are no such set."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from streamsketch import InputError, PointSample, RecoveryError, StreamSketchWarning
from streamsketch.points.point_set import as_distributions, as_point_set

ROWS = [[1, 0, 3], [0, 2, 2]]


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.float32,
        np.uint8,
        np.asfortranarray,
        pd.DataFrame,
        pd.Series,
        pa.array,
        sparse.csr_array,
        sparse.coo_matrix,
        lambda rows: pd.DataFrame(rows, dtype="Int64"),
        lambda rows: pl.DataFrame(rows, orient="row"),
        lambda rows: pa.table(dict(zip("abc", np.transpose(rows), strict=True))),
    ],
)
def test_every_kind_of_table_gives_the_same_set(convert):
    points, counts = as_point_set(convert(ROWS))
    assert (points.tolist(), counts.tolist()) == (ROWS, [1, 1])
    assert points.dtype == np.float64
    assert points.flags.c_contiguous


def test_the_set_is_a_read_only_copy():
    given = np.array(ROWS, float), np.array([2, 5])
    for ours, theirs in zip(as_point_set(given), given, strict=True):
        assert not np.shares_memory(ours, theirs)
        assert not ours.flags.writeable
        assert theirs.flags.writeable


def test_a_sample_gives_its_live_points_with_their_counts():
    sample = PointSample(dim=1, size=4)
    sample.update([1, 2, 3], [1, 5, 2])
    sample.delete([1])
    for given in (sample, sample.recover()):
        points, counts = as_point_set(given)
        assert dict(zip(points[:, 0], counts, strict=True)) == {2: 5, 3: 2}
    sample.delete([9])
    with pytest.raises(InputError, match="count -1: it was deleted more often"):
        as_point_set(sample)
    sample.insert(np.arange(100))
    with pytest.raises(RecoveryError, match="raise `size`"):
        as_point_set(sample)
    with pytest.raises(InputError, match="is empty"):
        as_point_set(PointSample(dim=1))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "is empty"),
        (np.zeros((0, 3)), "is empty"),
        (np.zeros((3, 0)), r"shape \(3, 0\)"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (None, "not NoneType"),
        ("points.csv", "not str"),
        ([1, 2, 3], "flat vector"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, np.nan]], r"\[0\]\[1\] is nan"),
        ([[1], [-np.inf]], r"\[1\]\[0\] is -inf"),
        ([[1, None]], "is nan"),
        ([[1j, 2]], "rows of numbers"),
        (pd.DataFrame({"x": [1], "name": ["a"]}), "rows of numbers"),
        (np.ma.masked_equal(ROWS, 0), "rows of numbers"),
        (sparse.coo_array((10**6, 10**7)), "dense copy"),
        ((ROWS, [1]), "2 points, but counts of shape"),
        ((ROWS, [1, 0.5]), "integers"),
        ((ROWS, [1, np.nan]), "integers"),
        ((ROWS, [1, 0]), "row 1 of `cloud` has the count 0"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(InputError, match=message) as caught:
        as_point_set(given, "cloud")
    assert "`cloud`" in str(caught.value)


def test_a_vector_is_one_point_only_on_request():
    assert as_point_set([1, 2], dim=2, allow_vector=True).points.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="dimension 2, and must have 3"):
        as_point_set([1, 2], dim=3, allow_vector=True)


def test_integers_that_a_float_cannot_hold_are_reported():
    as_point_set([[2**60]])
    with pytest.warns(StreamSketchWarning, match="rounded"):
        as_point_set([[2**60 + 1]])


def test_distributions_are_normalised_and_checked():
    assert as_distributions(ROWS).points.tolist() == [[0.25, 0, 0.75], [0, 0.5, 0.5]]
    with pytest.raises(InputError, match=r"row 1 .* negative probability -0.5 in column 0"):
        as_distributions([[1, 0], [-0.5, 1.5]])
    with pytest.raises(InputError, match=r"row 1 .* all zeros"):
        as_distributions([[1, 0], [0, 0]])
