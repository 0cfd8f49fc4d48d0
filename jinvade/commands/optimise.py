"""Search for the best plan within a budget, and write it with what other budgets would buy."""

from pathlib import Path

from jinvade.commands.forecast import check_ranges, provenance, writing_to
from jinvade.commands.models import report_of, study_of
from jinvade.commands.studies import StudyLike
from jinvade.errors import InputError
from jinvade.io import optima, results
from jinvade.io.folders import write_text
from jinvade.io.progress import ProgressLog


def optimise(
    fit: results.Result | str | Path,
    plan: StudyLike,
    out: str | Path | None = None,
    *,
    seed: int = 0,
    years: float = 3,
    draws: int = 400,
    chance: float = 0.95,
    most_nests: int = 1_000_000,
    overwrite: bool = False,
    progress: bool = False,
) -> optima.Optimum:
    """Find the radii, follow-ups and ranked searches that make the most of a plan's budget, for a nest fit.

    The result prints as a summary. Its `plan` is one that `forecast` takes, and its `curve` has what each budget buys.

    Args:
        fit: A result, or its folder.
        plan: A plan file, or a mapping of the same shape, with `[costs]` and a `budget` or a `yearly_budget`.
        out: The folder for `plan.toml`, the tables and the report. Without one, nothing is written.
        years: The time in which to get rid of the nests.
        draws: The runs that score each plan. The search grows in proportion.
        chance: Budgets are doubled until one gives this chance of eradication, up to 64 times the plan's.
        most_nests: The room in one run.
    """
    check_ranges(seed, years, draws)
    options = {"years": years, "draws": draws, "chance": chance, "most_nests": most_nests}
    result = fit if isinstance(fit, results.Result) else results.load(fit)
    model = result.run["model"]
    if not (search := getattr(study_of(model), "run_optimise", None)):
        raise InputError(f"optimise is for nest fits, and this is a {model} fit. Compare its plans with forecast.")
    folder = None if out is None else Path(out)
    if folder and isinstance(plan, str | Path) and Path(plan).resolve() == (folder / "plan.toml").resolve():
        raise InputError(f"{plan} would be replaced by the new plan. Choose another folder.")
    with ProgressLog(progress) as log, writing_to(folder, overwrite):
        outcome = search(result, plan, seed, log, folder, **options)
        outcome.run.update(provenance(result, seed), format=optima.FORMAT)
        page = report_of(model).optimum_page(result, outcome)  # type: ignore[attr-defined]
        outcome.run["summary"] = page.summary
        if folder:
            write_text(folder / "report.html", page.html())
            optima.write(outcome, folder)
    return outcome
