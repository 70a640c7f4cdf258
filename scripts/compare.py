#!/usr/bin/python3
"""Times `rollcall detect` and a GNU Radio bank of correlators on one recording of a busy band.

The bank has a matched filter for every id at every carrier, and squares what comes out. It decides
nothing, so any receiver built on it costs more. Run this on an otherwise idle machine.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from benchmark import BUSY_BAND, SAMPLE_RATE, Bench, Case
from gnuradio import blocks, gr  # type: ignore[import-not-found]
from gnuradio.filter import fft_filter_ccc  # type: ignore[import-not-found]
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

# The bank's output is checked over this much of the recording, in a run that is not timed.
CHECKED_S = 0.2
# A correlator cancels nothing, so it must find only the bursts that are this far above the rest.
CLEAR_DB = 15


@dataclass(frozen=True)
class Burst:
    node: int
    start: float
    cfo_hz: float
    snr_db: float


@dataclass(frozen=True)
class Recording:
    data: Path
    air: dict[str, Any]
    bursts: list[Burst]

    @staticmethod
    def open(meta: Path) -> "Recording":
        metadata = json.loads(meta.read_text())
        bursts = [
            Burst(
                note["rollcall:node"],
                note["rollcall:time_s"] * SAMPLE_RATE,
                note["rollcall:cfo_hz"],
                note.get("rollcall:snr_db", math.inf),
            )
            for note in metadata["annotations"]
        ]
        return Recording(
            meta.with_suffix(".sigmf-data"), metadata["global"]["rollcall:air"], bursts
        )

    @property
    def period(self) -> int:
        """Of a signature, in samples."""
        return round(float((2 ** self.air["degree"] - 1) * SAMPLE_RATE / self.air["chip_rate"]))

    @property
    def burst_length(self) -> int:
        return self.period * int(self.air["repeats"])


def signature(bench: Bench, node: int) -> Samples:
    """One period of a node's beacon: the second, which is clear of the burst's rising edge."""
    stem = bench.scratch / f"beacon{node}"
    command = [str(bench.binary), "synth", "beacon", str(stem), "--node", str(node)]
    subprocess.run([*command, "--sample-rate", str(SAMPLE_RATE)], check=True, capture_output=True)
    beacon = Recording.open(stem.with_suffix(".sigmf-meta"))
    first = round(beacon.bursts[0].start) + beacon.period
    return np.fromfile(beacon.data, np.complex64)[first : first + beacon.period]


class Bank:
    """The correlators. Each id has a flowgraph of its own, since each block takes a thread."""

    def __init__(self, bench: Bench, band: Recording) -> None:
        self.band = band
        self.signatures = {id: signature(bench, id) for id in range(1, band.air["nodes"] + 1)}
        # Half a filter's bandwidth apart, so that a carrier between two loses under 1 dB.
        self.spacing_hz = SAMPLE_RATE / (2 * band.period)
        reach = round(band.air["max_cfo_hz"] / self.spacing_hz)
        self.carriers_hz = [n * self.spacing_hz for n in range(-reach, reach + 1)]

    def flowgraph(self, id: int, sinks: list[Any], samples: int = 0) -> Any:
        """Sends each carrier's power to its sink, for so many samples or else for all."""
        graph = gr.top_block()
        file = blocks.file_source(gr.sizeof_gr_complex, str(self.band.data), False, 0, samples)
        times_s = np.arange(self.band.period) / SAMPLE_RATE
        for carrier_hz, sink in zip(self.carriers_hz, sinks, strict=True):
            expected = self.signatures[id] * np.exp(2j * np.pi * carrier_hz * times_s)
            matched = fft_filter_ccc(1, list(np.flip(np.conjugate(expected))))
            graph.connect(file, matched, blocks.complex_to_mag_squared(), sink)
        return graph

    def processor_s(self) -> float:
        """Of all threads while samples flow. Starting Python and planning FFTs are left out."""
        total_s = 0.0
        for id in self.signatures:
            sinks = [blocks.null_sink(gr.sizeof_float) for _ in self.carriers_hz]
            graph = self.flowgraph(id, sinks)
            began_s = time.process_time()
            graph.run()
            total_s += time.process_time() - began_s
        return total_s

    def strongest(self, bursts: list[Burst], samples: int) -> list[tuple[int, float]]:
        """The id and the carrier whose correlator peaks highest while each burst lasts."""
        peaks: list[list[tuple[float, int, float]]] = [[] for _ in bursts]
        for id in self.signatures:
            sinks = [blocks.vector_sink_f() for _ in self.carriers_hz]
            self.flowgraph(id, sinks, samples).run()
            for carrier_hz, sink in zip(self.carriers_hz, sinks, strict=True):
                power = sink.data()
                for burst, its_peaks in zip(bursts, peaks, strict=True):
                    # An output belongs to the period that ends there.
                    start = round(burst.start)
                    during = power[start + self.band.period - 1 : start + self.band.burst_length]
                    its_peaks.append((max(during), id, carrier_hz))
        return [max(its_peaks)[1:] for its_peaks in peaks]


