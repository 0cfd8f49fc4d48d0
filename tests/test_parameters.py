"""Each model's classes, study keys and results agree with its `PARAMETERS`, and the models with each other."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jinvade
from jinvade.commands.models import MODELS, ReportPackage, StudyPackage, report_of, study_of
from jinvade.inference.priors import is_flat
from jinvade.io.results import group
from jinvade.io.study import Study
from jinvade.study.priors import Rule, read_prior

pytestmark = pytest.mark.parametrize("model", MODELS)

# Fields and keys that are no parameters.
OTHERS = {
    "Params": {"counts": {"effects"}},
    "Priors": {"nests": {"jump_types"}, "patches": {"apart"}, "counts": {"size"}},
    "[priors]": {"counts": {"size"}},
}
# Their default priors are made when they are needed, since they depend on other settings.
DEFERRED = {"jump_weight", "jump_scale", "size_shape"}


def declared(model):
    return import_module(f"jinvade.{model}.parameters").PARAMETERS


def same(ours, theirs):
    return all(np.allclose(a, b) for a, b in zip(*map(jax.tree.leaves, (ours, theirs)), strict=True))


def test_the_classes_and_the_study_have_exactly_the_declared_parameters(model):
    package = import_module(f"jinvade.{model}")
    names = {
        kind: {field.name for field in dataclasses.fields(getattr(package, kind))} for kind in ("Params", "Priors")
    }
    names["[priors]"] = set(import_module(f"jinvade.{model}.study.spec").Priors.model_fields)
    assert names == {kind: {*declared(model), *others.get(model, ())} for kind, others in OTHERS.items()}


def test_each_default_prior_is_what_a_study_would_get_by_writing_it(model):
    defaults = import_module(f"jinvade.{model}").Priors()
    for name, parameter in declared(model).items():
        default = parameter.default_prior(3) if name in DEFERRED else getattr(defaults, name)
        if parameter.prior in (None, "flat"):
            assert is_flat(default) if parameter.prior else default is None, name
        else:
            written = read_prior(Study("", "", Path(), {}), name, parameter.prior, Rule(parameter.support, 3))
            assert type(default) is type(written) or not isinstance(written, dist.Distribution), name
            assert same(default, written), name


def test_the_release_s_results_have_the_declared_order_and_axes(model):
    result = jinvade.load(Path(__file__).parent / "stored" / model / "result-1")
    listed = [name for name in dict.fromkeys(result.parameters.name.str.partition("[")[0]) if name in declared(model)]
    assert len(listed) > 2 and listed == [name for name in declared(model) if name in listed]
    for name in listed:
        assert group(result, "posterior")[name].dims[2:] in ((), (declared(model)[name].axis,))


def test_the_functions_agree_with_those_of_the_other_models(model):
    package = import_module(f"jinvade.{model}")
    expected = [
        (package.simulate, ["key", "params", "data"], []),
        (package.log_likelihood, ["params", "data"], []),
        (package.init, ["key", "data", "priors"], ["start_quantile"]),
        (package.step, ["key", "state", "data", "priors"], ["adapt"]),
        (package.Priors.sample, ["self", "key", "data"], []),
        (package.Priors.shapes, ["self", "data"], []),
    ]
    for function, first, keywords in expected:
        names = list(inspect.signature(function).parameters)
        assert names[: len(first)] == first and set(keywords) <= set(names), function


def test_the_study_and_the_report_offer_what_the_commands_ask(model):
    for package, protocol in ((study_of(model), StudyPackage), (report_of(model), ReportPackage)):
        functions = {name: value for name, value in vars(protocol).items() if not name.startswith("_")}
        assert len(functions) > 3 and {*functions, *protocol.__annotations__} <= set(package.__all__)
        for name, function in functions.items():
            asked = [p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD][1:]
            assert list(inspect.signature(getattr(package, name)).parameters)[: len(asked)] == asked, name
