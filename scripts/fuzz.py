"""Builds the fuzz targets, and runs each for a while from generated seeds.

The corpora stay in target/fuzz/corpus, so that a run goes on from the last. An input that fails is
left in tests/fuzz/artifacts.
"""

import argparse
import gzip
import io
import json
import os
import re
import struct
import subprocess
import sys
import tarfile
import tempfile
import wave
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "target/fuzz"
EXTREMES = ["0", "-1", "1e308", "1e-308", "nan", "inf", "null", "4294967296", "9" * 18, "9" * 19]
SAMPLES = struct.pack("<8f", 0.5, -1, 0, 1e30, float("nan"), 1e-40, 3, 4)
DAEMON = """
radio.source = "sim"
protocol.max_round_slots = 40
http.listen = "127.0.0.1:0"
control.socket = "control.sock"
"""
METADATA = json.dumps(
    {
        "global": {
            "core:datatype": "ci16_le",
            "core:sample_rate": 1e6,
            "core:num_channels": 2,
            "core:offset": 0,
            "core:trailing_bytes": 4,
            "rollcall:air": {"nodes": 8, "chip_rate": 1e5},
        },
        "captures": [
            {"core:sample_start": n, "core:global_index": 3 * n, "core:header_bytes": 2}
            | {"core:frequency": 9e8, "core:datetime": f"2026-01-02T03:04:0{n}Z"}
            for n in (0, 2)
        ],
        "annotations": [{"core:sample_start": 9}, {"core:generator": "us"}],
    }
).encode()
ROUND = [
    {"event": event, "time_s": 0, "unix_time_s": 1e9, "receiver": "a", "reason": "timer"}
    | {"round": 1, "fresh": True, "slots": 9, "neighbors": 1, "table": [], "p_transmit": 0.4}
    | {"slot_s": 0.005, "discoveries": [{"node": 2, "after_s": 0.01, "slots": 3}]}
    for event in ("round_start", "round_end")
]


def read_all(pattern: str) -> list[bytes]:
    paths = sorted(ROOT.glob(pattern))
    if not paths:
        sys.exit(f"no file is named {pattern}")
    return [path.read_bytes() for path in paths]


def in_both_encodings(texts: list[bytes]) -> list[bytes]:
    return [*texts, texts[0].decode().encode("utf-16")]


