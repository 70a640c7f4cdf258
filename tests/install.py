"""Tests the ways to install rollcall: the Debian package, and cargo and pip from a git URL.

What is installed runs in an overlay of this system, which hides the checkout and has no network.
The overlay is gone when the test ends. Mounting it takes root, so this calls sudo if need be.
systemd does not run there: a script in place of systemctl notes what the package asks of it.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import unittest
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

CHECKOUT = Path(__file__).resolve().parent.parent
TARGET = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
WORK = TARGET / "install-test"
LAYERS = WORK / "layers"
CARGO = os.environ.get("CARGO", "cargo")
DEADLINE_S = 120

CHANGELOG = "/usr/share/doc/rollcall/changelog.Debian.gz"
CONFIG = "/etc/rollcall/rollcall.toml"
UNITS = "/usr/lib/systemd/system"
ALL_DAEMONS = "rollcall.service rollcall@*.service"
AS_SERVICE = "setpriv --reuid=rollcall --regid=rollcall --init-groups --no-new-privs"
# So cheap that a loaded machine keeps up.
LIGHT_NETWORK = """
[air]
degree = 6
nodes = 12
chip_rate = 100e3
slot_chips = 500
max_cfo_hz = 1e3
[sim]
nodes = [{ id = 2, distance_m = 10 }, { id = 5, distance_m = 25 }]
"""


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def build_packages() -> None:
    """Two revisions, whose configs differ as they may between releases."""
    script = CHECKOUT / "scripts/build-deb.sh"
    run("bash", script, "--fast", "--output", WORK / "old.deb")
    tree = WORK / "new"
    run("dpkg-deb", "--raw-extract", WORK / "old.deb", tree)
    run("sed", "-i", "/^Version:/s/$/+1/", tree / "DEBIAN/control")
    run("sed", "-i", "1i # A later release.", tree / CONFIG[1:])
    run("dpkg-deb", "--root-owner-group", "-Znone", "--build", tree, WORK / "new.deb")


def unoptimised() -> list[str]:
    """Flags that spare our own crates the optimiser, which would take minutes over them."""
    listing = [CARGO, "metadata", "--no-deps", "--format-version=1"]
    packages = json.loads(subprocess.check_output(listing, cwd=CHECKOUT))["packages"]
    names = (package["name"] for package in packages)
    return [f"--config=profile.release.package.{name}.opt-level=0" for name in names]


def install_from_git() -> None:
    """From a repository of the files as they are now, whatever kind of clone this is."""
    repository = WORK / "repository"
    run("git", "init", "--quiet", "--bare", "--initial-branch=main", repository)
    git = ["git", f"--git-dir={repository}", f"--work-tree={CHECKOUT}"]
    run(*git, "add", "--all")
    # The same files make the same commit, of which cargo keeps one copy.
    author = ["NAME=test", "EMAIL=test@localhost", "DATE=2000-01-01T00:00:00Z"]
    people = [f"GIT_{role}_{field}" for role in ("AUTHOR", "COMMITTER") for field in author]
    run("env", *people, *git, "commit", "--quiet", "--no-verify", "--no-gpg-sign", "-m", "All")

    # Only the dependencies are copied. Given our own target directory, cargo would take the
    # checkout's binary for the repository's, compile nothing, and move that binary away.
    target = TARGET / "install-build"
    if not target.exists():
        ours = shutil.ignore_patterns("rollcall*", "librollcall*", "examples")
        shutil.copytree(TARGET / "release", target / "release", ignore=ours)
    # Cargo takes its copies of git repositories never to change, so it would reuse our crates
    # from another commit.
    commit, built = subprocess.check_output([*git, "rev-parse", "HEAD"]), target / "commit"
    if not built.exists() or built.read_bytes() != commit:
        for fingerprint in target.glob("*/.fingerprint/rollcall*"):
            shutil.rmtree(fingerprint)
        built.write_bytes(commit)
    install = [CARGO, "install", "--locked", "--git", repository.as_uri(), "rollcall"]
    run(*install, *unoptimised(), "--root", WORK / "cargo", "--target-dir", target)
    # A fresh environment, into which pip also fetches what the package says that it needs.
    run(sys.executable, "-m", "venv", WORK / "venv")
    variables = [f"CARGO_TARGET_DIR={target}", "CARGO_PROFILE_PYTHON_OPT_LEVEL=0"]
    url = f"git+{repository.as_uri()}#subdirectory=python"
    run("env", *variables, WORK / "venv/bin/pip", "install", "--quiet", url)


def wait_for(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + DEADLINE_S
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)


def neighbors(port: int) -> list[int] | None:
    """The table of the daemon on a port, if there is one."""
    try:
        url = f"http://127.0.0.1:{port}/api/v1/neighbors"
        with build_opener(ProxyHandler({})).open(url, timeout=DEADLINE_S) as answer:
            return sorted(row["node"] for row in json.load(answer)["neighbors"])
    except OSError:
        return None


class Overlay(unittest.TestCase):
    """Gives each test a fresh copy of this system."""

    root = LAYERS / "root"

    def setUp(self) -> None:
        run("mount", "-t", "tmpfs", "layers", LAYERS)
        self.addCleanup(run, "umount", "--lazy", LAYERS)
        for layer in "upper", "work", "root":
            (LAYERS / layer).mkdir()
        options = "lowerdir=/,upperdir=upper,workdir=work"
        run("env", "-C", LAYERS, "mount", "-t", "overlay", "-o", options, "overlay", "root")
        # The sources are in the checkout, and in cargo's copy of the repository.
        for hidden in str(CHECKOUT), os.environ["CARGO_HOME"], "/run", "/tmp", "/dev":
            self.path(hidden).mkdir(parents=True, exist_ok=True)
            run("mount", "-t", "tmpfs", "empty", self.path(hidden))
        for device in "/dev/null", "/dev/urandom":
            self.path(device).touch()
            run("mount", "--bind", device, self.path(device))
        run("mount", "-t", "proc", "proc", self.path("/proc"))
        for built in WORK / "old.deb", WORK / "new.deb", WORK / "cargo/bin/rollcall":
            shutil.copy(built, self.path("/tmp"))
        # Containers forbid services and leave out manuals, and a developer may have the package.
        self.sh("rm -f /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/*; dpkg --purge rollcall")
        self.sh("cp /bin/systemctl /tmp/real-systemctl; mkdir -p /run/systemd/system")
        self.path("/tmp/systemctl").write_text('#!/bin/sh\necho "$*" >>/tmp/asked\n')
        self.sh("install /tmp/systemctl /bin/systemctl")

    def path(self, inside: str) -> Path:
        return self.root / inside.lstrip("/")

    def command(self, script: str) -> list[str]:
        environment = ["env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LANG=C.UTF-8"]
        return [*environment, "chroot", str(self.root), "sh", "-ec", script]

    def sh(self, script: str) -> str:
        """Runs a script inside, and returns all that it wrote."""
        done = subprocess.run(
            self.command(script),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=10 * DEADLINE_S,
            check=False,
        )
        self.assertEqual(done.returncode, 0, f"{script}\n{done.stdout}")
        return done.stdout

    def dpkg(self, arguments: str) -> list[str]:
        """Returns what was asked of systemd, but for rereading its units."""
        asked = self.path("/tmp/asked")
        asked.write_text("")
        self.sh(f"dpkg --no-triggers {arguments}")
        calls = asked.read_text().splitlines()
        self.assertIn("daemon-reload", calls)
        return [call for call in calls if call != "daemon-reload"]

    def enabled(self) -> list[str]:
        return sorted(link.name for link in self.path("/etc/systemd").glob("**/rollcall*"))

    @contextmanager
    def daemon(self, script: str) -> Iterator[None]:
        """Runs a daemon meanwhile, which must then stop well."""
        with subprocess.Popen(self.command(script), stdout=subprocess.DEVNULL) as process:
            try:
                yield
            finally:
                process.terminate()
        self.assertEqual(process.returncode, 0)

    def unit(self, instance: str, key: str) -> list[str]:
        """The values of a key, in the unit of one daemon."""
        name = "rollcall@.service" if instance else "rollcall.service"
        text = self.path(f"{UNITS}/{name}").read_text().replace("%i", instance)
        return re.findall(f"^{key}=(.*)", text, re.MULTILINE)

    def service(self, instance: str = "") -> str:
        """A script that starts a daemon with its unit's user, directories and command."""
        [state], [runtime], [mask], [home], [start] = (
            self.unit(instance, key)
            for key in ("StateDirectory", "RuntimeDirectory", "UMask", "Environment", "ExecStart")
        )
        state, runtime = f"/var/lib/{state}", f"/run/{runtime}"
        self.sh(f"install -d -o rollcall -g rollcall -m 750 {state} {runtime}")
        variables = f"{home} RUNTIME_DIRECTORY={runtime}"
        return f"umask {mask}; exec {AS_SERVICE} env {variables} {start}"


