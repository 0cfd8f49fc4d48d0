"""One plausible mistake for each move and each addition, planted by running an edited copy of its source."""

import inspect
from contextlib import ExitStack, contextmanager
from importlib import import_module
from unittest import mock

from experiments.validation.checks import edited

# Each is a module of jinvade.nests, the right text, the wrong text, and a drift design or "exact law".
BUGS = {
    "regraft: a chain's half share is left out": (
        "moves.regraft",
        "jnp.full_like(children.x, -jnp.log(2))",
        "jnp.zeros_like(children.x)",
        "exact law",
    ),
    "regraft: the chance of the parent's founding step is left out": (
        "moves.regraft",
        "log_step + log_fertility",
        "jnp.minimum(log_step, 0) + log_fertility",
        "exact law",
    ),
    "regraft: hidden ancestors are free to have other lines with finds": (
        "moves.regraft",
        " - process.exposure(site, founded, ended)",
        "",
        "one season on a lattice",
    ),
    "regraft: the offspring of new nests are simulated only once": (
        "moves.regraft",
        "jnp.abs(change) + (change > 0)",
        "jnp.abs(change)",
        "one season",
    ),
    "lattice_parameters: the arrivals' lines are left out": (
        "moves.lattice_parameters",
        "params.arrivals * means.arrivals + ",
        "",
        "one season on a lattice",
    ),
    "lattice_parameters: the tilt of the jumps' proposal is not taken back": (
        "moves.lattice_parameters",
        "_log_tilt(tilts, values) - _log_tilt(tilts, drawn)",
        "0",
        "one season on a lattice",
    ),
    "ends: a longer life is kept although its offspring were found": (
        "moves.ghosts",
        "slots(size), run.seen)",
        "slots(size), False)",
        "treated",
    ),
    "ghosts: a brood starts one step late": (
        "moves.ghosts",
        "skeleton, skeleton.founded, shorter",
        "skeleton, skeleton.founded + process.world.maturation + 1, shorter",
        "one season",
    ),
    "founding: the candidates are always centred on the present step": (
        "moves.founding",
        "below(u[0], 4 * _CANDIDATES) % _CANDIDATES",
        "_CANDIDATES - 2",
        "paper without founders",
    ),
    "places: the jumps to a nest's children are forgotten": (
        "moves.places",
        "owner, nests.has_parent, ",
        "owner, nests.has_parent & moving, ",
        "one season",
    ),
    "ages: a rival's pull is left out": ("moves.ages", "jnp.log(1 + now.unsure / now.sure)", "0", "paper"),
    "ages: the favour shown to young lives is not taken back": (
        "moves.ages",
        "-youth - process.exposure",
        "-process.exposure",
        "annual",
    ),
    "founders: the children's side is left out": (
        "moves.founders",
        "jnp.log(others + offspring)",
        "jnp.log(others + (offspring > 0) * as_parent.max())",
        "paper",
    ),
    "swaps: only one partner's gain counts": (
        "moves.swaps",
        "gain + gain[mate]",
        "gain[jnp.minimum(index, mate)] + 0 * gain[jnp.maximum(index, mate)]",
        "paper without founders",
    ),
    "reversals: the jumps to the offspring that are handed over are left out": (
        "moves.reversals",
        "pair, yields | handed, gain)",
        "pair, yields | inherits, gain)",
        "paper without founders",
    ),
    "habitats: the change of variables is left out": (
        "moves.habitats",
        " - (classes - 1) * jnp.log(at.rate)",
        "",
        "one season",
    ),
    "parameters: the supplement's exponents m + 1 and n + 1": (
        "moves.parameters",
        "form.hits + hits, form.misses + misses",
        "form.hits + hits + 1, form.misses + misses + 1",
        "one season",
    ),
    "reach: the change from scales to their inverses is left out": (
        "moves.reach",
        " - 2 * jnp.log(decays).sum()",
        "",
        "reach alone",
    ),
    "covariates: nests that they stopped count against their habitat class": (
        "moves.habitats",
        "> by_place)",
        "> 0 * by_place)",
        "habitats alone",
    ),
    "years: a parent's fertility is the same in every year": (
        "process",
        "if self._years is not None:",
        "if False:",
        "years",
    ),
    "ages: a parent's age at its children's births is forgotten": (
        "process",
        "terms.ravel())",
        "jnp.where(terms > -jnp.inf, 0, terms).ravel())",
        "ages without founders",
    ),
    "ages: the chance of the find itself is forgotten": (
        "lives",
        "jnp.where(life.fate <= SEARCH, hit, 0)",
        "jnp.where((life.fate <= SEARCH) & (factor == 0), hit, 0)",
        "ages",
    ),
    "mortality: a nest survives one step too many": (
        "lives",
        "until - life.founded - 1",
        "until - life.founded",
        "mortality",
    ),
    "mortality: a longer life is free to have lines with finds": (
        "moves.ends",
        "old - new",
        "0 * old",
        "mortality on a lattice",
    ),
    "removal: a find is safe from treatment in the step of its find": (
        "moves.ends",
        "skeleton.found_in - 1",
        "skeleton.found_in",
        "crews and removal",
    ),
    "round: a jump counts for one axis": ("moves.parameters", "2 * jumps.number", "jumps.number", "round"),
    "errors: true places are proposed near the given one": (
        "moves.places",
        "in_disc(u[1:], ",
        "in_disc(u[1:].at[0].multiply(u[1]), ",
        "errors",
    ),
    "parents: nothing is read into a blank": (
        "tracing",
        "child_found & parent_found, self.missed",
        "child_found & parent_found, 1.0",
        "parents",
    ),
}


@contextmanager
def planted(name):
    """Yields the design on which to look for the bug."""
    path, right, wrong, design = BUGS[name]
    module = import_module(f"jinvade.nests.{path}")
    classes = [own for _, own in inspect.getmembers(module, inspect.isclass) if own.__module__ == module.__name__]
    with edited(module.__name__, right, wrong), ExitStack() as stack:
        # Other modules hold the classes as they were, so those take the edited methods.
        for old in classes:
            for method, function in vars(getattr(module, old.__name__)).items():
                if inspect.isfunction(function) and not method.startswith("__"):
                    stack.enter_context(mock.patch.object(old, method, function))
        yield design
