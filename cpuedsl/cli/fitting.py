"""The commands `run` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

from cpuedsl.cli.terminal import NOT_CONVERGED, reporting, say, show_table
from cpuedsl.problems import Problem

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The .cpue file.", show_default=False)]
Data = Annotated[Path | None, typer.Option(metavar="FILE", help="Read this file in place of the spec's data.")]
ModelName = Annotated[str | None, typer.Option(metavar="NAME", help="Take only this model.")]


def default_folder(spec: Path) -> Path:
    return Path("results") / spec.stem


def run(
    spec: SpecPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder.", show_default="results/<spec name>")
    ] = None,
    data: Data = None,
    model: ModelName = None,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Skip the report, the figures and the large tables.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes for many fits.", show_default="as many as help")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send many fits to this Dask scheduler.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show only warnings and errors.")] = False,
) -> None:
    """Prepare the data, fit the models, and write the index and a report."""
    with reporting(quiet) as log:
        from cpuedsl.language.parse import read_spec

        parsed = read_spec(spec)
        from cpuedsl import pipeline

        options = pipeline.Options(data, model, not no_report, jobs, scheduler)
        done, folder = pipeline.run(parsed, out or default_folder(spec), options, log)
        if not done.converged:
            converged = done.tables["models"]["converged"].any()
            message = "the model that `select` names did not converge" if converged else "no model converged"
            log.add(
                Problem(
                    "error",
                    f"{message}, so there is no index",
                    help=f"see the warnings above; what was found is in {folder}",
                )
            )
    if not quiet:
        tables = done.tables
        show_table("Data", tables["steps"].drop(columns="rows_changed"))
        if "models" in tables:
            shown = (
                "model",
                "family",
                "parameters",
                "nll",
                "delta_aic",
                "delta_bic",
                "cv_log_density",
                "converged",
                "selected",
            )
            show_table("Models", tables["models"][[name for name in shown if name in tables["models"]]])
        if "checks" in tables:
            show_table("Checks", tables["checks"].drop(columns="remedy"))
        for name, table in tables.items():
            if name == "index" or name.startswith("index_"):
                keys = table[table.attrs["keys"]].astype(str)
                show_table(
                    name.replace("index", "Index", 1).replace("_", " ", 1),
                    keys.join(table[["index", "lower", "upper", "cv", "relative", "nominal", "n"]]),
                )
        say(f"Results are in {folder}" + ("" if no_report else f"; open {folder / 'report.html'}"))
    if not done.converged:
        raise typer.Exit(NOT_CONVERGED)


def check(spec: SpecPath, data: Data = None, model: ModelName = None) -> None:
    """Find every mistake that needs no fit, and show the size of each model."""
    with reporting() as log:
        from cpuedsl.language.parse import read_spec

        parsed = read_spec(spec)
        from cpuedsl import pipeline

        prepared, setup = pipeline.check(parsed, pipeline.Options(data, model), log)
    show_table("Data", pipeline.steps_table(parsed, prepared, setup).drop(columns="rows_changed"))
    if setup:
        show_table("Models", setup.sizes)
    say(f"{spec} has no mistakes")
