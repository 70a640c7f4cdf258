"""The installed package, against the binary, the simulator's truth and closed forms."""

import gzip
import json
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rollcall

RATE = 1e6
NETWORK = {
    "fading": "none",
    "nodes": [{"id": 3, "distance_m": 10}, {"id": 17, "distance_m": 30}],
}


def binary(*arguments):
    command = [os.environ["ROLLCALL"], *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def noise(count, level=0.01):
    pairs = np.random.default_rng(1).normal(0, level, (count, 2))
    return pairs @ np.array([1, 1j])


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("air") / "air"
    binary("synth", "network", path, "--for", "300ms")
    return path.with_suffix(".sigmf-meta")


@pytest.fixture(scope="module")
def air():
    return rollcall.simulate(0.2, RATE, sim=NETWORK)


def test_a_file_and_its_array_give_the_binarys_detections(capture):
    events = [json.loads(line) for line in binary("detect", capture, "--json").splitlines()]
    expected = pd.DataFrame([event for event in events if event["event"] == "detection"])
    samples = np.fromfile(capture.with_suffix(".sigmf-data"), np.complex64)
    for result in rollcall.detect(capture), rollcall.detect(samples, sample_rate=RATE):
        assert result.neighbors == events[-1]["neighbors"]
        found = pd.DataFrame(result.detections)
        pd.testing.assert_frame_equal(found, expected[found.columns], check_dtype=False)


def test_the_simulators_bursts_are_found_when_they_were_sent(air):
    result = rollcall.detect(air.samples, RATE, detector={"false_alarms_per_slot": 1e-9})
    sent = air.bursts[air.bursts["time_s"] < 0.198]
    found = result.detections[: len(sent)]
    assert result.neighbors == [3, 17] and len(sent) > 10
    assert found["node"].tolist() == sent["node"].tolist()
    np.testing.assert_allclose(found["time_s"], sent["time_s"], atol=1e-6)


def test_a_stream_in_pieces_gives_the_same_and_a_gap_moves_time(air):
    whole, receiver = rollcall.detect(air.samples, RATE), rollcall.Receiver(RATE)
    pieces = [receiver.push(piece) for piece in np.array_split(air.samples, 37)]
    assert np.concatenate([*pieces, receiver.skip(10**6)]).tolist() == whole.detections.tolist()
    later = np.concatenate([receiver.push(air.samples), receiver.finish()])
    assert later["time_s"].min() >= 1.2 and receiver.neighbors == [3, 17]
    with pytest.raises(ValueError, match="finished"):
        receiver.push(air.samples)


def test_other_arrays_are_converted_and_complex64_is_not_copied(air):
    pairs = (air.samples.view(np.float32).reshape(-1, 2) * 2**20).astype(">i4")
    strided = np.repeat(air.samples, 2)[::2]
    for form in air.samples.astype(complex), pairs, strided, air.samples.tolist():
        assert rollcall.detect(form, RATE).neighbors == [3, 17]
    tracemalloc.start()
    rollcall.detect(air.samples, RATE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < air.samples.nbytes / 10


def test_a_damaged_recording_is_read_with_the_binarys_warnings(air, tmp_path):
    samples = air.samples.copy()
    samples[1000:1003] = np.nan
    (path := tmp_path / "air.cf32.gz").write_bytes(gzip.compress(samples.tobytes(), 1)[:-5000])
    with pytest.warns(UserWarning) as caught:
        assert rollcall.detect(path, RATE).neighbors == [3, 17]
    texts = " ".join(str(warning.message) for warning in caught)
    assert "cut short; reading what is there" in texts and "3 of the samples" in texts
    assert {warning.filename for warning in caught} == {__file__}


def test_mistuned_samples_get_the_binarys_diagnosis(air, tmp_path):
    turns = np.exp(2j * np.pi * 0.06 * np.arange(len(air.samples)))
    samples = (air.samples * turns).astype(np.complex64)
    with pytest.warns(UserWarning, match="kHz high"):
        found = rollcall.detect(samples, RATE).diagnosis
    samples.tofile(path := tmp_path / "air_1000k.cf32")
    events = map(json.loads, binary("detect", "--json", path).splitlines())
    said = [event for event in events if event["event"] == "diagnosis"][-1]
    assert found.cause == said["cause"] == "off_frequency"
    assert found.offset_hz == pytest.approx(said["offset_hz"], abs=100)
    assert rollcall.detect(air.samples, RATE).diagnosis is None


def test_the_residual_is_the_noise_and_the_table_has_the_levels(air):
    result = rollcall.detect(air.samples, RATE, residual=True, links={"full_scale_dbm": -10})
    left = result.residual
    assert len(left.samples) / left.sample_rate == pytest.approx(len(air.samples) / RATE, abs=1e-4)
    silence = rollcall.simulate(0.1, RATE, sim={"mean_nodes": 0}).samples
    assert 0.5 < left.samples.var() / silence.var() < 1.2 < air.samples.var() / silence.var()
    assert [row["node"] for row in result.table] == result.neighbors != []
    for row in result.table:
        sent = air.bursts[air.bursts["node"] == row["node"]]
        assert row["snr_db"] == pytest.approx(sent["snr_db"].mean(), abs=1.5)
        assert row["rx_power_dbm"] == pytest.approx(row["rx_power_dbfs"] - 10)


def test_i_and_q_can_be_swapped_and_the_protocol_set(air):
    plain = rollcall.detect(air.samples, RATE).detections
    columns = np.stack([air.samples.imag, air.samples.real], axis=1)
    assert np.array_equal(rollcall.detect(columns, RATE, swap_iq=True).detections, plain)
    for ttl_s, is_empty in (1, True), (100, False):
        receiver = rollcall.Receiver(RATE, protocol={"ttl_s": ttl_s})
        receiver.push(air.samples)
        receiver.push(noise(2_000_000, air.samples.std() / 100))
        assert (receiver.table == []) == is_empty


def test_small_numbers_are_converted_by_the_block_and_too_many_signatures_not_at_all():
    pairs = np.random.default_rng(1).integers(-20, 20, (4_000_000, 2), np.int8)
    signatures = np.ones((10_000, 1000), np.int8)
    tracemalloc.start()
    rollcall.Receiver(RATE).push(pairs)
    with pytest.raises(ValueError, match="1048576 chips in all"):
        rollcall.Receiver(RATE, air={"signatures": signatures})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pairs.nbytes


def test_ctrl_c_does_not_wait_for_a_block_and_the_receiver_goes_on():
    air = {"degree": 11, "slot_chips": 10_000, "max_cfo_hz": 1000}
    receiver, samples = rollcall.Receiver(RATE, air=air), noise(200_000)
    samples[20_000:36_376] += rollcall.beacon(3, RATE, air=air)
    tasks = Path("/proc/self/task")

    def interrupt():
        # The block's thread, the main one and this.
        while len(set(tasks.iterdir()) - before) < 2:
            os.sched_yield()
        signal.raise_signal(signal.SIGINT)

    before = set(tasks.iterdir())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        receiver.push(samples)
    assert list(receiver.finish()["node"]) == [3]


def test_whole_numbers_in_settings_may_be_floats():
    network = {"nodes": [{"id": np.float64(40), "distance_m": 10}], "seed": 1e3}
    heard = rollcall.simulate(0.1, RATE, air={"nodes": 64.0}, sim=network)
    assert rollcall.detect(heard.samples, RATE, air={"nodes": 64.0}).neighbors == [40]


def test_gold_codes_have_their_three_correlations():
    one, other = (rollcall.signature(node).real for node in (1, 2))
    assert {int(one @ np.roll(other, lag)) for lag in range(127)} == {-17, -1, 15}


def test_a_custom_codebook_is_heard_with_its_channel():
    chips = np.arange(61)
    rows = [np.exp(-1j * np.pi * root * chips * (chips + 1) / 61) for root in (1, 7, 20)]
    profile = {"signatures": rows, "slot_chips": 1000, "max_cfo_hz": np.float32(500)}
    np.testing.assert_allclose(rollcall.signature(2, air=profile), rows[1], atol=1e-6)
    slot, burst = np.zeros(2000, complex), rollcall.beacon(2, RATE, air=profile)
    slot[100 : 100 + len(burst)] = 0.1 * burst
    samples = np.tile(slot + 0.5j * np.roll(slot, 6), 150) + noise(300_000)
    result = rollcall.detect(samples, RATE, air=profile)
    assert result.neighbors == [2]
    # Two paths 3 chips apart, with powers of 0.8 and 0.2.
    assert result.channels[2].delay_spread_s == pytest.approx(6e-6 * 0.4, rel=0.15)
    taps = result.channels[2].taps
    assert taps[np.argsort(abs(taps["gain"]))[-2]]["delay_s"] == pytest.approx(6e-6)


def test_a_config_file_holds_but_for_the_keys_that_a_dict_gives(tmp_path):
    (config := tmp_path / "lab.toml").write_text("[air]\ndegree = 9\nnodes = 200\n")
    assert len(rollcall.signature(150, config=config)) == 511
    longer = {"degree": np.int8(11), "slot_chips": 1e4}
    assert len(rollcall.signature(150, config=config, air=longer)) == 2047
    samples = noise(100_000)
    for start in range(10_000, 80_000, 20_000):
        burst = rollcall.beacon(150, RATE, config=config)
        samples[start : start + len(burst)] += burst
    assert rollcall.detect(samples, RATE, config=config).neighbors == [150]
    config.write_text("[air]\n\ndegre = 9\n")
    with pytest.raises(ValueError, match="lab.toml:3: air.degre"):
        rollcall.detect(samples, RATE, config=config)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rollcall.detect(noise(9)), "sample_rate"),
        (lambda: rollcall.detect(noise(9), 0), "rate"),
        (lambda: rollcall.detect(noise(9), float("nan")), "rate"),
        (lambda: rollcall.detect([1j, np.nan], RATE), "sample 1 "),
        (lambda: rollcall.detect(np.zeros((3, 3)), RATE), "two columns"),
        (lambda: rollcall.detect(["a"], RATE), "numbers"),
        (lambda: rollcall.detect("no such file.cf32", RATE), "no such file"),
        (lambda: rollcall.detect(noise(9), RATE, air={"node": 3}), "air.node: .*nodes"),
        (lambda: rollcall.detect(noise(9), RATE, air={"degree": "7"}), "degree"),
        (lambda: rollcall.detect(noise(9), RATE, air={"nodes": 200}), "degree = 9"),
        (lambda: rollcall.signature(1, air={"signatures": [[1, -1], [1, -1]]}), "row 2"),
        (lambda: rollcall.detect(noise(9), RATE, detector="matched-filter"), "a dict"),
        (lambda: rollcall.signature(1, air=7), "a dict"),
        (lambda: rollcall.signature(1, air={"nodes": 6.5}), "nodes"),
        (lambda: rollcall.signature(1, air={"chip_rate": np.inf}), "cannot be inf"),
        (lambda: rollcall.signature(-1), "node"),
        (lambda: rollcall.beacon(128, RATE), "128"),
        (lambda: rollcall.beacon(1, 1e300), "rate"),
        (lambda: rollcall.simulate(1e30, RATE), "memory"),
        (lambda: rollcall.simulate(1, RATE, sim={"mean_nodes": -1}), "mean_nodes"),
        (lambda: rollcall.Receiver(RATE).skip(-1), "samples"),
    ],
)
def test_bad_input_raises_with_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_other_threads_run_meanwhile_and_ctrl_c_stops_it(tmp_path):
    """The pipe never ends, so only the other thread's signal can."""
    os.mkfifo(pipe := tmp_path / "air.cf32")
    stopped = threading.Event()

    def feed():
        with pipe.open("wb") as writer:
            writer.write(noise(300_000).astype(np.complex64).tobytes())
            signal.raise_signal(signal.SIGINT)
            stopped.wait()

    # A shell may have started us with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=feed, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        rollcall.detect(pipe, RATE)
    stopped.set()


def test_the_example_goes_from_a_capture_to_a_plot(capture, tmp_path):
    example, plot = Path(__file__).parent / "../examples/plot_capture.py", tmp_path / "snr.svg"
    environment = os.environ | {"MPLCONFIGDIR": str(tmp_path), "MPLBACKEND": "svg"}
    subprocess.run([sys.executable, example, capture, plot], check=True, env=environment)
    assert f"node {rollcall.detect(capture).neighbors[0]}" in plot.read_text()