def archive(style: int, stem: str) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=style) as tar:
        for extension, content in [("data", SAMPLES), ("meta", METADATA)]:
            member = tarfile.TarInfo(f"{stem}.sigmf-{extension}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return packed.getvalue().rstrip(b"\0") + bytes(1024)


def wavs() -> list[bytes]:
    def plain(channels: int, width: int) -> bytes:
        file = io.BytesIO()
        with wave.open(file, "wb") as writer:
            writer.setparams((channels, width, 1_000_000, 0, "NONE", ""))
            writer.writeframes(bytes(range(48)))
        return file.getvalue()

    def chunk(name: bytes, content: bytes) -> bytes:
        return name + struct.pack("<I", len(content)) + content

    float_guid = bytes.fromhex("0300000000001000800000aa00389b71")
    extensible = struct.pack("<HHIIHHHHI", 0xFFFE, 2, 10**6, 8 * 10**6, 8, 32, 22, 32, 3)
    rf64 = b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", struct.pack("<QQQI", 200, 32, 4, 0))
    rf64 += chunk(b"fmt ", extensible + float_guid) + chunk(b"auxi", bytes(40))
    rf64 += b"data\xff\xff\xff\xff"
    xml = chunk(b"auxi", '<Definition RadioCenterFreq="915000000"/>'.encode("utf-16-le"))
    console = plain(2, 2).replace(b"data", xml + b"data")
    return [plain(1, 1), console, plain(4, 3), rf64 + SAMPLES + chunk(b"LIST", b"INFO")]


def segment(seconds: int) -> bytes:
    """Of GNU Radio's File Meta Sink."""

    def entry(key: bytes, layout: str, *values: float) -> bytes:
        return bytes([9, 7, 2, 0, len(key)]) + key + struct.pack(f">{layout}", *values)

    fixed = entry(b"strt", "BQ", 11, 171) + entry(b"bytes", "BQ", 11, len(SAMPLES))
    fixed += entry(b"cplx", "B", 0) + entry(b"type", "Bi", 3, 5) + entry(b"size", "Bi", 3, 8)
    fixed += entry(b"rx_time", "BIBQBd", 12, 2, 11, seconds, 4, 0.5)
    fixed += entry(b"rx_rate", "Bd", 4, 1e6) + entry(b"version", "Bi", 3, 0)
    return fixed + b"\6" + entry(b"rx_freq", "Bd", 4, 915e6) + b"\6" + SAMPLES


def arrays() -> list[bytes]:
    def array(dtype: str, fortran: bool, shape: tuple[int, ...]) -> bytes:
        header = repr({"descr": dtype, "fortran_order": fortran, "shape": shape}).encode()
        return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + bytes(range(32))

    return [array("<c8", False, (2, 2)), array(">i2", True, (2, 8)), array("<f2", True, (2, 2, 4))]


def frames() -> list[bytes]:
    in_use = {"sample_rate": 1e6, "receive": {"gain_range_db": [0, 9], "gains": {"PGA": 3}}}
    opened = {"driver": "uhd", "buffer": 9, "board": {"args": "driver=uhd"}, "in_use": in_use}
    request = {"position": 1, "start_s": 0.5, "at_ns": 7, "delay_s": 0}
    messages = [{"Samples": {"read_at_s": 1.5, "timestamp_ns": 7}}, {"Opened": opened}]
    messages.append({"Transmit": request})
    texts = [json.dumps(message).encode() for message in [*messages, "Overflow", {"Failed": "x"}]]
    return [struct.pack("NN", len(text), 4) + text + SAMPLES for text in texts]


def publisher() -> bytes:
    """A ZeroMQ greeting, a message of samples, and one with a tag."""
    greeting = (b"\xff" + bytes(8) + b"\x7f\3\0NULL").ljust(64, b"\0")
    plain = struct.pack("<4f", 0.5, -1, 0, 1)
    tagged = struct.pack("<HBQQQ", 0x5FF0, 1, 2, 1, 2) + b"\2\0\1a\n\0\0\0\0\1\1\0\7\1" + plain
    return greeting + b"\4\3PUB" + b"".join(bytes([0, len(m)]) + m for m in (plain, tagged))


def answers(rollcall: Path) -> list[bytes]:
    """What a real daemon says of the simulated network."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "daemon.toml")
        config.write_text(DAEMON)
        flags = ["--json", "--config", str(config)]
        command = [str(rollcall), "run", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as daemon:
            assert daemon.stdout
            events = {}
            try:
                for line in daemon.stdout:
                    events[json.loads(line)["event"]] = b"data: " + line
                    if "round_end" in events:
                        break
                asked = [[str(rollcall), query, *flags] for query in ("status", "neighbors")]
                bodies = [subprocess.check_output(question) for question in asked]
            finally:
                daemon.kill()
    head = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\n"
    gap = b'data: {"event":"gap","time_s":1,"duration_s":1,"cause":"loss"}\n'
    refusal = b"HTTP/1.1 403 Forbidden\r\n\r\nno"
    return [refusal] + [head + body for body in [*bodies, *events.values(), gap]]


def prepare(rollcall: Path) -> dict[str, tuple[list[str], list[bytes]]]:
    """Each target's sources in daemon/, whose words make its dictionary, and its seeds."""
    sigmf = ["recordings/src/sigmf/*.rs", "recordings/src/sigmf/read/*.rs"]
    defaults = subprocess.check_output([rollcall, "config"])
    tables = re.sub(rb"(?m)^# .*\n|^#+", b"", defaults).split(b"\n\n")
    configs = read_all("deploy/examples/*.toml") + tables
    archives = [archive(tarfile.GNU_FORMAT, "a/a"), archive(tarfile.PAX_FORMAT, "é" * 60)]
    values = b"915 MHz|2.048Msps|1h 30m|mqtts://[::1]:8883|http://pi:81/roof|driver=uhd,serial=1"
    values += b"|2030-01-31T12:00:00Z|at=1.8e9&fresh=true"
    names = b"g001_433.92M_250k.cu8 gqrx_20260102_030405_915000000_2000000_fc.raw a_2Msps.cs16.gz"
    formats = [b"cf32_le\n", b"cu8\n", b"ri16_be\n", b"cf64\n"]
    codes = [b"0110 # a\n1110", b"0.5-2e-1j, (1+i)\n1 + 2i, -1", b'"0,5";1\r\n-1;TRUE', b"1 -1\t1"]
    rows = [b"I,Q\n1,-2\n3e-1,4\n", b"0;0,5;1\n1;2;3\n", b"(1-2e-3j)\n# a\n(0+1j)\n"]
    sdriqs = [struct.pack("<IQQII", 10**6, 10**9, 0, bits, 0) + SAMPLES for bits in (16, 24)]
    acknowledgements = b"".join(struct.pack("<BBIH", 2, 1, 1 << 20 | n, 0) for n in range(4))
    return {
        "annotate": (["recordings/src/sigmf/annotate/*.rs"], in_both_encodings([METADATA])),
        "answer": (["src/status/event.rs", "src/cli/client/*.rs"], answers(rollcall)),
        "array": (["recordings/src/npy.rs"], arrays()),
        "columns": (["recordings/src/columns.rs"], rows),
        "config": (["src/config/*.*"], in_both_encodings(configs)),
        "file_name": (["recordings/src/file_name.rs"], names.split()),
        "gnuradio": (["recordings/src/gnuradio/header.rs"], [segment(0) + segment(1)]),
        "links": (["../protocol/src/links/word.rs"], [acknowledgements]),
        "log": (["src/status/event.rs"], [b"\n".join(json.dumps(e).encode() for e in ROUND)]),
        "npy": (["recordings/src/npy.rs"], arrays()),
        "payload": ([], [bytes(range(256)), b"\x40\xc0\xc0"]),
        "portapack": (["recordings/src/portapack.rs"], [b"sample_rate=500000\r\n"]),
        "samples": (
            ["recordings/src/format.rs"],
            [name + data for name in formats for data in (SAMPLES, gzip.compress(SAMPLES))],
        ),
        "sdriq": (["recordings/src/sdriq.rs"], sdriqs),
        "sigmf_archive": (sigmf, [*archives, gzip.compress(archives[0])]),
        "sigmf_metadata": (sigmf, in_both_encodings([METADATA])),
        "signatures": (["../dsp/src/air/signatures/*.rs"], in_both_encodings(codes) + arrays()),
        "state": (["src/services/state/format.rs"], read_all("tests/fixtures/state-*.json")),
        "value": (["src/config/*.rs", "src/cli/client/endpoint.rs"], values.split(b"|")),
        "wav": (["recordings/src/wav/*.rs"], wavs()),
        "wire": (["radio/src/ipc/*.rs"], frames()),
        "zmq": (["radio/src/child/network/*.rs"], [publisher()]),
    }


def dictionary(sources: list[str]) -> str:
    """Without a sanitizer, libFuzzer cannot see what strings an input is compared with."""
    text = b"".join(text for source in sources for text in read_all(f"daemon/{source}"))
    words = re.findall(r'"([\w :./+-]{1,32})"', text.decode(), re.ASCII)
    return "".join(f'"{word}"\n' for word in sorted({*words, *EXTREMES}))


def run(name: str, sources: list[str], seeds: list[bytes], seconds: int) -> bool:
    corpus, artifacts = WORK / "corpus" / name, ROOT / "tests/fuzz/artifacts" / name
    for directory in (corpus, artifacts):
        directory.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    words, log = corpus.with_suffix(".dict"), corpus.with_suffix(".log")
    words.write_text(dictionary(sources))
    flags = [f"-max_total_time={seconds}", f"-dict={words}", f"-artifact_prefix={artifacts}/"]
    flags += ["-timeout=30", "-print_final_stats=1"]
    with log.open("w") as output:
        binary = next(WORK.glob(f"*/debug/{name}"))
        status = subprocess.run([binary, *flags, corpus], stderr=output, check=False).returncode
    executions = re.findall(r"executed_units: (\d+)", log.read_text(errors="replace")) or ["no"]
    verdict = f"FAILED, see {log}" if status else "no finding"
    print(f"{name:<15} {executions[0]:>9} executions, {verdict}", flush=True)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rollcall", type=Path, help="the binary, which supplies some seeds")
    parser.add_argument("names", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--seconds", type=int, default=120, help="for each target (default: 120)")
    parser.add_argument("--jobs", type=int, default=2, help="targets at a time (default: 2)")
    args = parser.parse_args()
    targets = prepare(args.rollcall)
    if not set(args.names) <= set(targets):
        parser.error(f"the targets are {', '.join(targets)}")
    # Sanitizers need a nightly compiler, and the parsers have no unsafe code.
    build = [os.environ.get("CARGO", "cargo"), "fuzz", "build", "--dev", "--sanitizer", "none"]
    build += ["--fuzz-dir", ".", "--features", "libfuzzer", "--target-dir", str(WORK)]
    subprocess.run(build, cwd=ROOT / "tests/fuzz", check=True)
    names = args.names or targets
    with ThreadPoolExecutor(args.jobs) as pool:
        passed = list(pool.map(lambda name: run(name, *targets[name], args.seconds), names))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
