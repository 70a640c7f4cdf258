"""Fails unless two logs of events have the same detections, but for rounding."""

import json
import sys
from pathlib import Path

TOLERANCES = {"node": 0, "time_s": 1e-7, "snr_db": 0.05, "cfo_hz": 10}


def detections(path: str) -> list[dict[str, float]]:
    events = map(json.loads, Path(path).read_text().splitlines())
    return [event for event in events if event["event"] == "detection"]


def main() -> None:
    ours, theirs = map(detections, sys.argv[1:])
    if not ours or len(ours) != len(theirs):
        sys.exit(f"{len(ours)} detections against {len(theirs)}")
    for one, other in zip(ours, theirs, strict=True):
        if any(abs(one[key] - other[key]) > limit for key, limit in TOLERANCES.items()):
            sys.exit(f"{one} against {other}")
    print(f"the same {len(ours)} detections")


if __name__ == "__main__":
    main()