class Package(Overlay):
    def setUp(self) -> None:
        super().setUp()
        self.asked_at_installation = self.dpkg("--install /tmp/old.deb")

    def edit_config(self) -> str:
        config = self.path(CONFIG)
        config.write_text(config.read_text() + LIGHT_NETWORK)
        return config.read_text()

    def test_installing_starts_and_enables_nothing(self) -> None:
        self.assertEqual(self.asked_at_installation, [])
        self.assertEqual(self.enabled(), [])
        self.assertEqual(self.sh("id -Gn rollcall"), "rollcall plugdev\n")
        verdict = self.sh(f"{AS_SERVICE} rollcall check --config {CONFIG}")
        self.assertIn("listening on a simulated network", verdict)

    def test_it_depends_on_its_libraries(self) -> None:
        depends = self.sh("dpkg-query --show --showformat='${Depends}' rollcall")
        self.assertIn("libsoapysdr", depends)
        self.assertIn("libc6", depends)

    def test_systemd_finds_no_fault_in_the_units(self) -> None:
        said = self.sh("systemd-analyze verify rollcall.service rollcall@north.service")
        self.assertNotIn("rollcall", said)

    def test_it_holds_the_rules_the_dashboards_and_the_manual(self) -> None:
        places = {"docs": "doc/rollcall/docs"} | {
            f"deploy/{name}": f"rollcall/{name}" for name in ("examples", "prometheus", "grafana")
        }
        for source, installed in places.items():
            run("diff", "--recursive", CHECKOUT / source, self.path(f"/usr/share/{installed}"))
        notice = self.path("/usr/share/doc/rollcall/copyright")
        run("diff", CHECKOUT / "deploy/debian/copyright", notice)

    def test_the_changelog_begins_with_this_version(self) -> None:
        version = self.sh("dpkg-query --show --showformat='${Version}' rollcall").strip()
        self.assertIn(f"rollcall ({version}) ", self.sh(f"zcat {CHANGELOG} | head -n 1"))

    def test_every_command_has_a_man_page_and_is_completed(self) -> None:
        listing = self.sh("rollcall --help").split("Options:")[0]
        commands = {"help", *re.findall(r"^  (\S+)", listing, re.MULTILINE)}
        for command in commands - {"help"}:
            self.assertIn(f"rollcall-{command}(1)", self.sh(f"man rollcall-{command}"))
        self.assertIn(CONFIG, self.sh("man rollcall"))

        script = "/usr/share/bash-completion/completions/rollcall"
        bash = f". {script}; COMP_WORDS=(rollcall ''); COMP_CWORD=1; _rollcall rollcall '' rollcall"
        for shell, script in {
            "bash": bash + '; printf "%s\\n" "${COMPREPLY[@]}"',
            "fish": "complete --do-complete 'rollcall '",
        }.items():
            offered = self.sh(f"HOME=/tmp {shell} -c {shlex.quote(script)}")
            self.assertEqual(set(re.findall(r"^\w\S*", offered, re.MULTILINE)), commands, shell)
        zsh = "autoload compinit; compinit -uD; autoload +X $_comps[rollcall]; which _rollcall"
        self.assertIn("--config", self.sh(f"zsh -c {shlex.quote(zsh)}"))

    def test_two_daemons_run_side_by_side_as_their_units_say(self) -> None:
        second = self.edit_config().replace("9789", "9790").replace("id = 5", "id = 7")
        second = second.replace('"/var/lib/rollcall"', '"/var/lib/rollcall/north"')
        self.path("/etc/rollcall/north.toml").write_text(second)
        with self.daemon(self.service()), self.daemon(self.service("north")):
            wait_for("the first table", lambda: neighbors(9789) == [2, 5])
            wait_for("the second table", lambda: neighbors(9790) == [2, 7])
            state = self.path("/var/lib/rollcall")
            wait_for("both saves", lambda: len(list(state.glob("**/neighbors-*.json"))) == 2)

    def test_anyone_may_ask_but_only_the_group_may_start_a_round(self) -> None:
        self.edit_config()
        nobody = "setpriv --reuid=nobody --regid=nogroup"
        with self.daemon(self.service()):
            wait_for("the table", lambda: neighbors(9789) == [2, 5])
            table = json.loads(self.sh(f"{nobody} --clear-groups rollcall neighbors --json"))
            self.assertIn("neighbors", table)
            self.sh(f"{nobody} --groups=rollcall rollcall discover")
            refusal = self.sh(f"! {nobody} --clear-groups rollcall discover")
            self.assertIn("/run/rollcall/control.sock", refusal)

    def test_an_upgrade_keeps_an_edited_config_and_restarts_only_what_runs(self) -> None:
        edited = self.edit_config()
        asked = self.dpkg("--force-confold --install /tmp/new.deb")
        self.assertEqual(asked, [f"try-restart {ALL_DAEMONS}"])
        self.assertEqual(self.enabled(), [])
        self.assertEqual(self.path(CONFIG).read_text(), edited)
        self.assertIn("A later release", self.path(f"{CONFIG}.dpkg-dist").read_text())

    def test_removal_keeps_what_a_purge_deletes(self) -> None:
        edited = self.edit_config()
        self.sh("/tmp/real-systemctl --root=/ enable rollcall rollcall@north")
        self.sh("mkdir -p /var/lib/rollcall/north; touch /etc/rollcall/north.toml")

        self.assertEqual(self.dpkg("--remove rollcall"), [f"stop {ALL_DAEMONS}"])
        self.assertFalse(self.path("/usr/bin/rollcall").exists())
        self.assertEqual(self.path(CONFIG).read_text(), edited)
        self.assertTrue(self.path("/var/lib/rollcall/north").exists())
        self.assertEqual(self.enabled(), ["rollcall.service", "rollcall@north.service"])

        self.assertEqual(self.dpkg("--purge rollcall"), [])
        self.assertEqual(os.listdir(self.path("/etc/rollcall")), ["north.toml"])
        self.assertFalse(self.path("/var/lib/rollcall").exists())
        self.assertEqual(self.enabled(), [])


