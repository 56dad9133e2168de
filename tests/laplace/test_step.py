import numpy as np
import pytest
from scipy import optimize

from cpuedsl.laplace.posterior import invert_within
from cpuedsl.laplace.step import box_step, positive_definite


@pytest.mark.parametrize("seed", range(20))
def test_the_step_is_the_bounded_least_squares_solution(seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(12, 8)) * 10.0 ** rng.uniform(-2, 1, 8), 3 * rng.normal(size=12)
    lower, upper = -rng.random(8) * (rng.random(8) < 0.8), rng.random(8)
    expected = optimize.lsq_linear(root, target, (lower, upper), method="bvls", tol=1e-13).x
    np.testing.assert_allclose(box_step(root.T @ root, -root.T @ target, lower, upper), expected, atol=1e-7)


def test_negative_curvature_is_reflected():
    np.testing.assert_allclose(np.linalg.eigvalsh(positive_definite(np.array([[1.0, 3], [3, 1]]))), [2, 4])


def test_a_flat_direction_is_found_and_can_be_held():
    hessian, free = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 4]]), np.ones(3, bool)
    covariance, flat = invert_within(hessian, free, np.zeros((3, 0)), np.full(3, 20))
    assert np.isnan(covariance).all()
    np.testing.assert_allclose(np.abs(flat[:, 0]), [0.5**0.5, 0.5**0.5, 0], atol=1e-12)
    np.testing.assert_allclose(
        invert_within(hessian, free, flat, np.full(3, 20))[0], np.linalg.pinv(hessian), atol=1e-12
    )
