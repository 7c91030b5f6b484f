"""The tables and keys of a study."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from ..common.errors import InputError, suggest
from ..formulas.parser import parse
from ..geometry.quadrature import NAMED_RULES
from ..plugin.registry import canonical
from ..terms import KEYED
from . import limits
from .columns import ERRORS

ENGINES = ("auto", "sparse", "modal")
SOLUTIONS = ("none", "final", "all")


def constant(value: Any, constants: Mapping[str, float] | None = None) -> float:
    """A number, also in quotes or as a formula without variables; an int if it is whole."""
    if isinstance(value, str):
        value = parse(value, (), constants).value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, not {value!r}")
    if not abs(value) < 1.7e308:  # type: ignore[operator]
        raise InputError(f"expected a finite number, not {str(value)[:20]}")
    return (
        int(float(value))
        if float(value).is_integer() and abs(float(value)) < 1e15
        else float(value)
    )


def whole(value: Any, least: int | None = None, most: int | None = None) -> int:
    number = constant(value)
    if not isinstance(number, int):
        raise InputError(f"expected a whole number below 1e15, not {value!r}")
    if least is not None and number < least:
        raise InputError(f"it must be at least {least}, not {number}")
    if most is not None and number > most:
        raise InputError(f"it must be at most {most:,}, not {number:,}")
    return number


def truth(value: Any) -> bool:
    if (word := str(value).casefold()) not in ("true", "false"):
        raise InputError(f"expected true or false, not {value!r}")
    return word == "true"


def one_of(value: Any, words: Iterable[str]) -> str:
    known = {canonical(word): word for word in words}
    if canonical(str(value)) not in known:
        raise InputError(f"{value!r} is not a choice here. {suggest(str(value), known.values())}")
    return known[canonical(str(value))]


def listed(value: Any) -> list[Any]:
    """One value or several, as a list."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    if not (values := list(value) if several else [value]):
        raise InputError("the list is empty")
    return values


def _parameter(value: Any) -> float:
    try:
        return constant(value)
    except InputError as error:
        cause = str(error).partition(" Define it")
        raise InputError(cause[0] + " One parameter cannot use another." * bool(cause[1])) from None


def _rule(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return one_of(value, NAMED_RULES)
    return whole(value, 0, limits.QUADRATURE_DEGREE)


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        raise InputError(f"expected one piece of text, not {value!r}")
    return str(value)


def _single(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        raise InputError(
            "expected one value; to compare several, write several [[problem]] "
            "tables, or use a name that has a list under [parameters]"
        )
    return value


def _conditions(value: Any) -> list[Any]:
    if callable(value):
        raise InputError('expected conditions in quotes, such as "x = 1", and not a function')
    return _entries(value)


def _entries(value: Any) -> list[Any]:
    return [] if isinstance(value, list | tuple) and not value else listed(value)


def _errors(value: Any) -> list[Any]:
    """The standard ones by their own spelling. What the others are, only the plugins can tell."""
    known = {canonical(error): error for error in ERRORS}
    return [known.get(canonical(e), e) if isinstance(e, str) else e for e in listed(value)]


def _each(convert: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(lambda value: list(dict.fromkeys(map(convert, listed(value)))))


def _word(*words: str) -> BeforeValidator:
    return BeforeValidator(lambda value: one_of(value, words))


Text = Annotated[str, BeforeValidator(_text)]
Single = Annotated[Any, BeforeValidator(_single)]
Datum = Annotated[Any, BeforeValidator(lambda value: getattr(value, "tolist", lambda: value)())]
Axis = Annotated[list[Any], BeforeValidator(listed)]
Rule = Annotated[int | str | None, BeforeValidator(_rule)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise InputError(f"expected a table of keys and values, not {data!r}")
        names = {canonical(name): name for name in cls.model_fields}
        table: dict[str, Any] = {}
        for key, value in data.items():
            if (name := names.get(canonical(str(key)), str(key))) in table:
                raise InputError(f"'{name}' is given twice, in different spellings")
            if value is not None:
                table[name] = value
        return table


class _Problem(Table):
    name: Text | None = None
    exact: Single = None
    initial: Single = None


def _keys(*places: str) -> dict[str, Any]:
    return {key: (Datum, None) for key, kind in KEYED.items() if kind.place in places}


if TYPE_CHECKING:

    class ProblemTable(_Problem):
        neumann: list[str] | None
        end_time: Any
        compare_at: Any

else:  # each term has its key
    ProblemTable = create_model(
        "ProblemTable",
        __base__=_Problem,
        __module__=__name__,
        **_keys("inside", "dirichlet"),
        neumann=(Annotated[list[Text] | None, BeforeValidator(_conditions)], None),
        **_keys("neumann"),
        end_time=(Single, ...),
        compare_at=(Single, None),
    )


class Matrix(Table):
    mesh: Axis = ["unit-square"]
    n: Annotated[list[int], _each(lambda value: whole(value, 1))]
    space: Axis = ["p1"]
    integrator: Axis
    coefficient: Axis = ["1 + s"]
    functional: Axis = ["energy"]
    projection: Annotated[
        list[str], _each(lambda value: one_of(value, ("interpolate", "l2", "ritz")))
    ] = ["interpolate"]
    boundary_treatment: Annotated[
        list[str], _each(lambda value: one_of(value, ("derivative", "values")))
    ] = ["derivative"]
    dt: Axis
    time_grid: Axis = ["uniform"]
    tolerance: Axis = [None]


class Options(Table):
    reference: Annotated[str | None, _word("exact", "semidiscrete", "refined", "none")] = None
    engine: Annotated[str, _word(*ENGINES)] = "auto"
    samples: Annotated[int, BeforeValidator(lambda value: whole(value, 2, limits.SAMPLES))] = 200
    solutions: Annotated[str, _word(*SOLUTIONS)] = "none"
    measures: Annotated[list[Any] | None, BeforeValidator(_entries)] = None
    errors: Annotated[list[Any], BeforeValidator(_errors)] = ["l2_error", "h1_error"]
    verify: Annotated[bool | None, BeforeValidator(truth)] = None
    timing: Annotated[str | None, _word("shared", "alone")] = None
    decimals: Annotated[int | None, BeforeValidator(lambda value: whole(value, 1, 16))] = None


class QuadratureTable(Table):
    mass: Rule = None
    load: Rule = None
    l2_error: Rule = None
    h1_error: Rule = None
    reaction: Rule = None


class Tables(Table):
    title: Text | None = None
    problem: Annotated[list[ProblemTable], BeforeValidator(listed)]
    matrix: Matrix
    parameters: dict[str, Annotated[list[float | int], _each(_parameter)]] = {}
    options: Options = Field(default_factory=Options)
    quadrature: QuadratureTable = Field(default_factory=QuadratureTable)


TABLES: dict[str, type[Table]] = {
    "problem": ProblemTable,
    "matrix": Matrix,
    "options": Options,
    "quadrature": QuadratureTable,
}
