"""Large simulated inputs."""

import re
import sys

import numpy as np
import pandas as pd
import pytest

SPATIAL = """data "sets.csv"
catch mako
effort hooks / 1000
time year
space s = xy(x, y) {{
  knots {knots}
}}
model {{
  family nb2
  fixed year
  random gamma(s)
  random theta(s, year) ~ AR1
}}
{more}
"""


def catches(sets, step, rng):
    """Negative binomial counts over a lasting field and an AR1 one, each a sum of random waves."""
    waves = rng.normal(0, 1 / 350, (2, 60)) / np.sqrt(rng.chisquare(2, 60) / 2)
    phase, heights = rng.uniform(0, 2 * np.pi, 60), rng.normal(size=(step.max() + 1, 60))
    for k in range(1, len(heights)):
        heights[k] = 0.6 * heights[k - 1] + 0.8 * heights[k]
    heights = 0.5 * (heights + rng.normal(size=60)) / np.sqrt(30)
    eta = sum(heights[step, k] * np.cos(sets.x * waves[0, k] + sets.y * waves[1, k] + phase[k]) for k in range(60))
    return rng.poisson(rng.gamma(2, sets.hooks / 1000 * np.exp(eta + 0.5 * np.sin(6 * step / step.max())) / 2))


def logbook(rows):
    rng = np.random.default_rng(1)
    columns = {
        "year": rng.integers(1993, 2023, rows),
        "q": rng.integers(1, 5, rows),
        "vessel": rng.integers(500, size=rows),
    }
    sets = pd.DataFrame(columns | {"x": rng.uniform(0, 4000, rows).round(2), "y": rng.uniform(0, 2500, rows).round(2)})
    sets["hooks"] = rng.integers(1000, 4000, rows)
    return sets.assign(mako=catches(sets, sets.year.to_numpy() - 1993, rng))


def write(folder, sets, text):
    sets.to_csv(folder / "sets.csv", index=False)
    (folder / "spec.cpue").write_text(text)
    return folder / "spec.cpue"


def test_mako_late_with_ten_times_the_sets(reference, cpuedsl, timed, record, tmp_path):
    spec, rng = reference / "cases" / "mako_late" / "spec.cpue", np.random.default_rng(1)
    sets = pd.concat([pd.read_csv(reference / "data" / "mako_late" / "data.csv.gz")] * 10, ignore_index=True)
    sets[["x", "y"]] = (sets[["x", "y"]] + rng.uniform(-45, 45, (len(sets), 2))).round(4)
    sets["mako"] = catches(sets, (4 * (sets.year - 1994) + sets.quarter - 1).to_numpy(), rng)
    text = re.sub('^data ".*"', 'data "sets.csv"', spec.read_text(), flags=re.M).replace(
        "../..", reference.resolve().as_posix()
    )
    large_spec = write(tmp_path, sets, text)
    small, large = timed(lambda: (cpuedsl(spec), cpuedsl(large_spec)))
    time, memory = large.seconds / small.seconds, large.gigabytes / small.gigabytes
    record("mako_late, ten times the sets", f"{large}: {time:.1f} times the time, {memory:.1f} times the memory")
    assert time <= 10
    assert memory <= 10


def test_a_thousand_knots(cpuedsl, timed, record, tmp_path):
    spec = write(tmp_path, logbook(50_000), SPATIAL.format(knots=1000, more=""))
    cost = timed(lambda: cpuedsl(spec))
    record("1,000 knots by 30 years, 50,000 sets", cost)
    assert cost.seconds <= 300
    assert cost.gigabytes <= 4


def test_a_grid_of_100_000_cells(cpuedsl, timed, record, tmp_path):
    spec = write(tmp_path, logbook(20_000), SPATIAL.format(knots=100, more='index by year {\n  grid "grid.csv"\n}'))

    def with_grid(across, up):
        x, y = np.meshgrid((np.arange(across) + 0.5) * 4000 / across, (np.arange(up) + 0.5) * 2500 / up)
        pd.DataFrame({"x": x.ravel(), "y": y.ravel()}).to_csv(tmp_path / "grid.csv", index=False)
        return cpuedsl(spec)

    small, large = timed(lambda: (with_grid(40, 25), with_grid(400, 250)))
    seconds, gigabytes = large.seconds - small.seconds, large.gigabytes - small.gigabytes
    record("a grid of 100,000 cells by 30 years", f"{seconds:.1f} s and {gigabytes:.2f} GB more than one of 1,000")
    assert seconds <= 60
    assert gigabytes <= 2


@pytest.mark.parametrize("vessels", ["fixed factor(vessel)", "random v(vessel)"])
def test_a_million_sets_of_500_vessels(cpuedsl, timed, record, tmp_path, vessels):
    sets, rng = logbook(1_000_000), np.random.default_rng(2)
    sets["mako"] = rng.binomial(sets.mako, rng.uniform(0.2, 1, 500)[sets.vessel])
    model = f"model {{\nfamily nb2\nfixed year + factor(q)\n{vessels}\n}}\n"
    spec = write(tmp_path, sets, f'data "sets.csv"\ncatch mako\neffort hooks / 1000\ntime year\n{model}')
    cost = timed(lambda: cpuedsl(spec))
    record(f"a million sets, {vessels}", cost)
    assert cost.seconds <= 60
    assert cost.gigabytes <= 3


FILTERS = """data "sets.csv"
filter "large vessels": tonnage > 20
filter "trips that report sharks": mean(sharks > 0 by trip) > 0.946
filter "northern ports": prefecture in ["Hokkaido", "Iwate", "Miyagi", "Toyama"]
filter "shallow sets": hbf in 3..5
filter "study area": lat > 20N and lon in 130E..160W
"""


def raw_logbook(rows):
    rng, trip = np.random.default_rng(3), np.arange(rows) // 25

    def by_trip(choices):
        return rng.choice(choices, trip[-1] + 1)[trip]

    return pd.DataFrame(
        {
            "trip": "T" + pd.Series(trip).astype(str),
            "vessel": by_trip([f"V{k}" for k in range(900)]),
            "tonnage": by_trip([15, 19, 59, 119, 149]),
            "prefecture": by_trip(["Hokkaido", "Iwate", "Miyagi", "Toyama", "Kochi", "Kagoshima", "Mie"]),
            "date": (by_trip(np.arange("1994", "2023", dtype="datetime64[D]")) + np.arange(rows) % 25).astype(str),
            "lat": rng.uniform(5, 45, rows).round(2),
            "lon": ((rng.uniform(130, 215, rows) + 180) % 360 - 180).round(2),
            "hbf": by_trip([3, 4, 5, 6, 10, 15]),
            "hooks": rng.integers(1000, 4000, rows),
            "sharks": rng.poisson(by_trip([0.2, 2, 40])),
            "mako": rng.poisson(1, rows),
        }
    )


def test_reading_and_filtering_1_9_million_sets(cpuedsl, process, timed, record, tmp_path):
    small = cpuedsl(write(tmp_path, raw_logbook(190_000), FILTERS), rounds=3)
    spec = write(tmp_path, raw_logbook(1_900_000), FILTERS)
    command = [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", tmp_path / "sets.csv"]
    pairs = timed(lambda: [(cpuedsl(spec), process(command).seconds) for _ in range(9)])
    ours, peer = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1])[4]
    record(
        "read and filter 1.9 million sets",
        f"{ours}: {ours.seconds / peer:.2f} times pandas.read_csv; a tenth of the rows {small}",
    )
    assert ours.seconds <= 2 * peer
    assert ours.gigabytes < min(2, 10 * small.gigabytes)
    assert ours.seconds <= 10 * small.seconds
