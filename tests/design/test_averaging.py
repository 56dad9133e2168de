"""Least-squares means, against predictions of statsmodels averaged by hand."""

import numpy as np
import pytest
from fishery import YEARS, crossed, glm, link_of, logbook, one_model, run
from numpy.testing import assert_allclose

SETS = logbook()
AREAS, GEARS = ["east", "middle", "west"], ["deep", "shallow"]
BACKWARDS = {"area": dict(zip(AREAS, "cba", strict=True)), "gear": {"deep": "z", "shallow": "a"}}


def index_of(terms, sets, **options):
    return run(one_model("poisson", f"fixed {terms}", **options), sets)


def mean_by_year(fit, rows):
    return np.exp(link_of(fit, rows).groupby(rows.year).mean())


def test_interactions_are_averaged_on_the_link_scale():
    fit = glm("fish ~ C(year) * area + area * gear + gear:sst", SETS)
    expected = mean_by_year(fit, crossed(year=YEARS, area=AREAS, gear=GEARS, sst=[SETS.sst.mean()]))
    assert_allclose(index_of("year * area + area * gear + gear:sst", SETS)["index"]["index"], expected, 1e-6)


@pytest.mark.parametrize("area", ["east", "west"])
@pytest.mark.parametrize("fault", ["no rows", "no catch"])
def test_a_level_that_one_year_lacks_is_left_out_of_all_years(area, fault):
    hole = (SETS.year == 2001) & (SETS.area == area)
    sets = SETS[~hole] if fault == "no rows" else SETS.assign(fish=SETS.fish.where(~hole, 0))
    rest = SETS[SETS.area != area]
    expected = mean_by_year(glm("fish ~ C(year) * area", rest), crossed(year=YEARS, area=rest.area.unique()))
    result = index_of("year * area", sets)
    assert_allclose(result["index"]["index"], expected, 1e-6)
    assert f"leaves out area[{area}]" in result.warnings


@pytest.mark.parametrize("area, gear", [("east", "deep"), ("west", "shallow")])
@pytest.mark.parametrize("fault", ["no rows", "no catch"])
def test_a_cell_of_two_held_factors_is_left_out_alone(area, gear, fault):
    hole = (SETS.area == area) & (SETS.gear == gear)
    sets = SETS[~hole] if fault == "no rows" else SETS.assign(fish=SETS.fish.where(~hole, 0))
    rest = SETS[~hole].assign(cell=lambda d: d.area + d.gear)
    expected = mean_by_year(glm("fish ~ C(year) + cell", rest), crossed(year=YEARS, cell=rest.cell.unique()))
    result = index_of("year + area * gear", sets)
    assert_allclose(result["index"]["index"], expected, 1e-6)
    assert f"leaves out area[{area}]:gear[{gear}]" in result.warnings


@pytest.mark.parametrize("terms", ["fleet + vessel", "vessel + fleet", "tonnage + vessel", "vessel + tonnage + fleet"])
@pytest.mark.parametrize("names", ["abc", "cab"])
def test_what_the_vessel_determines_changes_nothing(terms, names):
    number = SETS.vessel.str[1:].astype(int)
    sets = SETS.assign(fleet=np.array(list(names))[np.digitize(number, [2, 6])], tonnage=20.5 + number**2)
    expected = mean_by_year(glm("fish ~ C(year) + vessel", sets), crossed(year=YEARS, vessel=sets.vessel.unique()))
    result = index_of(f"year + {terms}", sets)
    assert_allclose(result["index"]["index"], expected, 1e-6)
    assert "aliased" in result.notes
    assert "held fixed" not in result.warnings
    assert "leaves out" not in result.warnings


@pytest.mark.parametrize("terms", ["year + q + month", "month + q + year"])
def test_months_are_averaged_within_their_own_quarter(terms):
    sets = SETS.assign(month=[f"m{3 * q - k % 3}" for k, q in enumerate(SETS.q)])
    rows = sets[["q", "month"]].drop_duplicates().merge(crossed(year=YEARS), how="cross")
    by_quarter = np.exp(link_of(glm("fish ~ C(year) + month", sets), rows).groupby([rows.year, rows.q]).mean())
    found = index_of(terms, sets, time="t = (year, q)")["index"]
    assert_allclose(found["index"], by_quarter.groupby("year").mean(), 1e-6)


@pytest.mark.parametrize("terms", ["year + climate", "climate + year", "year + rule", "rule + year"])
def test_a_variable_with_one_value_a_year_cannot_be_held(terms):
    sets = SETS.assign(climate=np.sin(SETS.year), rule=np.where(SETS.year < 2003, "old", "new"))
    result = index_of(terms, sets)
    assert_allclose(result["index"]["index"], result["index"]["nominal"], 1e-5)
    assert "can't be held fixed" in result.warnings


def test_a_year_fished_only_by_a_vessel_of_its_own_is_left_out():
    sets = SETS.assign(vessel=SETS.vessel.where(SETS.year != 2003, "a visitor"))
    result = index_of("year + vessel", sets)
    assert list(result["index"].year) == [2001, 2002, 2004, 2005, 2006]
    assert_allclose(
        result["index"]["index"], index_of("year + vessel", sets[sets.year != 2003])["index"]["index"], 1e-6
    )
    assert "leaves out 2003" in result.warnings


def test_at_warns_when_another_term_determines_what_it_sets():
    sets = SETS.assign(tonnage=20.5 + SETS.vessel.str[1:].astype(int))
    result = index_of("year + vessel + tonnage", sets, after="index by year { at tonnage = 25 }")
    assert "`tonnage` can't be held fixed" in result.warnings


@pytest.mark.parametrize("terms", ["year + area:gear", "year:area + gear", "gear:area + year + gear"])
def test_interactions_without_their_margins_ignore_the_order_of_levels(terms):
    sets = SETS[(SETS.area != "east") | (SETS.gear != "deep")]
    first, second = (index_of(terms, data)["index"] for data in (sets, sets.replace(BACKWARDS)))
    assert_allclose(first[["index", "se_log"]], second[["index", "se_log"]], 1e-6)
