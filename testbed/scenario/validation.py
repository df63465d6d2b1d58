"""Turning a model's objections into one message with a file and a line."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from fusion.parameters import LARGEST, Unfit
from testbed.scenario.document import Map

_LEAST_LIMIT = 1000  # a lower maximum is part of a meaning, as for a probability or a latitude
_PLAINER = {
    "missing": "is missing",
    "model_type": "must be a map of keys and values",
    "dict_type": "must be a map of keys and values",
    "tuple_type": "must be a list, such as [1, 2]",
    "finite_number": "must be a finite number",
    "float_parsing": "must be a number, in SI units and with a decimal point",
}


@contextmanager
def locating_errors(document: Map, *keys: str | int) -> Iterator[None]:
    """Objections raised inside are about the part of the document under `keys`."""
    try:
        yield
    except Unfit as error:
        raise document.refuse([*keys, *error.keys], str(error)) from None
    except ValidationError as error:
        place, cause = _explain(error)
        raise document.refuse([*keys, *place], cause) from None


def _explain(error: ValidationError) -> tuple[list[str | int], str]:
    problems: list[Any] = error.errors()
    # Of the alternatives of a union, the one that the value was shaped for has the most to say.
    rivals = [each for each in problems if _keys(each)[:1] == _keys(problems[0])[:1]]
    problem = next((each for each in rivals if not each["type"].endswith("_type")), problems[0])
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, Unfit):
        return [*_keys(problem), *cause.keys], str(cause)
    if problem["type"] == "less_than_equal" and problem["ctx"]["le"] >= _LEAST_LIMIT and _is_finite(problem["input"]):
        most = problem["ctx"]["le"]
        return _keys(problem), f"past the limit of {most:{',' if isinstance(most, int) else 'g'}}"
    if problem["type"] == "too_long" and problem["ctx"]["field_type"] == "Tuple":
        return _keys(problem), f"must be {problem['ctx']['max_length']} values, not {str(problem['input'])[:60]}"
    if problem["type"] == "greater_than_equal" and problem["ctx"]["ge"] == 1 / LARGEST:
        return _keys(problem), f"must be greater than 0, by {1 / LARGEST:g} at least, not {problem['input']}"
    reworded = problem["msg"].replace("Input should", "must").removeprefix("Value error, ")
    message = _PLAINER.get(problem["type"], reworded)
    if problem["type"] != "missing" and not isinstance(problem["input"], dict):
        message += f", not {str(problem['input'])[:60]!r}"
    return _keys(problem), message


def _is_finite(value: Any) -> bool:
    return not isinstance(value, float) or math.isfinite(value)


def _keys(problem: Any) -> list[str | int]:
    """The location, without pydantic's names for the alternatives of a union."""
    labels = ("function-", "constrained-", "literal[", "list[", "tuple[", "dict[")
    return [key for key in problem["loc"] if not (str(key).startswith(labels) or key in ("float", "bool"))]
