"""Write a fit's report and maps."""

from pathlib import Path

from jinvade.commands.models import check_map_cell, report_of
from jinvade.io.folders import claim, write_text
from jinvade.io.results import Result, load


def write_pages(result: Result, folder: Path, map_cell: float | None) -> Path:
    """Into a folder that the caller has claimed."""
    model = report_of(result.run["model"])
    check_map_cell(result.run["model"], map_cell)
    model.write_files(result, folder, map_cell)
    write_text(folder / "report.html", model.fit_page(result).html())
    return folder / "report.html"


def write_report(fit: Result | str | Path, out: str | Path | None = None, *, map_cell: float | None = None) -> Path:
    """Write `report.html`, `maps/` and any `parents.csv` again, replacing what is there. Returns the report's path.

    Args:
        fit: A result, or its folder.
        out: The folder to write in. By default it is that of the fit.
        map_cell: The side of a map's cell, in metres.
    """
    if isinstance(fit, Result) and out is None:
        raise ValueError("write_report needs the folder `out` for a result that is not given by its folder.")
    result = fit if isinstance(fit, Result) else load(fit)
    with claim(Path(str(fit if out is None else out)), resume=False, overwrite=True) as folder:
        return write_pages(result, folder, map_cell)
