import netCDF4
import numpy as np
import pytest
from scipy.special import k0e

from limbstream.core.numerics.abel import bending_from_log_index, inversion_matrix, log_index_from_bending

RADIUS, SCALE = 6.371e6, 7e3


def exponential(impact):
    """ln n falling exponentially with x, and its bending angle 2 a ln n K0e(a/H) / H."""
    log_index = 3e-4 * np.exp(-(impact - RADIUS) / SCALE)
    return log_index, 2 * impact / SCALE * log_index * k0e(impact / SCALE)


@pytest.mark.parametrize("jitter", [0.0, 30.0])
def test_both_directions_match_the_closed_form(jitter):
    height = np.arange(0, 180e3, 100.0) + jitter * np.random.default_rng(0).uniform(-1, 1, 1800)
    log_index, bending = exponential(RADIUS + height)
    low = height < 80e3
    assert np.abs(log_index_from_bending(RADIUS + height, bending) / log_index - 1)[low].max() < 1e-5
    assert np.abs(bending_from_log_index(RADIUS + height, log_index) / bending - 1)[low].max() < 1e-5


def test_the_matrix_is_the_inversion():
    random = np.random.default_rng(1)
    impact, bending = RADIUS + np.cumsum(random.uniform(50, 400, 200)), random.normal(0, 1e-3, 200)
    assert inversion_matrix(impact) @ bending == pytest.approx(log_index_from_bending(impact, bending), abs=1e-13)


def test_ucar_bending_angles_give_ucar_refractivity(shared):
    paths = sorted((shared / "data/bending").iterdir())
    assert len(paths) == 2
    for path in paths:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            impact, bending, altitude, theirs = (
                file[name][::-1].astype(float) for name in ("Impact_parm", "Opt_bend_ang", "MSL_alt", "Ref")
            )
        impact, first = np.unique(impact * 1e3, return_index=True)
        bending, altitude, theirs = bending[first], altitude[first], theirs[first]
        top = impact > impact[-1] - 10e3  # the files stop at 60 km, so the profile goes on as it ends
        slope = np.polyfit(impact[top] - impact[-1], np.log(bending[top]), 1)[0]
        above = np.arange(200, 90e3, 200.0)
        ours = log_index_from_bending(
            np.append(impact, impact[-1] + above), np.append(bending, bending[-1] * np.exp(slope * above))
        )
        inside = (altitude > 5) & (altitude < 20)
        assert np.abs(1e6 * np.expm1(ours[: len(impact)]) / theirs - 1)[inside].max() < 1e-3


def test_several_profiles_and_chosen_levels_give_what_one_whole_profile_does():
    impact = 6.371e6 + np.cumsum(np.random.default_rng(0).uniform(50, 300, 200))
    profiles = np.exp(-(impact - impact[0]) / np.array([[5e3], [8e3]]))
    whole, wanted = np.array([log_index_from_bending(impact, one) for one in profiles]), np.array([199, 0, 57])
    assert log_index_from_bending(impact, profiles, wanted) == pytest.approx(whole[:, wanted], rel=1e-12)
