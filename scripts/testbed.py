#!/usr/bin/env python3
"""Rehearse a testbed: several rollcall daemons whose modelled radios share one simulated air."""

import argparse
import json
import os
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
DRIVER = TARGET / "driver"
RELEASE = TARGET / "release/rollcall"

# Each node's radio: its model, its crystal's error and its attenuator.
RADIOS = [
    "model=uhd,ppm=0.4,loss_db=8",
    "model=pluto,ppm=-0.9,loss_db=15",
    "model=lime,ppm=0.1,loss_db=22",
    "model=bladerf,ppm=-0.2,loss_db=18",
    "model=uhd,ppm=0.8,loss_db=12",
    "model=plain,ppm=-0.5,loss_db=20",
]

CONFIG = """\
[air]
nodes = 8
chip_rate = 100e3
max_cfo_hz = 2e3
{air}

[node]
id = {id}
{node}

[radio]
source = "soapy"
args = {args}
frequency_hz = 915e6
sample_rate = 200e3
transmit = {transmit}
{radio}

[protocol]
{protocol}

[http]
listen = "127.0.0.1:{port}"
"""


@dataclass
class Node:
    """One daemon of the testbed, whose files lie in `directory`."""

    id: int
    directory: Path
    port: int = 0
    binary: Path = RELEASE
    sends: bool = True

    @property
    def control(self) -> Path:
        """The file that gives its radio faults."""
        return self.directory / f"node{self.id}.faults"

    @property
    def config(self) -> Path:
        return self.directory / f"node{self.id}.toml"

    def configure(self, protocol: str, radio: str = "", node: str = "", air: str = "") -> None:
        """Write its config, with further lines for these tables."""
        files = f"air={self.directory / 'air'},control={self.control}"
        args = json.dumps(f"driver=rollcall_test,{RADIOS[self.id - 1]},{files}", ensure_ascii=False)
        lines = {"protocol": protocol, "radio": radio, "node": node, "air": air}
        lines["transmit"] = json.dumps(self.sends)
        self.config.write_text(CONFIG.format(id=self.id, args=args, port=self.port, **lines))

    def start(self, flags: list[str]) -> "subprocess.Popen[str]":
        """Start it as it was configured, with its events and its log on one pipe."""
        self.control.unlink(missing_ok=True)
        return subprocess.Popen(
            [self.binary, "run", "--config", self.config, *flags],
            env={**os.environ, "SOAPY_SDR_PLUGIN_PATH": str(DRIVER)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )


def build_driver() -> None:
    subprocess.run(["bash", ROOT / "scripts/build-driver.sh", DRIVER], check=True)


def relay(node: Node, daemon: "subprocess.Popen[str]") -> None:
    for line in daemon.stdout or []:
        sys.stdout.write(f"node {node.id} | {line}")
        sys.stdout.flush()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=3, choices=range(1, len(RADIOS) + 1))
    parser.add_argument("--for", dest="duration", help="stop after this long, such as 10s")
    parser.add_argument(
        "--port", type=int, default=9800, help="node N serves HTTP on this plus N; 0 for free ports"
    )
    options = parser.parse_args()

    build_driver()
    directory = TARGET / "testbed"
    directory.mkdir(exist_ok=True)
    (directory / "air").unlink(missing_ok=True)
    ids = range(1, options.nodes + 1)
    nodes = [Node(id, directory, options.port + id if options.port else 0) for id in ids]
    for node in nodes:
        node.configure("quiet_slots = 80")
    print(f"Configs are in {directory}. Ctrl-C stops the testbed. To break a radio:")
    print(f"    echo once hang_in_read > {nodes[0].control}", flush=True)

    flags = ["--for", options.duration] if options.duration else []
    daemons = [node.start(flags) for node in nodes]

    def stop(*_: object) -> None:
        for daemon in daemons:
            daemon.terminate()

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    relays = [threading.Thread(target=relay, args=pair) for pair in zip(nodes, daemons)]
    for thread in relays:
        thread.start()
    for thread in relays:
        thread.join()
    statuses = [daemon.wait() for daemon in daemons]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
