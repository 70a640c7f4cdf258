"""Find which nodes a radio can hear, in arrays and recordings.

`config` names a config file. `air`, `detector`, `protocol`, `links`, `network` and `sim` are dicts
with the keys of those tables, which stand in for the file's. Custom signatures are an array with a
row for each id: `air={"signatures": rows}`. Bad input raises ValueError.
"""

import json
import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._inputs import Path, Table
from ._network import NetworkSimulation, simulate_network

__all__ = [
    "Channel",
    "Diagnosis",
    "NetworkSimulation",
    "Receiver",
    "Residual",
    "Result",
    "Simulation",
    "beacon",
    "detect",
    "signature",
    "simulate",
    "simulate_network",
]

_MEASURED = ["time_s", "delay_chips", "cfo_hz", "snr_db", "probability", "rx_power_dbfs"]
_DETECTION = np.dtype(
    [("node", "i8"), ("slot", "u8"), *((name, "f8") for name in _MEASURED), ("clipped", "?")]
)
_TAP = np.dtype([("delay_s", "f8"), ("gain", "c8")])
_BURST = np.dtype([("node", "i8"), ("time_s", "f8"), ("cfo_hz", "f8"), ("snr_db", "f8")])


@dataclass(frozen=True, eq=False)
class Channel:
    """The channel from one neighbor. Its taps have a `delay_s` and a complex `gain`."""

    delay_spread_s: float
    taps: NDArray[np.void]


@dataclass(frozen=True)
class Diagnosis:
    """Why nodes go unheard, with the fields of the `diagnosis` event."""

    time_s: float
    cause: str
    message: str
    offset_hz: float | None = None
    ratio: float | None = None
    share: float | None = None


@dataclass(frozen=True, eq=False)
class Residual:
    """What is left once the bursts are cancelled, centred on the channel. A gap is zeros."""

    samples: NDArray[np.complex64]
    sample_rate: float


@dataclass(frozen=True, eq=False)
class Result:
    """The ids in the table at the end, a row for each burst, and each neighbor's channel.

    `table` has a dict for each neighbor, with the fields that the daemon serves.
    """

    neighbors: list[int]
    detections: NDArray[np.void]
    channels: dict[int, Channel]
    table: list[dict[str, Any]] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    residual: Residual | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples, and the truth: each burst's `node`, `time_s`, `cfo_hz` and `snr_db`."""

    samples: NDArray[np.complex64]
    bursts: NDArray[np.void]


def _detections(native: _native.Receiver) -> NDArray[np.void]:
    return np.array(native.take_detections(), _DETECTION)


def _channels(native: _native.Receiver) -> dict[int, Channel]:
    channels = {}
    for node in native.neighbors():
        if known := native.channel(node):
            taps = [(delay_s, complex(re, im)) for delay_s, re, im in known[1]]
            channels[node] = Channel(known[0], np.array(taps, _TAP))
    return channels


def _diagnosis(native: _native.Receiver) -> Diagnosis | None:
    found = json.loads(native.diagnosis())
    return Diagnosis(**found) if found else None


def _residual(native: _native.Receiver) -> Residual:
    sample_rate, blocks = native.take_residuals()
    length = max((first + len(block) for first, block in blocks), default=0)
    samples = np.zeros(length, np.complex64)
    for first, block in blocks:
        samples[first : first + len(block)] = block
    return Residual(samples, sample_rate)


