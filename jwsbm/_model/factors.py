"""The term for a matrix of correlations R, made from T samples of n series.

Its entries are not independent, so it is one term over the whole table. Series i follows the factor
of its group, and perhaps one more that all share, each by a loading of its own:

    x_i = λ_i f_g(i) + b_i f_0 + noise of variance ψ_i,     f ~ Normal(0, C).

The loadings have a normal prior and posterior, as propensities have theirs. With the factors
integrated out, Wishart's likelihood reads R only through the sums S = WᵀRW, where W = Ψ⁻¹⟨Λ⟩, and
A = ⟨ΛᵀΨ⁻¹Λ⟩. At the best C, and against independent series, its logarithm is

    T/2 [Σ_{e > 1} (e − 1 − log e) − Σ_i (log ψ_i + 1/ψ_i − 1)],

where the e are the eigenvalues of A⁻¹S. Its gradient in S is T/2 times G, the covariance of the
factors given one sample. The last column of Λ, and the last row of a table, is the shared factor.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jwsbm._model.terms import Model

_LEAST_NOISE = 1e-3  # of a series; two equal series would otherwise have unbounded evidence
_SAMPLES = 3.0, 1e5  # the range of an estimate; beyond it, single precision is the larger noise
_POWER_STEPS = 8  # for a vector that only starts the loadings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlations:
    """A matrix of correlations, with the model of whatever else is known of its vertices.

    Attributes:
        model: The prior on the groups, the known labels and the attributes.
        matrix: R, with ones on its diagonal.
        observed: How many of its cells off the diagonal were observed, and not filled in.
        samples: T, or 0 where it is to be estimated.
    """

    model: Model
    matrix: Float[Array, "n n"]
    observed: Float[Array, ""]
    samples: Float[Array, ""]

    @property
    def real(self) -> Array:
        """Which vertices are not padding."""
        return self.model.columns[:, 0] > 0

    def times(self, columns: Array) -> Array:
        """Return R times some columns, in their type."""
        narrow = columns.astype(self.matrix.dtype)
        return jnp.matmul(self.matrix, narrow, precision="highest").astype(columns.dtype)


class Factors(NamedTuple):
    """Each vertex's posterior for its two loadings, its noise, and the number of samples.

    Where there is no shared factor, its loadings have their prior: a mean of 0 and a variance of 1.
    """

    mean: Float[Array, "n 2"]
    variance: Float[Array, "n 2 2"]
    noise: Float[Array, " n"]
    samples: Float[Array, ""]

    @property
    def has_shared(self) -> Array:
        """Whether there is a shared factor."""
        return (self.mean[:, 1] != 0).any()

    @property
    def second_moments(self) -> Float[Array, "n 2 2"]:
        """The posterior mean of the loadings' products."""
        return self.variance + self.mean[:, :, None] * self.mean[:, None]


class Moments(NamedTuple):
    """What the samples say of the factors. m is a sample's posterior mean of them.

    Attributes:
        loadings: ⟨Λ⟩.
        doubt: G.
        with_series, of_means: The means of x mᵀ and of m mᵀ over the samples.
        axes, sizes: The eigenvectors of A⁻¹S, scaled so that A⁻¹ is their outer product, and its
            eigenvalues, raised to 1.
    """

    loadings: Float[Array, "n room+1"]
    doubt: Float[Array, "room+1 room+1"]
    with_series: Float[Array, "n room+1"]
    of_means: Float[Array, "room+1 room+1"]
    axes: Float[Array, "room+1 room+1"]
    sizes: Float[Array, " room+1"]

    @property
    def covariance(self) -> Float[Array, "room+1 room+1"]:
        """C."""
        return self.axes * (self.sizes - 1) @ self.axes.T


def leading_vector(data: Correlations, apart_from: Any = None) -> Float[Array, " n"]:
    """Return about the first principal component, with a mean square of 1.

    It is the first of those that are orthogonal to any vector `apart_from`.
    """

    def power_step(_: Any, x: Array) -> Array:
        y = data.times(x) * data.real
        if apart_from is not None:
            y -= apart_from * (apart_from @ y) / (apart_from @ apart_from + 1e-30)
        return y * jax.lax.rsqrt((y @ y) / data.real.sum() + 1e-30)

    start = data.real + jnp.sin(jnp.arange(data.model.n, dtype=data.samples.dtype))
    return jax.lax.fori_loop(0, _POWER_STEPS, power_step, start)


def first_factors(data: Correlations, samples: Any) -> Factors:
    """Return loadings on the first principal component, from which any labels can start."""
    leading = leading_vector(data)
    variance = jnp.zeros((len(leading), 2, 2), leading.dtype).at[:, 1, 1].set(1)
    mean = jnp.stack([leading, 0 * leading], 1)
    return Factors(mean, variance, jnp.ones_like(leading), jnp.asarray(samples, leading.dtype))


