"""Stepwise choice of fixed terms, for each part on its own rows, as R's `step` does it from the full model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpuedsl.analysis.findings import place_of
from cpuedsl.analysis.terms import is_line_of, made_of, step_columns
from cpuedsl.design.terms import Keys, label, lies_under
from cpuedsl.model.fit import StageFit, fit_stage, start_from
from cpuedsl.model.plan import Linear, Plan
from cpuedsl.model.sample import Sample
from cpuedsl.problems import Log, listing

COLUMNS = ["model", "part", "step", "action", "term", "criterion"]

Choice = frozenset[tuple[int, Keys]]  # terms, each with the number of its linear predictor


def reduce_terms(plan: Plan, criterion: str, sample: Sample, log: Log) -> tuple[Plan, pd.DataFrame]:
    """The plan with the terms that are kept, and the steps that led there."""
    linears: list[Linear] = []
    history: list[tuple[object, ...]] = []
    for stage in plan.stages():
        reduced = _reduce(stage, criterion, sample, history, log)
        linears += reduced.linears
        for before, after in zip(stage.linears, reduced.linears, strict=True):
            dropped = listing(f"`{label(term)}`" for term in before.terms if term not in after.terms)
            log.note(f"stepwise {criterion} drops {dropped or 'nothing'} from {place_of(plan, after.part)}")
    return replace(plan, linears=tuple(linears)), pd.DataFrame(history, columns=COLUMNS)


def _reduce(stage: Plan, criterion: str, sample: Sample, history: list[tuple[object, ...]], log: Log) -> Plan:
    everything = [(k, term) for k, linear in enumerate(stage.linears) for term in linear.terms]
    scheme = sample.scheme
    # Never dropped: the time terms, and the straight line of a smooth, which is half of one term.
    fixed = {
        (k, term)
        for k, term in everything
        if made_of(term, step_columns(scheme), scheme)
        or any(is_line_of(term, random, scheme) for random in stage.linears[k].random)
    }
    rows = (sample.catch > 0).sum() if stage.positives_only else len(sample)
    penalty = 2.0 if criterion == "AIC" else float(np.log(rows))
    fits: dict[Choice, StageFit] = {}

    def plan_of(choice: Choice) -> Plan:
        return stage.with_terms([tuple(t for t in x.terms if (k, t) in choice) for k, x in enumerate(stage.linears)])

    def score(choice: Choice, near: Choice) -> float:
        if choice not in fits:
            log.progress(f"stepwise {criterion} for {stage.name}: fit {len(fits) + 1}")
            fits[choice] = fit_stage(
                plan_of(choice), sample, start_from(fits[near]) if near in fits else None, errors=False
            )
        fit = fits[choice]
        return 2 * fit.nll + penalty * sum(fit.layout.counts) if fit.converged else np.inf

    choice = frozenset(everything)
    best, first = score(choice, choice), len(history)
    history.append((stage.name, stage.linears[0].part if len(stage.linears) == 1 else "both", 0, "start", "", best))
    while True:
        drops = [
            (k, t)
            for k, t in everything
            if (k, t) in choice - fixed and not any(j == k and lies_under(t, o) for j, o in choice)
        ]
        adds = [
            (k, t)
            for k, t in everything
            if (k, t) not in choice and all((j, o) in choice for j, o in everything if j == k and lies_under(o, t))
        ]
        # A term that is wholly aliased costs nothing and gives nothing: it may go, but it never comes back.
        scores = {move: score(choice ^ {move}, choice) + (2e-4 if move in adds else -1e-4) for move in drops + adds}
        move = min(scores, key=lambda move: (round(scores[move], 4), move[0], sorted(move[1])), default=None)
        if move is None or not scores[move] < best:
            return plan_of(choice)
        choice = choice ^ {move}
        best = score(choice, choice)
        action, part = "add" if move in adds else "drop", stage.linears[move[0]].part
        history.append((stage.name, part, len(history) - first, action, label(move[1]), best))