def clear_bursts(band: Recording, samples: int) -> list[Burst]:
    """Those among the first samples that stand clear of the noise and of all that they overlap."""

    def is_clear(burst: Burst) -> bool:
        others = (other for other in band.bursts if other is not burst)
        overlapping = (o for o in others if abs(o.start - burst.start) < band.burst_length)
        rest = 1 + sum(10 ** (other.snr_db / 10) for other in overlapping)
        return burst.snr_db - 10 * math.log10(rest) >= CLEAR_DB

    # A filter holds back its last, partial block.
    last_start = samples - 2 * band.burst_length
    return [burst for burst in band.bursts if 0 <= burst.start < last_start and is_clear(burst)]


def check(bank: Bank, seconds: float) -> None:
    """Exits unless the bank names the sender and the carrier of every clear burst."""
    samples = round(seconds * SAMPLE_RATE)
    bursts = clear_bursts(bank.band, samples)
    if not bursts:
        raise SystemExit("no burst is clear enough to check GNU Radio by; give more --seconds")
    for burst, (id, carrier_hz) in zip(bursts, bank.strongest(bursts, samples), strict=True):
        if id != burst.node or abs(carrier_hz - burst.cfo_hz) > bank.spacing_hz:
            raise SystemExit(f"GNU Radio took {burst} for node {id} at {carrier_hz:.0f} Hz")
    nodes = {burst.node for burst in bursts}
    print(
        f"In the first {seconds:g} s it finds the id and the carrier of all {len(bursts)} bursts "
        f"that are {CLEAR_DB} dB above the rest, from {len(nodes)} nodes",
        flush=True,
    )


def synthesize_custom(bench: Bench, ids: int, chips: int) -> Case:
    """The busy band again, with random signatures in place of the Gold codes."""
    rows = np.random.default_rng(1).integers(0, 2, (ids, chips))
    np.savetxt(bench.scratch / "signatures.txt", rows, fmt="%d", delimiter="")
    air = '[air]\ncode = "custom"\nsignatures = "signatures.txt"\n'
    return bench.synthesize("custom", air + BUSY_BAND)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=2, help="of signal (default: 2)")
    parser.add_argument("--runs", type=int, default=3, help="of each receiver (default: 3)")
    args = parser.parse_args()
    if not (args.runs >= 1 and 0.01 <= args.seconds <= 3600):
        parser.error("give --runs 1 or more, and --seconds 0.01 to 3600")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.binary.resolve(), Path(scratch), args.seconds, args.runs)
        case = bench.synthesize("busy band", BUSY_BAND)
        bank = Bank(bench, Recording.open(case.meta))
        size = f"{len(bank.signatures)} ids at {len(bank.carriers_hz)} carriers"
        print(f"GNU Radio {gr.version()} correlates {size}", flush=True)
        check(bank, min(args.seconds, CHECKED_S))
        cases = case, synthesize_custom(bench, len(bank.signatures), 127)
        # They take turns, so that a drift hits them alike.
        runs = [
            (*(bench.detect(case).processor_s for case in cases), bank.processor_s())
            for _ in range(args.runs)
        ]
    *ours_s, theirs_s = (statistics.median(times_s) for times_s in zip(*runs, strict=True))
    print(f"\nProcessor time for {args.seconds:g} s of a busy band, median of {args.runs}:")
    print(f"  {'GNU Radio':28} {theirs_s / args.seconds:6.3f} a second")
    for name, spent_s in zip(("Gold codes", "custom signatures"), ours_s, strict=True):
        print(
            f"  {'rollcall, ' + name:28} {spent_s / args.seconds:6.3f} a second: "
            f"GNU Radio takes {theirs_s / spent_s:.1f} times as much"
        )


if __name__ == "__main__":
    main()
