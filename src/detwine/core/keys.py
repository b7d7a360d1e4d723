"""Checks for the values of run-file keys, and the sections built from them."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from detwine.core.arrays import in_unit
from detwine.core.errors import InputError, suggestion

# A check takes the value and the key's name for messages, and returns the value in its standard form.
Check = Callable[[Any, str], Any]
Section = TypeVar("Section")


def key(default: Any, check: Check) -> Any:
    return dataclasses.field(default=default, metadata={"check": check})


def build_section(kind: type[Section], name: str, values: Any) -> Section:
    if not isinstance(values, Mapping):
        raise InputError(f"[{name}] must be a table of keys, not {values!r}.")
    checks = {field.name: field.metadata["check"] for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for given in values:
        if given not in checks:
            raise InputError(f"[{name}] has no key '{given}'. {suggestion(str(given), checks)}")
    return kind(**{k: checks[k](value, f"[{name}] {k}") for k, value in values.items() if value is not None})


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


@dataclasses.dataclass(frozen=True)
class Number:
    """A check that also tells an editor its unit."""

    low: float
    high: float
    unit: str
    above: bool

    def __call__(self, value: Any, name: str) -> float:
        if (hasattr(value, "unit") or hasattr(value, "jd")) and not np.ndim(value):
            value = float(in_unit(value, self.unit, name))
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        checked = float(value)
        if checked < self.low or (self.above and checked == self.low):
            raise InputError(f"{name} must be {'above' if self.above else 'at least'} {self.low:g}, not {checked:g}.")
        if checked > self.high:
            raise InputError(f"{name} must be at most {self.high:g}, not {checked:g}.")
        return checked


def number(low: float = -math.inf, high: float = math.inf, *, unit: str = "", above: bool = False) -> Check:
    """A finite number from `low` (excluded if `above`) to `high`."""
    return Number(low, high, unit, above)


def integer(low: int, high: int = 2**62) -> Check:
    def check(value: Any, name: str) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        number(low, high)(value, name)
        return int(value)

    return check


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def text(value: Any, name: str) -> str:
    if hasattr(value, "__fspath__"):
        value = value.__fspath__()
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {value!r}.")
    return value


@dataclasses.dataclass(frozen=True)
class Choice:
    """A check that also tells an editor its words."""

    words: tuple[str, ...]
    otherwise: Check | None

    def __call__(self, value: Any, name: str) -> Any:
        if self.otherwise and not isinstance(value, str):
            return self.otherwise(value, name)
        word = str(value).strip().lower()
        if word not in self.words:
            numbers = " A number, without quotes, is allowed too." if self.otherwise else ""
            raise InputError(f"{name} cannot be {value!r}. {suggestion(word, self.words)}{numbers}")
        return word


def choice(*words: str, otherwise: Check | None = None) -> Check:
    """One of `words`, or a value other than text that passes `otherwise`."""
    return Choice(words, otherwise)


@dataclasses.dataclass(frozen=True)
class ListOf:
    """A check that also tells an editor what its entries may be."""

    item: Check
    or_one: bool

    def __call__(self, value: Any, name: str) -> tuple[Any, ...]:
        if not is_list(value):
            if not self.or_one:
                raise InputError(f"{name} must be a list in square brackets, not {value!r}.")
            value = [value]
        return tuple(self.item(entry, name) for entry in value)


def list_of(item: Check, *, or_one: bool = False) -> Check:
    return ListOf(item, or_one)


@dataclasses.dataclass(frozen=True)
class Pair:
    """A check for a value of star A and one of star B, which also tells an editor their unit."""

    item: Check
    or_one: bool

    def __call__(self, value: Any, name: str) -> tuple[Any, Any]:
        entries = list(value) if is_list(value) else [value]
        if len(entries) != 2 and not (self.or_one and len(entries) == 1):
            wanted = "one number, or one" if self.or_one else "two numbers, one"
            raise InputError(f"{name} needs {wanted} for star A and one for star B, not {value!r}.")
        return self.item(entries[0], name), self.item(entries[-1], name)


def pair_of(item: Check, *, or_one: bool = False) -> Check:
    """With `or_one`, a single value holds for both stars."""
    return Pair(item, or_one)


def interval(end: Check) -> Check:
    def check(value: Any, name: str) -> tuple[float, float]:
        if not is_list(value) or len(value) != 2:
            raise InputError(f"{name} needs pairs of numbers, [low, high], not {value!r}.")
        low, high = end(value[0], name), end(value[1], name)
        if low >= high:
            raise InputError(f"{name}: in [{low:g}, {high:g}] the first number must be the smaller.")
        return low, high

    return check


def table_of(checks: Mapping[str, Check]) -> Check:
    def check(value: Any, name: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"{name} must be a table such as {{{next(iter(checks))} = ...}}, not {value!r}.")
        for given in value:
            if given not in checks:
                raise InputError(f"{name} has no key '{given}'. {suggestion(str(given), checks)}")
        return {k: checks[k](entry, f"{name}.{k}") for k, entry in value.items()}

    return check


def size_in_bytes(value: Any, name: str) -> int:
    """'500MB' is 500 x 10^6 bytes and '500MiB' is 500 x 2^20; a bare number is bytes."""
    if not isinstance(value, str):
        return int(number(1, unit="byte")(value, name))
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", value.lower())
    if not match:
        raise InputError(f'{name} must be a size such as "500MB" or "2GB", not {value!r}.')
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1))


WAVELENGTH_INTERVAL = interval(number(0, unit="Angstrom", above=True))
