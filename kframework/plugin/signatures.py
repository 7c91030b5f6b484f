"""The type that a plugin's parameter asks for, however its annotation is written."""

import ast
import inspect
import sys
import types
import typing
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

NONE = "None"


def signature(function: Any) -> inspect.Signature:
    """Also where an annotation uses a name that only a type checker imports."""
    if sys.version_info >= (3, 14):  # which would evaluate it here, and fail
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def type_names(cls: type, parameter: inspect.Parameter) -> set[str]:
    """The types of a constructor's parameter, such as {"float", "None"} for `float | None`.

    Without an annotation the default shows the type, and a numeric one stands for any number.
    """
    if parameter.annotation is parameter.empty:
        return {"float"} if type(parameter.default) is int else _names(type(parameter.default), {})
    # The parameter may be inherited from another module.
    modules = [sys.modules.get(base.__module__) for base in reversed(cls.__mro__)]
    scope = {name: value for module in modules if module for name, value in vars(module).items()}
    return _names(parameter.annotation, scope)


def _names(annotation: Any, scope: Mapping[str, Any]) -> set[str]:
    origin, args = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, str):
        return _written(annotation, scope)
    if isinstance(annotation, typing.ForwardRef):
        return _written(annotation.__forward_arg__, scope)
    if annotation is None or annotation is types.NoneType:
        return {NONE}
    if origin in (typing.Union, types.UnionType):
        return {name for member in args for name in _names(member, scope)}
    if origin is typing.Annotated:
        return _names(args[0], scope)
    if isinstance(annotation, typing.NewType):
        return _names(annotation.__supertype__, scope)
    if type(annotation).__name__ == "TypeAliasType":  # type Rate = float
        with suppress(NameError):
            return _names(annotation.__value__, scope)
    return {getattr(annotation, "__name__", "")}


def _written(text: str, scope: Mapping[str, Any]) -> set[str]:
    """An annotation kept as text. It is not evaluated, since its names may not be imported."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        return {text}

    def names(*members: ast.expr) -> set[str]:
        return {name for member in members for name in _written(ast.unparse(member), scope)}

    match node:
        case ast.Constant(value):
            return _names(value, scope)
        case ast.BinOp(left, ast.BitOr(), right):
            return names(left, right)
        case ast.Subscript(generic, inside):
            members = inside.elts if isinstance(inside, ast.Tuple) else [inside]
            if names(generic) == {"Optional"}:
                return names(*members) | {NONE}
            if names(generic) == {"Union"}:
                return names(*members)
            return names(members[0] if names(generic) == {"Annotated"} else generic)
        case ast.Name(name) if name in scope:  # perhaps an alias
            return _names(scope[name], {k: v for k, v in scope.items() if k != name})
        case ast.Name(name) | ast.Attribute(_, name):
            return {name}
    return {text}
