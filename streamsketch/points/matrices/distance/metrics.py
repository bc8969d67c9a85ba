"""The metrics by name, each with its entries and the fastest way to multiply by its matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import rel_entr

from ....core import parameters
from ....core.errors import InputError
from ....core.jit import Array
from ...point_set import PointSet, as_distributions, as_point_set
from .. import entries
from ..entries import Entries, Index
from . import products
from .products import Product

_ALIASES = {
    "cityblock": "l1",
    "manhattan": "l1",
    "euclidean": "l2",
    "linf": "chebyshev",
    "infinity": "chebyshev",
    "total_variation": "tv",
    "jensen_shannon": "jensenshannon",
    "jeffreys": "symmetric_kl",
}
_SCIPY_NAMES = {"l1": "cityblock", "l2": "euclidean"}
_OURS = ("lp", "tv", "kl", "symmetric_kl")
_SCIPYS = (
    *("l1", "l2", "sqeuclidean", "cosine", "correlation", "minkowski", "chebyshev", "canberra"),
    *("braycurtis", "seuclidean", "mahalanobis", "jensenshannon", "hamming", "jaccard", "dice"),
    *("rogerstanimoto", "russellrao", "sokalsneath", "yule"),
)
_OF_DISTRIBUTIONS = ("tv", "kl", "symmetric_kl", "jensenshannon")
_MINKOWSKI = {1.0: "l1", 2.0: "l2", np.inf: "chebyshev"}
_POWERS = {1.0: "l1", 2.0: "sqeuclidean"}
# A sweep costs p^2 for each coordinate of each point.
_HIGHEST_SWEPT_POWER = 32


class Metric:
    """A metric between two checked sets of points.

    Attributes:
        name: The metric's usual name, or None for a callable or for weighted coordinates.
        rows: The points of the matrix's rows.
        columns: The points of its columns, which is the same object if there is one set.
        is_symmetric: Whether the matrix is known to equal its transpose.
    """

    def __init__(self, points: Any, other: Any, metric: Any, options: dict[str, Any]) -> None:
        self._metric, self._options = _resolved(metric, dict(options))
        is_plain = isinstance(self._metric, str) and "w" not in self._options
        self.name: str | None = self._metric if is_plain else None
        read = as_distributions if self._metric in _OF_DISTRIBUTIONS else as_point_set
        self.rows = read(points)
        dim = self.rows.points.shape[1]
        self.columns = self.rows if other is None else read(other, "other", dim=dim)
        self.is_symmetric = other is None and self._metric != "kl" and not callable(self._metric)
        self._a, self._b = self.rows.points, self.columns.points
        if self.name in ("cosine", "correlation"):
            self._a = _unit_vectors(self._a, self.name, "points")
            self._b = self._a if other is None else _unit_vectors(self._b, self.name, "other")
        elif self.name in ("kl", "symmetric_kl"):
            second = "points" if other is None else "other"
            _check_support(self._a, self._b, "points", second)
            if self.name == "symmetric_kl":
                _check_support(self._b, self._a, second, "points")
        elif self.name in ("seuclidean", "mahalanobis") and not self._options:
            self._options = _spread(self.name, self.rows, self.columns)
        # scipy does not check this shape, and reads past the end of a smaller array.
        if self.name == "mahalanobis" and self._options["VI"].shape != (dim, dim):
            raise InputError(f"`VI` must have shape {dim, dim}, not {self._options['VI'].shape}")
        if self._options and not callable(self._metric):
            try:
                self.entries(slice(1), slice(1))
            except (TypeError, ValueError) as error:
                reason = str(error).partition("\n")[0]
                raise InputError(f"{metric} cannot take {', '.join(options)}: {reason}") from None

    def entries(self, rows: Index, columns: Index) -> Array:
        """Return the distances where some rows and columns cross, or raise if one is not finite."""
        return entries.finite(self._entries(), (len(self._a), len(self._b)))(rows, columns)

    @cached_property
    def product(self) -> Product | None:
        """The exact product that takes linear time, if the metric has one."""
        a, b, p = self._a, self._b, self._options.get("p", 1.0)
        is_l1 = self.name in ("l1", "tv") or (self.name == "l2" and a.shape[1] == 1)
        if is_l1 or (self.name == "lp" and p.is_integer() and p <= _HIGHEST_SWEPT_POWER):
            scale = 0.5 if self.name == "tv" else 1.0
            return products.Sorted(products.coordinates(a, b), len(a), int(p), scale)
        if self.name in ("sqeuclidean", "cosine", "correlation"):
            return products.squares(a, b, 1.0 if self.name == "sqeuclidean" else 0.5, self.entries)
        if self.name in ("kl", "symmetric_kl"):
            return products.relative_entropy(a, b, self.entries, is_symmetric=self.name != "kl")
        return None

    @cached_property
    def _moved(self) -> tuple[Array, Array]:
        return entries.near_origin(self._a, self._b)

    def _entries(self) -> Entries:
        a, b = self._a, self._b
        if callable(self._metric):
            return entries.called(a, b, self._metric, **self._options)
        if self.name == "l2":
            return entries.euclidean(*self._moved)
        if self.name in ("kl", "symmetric_kl"):
            return _divergences(a, b, is_symmetric=self.name != "kl")
        if self.name in ("tv", "cosine", "correlation"):
            doubled = entries.named(a, b, "cityblock" if self.name == "tv" else "sqeuclidean")
            return lambda rows, columns: doubled(rows, columns) / 2
        name = "minkowski" if self._metric == "lp" else self._metric
        values = entries.named(a, b, _SCIPY_NAMES.get(name, name), **self._options)
        if self._metric == "lp":
            return lambda rows, columns: values(rows, columns) ** self._options["p"]
        if self._metric == "jensenshannon":
            # Between nearly equal distributions, scipy may take the root of a rounding below zero.
            return lambda rows, columns: np.nan_to_num(values(rows, columns), posinf=np.inf)
        return values


def _resolved(metric: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the callable or the usual name of a metric, with the options that it still needs."""
    if callable(metric):
        return metric, options
    if not isinstance(metric, str):
        raise InputError(
            f"`metric` must be a name or a function, not {type(metric).__name__}; a second set of "
            "points is passed as `other`"
        )
    name = metric.lower().replace("-", "_")
    name = parameters.choice("metric", _ALIASES.get(name, name), (*_OURS, *_SCIPYS))
    allowed = {"seuclidean": {"V"}, "mahalanobis": {"VI"}, "lp": {"p"}, "minkowski": {"p", "w"}}
    usual = set() if name in _OF_DISTRIBUTIONS else {"w"}
    if unknown := options.keys() - allowed.get(name, usual):
        raise InputError(f"the metric {metric} takes no `{min(unknown)}`")
    try:
        # Copied, so that the caller cannot change them later.
        options = {
            key: value if key == "p" else np.array(value, np.float64)
            for key, value in options.items()
            if value is not None
        }
    except (TypeError, ValueError):
        raise InputError(f"the options of the metric {metric} must be numbers") from None
    if name not in ("lp", "minkowski"):
        return name, options
    if name == "lp" and "p" not in options:
        raise InputError("the metric lp needs `p`, its power")
    highest, simpler = (1000, _POWERS) if name == "lp" else (np.inf, _MINKOWSKI)
    p = parameters.number("p", options.pop("p", 2), 0.001, highest)
    return (simpler[p], options) if p in simpler else (name, options | {"p": p})