class Receiver:
    """Takes a stream in pieces of any length, for one thread at a time.

    `offset_hz` is where the channel lies in the samples. Set `real` for a real signal.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        air: Table = None,
        detector: Table = None,
        offset_hz: float = 0.0,
        real: bool = False,
        swap_iq: bool = False,
        protocol: Table = None,
        links: Table = None,
        network: Table = None,
        config: Path | None = None,
    ) -> None:
        settings = _inputs.settings(
            config, air=air, detector=detector, protocol=protocol, links=links, network=network
        )
        self._native = _native.Receiver(sample_rate, offset_hz, real, settings, False)
        self._swap_iq = swap_iq and not real

    def push(self, samples: ArrayLike) -> NDArray[np.void]:
        """Returns the detections that are now complete. They lag by some tens of milliseconds."""
        _inputs.Samples(samples, self._swap_iq).push_to(self._native)
        return _detections(self._native)

    def skip(self, samples: int) -> NDArray[np.void]:
        """Moves time on by samples that were lost. Returns the detections from before them."""
        self._native.skip(_inputs.count(samples, "samples", 53))
        return _detections(self._native)

    def finish(self) -> NDArray[np.void]:
        """Ends the stream, and returns the last detections."""
        self._native.finish()
        return _detections(self._native)

    @property
    def neighbors(self) -> list[int]:
        """The ids in the table now."""
        return self._native.neighbors()

    @property
    def channels(self) -> dict[int, Channel]:
        """The neighbors' channels, as far as they are known."""
        return _channels(self._native)

    @property
    def table(self) -> list[dict[str, Any]]:
        """A dict for each neighbor, with the fields that the daemon serves."""
        return list(json.loads(self._native.table()))

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The root cause that stands now, if anything is wrong."""
        return _diagnosis(self._native)


def detect(
    samples: ArrayLike | Path,
    sample_rate: float | None = None,
    *,
    air: Table = None,
    detector: Table = None,
    offset_hz: float | None = None,
    format: str | None = None,
    swap_iq: bool = False,
    channel: int | None = None,
    channels: int | None = None,
    protocol: Table = None,
    links: Table = None,
    network: Table = None,
    config: Path | None = None,
    residual: bool = False,
) -> Result:
    """Finds the nodes in an array, or in any recording that `rollcall detect` reads.

    An array needs `sample_rate`. A recording gives its own rate, format and profile where it can.
    If nobody is heard, the diagnosis is also a warning.
    """
    settings = _inputs.settings(
        config, air=air, detector=detector, protocol=protocol, links=links, network=network
    )
    if isinstance(samples, str | os.PathLike):
        for name, value in ("channel", channel), ("channels", channels):
            _inputs.count(value or 0, name, 32)
        layout = format, sample_rate, offset_hz, channel, channels, swap_iq
        native = _native.read_file(os.fspath(samples), layout, settings, residual)
    else:
        if sample_rate is None or (format, channel, channels) != (None, None, None):
            raise ValueError("an array needs sample_rate, and takes no format or channel")
        array = _inputs.Samples(samples, swap_iq)
        native = _native.Receiver(sample_rate, offset_hz or 0.0, array.are_real, settings, residual)
        array.push_to(native)
        native.finish()
    neighbors, diagnosis = native.neighbors(), _diagnosis(native)
    if diagnosis and not neighbors:
        warnings.warn(diagnosis.message, stacklevel=2)
    return Result(
        neighbors,
        _detections(native),
        _channels(native),
        json.loads(native.table()),
        diagnosis,
        _residual(native) if residual else None,
    )


def signature(node: int, *, air: Table = None, config: Path | None = None) -> NDArray[np.complex64]:
    """The chips of one period of a node's signature."""
    return _native.signature(_inputs.count(node, "node", 32), _inputs.settings(config, air=air))


def beacon(
    node: int, sample_rate: float, *, air: Table = None, config: Path | None = None
) -> NDArray[np.complex64]:
    """One burst at a mean power of one, from its first chip to its last."""
    settings = _inputs.settings(config, air=air)
    return _native.beacon(_inputs.count(node, "node", 32), sample_rate, settings)


def simulate(
    seconds: float,
    sample_rate: float,
    *,
    air: Table = None,
    sim: Table = None,
    config: Path | None = None,
) -> Simulation:
    """What a gateway hears of a simulated network."""
    settings = _inputs.settings(config, air=air, sim=sim)
    samples, bursts = _native.simulate(seconds, sample_rate, settings)
    return Simulation(samples, np.array(bursts, _BURST))
