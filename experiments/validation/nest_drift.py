"""The drift test. A simulated truth is an exact posterior draw, so no statistic may move on average when swept.

usage: python -m experiments.validation.nest_drift WORLDS DESIGN...
A design is a key of DESIGNS, such as "crews and mortality". One without crews may be followed by " on a lattice".
"""

import itertools
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import ndimage

from experiments.validation.checks import QUICK, drifted, z_scores
from jinvade import nests as model
from jinvade.inference.loops import map_runs
from jinvade.inference.splitmix import SPLITMIX
from jinvade.nests import Capacity, Fate, Priors, Settings, Strategy, World
from jinvade.nests.breeding import Breeding
from jinvade.nests.lattice_error import lattice_of
from jinvade.nests.moves import habitats, reach
from jinvade.nests.parameters import split_priors
from jinvade.nests.process import Process
from jinvade.nests.state import cleaned
from jinvade.nests.sweep import tallied_step
from jinvade.nests.tree import skeleton_of

CAPACITY = Capacity(nests=768, skeleton=384, queue=3072, parent_index=1024)
SETTINGS = Settings(chunk=64, blocks=1, founder_share=1)
# Either may follow the name of a design. In worlds this small, `founders` redraws nearly every parent, which hides
# mistakes of the moves before it.
ON_LATTICE, WITHOUT_FOUNDERS = " on a lattice", " without founders"


def _classes(seed, holes):
    coarse = np.random.default_rng(seed).choice(4, (8, 8), p=[0.1 * holes, 0.4 - 0.1 * holes, 0.3, 0.3])
    return np.kron(coarse, np.ones((2, 2), int))


def _world(holes=False, **changes):
    settings = dict(shape=(16, 16), cell=100, steps=22, surveillance=6, maturation=3, undetectable=2)
    maps = dict(initial=(400, 400, 1100, 1200), land=_classes(1, holes), habitat=_classes(2, False))
    return World(**settings | maps | changes)


_PRIORS = Priors(
    rate=dist.Gamma(60, 240),
    initial=dist.Gamma(9, 3),
    public=dist.Uniform(0.04, 0.3),
    search=dist.Uniform(0.3, 1),
    treatment=dist.Beta(4, 3),
    jump_scale_x=dist.InverseGamma(3, 200),
    jump_scale_y=dist.InverseGamma(2, 60),
)
_CONTROL = Strategy(follow_up=(1, 3))

# Each design is a world, its priors and its strategy.
DESIGNS = {
    "paper": (_world(), _PRIORS.replace(initial=dist.Gamma(30, 3)), _CONTROL),
    # Every extension, cells without data, and priors that only NUTS can take.
    "extended": (
        _world(
            holes=True,
            lifespan=9,
            breeding=(1, 1, 0, 1, 0),
            arrivals=True,
            months=[7, 8, 9, 10, 11, 12, 1, 2, 3, 4, 5, 6],
        ),
        _PRIORS.replace(
            rate=dist.LogNormal(np.log(0.5), 0.12),
            arrivals=dist.Gamma(4, 12),
            establishment=dist.TruncatedNormal(0.7, 0.3, low=0, high=1),
            jump_scale_y=dist.LogNormal(4, 0.7),
            public_season=dist.Dirichlet(jnp.full(12, 2.0)),
            public_year=dist.LogNormal(0, 0.4),
        ),
        Strategy(follow_up=(1, 2), treat_searched=True),
    ),
    # Weak treatment again and again, so that the ends of hidden ancestors are in doubt.
    "treated": (
        _world(steps=18, surveillance=3, undetectable=1, initial=(600, 600, 900, 900)),
        _PRIORS.replace(
            rate=dist.Gamma(200, 500),
            initial=dist.Gamma(60, 6),
            public=dist.Uniform(0.03, 0.08),
            search=dist.Uniform(0, 0.05),
            treatment=dist.Beta(15, 85),
        ),
        Strategy(follow_up=tuple(range(1, 9)), treat_searched=True),
    ),
    # One breeding season in a life, no control, and finds that fit two seasons.
    "annual": (
        _world(lifespan=7, maturation=4, undetectable=1, breeding=(0, 0, 0, 1), arrivals=True, surveillance=0),
        _PRIORS.replace(rate=dist.Gamma(60, 30), arrivals=dist.Exponential(1.5), public=dist.Uniform(0.02, 0.2)),
        None,
    ),
    # Overlapping generations that only the public finds, with a coast.
    "public": (
        _world(holes=True, steps=16, surveillance=4, lifespan=10, arrivals=True),
        _PRIORS.replace(rate=dist.Gamma(60, 200), arrivals=dist.Gamma(4, 40), initial=dist.Gamma(15, 3)),
        None,
    ),
    # Like the hornets: every find has one possible founding step. Late nests mature within the study.
    "one season": (
        _world(lifespan=7, maturation=4, undetectable=5, breeding=(0, 1, 0, 0), arrivals=True, initial=None, steps=23),
        _PRIORS.replace(rate=dist.Gamma(60, 27), arrivals=dist.Gamma(6, 3), public=dist.Uniform(0.05, 0.4)),
        None,
    ),
    # No maps, so that a lattice is graded. Many jumps leave the region.
    "plain": (
        _world(land=None, habitat=None, steps=16, surveillance=4, lifespan=10, arrivals=True, initial=(0, 0, 300, 900)),
        _PRIORS.replace(rate=dist.Gamma(60, 200), arrivals=dist.Gamma(4, 8), initial=dist.Gamma(15, 3)),
        None,
    ),
}


