//! The control socket: its file, where it goes, and `rollcall discover`.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use super::{ONE_ROUND, ask, patient, settled, with_socket};
use crate::support::{Daemon, Scratch, finish, light_network, poll};

fn at(socket: &Path, name: &str) -> Command {
    let mut command = patient(name);
    command.arg("--socket").arg(socket);
    command
}

fn wait_for_requested_round(daemon: &Daemon) {
    daemon.wait_for("the round that was asked for", |daemon| {
        let mut starts = daemon.events("round_start").into_iter();
        starts.find(|start| start["reason"] == "request")
    });
}

/// The protocol task runs only once every service has started.
fn started(command: &mut Command) -> Daemon {
    let daemon = Daemon::spawn(command.arg("--json"));
    daemon.wait_for_events("round_start", 1);
    daemon
}

#[test]
fn discover_wakes_a_sleeping_daemon_and_the_socket_goes_with_it() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&with_socket(&format!("{ONE_ROUND}\nafter_round = 'sleep'")));
    daemon.wait_for_events("round_end", 1);
    let socket = scratch.path().join("control.sock");
    assert_eq!(fs::metadata(&socket).unwrap().mode() & 0o777, 0o660);
    finish(&mut ask(&scratch, "discover")).assert_success();
    wait_for_requested_round(&daemon);
    daemon.wait_for_events("round_end", 2);

    daemon.terminate().assert_success();
    assert!(!socket.exists());
    finish(&mut ask(&scratch, "discover")).assert_refused(1, &["no daemon", "control.sock"]);
}

#[test]
fn a_live_socket_is_left_alone_and_a_dead_one_replaced() {
    let scratch = Scratch::new();
    let first = settled(&scratch);
    let second = finish(&mut scratch.run_command(&with_socket(ONE_ROUND)));
    second.assert_refused(1, &["another program is listening", "[control]"]);
    finish(&mut ask(&scratch, "status")).assert_success();

    drop(first);
    assert!(scratch.path().join("control.sock").exists());
    finish(&mut ask(&scratch, "status")).assert_refused(1, &["no daemon"]);
    let _third = settled(&scratch);
    finish(&mut ask(&scratch, "status")).assert_success();
}

#[test]
fn a_path_that_will_not_do_is_explained_and_nothing_is_lost() {
    let scratch = Scratch::new();
    let notes = scratch.write("notes", "keep me");
    for (path, status, reason) in [
        ("notes", 1, "not a socket"),
        ("nowhere/control.sock", 1, "No such file"),
        (&"long".repeat(30), 2, "at most 107"),
        ("a\\u0000b", 2, "NUL"),
    ] {
        let mut run = scratch.run_command(&format!("control.socket = \"{path}\""));
        finish(&mut run).assert_refused(status, &[reason, "[control]"]);
    }
    assert_eq!(fs::read_to_string(notes).unwrap(), "keep me");
}

#[test]
fn a_reload_moves_the_socket() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    scratch.run_command(&with_socket(ONE_ROUND).replace("control.sock'", "moved.sock'"));
    daemon.reload("applied");
    assert!(!scratch.path().join("control.sock").exists());
    finish(&mut at(&scratch.path().join("moved.sock"), "status")).assert_success();
}

#[test]
fn a_service_has_its_socket_in_its_directory_and_a_second_runs_without() {
    let scratch = Scratch::new();
    let start = || {
        let mut run = scratch.run_command(&light_network(ONE_ROUND, ""));
        started(run.env("RUNTIME_DIRECTORY", scratch.path()))
    };
    let (first, second) = (start(), start());
    let log = second.terminate().stderr;
    assert!(log.contains("running with no control socket"), "{log}");
    finish(&mut at(&scratch.path().join("control.sock"), "discover")).assert_success();
    wait_for_requested_round(&first);
}

#[test]
fn a_users_daemon_is_found_by_its_config_in_a_directory_that_is_private() {
    let scratch = Scratch::new();
    let mut run = scratch.run_command(&light_network(ONE_ROUND, ""));
    finish(&mut ask(&scratch, "discover")).assert_refused(2, &["port 0", "[control]"]);
    run.env("XDG_RUNTIME_DIR", scratch.path()).arg("--json");
    // Someone may take the port before the daemon does, and then we try another.
    let daemon = poll(|| {
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let config = format!(
            "http.listen = '{address}'\n{}",
            light_network(ONE_ROUND, "")
        );
        scratch.write("rollcall.toml", config);
        let daemon = Daemon::spawn(&mut run);
        let has_started = daemon.wait_for("a start or a refusal", |daemon| {
            let has_started = !daemon.events("round_start").is_empty();
            (has_started || daemon.log().contains("in use")).then_some(has_started)
        });
        has_started.then_some(daemon)
    });
    let daemon = daemon.unwrap();
    let as_user = |name| finish(ask(&scratch, name).env("XDG_RUNTIME_DIR", scratch.path()));
    as_user("discover").assert_success();
    wait_for_requested_round(&daemon);

    let directory = scratch.path().join("rollcall");
    assert_eq!(fs::metadata(&directory).unwrap().mode() & 0o777, 0o700);
    fs::set_permissions(&directory, Permissions::from_mode(0o777)).unwrap();
    as_user("discover").assert_refused(1, &["no daemon"]);
    // What only reads can still use HTTP.
    as_user("neighbors").assert_success();
}
