//! A radio behind a real SoapyRemote server.
//!
//! The server announces itself on every interface, whatever it is bound to. So the test runs itself
//! again in a network namespace that has only a loopback, and starts the server there.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use rustix::process::{Signal, geteuid};

use super::recovery::wait_for_recovery;
use super::*;
use crate::support::test_radio::PLUGIN_PATH;
use crate::support::{Scratch, UNPACKED};

/// Set inside the namespace, to the name of the one outside.
const OUTER_NAMESPACE: &str = "ROLLCALL_TEST_OUTER_NAMESPACE";
const ADDRESS: &str = "127.0.0.1:55132";

/// The server quits without a D-Bus, and on the machine's own it would announce itself through
/// Avahi, which no network namespace stops. So it gets a bus with nobody else on it.
const EMPTY_BUS: &str = r#"<busconfig><listen>unix:abstract=rollcall-test</listen>
    <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/></policy>
    </busconfig>"#;

/// Proof that this process has no network but its own loopback.
struct Isolated {
    _bus: Daemon,
}

impl Isolated {
    /// Outside a namespace, this runs the calling test in one, and gives nothing.
    fn enter() -> Option<Self> {
        let namespace = fs::read_link("/proc/self/ns/net").unwrap();
        let Some(outer) = env::var_os(OUTER_NAMESPACE) else {
            let mut unshare = Command::new("unshare");
            if !geteuid().is_root() {
                unshare.args(["--user", "--map-root-user"]);
            }
            // With process ids of its own too, nothing that it starts can outlive it.
            unshare.args(["--net", "--pid", "--kill-child"]);
            unshare.arg(env::current_exe().unwrap());
            unshare.args(["--exact", thread::current().name().unwrap()]);
            let inside = unshare.env(OUTER_NAMESPACE, namespace).output().unwrap();
            let said = [inside.stdout, inside.stderr].concat();
            let said = String::from_utf8_lossy(&said);
            assert!(said.contains(" 1 passed"), "in the namespace: {said}");
            return None;
        };
        assert_ne!(namespace, outer);
        ip("link set lo up");
        let links = ip("-oneline link show up");
        assert!(
            links.lines().all(|link| link.starts_with("1: lo:")),
            "{links}"
        );

        let scratch = Scratch::new();
        let mut bus = Command::new("dbus-daemon");
        bus.args(["--nofork", "--print-address=2", "--config-file"]);
        let bus = Daemon::spawn(bus.arg(scratch.write("bus.conf", EMPTY_BUS)));
        bus.wait_for("the bus", |bus| bus.log().find("guid="));
        Some(Self { _bus: bus })
    }

    fn spawn(&self, command: &mut Command, modules: &Path) -> Daemon {
        command.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:abstract=rollcall-test");
        Daemon::spawn(command.env("SOAPY_SDR_PLUGIN_PATH", modules))
    }

    fn start_server(&self) -> Daemon {
        let mut server = Command::new(format!("{UNPACKED}/SoapySDRServer"));
        self.spawn(server.arg(format!("--bind={ADDRESS}")), &PLUGIN_PATH)
    }
}

fn ip(arguments: &str) -> String {
    let finished = finish(Command::new("ip").args(arguments.split(' ')));
    finished.assert_success().stdout.clone()
}

#[test]
fn a_remote_radio_is_opened_anew_when_its_server_comes_back() {
    let Some(isolated) = Isolated::enter() else {
        return;
    };
    let mut radio = TestRadio::new("model=uhd");
    let far_args = radio.args.replace(',', ",remote:");
    radio.args = format!("driver=remote,remote=tcp://{ADDRESS},remote:{far_args}");

    let mut server = isolated.start_server();
    let daemon = isolated.spawn(&mut radio.command(&sending_as(1, "")), UNPACKED.as_ref());
    daemon.wait_for_events("neighbor_up", 3);
    radio.wait_for_bursts(&daemon, 3);
    daemon.wait_for("a timed write", |_| {
        radio.calls("write").concat().find(" timed")
    });

    let mut time_s = 0.0;
    for signal in [Signal::INT, Signal::KILL] {
        server.signal(signal);
        server.wait();
        daemon.wait_for_metric(RADIO_UP, |up| up == 0.0);
        assert_eq!(daemon.get("/healthz").0, 503);

        server = isolated.start_server();
        time_s = wait_for_recovery(&daemon, time_s + 1e-3);
        assert_eq!(radio.pid(), server.pid());
        radio.wait_for_bursts(&daemon, radio.bursts().len() + 3);
    }
    daemon.terminate().summary();
}
