//! Acknowledgements and wall-clock times, between daemons with radios.

use super::*;

#[test]
fn two_daemons_acknowledge_each_other_timed_and_untimed() {
    for_each(["uhd", "pluto"], |model| {
        let air = SharedAir::new();
        let station = |id| {
            let radio = air.radio(&format!("model={model}"));
            Station::start(
                radio.with_air("acknowledge = true\nslot_chips = 5000"),
                &sending_as(id, ""),
            )
        };
        let stations = [station(3), station(5)];
        let row = |index: usize| stations[index].daemon.neighbors().pop();
        stations[0].daemon.wait_for("both ends to agree", |_| {
            let rows = [row(0)?, row(1)?];
            let agrees = |end: usize| {
                let reverse_db = rows[end]["reverse_snr_db"].as_f64();
                let heard_db = number(&rows[1 - end], "snr_db").min(63.0);
                rows[end]["link"] == "two-way"
                    && reverse_db.is_some_and(|db| (db - heard_db).abs() < 2.0)
            };
            (agrees(0) && agrees(1)).then_some(())
        });
    });
}

#[test]
fn two_daemons_that_hear_one_burst_agree_on_its_time_within_a_slot() {
    let air = SharedAir::new();
    let sender = Station::start(air.radio("model=uhd"), &sending_as(3, ""));
    // One radio stamps its samples, and the other does not.
    let listeners = ["model=uhd", "model=plain"].map(|model| Station::start(air.radio(model), ""));
    for Station { daemon, .. } in &listeners {
        let heard = wait_to_hear(daemon, 3, 30, 0.0);
        let sent = sender.radio.bursts();
        let errors_s = heard.iter().map(|burst| {
            let apart = |sent: &crate::support::test_radio::Burst| {
                (sent.unix_s - number(burst, "unix_time_s")).abs()
            };
            sent.iter().map(apart).fold(f64::INFINITY, f64::min)
        });
        // Bursts come at random, so a time that is whole slots off would match few of them.
        let mut errors_s = Vec::from_iter(errors_s);
        errors_s.sort_by(f64::total_cmp);
        let error_s = errors_s[errors_s.len() * 3 / 4];
        println!("off by {error_s} s");
        assert!(error_s < SLOT_S / 2.0, "{errors_s:?}");
    }
}

#[test]
fn the_example_flowgraph_makes_a_radio_a_whole_node() {
    let (air, scratch) = (SharedAir::new(), Scratch::new());
    let other = Station::start(air.radio("model=uhd"), &sending_as(5, ""));
    let [heard, sent] = ["127.0.9.20:0", "127.0.9.21:0"].map(|host| {
        format!(
            "tcp://{}",
            std::net::TcpListener::bind(host)
                .unwrap()
                .local_addr()
                .unwrap()
        )
    });
    let (radio, mut flowgraph) = (
        air.radio(""),
        std::process::Command::new("/usr/bin/python3"),
    );
    flowgraph
        .args([
            concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/../deploy/examples/transceiver.py"
            ),
            &radio.args,
        ])
        .args("--frequency 915e6 --sample-rate 200e3 --tx-gain 30".split(' '))
        .args(["--address", &heard, "--transmit-address", &sent]);
    let _flowgraph = Daemon::spawn(with_test_driver(flowgraph.env("HOME", scratch.path())));
    let zmq = format!(
        "source = 'zmq'\nsample_rate = 200e3\naddress = '{heard}'\ntransmit_address = '{sent}'"
    );
    let daemon = scratch.start(&format!("{}[radio]\n{}", radio.air, sending_as(3, &zmq)));
    wait_to_hear(&daemon, 5, 5, 0.0);
    wait_to_hear(&other.daemon, 3, 5, 0.0);
}
