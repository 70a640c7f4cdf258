"""Times `rollcall locate` on a long and a short set of logs from five gateways."""

import argparse
import json
import math
import os
import random
import subprocess
import tempfile
from pathlib import Path

GATEWAYS = [(450, 1000), (1000, 620), (870, 0), (60, 40), (0, 700)]
SENDERS = [(520, 430), (200, 250), (760, 700), (330, 810), (800, 130), (610, 510), (300, 450)]
SLOT_S, P_TRANSMIT, LIGHT_M_S = 0.005, 0.3, 299_792_458


def write_logs(folder: Path, seconds: float) -> list[Path]:
    """Sender 1 is the known one. Each clock is off in time and in rate."""
    logs = [folder / f"{index}.log" for index in range(len(GATEWAYS))]
    for index, (log, gateway) in enumerate(zip(logs, GATEWAYS, strict=True)):
        slots, noise = random.Random(0), random.Random(index + 1)
        delays_s = [math.dist(gateway, sender) / LIGHT_M_S for sender in SENDERS]
        with log.open("w") as file:
            for slot in range(round(seconds / SLOT_S)):
                for node, delay_s in enumerate(delays_s, 1):
                    if slots.random() >= P_TRANSMIT:
                        continue
                    true_s = (slot + node / 8) * SLOT_S + delay_s + noise.gauss(0, 1e-8)
                    time_s = true_s * (1 + 4e-6 * index)
                    file.write(
                        f'{{"event":"detection","node":{node},"slot":{slot},"time_s":{time_s},'
                        '"delay_chips":312.5,"cfo_hz":-1234.5678,"snr_db":30.0,"probability":1.0,'
                        '"rx_power_dbfs":-41.234567,"clipped":false,'
                        f'"unix_time_s":{1.8e9 + time_s + 0.01 * index:.6f},'
                        f'"receiver":"{index}","frequency_hz":915000000.0}}\n'
                    )
    return logs


def measure(binary: str, seconds: float) -> tuple[float, float]:
    """Processor seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as name:
        places, fixes = Path(name, "places.csv"), Path(name, "fixes")
        rows = [f"{index},,{x},{y}" for index, (x, y) in enumerate(GATEWAYS)]
        places.write_text(
            "\n".join(["receiver,node,x_m,y_m", *rows, ",1,{},{}".format(*SENDERS[0])])
        )
        logs = map(str, write_logs(Path(name), seconds))
        with fixes.open("w") as output:
            command = [binary, "locate", *logs, "--places", str(places), "--json"]
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        found = [json.loads(line) for line in fixes.read_text().splitlines()]
    near = sum(math.dist((fix["x_m"], fix["y_m"]), SENDERS[fix["node"] - 1]) < 5 for fix in found)
    if status or near < 0.99 * seconds * (len(SENDERS) - 1):
        raise SystemExit(f"locate failed, or placed only {near} of its fixes within 5 m")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--seconds", type=float, default=3600, help="of the long logs")
    args = parser.parse_args()
    _, short_mb = measure(args.binary, args.seconds / 10)
    long_s, long_mb = measure(args.binary, args.seconds)
    print(f"{args.seconds / long_s:.0f} times as fast as real time")
    print(f"ten times the logs take {long_mb / short_mb:.2f} times the memory ({long_mb:.0f} MB)")


if __name__ == "__main__":
    main()
