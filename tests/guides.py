"""Runs the commands of the guides in docs/guides, each guide in an empty directory.

In the order of the page, a block such as ```toml file=a.toml is written to that file, and a ```sh
block is run by `bash -e`. Commands that need hardware, root or a network are in ```console blocks,
which are not run.
"""

import argparse
import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

GUIDES = Path(__file__).resolve().parent.parent / "docs" / "guides"
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TIMEOUT_S = 300


class GuideError(Exception):
    """A guide does not work as it is written."""


def run(command: list[str], directory: Path, environment: dict[str, str]) -> None:
    """Runs a command, and ends whatever it leaves in the background."""
    # With a pipe, we would wait for those background jobs.
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        process = subprocess.Popen(
            command,
            cwd=directory,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            outcome = f"exit status {status}" if (status := process.wait(TIMEOUT_S)) else None
        except subprocess.TimeoutExpired:
            outcome = f"no end within {TIMEOUT_S} s"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        if outcome:
            output.seek(0)
            raise GuideError(f"{outcome} from\n{command[-1]}\n{output.read()[-4000:]}")


def follow(guide: Path, binary: Path, python: Path | None) -> None:
    """Does what a guide says. Its Python blocks are run last, as one program."""
    blocks: list[tuple[str, str, str]] = BLOCK.findall(guide.read_text(encoding="utf-8"))
    if not any(language == "sh" and not name for language, name, _ in blocks):
        raise GuideError("it has no sh block to run")
    with tempfile.TemporaryDirectory(prefix="guide-") as scratch:
        directory, tools = Path(scratch), Path(scratch, "bin")
        tools.mkdir()
        (tools / "rollcall").symlink_to(binary)
        environment = os.environ | {
            "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
            "MPLBACKEND": "agg",
        }
        for language, name, text in blocks:
            if name:
                (directory / name).write_text(text, encoding="utf-8")
            elif language == "sh":
                run(["bash", "-e", "-o", "pipefail", "-c", text], directory, environment)
        program = "".join(text for language, _, text in blocks if language == "python")
        if python and program:
            run([str(python), "-I", "-c", program], directory, environment)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the rollcall to run")
    parser.add_argument("names", nargs="*", help="the guides to follow, as `fleet`; by default all")
    parser.add_argument("--python", type=Path, help="also run python blocks, with this interpreter")
    args = parser.parse_args()
    guides = [GUIDES / f"{name}.md" for name in args.names] or sorted(GUIDES.glob("*.md"))
    if not guides:
        parser.error(f"there is no guide in {GUIDES}")
    failures = 0
    for guide in guides:
        try:
            # A virtual environment's interpreter is a link that must not be resolved.
            follow(guide, args.binary.resolve(strict=True), args.python and args.python.absolute())
            print(f"ok   {guide.name}", flush=True)
        except (GuideError, OSError) as error:
            failures += 1
            print(f"FAIL {guide.name}: {error}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
