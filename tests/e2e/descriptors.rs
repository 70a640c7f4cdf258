//! A low limit on open files.

use std::process::Command;

use crate::support::{Scratch, finish, light_network, rollcall, through};

/// `command` under a limit, which is one number or `soft:hard`.
fn limited(limit: impl ToString, command: &Command) -> Command {
    let limit = format!("--nofile={}", limit.to_string());
    through(Command::new("prlimit").arg(limit), command)
}

/// The least limit that `command` asks for when it is refused.
fn least_limit(command: &Command) -> u64 {
    let refusal = finish(&mut limited(12, command)).stderr;
    let (_, rest) = refusal.split_once("this needs ").expect(&refusal);
    rest.split_once(';').unwrap().0.parse().unwrap()
}

#[test]
fn each_command_names_a_limit_that_is_too_low_and_works_at_the_one_it_asks_for() {
    let scratch = Scratch::new();
    let (recording, _) = scratch.record(&Default::default(), 0.05);
    let mut run = scratch.run_command(&light_network("", ""));
    run.args(["--for", "100ms"]);
    let mut detect = rollcall();
    detect.current_dir(scratch.path()).arg("detect");
    detect.arg(recording);
    detect.args(["--annotate", "--csv", "a.csv", "--plot", "a.svg"]);
    let mut synth = rollcall();
    synth.args(["synth", "network", "--for", "10ms"]);
    synth.arg(scratch.path().join("synthetic"));

    for command in [run, detect, synth] {
        let least = least_limit(&command);
        // Loading the program takes one, beside any that the test runner passes on.
        for limit in 6..least {
            let named = format!("limit on open files is {limit},");
            finish(&mut limited(limit, &command)).assert_refused(1, &[&named, "ulimit -n"]);
        }
        finish(&mut limited(least, &command)).assert_success();
    }
}

#[test]
fn a_soft_limit_is_raised_and_inherited_descriptors_count() {
    let scratch = Scratch::new();
    let mut run = scratch.run_command(&light_network("", ""));
    run.args(["--for", "100ms"]);
    finish(&mut limited("6:64", &run)).assert_success();

    let mut shell = Command::new("bash");
    shell.args(["-c", r#"exec "$@" 7</dev/null 8</dev/null"#, "-"]);
    let mut burdened = through(&shell, &limited(least_limit(&run), &run));
    finish(&mut burdened).assert_refused(1, &["limit on open files"]);
}

#[cfg(feature = "soapy")]
#[test]
fn idle_clients_leave_the_radio_the_state_file_and_the_recorder_their_descriptors() {
    use std::fs;
    use std::io::Write;
    use std::net::TcpStream;
    use std::os::unix::net::UnixStream;

    use rustix::process::{Signal, kill_process};

    use crate::support::Daemon;
    use crate::support::test_radio::TestRadio;

    const STREAM: &[u8] = b"GET /api/v1/events?detections=false HTTP/1.0\r\n\r\n";
    for limit in [Some(64), None] {
        let (scratch, radio) = (Scratch::new(), TestRadio::new(""));
        let at = |name| scratch.path().join(name);
        let command = radio.command(&format!(
            "[node]\nstate_dir = {:?}\n[control]\nsocket = {:?}\n\
             [record]\ndirectory = {:?}\nmode = 'new-neighbor'",
            at("state"),
            at("control.sock"),
            at("clips"),
        ));
        let limit = limit.unwrap_or_else(|| least_limit(&command));
        radio.break_with("absent");
        let daemon = Daemon::spawn(&mut limited(limit, &command));
        daemon.wait_for_metric("rollcall_radio_up", |up| up == 0.0);
        daemon.wait_for("the socket", |_| {
            UnixStream::connect(at("control.sock")).ok()
        });

        // Streams come first, as they never time out, and then clients that say nothing.
        let crowd = (0..60).map(|index| {
            let mut http = TcpStream::connect(daemon.address()).unwrap();
            let mut control = UnixStream::connect(at("control.sock")).unwrap();
            if index < 32 {
                // One that has lost its place already is no longer listened to.
                let _ = (http.write_all(STREAM), control.write_all(STREAM));
            }
            (http, control)
        });
        let _crowd: Vec<_> = crowd.collect();
        daemon.wait_for("the crowd to be felt", |daemon| {
            daemon.log().contains("cannot accept").then_some(())
        });

        radio.mend();
        daemon.wait_for_events("neighbor_up", 3);
        for directory in ["state", "clips"] {
            daemon.wait_for(directory, |_| {
                fs::read_dir(at(directory)).ok()?.next()?.ok()
            });
        }
        let opens = radio.pids().len();
        kill_process(radio.pid(), Signal::KILL).unwrap();
        radio.wait_for_calls(&daemon, "open", opens + 1);
        let finished = daemon.terminate();
        let log = &finished.assert_success().stderr;
        assert!(!log.contains("Too many open files"), "{log}");
        assert!(log.contains(&format!("open files is {limit};")), "{log}");
    }
}