def moments_of(
    data: Correlations, labels: Int[Array, " n"], factors: Factors, room: int
) -> Moments:
    """Integrate the factors out, with their covariance at its best."""
    columns = jnp.stack([labels, jnp.full_like(labels, room)], 1)
    loadings = jnp.zeros((len(labels), room + 1), factors.mean.dtype)
    loadings = loadings.at[jnp.arange(len(labels))[:, None], columns].set(factors.mean)
    weights = loadings / factors.noise[:, None]
    products = data.times(weights)
    each = factors.second_moments * (data.real / factors.noise)[:, None, None]
    information = jnp.zeros((room + 1, room + 1), each.dtype)
    information = information.at[columns[:, :, None], columns[:, None]].add(each)
    # A group without vertices gets any positive number, since its sums are 0.
    information += jnp.diag(1e-5 * information.diagonal() + (information.diagonal() == 0))
    whitening = solve_triangular(jnp.linalg.cholesky(information), jnp.eye(room + 1), lower=True)
    sums = weights.T @ products
    sizes, vectors = jnp.linalg.eigh(whitening @ sums @ whitening.T)
    axes, sizes = whitening.T @ vectors, jnp.maximum(sizes, 1)
    is_used = jnp.ones(room + 1).at[room].set(factors.has_shared)
    doubt = (axes * (1 - 1 / sizes) @ axes.T) * jnp.outer(is_used, is_used)
    return Moments(loadings, doubt, products @ doubt, doubt @ sums @ doubt, axes, sizes)


def evidence(data: Correlations, factors: Factors, moments: Moments, k: Any) -> Array:
    """Return the term's part of the bound, less the loadings' KL divergence and the price of C."""
    noise, sizes = factors.noise, moments.sizes
    of_noise = data.real @ (jnp.log(noise) + 1 / noise - 1)
    likelihood = factors.samples / 2 * ((sizes - 1 - jnp.log(sizes)).sum() - of_noise)
    trace = jnp.trace(factors.second_moments, axis1=1, axis2=2)
    divergence = data.real @ (trace - 2 - jnp.log(determinant(factors.variance))) / 2
    return likelihood - divergence - price(factors.samples, k + factors.has_shared)


def price(samples: Any, count: Any) -> Array:
    """Return Schwarz's price of the covariance of so many factors."""
    return count * (count + 1) / 4 * jnp.log(samples)


def updated(data: Correlations, labels: Array, factors: Factors, moments: Moments) -> Factors:
    """Make a step of EM: each series is regressed on the factors."""
    room = len(moments.sizes) - 1
    columns = jnp.stack([labels, jnp.full_like(labels, room)], 1)
    squares = (moments.of_means + moments.doubt)[columns[:, :, None], columns[:, None]]
    products = jnp.take_along_axis(moments.with_series, columns, 1)
    precision = factors.samples / factors.noise
    variance = inverse(jnp.eye(2, dtype=squares.dtype) + precision[:, None, None] * squares)
    mean = precision[:, None] * (variance * products[:, None]).sum(2)
    new = factors._replace(mean=mean, variance=variance)
    noise = 1 - 2 * (mean * products).sum(1) + (squares * new.second_moments).sum((1, 2))
    return new._replace(noise=jnp.maximum(noise, _LEAST_NOISE))


def standardised(data: Correlations, labels: Array, factors: Factors, room: int) -> Factors:
    """Return the same likelihood with the loadings that the prior likes best.

    C is free, so each factor can take any unit, and a group's can take any part of the shared one.
    EM alone would creep along those directions.
    """
    each = factors.second_moments * data.real[:, None, None]
    sums = jax.ops.segment_sum(each, labels, room)
    sizes, squares = jax.ops.segment_sum(data.real * 1.0, labels, room), sums[:, 0, 0] + 1e-30
    overlap, own = sums[:, 0, 1] / squares, jnp.sqrt(sizes / squares)
    shared = jnp.sqrt(sizes.sum() / (sums[:, 1, 1] - overlap * sums[:, 0, 1]).sum())
    return transformed(factors, own[labels], -shared * overlap[labels], shared)


def transformed(factors: Factors, own: Array, across: Array, shared: Any) -> Factors:
    """Return the posterior of λ′ = own λ and b′ = across λ + shared b."""
    rows = [[own, 0 * own], [across, shared + 0 * own]]
    change = jnp.stack([jnp.stack(row, 1) for row in rows], 1)
    mean = jnp.einsum("nij,nj->ni", change, factors.mean)
    variance = jnp.einsum("nij,njk,nlk->nil", change, factors.variance, change)
    return factors._replace(mean=mean, variance=variance)


def effective_samples(data: Correlations, factors: Factors, moments: Moments, k: Any) -> Array:
    """Return the T at which the misfit E = Σ⁻¹R − I is sampling noise.

    Each free cell of R adds 1/T to tr E². Slow series and any misfit of the model lower it.
    """
    narrow, n = data.matrix.dtype, data.real.sum()
    weights, explained = moments.loadings / factors.noise[:, None], moments.with_series
    misfit = data.matrix / factors.noise[:, None].astype(narrow)
    misfit -= weights.astype(narrow) @ explained.T.astype(narrow) + jnp.eye(
        len(misfit), dtype=narrow
    )
    parameters = n * (1 + factors.has_shared) + k * (k - 1) / 2
    free = jnp.maximum(data.observed - 2 * parameters, n)
    return (free / (misfit * misfit.T).sum(1).astype(weights.dtype).sum()).clip(*_SAMPLES)


def determinant(matrices: Float[Array, "*shape 2 2"]) -> Float[Array, "*shape"]:
    """Return the determinants of many small matrices, which LAPACK would take one at a time."""
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


def inverse(matrices: Float[Array, "*shape 2 2"]) -> Float[Array, "*shape 2 2"]:
    """Return the inverses of many small symmetric matrices."""
    adjugates = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]], np.float32)
    return adjugates / determinant(matrices)[..., None, None]
