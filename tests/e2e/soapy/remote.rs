//! A radio behind a real SoapyRemote server.
//!
//! The server announces itself on every interface, whatever it is bound to. So the test runs itself
//! again in a network namespace that has only a loopback, and starts the server there.

use std::process::Command;
use std::{env, fs};

use rustix::process::{Signal, geteuid};

use super::recovery::wait_for_recovery;
use super::*;
use crate::support::test_radio::PLUGIN_PATH;

/// Set inside the namespace, to the name of the one outside.
const OUTER_NAMESPACE: &str = "ROLLCALL_TEST_OUTER_NAMESPACE";
/// Where `scripts/install-deps.sh` unpacks the server and the client's module.
const UNPACKED: &str = "/usr/local/lib/rollcall-test";
const ADDRESS: &str = "127.0.0.1:55132";

/// Proof that this process has no network but its own loopback.
struct Isolated;

impl Isolated {
    /// Outside a namespace, this runs the calling test in one, and gives nothing.
    fn enter() -> Option<Self> {
        let namespace = fs::read_link("/proc/self/ns/net").unwrap();
        let Some(outer) = env::var_os(OUTER_NAMESPACE) else {
            let mut unshare = Command::new("unshare");
            if !geteuid().is_root() {
                unshare.args(["--user", "--map-root-user"]);
            }
            unshare.arg("--net").arg(env::current_exe().unwrap());
            unshare.args(["--exact", thread::current().name().unwrap()]);
            let inside = finish(unshare.env(OUTER_NAMESPACE, namespace));
            assert!(
                inside.stdout.contains(" 1 passed"),
                "{}{}",
                inside.stdout,
                inside.stderr
            );
            return None;
        };
        assert_ne!(namespace, outer);
        ip("link set lo up");
        let links = ip("-oneline link show up");
        assert!(
            links.lines().all(|link| link.starts_with("1: lo:")),
            "{links}"
        );
        Some(Self)
    }

    /// Avahi is reached over D-Bus, which no network namespace stops, so that is cut off too.
    fn spawn(&self, command: &mut Command, modules: &std::path::Path) -> Daemon {
        command.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/dev/null");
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
    assert!(radio.calls("write")[0].contains(" timed"));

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
