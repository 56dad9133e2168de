"""The commands, gathered. Each imports what it needs when it runs, so that `--help` and a slip in a spec are quick."""

import typer

from cpuedsl.cli import fitting
from cpuedsl.cli.process import tune

app = typer.Typer(
    help="Standardised indices of abundance from fishing logbooks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (fitting.run, fitting.check):
    app.command()(command)


def main() -> None:
    tune()
    app(prog_name="cpuedsl")
