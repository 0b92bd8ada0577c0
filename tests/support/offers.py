"""All that the installed oq-ngmm offers, as short sentences, so that two releases can be compared line by line.

It goes through the public names and the command alone, and so runs on any release.
"""

import ast
import functools
import importlib
import inspect
import json
import re
import textwrap
import typing

import typer.main

from oq_ngmm.cli.main import build_app

PACKAGES = (
    "oq_ngmm",
    "oq_ngmm.correlation",
    "oq_ngmm.report",
    "oq_ngmm.fitting",
    "oq_ngmm.fitting.correlation",
    "oq_ngmm.fitting.flatfile",
    "oq_ngmm.fitting.forms",
    "oq_ngmm.fitting.tree_fit",
    "oq_ngmm.fitting.validation",
)
NEEDS = " needs only: "
_OPERATORS = ("__add__", "__mul__", "__call__", "__len__", "__iter__", "__getitem__")


def lost(promised, offered):
    """The promises that are not kept. More may be offered, and a call may need less than it did."""
    needed = dict(line.split(NEEDS) for line in offered if NEEDS in line)
    broken = []
    for line in sorted(set(promised) - set(offered)):
        call, _, allowed = line.partition(NEEDS)
        if not (allowed and call in needed and set(json.loads(needed[call])) <= set(json.loads(allowed))):
            broken.append(line)
    return broken


# Python


def _default(value):
    """The same text in every process."""
    if hasattr(value, "to_dict") and not inspect.isclass(value):
        return json.dumps(value.to_dict(), sort_keys=True)
    if inspect.isclass(value):
        return value.__name__
    return re.sub(r" at 0x\w+", "", repr(value))


def _typed_keywords(function, parameter):
    """Those of `**options: Unpack[SomeTypedDict]`."""
    annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = eval(annotation, function.__globals__)
    if typing.get_origin(annotation) is not typing.Unpack:
        return {}
    return typing.get_type_hints(typing.get_args(annotation)[0])


def of_call(label, function, is_method=False):
    """A function's arguments: their names, places and defaults, and which of them a caller must give."""
    parameters = list(inspect.signature(function).parameters.values())[is_method:]
    needed = []
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind is parameter.VAR_KEYWORD:
            for name, hint in _typed_keywords(function, parameter).items():
                yield f"{label} takes {name}"
                if typing.get_origin(hint) is typing.Literal:
                    yield from (f"{label} takes {name}={word!r}" for word in typing.get_args(hint))
            continue
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{label} takes any number of arguments from place {place}"
            continue
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{label} takes {parameter.name}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{label} has {parameter.name} in place {place}"
        if parameter.default is parameter.empty:
            needed.append(parameter.name)
        else:
            yield f"{label} defaults to {parameter.name}={_default(parameter.default)}"
    yield f"{label}{NEEDS}{json.dumps(needed)}"


def _set_on_self(owner):
    """The attributes that a class's methods assign."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    stores = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return {
        node.attr
        for node in stores
        if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", None) == "self"
    }


def of_members(label, cls):
    """A class's public attributes, methods and operators, but for those that another library gives it."""
    owners = [
        each for each in cls.__mro__ if each.__module__.partition(".")[0] == cls.__module__.partition(".")[0]
    ]
    names = set()
    for owner in owners:
        names |= {*vars(owner), *inspect.get_annotations(owner), *_set_on_self(owner)}
    for name in names:
        if name.startswith("_") and name not in _OPERATORS:
            continue
        member = inspect.getattr_static(cls, name, None)
        function = getattr(member, "__func__", member)
        if not inspect.isfunction(function):
            yield f"{label} has the attribute {name}"
        elif name in _OPERATORS:
            yield f"{label} has the operator {name}"
        else:
            yield from of_call(f"{label}.{name}()", function, not isinstance(member, staticmethod))


@functools.cache
def _public():
    """Every public name, with its object."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return found


def python_names():
    """The public names and their arguments. The GSIM's are those of `oq_ngmm.NonErgodicGMPE`."""
    for label, thing in _public().items():
        yield f"{label} exists"
        if inspect.isclass(thing):
            if issubclass(thing, Exception):
                yield from (f"{label} is a {base.__name__}" for base in thing.__mro__[1:-3])
            constructor = thing.__init__ if inspect.isfunction(thing.__init__) else thing.__new__
            if inspect.isfunction(constructor):
                yield from of_call(f"{label}()", constructor, is_method=True)
        elif inspect.isfunction(inspect.unwrap(thing)):
            yield from of_call(f"{label}()", inspect.unwrap(thing))


