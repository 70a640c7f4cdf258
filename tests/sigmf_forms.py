"""Saves one signal in the forms that the PyPI package sigmf writes, and prints their paths as JSON.

Usage: sigmf_forms.py CF32_FILE SAMPLE_RATE
"""

import json
import sys
import wave
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sigmf import SigMFFile  # type: ignore[import-untyped]
from sigmf.convert.wav import wav_to_sigmf  # type: ignore[import-untyped]

Values = NDArray[np.float64]
WIDE_TYPES = ["f64", "f32", "i32", "i16", "u32", "u16"]
DATATYPES = ["ci8", "cu8"] + [f"c{kind}_{order}" for kind in WIDE_TYPES for order in ("le", "be")]


def encode(values: Values, datatype: str) -> bytes:
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    order = ">" if datatype.endswith("_be") else "<"
    if kind != "f":
        values = np.round((values + (kind == "u")) * 2.0 ** (bits - 1))
    return values.astype(f"{order}{kind}{bits // 8}").tobytes()


def describe(data: Path, content: bytes, fields: dict[str, object]) -> SigMFFile:
    data.write_bytes(content)
    return SigMFFile(data_file=data, global_info=fields)


def pairs(folder: Path, values: Values, rate: float) -> Iterator[Path]:
    for datatype in DATATYPES:
        data = folder / f"{datatype}.sigmf-data"
        fields = {"core:datatype": datatype, "core:sample_rate": rate}
        recording = describe(data, encode(values, datatype), fields)
        recording.add_capture(0, {"core:frequency": 915e6})
        recording.tofile(data.with_suffix(".sigmf-meta"))
        yield data.with_suffix("")
    for name in ("packed.sigmf", "packed.sigmf.gz"):
        recording.tofile(folder / name)
        yield folder / name


def framed(folder: Path, values: Values, rate: float) -> Iterator[Path]:
    """Headers of odd lengths, the second inside a burst, and a trailer."""
    samples, cut = encode(values, "ci16_le"), int(0.046 * rate)
    content = b"head!" + samples[: 4 * cut] + b"mid" + samples[4 * cut :] + b"the trailer"
    fields = {"core:datatype": "ci16_le", "core:sample_rate": rate, "core:trailing_bytes": 11}
    recording = describe(folder / "framed.dat", content, fields)
    recording.add_capture(0, {"core:header_bytes": 5})
    recording.add_capture(cut, {"core:header_bytes": 3})
    for name in ("framed.sigmf-meta", "framed-packed.sigmf.gz"):
        recording.tofile(folder / name)
        yield folder / name
    yield folder / "framed.dat"


def converted(folder: Path, values: Values, rate: float) -> Iterator[Path]:
    with wave.open(str(folder / "stereo.wav"), "wb") as stereo:
        stereo.setparams((2, 2, int(rate), 0, "NONE", ""))
        stereo.writeframes(encode(values, "ci16_le"))
    for name, in_place in (("copied", False), ("in-place", True)):
        wav_to_sigmf(str(folder / "stereo.wav"), str(folder / name), create_ncd=in_place)
        yield folder / f"{name}.sigmf-meta"


def main() -> None:
    source, rate = Path(sys.argv[1]), float(sys.argv[2])
    values = np.fromfile(source, "<f4").astype(np.float64)
    forms = (pairs, framed, converted)
    print(json.dumps([str(path) for form in forms for path in form(source.parent, values, rate)]))


if __name__ == "__main__":
    main()
