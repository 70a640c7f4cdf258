"""Turns what users pass into what the native module takes."""

import math
import operator
import os
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native

Table = Mapping[str, object] | None
Path = str | os.PathLike[str]


def numbers(values: object, name: str) -> NDArray[np.generic]:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numbers, not {array.dtype}")
    return array


class Samples:
    """An array of any type of number, converted a block at a time."""

    def __init__(self, values: ArrayLike, swap_iq: bool) -> None:
        self._array = array = numbers(values, "samples")
        self._are_pairs = array.dtype.kind != "c" and array.ndim == 2 and array.shape[1] == 2
        if array.ndim != 1 and not self._are_pairs:
            raise ValueError(
                f"samples must be one row, or two columns of I and Q, not {array.shape}"
            )
        self.are_real = array.dtype.kind != "c" and not self._are_pairs
        self._swap_iq = swap_iq and not self.are_real

    def _blocks(self) -> Iterator[NDArray[np.complex64]]:
        for first in range(0, len(self._array), _native.CHUNK_SAMPLES):
            part = self._array[first : first + _native.CHUNK_SAMPLES]
            if self._are_pairs:
                yield np.require(part, np.float32, ("C", "A")).view(np.complex64)[:, 0]
            else:
                yield np.require(part, np.complex64, ("C", "A"))

    def push_to(self, receiver: _native.Receiver) -> None:
        """Pushes none unless all are finite."""
        for number, block in enumerate(self._blocks() if self._array.dtype.kind in "fc" else ()):
            parts = block.view(np.float32)
            if not np.isfinite([parts.min(), parts.max()]).all():
                index = number * _native.CHUNK_SAMPLES + int(np.isfinite(block).argmin())
                raise ValueError(f"sample {index} is not a finite number")
        for block in self._blocks():
            receiver.push(1j * block.conj() if self._swap_iq else block)


def count(value: int, name: str, bits: int) -> int:
    if not 0 <= operator.index(value) < 1 << bits:
        raise ValueError(f"{name} = {value} is out of range")
    return value


def _plain(value: object) -> object:
    """A setting without numpy's types. A key that is None is left out."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"a setting cannot be {value!r}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _signatures(values: object) -> NDArray[np.complex64]:
    rows = np.atleast_2d(numbers(values, "signatures"))
    if rows.size > _native.MAX_CHIPS:
        raise ValueError(
            f"the signatures may have {_native.MAX_CHIPS} chips in all, and have {rows.size}"
        )
    if rows.ndim != 2:
        raise ValueError(f"signatures must have a row for each id, not the shape {rows.shape}")
    return np.require(rows, np.complex64, ("C", "A"))


def _keys(table: object) -> Mapping[str, object]:
    if isinstance(table, Mapping | None):
        return table or {}
    raise ValueError(f"settings must be a dict of a table's keys, not {table!r}")


def settings(config: Path | None, /, **tables: Table) -> _native.Settings:
    """The file's settings, with each key of the `tables` in place of the file's."""
    values: dict[str, object] = {}
    for name, keys in tables.items():
        values |= {f"{name}.{key}": value for key, value in _keys(keys).items()}
    rows = _signatures(values.pop("air.signatures")) if "air.signatures" in values else None
    return _native.Settings(config, _plain(values), rows)
