//! Slow, stuck and many clients.

use std::fs;
use std::io::{self, BufRead, ErrorKind, Write};
use std::net::TcpStream;
use std::thread;

use rustix::net::sockopt::set_socket_recv_buffer_size;
use rustix::process::{Resource, Rlimit, prlimit};

use super::{Stream, rest_of, send};
use crate::support::{Daemon, Scratch, finish, light_network, rollcall};

const HALF_A_REQUEST: &str = "GET /metrics HTTP/1.1\r\nHost: loc";
/// More than the daemon serves at once.
const CROWD: usize = 110;

fn crowd(daemon: &Daemon) -> Vec<TcpStream> {
    (0..CROWD).map(|_| send(daemon, HALF_A_REQUEST)).collect()
}

/// In a crowd, a client that this machine keeps from sending for a second loses its place.
fn wait_for_an_answer(daemon: &Daemon) {
    daemon.wait_for("metrics", |daemon| {
        let answer = rest_of(send(daemon, "GET /metrics HTTP/1.0\r\n\r\n"));
        answer.contains("rollcall_neighbors ").then_some(())
    });
}

#[test]
fn streams_are_capped_and_stuck_clients_are_dropped_while_others_are_served() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network("", ""));
    let open = || Stream::open(&daemon, "?detections=false");
    let mut streams: Vec<Stream> = (0..32).map(|_| open().unwrap()).collect();
    let refusal = open().err().unwrap();
    assert!(refusal.contains(" 503 ") && refusal.contains("32 event streams"));

    let stuck = crowd(&daemon);
    wait_for_an_answer(&daemon);
    streams.truncate(1);
    for client in stuck {
        assert_eq!(rest_of(client), "");
    }
    daemon.wait_for("room for a stream", |_| open().ok());
    // The first has outlived every request, and is still open.
    let mut first = streams.remove(0).0;
    first.get_ref().set_nonblocking(true).unwrap();
    let drained = io::copy(&mut first, &mut io::sink());
    assert_eq!(drained.unwrap_err().kind(), ErrorKind::WouldBlock);
    daemon.terminate().assert_success();
}

#[test]
fn an_endless_or_senseless_request_is_cut_short() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network("", ""));
    let with_cookie = |bytes| {
        let cookie = "a".repeat(bytes);
        let request = format!("GET /metrics HTTP/1.0\r\nCookie: {cookie}\r\n\r\n");
        rest_of(send(&daemon, &request))
    };
    assert!(!with_cookie(33_000).contains(" 200 "));
    assert!(!rest_of(send(&daemon, "\0\x1b[2J\r\n\r\n")).contains(" 200 "));
    assert!(with_cookie(32_000).contains(" 200 "));
}

#[test]
fn running_out_of_descriptors_costs_one_warning() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network("", ""));
    daemon.wait_for_events("detection", 1);
    let open = fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap();
    let few = Some(open.count() as u64 + 10);
    let limit = Rlimit {
        current: few,
        maximum: few,
    };
    prlimit(Some(daemon.pid()), Resource::Nofile, limit).unwrap();
    let _stuck: Vec<_> = (0..20).map(|_| send(&daemon, HALF_A_REQUEST)).collect();
    wait_for_an_answer(&daemon);
    let finished = daemon.terminate();
    finished.assert_success();
    assert_eq!(finished.stderr.matches("cannot accept").count(), 1);
}

/// The source is a pipe, which waits for a slow machine, so that load cannot cost it a sample.
#[test]
fn clients_that_read_nothing_lose_their_events_knowingly_and_cost_no_sample() {
    // Of air: well beyond what the buffers and the hub hold for a client.
    const SECONDS: usize = 80;
    let scratch = Scratch::new();
    let more = [1, 3, 4, 6].map(|id| format!("{{ id = {id}, distance_m = 20 }}"));
    let network = light_network("", &more.join(", "));
    let mut synth = rollcall();
    synth.args(["synth", "network", "--for", "500ms", "--config"]);
    synth.arg(scratch.write("network.toml", &network));
    finish(synth.arg(scratch.path().join("air"))).assert_success();
    let half_second = fs::read(scratch.path().join("air.sigmf-data")).unwrap();

    let mut feed = scratch.pipe("samples");
    let radio = "source = 'file', path = 'samples', format = 'cf32_le', sample_rate = 2e5";
    let daemon = scratch.start(&format!("radio = {{ {radio} }}\n{network}"));
    let deaf: Vec<Stream> = (0..4).map(|_| Stream::open(&daemon, "").unwrap()).collect();
    for stream in &deaf {
        set_socket_recv_buffer_size(stream.0.get_ref(), 64 << 10).unwrap();
    }
    let _stuck = crowd(&daemon);
    let feeding = thread::spawn(move || {
        (0..2 * SECONDS).for_each(|_| feed.write_all(&half_second).unwrap());
        feed
    });
    daemon.wait_for("the samples to be taken", |_| {
        feeding.is_finished().then_some(())
    });

    // Each is told, or on a slow machine has been dropped, but none just goes on.
    for stream in deaf {
        let lines = stream.0.lines().map_while(Result::ok);
        let untold = lines.take_while(|line| !line.contains("lagged"));
        let signs_of_life = untold.filter(|line| line == ":").take(20).count();
        assert!(signs_of_life < 20);
    }
    drop(feeding.join().unwrap());
    let finished = daemon.wait();
    let summary = finished.summary();
    assert_eq!(summary["samples"], SECONDS * 200_000);
    assert_eq!(summary["shed_samples"], 0);
    assert_eq!(finished.events("gap").len(), 0);
    assert_eq!(summary["detections"], finished.events("detection").len());
}
