"""Checks requests against the parameter types in Stripe's SDK, which Stripe generates from its OpenAPI document.

Standard input is a JSON list of [method, path, form]. The exit status is 1 if any does not fit.
"""

import ast
import importlib
import importlib.util
import json
import re
import sys
import types
import typing
from pathlib import Path

import typing_extensions

SDK = Path(importlib.util.find_spec("stripe").origin).parent
# The options that every request inherits are typed with these, which its own module does not import.
INHERITED_NAMES = {"Mapping": typing.Mapping, "StripeContext": object}


def parameters_of(method, path):
    """Finds the SDK's method that makes this request, and returns the type of its parameters."""
    for file in SDK.rglob("_*_service.py"):
        source = file.read_text()
        templates = re.findall(rf'"{method.lower()}",\s+"(/v1/[^"]+)"', source)
        template = next((each for each in templates if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each), path)), None)
        if template is None:
            continue
        for function in ast.walk(ast.parse(source)):
            if isinstance(function, ast.FunctionDef):
                texts = [node.value for node in ast.walk(function) if isinstance(node, ast.Constant)]
                if template in texts and method.lower() in texts:
                    name = next(text for text in texts if re.fullmatch(r"\w+Params", str(text)))
                    module = re.search(rf"from (\S+) import \(?\s*{name}\b", source)[1]
                    return getattr(importlib.import_module(module), name)
    sys.exit(f"Stripe has no {method} {path}")


def nested(form):
    """Turns `a[b][0]=c` into {"a": {"b": {"0": "c"}}}."""
    root = {}
    for name, value in form.items():
        *parents, last = name.replace("]", "").split("[")
        place = root
        for parent in parents:
            place = place.setdefault(parent, {})
        place[last] = value
    return root


def fits(value, kind):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        # The SDK lets any string stand for an enum, so that it outlives new values. Stripe does not.
        listed = [each for each in arguments if typing.get_origin(each) is typing.Literal and any(each.__args__)]
        return any(fits(value, each) for each in arguments if not (listed and each is str))
    if origin is typing.Literal:
        return value in arguments
    if origin in (list, dict):
        return isinstance(value, dict) and all(fits(each, arguments[-1]) for each in value.values())
    if typing_extensions.is_typeddict(kind):
        fields = typing_extensions.get_type_hints(kind, localns=INHERITED_NAMES, include_extras=True)
        optional = {name for name, field in fields.items() if typing.get_origin(field) is typing_extensions.NotRequired}
        return (
            isinstance(value, dict)
            and set(fields) - optional <= set(value) <= set(fields)
            and all(fits(each, fields[name].__args__[0] if name in optional else fields[name]) for name, each in value.items())
        )
    patterns = {str: ".*", int: r"\d+", bool: "true|false"}
    return kind in patterns and isinstance(value, str) and re.fullmatch(patterns[kind], value, re.DOTALL) is not None


checked = set()
for method, path, form in json.load(sys.stdin):
    shape = (method, re.sub(r"\d", "", path), tuple(form))
    if shape not in checked and not fits(nested(form), parameters_of(method, path)):
        sys.exit(f"{method} {path} does not take {form}")
    checked.add(shape)
