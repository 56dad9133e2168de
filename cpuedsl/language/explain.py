"""The methods section of a working paper, in Markdown, from the spec alone."""

from cpuedsl.language.explain_models import describe_model, describe_space, has_latent_values, random_terms
from cpuedsl.language.expressions import Name, Node, Number, Summary, walk
from cpuedsl.language.prose import REFERENCES, bullets, code, codes, equations, escaped, sentences
from cpuedsl.language.show import show_line, show_number
from cpuedsl.language.spec import (
    Aggregate,
    DataFile,
    Export,
    Filter,
    Impute,
    Index,
    Join,
    Let,
    Screen,
    Spec,
    Step,
    Tabulate,
    Validate,
)
from cpuedsl.language.vocabulary import folded
from cpuedsl.problems import counted, listing

_TOOLS = {"ss3": "Stock Synthesis", "jabba": "JABBA", "spict": "SPiCT"}
_SUMMARIES = {"sum": "sum", "mean": "mean", "median": "median", "min": "least value", "max": "greatest value"}


def explain(spec: Spec) -> str:
    """Equations are plain Unicode in indented blocks, so that any Markdown renderer shows them."""
    blocks = ["# Methods", "## Data", *_data(spec)]
    if spec.models:
        blocks += ["## Models", *_models(spec), "## Estimation and selection", _estimation(spec), _selection(spec)]
        blocks += ["## The index", *_indices(spec)]
    if spec.validation and (checks := _validation(spec.validation, spec)):
        blocks += ["## Validation", checks]
    if spec.predictions or spec.exports:
        blocks += ["## Further results", _further(spec)]
    text = "\n\n".join(filter(None, blocks))
    cited = [reference for citation, reference in REFERENCES.items() if f"({citation})" in text]
    return "\n\n".join([text, *(["## References", bullets(cited)] if cited else [])]) + "\n"


def _file(file: DataFile) -> str:
    codes_missing = [value if isinstance(value, str) else show_number(value) for value in file.missing]
    details = [f"sheet {code(str(file.sheet))}"] * (file.sheet is not None)
    details += [f"with {codes(codes_missing)} taken as missing"] * bool(codes_missing)
    return code(file) + (f" ({', '.join(details)})" if details else "")


def _data(spec: Spec) -> list[str]:
    opening = f"Records were read from {_file(spec.data)}"
    if not spec.steps:
        return [f"{opening}."]
    steps = "\n".join(f"{number}. {_step(step)}" for number, step in enumerate(spec.steps, 1))
    filtered = any(isinstance(step, Filter) for step in spec.steps)
    missing = "A record on which a filter could not be judged, because a value was missing, was dropped."
    return [f"{opening}, and prepared in this order.", steps, missing * filtered]


def _step(step: Step) -> str:
    match step:
        case Join():
            return f"The columns of {_file(step.file)} were added, matched on {codes(step.by)}."
        case Let():
            return sentences(f"{code(step.name)} was calculated as {code(step.value)}.", _summaries(step))
        case Filter():
            label = f" ({escaped(step.label)})" if step.label else ""
            return sentences(f"Only records with {code(step.test)} were kept{label}.", _summaries(step))
        case Impute():
            where = f"In records with {code(step.where)}" if step.where else "Wherever it was missing"
            return sentences(f"{where}, {code(step.name)} was imputed as {code(step.value)}.", _summaries(step))
        case Screen():
            return _screen(step)
        case Aggregate():
            return f"The records were replaced by one for each {_group(step.by)}, with {codes(step.columns)}."
        case Tabulate():
            return f"The table {code(step.name)} gave {codes(step.columns)} for each {_group(step.by)}."
    raise TypeError(f"a {type(step).__name__} is not a data step")


def _group(names: tuple[Name, ...]) -> str:
    return f"combination of {codes(names)}" if len(names) > 1 else codes(names)


def _summaries(step: Node) -> str:
    """What each summary in a step means, for a reader who doesn't know the language."""
    meanings = []
    for summary in dict.fromkeys(node for node in walk(step) if isinstance(node, Summary)):
        arguments = list(map(code, summary.arguments))
        if summary.function == "ratio":
            what = f"the sum of {arguments[0]} over the sum of {arguments[1]}, among records that had both"
        elif summary.function == "count":
            what = "the number of records" + "".join(f" in which {x} was neither missing nor false" for x in arguments)
        else:
            what = f"the {_SUMMARIES[summary.function]} of {arguments[0]}"
        where = f", using only those with {code(summary.where)}" if summary.where else ""
        within = f"within each {_group(summary.by)}" if summary.by else "over the whole table"
        meanings.append(f"Here {code(summary.function)} is {what}, {within}{where}.")
    return sentences(*meanings)


