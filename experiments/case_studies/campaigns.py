"""Simulated nest studies for the experiments."""

from dataclasses import replace

from jinvade.nests import Strategy
from jinvade.nests.study.examples import EXAMPLES, Example

_SCALES = [10, 40, 150, 2500]

BRISBANE = Example(
    "the simulated control of Keith and Spring (2013), in the rectangle and the months of their Brisbane study",
    "EPSG:28356",
    {"start": "1996-01", "surveillance": "2001-02", "end": "2011-12"},
    {"bounds": [377600, 6843900, 561600, 7035900], "cell": 100, "initial": [438000, 6920000, 529000, 6985000]},
    {"maturation": 8, "undetectable": 6, "jump_types": 4},
    {"search": "Uniform(0.7, 1)", "treatment": "Uniform(0.7, 1)"},
    {
        "rate": 0.25,
        "search": 0.8,
        "treatment": 0.8,
        "public": [0.02, 0.02, 0.01, 0.01],
        "establishment": [1, 0.9, 0.6, 0.3],
        "jump_weight": [0.55, 0.3, 0.13, 0.02],
        "jump_scale_x": _SCALES,
        "jump_scale_y": _SCALES,
    },
    # The paper's: after a public find, 9 cells are searched and the 16 around them treated, but no cell both.
    Strategy(after_search=False),
)


def campaign(finds):
    """One initial nest leads to about 1,100 finds."""
    return replace(BRISBANE, params=BRISBANE.params | {"initial": finds / 1100}, nests=8 * finds + 4000)


def long_campaign():
    """The demo's world for ten years, of which nearly four pass unwatched."""
    demo = EXAMPLES["fire-ants"]
    time = {"start": "2014-01", "surveillance": "2017-09", "end": "2023-12"}
    return replace(demo, time=time, params=demo.params | {"initial": 7})


def hornets(times):
    """The Wallonia study at its posterior means, but with arrivals that give about some times its 367 finds."""
    return Example(
        f"hornets with {times} times the finds of Wallonia",
        "EPSG:31370",
        {"start": "2014-01", "end": "2024-04"},
        {"bounds": [40_000, 20_000, 300_000, 180_000], "cell": 1000},
        {"breeding_months": [10], "undetectable": 7, "maturation": 12, "lifespan": 19, "jump_types": 2},
        {
            "rate": "Gamma(2, 1)",
            "arrivals": f"Gamma(1, {0.5 / times})",
            "jump_scale": "InverseGamma(2, 4000)",
            "public": "Uniform(0.005, 0.1)",
        },
        {
            "rate": 2.73,
            "arrivals": 0.8 * times,
            "public": [0.0087],
            "jump_weight": [0.72, 0.28],
            "jump_scale_x": [610, 10_300],
            "jump_scale_y": [590, 5200],
        },
        nests=30_000 * times,
    )
