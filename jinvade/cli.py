"""The `jinvade` command: arguments in, calls out."""

import io
import os
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import jinvade
from jinvade.errors import InputError, RunError

app = typer.Typer(
    help="Reconstruct a hidden population from imperfect surveillance.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_INTERRUPTED = 130
Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
Out = Annotated[Path, typer.Option(help="The folder for the results.", show_default=False)]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.  [default: 0]")]
Chains = Annotated[
    int | None, typer.Option(help="Independent runs that must agree.  [default: one a core, at least 4]")
]
Ess = Annotated[float, typer.Option(help="The effective draws that each headline quantity must have.")]
Minutes = Annotated[float | None, typer.Option(help="Stop a fit after this long, converged or not.")]
Sweeps = Annotated[int | None, typer.Option(help="Stop a fit after this many sweeps of each chain, converged or not.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote in the folder.")]
Fit = Annotated[Path, typer.Argument(help="The folder of a fit.", show_default=False)]
MapCell = Annotated[float | None, typer.Option(help="The side of a map's cell, in metres.")]
Prior = Annotated[list[str] | None, typer.Option(help="Replace a prior of the study, as in rate=0.25.")]
SaveEvery = Annotated[float, typer.Option(help="The seconds between checkpoints.")]
Truth = Annotated[Path | None, typer.Option(help="The folder of a simulated study, to show its truth.")]
Distributed = Annotated[bool, typer.Option("--distributed", help="Run as one of several processes, as under Slurm.")]


def _start_jax(distributed: bool = False) -> None:
    """Keep compiled code between runs, unless the user has chosen where, and join the other processes if any."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jinvade"
        jax.config.update("jax_compilation_cache_dir", str(cache))
    if distributed:
        from jinvade.inference.cluster import join

        for line in join(os.environ):
            print(line, file=sys.stderr)


def _say(text: str) -> None:
    import jax

    if jax.process_index() == 0:
        print(text)


def _setting(option: str, text: str) -> tuple[str, Any]:
    """A key, and a value that is a number or list as in a study file, or else a prior as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'{option}: "{text}" is not understood. Write it as rate=0.25 or "rate=Gamma(5, 15)".')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _finish(summary: str, fit: "jinvade.Result", truth: Any, out: Path) -> None:
    from jinvade.study.truth import beside_truth

    known = [] if truth is None else [beside_truth(fit, truth)]
    _say("\n\n".join([summary, *known, f"The results are in {out}. Open the report:\n{out / 'report.html'}"]))
    if fit.run["interrupted"]:
        raise typer.Exit(_INTERRUPTED)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jinvade {jinvade.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None: ...


@app.command()
def example(
    name: Annotated[str, typer.Argument(help="fire-ants, hornets, ragweed, frogs or queens.", show_default=False)],
    folder: Annotated[Path, typer.Argument(help="A new folder.", show_default=False)],
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated study and its truth."""
    _start_jax()
    study = jinvade.example(name, folder, seed=seed or 0, overwrite=overwrite)
    print(f"Wrote a simulated study. Fit it with:\n  jinvade fit {study} --out {folder / 'fit'} --truth {folder}")


@app.command()
def init(
    table: Annotated[
        Path, typer.Argument(help="Your table of finds, records, surveys or censuses.", show_default=False)
    ],
    model: Annotated[str, typer.Option(help="nests, grid, patches or counts.")] = "nests",
    out: Annotated[Path | None, typer.Option(help="A new file.  [default: study.toml beside the table]")] = None,
    column: Annotated[
        list[str] | None, typer.Option(help='Name a column or an option of the table, as in "date=Found on".')
    ] = None,
) -> None:
    """Draft a commented study file from a table."""
    given = dict(_setting("--column", text) for text in column or ())
    typed = ("absent", "ignore", "keep", "max_left_out", "swap_days", "per_year", "year_starts", "groups", "removed")
    entry = {key: value if key in typed else str(value) for key, value in given.items()}
    study = jinvade.init(table, out, model=model, columns=entry)
    for line in study.read_text("utf-8").splitlines():
        if line.startswith("# Warning"):
            print(line[2:])
    print(f'Wrote {study}. Open it, replace each "FILL IN", and run:\n  jinvade check {study}')


@app.command()
def check(
    study: Study,
    tidy: Annotated[Path | None, typer.Option(help="Write the main table, as understood, to this new file.")] = None,
    figure: Annotated[
        Path | None, typer.Option(help="The file for the drawing.  [default: STUDY-check.png, in this folder]")
    ] = None,
) -> None:
    """Say what a study holds and what was left out, and draw it, without fitting it."""
    if figure is None and os.access(".", os.W_OK):
        figure = Path(f"{study.stem}-check.png")
    print(jinvade.check(study, tidy=tidy, figure=figure) + (f"\nThe inputs are drawn in {figure}." if figure else ""))


@app.command()
def fit(
    study: Study,
    out: Out,
    seed: Seed = None,
    chains: Chains = None,
    ess: Ess = 400,
    minutes: Minutes = None,
    sweeps: Sweeps = None,
    prior: Prior = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    map_cell: MapCell = None,
    save_every: SaveEvery = 30,
    truth: Truth = None,
    distributed: Distributed = False,
) -> None:
    """Fit a study until it converges."""
    _start_jax(distributed)
    from jinvade.study.truth import read_truth

    known = None if truth is None else read_truth(truth)
    result = jinvade.fit(
        study,
        out,
        seed=seed,
        chains=chains,
        ess=ess,
        minutes=minutes,
        sweeps=sweeps,
        priors=dict(_setting("--prior", text) for text in prior or ()),
        resume=resume,
        overwrite=overwrite,
        map_cell=map_cell,
        save_every=save_every,
        progress=True,
    )
    _finish(str(result), result, known, out)


@app.command()
def validate(
    study: Study,
    until: Annotated[str, typer.Option(help="Fit up to this day, month or year.", show_default=False)],
    out: Out,
    draws: Annotated[int, typer.Option(help="The fewest runs from that date to the end of the study.")] = 1000,
    reach: Annotated[
        float | None, typer.Option(help="The metres around a later nest find that crews worked, or 0 if none did.")
    ] = None,
    seed: Seed = None,
    chains: Chains = None,
    ess: Ess = 400,
    minutes: Minutes = None,
    sweeps: Sweeps = None,
    prior: Prior = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    map_cell: MapCell = None,
    save_every: SaveEvery = 30,
    truth: Truth = None,
    distributed: Distributed = False,
) -> None:
    """Fit a study to a date, and score it on what was found later."""
    _start_jax(distributed)
    from jinvade.study.truth import read_truth

    known = None if truth is None else read_truth(truth)
    options: dict[str, Any] = {"seed": seed, "chains": chains, "ess": ess, "minutes": minutes, "sweeps": sweeps}
    options |= {"resume": resume, "overwrite": overwrite, "map_cell": map_cell, "save_every": save_every}
    priors = dict(_setting("--prior", text) for text in prior or ())
    outcome = jinvade.validate(study, until, out, draws=draws, reach=reach, priors=priors, progress=True, **options)
    _finish(str(outcome), outcome.fit, known, out)


@app.command()
def report(folder: Fit, map_cell: MapCell = None) -> None:
    """Write a fit's report and maps again, without fitting."""
    print(jinvade.write_report(folder, map_cell=map_cell))


@app.command()
def forecast(
    folder: Fit,
    out: Out,
    plans: Annotated[list[Path] | None, typer.Argument(help="Plan files.", show_default=False)] = None,
    years: Annotated[float | None, typer.Option(help="How far ahead to run.")] = None,
    draws: Annotated[int | None, typer.Option(help="The fewest runs of each plan.")] = None,
    seed: Seed = None,
    chance: Annotated[
        float | None, typer.Option(help="How sure to be of absence or of an area.  [default: 0.95]")
    ] = None,
    boundary: Annotated[Path | None, typer.Option(help="Polygons that should hold every nest.")] = None,
    search_cells: Annotated[
        int | None, typer.Option(help="The cells to list for the next search.  [default: 100]")
    ] = None,
    search_budget: Annotated[float | None, typer.Option(help="Or the money for that search.")] = None,
    most_nests: Annotated[int | None, typer.Option(help="The most nests in one run.  [default: 1000000]")] = None,
    overwrite: Overwrite = False,
    search_area: Annotated[
        float | None, typer.Option(help="The most hectares in one area to search.  [default: 25, or 9 cells]")
    ] = None,
) -> None:
    """Run a fit forward under each plan, and compare the plans."""
    _start_jax()
    outcome = jinvade.forecast(
        folder,
        plans or (),
        out,
        years=years,
        draws=draws,
        seed=seed or 0,
        chance=chance,
        boundary=boundary,
        search_cells=search_cells,
        search_budget=search_budget,
        search_area=search_area,
        most_nests=most_nests,
        overwrite=overwrite,
        progress=True,
    )
    print(f"{outcome}\n\nThe results are in {out}. Open the report:\n{out / 'report.html'}")


@app.command()
def optimise(
    folder: Fit,
    plan: Annotated[Path, typer.Argument(help="A plan file with costs and a budget.", show_default=False)],
    out: Out,
    years: Annotated[float, typer.Option(help="The time in which to get rid of the nests.")] = 3,
    draws: Annotated[int, typer.Option(help="The runs that score the plan. The search grows with them.")] = 400,
    seed: Seed = None,
    chance: Annotated[float, typer.Option(help="Double the budget until it buys this chance.")] = 0.95,
    most_nests: Annotated[int, typer.Option(help="The most nests in one run.")] = 1_000_000,
    overwrite: Overwrite = False,
) -> None:
    """Find the best plan for a budget, and what other budgets would buy."""
    _start_jax()
    options: dict[str, Any] = {"years": years, "draws": draws, "chance": chance, "most_nests": most_nests}
    outcome = jinvade.optimise(folder, plan, out, seed=seed or 0, overwrite=overwrite, progress=True, **options)
    print(f"{outcome}\n\nThe plan is {out / 'plan.toml'}. Open the report:\n{out / 'report.html'}")


@app.command()
def compare(
    studies: Annotated[list[Path], typer.Argument(help="One or more study files.", show_default=False)],
    out: Out,
    vary: Annotated[list[str] | None, typer.Option(help="A prior to try, as in rate=0.25. Repeat it.")] = None,
    seed: Seed = None,
    chains: Chains = None,
    ess: Ess = 400,
    minutes: Minutes = None,
    sweeps: Sweeps = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    distributed: Distributed = False,
) -> None:
    """Fit several studies or prior settings, and write one table."""
    _start_jax(distributed)
    from jinvade.io.words import interval

    settings: dict[str, list] = {}
    for key, value in (_setting("--vary", text) for text in vary or ()):
        settings.setdefault(key, []).append(value)
    options = {"seed": seed, "chains": chains, "ess": ess, "minutes": minutes, "sweeps": sweeps}
    table = jinvade.compare(studies, out, vary=settings, resume=resume, overwrite=overwrite, progress=True, **options)
    fits = table.drop_duplicates("fit")
    lines = [f"{r.fit}: {r.study} {r.priors}{'' if r.converged else ' NOT CONVERGED'}" for r in fits.itertuples()]
    wide = table.assign(text=table.apply(interval, axis=1)).pivot_table("text", "name", "fit", "first", sort=False)
    parts = (
        "\n".join(lines),
        wide.rename_axis(None).fillna("").to_string(),
        f"The table is in {out / 'comparison.csv'}.",
    )
    _say("\n\n".join(parts))


@app.command()
def calibrate(
    study: Study,
    out: Out,
    replicates: Annotated[int, typer.Option(help="How many data sets to simulate and fit.")] = 100,
    seed: Seed = None,
    burn_in: Annotated[int | None, typer.Option(help="The sweeps that each replicate discards.")] = None,
    draws: Annotated[int | None, typer.Option(help="The draws that each replicate keeps.")] = None,
    thin: Annotated[int | None, typer.Option(help="The sweeps between those draws.")] = None,
    most_finds: Annotated[int | None, typer.Option(help="Leave out replicates with more nest finds.")] = None,
    overwrite: Overwrite = False,
    distributed: Distributed = False,
) -> None:
    """Test that fits recover truths simulated from a study's priors."""
    _start_jax(distributed)
    options: dict[str, Any] = {"burn_in": burn_in, "draws": draws, "thin": thin, "most_finds": most_finds}
    options |= {"replicates": replicates, "seed": seed or 0, "overwrite": overwrite}
    outcome = jinvade.calibrate(study, out, progress=True, **options)
    _say(f"{outcome.summary()}\n\nThe ranks, the tests and their plot are in {out}.")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows console may lack the letters of a user's names
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