def _screen(step: Screen) -> str:
    group, cutoff = code(step.group), show_number(step.cutoff)
    terms = code(" + ".join(map(show_line, step.fixed))) if step.fixed else "an intercept alone"
    limit = f"the {cutoff} quantile of the trusted groups' scores" if step.quantile else cutoff
    return (
        f"Under-reporting was screened by {group}. A binomial GLM of {code(step.reported)} on {terms} was fitted to "
        f"the trusted records, those with {code(step.trusted)}. Each group's score was its number of reporting "
        "records over the sum of its predicted probabilities. A group that was not wholly trusted was dropped if its "
        f"score was below {limit}."
    )


def _models(spec: Spec) -> list[str]:
    assert spec.catch and spec.time
    time = spec.time
    axis = f"The time axis ran over every {code(time.year)} from the first to the last, with or without data"
    if time.name and time.season:
        axis += f", and within each over every {code(time.season)} in the data; {code(time.name)} denotes one such step"
    blocks = [
        sentences(
            f"Catch rates were standardised (Maunder and Punt, 2004) with {counted(len(spec.models), 'model')}",
            f"of the catch y = {code(spec.catch)}.",
            f"Effort was E = {code(spec.effort)}." if spec.effort else "Every record stood for one unit of effort.",
            f"{axis}.",
            f"Records that lacked the catch{', a positive effort' * bool(spec.effort)} or a variable of any model",
            "were dropped before fitting, so that all models saw the same records.",
        ),
        "In the equations β₀ is the intercept, each name stands for that variable's effect, and a colon marks an "
        "interaction. The time columns, text, true/false values and anything marked `factor` had one effect for each "
        "level; other numbers entered linearly unless a curve is named.",
    ]
    if spec.space and any(term.spatial for term in random_terms(*spec.models)):
        blocks += describe_space(spec.space)
    for model in spec.models:
        blocks += [f"### Model {code(model.name)}"] * (len(spec.models) > 1 or model.name != "model")
        blocks += describe_model(model, spec)
    return blocks


def _estimation(spec: Spec) -> str:
    return sentences(
        "Parameters were estimated by maximum likelihood in cpuedsl.",
        has_latent_values(*spec.models)
        and "Random effects were integrated out by the Laplace approximation (Kristensen et al., 2016); fixed effects "
        "were not.",
        "A fit counted as converged when its largest gradient was under 0.01 and its Hessian was positive definite,",
        "leaving aside any parameter at a boundary.",
    )


def _selection(spec: Spec) -> str:
    if len(spec.models) == 1:
        return ""
    if spec.select and spec.select.model:
        return f"The index is that of model {code(spec.select.model)}, which was chosen outright."
    score = {
        "AIC": "the lowest AIC = −2 log L + 2k, for likelihood L and k parameters",
        "BIC": "the lowest BIC = −2 log L + k log n, for likelihood L, k parameters and n records",
        "CV": "the best prediction of held-out records in cross-validation",
    }[(spec.select and spec.select.criterion) or "AIC"]
    return (
        f"The index is that of the converged model with {score}. Only models with the same kind of response "
        f"(presence, counts or continuous) and the same weights as {code(spec.models[0].name)} were ranked."
    )


def _indices(spec: Spec) -> list[str]:
    chosen = spec.select.model if spec.select else None
    models = [model for model in spec.models if chosen in (None, model.name)]
    families = [model.family for model in models]
    latent = has_latent_values(*models)
    blocks = [
        "The index I was the catch per unit of effort that the model predicted, d, averaged on the response scale "
        "over the cells c of the stock's domain, weighted by their areas a:",
        equations("I = Σ a(c) d(c) / Σ a(c)"),
        sentences(
            "Variables that were not averaged in this way were taken to affect catchability, and held fixed: a factor",
            "at the equally weighted mean of its levels on the link scale (Searle et al., 1980), and a number at its",
            "mean over the fitted records, unless a value is given below.",
            random_terms(*models) and "Random terms in space or time were included; those of a held factor were zero.",
            any(family.base == "binomial" for family in families)
            and "For a binomial model, d was the probability of a catch.",
            any(family.base == "lognormal(median)" for family in families)
            and "Where the catch was lognormal about its median, d was built from the median.",
            any(family.truncated for family in families)
            and "With a truncated family, the catch was predicted at the mean effort and divided by it.",
            "A year that the fixed effects could not predict was left out.",
        ),
    ]
    spatial = [any(term.spatial for term in random_terms(model)) for model in models]
    blocks += [_index(index, spec, spatial) for index in spec.indexes]
    blocks.append(
        sentences(
            latent and "Where the model had random effects, the index was corrected for the bias that comes from",
            latent and "transforming them, to the same result as the epsilon method (Thorson and Kristensen, 2016).",
            "Standard errors of the log index, SE, came from the delta method",
            latent and "with the uncertainty of both parameters and random effects",
        )
        + ". The 95% intervals were symmetric on the log scale, and CV = √(exp(SE²) − 1). The relative index is the "
        "index over its arithmetic mean, and the nominal CPUE is the summed catch over the summed effort."
    )
    return blocks


