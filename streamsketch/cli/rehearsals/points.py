"""Rehearsals of the sketches of points."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ... import (
    Batch,
    DistanceMatrix,
    DistanceSums,
    DistributionReducer,
    EarthMover,
    EarthMoverIndex,
    KernelDensity,
    KernelMatrix,
    PointSample,
    Projection,
    QuadSketch,
    chamfer,
    flowtree,
)
from ...core import Array
from .toys import forms, take

_BOUNDS = (0.0, 1.0)


def _points(dim: int = 3) -> Array:
    """Return points with repeats, so that some are heavy."""
    points = np.random.default_rng(0).random((60, dim))
    return np.concatenate([points, points[:1].repeat(60, axis=0)])


def _filled(sketch: Any) -> Iterator[Any]:
    points = _points(sketch.dim)
    sketch.insert(points)
    # Windows and timelines copy some of a batch's columns, which are then writable.
    batch = Batch(point=points)
    take(sketch, batch.take(np.arange(len(batch))))
    take(sketch, batch.replace(delta=batch.delta.copy()))
    take(sketch, batch.replace(point=points))
    return forms(sketch)


def density() -> None:
    choices = [{"method": "fourier"}, {"method": "sample"}, {"method": "sample", "lookup": "lsh"}]
    for kernel, choice in product(("gaussian", "laplacian"), choices):
        options: dict[str, Any] = {"kernel": kernel, "epsilon": 0.5, "floor": 0.5} | choice
        for sketch in _filled(KernelDensity(3, **options)):
            sketch.query(_points())
            sketch.error_bound(_points())
    # Heavy points are sought, and hashing pays, only among more points than a sample lists.
    many = np.random.default_rng(0).random((20_000, 3))
    for kernel, first_count in product(("gaussian", "laplacian"), (1, 10_000)):
        sketch = KernelDensity(3, kernel, 0.1, method="sample", floor=0.2, lookup="lsh")
        sketch.update(many, np.where(np.arange(len(many)), 1, first_count))
        sketch.query(many[:10])


def distances() -> None:
    for metric, p in ("sqeuclidean", None), ("l2", None), ("l1", None), ("lp", 3):
        bounds = None if metric == "sqeuclidean" else _BOUNDS
        for sketch in _filled(DistanceSums(3, metric, p=p, bounds=bounds, epsilon=0.5)):
            sketch.query(_points())
            sketch.error_bound(_points())
        (lone := DistanceSums(3, metric, p=p, bounds=bounds)).insert(_points()[:1])
        lone.query(_points()[:1])  # too near for the coarse histograms
    for degree in 1, 2:
        for sketch in _filled(Projection(3, 8, degree=degree)):
            sketch.query(_points())
            sketch.transform(_points())


def transport() -> None:
    for sketch in _filled(EarthMover(3, _BOUNDS, levels=3, epsilon=0.5)):
        sketch.distance(sketch)
    for sketch in _filled(PointSample(3, 100)):
        flowtree(sketch, sketch)
        flowtree(sketch.sample(), sketch.sample())
        sketch.coverage()
    chamfer(_points(), _points())


def matrices() -> None:
    points = np.random.default_rng(0).random((300, 2))
    DistanceMatrix(points, "l1") @ points[:, 0]
    DistanceMatrix(points, "l1").low_rank(2)
    DistanceMatrix(points, "lp", p=3) @ points[:, 0]
    kernel = KernelMatrix(points, bandwidth=10)
    kernel.sample_edges(1)
    kernel.sparsify(10)


def neighbours() -> None:
    points = _points(4)
    QuadSketch(points).kneighbors(points, 1)
    DistributionReducer(4).fit_transform(points)
    (index := EarthMoverIndex()).add(points)
    index.kneighbors(points, 1, exact=False)
