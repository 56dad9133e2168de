"""Curves, against other implementations and a simulated truth."""

import numpy as np
import pytest
from fishery import YEARS, crossed, glm, link_of, logbook, one_model, run
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from cpuedsl.problems import CpueError

SETS = logbook()


def natural_spline(x, df):
    """The span of R's `ns`: knots at the quantiles, and straight beyond the ends."""
    knots = np.quantile(SETS.sst, np.linspace(0, 1, df + 1))
    spline, inside = CubicSpline(knots, np.eye(df + 1)[:, 1:], bc_type="natural"), np.clip(x, knots[0], knots[-1])
    return spline(inside) + (np.asarray(x) - np.asarray(inside))[:, None] * spline(inside, 1)


@pytest.mark.parametrize("df, at", [(1, 20), (4, 8), (4, 19.3), (3, 31)])
def test_spline_is_the_natural_one(df, at):
    def with_basis(rows):
        return rows.assign(**{f"b{k}": column for k, column in enumerate(natural_spline(rows.sst, df).T)})

    fit = glm("fish ~ C(year) + " + " + ".join(f"b{k}" for k in range(df)), with_basis(SETS))
    result = run(
        one_model("poisson", f"fixed year + spline(sst, {df})", after=f"index by year {{ at sst = {at} }}"), SETS
    )
    assert_allclose(result.fit.nll, -fit.llf, 1e-9)
    assert_allclose(result["index"]["index"], np.exp(link_of(fit, with_basis(crossed(year=YEARS, sst=[at])))), 1e-6)


def test_poly_is_orthonormal_and_holds_the_number_itself():
    basis, triangle = np.linalg.qr(np.vander(np.log(SETS.sst) - np.log(SETS.sst).mean(), 3, increasing=True))
    basis = basis * np.sign(np.diag(triangle))
    orthogonal = glm("fish ~ C(year) + a + b", SETS.assign(a=basis[:, 1], b=basis[:, 2]))
    raw = glm("fish ~ C(year) + np.log(sst) + I(np.log(sst) ** 2)", SETS)
    result = run(one_model("poisson", "fixed year + poly(log(sst), 2)"), SETS)
    assert_allclose(result["parameters"].estimate, orthogonal.params, 1e-5)
    assert_allclose(result["parameters"].se, orthogonal.bse, 1e-5)
    assert_allclose(result["index"]["index"], np.exp(link_of(raw, crossed(year=YEARS, sst=[SETS.sst.mean()]))), 1e-6)


def test_smooth_recovers_a_simulated_curve():
    def curve(sst):
        return 0.7 * np.sin(sst / 2)

    sets = SETS.assign(fish=np.random.default_rng(3).poisson(SETS.hooks / 200 * np.exp(curve(SETS.sst))))
    result = run(one_model("poisson", "fixed year + smooth(sst)"), sets, report=True)
    miss = result["fields"].value - curve(result["fields"]["at"])
    assert miss.std() < 0.05
    assert_allclose(result["index"]["index"], 5 * np.exp(curve(sets.sst.mean())), 0.12)


def test_a_coefficient_that_varies_in_space_recovers_a_simulated_truth():
    def slope(rows):
        return 0.08 * np.sin(rows.x / 200)

    sets = SETS.assign(warmth=SETS.sst - 20)
    sets["fish"] = np.random.default_rng(4).poisson(sets.hooks / 200 * np.exp(slope(sets) * sets.warmth))
    field = run(one_model("poisson", "fixed year", "random z(s) * warmth"), sets, report=True)["fields"]
    inside = field[field.x.between(50, 750) & field.y.between(50, 550)]
    assert len(inside) > 10
    assert np.abs(inside.value - slope(inside)).mean() < 0.015


def test_a_number_with_few_whole_values_is_questioned_unless_called_linear():
    assert "factor(q)" in run(one_model("poisson", "fixed year + q"), SETS).warnings
    assert "factor(q)" not in run(one_model("poisson", "fixed year + linear(q)"), SETS).warnings


def test_a_curve_needs_enough_values():
    with pytest.raises(CpueError, match="needs at least 5 different values"):
        run(one_model("poisson", "fixed year + poly(q, 4)"), SETS)
