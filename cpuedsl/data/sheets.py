"""A sheet of an Excel or OpenDocument workbook as a page of cells."""

import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cpuedsl.data.labels import name_key, number_label, quoted
from cpuedsl.data.layout import Page
from cpuedsl.data.origin import Origin
from cpuedsl.data.unpack import SAVE_AS
from cpuedsl.problems import CpueError, Log, closest, listing

MAX_CELLS = 100_000_000
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')


def read_sheet(data: bytes, origin: Origin, log: Log) -> tuple[Page, Origin]:
    try:
        _check_extent(data, origin)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = workbook.get_sheet_by_name(_choose(workbook, origin, log))
        rows = sheet.to_python(skip_empty_area=False)
    except (CpueError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as cause:  # a damaged file can also make the Rust reader panic, which is no Exception
        help = f"it may be damaged or locked with a password: {SAVE_AS}"
        raise origin.error(f"{origin.name} can't be read as a workbook", str(cause), help=help) from None
    several = len(workbook.sheet_names) > 1
    origin = replace(origin, unit="row", name=f"{origin.name} (sheet {quoted(sheet.name)})" if several else origin.name)
    _fill_merged(sheet, rows)
    columns = [pa.chunked_array([list(map(_text, cells))], pa.string()) for cells in zip(*rows, strict=True)]
    return Page(columns, np.arange(1, len(rows) + 1)), origin


def _choose(workbook: CalamineWorkbook, origin: Origin, log: Log) -> str:
    """The sheet that the spec names, or else the first that the user can see."""
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    wanted = origin.file.sheet if origin.file else None
    if wanted is None and visible:
        if len(visible) > 1:
            message = f"read the first sheet of {origin.name}, {quoted(visible[0])}"
            log.note(f"{message}; it also has {listing(map(quoted, visible[1:]))}")
        return visible[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(visible):
        return visible[wanted - 1]
    if fits := [name for name in names if name == wanted] or [n for n in names if name_key(n) == name_key(str(wanted))]:
        return fits[0]
    near = closest(str(wanted), names)
    raise origin.error(
        f"{origin.name} has no sheet {quoted(wanted) if isinstance(wanted, str) else wanted or ''}",
        f"its sheets are {listing(map(quoted, names), 30)}",
        help=f"did you mean {quoted(near)}?" if near else None,
    )


def _check_extent(data: bytes, origin: Origin) -> None:
    """One stray cell in a far corner would make the sheet too large for any memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as stream:
                    found = _DIMENSION.search(stream.read(4096))
                width = sum((letter - 64) * 26**power for power, letter in enumerate(found[1][::-1])) if found else 0
                if found and width * int(found[2]) > MAX_CELLS:
                    corner = (found[1] + found[2]).decode()
                    message = f"a sheet of {origin.name} reaches cell {corner}, and the limit is {MAX_CELLS:,} cells"
                    raise origin.error(message, help="copy the table alone to a new workbook")


def _fill_merged(sheet: CalamineSheet, rows: list[list]) -> None:
    """A cell merged down several rows, such as a year, belongs to each of them."""
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = number_label(cell)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.2340 can't be taken for a thousand
