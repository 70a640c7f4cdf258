//! A Mosquitto broker that can go away and return, and a subscriber to all that it carries.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;

use crate::support::{Daemon, Scratch, finish, server};

/// Where a broker will listen, and its files. Gateways may share the directory.
pub struct Site {
    pub scratch: Scratch,
    pub address: SocketAddrV4,
}

impl Site {
    /// Mosquitto cannot pick a port, and one that was found free could be taken while the broker
    /// is away. So each process has a loopback address of its own, and ports are not ephemeral.
    pub fn new() -> Self {
        static NEXT_PORT: AtomicU16 = AtomicU16::new(18830);
        let host = Ipv4Addr::from_bits(0x7f40_0000 | process::id());
        assert!(host.is_loopback());
        Self {
            scratch: Scratch::new(),
            address: SocketAddrV4::new(host, NEXT_PORT.fetch_add(1, Ordering::Relaxed)),
        }
    }

    /// Runs a tool in the site's directory.
    pub fn run(&self, line: &str) {
        let mut words = line.split_whitespace();
        let mut tool = server(words.next().unwrap());
        finish(tool.args(words).current_dir(self.scratch.path())).assert_success();
    }

    /// Makes `NAME.pem` and `NAME.key`: a root, or with `issuer` a certificate for our address.
    pub fn certify(&self, name: &str, issuer: Option<&str>) {
        let signed = issuer.map_or(String::new(), |issuer| {
            format!(
                "-CA {issuer}.pem -CAkey {issuer}.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{}",
                self.address.ip()
            )
        });
        self.run(&format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
             -subj /CN={name} -keyout {name}.key -out {name}.pem {signed}"
        ));
    }

    /// Starts a broker that remembers nothing, with the lines of `listener` for its TCP port.
    pub fn start(&self, listener: &str) -> Broker {
        let (host, port) = (self.address.ip(), self.address.port());
        // Started by root, it would otherwise become a user who cannot read these files.
        let config = format!(
            "user root\nper_listener_settings true\nlog_type all\nmax_queued_messages 0\n\
             listener 0 broker.sock\nallow_anonymous true\n\
             listener {port} {host}\n{listener}\n"
        );
        let mut mosquitto = server("mosquitto");
        mosquitto.current_dir(self.scratch.path()).arg("-c");
        let process = Daemon::spawn(mosquitto.arg(self.scratch.write("broker.conf", config)));
        process.wait_for("the broker", |broker| broker.log().find(" running"));
        Broker {
            process,
            directory: self.scratch.path().into(),
        }
    }
}

pub struct Broker {
    pub process: Daemon,
    directory: PathBuf,
}

impl Broker {
    /// Returns once the subscription holds.
    pub fn subscribe(&self) -> Subscriber {
        let subscriptions = |broker: &Daemon| broker.log().matches("Sending SUBACK").count();
        let before = subscriptions(&self.process);
        let transcript = self.directory.join(format!("transcript-{before}"));
        let mut command = Command::new("mosquitto_sub");
        command.current_dir(&self.directory);
        command.args(["--unix", "broker.sock", "-t", "#", "-F", "%t %p"]);
        let process = Daemon::spawn_writing_to(&mut command, File::create(&transcript).unwrap());
        (self.process).wait_for("a subscription", |broker| {
            (subscriptions(broker) > before).then_some(())
        });
        Subscriber {
            process,
            transcript,
        }
    }
}

pub struct Subscriber {
    process: Daemon,
    transcript: PathBuf,
}

impl Subscriber {
    /// What has come on `topic` so far.
    pub fn payloads(&self, topic: &str) -> Vec<String> {
        let transcript = fs::read_to_string(&self.transcript).unwrap();
        let payload = |line: &str| {
            let rest = line.strip_prefix(topic)?.strip_prefix(' ')?;
            Some(rest.strip_suffix('\n')?.to_owned())
        };
        transcript
            .split_inclusive('\n')
            .filter_map(payload)
            .collect()
    }

    /// Waits for at least `count` objects on `topic`, and returns them all.
    #[track_caller]
    pub fn wait_for_objects(&self, topic: &str, count: usize) -> Vec<Value> {
        let enough = |_: &Daemon| Some(self.payloads(topic)).filter(|all| all.len() >= count);
        let payloads = self.process.wait_for(topic, enough);
        payloads
            .iter()
            .map(|json| serde_json::from_str(json).unwrap())
            .collect()
    }

    #[track_caller]
    pub fn wait_for_latest(&self, topic: &str, holds: impl Fn(&str) -> bool) {
        (self.process).wait_for(topic, |_| {
            self.payloads(topic).pop().filter(|latest| holds(latest))
        });
    }
}
