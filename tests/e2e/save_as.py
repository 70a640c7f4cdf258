"""Saves one cf32 signal as other programs would: save_as.py SIGNAL RATE DIRECTORY.

Every file in DIRECTORY holds the whole signal and says, by header or name, how to read it.
"""

import array
import gzip
import io
import struct
import sys
import wave
from pathlib import Path

signal = array.array("f", Path(sys.argv[1]).read_bytes())
rate = int(sys.argv[2])
directory = Path(sys.argv[3])
FLOAT_GUID = bytes.fromhex("0300000000001000800000aa00389b71")


def pcm(width: int) -> bytes:
    full = 2 ** (8 * width - 1)
    codes = (max(-full, min(full - 1, round(value * full))) for value in signal)
    if width == 1:
        return bytes(code + 128 for code in codes)
    return b"".join(code.to_bytes(width, "little", signed=True) for code in codes)


def floats(kind: str, scale: float = 1.0) -> bytes:
    return array.array(kind, (value * scale for value in signal)).tobytes()


def plain_wav(width: int) -> bytes:
    out = io.BytesIO()
    with wave.open(out, "wb") as writer:
        writer.setparams((2, width, rate, 0, "NONE", ""))
        writer.writeframes(pcm(width))
    return out.getvalue()


def chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def fmt(tag: int, width: int, more: bytes = b"") -> bytes:
    fields = (tag, 2, rate, rate * 2 * width, 2 * width, 8 * width)
    return chunk(b"fmt ", struct.pack("<HHIIHH", *fields) + more)


def riff(*chunks: bytes) -> bytes:
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks))


def rf64(data: bytes) -> bytes:
    rest = fmt(1, 2) + b"data\xff\xff\xff\xff" + data + chunk(b"note", b"the end")
    sizes = struct.pack("<QQQI", len(rest) + 40, len(data), len(data) // 4, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", sizes) + rest


def claiming(length: int) -> bytes:
    whole = plain_wav(2)
    return b"RIFF" + bytes(4) + whole[8:40] + struct.pack("<I", length) + whole[44:]


extensible = fmt(0xFFFE, 4, struct.pack("<HHI", 22, 32, 3) + FLOAT_GUID)
odd, tags = chunk(b"bext", b"odd"), chunk(b"LIST", b"INFO" + bytes(40))
k = rate // 1000
files = {
    "HackRF_20260101_120000Z_915000kHz_IQ.wav": plain_wav(1),
    "baseband_915000000Hz_12-30-05_21-12-2026.WAV": plain_wav(2),
    "24 bits, été.wav": plain_wav(3),
    "no extension": plain_wav(4),
    "float64.wav": riff(odd, fmt(3, 8), chunk(b"data", floats("d")), tags),
    "extensible.wav": riff(extensible, chunk(b"data", floats("f", 32768))),
    "rf64.wav": rf64(pcm(2)),
    "killed at once.wav.gz": gzip.compress(claiming(0)),
    "killed later.wav": claiming(4000),
    "killed streaming.wav": claiming(0xFFFFFFFF),
    f"G001_915M_{k}K.CU8": pcm(1),
    f"latin\udce9_{k}k.cs16.gz": gzip.compress(pcm(2)[:999]) + gzip.compress(pcm(2)[999:]),
    f"gqrx_20260101_120000_915000000_{rate}_fc.raw": floats("f", 1e-30),
    f"USRP-20260101_120000-915_2MHz-{k}KSps-1MHz.complex": floats("f", 1e30),
    f"tiny_{k}ksps.cf64": floats("d", 1e-30),
}
for name, content in files.items():
    (directory / name).write_bytes(content)
