"""A transmitter of both payload versions, written from docs/reference/air-interface.md alone."""

import argparse
import binascii
import cmath
import hmac
import math
import re
import struct
import sys
from pathlib import Path

AMPLITUDE, LEAD_CHIPS, H, BT = 0.1, 100, 0.5, 0.5
U_TAPS = {4: "4 3", 5: "5 2", 6: "6 1", 7: "7 3", 8: "8 4 3 2", 9: "9 4", 10: "10 3", 11: "11 2"}
V_TAPS = {5: "5 4 3 2", 6: "6 5 2 1", 7: "7 3 2 1", 9: "9 6 4 3", 10: "10 9 8 6 3 2"}
V_TAPS[11] = "11 8 5 2"


def lfsr(n: int, taps: str) -> list[int]:
    bits = [1] * n
    while len(bits) < 2**n - 1:
        bits.append(sum(bits[-int(tap)] for tap in taps.split()) % 2)
    return bits


def signature(code: str, n: int, node: int) -> list[int]:
    u = lfsr(n, U_TAPS[n])
    v, step = (lfsr(n, V_TAPS[n]), 1) if code == "gold" else (u, 2 ** (n // 2) + 1)
    return [bit ^ v[(m - node + 1) * step % len(u)] for m, bit in enumerate(u)]


def make_word(burst: int, every: int, nodes: int, hears: dict[int, int]) -> int:
    # 0 to 7 never come again, so that they tell of a restart.
    sequence = burst if burst < 128 else 8 + (burst - 128) % 120
    gap = every if burst > 0 and every <= 15 else 0
    turn, window = divmod(burst, (nodes + 7) // 8)
    heard = [i for i in range(8) if 8 * window + i + 1 in hears]
    rated = heard[turn % len(heard)] if heard else 0
    snr = hears[8 * window + rated + 1] if heard else 0
    mask = sum(1 << i for i in heard)
    return sequence | gap << 7 | snr << 11 | rated << 17 | mask << 20 | window << 28


def make_frame(burst: int, node: int, nodes: int, key: bytes, address: int, epoch: int) -> int:
    """The version 2 word of a sender with no receiver. Its counters never repeat, so no salt."""
    origin = 0b0110 << 60 | address << 28 | 2
    counter = (epoch << 16) + 1 + burst  # From 1, as in the page's example.
    cycle, turn = divmod(burst, 4)
    if turn == 0:
        return origin
    if turn == 1:
        return 0b0111 << 60 | counter << 12 | address & 0xFFF
    window = (2 * cycle + turn - 2) % ((nodes + 7) // 8)
    head = 1 << 31 | window << 27 | counter % 64
    message = struct.pack(">BBQQIQ", 2, node, origin, counter, head, 0)
    return head << 32 | int.from_bytes(hmac.digest(key, message, "sha256")[:4], "big")


def checksum(node: int, word: int, size: int) -> int:
    # crc_hqx begun at 0xFFFF is CRC-16/IBM-3740.
    return binascii.crc_hqx(node.to_bytes(2, "big") + word.to_bytes(size, "big"), 0xFFFF)


def shifts(n: int, node: int, word: int, version: int) -> list[int]:
    bits, size = (25 + n, 5) if version == 1 else (64, 8)
    text, width = f"{word:0{bits}b}{checksum(node, word, size):016b}", n - 1
    symbols = [int(text[i : i + width].ljust(width, "0"), 2) for i in range(0, len(text), width)]
    return [(2**n // 4 + k * 2**n // 2 + s) % (2**n - 1) for k, s in enumerate(symbols)]


def burst_bits(c: list[int], repeats: int, payload: list[int], gfsk: bool) -> list[int]:
    period = [bit ^ c[j - 1] for j, bit in enumerate(c)] if gfsk else c
    bits = period * repeats
    bits[0] = c[0]  # In GFSK too: the bit before the burst counts as 0, not as the period's last.
    for d in payload:
        bits += period[d:] + period[:d]
    return bits


def turned(t: float) -> float:
    """The share of its turn that a filtered air bit has made, t chips after its start."""
    scale = math.sqrt(2 * math.log(2)) / (2 * math.pi * BT)

    def ramp(x: float) -> float:  # The integral of a filtered step, exact at any sample rate.
        z = x / scale
        return (x * (1 + math.erf(z)) + scale * math.exp(-z * z) / math.sqrt(math.pi)) / 2

    return ramp(t) - ramp(t - 1)


def modulate(bits: list[int], per_chip: int, gfsk: bool) -> list[complex]:
    if not gfsk:
        return [complex(AMPLITUDE * (1 - 2 * bit)) for bit in bits for _ in range(per_chip)]
    # Two chips are over seven deviations of the filter, so a bit turns nothing beyond them.
    shares = [[turned(2 - j + i / per_chip) for j in range(5)] for i in range(per_chip)]
    signs = [0, 0, *(2 * bit - 1 for bit in bits), 0, 0]
    samples: list[complex] = []
    settled = 0
    for m in range(len(bits)):
        for row in shares:
            turns = settled + sum(signs[m + j] * share for j, share in enumerate(row))
            samples.append(cmath.rect(AMPLITUDE, math.pi * H * turns))
        settled += signs[m]
    return samples


def hearing(text: str) -> tuple[int, int]:
    node, snr_db = text.split(":")
    return int(node), round(min(max(float(snr_db), 0), 63))


def key_file(path: str) -> bytes:
    try:
        line = Path(path).read_text().partition("\n")[0].strip()
    except OSError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    if not re.fullmatch("[0-9a-fA-F]{64}", line):
        raise argparse.ArgumentTypeError("its first line must be 64 hex digits")
    return bytes.fromhex(line)


def hex8(text: str) -> int:
    if not re.fullmatch("[0-9a-fA-F]{8}", text):
        raise argparse.ArgumentTypeError("must be 8 hex digits")
    return int(text, 16)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--code", choices=["gold", "kasami"], default="gold")
    parser.add_argument("--degree", type=int, default=7)
    parser.add_argument("--nodes", type=int, default=32)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--slot-chips", type=int, default=2500)
    parser.add_argument("--modulation", choices=["psk", "gfsk"], default="psk")
    parser.add_argument("--samples-per-chip", type=int, default=2)
    parser.add_argument("--node", type=int, required=True)
    parser.add_argument("--slots", type=int, required=True, help="the stream's length")
    parser.add_argument("--every", type=int, default=2, help="send in every Nth slot")
    parser.add_argument("--hears", type=hearing, action="append", default=[], metavar="ID:SNR_DB")
    parser.add_argument("--words", type=Path, help="write each burst's word to this file")
    parser.add_argument(
        "--key-file", type=key_file, dest="key", metavar="FILE", help="send version 2 with this key"
    )
    parser.add_argument("--address", type=hex8, metavar="HEX8")
    parser.add_argument("--epoch", type=int, metavar="N", help="the counter's upper 32 bits")
    args = parser.parse_args()
    n, per_chip, gfsk = args.degree, args.samples_per_chip, args.modulation == "gfsk"
    hears: dict[int, int] = dict(args.hears)
    version = 1 if args.key is None else 2

    if n not in (V_TAPS if args.code == "gold" else (4, 6, 8, 10)):
        parser.error(f"{args.code} has no degree {n}")
    if args.nodes >= 2 ** (n if args.code == "gold" else n // 2):
        parser.error(f"{args.code} of degree {n} has fewer than {args.nodes} ids")
    if not all(1 <= node <= args.nodes for node in (args.node, *hears)):
        parser.error("ids run from 1 to --nodes")
    if args.repeats < 2 or min(args.every, per_chip, args.slots) < 1:
        parser.error("--repeats must be at least 2, and the other counts at least 1")
    if (args.key, args.address, args.epoch).count(None) not in (0, 3):
        parser.error("--key-file, --address and --epoch go together")
    if version == 2 and (hears or args.nodes > 128):
        parser.error("--key-file allows no --hears, and at most 128 --nodes")
    c = signature(args.code, n, args.node)
    needed = LEAD_CHIPS + (args.repeats + len(shifts(n, args.node, 0, version))) * len(c)
    if needed > args.slot_chips:
        parser.error(f"--slot-chips must be at least {needed}")

    count = len(range(0, args.slots, args.every))
    if version == 1:
        words = [make_word(burst, args.every, args.nodes, hears) for burst in range(count)]
    else:
        if not 0 <= args.epoch < 2**32 - (count >> 16):
            parser.error("the epoch must fit 32 bits until the last burst")
        sender = args.node, args.nodes, args.key, args.address, args.epoch
        words = [make_frame(burst, *sender) for burst in range(count)]
    if args.words:  # Before the samples, so that the file is whole if the reader stops early.
        args.words.write_text("".join(f"{word}\n" for word in words))
    for slot in range(args.slots):
        data = b""
        if slot % args.every == 0:
            payload = shifts(n, args.node, words[slot // args.every], version)
            samples = modulate(burst_bits(c, args.repeats, payload, gfsk), per_chip, gfsk)
            data = bytes(8 * LEAD_CHIPS * per_chip)
            data += b"".join(struct.pack("<ff", z.real, z.imag) for z in samples)
        sys.stdout.buffer.write(data.ljust(8 * args.slot_chips * per_chip, b"\0"))


if __name__ == "__main__":
    main()
