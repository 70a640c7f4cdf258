"""Processor time of `detect` on an array, against that of the binary given on the same samples."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rollcall

RUNS = 5


def children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


with tempfile.TemporaryDirectory() as folder:
    samples, path = rollcall.simulate(5, 1e6).samples, Path(folder, "air.cf32")
    samples.tofile(path)
    command = [sys.argv[1], "detect", str(path), "--sample-rate", "1e6", "--threads", "1"]
    ours, binary = [], []
    for _ in range(RUNS):
        before = time.process_time(), children_s()
        rollcall.detect(samples, 1e6)
        ours.append(time.process_time() - before[0])
        subprocess.run(command, check=True, capture_output=True)
        binary.append(children_s() - before[1])
print(f"Python takes {min(ours) / min(binary):.2f} times the binary's {min(binary):.2f} s")