def _covariates(*seeds):
    """Standardised maps that vary over a few cells."""
    maps = {f"z{s}": ndimage.gaussian_filter(np.random.default_rng(s).normal(size=(16, 16)), 1.5) for s in seeds}
    return {name: (z - z.mean()) / z.std() for name, z in maps.items()}


# What each addition changes in a design's world and priors, and in how its finds are recorded.
ADDITIONS = {
    "covariates": (
        dict(public_covariates=_covariates(3, 4), establishment_covariates=_covariates(5)),
        dict(public_effect=dist.Normal(0.3, 0.5), establishment_effect=dist.Normal(0.2, 0.4)),
        {},
    ),
    "years": (dict(months=(7, 10, 1, 4)), dict(rate_year=dist.LogNormal(0, 0.7)), {}),
    "ages": (dict(breeding_by_age=(0.4, 2.2, 0, 1.3, 0.6), detection_by_age=(0.3, 2.5, 2.5, 0, 0.7)), {}, {}),
    "mortality": ({}, dict(mortality=dist.Beta(6, 60)), {}),
    "removal": ({}, {}, dict(removal_delay=(0, 1, 3, 99))),
    "round": (dict(jumps="round"), dict(jump_scale=dist.InverseGamma(3, 120)), {}),
    "errors": ({}, {}, dict(position_error=(0, 40, 150))),
    "parents": ({}, dict(tracing=dist.Beta(3, 2)), {}),
}
_WATCHED = dict(holes=True, steps=16, surveillance=4, lifespan=10, arrivals=True, months=[*range(8, 13), *range(1, 8)])
RECORDS = {}


def _with(names, control):
    world, priors, records = ({k: v for name in names for k, v in ADDITIONS[name][part].items()} for part in range(3))
    priors = DESIGNS["public"][1].replace(**priors)
    # Without crews there is only a coast, which keeps a lattice cheap.
    maps = {} if control else dict(land=np.minimum(_classes(1, True), 1), habitat=None)
    return (_world(**_WATCHED | maps | world), priors, control), records


# Each addition is tried alone and with all the others, with crews ("crews and ages") and without ("ages").
for _name, _names in ({name: [name] for name in ADDITIONS} | {"everything": [*ADDITIONS]}).items():
    for _prefix, _control in (("", None), ("crews and ", Strategy(follow_up=(1, 2, 4), treat_searched=True))):
        DESIGNS[_prefix + _name], RECORDS[_prefix + _name] = _with(_names, _control)


def _plain_name(name):
    return name.removesuffix(ON_LATTICE).removesuffix(WITHOUT_FOUNDERS)


def design_of(name):
    return DESIGNS[_plain_name(name)]


