#!/usr/bin/env python3
"""Times `rollcall detect` and a bank of correlators on FFTW, on recordings of a busy band.

The bank has a matched filter for every id at every carrier, and finds the strongest. It decides
nothing, so any receiver built on it costs more. Run this on an otherwise idle machine.
"""

import argparse
import json
import math
import random
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmark import BUSY_BAND, SAMPLE_RATE, Bench, Case

# Two LoRa networks and the meters of a street, all of which hop, and a switching supply's impulses.
INTERFERERS = """
[[sim.interferers]]
kind = "chirp"
level_db = [20, 40]
offset_hz = [-300e3, 300e3]
packet_s = [0.03, 0.12]
duty_cycle = 0.3

[[sim.interferers]]
kind = "chirp"
rate_hz = 122
level_db = [10, 30]
offset_hz = [-300e3, 300e3]
packet_s = [0.2, 0.4]
duty_cycle = 0.2

[[sim.interferers]]
kind = "fsk"
level_db = [15, 35]
offset_hz = [-300e3, 300e3]
packet_s = [0.005, 0.02]
duty_cycle = 0.2

[[sim.interferers]]
kind = "noise"
level_db = [25, 40]
packet_s = [2e-6, 8e-6]
duty_cycle = 0.002
"""

# A correlator cancels nothing, so it must find only the bursts that are this far above the rest.
CLEAR_DB = 15
CHECKED_BURSTS = 1000
CF32_BYTES = 8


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


def output_of(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), check=False, capture_output=True, text=True)
    if done.returncode != 0:
        raise SystemExit(done.stderr.strip())
    return done.stdout


def signature(bench: Bench, node: int) -> bytes:
    """One period of a node's beacon: the second, which is clear of the burst's rising edge."""
    stem = bench.scratch / f"beacon{node}"
    output_of(bench.binary, "synth", "beacon", stem, "--node", node, "--sample-rate", SAMPLE_RATE)
    beacon = Recording.open(stem.with_suffix(".sigmf-meta"))
    first = round(beacon.bursts[0].start) + beacon.period
    return beacon.data.read_bytes()[CF32_BYTES * first : CF32_BYTES * (first + beacon.period)]


class Bank:
    """`correlator_bank.c`, compiled for this very processor."""

    def __init__(self, bench: Bench, band: Recording) -> None:
        program, signatures = bench.scratch / "bank", bench.scratch / "signatures.cf32"
        source = Path(__file__).with_name("correlator_bank.c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        output_of("cc", *flags, source, "-o", program, "-lfftw3f", "-lm")
        ids = range(1, band.air["nodes"] + 1)
        signatures.write_bytes(b"".join(signature(bench, id) for id in ids))
        max_cfo_cycles = band.air["max_cfo_hz"] / SAMPLE_RATE
        self.command = program, band.data, signatures, band.period, max_cfo_cycles

    def run(self) -> Any:
        return json.loads(output_of(*self.command))


def is_clear(burst: Burst, band: Recording) -> bool:
    """Whether it stands clear of the noise and of all that it overlaps."""
    others = (other for other in band.bursts if other is not burst)
    overlapping = (o for o in others if abs(o.start - burst.start) < band.burst_length)
    rest = 1 + sum(10 ** (other.snr_db / 10) for other in overlapping)
    return burst.snr_db - 10 * math.log10(rest) >= CLEAR_DB


def check(peaks: list[dict[str, float]], band: Recording) -> int:
    """Exits unless the peaks within clear bursts name their senders and carriers. Counts those."""
    checked = 0
    for burst in band.bursts[:CHECKED_BURSTS]:
        last_start = burst.start + band.burst_length - band.period
        within = [peak for peak in peaks if burst.start - 1 < peak["start"] < last_start + 1]
        if within and is_clear(burst, band):
            peak = max(within, key=lambda peak: peak["power"])
            error_cycles = abs(peak["cfo_cycles"] - burst.cfo_hz / SAMPLE_RATE)
            if peak["node"] != burst.node or error_cycles > 1 / (2 * band.period):
                raise SystemExit(f"the bank took {burst} for {peak}")
            checked += 1
    if not checked:
        raise SystemExit("no burst is clear enough to check the bank by; give more --seconds")
    return checked


def synthesize_custom(bench: Bench, ids: int, chips: int) -> Case:
    """The busy band again, with random signatures in place of the Gold codes."""
    rng = random.Random(1)
    rows = (f"{rng.getrandbits(chips):0{chips}b}\n" for _ in range(ids))
    (bench.scratch / "signatures.txt").write_text("".join(rows))
    air = '[air]\ncode = "custom"\nsignatures = "signatures.txt"\n'
    return bench.synthesize("custom signatures", air + BUSY_BAND)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=4, help="of signal (default: 4)")
    parser.add_argument("--runs", type=int, default=3, help="of each receiver (default: 3)")
    args = parser.parse_args()
    if not (args.runs >= 1 and 0.01 <= args.seconds <= 600):
        parser.error("give --runs 1 or more, and --seconds 0.01 to 600")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.binary.resolve(), Path(scratch), args.seconds, args.runs)
        busy = bench.synthesize("busy band", BUSY_BAND)
        band = Recording.open(busy.meta)
        cases = (
            busy,
            bench.synthesize("with interference", BUSY_BAND + INTERFERERS),
            synthesize_custom(bench, band.air["nodes"], 127),
        )
        sent = [len(Recording.open(case.meta).bursts) for case in cases]
        bank = Bank(bench, band)
        # They take turns, so that a drift hits them alike. The bank costs the same on any samples.
        rounds = [(bank.run(), *map(bench.detect, cases)) for _ in range(args.runs)]
    theirs, *ours = zip(*rounds, strict=True)
    first = theirs[0]
    print(
        f"The bank, on {first['library']}, correlates {band.air['nodes']} ids at "
        f"{first['carriers']} carriers.\nIt names the id and the carrier of "
        f"{check(first['peaks'], band)} bursts that are {CLEAR_DB} dB above the rest.\n"
    )
    theirs_s = statistics.median(run["processor_s"] for run in theirs)
    print(f"Processor seconds for a second of signal, median of {args.runs}:")
    print(f"  {'the FFTW bank':28} {theirs_s / args.seconds:6.3f}")
    for case, costs, bursts in zip(cases, ours, sent, strict=True):
        ours_s = statistics.median(cost.processor_s for cost in costs)
        print(
            f"  {'rollcall, ' + case.label:28} {ours_s / args.seconds:6.3f}  "
            f"{theirs_s / ours_s:4.1f} times less, {costs[0].detections} detections of {bursts} bursts"
        )


if __name__ == "__main__":
    main()
