"""The plain words at the top of the report: whether the fit can be used, and what the index says."""

from dataclasses import dataclass
from typing import Literal

from cpuedsl.output.figures.index import indices, timeline_of
from cpuedsl.output.figures.series import labels_of
from cpuedsl.output.run import Run
from cpuedsl.problems import counted, listing


@dataclass(frozen=True)
class Verdict:
    mood: Literal["good", "wary", "bad"]
    headline: str
    detail: str


def verdict_on(run: Run, warnings: int) -> Verdict:
    read = f" Read the {'warning' if warnings == 1 else counted(warnings, 'warning')} below." * bool(warnings)
    if not run.outcome:
        rows = run.tables["steps"]["rows_after"]
        detail = f"The data steps read {counted(rows.iloc[0], 'row')} and leave {rows.iloc[-1]:,}."
        return Verdict("wary" if warnings else "good", "This spec has no model, so there is no index.", detail + read)
    fit, models = run.outcome.fit, run.outcome.tables["models"]
    if not fit:
        which = "The model to be reported did not converge" if models["converged"].any() else "No model converged"
        detail = "Nothing from an unconverged fit should go into an assessment: it is shown to help find the cause."
        return Verdict("bad", f"{which}, so there is no index.", detail + read)
    checks = run.outcome.tables["checks"]
    failed = list(checks["check"][~checks["passed"]])
    name = "The model" if len(run.spec.models) == 1 else f"Model {fit.plan.name}"
    ending = f", but is flagged by the check{'s' * (len(failed) > 1)} of {listing(failed)}."
    headline = f"{name} converged" + (ending if failed else f" and passed all {len(checks)} checks.")
    detail = (
        f"It has the family {fit.plan.family.name} and was fitted to {counted(len(run.outcome.setup.sample), 'row')}"
    )
    if len(models) > 1:
        select = run.spec.select
        how = "by name" if select and select.model else f"by {select.criterion if select else 'AIC'}"
        detail += f". It was selected {how} among {len(models)} candidates"
        if unconverged := int((~models["converged"]).sum()):
            detail += f", of which {unconverged} did not converge"
    return Verdict("wary" if failed or warnings else "good", headline, f"{detail}.{_trend(run)}{read}")


def _trend(run: Run) -> str:
    table = run.tables[next(iter(indices(run)))]
    timeline = timeline_of(run, table)
    if timeline.strata or not timeline.numeric or len(table) < 2 or table["cv"].isna().all():
        return ""
    ends = table.iloc[timeline.x(table).argsort()[[0, -1]]]
    first, last = (
        f"{value:.2f} at {timeline.keys[0]} {label}" if not label[:4].isdigit() else f"{value:.2f} in {label}"
        for value, label in zip(ends["relative"], labels_of(ends, timeline.keys), strict=True)
    )
    spread = f"{table['cv'].min():.2f} to {table['cv'].max():.2f}"
    return f" The index, over its mean, is {first} and {last}. Its CV runs from {spread}."
