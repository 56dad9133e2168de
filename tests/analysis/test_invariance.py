"""The index does not depend on how the same logbook is written down."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fishery import logbook, run, weighed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cpuedsl.problems import CpueError

SETS = weighed(logbook(rows=600, field=0.6, vessel_sd=0.4)).query("area != 'east' or gear != 'deep'")
TERMS = ("year", "area", "gear", "area:gear", "poly(sst, 2)")
COLUMNS = ["index", "se_log", "relative", "relative_se_log"]
MODELS = {
    "delta": "family delta(gamma)",
    "fields": "family lognormal\nrandom g(s)\nrandom v(vessel)",
}


def result_of(model, sets, terms=TERMS):
    space = "space s = lonlat(lon, lat) { knots 15 }"
    text = f"time year\n{space}\nmodel {{\n{MODELS[model]}\nfixed {' + '.join(terms)}\n}}"
    return run(text, sets[sets.fish > 0] if model == "fields" else sets)


@cache
def usual(model):
    return result_of(model, SETS)["index"][COLUMNS]


@pytest.mark.parametrize("model", MODELS)
@settings(derandomize=True, max_examples=5, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    terms=st.permutations(TERMS),
    scale=st.sampled_from([1.8, 1e-4, 1e5]),
    shift=st.sampled_from([32, 0, -273]),
    effort=st.sampled_from([1e3, 1e-3]),
    signed=st.booleans(),
)
def test_order_names_units_and_longitudes_change_nothing(model, seed, terms, scale, shift, effort, signed):
    rng, sets = np.random.default_rng(seed), SETS.sample(frac=1, random_state=seed)
    for name in ("area", "gear", "vessel"):
        codes, levels = pd.factorize(sets[name])
        sets[name] = [f"level {k}" for k in rng.permutation(len(levels))[codes]]
    sets = sets.assign(sst=(sets.sst + shift) * scale, hooks=sets.hooks * effort)
    sets["lon"] -= 360 * (sets.lon > 180) * (not signed)
    assert_allclose(result_of(model, sets, terms)["index"][COLUMNS] * [effort, 1, 1, 1], usual(model), 2e-3)


@pytest.mark.parametrize("west", [0, 360])
def test_the_default_cells_give_a_fixed_term_longitudes_as_the_data_do(west):
    sets = SETS.assign(lon=SETS.lon + 20 - west)
    found = result_of("fields", sets, ["year", "linear(lon)"])["index"]
    assert_allclose(found["index"], result_of("fields", SETS, ["year", "linear(lon)"])["index"]["index"], 2e-3)


def test_an_ocean_is_fitted_as_well_as_a_bay():
    def fitted(scale):
        text = "time year\nspace s = xy(x, y) { knots 15 }\nmodel {\nfamily lognormal\nfixed year\nrandom g(s)\n}"
        result = run(text, SETS[SETS.fish > 0].assign(x=SETS.x * scale, y=SETS.y * scale))
        return result.fit.nll, result["parameters"].set_index("name").estimate["s.range"] / scale

    assert_allclose(fitted(20), fitted(0.01), 1e-3)


def test_swapped_or_stray_positions_are_caught():
    with pytest.raises(CpueError, match="(?s)lat.*swap"):
        result_of("fields", SETS.assign(lon=SETS.lat, lat=SETS.lon))
    first = SETS.index != SETS.index[SETS.fish > 0][0]
    assert "0, 0" in result_of("fields", SETS.assign(lon=SETS.lon * first, lat=SETS.lat * first)).warnings
