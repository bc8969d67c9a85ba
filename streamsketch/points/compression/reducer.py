"""Shorter distributions with the same divergences, up to one factor."""

import importlib
import inspect
import math
from typing import Any, Self

import numpy as np
from scipy import fft

from ...core import hashing, parameters
from ...core.errors import InputError
from ...core.jit import Array
from .. import randomness
from ..histograms import as_histograms
from . import features

_MOST_FITTED = 1024  # rows; their leading directions settle long before this
_ROWS_AT_ONCE = 256
_RADIUS = 0.25  # the most that a probability could stray from uniform, as a fraction of it
#: Near the uniform distribution on k outcomes, a divergence is this times k |p - q|^2.
_CURVATURE = {"jensen-shannon": 1 / (8 * math.log(2)), "hellinger": 1 / 4, "chi-squared": 1 / 2}


class DistributionReducer:
    """Maps distributions to shorter ones whose divergences are the same, up to the factor `scale_`.

    The divergence is written as a squared Euclidean distance between features. Those are projected
    to few dimensions, and placed close to the uniform distribution, where every such divergence is
    nearly Euclidean again. So the outcomes of the result mean nothing one by one. Keep it in
    float64, since it differs from uniform only in its later digits.

    Without `adaptive`, the projection is random. For any pair, the relative error then has a
    standard deviation of about sqrt(2 / `n_components`), as the Johnson-Lindenstrauss lemma has
    it: 8% at 300. With `adaptive`, the directions in which the fitted distributions differ most
    are kept exactly, and only the rest is projected, with its length restored. That is measured to
    be better for most pairs of distributions like the fitted ones. For two that are nearly equal
    it can be up to 1.4 times worse.

    It follows scikit-learn's interface for transformers. Each row is divided by its sum, so counts
    will do, and sparse tables stay sparse. Memory does not depend on the number of outcomes.

    Args:
        n_components: The number of outcomes of the shorter distributions, from 2 to 4,096.
        metric: The divergence to keep: `jensen-shannon`, `hellinger` or `chi-squared`, as
            `Divergence` defines them. scipy's `jensenshannon` is the square root of the first.
        adaptive: Whether to fit the projection to the distributions.
        seed: The seed of the projection.

    Attributes:
        scale_: The factor by which to multiply a divergence between results.
        n_features_in_: The number of outcomes of the fitted distributions.

    Examples:
        >>> from scipy.spatial.distance import jensenshannon
        >>> long = np.random.default_rng(0).dirichlet(np.full(6000, 0.1), size=5)
        >>> reducer = DistributionReducer(300)
        >>> short = reducer.fit_transform(long)
        >>> short.shape
        (5, 300)
        >>> kept = reducer.scale_ * jensenshannon(short[0], short[1]) ** 2
        >>> bool(abs(kept / jensenshannon(long[0], long[1]) ** 2 - 1) < 0.1)
        True

    References:
        Abdullah, Kumar, McGregor, Vassilvitskii and Venkatasubramanian, "Sketching, embedding, and
        dimensionality reduction for information spaces", arXiv:1503.05225, 2015.
    """

    scale_: float
    n_features_in_: int

    def __init__(
        self,
        n_components: int = 300,
        *,
        metric: str = "jensen-shannon",
        adaptive: bool = True,
        seed: int = 0,
    ) -> None:
        self.n_components, self.metric, self.adaptive, self.seed = (
            n_components,
            metric,
            adaptive,
            seed,
        )
        self._map: _Map | None = None

    def fit(self, distributions: Any, y: object = None) -> Self:
        """Choose the map, from at most 1,024 of the distributions.

        Args:
            distributions: A dense or sparse table with one distribution in each row, or a
                `PointSample` of them. Those with higher counts weigh more.
            y: Ignored. scikit-learn's pipelines pass it.

        Returns:
            This reducer.

        Raises:
            InputError: If there is no row, a row is all zeros, a probability is negative or not
                finite, or a parameter is out of range.
            RecoveryError: If a `PointSample` is too small to recover all its points.
        """
        self._fit(*as_histograms(distributions, "distributions", allow_vector=False))
        return self

    def transform(self, distributions: Any) -> Array:
        """Shorten distributions. The result for a row does not depend on the other rows.

        Args:
            distributions: What `fit` takes, or one distribution. They need not have been fitted.

        Returns:
            A float64 array of shape (distributions, `n_components`), whose rows are positive and
            each sum to 1.

        Raises:
            InputError: If `fit` has not been called or would refuse the distributions, or they
                have another number of outcomes.
        """
        if self._map is None:
            raise InputError("the reducer is not fitted; call fit first")
        return self._map(as_histograms(distributions, "distributions", dim=self.n_features_in_)[0])

    def fit_transform(self, distributions: Any, y: object = None) -> Array:
        """Do `fit` and then `transform`.

        Args:
            distributions: What `fit` takes.
            y: Ignored. scikit-learn's pipelines pass it.

        Returns:
            What `transform` returns.

        Raises:
            InputError: If `fit` would.
        """
        rows, counts = as_histograms(distributions, "distributions", allow_vector=False)
        return self._fit(rows, counts)(rows)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's parameters, for scikit-learn's `clone`.

        Args:
            deep: Ignored, since no parameter is an estimator.
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change parameters for the next `fit`, and return this reducer.

        Args:
            **params: Any of the constructor's.

        Raises:
            InputError: If there is no such parameter.
        """
        for name in params:
            parameters.choice("a parameter's name", name, self.get_params())
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"DistributionReducer({shown})"

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so it is there to be imported.
        utils = importlib.import_module("sklearn.utils")
        inputs = utils.InputTags(sparse=True, positive_only=True)
        return utils.Tags(None, utils.TargetTags(False), utils.TransformerTags(), input_tags=inputs)

    def _fit(self, rows: Any, counts: Array) -> "_Map":
        size = parameters.integer("n_components", self.n_components, 2, 4096)
        metric = parameters.choice("metric", self.metric, features.TERMS)
        found = _Map(size, metric, parameters.integer("seed", self.seed, 0, 2**64 - 1))
        if not isinstance(self.adaptive, bool | np.bool_):
            raise InputError(f"adaptive must be True or False, not {self.adaptive!r}")
        if self.adaptive:
            found.adapt(rows, counts)
        self._map, self.scale_, self.n_features_in_ = found, found.scale, rows.shape[1]
        return found


class _Map:
    """A fitted map. Distributions on k outcomes span k - 1 dimensions, which it fills."""

    def __init__(self, size: int, metric: str, seed: int) -> None:
        self._size, self._metric, self._seed = size, metric, seed
        self._salt = hashing.salts(seed, 1)[0]
        self._centre: Array | None = None
        self._directions = np.empty((0, features.LENGTH))
        self._signs = np.where(randomness.uniform(seed, 1, features.LENGTH) < 0.5, -1.0, 1.0)
        self._picks = randomness.uniform(seed, 2, features.LENGTH).argsort()[: size - 1].copy()
        # Features are vectors of about one length, so none is over twice that from their mean.
        self._shrink = _RADIUS / size / (2 * float(np.linalg.norm(features.amplitudes(metric))))
        self.scale = 1 / (_CURVATURE[metric] * size * self._shrink**2)

    def adapt(self, rows: Any, counts: Array) -> None:
        """Find the mean of the rows' features, and as many leading directions as are worth it."""
        random, weights = np.random.default_rng(self._seed), counts / counts.sum(dtype=float)
        if len(counts) > _MOST_FITTED:
            # Each row is taken with a chance that follows its count, and is weighted to make up.
            priorities = weights / (1 - random.random(len(counts)))
            order = priorities.argsort()[::-1]
            chosen = random.permutation(order[:_MOST_FITTED])
            weights = np.maximum(weights[chosen], priorities[order[_MOST_FITTED]])
        else:
            weights = weights[chosen := random.permutation(len(counts))]
        vectors = features.hashed(rows[chosen], self._metric, self._salt)
        self._centre = weights @ vectors / weights.sum()
        vectors -= self._centre
        vectors *= np.sqrt(weights)[:, None]
        gram = vectors @ vectors.T
        self._directions = _leading(gram, _worth_keeping(gram, self._size - 1)).T @ vectors

    def __call__(self, rows: Any) -> Array:
        parts = range(0, rows.shape[0], _ROWS_AT_ONCE)
        return np.concatenate([self._shortened(rows[at : at + _ROWS_AT_ONCE]) for at in parts])

    def _shortened(self, rows: Any) -> Array:
        rest = features.hashed(rows, self._metric, self._salt)
        if self._centre is not None:
            rest -= self._centre
        kept = rest @ self._directions.T
        rest -= kept @ self._directions
        # Random signs and a cosine transform are a random rotation that needs no matrix.
        picks = self._picks[len(self._directions) :]
        image = fft.dct(rest * self._signs, norm="ortho", overwrite_x=True)[:, picks]
        if self._centre is None:
            image *= math.sqrt(features.LENGTH / len(picks))
        else:
            lengths = np.linalg.norm(image, axis=1, keepdims=True)
            image *= np.linalg.norm(rest, axis=1, keepdims=True) / np.where(lengths, lengths, 1)
        # All cosine waves but the first have a sum of 0, and spread each number over all outcomes.
        waves = np.column_stack([np.zeros(len(image)), kept, image])
        return np.asarray(1 / self._size + self._shrink * fft.idct(waves, norm="ortho"))


def _leading(gram: Array, count: int) -> Array:
    """Return, as columns, how to mix the rows into at most `count` orthonormal directions."""
    values, mixes = np.linalg.eigh(gram)
    count = min(count, int((values > max(1e-9 * values[-1], 1e-24)).sum()))
    return np.asarray(mixes[:, ::-1][:, :count] / np.sqrt(values[::-1][:count]))


def _worth_keeping(gram: Array, room: int) -> int:
    """Return the number of directions to keep exactly, of `room` dimensions in all.

    The projection's variance is the square of what is left, over the dimensions that are left. That
    is judged on rows that the directions were not fitted to, as later rows will not have been.
    """
    if len(gram) <= max(room // 8, 3):  # too few to judge, and they take little of the room
        return min(len(gram), room // 2)
    held = len(gram) // 4
    along = np.square(gram[:held, held:] @ _leading(gram[held:, held:], 3 * room // 4))
    energies = np.maximum(gram.diagonal()[:held, None], 1e-300)
    left = 1 - np.column_stack([np.zeros(held), along.cumsum(axis=1)]) / energies
    return int(np.argmin(np.square(left).mean(axis=0) / (room - np.arange(left.shape[1]))))
