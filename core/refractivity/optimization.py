"""Statistical optimization of bending angles with full covariances (Schwarz, 2018, B.1.1).

The background's error is B = F Fᵀ. Two columns of F scale and tilt the whole background, so fitting it to the
observation is part of the one optimal estimate, and the noise that the fit takes in is propagated with the rest.
The estimate is α_b + F G (α − α_b), with G = (I + Fᵀ R⁻¹ F)⁻¹ Fᵀ R⁻¹; this equals B (B + R)⁻¹ and is much cheaper.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from limbstream.core.background.bending_model import BendingModel, column_bending
from limbstream.core.background.climatology import TOP
from limbstream.core.error_summary import describe
from limbstream.core.numerics.arrays import Array, Factor, Indices, interpolated
from limbstream.core.numerics.errors import Errors, single, spread
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.local_error import add_correlated
from limbstream.core.numerics.square_roots import markov_factor
from limbstream.core.observation import Background
from limbstream.core.profile import ReferencePoint
from limbstream.core.quantity import Quantity
from limbstream.core.refractivity.dynamic_errors import estimate_errors
from limbstream.core.refractivity.settings import OptimizationSettings

_UPPER_STEP = 500.0  # the spacing of the levels above the observation, m
_UPPER_NODE_STRIDE = 5  # errors are carried on every fifth of those levels
_KNOT_STEPS = ((50e3, 500.0), (80e3, 1500.0), (TOP + 1, 5000.0))  # up to each height, the spacing of the knots, m
_SCALE_SPREAD = 0.15  # the prior spread of the factor that fits the climatology to the observation
_TILT_SPREAD, _TILT_DEPTH = 0.05, 20e3  # the prior spread of that factor's change over this much height, m
_TILT_PIVOT, _TILT_TOP = 50e3, 90e3  # the tilt is zero at the first height and constant above the second, m
_FIT_LIMITS = (0.4, 2.5)  # the least and the greatest factor by which the fit may scale the background's error
_LONG_WAVE_LENGTH = 20e3  # the correlation length of the setting `long_wave_error`, m
_WHITE_SHARE = 0.1  # of the random uncertainty: the filters leave no noise in the shortest waves, nor any signal


@dataclass(frozen=True)
class OptimizedBending:
    """Bending angles from the lowest level to 150 km. The first `count` are on the published levels."""

    impact: Array
    """The impact parameters, m."""
    angle: Array
    """rad."""
    count: int
    nodes: Indices
    """The levels on which `errors` are given."""
    errors: Errors
    observation_weight: Array
    """The observation's share in each value, from 0 to 1."""
    resolution: Array
    """m."""
    error_scale: Array
    """The bending of which the background's relative errors are shares."""


@dataclass(frozen=True)
class Prior:
    """A background and its error."""

    bending: BendingModel
    relative_errors: tuple[float, ...]
    """The errors at the settings' `error_heights`, as shares of the bending."""
    fitted: bool
    """Whether its scale and tilt are free."""

    def at_knots(self, settings: OptimizationSettings) -> tuple[Array, Array]:
        """The impact heights in m between which F is linear, and F as a share of the background: (knots, sources)."""
        knots = np.array([settings.bottom - settings.transition_half_width])
        for top, step in _KNOT_STEPS:
            knots = np.concatenate([knots, np.arange(knots[-1] + step, top + step, step)])
        sigma = np.interp(knots, settings.error_heights, self.relative_errors)
        chain = markov_factor(knots, sigma, settings.correlation_length)
        if self.fitted:
            tilt = (np.minimum(knots, _TILT_TOP) - _TILT_PIVOT) / _TILT_DEPTH
            chain = np.column_stack([chain, np.full(len(knots), _SCALE_SPREAD), _TILT_SPREAD * tilt])
        return knots, chain

    def factor(self, height: Array, settings: OptimizationSettings) -> Array:
        """F at some impact heights, relative to the background: (heights, sources)."""
        return interpolated(height, *self.at_knots(settings), axis=0)


