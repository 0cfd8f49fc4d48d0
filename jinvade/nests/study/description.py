"""What was understood of a nest study, in plain text."""

import calendar as month_names

import numpy as np

from jinvade.io.messages import count, listing
from jinvade.nests.state import NEVER
from jinvade.nests.study.inputs import Inputs
from jinvade.study.covariates import scaling_text
from jinvade.study.description import described, system


def _box(inputs: Inputs, box: tuple[float, ...]) -> str:
    west, south, east, north = np.add(box, inputs.origin * 2)
    return f"x {west:.10g} to {east:.10g}, y {south:.10g} to {north:.10g}"


def _setting(inputs: Inputs) -> dict[str, str]:
    (nx, ny), labels, unit = inputs.land.shape, inputs.calendar.labels, inputs.calendar.unit
    species = inputs.species
    months = [month_names.month_abbr[month] for month in np.unique(inputs.calendar.months[inputs.breeding])]
    life = f"gone after {species.lifespan}" if species.lifespan else "no lifespan"
    extent = _box(inputs, (0, 0, nx * inputs.cell, ny * inputs.cell))
    span = f"{labels[0]} to {labels[-1]} ({count(len(labels), unit)})"
    lines = {
        "Study": inputs.source,
        "Coordinates": system(inputs.crs),
        "Region": f"{extent}; {nx:,} by {ny:,} cells of {inputs.cell:g} m",
        "Initial nests": _box(inputs, inputs.initial) if inputs.initial else "none",
        "Dates": f"{span}; surveillance from {labels[inputs.surveillance]}",
        "Nests": f"detectable after {count(species.undetectable, unit)}, mature after {species.maturation}, {life}",
        "Breeding": f"every {unit}" if inputs.breeding.all() else ", ".join(months) or "in no step of the study",
        "Jump types": f"{species.jump_types}{', the same in every direction' * (species.jumps == 'round')}",
        "Finds": f"{len(inputs.x):,} ({(~inputs.by_search).sum():,} public, {inputs.by_search.sum():,} by search)",
        "Effort": f"{len(inputs.searched):,} searches and {len(inputs.treated):,} treatments of a cell",
    }
    for title, classes in (("Land", inputs.land), ("Habitat", inputs.habitat)):
        cells = np.bincount(classes.ravel())
        shares = (f"{f'class {k}' if k else 'no data'} {n / classes.size:.1%}" for k, n in enumerate(cells) if k or n)
        lines[title] = ", ".join(shares)
    return lines


def _additions(inputs: Inputs) -> dict[str, str]:
    """A line for each that the study uses."""
    species, unit, lines = inputs.species, inputs.calendar.unit, {}
    for title, factors, onset in (
        ("Rate by age", species.breeding_by_age, species.maturation),
        ("Finds by age", species.detection_by_age, species.undetectable),
    ):
        if factors:
            each = listing((f"{factor:g}" for factor in factors), 6)
            lines[title] = f"times {each}, from the age of {count(onset, unit)}; the last holds from then on"
    for kind, own in inputs.covariates.items():
        if own:
            lines[kind.title()] = "; ".join(f"{name} ({scaling_text(z.mean, z.sd)})" for name, z in own.items())
    if (removed := inputs.removed) is not None:
        at_once, never = (removed == inputs.step).sum(), (removed == NEVER).sum()
        lines["Removed"] = f"{at_once:,} when found, {len(removed) - at_once - never:,} later, {never:,} never"
    if (error := inputs.position_error) is not None:
        lines["Position error"] = f"up to {error.max():g} m, in {count((error > 0).sum(), 'find')}"
    if inputs.parent is not None:
        lines["Parents"] = f"known for {(inputs.parent >= 0).sum():,} of {count(len(inputs.parent), 'find')}"
    return lines


def _years(inputs: Inputs) -> list[str]:
    years = inputs.calendar.years
    columns = {
        "Public finds": inputs.step[~inputs.by_search],
        "Search finds": inputs.step[inputs.by_search],
        "Cells searched": inputs.searched[:, 2],
        "Cells treated": inputs.treated[:, 2],
    }
    counts = [np.bincount(years[steps] - years[0], minlength=years[-1] - years[0] + 1) for steps in columns.values()]
    lines = ["Year" + "".join(f"{title:>16}" for title in columns)]
    for year, row in enumerate(np.transpose(counts), years[0]):
        watched = year >= years[inputs.surveillance]
        lines.append(f"{year}" + ("".join(f"{n:>16,}" for n in row) if watched else "    no surveillance"))
    return lines


def describe(inputs: Inputs) -> str:
    return described(_setting(inputs) | _additions(inputs), inputs.readings, _years(inputs), inputs.notes)
