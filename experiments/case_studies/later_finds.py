"""Where a nest fit expects the public's next finds, so that a case study can score the places of the real ones."""

import numpy as np

from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted


def expected_public_finds(fitted: Fitted, steps: int) -> np.ndarray:
    """By column and row, the mean over histories of the public's finds in the `steps` steps after the study.

    It sums, over the hidden nests that stand at the study's end, the chance of a find before any natural death:

        sum over k of  (1 - mortality)^k * exp(-(h_0 + ... + h_(k-1))) * (1 - exp(-h_k))

    where h_k is the hazard in step k. Nests that are founded or arrive later are not in it, so it falls short of all
    finds once `steps` is long enough for those to be found. Nothing is searched or treated, and places are true ones.
    """
    now, total = fitted.calendar.steps, np.zeros(fitted.land.size)
    for history, draw in fitted.with_draws():
        hidden = history.standing(fitted.last) & (history.fate > Fate.SEARCH)
        cell = fitted.cells(history.x[hidden], history.y[hidden])
        missed = 1 - draw["public"].astype(float)[fitted.land.ravel()[cell] - 1]
        by_place, waiting = np.exp(fitted.effect("public", draw, cell)), np.ones(len(cell))
        for step, weight in enumerate(fitted.public_weights(draw, now + steps)[now:], now):
            chance = 1 - missed ** (weight * by_place * fitted.findable_at(step - history.founded[hidden]))
            np.add.at(total, cell, waiting * chance)
            waiting *= (1 - chance) * (1 - draw.get("mortality", 0))
    return total.reshape(fitted.land.shape) / len(fitted.histories)
