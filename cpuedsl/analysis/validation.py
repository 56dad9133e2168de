"""Three of the parts of `validate`: the index as terms are added, the retrospective, and the self-test."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpuedsl.analysis.executor import Executor
from cpuedsl.analysis.index import NORMAL_95, Estimate, beside_keys, estimate_index, log_errors, over_mean, strata_of
from cpuedsl.analysis.refits import Refits, generator, run_all, seconds_for
from cpuedsl.analysis.residuals import draw_catch, linearise, prior_draw
from cpuedsl.arrays import Floats
from cpuedsl.design.terms import label
from cpuedsl.model.fit import Fit
from cpuedsl.model.plan import Plan
from cpuedsl.problems import Log, Span, error

_MOHN_LIMIT = 0.2


def _series(refits: Refits, estimate: Estimate, **leading: object) -> pd.DataFrame:
    strata = strata_of(refits.domain)
    columns = {"index": estimate.index, "relative": over_mean(estimate.index, strata)}
    if refits.plan.zeros:
        with np.errstate(invalid="ignore", divide="ignore"):
            columns |= {"presence": estimate.presence, "positive": estimate.plugin / estimate.presence}
    frame = beside_keys(refits.domain.keys_table, {**leading, **columns})  # type: ignore[dict-item]
    return frame[[*leading, *frame.columns.difference(list(leading), sort=False)]][estimate.kept]


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(frames, ignore_index=True) if frames else None


def term_steps(
    refits: Refits, fit: Fit, final: Estimate, executor: Executor, span: Span, log: Log
) -> pd.DataFrame | None:
    """From the time terms alone to the whole model. A term that both parts have enters both at once."""
    plan, scheme = refits.plan, refits.sample.scheme
    time = set(scheme.columns_of([name.name for name in (scheme.axis.year, scheme.axis.name) if name]))
    fixed = sorted(dict.fromkeys(term for linear in plan.linears for term in linear.terms), key=len)
    base = [term for term in fixed if set(scheme.columns_of(term)) <= time]
    drifts = [t.name for t in plan.random if t.group and not t.spatial and set(scheme.columns_of(t.group)) <= time]
    smooths = {t.name: scheme.encodings[t.name].expression for t in plan.random if t.name == t.slope}
    steps: dict[str, set[object]] = {
        " + ".join([*map(label, base), *dict.fromkeys(drifts)]) or "intercept": {*base, *drifts}
    }
    for term in (term for term in fixed if term not in base):
        smooth = [name for name, of in smooths.items() if len(term) == 1 and scheme.encodings[term[0]].expression == of]
        steps[f"+ {smooth[0] if smooth else label(term)}"] = {term, *smooth}
    steps |= {f"+ {t.name}": {t.name} for t in plan.random if t.name not in drifts and t.name not in smooths}
    plans, included = [], set[object]()
    for more in steps.values():
        included |= more
        linears = [
            replace(
                x,
                terms=tuple(t for t in x.terms if t in included),
                random=tuple(t for t in x.random if t.name in included),
            )
            for x in plan.linears
        ]
        plans.append(replace(plan, linears=tuple(linears)))
    found = run_all(
        executor,
        _with_plan,
        refits,
        plans[:-1],
        "fits with fewer terms",
        span,
        seconds_for(fit, len(refits.sample)) / 2,
        log,
    )
    triples = zip(steps, [*found, (final, 2 * fit.nll + 2 * sum(fit.counts))], strict=True)
    return _stack(
        [_series(refits, one[0], step=k + 1, term=name, aic=one[1]) for k, (name, one) in enumerate(triples) if one]
    )


def _with_plan(refits: Refits, plan: Plan) -> tuple[Estimate, float]:
    fit = refits.refit(refits.sample, plan=plan)
    return estimate_index(refits.domain, fit, Log(), errors=False), 2 * fit.nll + 2 * sum(fit.counts)


def check_retrospective(peels: int, steps: np.ndarray, per_year: int, span: Span) -> None:
    if peels > (years := len(np.unique(steps // per_year))) - 2:
        raise error(
            f"`retrospective {peels}` needs {peels + 2} years with data, and there are {years}",
            span,
            help="peel fewer years",
        )


def retrospective(
    refits: Refits, fit: Fit, final: Estimate, peels: int, executor: Executor, span: Span, log: Log
) -> pd.DataFrame | None:
    """Refits without the last years of data. Mohn's rho compares each refit's last year with the full fit's.

    Both are first put on one scale, over the years that they share, as an assessment's catchability would.
    """
    sample, domain = refits.sample, refits.domain
    years = np.unique(sample.steps // sample.scheme.axis.per_year)[::-1][: peels + 1].tolist()
    found = run_all(
        executor, _without_years, refits, years[1:], "retrospective fits", span, seconds_for(fit, len(sample)), log
    )
    strata, frames, errors = strata_of(domain), [], []
    for peel, (year, estimate) in enumerate(zip(years, [final, *found], strict=True)):
        if estimate:
            shared = estimate.kept & final.kept
            full = np.where(shared, final.index, np.nan)
            scaled = over_mean(np.where(shared, estimate.index, np.nan), strata) / over_mean(full, strata).clip(1e-300)
            last = (
                shared
                & (full > 0)
                & domain.row_areas.reshape(len(full), -1, sample.scheme.axis.per_year)[:, year].any(axis=1)
            )
            errors.append(float(np.mean(scaled[last] - 1)) if peel and last.any() else np.nan)
            frame = _series(refits, estimate, peel=peel, last_year=sample.scheme.axis.first + year)
            level = (
                pd.Series(np.where(shared, over_mean(final.index, strata), np.nan))
                .groupby(strata)
                .transform("mean")
                .to_numpy()
            )
            frames.append(frame.assign(relative=frame["relative"] * level[estimate.kept], last_year_error=errors[-1]))
    rho = pd.Series(errors).mean()
    if abs(rho) > _MOHN_LIMIT:
        log.warn(
            f"the last year's index is revised as data are added: Mohn's rho is {rho:.2f}",
            span,
            help="treat the latest value with caution; look for a change in where or how the fleet fishes",
        )
    table = _stack(frames)
    return None if table is None else table.assign(mohn_rho=rho)


def _without_years(refits: Refits, last_year: int) -> Estimate:
    last_step = (last_year + 1) * refits.sample.scheme.axis.per_year - 1
    fit = refits.refit(refits.sample.take(np.flatnonzero(refits.sample.steps <= last_step)))
    return estimate_index(refits.domain, fit, Log(), errors=False, last_step=last_step)


def selftest(
    refits: Refits, fit: Fit, final: Estimate, replicates: int, executor: Executor, span: Span, log: Log
) -> pd.DataFrame | None:
    """Draws new random terms and catches from the fit, refits, and compares each index with that draw's true one."""
    found = run_all(
        executor,
        _against_truth,
        (refits, fit),
        range(replicates),
        "self-test fits",
        span,
        2 * seconds_for(fit, len(refits.sample)),
        log,
    )
    if not any(one is not None for one in found):
        return None
    results = np.array([one for one in found if one is not None])
    columns = {"replicates": (~np.isnan(results[:, 0])).sum(axis=0)}
    for prefix, (estimate, truth, error_) in (
        ("", results[:, :3].transpose(1, 0, 2)),
        ("relative_", results[:, 3:].transpose(1, 0, 2)),
    ):
        with np.errstate(invalid="ignore", divide="ignore"):
            usable = (truth > 0) & ~np.isnan(estimate)
            ratio, miss = pd.DataFrame(np.where(usable, estimate / truth, np.nan)), np.abs(np.log(estimate / truth))
            columns[f"{prefix}bias"] = (
                np.where(usable, estimate, 0).sum(axis=0) / np.where(usable, truth, 0).sum(axis=0) - 1
            )
            columns[f"{prefix}error_lower"], columns[f"{prefix}error_upper"] = (
                ratio.quantile([0.025, 0.975]).to_numpy() - 1
            )
            columns[f"{prefix}coverage"] = (usable & (miss <= NORMAL_95 * error_)).sum(axis=0) / usable.sum(axis=0)
    return beside_keys(refits.domain.keys_table, columns)[final.kept].reset_index(drop=True)


def _against_truth(shared: tuple[Refits, Fit], number: int) -> Floats:
    """The index, its truth and its log error; and the same for the relative index."""
    refits, fit = shared
    sample, domain, rng = refits.sample, refits.domain, generator(refits.seed, "selftest", number)
    world = prior_draw(fit, sample.scheme, rng)
    linearised = linearise(fit, sample.scheme, sample.rows)
    catch = draw_catch(fit, linearised, linearised.at(world), rng)
    stages = [
        replace(stage, posterior=replace(stage.posterior, mode=u))
        for stage, (_, u) in zip(fit.stages, world, strict=True)
    ]
    truth = estimate_index(domain, Fit(fit.plan, tuple(stages)), Log(), errors=False).plugin
    estimate = estimate_index(domain, refits.refit(replace(sample, catch=catch), errors=True), Log())
    strata, both = strata_of(domain), estimate.kept & ~np.isnan(truth)
    index, truth = np.where(both, estimate.index, np.nan), np.where(both, truth, np.nan)
    se_log, relative_se_log = log_errors(estimate, strata)
    return np.array([index, truth, se_log, over_mean(index, strata), over_mean(truth, strata), relative_se_log])
