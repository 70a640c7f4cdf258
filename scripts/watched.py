"""Daemons of a testbed that a script disturbs, and what they use meanwhile."""

import json
import queue
import re
import statistics
import sys
import threading
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPResponse
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from testbed import Node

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
PATIENCE_S = 30.0
READING_INTERVAL_S = 0.1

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
        self.process = node.start(["--json"])
        self.events: queue.Queue[Event] = queue.Queue()
        self.expired: list[int] = []
        self.log: list[str] = []
        threading.Thread(target=self.collect, daemon=True).start()

    def collect(self) -> None:
        for line in self.process.stdout or []:
            if not line.startswith("{"):
                self.log.append(line)
                continue
            event = json.loads(line)
            if event["event"] == "neighbor_down":
                self.expired.append(event["node"])
            self.events.put(event)

    def wait_until(self, what: str, holds: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not holds():
            if time.monotonic() > deadline:
                self.give_up(what)
            time.sleep(0.05)

    def wait_for(self, kind: str, holds: Callable[[Event], bool]) -> Event:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            try:
                event = self.events.get(timeout=max(0.0, deadline - time.monotonic()))
            except queue.Empty:
                self.give_up(kind)
            if event["event"] == kind and holds(event):
                return event

    def give_up(self, what: str) -> NoReturn:
        ending = "".join(self.log[-20:])
        sys.exit(f"node {self.node.id}: no {what} within {PATIENCE_S} s; the log ends:\n{ending}")

    def wait_to_hear(self, after_s: float) -> None:
        self.wait_for("detection", lambda burst: burst["time_s"] > after_s and burst["snr_db"] > 15)

    def wait_to_resume(self, cause: str) -> None:
        """Wait for a gap with this cause, and for a burst after it."""
        gap = self.wait_for("gap", lambda gap: gap["cause"] == cause)
        self.wait_to_hear(gap["time_s"] + gap["duration_s"])

    def survive(self, fault: str) -> None:
        """Give its radio one of FAULTS, and wait until it hears again."""
        draft = self.node.control.with_suffix(".draft")
        draft.write_text(f"once {fault}")
        draft.rename(self.node.control)
        self.wait_to_resume(FAULTS[fault])

    def usage(self) -> Usage:
        process = Path(f"/proc/{self.process.pid}")
        status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
        return Usage(
            memory_kib=int(status["RssAnon"].split()[0]),
            descriptors=len(list((process / "fd").iterdir())),
            threads=int(status["Threads"]),
            children=count_children(self.process.pid),
        )

    def usage_at_rest(self, seconds: float) -> Usage:
        """The least for so long, as a connection takes a moment to close and a backlog to clear."""
        readings = []
        for _ in range(round(seconds / READING_INTERVAL_S)):
            time.sleep(READING_INTERVAL_S)
            readings.append(self.usage())
        return Usage(*map(min, zip(*readings)))

    def origins(self) -> list[str]:
        return re.findall(r"http://[^/\s]+", "".join(self.log))

    def open(self, route: str) -> HTTPResponse:
        self.wait_until("HTTP address", self.origins)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        answer: HTTPResponse = direct.open(self.origins()[-1] + route, timeout=PATIENCE_S)
        return answer

    def get(self, route: str) -> str:
        with self.open(route) as answer:
            return answer.read().decode()

    def metric(self, series: str) -> float:
        page = self.get("/metrics")
        return float(re.findall(rf"^rollcall_{re.escape(series)} (.*)", page, re.MULTILINE)[0])

    def stop(self) -> list[str]:
        """End it, and return what was wrong with that."""
        self.process.terminate()
        status = self.process.wait(PATIENCE_S)
        return [f"node {self.node.id} ended with {status}"] if status else []


def stop_all(daemons: list[Watched]) -> list[str]:
    """End the last daemons on an air, and return what was wrong with that."""
    problems = [problem for daemon in daemons for problem in daemon.stop()]
    if count_listening(daemons[0].node.directory / "air"):
        problems.append("a radio's process outlived its daemon")
    return problems


def conclude(daemons: list[Watched], trial: Callable[[], list[str]]) -> int:
    """Run the trial, stop the daemons, print the problems of both, and return the exit status."""
    try:
        problems = trial()
    finally:
        endings = stop_all(daemons)
    problems += endings
    print("\n".join(problems) or "ok")
    return int(bool(problems))


def judge_growth(early: list[Usage], late: list[Usage], memory_limit_kib: int) -> list[str]:
    """Print the medians of both, and return what grew."""
    problems = []
    for name in Usage._fields:
        before, after = (statistics.median_high(getattr(u, name) for u in s) for s in (early, late))
        print(f"{name:24}{before:8} {after:8}")
        # Short-lived threads come and go, so a count has grown only once it is usually beyond its peak.
        peak = max(getattr(usage, name) for usage in early)
        if after > (before + memory_limit_kib if name == "memory_kib" else peak):
            problems.append(f"{name} grew")
    return problems


def judge_quarters(title: str, usages: list[Usage], memory_limit_kib: int) -> list[str]:
    """The last quarter against the second, as reused buffers grow to their size in the first."""
    print(f"\n{title:21}2nd quarter     last")
    quarter = len(usages) // 4
    return judge_growth(usages[quarter : 2 * quarter], usages[-quarter:], memory_limit_kib)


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
