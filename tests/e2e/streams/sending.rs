//! Daemons that send through GNU Radio.

use std::net::SocketAddr;
use std::process::Command;

use rustix::process::Signal;

use super::{RATE, unserved};
use crate::support::{Daemon, Scratch, scene};

/// Two radios and the air between them. It takes each daemon's two addresses.
const CHANNEL: &str = "
import sys
from gnuradio import blocks, channels, gr, zeromq
rate, (heard_1, sent_1, heard_2, sent_2) = float(sys.argv[1]), sys.argv[2:]
graph = gr.top_block()
for sent, heard, hertz in (sent_1, heard_2, 300), (sent_2, heard_1, -300):
    air = channels.channel_model(0.02, hertz / rate, 1.0, [0.05, 0.01j], hertz % 7)
    graph.connect(zeromq.sub_source(8, 1, sent, 100), blocks.throttle(8, rate), air, zeromq.pub_sink(8, 1, heard, 100))
graph.run()";

fn node(scratch: &Scratch, id: u32, [heard, sent]: [SocketAddr; 2], more: &str) -> Daemon {
    let radio = format!("source = 'zmq'\naddress = 'tcp://{heard}'\nsample_rate = {RATE}");
    scratch.start(&format!(
        "{}acknowledge = true\nslot_chips = 5000\n[node]\nid = {id}\n\
         [radio]\n{radio}\ntransmit = true\ntransmit_address = 'tcp://{sent}'\n{more}",
        scene::air()
    ))
}

#[test]
fn two_daemons_confirm_a_link_through_a_channel_model_that_stalls_and_restarts() {
    let scratches = [Scratch::new(), Scratch::new()];
    let addresses = [[10, 11], [12, 13]].map(|hosts| hosts.map(unserved));
    let busy = "[protocol]\np_transmit = 0.3\nquiet_slots = 1000000";
    let daemons = [0, 1].map(|end| node(&scratches[end], 3 + end as u32, addresses[end], busy));
    let start = || {
        let mut flowgraph = Command::new("/usr/bin/python3");
        flowgraph.args(["-c", CHANNEL, &RATE.to_string()]);
        flowgraph.args(
            addresses
                .as_flattened()
                .iter()
                .map(|address| format!("tcp://{address}")),
        );
        Daemon::spawn(flowgraph.env("HOME", scratches[0].path()))
    };
    let wait_for_link = || {
        for daemon in &daemons {
            let before = daemon.events("detection").len();
            daemon.wait_for("a two-way link", |daemon| {
                let is_heard = daemon.events("detection").len() > before + 10;
                (is_heard && daemon.neighbors().pop()?["link"] == "two-way").then_some(())
            });
        }
    };
    let wait_for_down = || {
        daemons
            .iter()
            .for_each(|daemon| _ = daemon.wait_for_metric("rollcall_radio_up", |up| up == 0.0))
    };
    let flowgraph = start();
    wait_for_link();
    flowgraph.signal(Signal::STOP);
    wait_for_down();
    flowgraph.signal(Signal::CONT);
    wait_for_link();
    drop(flowgraph);
    wait_for_down();
    let _flowgraph = start();
    wait_for_link();
}

/// Gives a daemon four seconds of samples at their rate. It prints how many it gave, how many came back, how many of
/// those are no silence, and where the first is.
const COUNTER: &str = "
import sys, time, numpy, zmq
rate, context = int(float(sys.argv[1])), zmq.Context()
sink, source = context.socket(zmq.XPUB), context.socket(zmq.SUB)
sink.bind(sys.argv[2])
source.connect(sys.argv[3])
source.subscribe(b'')
sink.recv()
source.poll()
def drain():
    parts = []
    while source.poll(300):
        parts.append(source.recv())
    return numpy.frombuffer(b''.join(parts), 'complex64')
def give(reads):
    start_s = time.monotonic()
    for read in range(reads):
        time.sleep(max(0, start_s + read / 100 - time.monotonic()))
        sink.send(numpy.random.normal(0, 0.01, rate // 50).astype('float32').tobytes())
give(400)
back = drain()
print('counted', 4 * rate, len(back), numpy.count_nonzero(back), numpy.flatnonzero(back)[0], 'samples', file=sys.stderr, flush=True)";

#[test]
fn a_sample_is_sent_for_each_received_after_a_lead_and_within_the_duty_cycle() {
    let (scratch, addresses) = (Scratch::new(), [14, 15].map(unserved));
    let mut counter = Command::new("/usr/bin/python3");
    counter.args(["-c", COUNTER, &RATE.to_string()]);
    let counter = Daemon::spawn(counter.args(addresses.map(|address| format!("tcp://{address}"))));
    let capped = "max_duty_cycle = 0.05\n[protocol]\np_transmit = 0.9\nquiet_slots = 1000000";
    let _daemon = node(&scratch, 3, addresses, capped);
    let counts: Vec<f64> = counter.wait_for("the counts", |counter| {
        let log = counter.log();
        let counts = log.split_once("counted ")?.1.split_once(" samples")?.0;
        Some(
            counts
                .split(' ')
                .map(|count| count.parse().unwrap())
                .collect(),
        )
    });
    let ([given, back, loud, first_loud], lead) = (counts[..].try_into().unwrap(), RATE / 10.0);
    assert!(
        back > given && (back - given) % lead == 0.0 && first_loud >= lead,
        "{counts:?}"
    );
    // The cap allows four bursts more than its share.
    assert!((0.01..0.05 + 0.04).contains(&(loud / given)), "{counts:?}");
}
