"""The figures, words and maps of a nest study. See `commands.models.ReportPackage`."""

from jinvade.nests.report.files import check_map_cell, write_files
from jinvade.nests.report.forecast import forecast_figures, forecast_page
from jinvade.nests.report.inputs import draw_inputs
from jinvade.nests.report.optimum import optimum_page
from jinvade.nests.report.sections import fit_figures, fit_page, opening

__all__ = [
    "check_map_cell",
    "draw_inputs",
    "fit_figures",
    "fit_page",
    "forecast_figures",
    "forecast_page",
    "opening",
    "optimum_page",
    "write_files",
]
