//! Asks a running daemon over HTTP.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use rustix::process::Signal;
use serde_json::Value;

use super::{DEADLINE, Daemon};

/// The status and the body of any server's answer to a GET.
pub fn get_from(address: SocketAddr, route: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    let request = format!("GET {route} HTTP/1.0\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    let status = head.split(' ').nth(1).unwrap();
    (status.parse().unwrap(), body.into())
}

impl Daemon {
    /// The status and the body of the answer to a GET.
    pub fn get(&self, route: &str) -> (u16, String) {
        get_from(self.address(), route)
    }

    /// The value of one series, named with its labels as `/metrics` writes them.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let (_, page) = self.get("/metrics");
        let mut lines = page.lines();
        let value = lines.find_map(|line| line.strip_prefix(series)?.strip_prefix(' '))?;
        Some(value.parse().unwrap())
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, holds: impl Fn(f64) -> bool) -> f64 {
        self.wait_for(series, |daemon| {
            daemon.metric(series).filter(|&value| holds(value))
        })
    }

    /// Sends SIGHUP, and waits until one more reload is counted with this outcome.
    #[track_caller]
    pub fn reload(&self, outcome: &str) {
        let series = format!("rollcall_config_reloads_total{{outcome=\"{outcome}\"}}");
        let before = self.metric(&series).unwrap();
        self.signal(Signal::HUP);
        self.wait_for_metric(&series, |count| count > before);
    }

    /// The rows of the neighbor table.
    pub fn neighbors(&self) -> Vec<Value> {
        let (status, body) = self.get("/api/v1/neighbors");
        assert_eq!(status, 200);
        let table: Value = serde_json::from_str(&body).unwrap();
        table["neighbors"].as_array().unwrap().clone()
    }
}
