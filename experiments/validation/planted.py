"""Plant one mistake in each move of the nest sampler and each addition, and record which check catches it.

usage: python -m experiments.validation.planted [WORD ...]   (only the bugs whose names hold one of the words)
The drift test takes 500 more worlds at a time, up to 4,000. All these looks share one false-alarm chance of 0.001.
"""

import math
import sys

from experiments.validation.checks import drifted
from experiments.validation.nest_bugs import BUGS, planted
from experiments.validation.nest_drift import ALONE, drift_alone, drifts
from experiments.validation.nest_enumeration import misfit

WORLDS, LOOKS = 500, 8


def looks(design):
    if design == "exact law":
        yield design, {name: row[2] for name, row in misfit().items()}
        return
    if design in ALONE:
        yield f"drift ({design})", drift_alone(design)
        return
    for k, z in zip(range(1, LOOKS + 1), drifts(design, WORLDS, 8), strict=False):
        yield f"drift ({design}), {k * WORLDS:,} worlds", z


def first_catch(design):
    for check, z in looks(design):
        if any(math.isnan(value) for value in z.values()):
            return f"{check} | an impossible history"
        worst = max(z, key=lambda name: abs(z[name]))
        if drifted(z, 1e-3 / (1 if design == "exact law" else LOOKS)):
            return f"{check} | {worst}, z = {z[worst]:.1f}"
    return f"NOT CAUGHT by {check} | {worst}, z = {z[worst]:.1f}"


if __name__ == "__main__":
    for name in BUGS:
        if any(word in name for word in sys.argv[1:] or [""]):
            with planted(name) as design:
                try:
                    print(f"| {name} | {first_catch(design)} |", flush=True)
                except AssertionError as error:
                    print(f"| {name} | drift ({design}) | {error} |", flush=True)
