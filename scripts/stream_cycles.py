#!/usr/bin/env python3
"""Stall and restart the servers of both streams: does the daemon hear again in time, and does it leak?"""

import argparse
import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from fault_cycles import ENDLESS_ROUND, GROWTH_LIMIT_KIB, RESUME_LIMIT_S
from testbed import RELEASE, ROOT, TARGET, Node
from watched import Watched, conclude, judge_quarters

STUBS = TARGET / "stubs"
# Where install-deps.sh unpacks it.
RTL_TCP = "/usr/local/lib/rollcall-test/rtl_tcp"
# The first outages let the retries get as far apart as they do, and end at every phase of them. The
# rest end at once.
OUTAGES_S = [4.0, 4.4, 4.8, 5.2, 5.6]
# The detector reuses its buffers, and those that only a backlog needs take ten or so to reach their size.
CYCLES = 40
# After a stall, a throttle sends all that it owes at once, which fills the queues for a while.
CATCHING_UP_S = 3.0

CONFIG = """\
[radio]
source = "{source}"
address = "127.0.0.1:{port}"
frequency_hz = 915e6
sample_rate = 1e6

[protocol]
{protocol}

[http]
listen = "127.0.0.1:0"
"""


class Server:
    """The real server of a stream, playing `air.cf32` in `directory`."""

    def __init__(self, source: str, directory: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as unused:
            self.port: int = unused.getsockname()[1]
        flowgraph = [str(ROOT / "deploy/examples/flowgraph.py"), str(directory / "air.cf32")]
        self.command = {
            "rtl_tcp": [RTL_TCP, "-a", "127.0.0.1", "-p", str(self.port)],
            "zmq": ["/usr/bin/python3", *flowgraph, f"--address=tcp://127.0.0.1:{self.port}"],
        }[source]
        # The stub comes ahead of any real library, so that no real dongle is reached.
        self.variables = {"LD_LIBRARY_PATH": str(STUBS), "ROLLCALL_STUB_BOARD": str(directory)}
        self.process: subprocess.Popen[bytes] | None = None

    def resume(self) -> None:
        if self.process:
            self.process.send_signal(signal.SIGCONT)
        else:
            quiet, variables = subprocess.DEVNULL, os.environ | self.variables
            self.process = subprocess.Popen(self.command, env=variables, stdout=quiet, stderr=quiet)

    def stall(self) -> None:
        if self.process:
            self.process.send_signal(signal.SIGSTOP)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None


def run(daemon: Watched, server: Server, cycles: int) -> list[str]:
    """Print the figures, and return what is wrong with them."""
    times: dict[str, list[float]] = defaultdict(list)
    usages = []

    def recover(fault: str, outage_s: float) -> None:
        daemon.wait_until("fault", lambda: daemon.metric("radio_up") == 0)
        time.sleep(outage_s)
        started = time.monotonic()
        server.resume()
        if times:
            daemon.wait_to_resume("downtime")
        else:
            daemon.wait_to_hear(0)
        times[fault].append(time.monotonic() - started)

    recover("absent", OUTAGES_S[0])
    for cycle in range(cycles):
        for fault, disturb in [("stalled", server.stall), ("restarted", server.kill)]:
            disturb()
            recover(fault, OUTAGES_S[cycle] if cycle < len(OUTAGES_S) else 0)
            usages.append(daemon.usage_at_rest(CATCHING_UP_S))
        print(f"{cycle + 1:4} {usages[-1]}", file=sys.stderr)

    for fault, seconds in times.items():
        print(f"{fault:24}{statistics.median(seconds):8.2f} {max(seconds):8.2f}")
    problems = [f"{fault} took too long" for fault in times if max(times[fault]) > RESUME_LIMIT_S]
    return problems + judge_quarters("median of", usages, GROWTH_LIMIT_KIB)


def try_source(source: str, directory: Path, cycles: int) -> int:
    print(f"\n{source:24}median s  worst s")
    node, server = Node(1, directory), Server(source, directory)
    node.config.write_text(CONFIG.format(source=source, port=server.port, protocol=ENDLESS_ROUND))
    daemon = Watched(node)
    try:
        return conclude([daemon], lambda: run(daemon, server, cycles))
    finally:
        server.kill()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=CYCLES, choices=range(4, 200), metavar="N")
    cycles = parser.parse_args().cycles
    subprocess.run(["bash", ROOT / "scripts/build-stubs.sh", STUBS], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        synth = [str(RELEASE), "synth", "network", str(directory / "air"), "--for", "1s"]
        subprocess.run(synth, check=True)
        (directory / "air.sigmf-data").rename(directory / "air.cf32")
        return max(try_source(source, directory, cycles) for source in ("rtl_tcp", "zmq"))


if __name__ == "__main__":
    sys.exit(main())