def class_members():
    """The attributes and methods of the public classes."""
    for label, thing in _public().items():
        if inspect.isclass(thing):
            yield from of_members(label, thing)


# The command


def of_command(label, command):
    """A command's arguments and flags, and those of the commands under it."""
    needed = []
    place = 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            place += 1
            name = f"argument {place}"
            yield f"{label} has {parameter.metavar} as {name}"
        else:
            name = max(parameter.opts, key=len)
            kind = "switch" if parameter.is_flag else "option"
            yield from (f"{label} has the {kind} {flag}" for flag in parameter.opts)
        if parameter.multiple or parameter.nargs == -1:
            yield f"{label} may repeat {name}"
        if parameter.required:
            needed.append(name)
        else:
            yield f"{label} defaults to {name}={parameter.default}"
    yield f"{label}{NEEDS}{json.dumps(needed)}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from of_command(f"{label} {name}", inner)


def commands():
    """Every command, with its arguments, flags and defaults."""
    return of_command("oq-ngmm", typer.main.get_command(build_app()))


# FIT.toml

_UNKNOWN = "no_such_name"


def _refusal(config, **keywords):
    """What `fit` says of a FIT.toml. It reads that before any record."""
    from oq_ngmm import InputError
    from oq_ngmm.fitting import fit

    backbone = None if {"form", "coefficients"} & {*config, *keywords} else "BooreEtAl2014"
    try:
        fit("no-such-flatfile.csv", backbone, config=config, **keywords)
    except InputError as error:
        return str(error)
    raise AssertionError("A fit without records must be refused.")


def _listed(config, **keywords):
    """The names that are offered in place of an unknown one."""
    message = _refusal(config, **keywords)
    found = re.search(r"(?:[Tt]akes|Choose from|[Hh]as|are): (.*)\.$", message)
    assert found and _UNKNOWN in message, message
    return [] if found[1] == "nothing" else found[1].split(", ")


def _term(**entries):
    return {"terms": [{"name": "mine", "kernel": "constant"} | entries]}


def fit_toml():
    """Its tables and keys, and the names that they take."""
    stray = {_UNKNOWN: 1}
    yield from (f"FIT.toml takes {key}" for key in _listed(stray))
    for table, keywords in {
        "cells": {},
        "sigma": {},
        "backbone_attenuation": {},
        "semivariogram": {},
        "integrate": {"method": "integrate"},
        "stan": {"method": "stan"},
        "msgwr": {"model": "msgwr", "form": "ita18"},
    }.items():
        yield from (f"[{table}] takes {key}" for key in _listed({table: stray}, **keywords))
    for key in ("file", "paths"):  # these are taken out before the rest of [cells] is listed
        if "has no setting" not in _refusal({"cells": {key: "no-such-file.csv"}}):
            yield f"[cells] takes {key}"
    for table in ("terms", "coefficients"):
        yield from (f"[[{table}]] takes {key}" for key in _listed({table: [stray]}))
    for part in ("predictor", "location", "kernel"):
        for kind in _listed(_term(**{part: _UNKNOWN})):
            yield f"{part} may be {kind}"
            yield from (
                f"{part} {kind} takes {key}" for key in _listed(_term(**{part: {"kind": kind} | stray}))
            )
    yield from (f"form may be {name}" for name in _listed({"form": _UNKNOWN}))
    yield from (f"method may be {name}" for name in _listed({}, method=_UNKNOWN))
    for model in _listed({"model": _UNKNOWN}):
        yield f"model may be {model}"
        config = {"model": model, "sigma": {"hinges": True}}
        yield from (f"{model} has the term {name}" for name in _listed(config | {"without": [_UNKNOWN]}))
        yield from (f"{model} has the hyperparameter {name}" for name in _listed(config | {"fixed": stray}))
    for family in _listed({"priors": {"tau0": {"prior": _UNKNOWN}}}):
        message = _refusal({"priors": {"tau0": {"prior": family} | stray}})
        yield f"the prior {family} takes {re.search('takes (.*), not', message)[1]}"
    for bound in ("lower", "upper"):
        if "no-such-flatfile.csv" in _refusal({"priors": {"tau0": {bound: 0.3}}}):
            yield f"a prior takes {bound}"