def statistics(params, nests, data):
    """Of a whole history with its finds first."""
    world, skeleton = data.world, skeleton_of(nests, nests.capacity)
    hidden, child, stood = skeleton & ~nests.found, nests.has_parent, nests.established
    gap = jnp.log1p(jnp.abs(nests.x - nests.x[nests.parent]) + jnp.abs(nests.y - nests.y[nests.parent]))
    cell = world.cell_of(nests.x, nests.y)[0]
    edges = model.boundary(nests, world)

    def mean(values, among):
        return jnp.where(among, values, 0).sum() / (among.sum() + 3)

    counts = {
        "nests": stood,
        "failed": nests.alive & ~stood,
        "treated": nests.alive & (nests.fate == Fate.TREATED),
        "hidden ancestors": hidden,
        "treated ancestors": hidden & (nests.fate == Fate.TREATED),
        "initial nests": nests.alive & (nests.founded < 0),
        "initial ancestors": skeleton & (nests.founded < 0),
        "arrived ancestors": skeleton & ~child & (nests.founded >= 0),
        "finds with found parents": nests.found & child & nests.found[nests.parent],
    }
    values = {name: jnp.log1p(among.sum()) for name, among in counts.items()} | {
        "rate": params.rate,
        "initial": params.initial,
        "arrivals": params.arrivals,
        "public[1]": params.public[0],
        "public[3]": params.public[-1],
        "establishment[2]": params.establishment[1],
        "jump_weight": params.jump_weight.max(),
        "jump_scale_x": jnp.log(params.scales[0]).mean(),
        "jump_scale_y": jnp.log(params.scales[1]).mean(),
        "age of finds": mean(nests.found_in - nests.founded, nests.found),
        "life of hidden ancestors": mean(nests.ended - nests.founded, hidden),
        "habitat of hidden ancestors": mean(world.habitat.ravel()[cell] - 2.0, hidden),
        "age of parents": mean(nests.founded - nests.founded[nests.parent], skeleton & child),
        "jump in skeleton": mean(gap, skeleton & child),
        "jump from hidden ancestors": mean(gap - 4, child & hidden[nests.parent]),
        "mature midway": jnp.log1p(edges.mature[world.steps // 2]),
        "mature at end": jnp.log1p(edges.mature[-1]),
        "immature at end": jnp.log1p(edges.immature[-1]),
        "north at end": jnp.nan_to_num(edges.north[-1]),
    }
    log_likelihood = model.log_likelihood(params, data, nests)
    values["log-likelihood"] = jnp.arcsinh(log_likelihood / 20)
    if data.effort is not None:
        values |= {"search": params.search, "treatment": params.treatment}
    if params.public_season is not None:
        values |= {"season": jnp.log(params.public_season).mean(), "year": params.public_year[0]}
    for name in ("rate_year", "mortality", "tracing", "public_effect", "establishment_effect"):
        if (value := getattr(params, name)) is not None:
            values |= {f"{name}[{k + 1}]": entry for k, entry in enumerate(value.ravel())}
    if params.mortality is not None:
        values["ancestors that died"] = jnp.log1p((skeleton & (nests.ended_by == Fate.DIED)).sum())
    if nests.lingering is not None:
        values["life after a find"] = mean(nests.ended - nests.found_in, nests.found)
        values["finds that end at once"] = (nests.found & (nests.ended == nests.found_in)).sum()
        values["offspring after a find"] = jnp.log1p((child & (nests.founded >= nests.found_in[nests.parent])).sum())
    if data.finds.position_error is not None:
        finds = data.finds.packed(nests.capacity)
        off = jnp.hypot(nests.x - finds.x, nests.y - finds.y) / jnp.maximum(finds.position_error, 1)
        values |= {
            "error of finds": mean(off, nests.found),
            "land of finds": mean(world.land.ravel()[cell], nests.found),
        }
    for kind, maps in (("public", world.public_covariates), ("establishment", world.establishment_covariates)):
        if maps is not None:
            values[f"{kind} covariate of the skeleton"] = mean(maps[0].ravel()[cell], skeleton)
    if world.breeding_by_age != (1,):
        factors = jnp.log(jnp.asarray(world.fertile_at(np.arange(world.steps + 1))))
        values["fertility at births"] = mean(factors[nests.founded - nests.founded[nests.parent]], child)
    if params.rate_year is not None:
        values["weight of the years of births"] = mean(jnp.log(params.rate_year)[world.years][nests.founded], child)
    return {name: jnp.asarray(value, float) for name, value in values.items()}


def drifts(design, worlds, sweeps, settings=SETTINGS):
    """Each statistic's mean change in standard errors, again and again, over this many more worlds each time.

    It is NaN if any sweep made an impossible history.
    """
    world, priors, strategy = design_of(design)
    records = RECORDS.get(_plain_name(design), {})
    settings = replace(settings, founder_share=0) if design.endswith(WITHOUT_FOUNDERS) else settings
    way = {"lattice": lattice_of(world, 32) if design.endswith(ON_LATTICE) else None}

    def replicate(key):
        keys = jax.random.split(key, 5)
        params = priors.sample(keys[0], world)
        truth = model.simulate(keys[1], params, world, capacity=2 * CAPACITY.nests, strategy=strategy, **records)
        state = model.init(keys[2], truth.data, priors, capacity=CAPACITY, params=params, nests=truth.nests, **way)

        def sweep(k, state):
            key = jax.random.fold_in(keys[3], k)
            return tallied_step(key, state, truth.data, priors, False, False, settings, number=k, **way)[0]

        whole, last = model.complete(
            keys[4], jax.lax.fori_loop(0, sweeps, sweep, state), truth.data, settings=settings, **way
        )
        both = jax.tree.map(
            lambda *v: jnp.stack(v), (state.params, truth.nests.resized(whole.capacity)), (last.params, whole)
        )
        values = jax.lax.map(lambda pair: statistics(*pair, truth.data), both)
        return {name: v[1] - v[0] for name, v in values.items()}, truth.full | last.full

    run, batches = jax.jit(lambda keys: map_runs(replicate, keys, 200 * CAPACITY.queue), compiler_options=QUICK), []
    for seed in itertools.count():
        changes, full = jax.device_get(run(jax.random.split(jax.random.key(seed, impl=SPLITMIX), worlds)))
        assert not full.any(), f"{full.sum()} worlds overflowed, and leaving them out would bias the test"
        batches.append(changes)
        with np.errstate(invalid="ignore"):
            scores = z_scores(jax.tree.map(lambda *parts: np.concatenate(parts), *batches))
        yield scores


def _reach(key, process, nests, free):
    return reach.update_reach(key, process, nests, free, 1280)[0]


def _habitats(key, process, nests, free):
    return habitats.update_habitats(key, process, nests, free)[0]


_ISLAND = dict(land=np.pad(np.ones((6, 8), int), ((5, 5), (4, 4))), habitat=None)
# The moves on parameters that a sweep's later draw of those would hide mistakes in, each with a world and its rounds.
# `habitats` reads the failed nests, which only one round leaves valid.
ALONE = {
    "reach alone": (_reach, _ISLAND | dict(jumps="round"), 30),
    "reach alone, by axis": (_reach, _ISLAND | dict(habitat=_classes(2, False)), 30),
    "habitats alone": (_habitats, dict(establishment_covariates=_covariates(5), breeding_by_age=(0.4, 2, 0.6)), 1),
}


def drift_alone(design, worlds=2000):
    """As `drift`, of one move on the parameters alone."""
    update, changes, rounds = ALONE[design]
    world, scales = _world(steps=12, **changes), dist.InverseGamma(3, 400)
    priors = _PRIORS.replace(
        rate=dist.Gamma(8, 30), initial=dist.Gamma(60, 4), jump_scale_x=scales, jump_scale_y=scales
    )
    free = split_priors(priors, world)[1]

    def replicate(key):
        keys = jax.random.split(key, 3)
        first = priors.sample(keys[0], world)
        truth = model.simulate(keys[1], first, world, capacity=1024)

        def move(k, params):
            process = Process(params, world, None, Breeding.whole(world))
            return update(jax.random.fold_in(keys[2], k), process, cleaned(truth.nests), free)

        last = jax.lax.fori_loop(0, rounds, move, first).values()
        changes = {
            name: (jnp.log(abs(last[name])) - jnp.log(abs(own))).sum()
            for name, own in first.values().items()
            if name in free
        }
        return changes, truth.full

    keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), worlds)
    changes, full = jax.device_get(jax.jit(lambda keys: jax.lax.map(replicate, keys), compiler_options=QUICK)(keys))
    assert not full.any()
    return z_scores(changes)


def drift(design, worlds, sweeps):
    return next(drifts(design, worlds, sweeps))


if __name__ == "__main__":
    for design in sys.argv[2:]:
        z = drift(design, int(sys.argv[1]), 8)
        worst, verdict = max(z, key=lambda name: abs(z[name])), drifted(z) or "passes"
        print(f"{design}: {verdict}. Of {len(z)} statistics, {worst} moved most: z = {z[worst]:.1f}", flush=True)