def _unit_vectors(points: Array, metric: str, name: str) -> Array:
    """Return points whose squared distances are twice the cosine or correlation distances."""
    if metric == "correlation":
        points = points - points[:, :1]  # so that a constant row becomes exactly zero
        points = points - points.mean(axis=1, keepdims=True)
    if not (largest := abs(points).max(axis=1, keepdims=True)).all():
        fault = "constant" if metric == "correlation" else "zero"
        raise InputError(f"row {largest.argmin()} of `{name}` is {fault}, so has no {metric}")
    points = points / largest
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def _check_support(p: Array, q: Array, p_name: str, q_name: str) -> None:
    """Refuse distributions of which some KL(p, q) is infinite."""
    if (is_bad := p.any(axis=0) & ~q.all(axis=0)).any():
        column = is_bad.argmax()
        raise InputError(
            f"the KL divergence is infinite: column {column} is positive in row "
            f"{p[:, column].argmax()} of `{p_name}`, and zero in row {q[:, column].argmin()} of "
            f"`{q_name}`; add a small number to every probability, or pass `metric='tv'`"
        )


def _divergences(p: Array, q: Array, *, is_symmetric: bool) -> Entries:
    def divergence(x: Array, others: Array) -> Array:
        terms = rel_entr(x, others) + (rel_entr(others, x) if is_symmetric else others - x)
        return np.asarray(np.maximum(terms.sum(axis=1), 0))

    def values(rows: Index, columns: Index) -> Array:
        others = q[columns]
        return np.array([divergence(x, others) for x in p[rows]])

    return values


def _spread(metric: str, rows: PointSet, columns: PointSet) -> dict[str, Array]:
    """Estimate a metric's variances from all the points. scipy would use each block's own."""
    both = rows if columns is rows else map(np.concatenate, zip(rows, columns, strict=True))
    points, counts = both
    weights = counts.astype(np.float64)
    moved = points - np.average(points, axis=0, weights=weights)
    freedom = max(weights.sum() - 1, 1)
    if not np.ptp(points, axis=0).all():
        raise InputError(f"a coordinate is constant, so {metric} is undefined; leave it out")
    variances = weights @ moved**2 / freedom
    if metric == "seuclidean":
        return {"V": variances}
    covariance = (moved.T * weights) @ moved / freedom
    if np.linalg.cond(covariance / np.sqrt(np.outer(variances, variances))) > 1e12:
        raise InputError("the points' covariance is singular; pass its inverse as `VI`")
    return {"VI": np.linalg.inv(covariance)}