def choose_prior(
    reference: ReferencePoint, climate: Background, forecast: Background | None, settings: OptimizationSettings
) -> Prior:
    """The fitted climatology, or the forecast if there is one and the settings ask for it."""
    sphere = reference.radius_of_curvature, reference.geoid_undulation
    if forecast is not None and settings.background == "forecast":
        return Prior(column_bending(forecast, *sphere), settings.forecast_errors, fitted=False)
    return Prior(column_bending(climate, *sphere), settings.climatology_errors, fitted=True)


def optimize(impact: Array, observed: Quantity, prior: Prior, settings: OptimizationSettings) -> OptimizedBending:
    """Weighs the observed bending α_o against a background α_b, and continues it to 150 km.

    α = α_b + B (B + R)⁻¹ (α_o − α_b), for the error covariances B of the background and R of the observation. Below
    `settings.bottom` it is blended into α_o (Schwarz, 2018, B.1.1).

    Args:
        impact: An odd number of evenly spaced impact parameters, m.
        observed: α_o at each, rad, with its errors on every second level.
        prior: The background and its error.
        settings: How the two are weighed.
    """
    angle, errors, resolution = observed.value, observed.errors, observed.resolution
    assert errors is not None and resolution is not None
    count, radius = len(impact), prior.bending.radius

    # 1. Continue the levels upwards, and find the background's error on them.
    dynamic = None
    if settings.errors == "dynamic":
        dynamic = estimate_errors(impact - radius, angle, prior.bending(impact), settings)
        prior = replace(prior, relative_errors=(dynamic.background,) * len(settings.error_heights))
        settings = replace(settings, correlation_length=dynamic.background_length)
    upper = np.arange(impact[-1] + _UPPER_STEP, radius + TOP, _UPPER_STEP)
    nodes = np.append(np.arange(0, count, 2), count + np.arange(_UPPER_NODE_STRIDE - 1, len(upper), _UPPER_NODE_STRIDE))
    impact = np.append(impact, upper)
    height, background = impact - radius, prior.bending(impact)
    low, high = settings.bottom - settings.transition_half_width, settings.bottom + settings.transition_half_width
    share = np.where(np.arange(len(impact)) < count, half_sine(height, low, high), 1.0)
    start = int(np.argmax(share > 0))
    knots, relative = prior.at_knots(settings)
    scale = np.where(np.arange(len(impact)) >= start, background, 0.0)  # F is `relative` times this
    at_nodes = interpolated(height[nodes], knots, relative, axis=0) * scale[nodes, None]

    # 2. Estimate the bending.
    seen = slice((start + 1) // 2, (count + 1) // 2)  # the observed nodes that take part
    noise = dynamic.observation_factor(height[nodes[seen]]) if dynamic else errors.random[seen, seen.start :]
    root, departure = _observation_root(noise, height[nodes[seen]], settings), (angle - background[:count])[nodes[seen]]
    error_scale = background
    if prior.fitted:  # the errors are shares of the fitted background, so a first pass finds that
        fit = _estimate(_whitened(root, at_nodes[seen]), _whitened(root, departure[:, None]))[-2:, 0]
        growth = np.clip(1 + np.interp(height, knots, relative[:, -2:] @ fit) * (scale > 0), *_FIT_LIMITS)
        error_scale, scale, at_nodes = growth * background, growth * scale, growth[nodes, None] * at_nodes
    gain = _gain(root, at_nodes[seen])
    increment = scale * np.interp(height, knots, relative @ (gain @ departure))
    optimized = share * (background + increment) + (1 - share) * np.append(angle, upper * 0)

    # 3. Carry the errors of both through that estimate.
    blend, kept = share[nodes[seen.start :], None], single(1 - share[nodes[: seen.stop], None])
    response, single_gain, blended = single(blend * at_nodes[seen.start :]), single(gain), np.count_nonzero(kept)

    def carried(observation: Factor, own: Array, felt: int = 0) -> Factor:
        """The errors of the estimate from the observation's error factor, and then from the background's `own`.

        The columns before `felt` are zero on all the nodes that take part, and so need no product.
        """
        observation, columns = single(observation), observation.shape[1]
        result = np.zeros((len(nodes), columns + own.shape[1]), np.float32)
        fitted = np.hstack([single_gain @ observation[seen, felt:], single(-gain @ own[seen])])
        np.matmul(response, fitted, out=result[seen.start :, felt:])
        result[:blended, :columns] += kept[:blended] * observation[:blended]
        result[seen.start :, columns:] += single(blend * own[seen.start :])
        return result

    bias = settings.background_bias * background[nodes, None]
    result = Errors(
        carried(errors.random, at_nodes, seen.start), carried(errors.basic, bias), carried(errors.apparent, bias[:, :0])
    )

    # 4. Find the observation's weight, and the resolution.
    prior_variance = spread(at_nodes[: seen.stop]) ** 2
    ratio = prior_variance / (prior_variance + spread(errors.random) ** 2)  # Schwarz (2018), B.10
    weight = 1 - share * (1 - np.interp(height, height[nodes[: seen.stop]], ratio, right=0.0))
    # The background smooths what it outweighs, up to the scale of its own errors.
    sharpness = np.append(resolution, np.full(len(upper), settings.correlation_length))
    sharpness = np.hypot(sharpness, share * _knot_step(height) / 2) / np.sqrt(np.maximum(weight, 1e-6))
    return OptimizedBending(
        impact, optimized, count, nodes, result, weight, np.minimum(sharpness, settings.correlation_length), error_scale
    )


def observation_covariance(random: Array, height: Array, settings: OptimizationSettings) -> Array:
    """R on even nodes: the random covariance, and what the weights allow for at the shortest and longest scales."""
    covariance = random.copy()
    covariance.flat[:: len(height) + 1] *= 1 + _WHITE_SHARE**2
    correlation = np.exp(-(height - height[0]) / _LONG_WAVE_LENGTH)
    add_correlated(covariance, 0, np.full(len(height), settings.long_wave_error), correlation)
    return covariance


def _observation_root(observation: Array, height: Array, settings: OptimizationSettings) -> Array:
    """L, with R = L Lᵀ, from the upper triangular factor of the observation's random errors."""
    if not len(height):
        return np.zeros((0, 0))
    random = lapack.dlauum(observation.T, lower=1)[0].T  # its upper half, which alone is read
    covariance = observation_covariance(random, height, settings)
    return linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)


