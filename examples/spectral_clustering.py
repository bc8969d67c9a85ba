"""Spectral clustering of a stream of points, before and after deletes cut two rings apart."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh

import streamsketch as ss


def report(when: str, sample: ss.PointSample) -> None:
    """Cluster the live points from a sparsifier of their kernel graph, and print the sizes."""
    kernel = ss.KernelMatrix(sample, kernel="gaussian", bandwidth=0.2)
    n = kernel.shape[0]
    weights = kernel.sparsify(edges=20 * n).to_scipy()
    scale = diags_array(weights.sum(axis=1) ** -0.5)
    values, vectors = eigsh(scale @ weights @ scale, k=4, which="LA", v0=np.ones(n), tol=1e-6)
    # Each cluster that a random walk almost never leaves has an eigenvalue of nearly 1.
    places = scale @ vectors[:, values > 1 - 1e-4]
    centres = places[:1]
    while len(centres) < places.shape[1]:
        gaps = np.linalg.norm(places[:, None] - centres, axis=2).min(axis=1)
        centres = np.vstack([centres, places[gaps.argmax()]])
    nearest = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    sizes = sorted(np.bincount(nearest, kernel.counts).astype(int).tolist(), reverse=True)
    print(f"{when}: clusters of {sizes}, from {kernel.evaluations / n**2:.0%} of the kernel matrix")


def scattered(radii: np.ndarray) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, len(radii))
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


rng = np.random.default_rng(0)
inner, outer = scattered(rng.normal(1, 0.05, 1500)), scattered(rng.normal(2.5, 0.05, 2500))
noise = scattered(rng.uniform(1, 2.5, 1000))

sample = ss.PointSample(dim=2, size=5000)
for points in (inner, noise, outer, inner[:200]):  # some points come twice
    sample.insert(points)
report("with the noise", sample)

sample.delete(noise)
report("after the deletes", sample)
