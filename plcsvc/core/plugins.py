"""Finding the class that a file names: a built-in one, or `package.module:Class`."""

import inspect
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any

from plcsvc.core.errors import describe, quote, suggest
from plcsvc.core.parameters import ParameterModel
from plcsvc.core.settings import Key, match_name, reject


def find_class(key: str | Key, name: object, built_in: Mapping[str, str], base: type) -> Any:
    """Return the subclass of `base` called `name`. In a validator, a failure blames `key`."""
    own = 'or name your own as "package.module:Class"'
    if not isinstance(name, str):
        reject(key, f"is required: one of {', '.join(built_in)}, {own}")
    if known := match_name(name.strip(), built_in):
        name = built_in[known]
    module_name, colon, class_name = name.partition(":")
    if not colon:
        reject(key, f"{quote(name)} is not built in; {suggest(name, built_in)} ({own})")
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        reject(key, f"cannot import {quote(module_name)} ({describe(error)}); {_remedy(error)}")
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        classes = (n for n, _ in inspect.getmembers(module, inspect.isclass))
        reject(
            key, f"{module_name} has no class {quote(class_name)}; {suggest(class_name, classes)}"
        )
    if not issubclass(found, base):
        reject(key, f"{name} must be a subclass of {base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        reject(key, f"{name} must define {' and '.join(missing)}")
    if not issubclass(getattr(found, "Parameters", object), ParameterModel):
        reject(
            key, f"the class Parameters in {name} must be a subclass of {base.__name__}.Parameters"
        )
    return found


def _remedy(error: BaseException) -> str:
    """Return what to do about a failed import. Python finds null bytes in a file in UTF-16."""
    is_undecodable = isinstance(error, SyntaxError) and "'utf-8' codec" in str(error)
    if is_undecodable or "source code string cannot contain null bytes" in str(error):
        return "save the file with the encoding UTF-8"
    return "it must run without error, and be installed or lie beside this file"


def require_no_parameter_called(key: str, found: Any, taken: Collection[str]) -> None:
    """Reject a class if one of its parameters has the name of a key that its table needs."""
    for name, field in found.Parameters.model_fields.items():
        if clash := match_name(field.alias or name, taken):
            problem = f"{found.__name__} has a parameter {clash!r}, which is a key of this table"
            reject(key, f"{problem}; rename the parameter, in the class and in this file")
