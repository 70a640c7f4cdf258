"""Loads a recording with the PyPI package sigmf, and prints as JSON what that makes of it.

Usage: sigmf_check.py FILE.sigmf-meta
"""

import json
import sys
import warnings

import numpy
import sigmf  # type: ignore[import-untyped]
from sigmf.utils import parse_iso8601_datetime  # type: ignore[import-untyped]


def describe(path: str) -> dict[str, object]:
    # The package only warns of undeclared extensions and of half a sample.
    warnings.simplefilter("error", DeprecationWarning)
    warnings.simplefilter("error", UserWarning)
    recording = sigmf.fromfile(path)
    recording.validate()
    dates = [capture.get("core:datetime") for capture in recording.get_captures()]
    return {
        "samples": recording.sample_count,
        "peak": float(numpy.abs(recording.read_samples()).max()),
        "unix_times_s": [parse_iso8601_datetime(date).timestamp() for date in dates if date],
    }


if __name__ == "__main__":
    print(json.dumps(describe(sys.argv[1])))
