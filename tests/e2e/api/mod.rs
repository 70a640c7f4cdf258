//! Talking to a running daemon: over HTTP, through its control socket and from the command line.

mod channel;
mod commands;
mod control;
mod limits;
mod routes;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;

use serde_json::Value;

use crate::support::{DEADLINE, Daemon, Scratch, light_network, rollcall};

/// Nothing but a request starts a second round while a test lasts.
const ONE_ROUND: &str = "quiet_slots = 100\nround_interval_s = 1e4";

/// A config for nodes 2 and 5, with a control socket beside the file.
fn with_socket(protocol: &str) -> String {
    let network = light_network(protocol, "");
    format!("control.socket = 'control.sock'\n{network}")
}

/// A daemon that has found both nodes, and ended its round.
fn settled(scratch: &Scratch) -> Daemon {
    let daemon = scratch.start(&with_socket(ONE_ROUND));
    daemon.wait_for("both neighbors, between rounds", |daemon| {
        let status = status(daemon);
        (status["neighbors"] == 2 && status["phase"] == "maintaining").then_some(())
    });
    daemon
}

/// A command that waits as long as the tests do. It still has to be told which daemon to ask.
fn patient(name: &str) -> Command {
    let mut command = rollcall();
    command.args([name, "--timeout", "120s"]);
    command
}

/// A command for the daemon that runs with the config in `scratch`.
fn ask(scratch: &Scratch, name: &str) -> Command {
    let mut command = patient(name);
    let config = scratch.path().join("rollcall.toml");
    command.arg("--config").arg(config);
    command
}

fn status(daemon: &Daemon) -> Value {
    serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap()
}

/// Connects and sends `text`, which need not be a whole request.
fn send(daemon: &Daemon, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(daemon.address()).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    // The daemon may have heard enough, and hung up.
    let _ = stream.write_all(text.as_bytes());
    stream
}

/// What comes until the daemon hangs up, in good order or not.
fn rest_of(mut stream: impl Read) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8(bytes).unwrap()
}

/// An event stream, as a plain HTTP/1.0 client gets it.
struct Stream(BufReader<TcpStream>);

impl Stream {
    /// Returns once the daemon has taken us on, or else its refusal.
    fn open(daemon: &Daemon, query: &str) -> Result<Self, String> {
        let request = format!("GET /api/v1/events{query} HTTP/1.0\r\n\r\n");
        let mut stream = Self(BufReader::new(send(daemon, &request)));
        let first = stream.line();
        if !first.contains(" 200 ") {
            return Err(first + &rest_of(stream.0));
        }
        while stream.line() != ":\n" {}
        Ok(stream)
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.0.read_line(&mut line).unwrap(), 0, "the stream ended");
        line
    }

    fn event(&mut self) -> Value {
        loop {
            if let Some(json) = self.line().strip_prefix("data: ") {
                return serde_json::from_str(json).unwrap();
            }
        }
    }
}
