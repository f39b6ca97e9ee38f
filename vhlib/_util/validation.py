"""Checks on input. Each error names the argument, its value and what is allowed."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from vhlib._util.arrays import Complexes, Floats

MAX_FIXINGS = 100_000
MAX_YEARS = 100.0
MAX_BYTES = 4 * 2**30
_WRITTEN_DATE = re.compile(r"\d[-/. ]\w+[-/. ]\d|[A-Za-z]{3}\w* \d+,? \d{4}")


def _allowed(low: float, high: float, above: bool) -> str:
    if math.isfinite(high):
        return f"in {'(' if above else '['}{low:g}, {high:g}]"
    return f"finite and {'>' if above else '>='} {low:g}" if math.isfinite(low) else "finite"


def _cure_for(value: object) -> str:
    """What to do about a date or a duration that was given in place of a number."""
    dated = isinstance(value, datetime.date | np.datetime64) or type(value).__name__ == "Period"
    if dated or (isinstance(value, str) and _WRITTEN_DATE.search(value)):
        return ". Times are years from today: convert dates with vhlib.years(dates, today)"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return ". Times are years: divide the days by 365, or use vhlib.years(dates, today)"
    return ""


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite float in [low, high], or in (low, high] with `above`."""
    if type(value) is float and low < value < high:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if type(value) not in (float, int):
        real = isinstance(value, numbers.Number) and not np.iscomplexobj(value)  # type: ignore[arg-type]
        if not real or isinstance(value, bool | np.timedelta64):
            raise TypeError(f"{name} must be a real number, got {value!r}{_cure_for(value)}")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
        raise ValueError(f"{name} must be {_allowed(low, high, above)}, got {value}")
    return result


def count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """An integer in [low, high]."""
    if type(value) is not int and (type(value) is bool or not isinstance(value, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, got {value!r}{_cure_for(value)}")
    result = int(value)
    if not low <= result <= high:
        allowed = f"between {low} and {high:,.0f}" if math.isfinite(high) else f"at least {low}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return result


def array(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> Floats:
    """A private copy of `values`, of any shape, with each entry checked as by `number`."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked entries, got {values!r}")
    try:
        given = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be an array of numbers, got {values!r}") from None
    if given.dtype.kind == "O":
        given = np.reshape([number(name, value) for value in given.flat], given.shape)
    if given.dtype.kind not in "fiu":
        cure = _cure_for(given.flat[0]) if given.size else ""
        raise TypeError(f"{name} must hold real numbers, got {values!r}{cure}")
    result = np.array(given, dtype=float, order="C")
    if result.size:
        for extreme in (result.argmin(), result.argmax()):
            number(name, result.item(extreme), low, high, above=above)
    return result


def complexes(name: str, values: Any) -> Complexes:
    """As `array`, for complex numbers."""
    return np.asarray(array(name, np.real(values)) + 1j * array(name, np.imag(values)))


def vector(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> Floats:
    """As `array`, for a list of at least one number."""
    result = np.atleast_1d(array(name, values, low, high, above=above))
    if result.ndim != 1 or result.size == 0:
        raise ValueError(f"{name} must be a flat list of at least one number, got {values!r}")
    return result


def increasing_times(name: str, values: Any) -> Floats:
    """Strictly increasing times, in years, from today on."""
    times = vector(name, values, 0.0, MAX_YEARS)
    if (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must be strictly increasing, got {times}")
    return times


def same_length(**named: Collection[Any]) -> None:
    """Refuse lists of different lengths."""
    lengths = [len(values) for values in named.values()]
    if len(set(lengths)) > 1:
        got = " and ".join(map(str, lengths))
        raise ValueError(f"{' and '.join(named)} must have the same length, got {got}")


def choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a word that is not one of `allowed`."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def instance(name: str, value: object, *kinds: type) -> None:
    """Refuse an object of the wrong class."""
    if not isinstance(value, kinds):
        allowed = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be an instance of {allowed}, got {value!r}")


def fits_in_memory(what: str, floats: float) -> None:
    """Refuse to return more than `MAX_BYTES` of arrays."""
    if 8 * floats > MAX_BYTES:
        raise ValueError(f"{what} would take {8 * floats / 2**30:.1f} GiB; the limit is 4 GiB")


def sample(name: str, function: Callable[[Any], Any], points: Any) -> Any:
    """A user's function on an array, whether it takes arrays, takes numbers or is constant."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(points.flatten()))
        except (TypeError, ValueError):
            values = np.array([function(point) for point in points.flat])
    if values.dtype.kind not in "fiuc" or values.shape not in ((), (points.size,)):
        raise TypeError(f"{name} must return one number for each point, got {values!r}")
    values = np.broadcast_to(values, points.size).reshape(points.shape) + 0.0
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(f"{name} must be finite, got {values[bad][0]} at {points[bad][0]:g}")
    return values
