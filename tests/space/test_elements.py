import numpy as np
import pytest
from scipy.sparse import diags
from scipy.sparse.linalg import splu
from scipy.special import k1

from cpuedsl.space.elements import finite_elements
from cpuedsl.space.mesh import Mesh
from cpuedsl.space.triangulate import build_mesh


def anisotropy(h1, h2):
    return np.array([[np.exp(h1), h2], [h2, (1 + h2**2) * np.exp(-h1)]])


def stiffness(elements, m):
    return m[0, 0] * elements.stiffness[0] + m[0, 1] * elements.stiffness[1] + m[1, 1] * elements.stiffness[2]


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(np.random.default_rng(1).uniform(-100, 100, (30_000, 2)), 2500, None)


def test_the_energy_of_a_plane_is_its_integral(mesh):
    mixed = Mesh(mesh.vertices, np.random.default_rng(2).permuted(mesh.triangles, axis=1))
    elements, m, slope = finite_elements(mixed), anisotropy(0.4, -0.7), np.array([2.0, 3.0])
    plane, area = 5 + mesh.vertices @ slope, mesh.signed_areas.sum()
    assert elements.mass.sum() == pytest.approx(area)
    assert plane @ stiffness(elements, m) @ plane == pytest.approx(area * slope @ m @ slope)


def test_the_three_matrices_share_one_pattern_even_where_entries_vanish():
    square = Mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]))
    for matrix in finite_elements(square).stiffness:
        assert matrix.indices.tolist() == [0, 1, 2, 3, 0, 1, 2, 0, 1, 2, 3, 0, 2, 3]


@pytest.mark.parametrize(("h1", "h2"), [(0, 0), (0.7, 0), (-0.3, 0.8)])
def test_the_field_has_the_matern_covariance(mesh, h1, h2):
    """With unit variance, and a range along each axis of M of range x sqrt(eigenvalue)."""
    elements, m, kappa = finite_elements(mesh), anisotropy(h1, h2), np.sqrt(8) / 60
    solve = splu((kappa**2 * diags(elements.mass) + stiffness(elements, m)).tocsc()).solve
    centre = np.linalg.norm(mesh.vertices, axis=1).argmin()
    covariance = 4 * np.pi * kappa**2 * solve(elements.mass * solve(1.0 * (np.arange(len(mesh.vertices)) == centre)))
    values, axes = np.linalg.eigh(m)
    distance = kappa * np.linalg.norm((mesh.vertices - mesh.vertices[centre]) @ axes / np.sqrt(values), axis=1) + 1e-12
    np.testing.assert_allclose(covariance, distance * k1(distance), atol=0.04)
