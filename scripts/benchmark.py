#!/usr/bin/env python3
"""Measures what `rollcall detect` costs. Run it on an otherwise idle machine."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

RUNS = 3

# Sixteen neighbors that never end their round, from 54 dB down to 14 dB.
BUSY_NETWORK = (
    '[sim]\nfading = "none"\n[sim.protocol]\nquiet_slots = 1e8\n'
    + "".join(
        f"[[sim.nodes]]\nid = {2 * n + 1}\ndistance_m = {10 ** ((21 + n * 40 / 15) / 30) - 1:.2f}\n"
        for n in range(16)
    )
)


@dataclass(frozen=True)
class Recording:
    meta: Path
    config: Path


@dataclass(frozen=True)
class Cost:
    signal_s: float
    processor_s: float
    wall_s: float
    peak_mb: float

    def __str__(self) -> str:
        cores = self.processor_s / self.signal_s
        return f"{cores:.3f} processor seconds a second, {self.peak_mb:.0f} MB"


@dataclass(frozen=True)
class Bench:
    binary: Path
    scratch: Path

    def synthesize(self, name: str, settings: str, seconds: float) -> Recording:
        stem = self.scratch / name
        config = stem.with_suffix(".toml")
        config.write_text(settings)
        command = ["synth", "network", str(stem), "--config", str(config), "--for", f"{seconds}s"]
        subprocess.run([self.binary, *command], check=True, capture_output=True)
        return Recording(stem.with_suffix(".sigmf-meta"), config)

    def detect_once(self, recording: Recording) -> Cost:
        command = [str(self.binary), "detect", str(recording.meta), "--json"]
        command += ["--config", str(recording.config)]
        with tempfile.TemporaryFile() as events:
            began = time.monotonic()
            child = subprocess.Popen(command, stdout=events, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            wall_s = time.monotonic() - began
            if status != 0:
                raise SystemExit(f"failed: {' '.join(command)}")
            events.seek(0)
            samples = json.loads(events.readlines()[-1])["samples"]
        rate = json.loads(recording.meta.read_text())["global"]["core:sample_rate"]
        return Cost(samples / rate, usage.ru_utime + usage.ru_stime, wall_s, usage.ru_maxrss / 1024)

    def detect(self, recording: Recording) -> Cost:
        """The median of a few runs."""
        costs = [self.detect_once(recording) for _ in range(RUNS)]
        return sorted(costs, key=lambda cost: cost.processor_s)[RUNS // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--recording", nargs=2, type=Path, metavar=("META", "CONFIG"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.binary.resolve(), Path(scratch))
        if args.recording:
            print(bench.detect(Recording(*args.recording)))
        else:
            print("busy band:", bench.detect(bench.synthesize("busy", BUSY_NETWORK, 2)))


if __name__ == "__main__":
    main()
