"""simulate_network, against the binary, a closed form and a real Dask cluster."""

import io
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rollcall
from dask.distributed import Client, LocalCluster

FIELD = {"testbed": {"field": {"nodes": 60, "side_m": 150, "range_m": 50}}}
PAIR = {
    "air": {"timing": "shared", "guard_chips": 16},
    "protocol": {"p_transmit": 0.3},
    "testbed": {"nodes": [{"id": 1, "x_m": 0}, {"id": 2, "x_m": 20}]},
}


def test_it_gives_the_curve_of_the_command():
    field = "testbed.field={ nodes = 60, side_m = 150, range_m = 50 }"
    flags = ["--for", "200ms", "--trials", "3", "--seed", "5", "--phy", "model", "--json"]
    command = [os.environ["ROLLCALL"], "simulate", "--set", field, *flags]
    expected = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    found = rollcall.simulate_network(FIELD, duration_s=0.2, trials=3, seed=5, phy="model")
    assert pd.DataFrame(found.curve).to_dict("records") == expected["curve"]
    assert (found.links, found.discovery_s) == (expected["links"], expected["discovery_s"])


def test_a_file_with_a_key_gives_whole_tables_on_codes_that_nodes_pick(tmp_path):
    subprocess.run([os.environ["ROLLCALL"], "keygen", tmp_path / "network.key"], check=True)
    (config := tmp_path / "fleet.toml").write_text(
        'node.id = "auto"\nnetwork.key_file = "network.key"\nhook.command = ["true"]\n'
        "testbed.field = { nodes = 6, side_m = 30, range_m = 50 }\n"
    )
    found = rollcall.simulate_network(config, 10.0, phy="model")
    assert (found.links, found.whole_tables, found.phantoms) == (30, 1, 0)


@pytest.mark.parametrize(("phy", "trials"), [("model", 4000), ("waveform", 150)])
def test_a_pair_follows_the_closed_form(phy, trials):
    curve = rollcall.simulate_network(PAIR, 0.04, trials, phy=phy).curve
    expected = 1 - (1 - 0.3 * 0.7) ** curve["slots"]
    assert np.all(np.abs(curve["measured"] - expected) < curve["high"] - curve["low"])


def test_a_result_survives_pickling_and_one_trial_has_no_interval():
    found = pickle.loads(pickle.dumps(rollcall.simulate_network(FIELD, 0.1, phy="model")))
    assert len(found.curve) == 20 and found.curve["measured"][-1] > 0.5
    assert np.isnan(found.curve["low"]).all()


def test_another_thread_runs_meanwhile_and_ctrl_c_ends_it():
    # A job in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer needs the GIL, and the run would take days.
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        rollcall.simulate_network(FIELD, 10.0, 10**7, phy="model")


@pytest.mark.parametrize(
    ("config", "arguments", "cause"),
    [
        ({"testbeds": {"seed": 1}}, {}, "testbeds"),
        ({}, {}, "nodes is empty"),
        (FIELD | {"protocol": {"p_transmit": 2}}, {}, "p_transmit"),
        (FIELD | {"radio": {"max_duty_cycle": 0}}, {}, "max_duty_cycle"),
        (FIELD, {"phy": "ideal"}, "phy"),
        (FIELD, {"trials": 0}, "trials"),
        (FIELD, {"duration_s": float("nan")}, "duration_s"),
        (FIELD, {"duration_s": 1e12}, "memory"),
    ],
)
def test_bad_input_names_its_cause(config, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        rollcall.simulate_network(config, **{"phy": "model"} | arguments)


def test_the_example_sweeps_on_a_dask_cluster():
    example = Path(__file__).parents[1] / "examples/dask_sweep.py"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "--nodes", "100", "--trials", "3"]
        done = subprocess.run([sys.executable, example, *flags], check=True, capture_output=True)
        with Client(cluster) as client:
            remote = client.submit(rollcall.simulate_network, FIELD, 0.1, 2, 1, "model").result()
    assert np.array_equal(remote.curve, rollcall.simulate_network(FIELD, 0.1, 2, 1, "model").curve)
    times_s = pd.read_csv(io.BytesIO(done.stdout)).groupby("p_transmit")["discovery_s"]
    assert times_s.count().tolist() == [2] * 4
    assert times_s.max()[0.4] < times_s.min()[0.1]
