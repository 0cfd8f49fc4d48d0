"""The verdict of a hindcast, and its page. They are the same for every model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from jinvade.io.words import interval, joined, number, percent
from jinvade.report import style
from jinvade.report.backdrop import backdrop, cells_image, colour_bar, unit
from jinvade.report.ground import Ground
from jinvade.report.page import Answer, Opening, Page, Panel, Part, Section
from jinvade.study.hindcast import MODEL, Hindcast, Map
from jinvade.study.scores import FEWEST, reliability

_WIDE = 5  # the factor between the ends of an interval
_MEASURES = {"log_score": "Log score", "auc": "AUC", "brier": "Brier score"}
_IN_NUMBER = {
    "held": "its interval held the real number",
    "too many": "it expected too many",
    "too few": "it expected too few",
}
_IN_PLACE = {
    "better": "in place it beat every simple rival",
    "unclear": "in place it could not be told from the best simple rival",
    "worse": "in place a simple rival beat it",
    "unscored": "there was too little to score in place",
}


def _totals(numbers: pd.DataFrame) -> pd.DataFrame:
    """Of the first quantity at the last date, by forecast."""
    return numbers[(numbers.quantity == numbers.quantity[0]) & (numbers.date == numbers.date.iloc[-1])]


def _rivals(scores: pd.DataFrame) -> pd.DataFrame:
    """Their log scores, best first."""
    return scores[(scores.measure == "log_score") & (scores.forecast != MODEL)].sort_values("gain")


def _miss(row: Any) -> str:
    return "too many" if row["observed"] < row["low"] else "too few" if row["observed"] > row["high"] else "held"


def _is_weak(row: Any) -> bool:
    """Whether the interval could hardly have missed."""
    return row["high"] > _WIDE * max(row["low"], 1) and _miss(row) == "held"


def _expected(row: Any) -> str:
    return interval(row) + ("" if _miss(row) == "held" else f", which is {_miss(row)}")


def verdicts(numbers: pd.DataFrame, scores: pd.DataFrame) -> dict[str, str]:
    """A key of `_IN_NUMBER` and one of `_IN_PLACE`."""
    rivals = _rivals(scores)
    cases = [rivals.low.isna().any(), (rivals.high < 0).any(), (rivals.low > 0).all()]
    place = np.select(cases, ["unscored", "worse", "better"], "unclear")
    return {"number": _miss(_totals(numbers).iloc[0]), "place": str(place)}


def _overall(totals: pd.DataFrame, run: dict[str, Any]) -> Answer:
    in_number, in_place = run["number"], run["place"]
    if in_number != "held":
        start = "Only in part." if in_place == "better" else "No."
    elif in_place in ("unscored", "unclear") and _is_weak(totals.iloc[0]):
        start = "This test is too weak to say."
    elif in_place == "unscored":
        start = "In number, yes."
    else:
        start = {"better": "Yes.", "unclear": "Yes, but it showed no clear gain.", "worse": "Only in part."}[in_place]
    text = f"{_IN_NUMBER[in_number].capitalize()}, and {_IN_PLACE[in_place]}."
    return Answer(f"Did the fit to {run['until']} foresee what was found up to {run['end']}?", f"{start} {text}")


def _in_number(numbers: pd.DataFrame, meaning: str) -> Answer:
    own, *rivals = _totals(numbers).to_dict("records")
    details = [f"By {row['forecast']}: {_expected(row)}." for row in rivals]
    if (best := min(rivals, key=lambda row: row["crps"]))["crps"] < own["crps"]:
        details.append(f"The model erred more than {best['forecast']}, but one total cannot rank them.")
    if _is_weak(own):
        details.append("The model's interval is so wide that this is a weak test.")
    for what, rows in numbers[numbers.forecast == MODEL].groupby("quantity", sort=False):
        if what != own["quantity"]:
            last = rows.iloc[-1]
            details.append(f"There were {last.observed:,} {what}, and the model expected {_expected(last)}.")
        elif _miss(own) == "held" and (missed := sum(_miss(row) != "held" for row in rows.to_dict("records"))):
            details.append(f"On the way, the real total lay outside its interval at {missed} of {len(rows)} dates.")
    text = f"There were {own['observed']:,}, and the model expected {_expected(own)}."
    return Answer(f"How many {own['quantity']}?", f"{text} {meaning}".strip(), tuple(details))


def _gain(row: Any) -> str:
    if np.isnan(row.gain):
        return ""
    digits = max(2, 1 - int(np.floor(np.log10(np.fmax(row.high - row.low, abs(row.gain)) + 1e-5))))
    ends = "" if np.isnan(row.low) else f" ({row.low:z.{digits}f} to {row.high:z.{digits}f})"
    return f"{row.gain:z.{digits}f}{ends}"


def _in_place(scores: pd.DataFrame, verdict: str) -> Answer:
    rivals, question = _rivals(scores), "Did it know where?"
    if verdict == "unscored":
        needs = f"That takes at least {FEWEST} finds in several places, and for cells or patches as many with none."
        return Answer(question, f"There is too little to tell. {needs}")
    best, aucs = rivals.iloc[0].forecast, scores[scores.measure == "auc"].set_index("forecast").score
    text = {
        "better": "Yes, better than every simple rival, by more than noise explains.",
        "unclear": f"Its difference from {joined([*rivals[rivals.low <= 0].forecast])} is within noise.",
        "worse": f"Less well than {joined([*rivals[rivals.high < 0].forecast])}, by more than noise explains.",
    }[verdict]
    details = [f"Its gain in log score over {row.forecast}: {_gain(row)}." for row in rivals.itertuples()]
    ranking = f"Its AUC is {aucs[MODEL]:.2f}, and that of {best} {aucs[best]:.2f}. A blind guess has 0.5."
    return Answer(question, text, (*details, ranking))


def _draw_totals(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    what, yearly = rows.quantity.iloc[0], rows.date.str.isdigit().all()
    style.prepared(ax, f"{what.capitalize()}, so far")
    own = rows[rows.forecast == MODEL]
    dates = own.date.astype(int).to_numpy() if yearly else pd.to_datetime(own.date).to_numpy()
    if len(dates) > 1:
        style.band(ax, dates, own[["low", "median", "high"]].to_numpy().T, style.BLUE, MODEL)
        rivals = rows[rows.forecast != MODEL].groupby("forecast", sort=False)
        for colour, (name, rival) in zip(style.COLOURS[1:], rivals, strict=False):
            ax.plot(dates, rival["median"], "--", color=colour, linewidth=1.2, label=name)
        ax.plot(dates, own.observed, "o", color=style.INK, markersize=3.5, label="real")
        (style.year_axis if yearly else style.date_axis)(ax)
    else:
        spans = rows["median"] - rows.low, rows.high - rows["median"]
        ax.errorbar(rows.forecast, rows["median"], spans, fmt="o", color=style.BLUE)
        ax.axhline(own.observed.iloc[0], color=style.INK, label="real")
        ax.margins(x=0.25)
    # A runaway forecast may leave the frame, so that the real totals can still be seen.
    ax.set_ylim(0, 1.15 * np.clip(ax.dataLim.y1, 1, 4 * max(own["median"].max(), own.observed.max(), 1)))
    style.plain_numbers(ax.yaxis)
    style.legend(ax)
    return ax


def _draw_map(shown: Map, *, ax: Axes) -> Axes:
    style.prepared(ax, "The forecast, and what came (dots)")
    grid, top = shown.grid, np.nanmax(shown.values, initial=1e-9)
    image = cells_image(ax, grid, np.maximum(shown.values, top / 1e3), cmap="YlOrRd", norm=LogNorm(top / 1e3, top))
    colour_bar(ax, image, shown.label, format="{x:g}")
    ax.scatter(shown.x / unit(grid.crs), shown.y / unit(grid.crs), 7, style.BLUE, edgecolors="white", linewidths=0.3)
    return backdrop(ax, Ground(grid.crs, grid.bounds))


def _draw_reliability(places: pd.DataFrame, *, ax: Axes) -> Axes:
    rows = reliability({MODEL: places[MODEL].to_numpy()}, places.observed.to_numpy())
    style.prepared(
        ax,
        "Did its chances come true?",
        xlabel="chance given (larger dots hold more cases)",
        ylabel="share with a find",
    )
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1)
    ax.scatter(rows.chance, rows.observed, 8 + 150 * rows.cells / rows.cells.max(), style.BLUE, alpha=0.8, zorder=2)
    return ax


def _number_section(numbers: pd.DataFrame) -> Section:
    panels = [
        Panel(partial(_draw_totals, rows), f"The forecast and the real total of {what}")
        for what, rows in numbers.groupby("quantity", sort=False)
    ]
    table = pd.DataFrame(
        {"Forecast": row["forecast"], "Expected": interval(row), "Real": f"{row['observed']:,}"}
        | {"Runs below the real total": percent(row["pit"]), "Error (CRPS)": number(row["crps"])}
        for row in _totals(numbers).to_dict("records")
    )
    text = (
        "The band holds 95% of the model's runs. The rivals repeat the last fitted year, as it was or with the growth "
        "of the last three, and their intervals come from their own past errors. The error (CRPS) counts both a miss "
        "and a wide interval, in the units of the total, so lower is better."
    )
    return Section("In number", [text, panels, table])


def _place_section(hindcast: Hindcast) -> Section:
    panels = [Panel(partial(_draw_map, hindcast.map), "The forecast map, and what came")] if hindcast.map else []
    if "observed" in hindcast.places and len(hindcast.places):
        panels.append(Panel(partial(_draw_reliability, hindcast.places), "The chances given, and the shares found"))
    parts: list[Part] = [hindcast.scoring, panels]
    if len(scores := hindcast.scores.dropna(subset="score")):
        rows: dict[str, dict[str, str]] = {}
        for row in scores.itertuples():
            title, own = _MEASURES[row.measure], rows.setdefault(row.forecast, {"Forecast": row.forecast})
            own |= {title: f"{row.score:.3f}", f"Gain in {title.replace('Log', 'log')}": _gain(row)}
        text = (
            "The verdict goes by the log score, which is the mean log of what a forecast gave to what came. The AUC is "
            "the chance that it ranks a place with a find above another. A gain is the model's over that rival, and is "
            "above 0 where the model is better. Near finds are no independent evidence, so its 95% interval comes from "
            "leaving out each of up to 16 blocks of the map in turn."
        )
        parts += [pd.DataFrame([*rows.values()]), text]
    return Section("In place", parts)


def page(hindcast: Hindcast, numbers: pd.DataFrame, run: dict[str, Any]) -> Page:
    answers = [
        _overall(_totals(numbers), run),
        _in_number(numbers, hindcast.meaning),
        _in_place(hindcast.scores, run["place"]),
    ]
    answers.append(Answer("How was the later effort used?", hindcast.effort[0], tuple(hindcast.effort[1:])))
    subtitle = f"{run['study']}, fitted to {run['until']}. That fit has its own report, in the folder fit."
    sections = [_number_section(numbers), _place_section(hindcast)]
    return Page("Did the model foresee it?", subtitle, run["alarm"], Opening([], answers, hindcast.cautions), sections)
