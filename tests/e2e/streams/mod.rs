//! Sources on the network: GNU Radio's ZMQ PUB sink, Debian's `rtl_tcp`, and servers that are neither.

#[cfg(feature = "soapy")]
mod rtl_tcp;
mod sending;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, Scratch, finish, nodes, rollcall, scene};

const RATE: f64 = 250e3;

/// A port that nobody serves yet. Each test has an address of its own, so that no other takes it.
fn unserved(host: u8) -> SocketAddr {
    let listener = TcpListener::bind(format!("127.0.9.{host}:0")).unwrap();
    listener.local_addr().unwrap()
}

fn listen(scratch: &Scratch, source: &str, address: SocketAddr, more: &str) -> Daemon {
    let radio = format!("source = '{source}'\naddress = 'tcp://{address}'\nsample_rate = {RATE}");
    scratch.start(&format!("{}[radio]\n{radio}\n{more}", scene::air()))
}

#[track_caller]
fn wait_for_line(daemon: &Daemon, words: &str) {
    daemon.wait_for(words, |daemon| daemon.log().find(words));
}

/// Waits until each of the scene's nodes has been heard from now on.
#[track_caller]
fn wait_to_hear_all(daemon: &Daemon) {
    let before = daemon.events("detection").len();
    daemon.wait_for("every node", |daemon| {
        let is_strong = |burst: &&Value| burst["snr_db"].as_f64().unwrap() > 15.0;
        (nodes(
            daemon.events("detection")[before..]
                .iter()
                .filter(is_strong),
        ) == scene::NODES)
            .then_some(())
    });
}

/// Passes over the gaps that came `earlier`.
#[track_caller]
fn wait_for_loss(daemon: &Daemon, earlier: usize, lost_s: f64, tolerance_s: f64) {
    let is_the_loss = |gap: &Value| {
        gap["cause"] == "loss" && (gap["duration_s"].as_f64().unwrap() - lost_s).abs() < tolerance_s
    };
    daemon.wait_for("a gap of that length", |daemon| {
        (daemon.events("gap")[earlier..].iter().any(is_the_loss)).then_some(())
    });
}

/// The server is absent at the start, and then stalls, and is then restarted. Returns the last one.
fn assert_recovers(daemon: &Daemon, start: impl Fn() -> Daemon) -> Daemon {
    let wait_for_up = |up: f64| daemon.wait_for_metric("rollcall_radio_up", |now| now == up);
    wait_for_line(daemon, "cannot connect");
    let server = start();
    wait_to_hear_all(daemon);
    let assert_comes_back = |mend: &mut dyn FnMut()| {
        let downtimes = |daemon: &Daemon| {
            daemon
                .events("gap")
                .iter()
                .filter(|gap| gap["cause"] == "downtime")
                .count()
        };
        wait_for_up(0.0);
        let before = downtimes(daemon);
        mend();
        daemon.wait_for("the gap", |daemon| {
            (downtimes(daemon) > before).then_some(())
        });
        wait_for_up(1.0);
        wait_to_hear_all(daemon);
    };
    server.signal(Signal::STOP);
    assert_comes_back(&mut || server.signal(Signal::CONT));
    drop(server);
    let mut restarted = None;
    assert_comes_back(&mut || restarted = Some(start()));
    restarted.unwrap()
}

fn scene_file(scratch: &Scratch) -> std::path::PathBuf {
    scratch.write("scene.cf32", scene::cf32(&scene::samples(RATE, 0.0)))
}

#[test]
fn the_example_flowgraph_is_heard_and_may_be_absent_stall_or_restart() {
    let (scratch, address) = (Scratch::new(), unserved(1));
    let (daemon, file) = (listen(&scratch, "zmq", address, ""), scene_file(&scratch));
    assert_recovers(&daemon, || {
        let mut flowgraph = Command::new("/usr/bin/python3");
        flowgraph.arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../deploy/examples/flowgraph.py"
        ));
        flowgraph.args([
            "--no-tags",
            &format!("--sample-rate={RATE}"),
            &format!("--address=tcp://{address}"),
        ]);
        Daemon::spawn(flowgraph.arg(&file).env("HOME", scratch.path()))
    });
    daemon.terminate().assert_success();
}

