"""Sweeps p_transmit and density over a random field, on a Dask cluster, and writes CSV.

Usage: python dask_sweep.py [--scheduler tcp://HOST:8786] [--nodes N] [--trials N] > sweep.csv

With no scheduler, it starts a cluster on this computer. Every worker needs the rollcall package.
"""

import argparse
import itertools
import math
import sys

import pandas as pd
import rollcall
from dask.distributed import Client, LocalCluster

P_TRANSMIT = [0.1, 0.2, 0.4, 0.6]
NEIGHBORS = [10, 20]
RANGE_M = 50


def run_point(p_transmit: float, neighbors: int, nodes: int, trials: int) -> dict[str, object]:
    side_m = RANGE_M * math.sqrt(math.pi * nodes / neighbors)
    config: dict[str, dict[str, object]] = {
        "air": {"nodes": 127},
        "protocol": {"p_transmit": p_transmit},
        "testbed": {"field": {"nodes": nodes, "side_m": side_m, "range_m": RANGE_M}},
    }
    # Dask gives each core a task, so each takes one thread.
    found = rollcall.simulate_network(config, 0.5, trials, seed=1, phy="model", threads=1)
    return {
        "p_transmit": p_transmit,
        "side_m": side_m,
        "neighbors": found.neighbors,
        "discovery_s": found.discovery_s,
        "low_s": found.discovery_low_s,
        "high_s": found.discovery_high_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Sweeps a random field on a Dask cluster")
    parser.add_argument("--scheduler", help="the address of a running cluster")
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=10)
    args = parser.parse_args()
    cluster = args.scheduler or LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with Client(cluster) as client:
        points = itertools.product(P_TRANSMIT, NEIGHBORS)
        tasks = [client.submit(run_point, *point, args.nodes, args.trials) for point in points]
        pd.DataFrame(client.gather(tasks)).to_csv(sys.stdout, index=False)
    if isinstance(cluster, LocalCluster):
        cluster.close()


if __name__ == "__main__":
    main()
