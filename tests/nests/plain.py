"""The likelihood, written slowly: one nest and one step at a time."""

import math

import jax
import numpy as np

from jinvade.nests import Fate


def _kernel(p, dx, dy):
    if p.jump_scale is not None:
        types = zip(p.jump_weight, p.jump_scale, strict=True)
        return sum(w * math.exp(-math.hypot(dx, dy) / s) / (2 * math.pi * s**2) for w, s in types)
    types = zip(p.jump_weight, p.jump_scale_x, p.jump_scale_y, strict=True)
    return sum(w * math.exp(-abs(dx) / a - abs(dy) / b) / (4 * a * b) for w, a, b in types)


def _weight(weights, index):
    return 1.0 if weights is None else weights[index] / weights.mean()


def _by_age(factors, age):
    return 0.0 if age < 0 else factors[min(age, len(factors) - 1)]


def _effect(effects, maps, i, j):
    return 0.0 if effects is None else float(effects @ np.asarray(maps)[:, i, j])


def plain_log_likelihood(params, data, nests):
    """The finds must be in the first slots, if they have records of their own."""
    p, world, n = jax.tree.map(lambda v: np.asarray(v, float), params), data.world, jax.device_get(nests)
    land, habitat, finds = np.asarray(world.land), np.asarray(world.habitat), jax.device_get(data.finds)
    searched, treated = ({*map(tuple, rows)} for rows in (data.effort.visits(world) if data.effort else ((), ())))
    west, south, east, north = world.initial or (0, 0, 1, 1)
    width, height = world.shape[0] * world.cell, world.shape[1] * world.cell
    tries = 1 if p.establishment_effect is None else 2
    years = np.cumsum([step > world.surveillance and month == 1 for step, month in enumerate(world.months)])

    def rate(founded, step):
        by_age = _by_age(world.breeding_by_age, step - founded - world.maturation)
        return tries * p.rate * _weight(p.rate_year, years[step]) * by_age * world.breeding[step]

    total = -p.initial * bool(world.initial) - tries * p.arrivals * world.arrivals * sum(world.breeding)
    for k in np.flatnonzero(n.alive):
        x, y, founded, parent = float(n.x[k]), float(n.y[k]), n.founded[k], n.parent[k]
        if parent >= 0:
            total += math.log(rate(n.founded[parent], founded) * _kernel(p, x - n.x[parent], y - n.y[parent]))
        elif founded < 0:
            total += math.log(p.initial / (east - west) / (north - south))
        else:
            total += math.log(tries * p.arrivals / width / height)
        i, j = int(x // world.cell), int(y // world.cell)
        if not (0 <= x < width and 0 <= y < height and habitat[i, j]):
            continue
        if founded >= 0:
            by_place = 1 + math.tanh(_effect(p.establishment_effect, world.establishment_covariates, i, j))
            chance = p.establishment[habitat[i, j] - 1] * by_place / tries
            total += math.log(1 - chance if n.fate[k] == Fate.FAILED else chance)
        if n.fate[k] == Fate.FAILED:
            continue
        events, removal = {(n.ended[k], n.fate[k])}, n.ended[k]
        if n.fate[k] <= Fate.SEARCH:
            if finds.removed is not None:
                events, removal = {(finds.step[k], n.fate[k]), (n.ended[k], n.lingering.fate[k])}, finds.removed[k]
            if finds.position_error is not None and finds.position_error[k]:
                total -= math.log(math.pi * float(finds.position_error[k]) ** 2)
            if p.tracing is not None and parent >= 0 and n.fate[parent] <= Fate.SEARCH:
                total += math.log(p.tracing if finds.parent[k] >= 0 else 1 - p.tracing)
        found = gone = False
        for step in range(founded + 1, min(founded + (world.lifespan or 10**6), world.steps)):
            seen = _by_age(world.detection_by_age, step - founded - world.undetectable) * (step >= world.surveillance)
            weight = _weight(p.public_season, world.months[step] - 1) * _weight(p.public_year, years[step])
            weight *= math.exp(_effect(p.public_effect, world.public_covariates, i, j))
            chances = {
                Fate.PUBLIC: 1 - (1 - p.public[land[i, j] - 1]) ** (weight * seen),
                Fate.SEARCH: ((i, j, step) in searched) * (1 - (1 - p.search) ** seen),
                Fate.TREATED: ((i, j, step) in treated) * p.treatment,
                Fate.DIED: p.mortality or 0,
            }
            for fate, chance in chances.items():
                if not (gone or (found and fate <= Fate.SEARCH)):
                    happens = (step, fate) in events
                    total += math.log(chance if happens else 1 - chance)
                    found, gone = found or (happens and fate <= Fate.SEARCH), happens and fate > Fate.SEARCH
                gone |= found and step == removal
            if gone:
                break
            total -= rate(founded, step)
    return total