def _whitened(root: Array, values: Array) -> Array:
    """L⁻¹ times each column."""
    return blas.dtrsm(1.0, root, values.T, side=1, lower=1, trans_a=1).T if len(root) else values


def _normal_root(whitened: Array) -> tuple[Array, bool]:
    """The Cholesky factor of I + Wᵀ W, for W = L⁻¹ F on the observed nodes."""
    return linalg.cho_factor(whitened.T @ whitened + np.eye(whitened.shape[1]), check_finite=False)


def _estimate(whitened: Array, departure: Array) -> Array:
    """G times a departure, from W and L⁻¹ times that departure."""
    return linalg.cho_solve(_normal_root(whitened), whitened.T @ departure, check_finite=False)


def _gain(root: Array, factor: Array) -> Array:
    """G = (I + Wᵀ W)⁻¹ Wᵀ L⁻¹, from F on the observed nodes."""
    whitened = _whitened(root, factor)
    gain = linalg.cho_solve(_normal_root(whitened), whitened.T, check_finite=False)
    return blas.dtrsm(1.0, root, gain, side=1, lower=1, overwrite_b=1) if len(root) else gain


def _knot_step(height: Array) -> Array:
    """The spacing of the knots at some impact heights, m."""
    tops, steps = np.array(_KNOT_STEPS).T
    return steps[np.minimum(np.searchsorted(tops, height), len(steps) - 1)]


def optimized_quantity(optimized: OptimizedBending) -> Quantity:
    """The optimized bending on the published levels."""
    levels, nodes = slice(optimized.count), slice((optimized.count + 1) // 2)
    impact = optimized.impact[levels]
    resolution, weight = optimized.resolution[levels], optimized.observation_weight[levels]
    return describe(optimized.angle[levels], impact, optimized.errors[nodes], impact[::2], resolution, weight)
