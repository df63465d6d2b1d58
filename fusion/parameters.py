"""The base of every settings model, and the look-up of models by name or import path."""

import difflib
import importlib
import inspect
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fusion.state import PLANE, StateLayout

Model = TypeVar("Model", bound=BaseModel)

# Far beyond any physical value in SI units, and far enough from overflow that squares stay finite.
LARGEST = 1e15


class Unfit(ValueError):
    """Settings that cannot work. `keys` leads from the model that objects to the value at fault."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


def suggestion(word: str, known: Iterable[str], likeness: float = 0) -> str:
    """A sentence that names the nearest of the known words, if one is at least this alike, from 0 to 1."""
    folded = {each[:100].casefold(): each for each in sorted(known)}
    nearest = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=likeness)
    return f" Did you mean '{folded[nearest[0]][:100]}'?" if nearest else ""


@cache
def keys_of(model: type[BaseModel]) -> dict[str, bool]:
    """The keys that a user may write, each with whether it takes true or false."""
    return {name: field.annotation is bool for name, field in model.model_fields.items() if not field.exclude}


class Parameters(BaseModel):
    """Immutable, validated settings. A field's docstring gives its meaning and unit."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True, extra="forbid"
    )

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        """Turn a value that is not a map into one."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict | BaseModel):
            data = cls.expand_shorthand(data)
        if isinstance(data, dict):
            known = keys_of(cls)
            for key, value in data.items():
                if key not in known and not (key in cls.model_fields and isinstance(value, BaseModel | StateLayout)):
                    raise Unfit(f"unknown key.{suggestion(str(key), known)}", key)
                if isinstance(value, bool) and not known[key]:
                    raise Unfit("cannot be true or false", key)
        return data


class Spatial(Parameters):
    """Settings that act on states."""

    state_layout: StateLayout = Field(default=PLANE, exclude=True, repr=False)


def find_model(name: object, known: Mapping[str, type[Model]], base: type[Model], key: str) -> type[Model]:
    """A built-in model by its name, or a user's by `package.module:Class`."""
    choices = ", ".join(known)
    if not isinstance(name, str):
        raise Unfit(f"needs '{key}': one of {choices}, or package.module:Class")
    if name in known:
        return known[name]
    if ":" not in name:
        meant = [":".join(name.rsplit(".", 1))] if "." in name else known
        raise Unfit(f"'{name}' is not one of {choices}.{suggestion(name, meant)}", key)
    module, _, attribute = name.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise Unfit(f"cannot import {name}: {error}", key) from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise Unfit(f"{name} is not a subclass of fusion.{base.__name__}", key)
    if inspect.isabstract(found):
        raise Unfit(f"{name} does not define {', '.join(sorted(found.__abstractmethods__))}", key)
    return found


def by_type(known: Mapping[str, type[Model]], base: type[Model]) -> BeforeValidator:
    """Validate a map as the model that its `type` names. A bare name is a map with nothing else."""

    def choose(value: Any) -> Any:
        if isinstance(value, base):
            return value
        settings = dict(value) if isinstance(value, dict) else {"type": value}
        return find_model(settings.pop("type", None), known, base, "type").model_validate(settings)

    return BeforeValidator(choose)


def as_text(value: Any) -> Any:
    """An id as it was written, even if it looks like a number."""
    return getattr(value, "text", str(value)) if isinstance(value, int | float) else value


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Text = Annotated[str, BeforeValidator(as_text)]
Names = Annotated[list[Text], BeforeValidator(_as_list), Field(min_length=1)]
Real = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, ge=1 / LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Probability = Annotated[float, Field(ge=0, le=1)]
Point = tuple[Real, Real]
PerAxis = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_as_pair)]
PositivePerAxis = Annotated[tuple[Positive, Positive], BeforeValidator(_as_pair)]
RealPerAxis = Annotated[Point, BeforeValidator(_as_pair)]
