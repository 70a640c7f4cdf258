#!/usr/bin/env python3
"""Put three daemons through months of events in minutes: do memory, descriptors or threads grow?"""

import argparse
import itertools
import json
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from testbed import RELEASE, Node, build_driver
from watched import FAULTS, Watched, conclude, judge_quarters

ROUTES = ["/metrics", "/", "/page/view", "/api/v1/status", "/api/v1/neighbors"]
SCRAPE_INTERVAL_S = 0.25
# These two have USRPs, which tell all the faults apart.
RESIDENT_IDS = [1, 5]
VISITOR_IDS = [2, 3, 4]
# This one only listens, with a correction that puts all beacons beyond its carrier search.
MISTUNED_ID, MISTUNED_PPM = 6, 20
GROWTH_LIMIT_KIB = 2048
MIN_CYCLES = 4
TOTALS = [
    "detections_total",
    "link_changes_total",
    "radio_reopens_total",
    'config_reloads_total{outcome="applied"}',
    'config_reloads_total{outcome="refused"}',
]


def configure(node: Node, quiet_slots: int = 80, gain_db: int = 30) -> None:
    node.configure(
        protocol=f"ttl_s = 3\nquiet_slots = {quiet_slots}",
        radio=f"gain_db = {gain_db}\nppm = {MISTUNED_PPM * (node.id == MISTUNED_ID)}",
        node=f'state_dir = "state{node.id}"',
        air="acknowledge = true",
    )


def start(node: Node) -> Watched:
    configure(node)
    return Watched(node)


def reload(daemon: Watched, outcome: str) -> None:
    series = f'config_reloads_total{{outcome="{outcome}"}}'
    before = daemon.metric(series)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_until(f"{outcome} reload", lambda: daemon.metric(series) > before)


def wait_for_table(daemon: Watched, present: list[Watched]) -> None:
    expected = {other.node.id: "two-way" for other in present if other is not daemon}

    def table() -> dict[int, str]:
        rows = json.loads(daemon.get("/api/v1/neighbors"))["neighbors"]
        return {row["node"]: row["link"] for row in rows}

    daemon.wait_until(f"table of {expected}", lambda: table() == expected)


def scrape(daemons: list[Watched], done: threading.Event) -> int:
    """Ask for every route until `done`, and return the number of answers."""
    answers = 0
    while not done.wait(SCRAPE_INTERVAL_S):
        for daemon in daemons:
            for route in ROUTES:
                daemon.get(route)
            with daemon.open("/api/v1/events") as stream:
                stream.readline()
            answers += len(ROUTES) + 1
    return answers


def host_visitor(daemons: list[Watched], cycle: int) -> list[str]:
    """A neighbor comes and goes, while a client of each daemon leaves its event stream unread."""
    streams = [daemon.open("/api/v1/events") for daemon in daemons]
    visitor = start(replace(daemons[0].node, id=VISITOR_IDS[cycle % len(VISITOR_IDS)]))
    try:
        for daemon in daemons:
            wait_for_table(daemon, [*daemons, visitor])
    finally:
        problems = visitor.stop()
    for daemon, stream in zip(daemons, streams):
        wait_for_table(daemon, daemons)
        stream.close()
    return problems


def disturb(daemon: Watched, cycle: int, restarts: bool) -> None:
    """A fault of the radio, a bad file, a live change, and a change of the radio if `restarts`."""
    daemon.survive(list(FAULTS)[cycle % len(FAULTS)])
    daemon.node.config.write_text("[protocol]\nquiet_slots = 'many'")
    reload(daemon, "refused")
    gains_db = [30 + restarts * (turn % 2) for turn in (cycle, cycle + 1)]
    configure(daemon.node, 81 + cycle % 2, gains_db[0])
    reload(daemon, "applied")
    if restarts:
        configure(daemon.node, 81 + cycle % 2, gains_db[1])
        reload(daemon, "applied")
        daemon.wait_to_resume("reload")


def run_cycle(daemons: list[Watched], cycle: int) -> list[str]:
    done, (*residents, mistuned) = threading.Event(), daemons
    with ThreadPoolExecutor() as pool:
        scraping = pool.submit(scrape, daemons, done)
        try:
            # A new pipeline would hide what the old one leaked, so the second daemon keeps its own.
            disturb(residents[0], cycle, restarts=True)
            disturb(residents[1], cycle, restarts=False)
            problems = host_visitor(residents, cycle)
            series = 'diagnosis{cause="off_frequency"}'
            mistuned.wait_until("diagnosis", lambda: mistuned.metric(series))
        finally:
            done.set()
        print(f"{cycle + 1:4} {scraping.result():4} answers", end="", file=sys.stderr)
    return problems


def run(daemons: list[Watched], seconds: float) -> list[str]:
    """Print the figures, and return what is wrong with them."""
    for daemon in daemons[:-1]:
        wait_for_table(daemon, daemons[:-1])
    started = time.monotonic()
    problems, usages = [], []
    for cycle in itertools.count():
        if cycle >= MIN_CYCLES and time.monotonic() - started > seconds:
            break
        problems += run_cycle(daemons, cycle)
        usages.append([daemon.usage_at_rest(0.5) for daemon in daemons])
        print("", *usages[-1], file=sys.stderr)

    print(f"{len(usages)} cycles in {time.monotonic() - started:.0f} s")
    for daemon, own in zip(daemons, map(list, zip(*usages))):
        name = f"node {daemon.node.id}"
        grown = judge_quarters(f"{name}, median of", own, GROWTH_LIMIT_KIB)
        problems += [f"{name}: {problem}" for problem in grown]
        print(len(daemon.expired), "neighbors expired")
        for series in TOTALS:
            print(f"{daemon.metric(series):.0f} {series}")
    return problems


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--binary", type=Path, default=RELEASE)
    options = parser.parse_args()
    build_driver()
    with tempfile.TemporaryDirectory() as directory:
        binary = options.binary.resolve()
        daemons = [start(Node(id, Path(directory), binary=binary)) for id in RESIDENT_IDS]
        daemons.append(start(Node(MISTUNED_ID, Path(directory), binary=binary, sends=False)))
        return conclude(daemons, lambda: run(daemons, 60 * options.minutes))


if __name__ == "__main__":
    sys.exit(main())
