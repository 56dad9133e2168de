"""Against TMB in the same run, and against the recorded times of TMB and sdmTMB."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

PEER = Path(__file__).parent / "peer" / "mako.R"
SDMTMB = ["pacific_mako", "seasonal_mako", "cod_tweedie", "cod_delta_gamma", "dogfish_gaps", "dogfish_poisson_link"]
# Each way of running the peer is stopped once it is slower than the best so far.
PEER_SETTINGS = {
    "two threads on its tape": (["parallel"], "1"),
    "profile, two BLAS threads": (["profile"], "2"),
    "two BLAS threads": ([], "2"),
}


def case(reference, name):
    """The spec, the peer's recorded seconds and its nll."""
    expected = json.loads((reference / "cases" / name / "expected.json").read_text())
    nll = next(check["values"][0] for check in expected["checks"] if check["column"] == "nll")
    return reference / "cases" / name / "spec.cpue", expected["peer_seconds"], nll


def our_nll(tmp_path):
    return pd.read_csv(tmp_path / "out" / "models.csv")["nll"].item()


@pytest.mark.skipif(
    not shutil.which("Rscript"), reason="needs r-cran-tmb, r-cran-jsonlite, r-base-dev and libopenblas0-pthread"
)
def test_mako_late_beside_tmb(reference, cpuedsl, process, timed, record, tmp_path):
    ours = timed(lambda: cpuedsl(case(reference, "mako_late")[0], rounds=3))
    process(["Rscript", PEER])  # its C++ is compiled outside the timing
    best = None
    for name, (options, threads) in PEER_SETTINGS.items():
        command = ["Rscript", PEER, reference / "data" / "mako_late", tmp_path / "peer.json", "bias", *options]
        cost = process(command, best and best.seconds, OPENBLAS_NUM_THREADS=threads)
        record(f"mako_late in TMB, {name}", cost)
        print(name, cost, flush=True)
        if cost.finished:
            best, nll = cost, json.loads((tmp_path / "peer.json").read_text())["nll"]
    speed, memory, gap = best.seconds / ours.seconds, ours.gigabytes / best.gigabytes, our_nll(tmp_path) - nll
    record(
        "mako_late beside TMB's best", f"{ours}: {speed:.1f} times as fast, {memory:.2f} of its memory, nll {gap:+.1e}"
    )
    assert speed >= 20
    assert memory < 0.5
    assert abs(gap) < 0.01


@pytest.mark.parametrize(("name", "target"), [("mako_late", 20), ("mako_early", 75)])
def test_against_the_recorded_time_of_tmb(reference, cpuedsl, timed, record, tmp_path, name, target):
    spec, seconds, nll = case(reference, name)
    ours = timed(lambda: cpuedsl(spec, rounds=3 if name == "mako_late" else 1))
    record(name, f"{ours}: {seconds / ours.seconds:.1f} times as fast as recorded, nll {our_nll(tmp_path) - nll:+.1e}")
    assert seconds / ours.seconds >= target
    assert ours.gigabytes < 3
    assert our_nll(tmp_path) == pytest.approx(nll, abs=0.01)


def test_against_the_recorded_times_of_sdmtmb(reference, cpuedsl, timed, record):
    cases = {name: case(reference, name) for name in SDMTMB}
    ours = timed(lambda: {name: cpuedsl(spec, rounds=3) for name, (spec, *_) in cases.items()})
    ratios = {name: cases[name][1] / cost.seconds for name, cost in ours.items()}
    for name, ratio in ratios.items():
        record(name, f"{ours[name]}: {ratio:.1f} times as fast as recorded")
    overall = sum(seconds for _, seconds, _ in cases.values()) / sum(cost.seconds for cost in ours.values())
    record("the six sdmTMB cases", f"{overall:.1f} times as fast in all")
    assert overall >= 5
    assert min(ratios.values()) >= 2


@pytest.mark.parametrize("name", ["pacific_mako", "mako_late"])
def test_the_first_run_compiles_and_the_second_does_not(reference, cpuedsl, timed, record, tmp_path, name):
    cache = {"CPUEDSL_CACHE": str(tmp_path / "cache")}
    first, second = timed(lambda: [cpuedsl(case(reference, name)[0], **cache) for _ in range(2)])
    record(f"{name}, empty cache", f"{first}; then {second}")
    assert second.seconds < first.seconds


def test_the_report_of_mako_late(reference, cpuedsl, timed, record):
    plain, full = timed(lambda: [cpuedsl(case(reference, "mako_late")[0], report) for report in (False, True)])
    record("the report of mako_late", f"{full.seconds - plain.seconds:.1f} s more")
    assert full.seconds - plain.seconds <= 20
