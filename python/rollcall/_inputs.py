"""Turns what users pass into what the native module takes."""

import json
import math
import operator
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

Table = Mapping[str, object] | None


def numbers(values: object, name: str) -> NDArray[np.generic]:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numbers, not {array.dtype}")
    return array


def samples(values: ArrayLike) -> tuple[NDArray[np.complex64], bool]:
    """The samples, which are copied only if they must be, and whether they were real."""
    array = numbers(values, "samples")
    is_real = array.dtype.kind != "c"
    if is_real and array.ndim == 2 and array.shape[1] == 2:
        pairs = np.require(array, np.float32, ("C", "A"))
        return pairs.view(np.complex64)[:, 0], False
    if array.ndim != 1:
        raise ValueError(f"samples must be one row, or two columns of I and Q, not {array.shape}")
    return np.require(array, np.complex64, ("C", "A")), is_real


def count(value: int, name: str, bits: int) -> int:
    if not 0 <= operator.index(value) < 1 << bits:
        raise ValueError(f"{name} = {value} is out of range")
    return value


def _plain(value: object) -> object:
    """A setting as JSON holds it. As in a config, a whole number may be written as a float."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() else value
    if isinstance(value, int | str | None):
        return value
    raise ValueError(f"a setting cannot be {value!r}")


def _dict(keys: object) -> dict[str, object]:
    if isinstance(keys, Mapping | None):
        return dict(keys or {})
    raise ValueError(f"settings must be a dict of a table's keys, not {keys!r}")


def table(keys: Table) -> str:
    return json.dumps(_plain(_dict(keys)))


def air(keys: Table) -> str:
    """A profile holds its signatures as text."""
    keys = _dict(keys)
    if "signatures" in keys:
        rows = np.atleast_2d(numbers(keys["signatures"], "signatures")).astype(np.complex64)
        if rows.ndim != 2:
            raise ValueError(f"signatures must have a row for each id, not the shape {rows.shape}")
        lines = (",".join(f"{chip.real}{chip.imag:+}j" for chip in row) for row in rows.tolist())
        keys["signatures"] = "\n".join(lines)
    return table(keys)
