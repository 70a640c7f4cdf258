"""Whole networks in virtual time."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from . import _inputs, _native

_SHARES = ["measured", "low", "high", "paper", "rollcall"]
_POINT = np.dtype([("slots", "i8"), *((name, "f8") for name in _SHARES)])
_TABLES = ["air", "detector", "node", "protocol", "radio", "sim", "testbed"]
# A testbed's file may have these too, but they change no curve.
_UNUSED_TABLES = ["control", "hook", "http", "links", "mqtt", "pipeline", "record"]


@dataclass(frozen=True, eq=False)
class NetworkSimulation:
    """What `rollcall simulate --json` gives. In `curve`, a share that is not known is NaN."""

    trials: int
    links: float
    neighbors: float
    p_transmit: float
    phantoms: int
    slot_s: float
    discovery_s: float | None
    discovery_low_s: float | None
    discovery_high_s: float | None
    paper_discovery_s: float | None
    rollcall_discovery_s: float | None
    paper_best_p_transmit: float | None
    curve: NDArray[np.void]


def simulate_network(
    config: Mapping[str, _inputs.Table],
    duration_s: float = 2.0,
    trials: int = 1,
    seed: int | None = None,
    phy: Literal["waveform", "model"] = "waveform",
    *,
    threads: int | None = None,
    sinr_threshold: float = 1.0,
) -> NetworkSimulation:
    """Runs the tables of a testbed's file, as `rollcall simulate` does, without the GIL.

    `seed` defaults to the testbed's. `threads` default to one a core, and change no result.
    """
    if not isinstance(config, Mapping):
        raise TypeError(f"config must be a dict of a testbed's tables, not {config!r}")
    if unknown := [name for name in config if name not in _TABLES + _UNUSED_TABLES]:
        raise ValueError(f"config has no table {unknown[0]!r}; use {', '.join(_TABLES)}")
    if phy not in ("waveform", "model"):
        raise ValueError(f"phy = {phy!r} is impossible: use 'waveform' or 'model'")
    for name, value in ("duration_s", duration_s), ("sinr_threshold", sinr_threshold):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} = {value} is impossible: use more than 0")
    if _inputs.count(trials, "trials", 53) == 0 or threads == 0:
        raise ValueError("trials and threads must be 1 or more")
    tables = {name: _inputs.table(config.get(name)) for name in _TABLES if name != "air"}
    run = duration_s, trials, None if seed is None else _inputs.count(seed, "seed", 64)
    found = json.loads(
        _native.simulate_network(
            tables | {"air": _inputs.air(config.get("air"))},
            run,
            (phy == "model", sinr_threshold),
            _inputs.count(threads or 0, "threads", 10),
        )
    )
    points = [tuple(point[name] for name in ["slots", *_SHARES]) for point in found["curve"]]
    return NetworkSimulation(**found | {"curve": np.array(points, _POINT)})