class CargoInstall(Overlay):
    def test_it_discovers_a_network_without_its_sources(self) -> None:
        # Slow enough for a binary that is not optimised.
        slow = LIGHT_NETWORK.replace("= 100e3", "= 5e3").replace("= 1e3", "= 50")
        self.path("/tmp/light.toml").write_text(slow)
        with self.daemon("exec /tmp/rollcall run --config /tmp/light.toml"):
            wait_for("the table", lambda: neighbors(9789) == [2, 5])


class PipInstall(Overlay):
    def test_it_hears_a_beacon_without_its_sources(self) -> None:
        shutil.copytree(WORK / "venv", self.path("/tmp/venv"), symlinks=True)
        samples = "numpy.pad(rollcall.beacon(7, 1e6), 2000)"
        script = f"import numpy, rollcall; print(*rollcall.detect({samples}, 1e6).neighbors)"
        self.assertEqual(self.sh(f"/tmp/venv/bin/python -c '{script}'"), "7\n")


def main() -> None:
    # The first process of the namespace, with which everything in it ends.
    if os.getpid() == 1 and sys.argv[1:2] == ["--inside"]:
        run("ip", "link", "set", "lo", "up")
        unittest.main(argv=[sys.argv[0], *sys.argv[2:]], verbosity=2)

    shutil.rmtree(WORK, ignore_errors=True)
    LAYERS.mkdir(parents=True)
    build_packages()
    install_from_git()
    cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")).resolve()
    command = [] if os.geteuid() == 0 else ["sudo"]
    command += ["env", f"CARGO_HOME={cargo_home}", f"CARGO_TARGET_DIR={TARGET}"]
    command += ["unshare", "--mount", "--net", "--pid", "--kill-child", "--mount-proc"]
    os.execvp(command[0], [*command, sys.executable, "-B", __file__, "--inside", *sys.argv[1:]])


if __name__ == "__main__":
    main()