#[test]
fn a_key_and_tags_of_every_kind_are_passed_over() {
    let script = "
import sys, numpy, pmt
from gnuradio import blocks, gr, zeromq
values = [True, 7, 1 << 40, 2.5, 1j, 'text', (1, 2.5), [1, 'a'], {str(n): n for n in range(200)}]
values = [pmt.to_pmt(value) for value in values] + [pmt.from_uint64(3), pmt.PMT_NIL]
for kind in 'u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64'.split():
    values.append(getattr(pmt, f'make_{kind}vector')(3, 1))
tags = [gr.tag_utils.python_to_tag((1000 * n, pmt.intern('key'), value, pmt.PMT_F)) for n, value in enumerate(values)]
source = blocks.vector_source_c(numpy.fromfile(sys.argv[1], 'complex64'), True, 1, tags)
graph = gr.top_block()
graph.connect(source, blocks.throttle(8, float(sys.argv[2])), zeromq.pub_sink(8, 1, sys.argv[3], 100, True, -1, 'iq'))
graph.run()";
    let (scratch, address) = (Scratch::new(), unserved(2));
    let mut flowgraph = Command::new("/usr/bin/python3");
    flowgraph
        .args(["-c", script])
        .arg(scene_file(&scratch))
        .env("HOME", scratch.path());
    let _server = Daemon::spawn(flowgraph.args([RATE.to_string(), format!("tcp://{address}")]));
    let daemon = listen(&scratch, "zmq", address, "");
    wait_to_hear_all(&daemon);
    daemon.wait_for_metric("rollcall_samples_total", |count| count > 2.0 * RATE);
    assert!(
        !daemon.log().contains("no complex floats"),
        "{}",
        daemon.log()
    );
    // Had a header been taken for samples, the bursts would have moved.
    let heard = daemon.events("detection");
    let times_s = heard
        .iter()
        .filter(|burst| burst["node"] == 2)
        .map(|burst| burst["time_s"].as_f64().unwrap());
    let times_s = Vec::from_iter(times_s);
    let on_time = times_s
        .windows(2)
        .filter(|pair| (pair[1] - pair[0] - scene::LENGTH_S).abs() < 2e-6);
    assert!(2 * on_time.count() > times_s.len(), "{times_s:?}");
}

