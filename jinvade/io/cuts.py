"""A study that is read only up to a date, so that what came later can test its fit."""

from dataclasses import replace

from jinvade.errors import InputError
from jinvade.io.calendar import Calendar, read_span
from jinvade.io.messages import count
from jinvade.io.study import Study


def keep_steps(study: Study, labels: list[str], kept: int, unit: str, least: int = 1) -> int:
    """Check that the first `kept` of the study's steps leave enough to fit, and some to score."""
    if not least <= kept < len(labels):
        if len(labels) <= least:
            raise InputError(f"--until: the study has only {count(len(labels), unit)}, which is too few to split.")
        raise InputError(
            f"--until: {study.until} leaves {'too little to fit' if kept < least else 'nothing to score'}, since the "
            f"study runs from {labels[0]} to {labels[-1]}. Give a date from the end of {labels[least - 1]} to that of "
            f"{labels[-2]}{', or move [time] end later' * (kept >= least)}."
        )
    study.notes.append(f"Only what is dated to the {unit} {labels[kept - 1]} or before is fitted, as --until asks.")
    return kept


def cut(study: Study, calendar: Calendar, least: int = 1) -> Calendar:
    """The steps that have ended by the last day of `study.until`. One that holds later days would leak them."""
    if study.until is None:
        return calendar
    kept = int(calendar.step_of(read_span(study.until, "--until")[1] + 1))
    return replace(calendar, steps=keep_steps(study, calendar.labels, kept, calendar.unit, least))
