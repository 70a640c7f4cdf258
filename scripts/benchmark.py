#!/usr/bin/env python3
"""Measures how the costs of `detect` and `simulate` scale. Run it on an otherwise idle machine."""

import argparse
import json
import math
import os
import subprocess
import tempfile
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

SAMPLE_RATE = 1e6

EMPTY_BAND = "[sim]\nmean_nodes = 0\n"

# Sixteen neighbors that never end their round, from 54 dB down to 14 dB.
BUSY_BAND = '[sim]\nfading = "none"\n[sim.protocol]\nquiet_slots = 1e8\n' + "".join(
    f"[[sim.nodes]]\nid = {2 * n + 1}\ndistance_m = {10 ** ((21 + n * 40 / 15) / 30) - 1:.2f}\n"
    for n in range(16)
)


@dataclass(frozen=True)
class Case:
    label: str
    meta: Path
    config: Path
    sample_rate: float = SAMPLE_RATE
    # As taskset takes them. None is every core.
    cores: str | None = None


@dataclass(frozen=True)
class Cost:
    signal_s: float
    processor_s: float
    wall_s: float
    peak_mb: float
    detections: int

    def __str__(self) -> str:
        return (
            f"{self.signal_s:5.1f} s of signal in {self.wall_s:6.2f} s, "
            f"{self.processor_s / self.signal_s:.3f} processor seconds a second, "
            f"{self.peak_mb:.0f} MB"
        )


