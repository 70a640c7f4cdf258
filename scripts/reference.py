#!/usr/bin/env python3
"""Rewrites the generated part of each page in docs/reference, from a binary and the source."""

import argparse
import difflib
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# What a page has above this line is written by hand.
MARK = "<!-- scripts/reference.py writes the rest. -->\n"
# A flag that so many commands describe alike is described once.
MIN_SHARERS = 3


def output(binary: Path, *arguments: str) -> str:
    # With no environment, neither a terminal's width nor its colours can change the text.
    return subprocess.check_output([binary, *arguments], env={}, text=True)


@dataclass
class Command:
    name: str
    about: str
    # Each flag or argument, with its help.
    flags: list[tuple[str, str]]


def read_commands(binary: Path, path: list[str], inherited: set[str]) -> Iterator[Command]:
    text = output(binary, *path, "-h")
    entries = re.findall(
        r"^ {2,6}(?:-\w, )?(\S+(?: \S+)?) {2,}(.*(?:\n {8,}.*)*)", text, re.MULTILINE
    )
    children = [name for name, _ in entries if name[0].isalpha() and name != "help"]
    flags = [
        (name, " ".join(about.split()))
        for name, about in entries
        if not name[0].isalpha() and name not in inherited
    ]
    if path:
        yield Command(" ".join(path), text.partition("\n")[0], flags)
    for child in children:
        yield from read_commands(binary, [*path, child], inherited | dict(flags).keys())


def flag_line(name: str, about: str) -> str:
    about = re.sub(r"\[possible values: (.*?)\]", r"(\1)", about)
    return f"- `{name}`: {about}"


def commands(binary: Path) -> Iterator[str]:
    # Each experiment has parameters of its own, which are left to its --help.
    found = [c for c in read_commands(binary, [], {"--help"}) if "experiment " not in c.name]
    common: dict[str, str] = {}
    for (name, about), count in Counter(f for each in found for f in each.flags).most_common():
        if count >= MIN_SHARERS:
            common.setdefault(name, about)
    yield "\n## Common flags\n"
    yield from (flag_line(*flag) for flag in sorted(common.items()))
    for command in found:
        shared = [
            f"`{name.split()[0]}`" for name, about in command.flags if common.get(name) == about
        ]
        yield f"\n{'#' * (2 + command.name.count(' '))} `{command.name}`\n"
        yield f"{command.about}." + (f" Takes {', '.join(shared)}." if shared else "")
        if own := [flag_line(*flag) for flag in command.flags if common.get(flag[0]) != flag[1]]:
            yield "\n" + "\n".join(own)


def settings(binary: Path) -> Iterator[str]:
    entries = re.findall(r"^# (.*)\n(#{0,2})([^#\s].*)", output(binary, "config"), re.MULTILINE)
    for about, marks, entry in entries:
        if entry.startswith("["):
            yield f"\n{'###' if '.' in entry else '##'} `{entry}`\n\n{about}\n"
        else:
            key, value = entry.split(" = ", 1)
            yield f"- `{key}` ({'e.g. ' if marks == '##' else ''}`{value}`): {about}"


def metrics() -> Iterator[str]:
    """From the source, since some appear only with a radio or a broker."""
    sources = sorted((ROOT / "daemon/src/services/metrics").glob("*.rs"))
    about = r'\(\s*"(\w+)",\s*"([^"]+\.)",?\s*\)(?:,\s*"(\w+)")?'
    yield "\n| Metric | Meaning |\n|---|---|"
    for name, text, label in sorted(m for s in sources for m in re.findall(about, s.read_text())):
        yield f"| `rollcall_{name}` | {text}{f' By `{label}`.' if label else ''} |"


def doc(lead: str) -> str:
    return " ".join(re.findall(r"/// (.*)", lead))


# The comments and attributes before an item.
LEAD = r"((?:^ *(?:///|#\[).*\n)*)"


def fields(body: str) -> Iterator[str]:
    """A line that names the fields with no comment, and then an item for each of the others."""
    plain, described = [], []
    for lead, name in re.findall(LEAD + r"^ +(?:pub )?(\w+):", body, re.MULTILINE):
        if re.search(r"serde\(skip(_serializing)?[,)]", lead):
            continue
        if "flatten" in lead:
            plain.append(f"[the {name}'s fields](#a-{name})")
        elif doc(lead):
            described.append(f"- `{name}`: {doc(lead)}")
        else:
            plain.append(f"`{name}`")
    if plain:
        yield f"\nIt has {', '.join(plain)}{', and:' if described else '.'}"
    if described:
        yield "\n" + "\n".join(described)


def events() -> Iterator[str]:
    names = ["event", "record", "row"]
    source = "".join((ROOT / f"daemon/node/src/{name}.rs").read_text() for name in names)
    structs = dict(
        re.findall(r"^pub struct (\w+)\S* \{\n(.*?)^\}", source, re.MULTILINE | re.DOTALL)
    )
    yield "\n## Every event"
    yield from fields(structs["Record"].replace("#[serde(flatten)]\n", ""))
    variants = source.split("pub enum Event {\n")[1].split("\n}\n")[0]
    variant = LEAD + r"^    (\w+)(?:\((\w+)\)| \{( .*|(?:\n {8}.*)*))"
    for lead, name, struct, body in re.findall(variant, variants, re.MULTILINE):
        # rustfmt puts a short variant on one line.
        lines = body.replace(",", ",\n") if body.startswith(" ") else body
        event = re.sub(r"\B([A-Z])", r"_\1", name).lower()
        yield f"\n## `{event}`\n\n{doc(lead)}"
        yield from fields(structs[struct] if struct else lines)
    for title, struct in [("row", "NeighborRow"), ("sender", "Sender")]:
        yield f"\n## A {title}"
        yield from fields(structs[struct])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="rollcall, built from this source")
    parser.add_argument("--check", action="store_true", help="only fail on a difference")
    arguments = parser.parse_args()
    binary, status = arguments.binary.resolve(), 0
    pages = {
        "commands": commands(binary),
        "settings": settings(binary),
        "metrics": metrics(),
        "events": events(),
    }
    for name, lines in pages.items():
        path = ROOT / f"docs/reference/{name}.md"
        old = path.read_text()
        new = old[: old.index(MARK)] + MARK + re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"
        if not arguments.check:
            path.write_text(new)
        elif new != old:
            sys.stdout.writelines(difflib.unified_diff(old.splitlines(True), new.splitlines(True)))
            print(f"{path} is stale; run scripts/reference.py {arguments.binary}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
