"""The fitted range of the spatial fields, and whether the mesh and the domain can support it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpuedsl.model.boundaries import VANISHED
from cpuedsl.model.fit import StageFit
from cpuedsl.model.geometry import Geometry

_LOPSIDED = 10.0  # the ratio of the longest range to the shortest


@dataclass(frozen=True)
class Range:
    """In km: the geometric mean over directions, and the extremes."""

    part: str
    typical: float
    shortest: float
    longest: float


def ranges(stage: StageFit) -> Iterator[Range]:
    """One for each part that has a field left."""
    layout, psi = stage.layout, stage.posterior.psi
    for k, linear in enumerate(layout.plan.linears):
        names = [field.term.name for field in layout.fields if field.predictor == k and field.term.spatial]
        if any(psi[layout.where("sd", part=linear.part, owner=name)][0] >= np.log(VANISHED) for name in names):
            log_range, h1, h2 = np.append(psi[layout.where("range", "anisotropy", part=linear.part)], [0, 0])[:3]
            stretch = np.sqrt(np.linalg.eigvalsh([[np.exp(h1), h2], [h2, (1 + h2**2) * np.exp(-h1)]]))
            yield Range(linear.part, float(np.exp(log_range)), *(np.exp(log_range) * stretch).tolist())


def km(distance: float) -> str:
    return f"{distance:,.0f} km" if distance >= 100 else f"{distance:.3g} km"


def range_faults(stage: StageFit, geometry: Geometry) -> Iterator[tuple[str, str, str]]:
    """The part, the fault and the remedy."""
    for found in ranges(stage):
        if found.typical < geometry.spacing:
            yield (
                found.part,
                f"the range, {km(found.typical)}, is under the mesh's spacing of {km(geometry.spacing)}",
                "use more `knots`; if the range shrinks with the mesh, the fields are only noise",
            )
        if found.typical > geometry.extent:
            yield (
                found.part,
                f"the range, {km(found.typical)}, is beyond the domain's length of {km(geometry.extent)}",
                "the fields are nearly flat: fixed effects of time and position may do as well",
            )
        if found.longest > _LOPSIDED * found.shortest:
            yield (
                found.part,
                f"the anisotropy has run away: the range is {km(found.shortest)} one way, {km(found.longest)} another",
                "remove `anisotropic`, or add the gradient as a fixed effect, such as depth or latitude",
            )