def run(command: list[str]) -> tuple[float, float, float, dict[str, Any]]:
    """Its time by the clock and on the processor, its peak in MB, and its last line."""
    with tempfile.TemporaryFile() as lines:
        began = time.monotonic()
        child = subprocess.Popen(command, stdout=lines, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.monotonic() - began
        if status != 0:
            raise SystemExit(f"failed: {' '.join(command)}")
        lines.seek(0)
        # A child's peak memory starts at ours, so we must never hold much.
        last = json.loads(deque(lines, maxlen=1)[0])
    return wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, last


@dataclass(frozen=True)
class Bench:
    binary: Path
    scratch: Path
    seconds: float
    runs: int

    def configure(self, label: str, settings: str) -> Path:
        config = self.scratch / f"{label}.toml"
        config.write_text(settings)
        return config

    def synthesize(self, label: str, settings: str, times_as_long: int = 1) -> Case:
        stem, config = self.scratch / label, self.configure(label, settings)
        command = [str(self.binary), "synth", "network", str(stem), "--config", str(config)]
        command += ["--for", f"{round(1000 * self.seconds) * times_as_long}ms"]
        command += ["--sample-rate", str(SAMPLE_RATE)]
        done = subprocess.run(command, check=False, capture_output=True, text=True)
        if done.returncode != 0:
            raise SystemExit(done.stderr.strip())
        return Case(label, stem.with_suffix(".sigmf-meta"), config)

    def detect(self, case: Case) -> Cost:
        command = ["taskset", "-c", case.cores] if case.cores else []
        command += [str(self.binary), "detect", str(case.meta), "--json"]
        command += ["--config", str(case.config)]
        wall_s, processor_s, peak_mb, summary = run(command)
        signal_s = summary["samples"] / case.sample_rate
        return Cost(signal_s, processor_s, wall_s, peak_mb, summary["detections"])

    def simulate(self, label: str, settings: str, phy: str) -> tuple[float, float, float]:
        """The median processor seconds for a simulated one, the peak in MB, and the links."""
        command = [str(self.binary), "simulate", "--config", str(self.configure(label, settings))]
        command += ["--for", f"{round(1000 * self.seconds)}ms", "--phy", phy]
        runs = [run([*command, "--threads", "1", "--json"]) for _ in range(self.runs)]
        _, processor_s, peak_mb, point = sorted(runs, key=lambda done: done[1])[self.runs // 2]
        cost, links = processor_s / self.seconds, point["links"]
        print(f"  {label:12} {links:.0f} links, {cost:.3f} processor seconds a second, ", end="")
        print(f"{peak_mb:.0f} MB", flush=True)
        return cost, peak_mb, links

    def measure(self, *cases: Case) -> list[Cost]:
        """Prints each case's median run. The cases take turns, so that a drift hits them alike."""
        rounds = [[self.detect(case) for case in cases] for _ in range(self.runs)]
        medians = [
            sorted(costs, key=lambda cost: cost.wall_s)[self.runs // 2]
            for costs in zip(*rounds, strict=True)
        ]
        for case, cost in zip(cases, medians, strict=True):
            print(f"  {case.label:12} {cost}", flush=True)
        return medians


def compare_bands(bench: Bench, busy: Case) -> None:
    loud, quiet = bench.measure(busy, bench.synthesize("empty band", EMPTY_BAND))
    print(f"An empty band: {quiet.processor_s / loud.processor_s:.2f} times the processor time\n")


def compare_lengths(bench: Bench, busy: Case) -> None:
    short, long = bench.measure(busy, bench.synthesize("ten times", BUSY_BAND, 10))
    print(
        f"Ten times the recording: {long.processor_s / short.processor_s:.2f} times the processor "
        f"time, {long.peak_mb / short.peak_mb:.2f} times the peak memory\n"
    )


def compare_cores(bench: Bench, busy: Case) -> None:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        print("Two cores: not measured, for there is only one\n")
        return
    one, two = bench.measure(
        replace(busy, label="one core", cores=f"{cores[0]}"),
        replace(busy, label="two cores", cores=f"{cores[0]},{cores[1]}"),
    )
    print(f"Two cores: {one.wall_s / two.wall_s:.2f} times as fast\n")


def compare_modulations(bench: Bench) -> None:
    air = '[air]\nchip_rate = 250e3\nmodulation = "{}"\n'
    bands = [bench.synthesize(name, air.format(name) + BUSY_BAND) for name in ("psk", "gfsk")]
    psk, gfsk = bench.measure(*bands)
    print(f"GFSK: {gfsk.processor_s / psk.processor_s:.2f} times the processor time of PSK\n")


def compare_codebooks(bench: Bench) -> None:
    air = '[air]\ncode = "gold"\ndegree = 9\nnodes = {}\n'
    few = bench.synthesize("32 ids", air.format(32) + BUSY_BAND)
    many = replace(few, label="320 ids", config=bench.configure("320 ids", air.format(320)))
    small, large = bench.measure(few, many)
    ratio = large.processor_s / small.processor_s
    print(f"Ten times the codebook, at Gold degree 9: {ratio:.2f} times the processor time\n")


def compare_fields(bench: Bench) -> None:
    def field(nodes: int) -> str:
        side_m = 600 * math.sqrt(nodes / 1000)
        table = f"[testbed.field]\nnodes = {nodes}\nside_m = {side_m}\nrange_m = 50\n"
        return f"[air]\nnodes = 127\n[protocol]\nquiet_slots = 1e8\n{table}"

    small, large = (bench.simulate(f"{n} nodes", field(n), "model") for n in (1000, 4000))
    print(f"The model of 1000 nodes: {1 / small[0]:.2f} times as fast as real time on one core")
    ratio = large[0] / large[2] / (small[0] / small[2])
    print(f"Four times the nodes: {ratio:.2f} times the processor time for each link\n")


def compare_simulation(bench: Bench, busy: Case) -> None:
    """Each node hears about what the busy band holds."""
    ids = range(1, 18)
    nodes = "".join(f"[[testbed.nodes]]\nid = {n}\n" for n in ids)
    links = "".join(
        f"[[testbed.links]]\nfrom = {a}\nto = {b}\nsnr_db = {14 + 2.5 * (a - 1)}\n"
        for a in ids
        for b in ids
        if a != b
    )
    settings = f"[protocol]\nquiet_slots = 1e8\n{nodes}{links}"
    (alone,) = bench.measure(busy)
    each = bench.simulate("17 nodes", settings, "waveform")[0] / len(ids)
    ratio = each / (alone.processor_s / alone.signal_s)
    print(f"A node on waveforms: {ratio:.2f} times the processor time of detect")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=4, help="of signal (default: 4)")
    parser.add_argument("--runs", type=int, default=3, help="of each case (default: 3)")
    parser.add_argument(
        "--recording", nargs=2, type=Path, metavar=("META", "CONFIG"), help="measure only this"
    )
    args = parser.parse_args()
    if not (args.runs >= 1 and 0.001 <= args.seconds <= 3600):
        parser.error("give --runs 1 or more, and --seconds 0.001 to 3600")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.binary.resolve(), Path(scratch), args.seconds, args.runs)
        if args.recording:
            meta, config = args.recording
            rate = json.loads(meta.read_text())["global"]["core:sample_rate"]
            bench.measure(Case(meta.stem, meta, config, rate))
            return
        busy = bench.synthesize("busy band", BUSY_BAND)
        compare_bands(bench, busy)
        compare_lengths(bench, busy)
        compare_cores(bench, busy)
        compare_modulations(bench)
        compare_codebooks(bench)
        compare_fields(bench)
        compare_simulation(bench, busy)


if __name__ == "__main__":
    main()
