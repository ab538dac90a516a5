"""Makes autodoc's pages readable: short types, described fields, and no private module names."""

import ast
import inspect
import re
import sys
from functools import cache, cached_property
from os import PathLike
from typing import Any

import gymnasium
from docutils import nodes
from numpy.typing import ArrayLike, NDArray
from sphinx import addnodes
from sphinx.util.typing import stringify_annotation

from cascade_env._support import Bools, Floats, Ints, Outage, OutageLike

PACKAGES = ("cascade_env", "baselines", "agents")
ALIASES = [
    (ArrayLike, "ArrayLike"),
    (OutageLike, "Outage"),
    (Outage, "Outage"),
    (Floats, "float array"),
    (Ints, "int array"),
    (Bools, "bool array"),
    (NDArray[Any], "array"),
    (PathLike[str], "PathLike"),
]
AFTER_NAPOLEON = 600


def type_name(annotation):
    """The type under a short name, since Python has expanded the aliases of the source."""
    name = stringify_annotation(annotation, "smart")
    for meaning, alias in ALIASES:
        name = name.replace(stringify_annotation(meaning, "smart"), alias)
    return name


@cache
def field_comments():
    """The comment beside each field, by class. A public class does not know its own file."""
    comments = {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] not in PACKAGES or not module.__doc__:
            continue
        source = inspect.getsource(module)
        lines = source.splitlines()
        for owner in ast.parse(source).body:
            if isinstance(owner, ast.ClassDef):
                comments[getattr(module, owner.name)] = {
                    field.target.id: lines[field.end_lineno - 1].partition("  # ")[2]
                    for field in owner.body
                    if isinstance(field, ast.AnnAssign) and not field.target.id.startswith("_")
                }
    return comments


def field_rows(owner, docstring):
    """Each field that the docstring does not describe, with the comment beside it."""
    for base in owner.__mro__:
        is_private_base = base.__module__ not in PACKAGES
        for name, comment in field_comments().get(base, {}).items():
            if f":param {name}:" not in docstring and (base is owner or is_private_base):
                if f":ivar {name}:" not in docstring:
                    yield f":ivar {name}: {comment}"
                yield f":vartype {name}: {type_name(base.__annotations__[name])}"


def type_rows(value, docstring):
    """The types of the described arguments, and of the result."""
    is_class = isinstance(value, type)
    hints = getattr(value.__init__ if is_class else value, "__annotations__", {})
    for name, annotation in hints.items():
        if (shown := type_name(annotation)) in ("None", "~typing.Any", "~typing.Self"):
            continue
        if name == "return":
            yield f":rtype: {shown}"
        elif f":param {name}:" in docstring:
            yield f":type {name}: {shown}"


def complete_docstring(app, what, name, value, options, lines):
    if what == "data":  # a constant would show the docstring of its type
        lines.clear()
    elif what in ("class", "function", "method"):
        # A description that starts with a symbol, as in "T. The ...", is not a numbered list.
        lines[:] = [re.sub(r"^(:\w+ \w+: [A-Za-z])\. ", r"\1\\. ", line) for line in lines]
        docstring = "\n".join(lines)
        rows = [*type_rows(value, docstring)]
        rows += field_rows(value, docstring) if what == "class" else []
        at = end_of_fields(lines)
        lines[at:at] = ["", *rows, ""]


def end_of_fields(lines):
    """Where to add fields: Sphinx joins a type to its description only within one list."""
    has_begun = False
    for at, line in enumerate(lines):
        is_field = line.startswith((":param", ":ivar", ":return", ":raises"))
        if has_begun and line and not line.startswith((":", " ")):
            return at
        has_begun |= is_field
    return len(lines)


def skip_member(app, what, name, value, skip, options):
    """Fields are listed with their class, and Gymnasium documents its own methods."""
    if not (inspect.isroutine(value) or isinstance(value, property | cached_property)):
        return True
    is_standard = hasattr(gymnasium.Env, name) or hasattr(gymnasium.vector.VectorEnv, name)
    return skip or (is_standard and not value.__doc__)


def hide_private_modules(app, doctree):
    """The envs are made by their ids, so their modules are no part of the API."""
    for prefix in list(doctree.findall(addnodes.desc_addname)):
        if "._" in prefix.astext():
            prefix.replace_self(nodes.inline())


def setup(app):
    app.connect("autodoc-process-docstring", complete_docstring, AFTER_NAPOLEON)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("doctree-read", hide_private_modules)
    return {"parallel_read_safe": True}
