"""What the report holds, in order. A topic gives nothing where it doesn't apply to the run."""

from collections.abc import Callable, Iterable

from cpuedsl.output.figures import index
from cpuedsl.output.figures.canvas import Chart
from cpuedsl.output.report import tables
from cpuedsl.output.run import Run

Topic = Callable[[Run], Iterable[Chart | tables.Listing]]

OPENING: tuple[Topic, ...] = (index.main_charts, tables.check_tables)

SECTIONS: dict[str, tuple[Topic, ...]] = {
    "Index": (
        index.scale_charts,
        index.further_charts,
        tables.index_tables,
        index.prediction_charts,
        tables.prediction_tables,
    ),
    "Data": (tables.step_tables, tables.own_tables),
    "Models": (tables.model_tables, index.candidate_charts, tables.deviance_tables),
    "Parameters": (tables.parameter_tables,),
}