/// Plays a file in a loop, and is a radio that has an overflow of 0.2 s at each second, and a NaN between them.
const OVERFLOWING_FLOWGRAPH: &str = "
import sys, time, numpy, pmt
from gnuradio import gr, zeromq
samples, rate = numpy.fromfile(sys.argv[1], 'complex64'), int(float(sys.argv[2]))
class Radio(gr.sync_block):
    def __init__(self):
        gr.sync_block.__init__(self, 'radio', None, [numpy.complex64])
        self.start_s = time.monotonic()
    def work(self, _, outputs):
        first = self.nitems_written(0)
        indices = numpy.arange(first, first + min(len(outputs[0]), 3001))
        taken = indices + indices // rate * (rate // 5)
        time.sleep(max(0, self.start_s + taken[-1] / rate - time.monotonic()))
        for index in indices[indices % rate == 0]:
            whole, fifths = divmod(6 * (int(index) // rate), 5)
            stamp = pmt.make_tuple(pmt.from_uint64(1_800_000_000 + whole), pmt.from_double(fifths / 5))
            self.add_item_tag(0, int(index), pmt.intern('rx_time'), stamp)
        outputs[0][:len(indices)] = numpy.where(indices % rate == rate // 2, numpy.nan, samples[taken % len(samples)])
        return len(indices)
graph, radio = gr.top_block(), Radio()
graph.connect(radio, zeromq.pub_sink(8, 1, sys.argv[3], 100, True))
graph.run()";

#[test]
fn an_overflow_that_a_tag_tells_of_and_a_nan_are_gaps_of_their_own_length() {
    let (scratch, address) = (Scratch::new(), unserved(7));
    let mut flowgraph = Command::new("/usr/bin/python3");
    flowgraph
        .args(["-c", OVERFLOWING_FLOWGRAPH])
        .arg(scene_file(&scratch))
        .env("HOME", scratch.path());
    let _server = Daemon::spawn(flowgraph.args([RATE.to_string(), format!("tcp://{address}")]));
    let daemon = listen(&scratch, "zmq", address, "");
    for (cause, samples) in [("overflow", RATE / 5.0), ("invalid", 1.0)] {
        let is_it = |gap: &Value| {
            gap["cause"] == cause
                && (gap["duration_s"].as_f64().unwrap() * RATE - samples).abs() < 0.5
        };
        daemon.wait_for(cause, |daemon| {
            daemon.events("gap").iter().any(is_it).then_some(())
        });
    }
    wait_to_hear_all(&daemon);
    assert!(!daemon.log().contains("complex floats"), "{}", daemon.log());
}

#[test]
fn a_publisher_that_wants_heartbeats_keeps_the_connection() {
    let script = "
import sys, time, zmq
socket = zmq.Context().socket(zmq.XPUB)
socket.heartbeat_ivl, socket.heartbeat_timeout = 100, 1500
socket.bind(sys.argv[1])
while True:
    socket.send(bytes(20_000))
    time.sleep(0.01)";
    let (scratch, address) = (Scratch::new(), unserved(8));
    let _server = Daemon::spawn(Command::new("/usr/bin/python3").args([
        "-c",
        script,
        &format!("tcp://{address}"),
    ]));
    let daemon = listen(&scratch, "zmq", address, "");
    daemon.wait_for_metric("rollcall_samples_total", |count| count > 4.0 * RATE);
    assert!(
        !daemon.log().contains("closed the connection"),
        "{}",
        daemon.log()
    );
}

/// A flowgraph whose messages pass through a relay. Once its last argument is a file, the relay drops
/// a third of a second, and says how many samples that was.
const LOSSY_FLOWGRAPH: &str = "
import os, sys, zmq
from gnuradio import blocks, gr, zeromq
file, rate, address, tags, cue = sys.argv[1:]
sink = zeromq.pub_sink(8, 1, 'tcp://127.0.0.1:*', 100, tags == 'true')
graph = gr.top_block()
graph.connect(blocks.file_source(8, file, True), blocks.throttle(8, float(rate)), sink)
graph.start()
context = zmq.Context()
near, far = context.socket(zmq.SUB), context.socket(zmq.PUB)
near.connect(sink.last_endpoint())
near.subscribe(b'')
far.bind(address)
while not os.path.exists(cue):
    far.send(near.recv())
lost = 0
while lost < float(rate) / 3:
    lost += (len(near.recv()) - 19 * (tags == 'true')) // 8
print(f'lost {lost} samples', file=sys.stderr, flush=True)
while True:
    far.send(near.recv())";

#[test]
fn lost_messages_are_a_gap_that_is_exact_with_tags_and_timed_by_the_host_without() {
    for (has_tags, tolerance_s) in [(true, 0.5 / RATE), (false, 0.1)] {
        let (scratch, address) = (Scratch::new(), unserved(4));
        let mut flowgraph = Command::new("/usr/bin/python3");
        flowgraph
            .args(["-c", LOSSY_FLOWGRAPH])
            .arg(scene_file(&scratch))
            .args([
                RATE.to_string(),
                format!("tcp://{address}"),
                has_tags.to_string(),
            ])
            .arg(scratch.path().join("cue"));
        let server = Daemon::spawn(flowgraph.env("HOME", scratch.path()));
        let daemon = listen(&scratch, "zmq", address, "");
        daemon.wait_for_metric("rollcall_samples_total", |count| count > RATE);
        let earlier = daemon.events("gap").len();
        scratch.write("cue", "");
        let lost: f64 = server.wait_for("the loss", |server| {
            let log = server.log();
            log.split_once("lost ")?
                .1
                .split_once(" samples")?
                .0
                .parse()
                .ok()
        });
        wait_for_loss(&daemon, earlier, lost / RATE, tolerance_s);
        wait_to_hear_all(&daemon);
    }
}

#[test]
fn garbage_and_a_huge_message_are_refused_with_the_cause_and_the_daemon_runs_on() {
    let publisher = |rest: &[u8]| {
        let greeting = [b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL", &[0; 48][..]].concat();
        [
            &greeting[..],
            b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB",
            rest,
        ]
        .concat()
    };
    let http = b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec();
    for (source, bytes, cause) in [
        ("rtl_tcp", http.clone(), "is no rtl_tcp"),
        ("zmq", http, "does not speak ZeroMQ"),
        (
            "zmq",
            publisher(b"\x02\0\0\x01\0\0\0\0\0"),
            "the limit is 16 MiB",
        ),
        ("zmq", publisher(b"\0\x03abc"), "no complex floats"),
        (
            "zmq",
            publisher(&[&b"\0\x80"[..], &[0xff; 128]].concat()),
            "no complex floats",
        ),
    ] {
        let (scratch, server) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let daemon = listen(
            &scratch,
            source,
            server.local_addr().unwrap(),
            "frequency_hz = 915e6",
        );
        let mut client = server.accept().unwrap().0;
        client.write_all(&bytes).unwrap();
        // It hangs up, perhaps with a reset.
        let _ = client.read_to_end(&mut Vec::new());
        wait_for_line(&daemon, cause);
        daemon.terminate().assert_success();
    }
}

#[test]
fn settings_that_a_stream_cannot_have_are_refused() {
    let scratch = Scratch::new();
    for (keys, cause) in [
        ("address = 'a:1'", "source is missing"),
        ("source = 'zmq', sample_rate = 1e6", "address is missing"),
        (
            "source = 'zmq', address = 'tcp://a:1'",
            "sample_rate is missing",
        ),
        (
            "source = 'zmq', address = 'tcp://*:1', sample_rate = 1e6",
            "host and port",
        ),
        (
            "source = 'zmq', address = 'a:1', sample_rate = 1e6, ppm = 3",
            "frequency_hz is missing",
        ),
        (
            "source = 'zmq', address = 'a:1', sample_rate = 1e6, transmit = true, transmit_address = '5556' }\nnode = { id = 1",
            "host and port to bind",
        ),
        (
            "source = 'rtl_tcp', address = 'a:1', frequency_hz = 9e8, sample_rate = 8e5",
            "900001",
        ),
        (
            "source = 'rtl_tcp', address = 'a:1', frequency_hz = 9e8, ppm = 1e4",
            "ppm",
        ),
    ] {
        let path = scratch.write("a.toml", format!("radio = {{ {keys} }}"));
        finish(rollcall().args(["check", "--config"]).arg(path)).assert_refused(2, &[cause]);
    }
}