def _index(index: Index, spec: Spec, spatial: list[bool]) -> str:
    assert spec.time
    time = spec.time
    keys = {folded(name.name) for name in index.by}
    stepped = time.name is not None and folded(time.name.name) in keys
    averaged = [name for name in (time.year, time.season) if name and not stepped and folded(name.name) not in keys]
    averaged += index.over
    bootstrap = index.bootstrap
    return sentences(
        f"The index {code(index.name)}" if index.name else "The main index" if spec.indexes[1:] else "The index",
        f"was calculated for each {_group(index.by)}.",
        _domain(index, spec, spatial),
        averaged and f"Predictions were averaged equally over the levels of {codes(averaged)}.",
        index.at and f"Predictions were made at {codes(index.at)}.",
        bootstrap
        and f"Percentile intervals were also taken from {bootstrap.replicates:,} bootstrap replicates, which resampled "
        + (f"whole groups of {code(bootstrap.by)}." if bootstrap.by else "records within years."),
        index.compare and f"It was compared with the series in {listing(map(_file, index.compare), 1000)}.",
    )


def _domain(index: Index, spec: Spec, spatial: list[bool]) -> str:
    if index.grid:
        equal = index.area is None or isinstance(index.area, Number)
        areas = f"with areas {code(index.area)}" if index.area and not equal else "all of equal area"
        return (
            f"The cells were the rows of {_file(index.grid)}, {areas}; a variable that this grid supplied took its "
            "value in each cell."
        )
    if not (spec.space and any(spatial)):
        return "With no grid and no spatial field, the domain was a single cell."
    size = "on the lattice of the positions or, failing one, about a fiftieth of the domain's length across"
    if index.cells:
        size = f"{show_number(index.cells)} {'degrees' if spec.space.kind == 'lonlat' else 'km'} across"
    cells = f"domain was every cell that was ever fished, by its true area; cells were {size}."
    return f"The {cells}" if all(spatial) else f"For a spatial model the {cells} For the others it was a single cell."


def _validation(checks: Validate, spec: Spec) -> str:
    items = []
    if checks.steps:
        items.append("The selected model was refitted adding one term at a time, to show how each moved the index.")
    if checks.retrospective:
        years = "the last year" if checks.retrospective == 1 else f"the last 1 to {checks.retrospective} years"
        items.append(f"In a retrospective analysis, the selected model was refitted without {years} of data.")
    if folds := checks.crossvalidate:
        if folds.by is None:
            split = "with records assigned to folds at random"
        elif spec.space and folds.by.name == spec.space.name.name:
            split = "with spatial blocks as folds"
        else:
            split = f"with the records of each {code(folds.by)} kept in one fold"
        items.append(f"Prediction was tested by {folds.folds}-fold cross-validation, {split}.")
    if checks.selftest:
        items.append(
            f"In a self-test, {checks.selftest:,} data sets were simulated from the fit and refitted, to measure the "
            "bias of the index and the coverage of its intervals."
        )
    seeded = checks.crossvalidate or checks.selftest
    return bullets(items) + f"\n\nThe random seed was {spec.seed}." * bool(seeded)


def _further(spec: Spec) -> str:
    predictions = [
        f"For {code(prediction.name)}, the expected catch of the effort in {_file(prediction.file)} was summed for "
        f"each {_group(prediction.by)}, with its standard error."
        for prediction in spec.predictions
    ]
    return bullets([*predictions, *map(_export, spec.exports)])


def _export(export: Export) -> str:
    details = [f"as fleet {export.fleet}"] if export.fleet and export.tool == "ss3" else []
    details += [f"timed at month {show_number(export.month)}"] if export.month and export.tool != "jabba" else []
    details += [f"with any CV under {show_number(export.min_cv)} raised to that value"] if export.min_cv else []
    return ", ".join([f"The index was exported for {_TOOLS[export.tool]}", *details]) + "."
