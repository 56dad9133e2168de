"""The one way through: spec, prepared data, compiled models, fits, results, files. The command and the API both take it."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cpuedsl.language.expressions import walk
from cpuedsl.language.spec import DataFile, Spec
from cpuedsl.output.files import expected_names, exported_index, manifest, result_files
from cpuedsl.output.folder import check_destination, read_folder, write_folder
from cpuedsl.output.run import Run
from cpuedsl.prepare.steps import Prepared, StepRecord, prepare
from cpuedsl.problems import CpueError, Log, error

if TYPE_CHECKING:
    from cpuedsl.analysis.outcome import Outcome
    from cpuedsl.analysis.setup import Setup


@dataclass(frozen=True)
class Options:
    data: Path | pd.DataFrame | None = None
    model: str | None = None
    report: bool = True
    jobs: int | None = None
    scheduler: str | None = None


def check(spec: Spec, options: Options, log: Log) -> tuple[Prepared, "Setup | None"]:
    """All that needs no fit."""
    for export in spec.exports:
        exported_index(spec, export)
    if options.model is not None and not spec.models:
        raise error(f"the spec has no model `{options.model}`, nor any other", help="leave out `--model`")
    log.progress("reading the data")
    prepared = prepare(spec, log, options.data)
    if not spec.models:
        return prepared, None
    from cpuedsl.analysis.setup import set_up  # only a spec with a model loads JAX

    log.progress("setting up the models")
    return prepared, set_up(spec, prepared, options.model, log)


def compute(spec: Spec, options: Options, log: Log) -> Run:
    from cpuedsl.analysis.executor import Executor

    with Executor(options.jobs, options.scheduler) as executor:
        executor.connect()
        prepared, setup = check(spec, options, log)
        outcome = None
        if setup:
            from cpuedsl.analysis.outcome import analyse

            outcome = analyse(setup, executor, options.report, log)
    return Run(spec, prepared, outcome, _tables(spec, prepared, outcome), inputs_of(spec, options))


def run(spec: Spec, out: Path, options: Options, log: Log) -> tuple[Run, Path]:
    """Computes the results and writes them. Returns them, and the folder that they went to."""
    inputs = [Path(spec.span.source.path), *inputs_of(spec, options).values()]
    check_destination(out, inputs, expected_names(spec, options.report))
    done = compute(spec, options, log)
    if not done.converged and _holds_an_index(out):
        out = out.resolve().with_name(f"{out.resolve().name}-unconverged")
        log.warn(f"the earlier results are left as they were, and what this run found goes to {out}")
    log.progress("writing the results")
    files = result_files(done, options.report, log)
    write_folder(out, files, manifest(done, log), inputs, log)
    return done, out


def inputs_of(spec: Spec, options: Options) -> dict[str, Path]:
    """The files that a run reads, by the names that the user gave them."""
    files = [
        node for node in walk(spec) if isinstance(node, DataFile) and (options.data is None or node is not spec.data)
    ]
    given = {options.data.name: options.data} if isinstance(options.data, Path) else {}
    # A mesh that no model needs is never read, so it need not exist.
    return given | {file.path.value: file.location for file in files if file.location.is_file()}


def steps_table(spec: Spec, prepared: Prepared, setup: "Setup | None") -> pd.DataFrame:
    steps, before = list(prepared.steps), len(prepared.table)
    if setup and spec.catch and (after := len(setup.sample)) < before:
        steps.append(StepRecord(spec.catch.span.line, "drop", "incomplete rows", before, after, before - after))
    return pd.DataFrame(map(dataclasses.asdict, steps))


def _tables(spec: Spec, prepared: Prepared, outcome: "Outcome | None") -> dict[str, pd.DataFrame]:
    tables = {"steps": steps_table(spec, prepared, outcome.setup if outcome else None), **prepared.tables}
    tables |= outcome.tables if outcome else {}
    if screens := prepared.screens:
        tables["screen"] = pd.concat([one.scores.assign(line=one.step.span.line) for one in screens], ignore_index=True)
        deviances = [
            table
            for table in (*(one.deviance for one in screens), tables.get("deviance"))
            if table is not None and len(table)
        ]
        tables |= {"deviance": pd.concat(deviances, ignore_index=True)} if deviances else {}
    return tables


def _holds_an_index(folder: Path) -> bool:
    try:
        return read_folder(folder).manifest.get("selected") is not None
    except CpueError:
        return False
