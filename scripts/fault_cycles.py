#!/usr/bin/env python3
"""Break a daemon's radio again and again: does it hear again in time, and does it leak?"""

import argparse
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from testbed import Node, build_driver
from watched import FAULTS, Watched, conclude, judge_growth

RESUME_LIMIT_S = 5.0
GROWTH_LIMIT_KIB = 1024
ENDLESS_ROUND = "quiet_slots = 1e6"


def run(daemon: Watched, cycles: int) -> list[str]:
    """Print the figures, and return what is wrong with them."""
    daemon.wait_to_hear(1.0)
    times: dict[str, list[float]] = defaultdict(list)
    usages = []
    for cycle in range(cycles):
        fault = list(FAULTS)[cycle % len(FAULTS)]
        started = time.monotonic()
        daemon.survive(fault)
        times[fault].append(time.monotonic() - started)
        usages.append(daemon.usage())
        print(f"{cycle + 1:4} {fault:24}{times[fault][-1]:5.2f} s  {usages[-1]}", file=sys.stderr)

    print(f"{'fault':24}median s  worst s")
    for fault, seconds in times.items():
        print(f"{fault:24}{statistics.median(seconds):8.2f} {max(seconds):8.2f}")
    problems = [f"{fault} took too long" for fault in times if max(times[fault]) > RESUME_LIMIT_S]
    problems += [f"a fault expired node {node}" for node in daemon.expired]

    # Buffers grow to their working size in the first pass through the faults.
    second, last = usages[len(FAULTS) : 2 * len(FAULTS)], usages[-len(FAULTS) :]
    print(f"\n{'median of':24}2nd pass     last")
    problems += judge_growth(second, last, GROWTH_LIMIT_KIB)
    print(f"{daemon.metric('radio_reopens_total'):.0f} reopens")
    return problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=100)
    cycles = parser.parse_args().cycles
    if cycles < 3 * len(FAULTS):
        parser.error(f"growth takes at least {3 * len(FAULTS)} cycles to show")
    build_driver()
    with tempfile.TemporaryDirectory() as directory:
        nodes = [Node(id, Path(directory)) for id in (1, 2)]
        for node in nodes:
            node.configure(ENDLESS_ROUND)
        daemons = [Watched(node) for node in nodes]
        return conclude(daemons, lambda: run(daemons[0], cycles))


if __name__ == "__main__":
    sys.exit(main())
