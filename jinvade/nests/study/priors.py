"""The priors of a nest study, checked against what each parameter can be."""

from jinvade.inference.parameters import shapes_of
from jinvade.io.calendar import Calendar
from jinvade.io.study import Study
from jinvade.nests.parameters import PARAMETERS
from jinvade.nests.study.spec import NestStudy
from jinvade.study.priors import Prior, Rule, read_given, rules_of


def _refuse_unused(study: Study, spec: NestStudy) -> None:
    unused = {
        f"{kind}_effect": f"has no covariate to act on. List some under [covariates] {kind}, or remove it."
        for kind, names in spec.covariates
        if not names
    }
    if spec.species.jumps == "round":
        one_scale = "is for one axis, but [species] jumps are round. Give jump_scale instead."
        unused |= dict.fromkeys(("jump_scale_x", "jump_scale_y"), one_scale)
    if spec.data.nests.parent is None:
        unused["tracing"] = 'is for known parents. Add parent = "..." to the nests entry, or remove it.'
    for name, problem in unused.items():
        if getattr(spec.priors, name) is not None:
            raise study.error(f"[priors] {name}", problem)


def read_priors(
    study: Study, spec: NestStudy, calendar: Calendar, surveillance: int, lands: int, habitats: int
) -> dict[str, Prior]:
    """The priors that the study gives. A single prior or number for a vector stands for each of its entries."""
    first, last, types = int(calendar.years[surveillance]), int(calendar.years[-1]), spec.species.jump_types
    lengths = {
        "land_class": lands,
        "habitat_class": habitats,
        "jump_type": types,
        "month": 12,
        "year": last - first + 1,
        "public_covariate": len(spec.covariates.public),
        "establishment_covariate": len(spec.covariates.establishment),
    }
    rules = rules_of(PARAMETERS, shapes_of(PARAMETERS, **lengths))
    words = {"month": "calendar month", "year": f"year from {first} to {last}"}
    rules = {name: rule._replace(each=words.get(rule.each, rule.each)) for name, rule in rules.items()}
    if isinstance(spec.priors.establishment, str):
        rules["establishment"] = Rule("chance", habitats - 1, "habitat class after the first")
    _refuse_unused(study, spec)
    priors = read_given(study, spec.priors, rules)
    if "initial" in priors and spec.region.initial is None:
        raise study.error("[priors] initial", "needs the box in which the initial nests stand. Add [region] initial.")
    if "arrivals" not in priors and spec.region.initial is None:
        raise study.error(
            "[region] initial",
            "the invasion has no way to begin. Add this box, [west, south, east, north], for nests that stood at the "
            'start, or a prior for arrivals from outside, such as [priors] arrivals = "Gamma(1, 1)".',
        )
    if "public_season" in priors and calendar.unit == "year":
        raise study.error("[priors] public_season", "has no meaning with yearly steps. Remove it, or use months.")
    if {"jump_scale", "jump_scale_x", "jump_scale_y"} <= priors.keys():
        raise study.error("[priors] jump_scale", "is not used when jump_scale_x and jump_scale_y are given. Remove it.")
    if isinstance(fixed := priors.get("establishment"), tuple) and fixed[0] != 1:
        raise study.error("[priors] establishment", "is relative to the first habitat class. Make the first value 1.")
    if priors.get("mortality") == 1:
        raise study.error("[priors] mortality", "is 1, so no nest would live to breed. Give a smaller chance.")
    if priors.get("tracing") == 0:
        raise study.error("[priors] tracing", "is 0, so no parent could be named. Raise it, or remove it and parent.")
    if "establishment" in priors and habitats == 1:
        study.notes.append("[priors] establishment is not used: there is one habitat class, whose chance is 1.")
    return priors
