"""Effective draws a second of the slowest headline quantity, for whole fits, beside those of a past commit.

usage: python -m experiments.benchmarks.fits FOLDER STUDY... [--against COMMIT] [--minutes M] [--past-minutes M]

A study is a file, or "lanternfly" for the real surveys under a mask, or is simulated:

    campaign-SEED    nests, about 7 at the start
    hornets-N        nests, with about N times the finds of the Wallonia records
    late-SEED        a grid of 2,500 cells and 45 years, with late records
    ragweed-SIDE     that example, which has the paper's size with a side of 150

Each fit is the command with its defaults, alone, with no compiled code in a cache. Its time is that of the whole
process. Each outcome is added to FOLDER/benchmark.jsonl as it comes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.benchmarks.commits import ROOT, installed
from experiments.benchmarks.timing import TRUSTED_ESS, alone
from experiments.case_studies.campaigns import hornets, long_campaign
from experiments.case_studies.lattices import write_lanternfly, write_late_records
from jinvade.grid.study.examples import write_example
from jinvade.nests.study.examples import write_simulated


def study_file(name, folder):
    if Path(name).is_file():
        return Path(name).resolve()
    (own := folder / name).mkdir(exist_ok=True)
    if name == "lanternfly":
        return alone(write_lanternfly, own)
    kind, number = name.split("-")
    if kind == "late":
        return alone(write_late_records, own, int(number))
    if kind == "ragweed":
        return alone(write_example, kind, own, 0, int(number))
    example, seed = (long_campaign(), int(number)) if kind == "campaign" else (hornets(int(number)), 0)
    return alone(write_simulated, example, own, seed)


def timed(code, study, out, minutes):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        words = [sys.executable, "-m", "jinvade", "fit", study, "--out", out, "--overwrite", "--minutes", str(minutes)]
        began = time.perf_counter()
        # `python -m` looks in the working folder first.
        job = subprocess.Popen(words, cwd=code, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(job.pid, 0)
        seconds = time.perf_counter() - began
    if status:
        sys.exit(f"The fit of {study} failed.")
    run = json.loads((out / "run.json").read_text())
    sizes = {name: entry["ess"] or 0 for name, entry in run["headline"].items()}
    slowest = min(sizes, key=sizes.get)
    return {name: run.get(name) for name in ("converged", "sweeps", "method")} | {
        "seconds": round(seconds),
        "slowest": slowest,
        "ess": round(sizes[slowest]),
        "speed": round(sizes[slowest] / seconds, 4),
        "gigabytes": round(usage.ru_maxrss / 2**20, 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="+")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--past-minutes", type=float, default=10)
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    versions = {"now": (ROOT, options.minutes)}
    if options.against:
        versions[options.against] = installed(options.against, folder), options.past_minutes
    for name in options.studies:
        study, outcomes = study_file(name, folder), []
        for version, (code, minutes) in versions.items():
            own = past if (past := study.with_name("past.toml")).exists() and version != "now" else study
            outcomes.append(timed(code, own, folder / f"{study.parent.name}-{study.stem}-{version}", minutes))
            line = json.dumps({"study": name, "version": version} | outcomes[-1])
            with (folder / "benchmark.jsonl").open("a") as file:
                print(line, file=file)
            print(line, flush=True)
        if options.against:
            now, past = outcomes
            short = (now["ess"] < TRUSTED_ESS) + 2 * (past["ess"] < TRUSTED_ESS)
            bound = ("", "at most ", "at least ", "unknown, since both runs are too short: ")[short]
            print(f"{name}: the ratio is {bound}{now['speed'] / past['speed']:.3g}", flush=True)


if __name__ == "__main__":
    main()
