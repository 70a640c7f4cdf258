#!/usr/bin/env python3
"""Break a daemon's radio again and again: does it hear again in time, and does it leak?"""

import argparse
import json
import queue
import re
import statistics
import sys
import tempfile
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from testbed import Node, build_driver

# Each fault, and the cause of the gap that it must leave.
FAULTS = {
    "overflow": "overflow",
    "silent_loss": "loss",
    "silence": "downtime",
    "timeouts": "downtime",
    "empty_reads": "downtime",
    "stream_error": "downtime",
    "hang_in_read": "downtime",
    "timeouts hang_in_close": "downtime",
    "abort": "downtime",
    "unplugged": "downtime",
}
RESUME_LIMIT_S = 5.0
GROWTH_LIMIT_KIB = 1024
PATIENCE_S = 30.0
ENDLESS_ROUND = 10**6

Event = dict[str, Any]


class Usage(NamedTuple):
    memory_kib: int
    descriptors: int
    threads: int
    children: int


class Watched:
    """A running daemon, and its events as they come."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.process = node.start(0, ENDLESS_ROUND, ["--json"])
        self.events: queue.Queue[Event] = queue.Queue()
        self.log: list[str] = []
        threading.Thread(target=self.collect, daemon=True).start()

    def collect(self) -> None:
        for line in self.process.stdout or []:
            if line.startswith("{"):
                self.events.put(json.loads(line))
            else:
                self.log.append(line)

    def wait_for(self, kind: str, holds: Callable[[Event], bool]) -> Event:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            try:
                event = self.events.get(timeout=max(0.0, deadline - time.monotonic()))
            except queue.Empty:
                sys.exit(
                    f"no {kind} within {PATIENCE_S} s; the log ends:\n{''.join(self.log[-20:])}"
                )
            if event["event"] == "neighbor_down":
                sys.exit(f"a fault expired a neighbor: {event}")
            if event["event"] == kind and holds(event):
                return event

    def wait_to_hear(self, after_s: float) -> None:
        self.wait_for("detection", lambda burst: burst["time_s"] > after_s and burst["snr_db"] > 15)

    def usage(self) -> Usage:
        process = Path(f"/proc/{self.process.pid}")
        status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
        return Usage(
            memory_kib=int(status["RssAnon"].split()[0]),
            descriptors=len(list((process / "fd").iterdir())),
            threads=int(status["Threads"]),
            children=count_children(self.process.pid),
        )

    def metrics(self) -> str:
        url = re.findall(r"http://\S+/metrics", "".join(self.log))[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url, timeout=PATIENCE_S) as answer:
            return str(answer.read().decode())


def count_children(parent: int) -> int:
    """Zombies included."""
    count = 0
    for status in Path("/proc").glob("[0-9]*/status"):
        try:
            count += f"\nPPid:\t{parent}\n" in status.read_text()
        except OSError:
            continue  # It ended meanwhile.
    return count


def count_listening(air: Path) -> int:
    """The processes that still have the air open, whoever their parent is by now."""
    count = 0
    for descriptors in Path("/proc").glob("[0-9]*/fd"):
        try:
            count += any(link.readlink() == air for link in descriptors.iterdir())
        except OSError:
            continue  # It ended meanwhile, or is another user's.
    return count


def seconds_to_resume(daemon: Watched, fault: str) -> float:
    """From the fault's onset to the report of a burst that came after its gap."""
    started = time.monotonic()
    draft = daemon.node.control.with_suffix(".draft")
    draft.write_text(f"once {fault}")
    draft.rename(daemon.node.control)
    gap = daemon.wait_for("gap", lambda gap: gap["cause"] == FAULTS[fault])
    daemon.wait_to_hear(gap["time_s"] + gap["duration_s"])
    return time.monotonic() - started


def run(daemon: Watched, cycles: int) -> list[str]:
    """Print the figures, and return what is wrong with them."""
    daemon.wait_to_hear(1.0)
    times: dict[str, list[float]] = defaultdict(list)
    usages = []
    for cycle in range(cycles):
        fault = list(FAULTS)[cycle % len(FAULTS)]
        times[fault].append(seconds_to_resume(daemon, fault))
        usages.append(daemon.usage())
        print(f"{cycle + 1:4} {fault:24}{times[fault][-1]:5.2f} s  {usages[-1]}", file=sys.stderr)

    print(f"{'fault':24}median s  worst s")
    for fault, seconds in times.items():
        print(f"{fault:24}{statistics.median(seconds):8.2f} {max(seconds):8.2f}")
    problems = [f"{fault} took too long" for fault in times if max(times[fault]) > RESUME_LIMIT_S]

    # Buffers grow to their working size in the first pass through the faults.
    passes = usages[len(FAULTS) : 2 * len(FAULTS)], usages[-len(FAULTS) :]
    print(f"\n{'median of':24}2nd pass     last")
    for name in Usage._fields:
        early, late = (statistics.median_high(getattr(u, name) for u in some) for some in passes)
        print(f"{name:24}{early:8} {late:8}")
        if late - early > (GROWTH_LIMIT_KIB if name == "memory_kib" else 0):
            problems.append(f"{name} grew")
    print(*re.findall(r"^rollcall_radio_reopens_total .*", daemon.metrics(), re.MULTILINE))
    return problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100)
    cycles = parser.parse_args().cycles
    if cycles < 3 * len(FAULTS):
        parser.error(f"growth takes at least {3 * len(FAULTS)} cycles to show")
    build_driver()
    with tempfile.TemporaryDirectory() as directory:
        daemons = [Watched(Node(id, Path(directory))) for id in (1, 2)]
        try:
            problems = run(daemons[0], cycles)
        finally:
            for daemon in daemons:
                daemon.process.terminate()
            statuses = [daemon.process.wait(PATIENCE_S) for daemon in daemons]
        if any(statuses):
            problems.append(f"the daemons ended with {statuses}")
        if count_listening(Path(directory) / "air"):
            problems.append("a radio's process outlived its daemon")
    print("\n".join(problems) or "ok")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
