"""Lists what a program can use of the installed cell-twin: names, signatures, flags and routes, one to a line.

released_api.txt is this list for release 90486c2. To take it for another, run this file where that one is installed.
"""

import ast
import inspect
import pkgutil
import threading
from importlib import import_module

import typer

PACKAGES = "twin", "store", "config", "adapters"


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def modules():
    for package in PACKAGES:
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            yield import_module(found.name)


def defined_names(module):
    """The public names that the module defines, or imports as `name as name`."""
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names = [node.name]
        elif isinstance(node, ast.ImportFrom):
            names = [one.name for one in node.names if one.asname == one.name]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = getattr(node, "targets", None) or [node.target]
            names = [one.id for target in targets for one in ast.walk(target) if isinstance(one, ast.Name)]
        else:
            names = []
        yield from (name for name in names if not name.startswith("_") and name != "log")


def members(kind):
    """The public methods, fields and attributes of a class, with those that its methods set on `self`."""
    names = set()
    for base in filter(is_ours, kind.__mro__):
        names |= {*vars(base), *vars(base).get("__annotations__", ())}
        for node in ast.walk(ast.parse(inspect.getsource(inspect.getmodule(base)))):
            if isinstance(node, ast.ClassDef) and node.name == base.__name__:
                stored = (
                    one for one in ast.walk(node) if isinstance(one, ast.Attribute) and type(one.ctx) is ast.Store
                )
                names |= {one.attr for one in stored if getattr(one.value, "id", None) == "self"}
    return {name for name in names if not name.startswith("_")} - {"model_config", "model_post_init"}


def arguments(thing):
    """A text for each argument: `*` before one that needs its keyword, and its default if that is a plain value."""
    texts = []
    for one in inspect.signature(thing).parameters.values():
        mark = {one.KEYWORD_ONLY: "*", one.VAR_POSITIONAL: "...", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        plain = type(one.default) in (int, float, bool, str, type(None))
        texts.append(mark + one.name + ("" if one.default is one.empty else f"={one.default!r}" if plain else "=?"))
    return texts


def _line(path, thing):
    takes_arguments = inspect.isroutine(thing) or (isinstance(thing, type) and not issubclass(thing, Exception))
    return f"{path}({', '.join(arguments(thing))})" if takes_arguments and is_ours(thing) else path


def python_names():
    for module in modules():
        yield module.__name__
        for name in dict.fromkeys(defined_names(module)):
            path, thing = f"{module.__name__}:{name}", getattr(module, name)
            yield _line(path, thing)
            if isinstance(thing, type) and thing.__module__ == module.__name__:
                yield from (_line(f"{path}.{one}", getattr(thing, one, None)) for one in sorted(members(thing)))


def flags():
    for name, command in typer.main.get_command(import_module("adapters.cli.app").app).commands.items():
        positional = [one for one in command.params if one.param_type_name == "argument"]
        yield f"$ twin {name} takes {len(positional)} arguments"
        for one in (one for one in command.params if one not in positional):
            default = getattr(one.default, "value", one.default)
            yield from (f"$ twin {name} {flag} default={default} env={one.envvar}" for flag in one.opts)


def routes():
    from fastapi.openapi.utils import get_openapi

    app = import_module("adapters.web.app").create_app([], None, threading.Event())
    for module in ("pages", "sign_in", "assets"):  # these are left out of the app's own description
        for route in import_module(f"adapters.web.{module}").router.routes:
            yield from (f"> {method} {route.path}" for method in sorted(route.methods))
    for path, methods in get_openapi(title="twin", version="1", routes=app.routes)["paths"].items():
        for method, route in methods.items():
            yield f"> {method.upper()} {path}"
            asked = (one["name"] for one in route.get("parameters", ()) if one["in"] == "query")
            yield from (f"> {method.upper()} {path}?{name}" for name in asked)


if __name__ == "__main__":
    print(*python_names(), *flags(), *routes(), sep="\n")
