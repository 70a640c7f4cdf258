//! The systemd units and the example settings in `deploy/`. `tests/install.py` tries them installed.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Daemon, Scratch, finish, light_network};

const UNITS: [&str; 2] = ["rollcall.service", "rollcall@.service"];

fn deploy(path: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy");
    folder.join(path)
}

/// The lines of a unit that are not comments.
fn unit(name: &str) -> Vec<String> {
    let text = fs::read_to_string(deploy("systemd").join(name)).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    lines.map(String::from).collect()
}

fn values_of(key: &str) -> Vec<String> {
    let value = |line: &String| Some(line.strip_prefix(key)?.strip_prefix('=')?.to_owned());
    unit(UNITS[0]).iter().filter_map(value).collect()
}

fn analyze(arguments: &[&str]) -> String {
    let finished = finish(Command::new("systemd-analyze").args(arguments));
    assert!(finished.status.success(), "{finished:?}");
    finished.stdout
}

#[test]
fn both_units_have_an_exposure_of_at_most_2_5() {
    for name in UNITS {
        let path = deploy("systemd").join(name).canonicalize().unwrap();
        let path = path.to_str().unwrap();
        analyze(&["security", "--offline=true", "--threshold=25", path]);
    }
}

#[test]
fn the_template_differs_only_in_what_two_daemons_cannot_share() {
    let [single, template] = UNITS.map(unit);
    assert_eq!(single.len(), template.len());
    let changed = (template.iter().zip(&single)).filter(|(ours, theirs)| ours != theirs);
    let keys: Vec<&str> = changed
        .inspect(|(line, _)| assert!(line.contains("%i"), "{line}"))
        .map(|(line, _)| line.split_once('=').unwrap().0)
        .collect();
    assert_eq!(
        keys.join(" "),
        "Description ExecStart ExecReload StateDirectory RuntimeDirectory Environment"
    );
}

#[test]
#[cfg(feature = "soapy")]
fn every_example_is_valid_and_none_sends() {
    let examples = fs::read_dir(deploy("examples")).unwrap();
    let examples = examples.map(|entry| entry.unwrap().path());
    let examples = examples.filter(|path| path.extension().is_some_and(|end| end == "toml"));
    let scratch = Scratch::new();
    for path in examples.chain([deploy("rollcall.toml")]) {
        // The first thing that an operator does.
        let text = fs::read_to_string(&path).unwrap();
        let on_a_radio = text.replace("source = \"sim\"", "source = \"soapy\"");
        let on_a_radio = (on_a_radio.replace("#args", "args")).replace("#frequency", "frequency");
        for path in [path, scratch.write("radio.toml", on_a_radio)] {
            let checked = finish(
                crate::support::rollcall()
                    .args(["check", "--config"])
                    .arg(path),
            );
            let verdict = &checked.assert_success().stdout;
            assert!(verdict.contains("is valid: listening"), "{verdict}");
        }
    }
}

/// The calls that systemd means by a name, or by a group such as `@privileged`.
fn expand(name: &str) -> BTreeSet<String> {
    if !name.starts_with('@') {
        return [name.to_owned()].into();
    }
    let listing = analyze(&["syscall-filter", name]);
    let members = listing.lines().skip(1).map(str::trim);
    let members = members.filter(|line| !line.starts_with('#'));
    members.flat_map(expand).collect()
}

fn allowed_calls() -> BTreeSet<String> {
    let calls = |names: &str| names.split(' ').flat_map(expand).collect::<BTreeSet<_>>();
    let filters = values_of("SystemCallFilter");
    (filters.iter()).fold(BTreeSet::new(), |so_far, filter| {
        match filter.strip_prefix('~') {
            Some(names) => &so_far - &calls(names),
            None => &so_far | &calls(filter),
        }
    })
}

/// Runs `command` under strace as the unit would, until `use_it` returns, and holds every call
/// and socket to the unit's lists. Returns how many programs were started.
fn assert_within_sandbox(command: &Command, use_it: impl FnOnce(&Daemon)) -> usize {
    let (scratch, mut strace) = (Scratch::new(), Command::new("strace"));
    let trace = scratch.path().join("trace");
    // With -D the daemon stays our own child, and so gets our signals.
    strace.args(["-D", "-f", "-s0", "-o"]).arg(&trace);
    strace.arg(command.get_program()).args(command.get_args());
    strace.envs((command.get_envs()).filter_map(|(name, value)| Some((name, value?))));
    strace.env("RUNTIME_DIRECTORY", scratch.path());
    let daemon = Daemon::spawn(&mut strace);
    use_it(&daemon);
    daemon.terminate().assert_success();

    let (allowed, families) = (allowed_calls(), values_of("RestrictAddressFamilies"));
    let families: Vec<&str> = families.iter().flat_map(|line| line.split(' ')).collect();
    let trace = fs::read_to_string(trace).unwrap();
    let calls: Vec<(&str, &str)> = trace.lines().filter_map(call_in).collect();
    for (name, arguments) in &calls {
        assert!(allowed.contains(*name), "the unit forbids {name}");
        if *name == "socket" {
            let family = arguments.split(',').next().unwrap();
            assert!(families.contains(&family), "the unit forbids {family}");
        }
    }
    calls.iter().filter(|(name, _)| *name == "execve").count()
}

/// The name and the arguments in a line such as `123 close(3) = 0`.
fn call_in(line: &str) -> Option<(&str, &str)> {
    let (name, arguments) = line.split_once(' ')?.1.trim_start().split_once('(')?;
    let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    // A thread that is killed on its way into a call can leave strace with no number to name.
    (is_name && !name.starts_with("syscall_")).then_some((name, arguments))
}

#[test]
fn the_sandbox_lets_a_daemon_on_the_simulator_work() {
    let scratch = Scratch::new();
    let files = "[node]\nstate_dir = \"state\"\n[record]\ndirectory = \"iq\"\nmax_bytes = 1e7";
    let mut command = scratch.run_command(&format!("{}\n{files}", light_network("", "")));
    let programs = assert_within_sandbox(command.arg("--json"), |daemon| {
        daemon.wait_for_events("neighbor_up", 1);
        daemon.reload("applied");
    });
    assert_eq!(programs, 1);
}

#[test]
#[cfg(feature = "soapy")]
fn the_sandbox_lets_a_daemon_replace_its_radio() {
    let radio = crate::support::test_radio::TestRadio::new("model=uhd");
    let command = radio.command("transmit = true\n[node]\nid = 1");
    let programs = assert_within_sandbox(&command, |daemon| {
        daemon.wait_for_events("neighbor_up", 1);
        let opened = radio.pids().len();
        radio.break_once_with("abort");
        radio.wait_for_calls(daemon, "open", opened + 1);
    });
    assert!(programs >= 3, "only {programs} programs were traced");
}
