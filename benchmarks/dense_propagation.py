"""The covariance propagation of Schwarz (2018) as the thesis writes it, in dense matrix products.

It is the yardstick for the banded, square-root propagation of the product, in speed and in result.
"""

import numpy as np

from limbstream.core.constants import DRY_AIR_GAS_CONSTANT
from limbstream.core.geometry.ellipsoid import gravity
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.numerics.abel import inversion_matrix, log_index_from_bending
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import half_sine
from limbstream.core.profile import ReferencePoint
from limbstream.core.refractivity.optimization import OptimizedBending, Prior, observation_covariance
from limbstream.core.settings import Settings
from limbstream.core.signal.recording import Recording
from limbstream.core.uncertainty import random_terms
from limbstream.core.uncertainty.budget import node_operator
from limbstream.core.uncertainty.observed import Observed


def bending_covariance(recording: Recording, neutral: NeutralBending, settings: Settings) -> Array:
    """A C Aᵀ from the time grid (A.6 to A.48), with the noise that the carriers share. There is no clock wander."""
    noise, samples = neutral.noise, neutral.noise.thermal.shape[1]
    correction = dense(neutral.correction.operator, len(neutral.impact))
    first, second = (correction @ dense(operator, samples) for operator in neutral.in_difference)
    operators = dense(neutral.carriers[0].operator, samples) + first, -second
    covariance = np.zeros((len(neutral.impact),) * 2)
    for i, j in ((0, 0), (1, 1), (0, 1)):
        phase = np.diag(noise.variance(i) if i == j else np.full(samples, noise.steady[i, j]))
        part = operators[i] @ phase @ operators[j].T
        covariance += part if i == j else part + part.T
    rows = dense(node_operator(neutral, 2 * settings.bending.level_spacing), len(covariance))
    on_nodes = rows @ covariance @ rows.T
    observed = Observed(recording, neutral, None, settings.optics, settings.uncertainty, np.diag(covariance))
    for errors in random_terms.random_errors(observed).values():
        for error in errors:
            error.add_to(on_nodes, observed.nodes, 2 * settings.bending.level_spacing)
    return on_nodes


def dry_temperature_covariance(
    observed: Array,
    temperature: Array,
    state: OptimizedBending,
    prior: Prior,
    reference: ReferencePoint,
    settings: Settings,
) -> Array:
    """Through the statistical optimization (B.1 to B.7), the Abel integral (B.16) and dry air (B.35).

    `temperature` is the retrieved one on the nodes, about which the gas law is linearized.
    """
    chosen, impact, count = settings.optimization, state.impact[state.nodes], len(observed)
    height, half = impact - reference.radius_of_curvature, chosen.transition_half_width
    share = half_sine(height, chosen.bottom - half, chosen.bottom + half)
    factor = prior.factor(height, chosen) * state.error_scale[state.nodes, None]
    background, seen = factor @ factor.T, np.flatnonzero(share[:count] > 0)
    weighing = observation_covariance(observed[np.ix_(seen, seen)], height[seen], chosen)
    gain = np.zeros_like(background)
    gain[:, seen] = background[:, seen] @ np.linalg.inv(background[np.ix_(seen, seen)] + weighing)
    from_observation = (np.diag(1 - share) + share[:, None] * gain)[:, :count]
    from_background = share[:, None] * (np.eye(len(impact)) - gain)
    covariance = from_observation @ observed @ from_observation.T + from_background @ background @ from_background.T

    log_index = log_index_from_bending(state.impact, state.angle)[state.nodes]
    refractivity = 1e6 * np.expm1(log_index)
    altitude = impact * np.exp(-log_index) - reference.radius_of_curvature - reference.geoid_undulation
    abel = 1e6 * np.gradient(impact, altitude)[:, None] * inversion_matrix(impact)
    covariance = abel @ covariance @ abel.T

    step, ones = np.diff(altitude), np.ones((len(impact), len(impact)))
    integral = (np.triu(ones) * np.append(step, 0) + np.triu(ones, 1) * np.append(0, step)) / 2
    integral *= gravity(reference.latitude, altitude) / DRY_AIR_GAS_CONSTANT
    to_temperature = (integral[:count] - temperature[:, None] * np.eye(count, len(impact))) / refractivity[:count, None]
    return to_temperature @ covariance @ to_temperature.T


def dense(band: Band, columns: int) -> Array:
    """A banded operator as an ordinary matrix."""
    matrix = np.zeros((len(band), columns))
    for row, start in enumerate(band.start):
        values = band.data[band.pointer[row] : band.pointer[row + 1]]
        matrix[row, start : start + len(values)] = values
    return matrix
