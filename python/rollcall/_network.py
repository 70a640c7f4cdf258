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
    whole_tables: float | None = None


def simulate_network(
    config: Mapping[str, _inputs.Table] | _inputs.Path,
    duration_s: float = 2.0,
    trials: int = 1,
    seed: int | None = None,
    phy: Literal["waveform", "model"] = "waveform",
    *,
    threads: int | None = None,
    sinr_threshold: float = 1.0,
) -> NetworkSimulation:
    """Runs a testbed's file, or its tables, as `rollcall simulate` does, without the GIL.

    `seed` defaults to the testbed's. `threads` default to one a core, and change no result.
    """
    if isinstance(config, Mapping):
        settings = _inputs.settings(None, **config)
    else:
        settings = _inputs.settings(config)
    if phy not in ("waveform", "model"):
        raise ValueError(f"phy = {phy!r} is impossible: use 'waveform' or 'model'")
    for name, value in ("duration_s", duration_s), ("sinr_threshold", sinr_threshold):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} = {value} is impossible: use more than 0")
    if _inputs.count(trials, "trials", 53) == 0 or threads == 0:
        raise ValueError("trials and threads must be 1 or more")
    run = duration_s, trials, None if seed is None else _inputs.count(seed, "seed", 64)
    found = json.loads(
        _native.simulate_network(
            settings,
            run,
            (phy == "model", sinr_threshold),
            _inputs.count(threads or 0, "threads", 10),
        )
    )
    points = [tuple(point[name] for name in ["slots", *_SHARES]) for point in found["curve"]]
    return NetworkSimulation(**found | {"curve": np.array(points, _POINT)})
