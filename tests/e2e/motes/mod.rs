//! From a config to a mote: `rollcall beacon`, and the example firmware on a model of its chip.

mod chip;

use std::cell::RefCell;
use std::process::Command;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_mote::Code;
use rollcall_rfm69::{Module, Mote};
use serde_json::{Value, json};

use self::chip::{Bus, Chip, Packet};
use crate::support::{Finished, Scratch, finish, rollcall, scene};

const GATEWAY: &str = include_str!("../../../deploy/examples/motes.toml");
const GUIDE: &str = include_str!("../../../docs/guides/mote.md");

fn beacon(config: &str, words: &str) -> Finished {
    let scratch = Scratch::new();
    let mut command = rollcall();
    command.arg("beacon").args(words.split_whitespace());
    finish(
        command
            .arg("--config")
            .arg(scratch.write("motes.toml", config)),
    )
}

fn printed(config: &str, words: &str) -> String {
    beacon(config, words).assert_success().stdout.clone()
}

#[test]
fn every_form_holds_the_bytes_that_a_mote_works_out() {
    let mut buffer = [0; 64];
    let bytes = rollcall_mote::beacon(Code::Gold { degree: 7 }, 5, 4, &mut buffer).unwrap();
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(printed(GATEWAY, "--node 5 --hex"), format!("{hex}\n"));
    assert!(printed(&format!("{GATEWAY}[node]\nid = 5"), "").contains(&hex));

    let scratch = Scratch::new();
    for (flag, name, compiler, flags) in [
        ("--c", "beacon.c", "cc", "-fsyntax-only"),
        (
            "--rust",
            "beacon.rs",
            "rustc",
            "--crate-type=lib --emit=metadata",
        ),
    ] {
        let code = printed(GATEWAY, &format!("--node 5 {flag}"));
        let elements = code.split("0x").skip(1).map(|element| &element[..2]);
        assert_eq!(elements.collect::<String>(), hex);
        assert!(code.contains("62500 Hz"), "{code}");
        let mut compile = Command::new(compiler);
        compile
            .args(flags.split(' '))
            .arg(scratch.write(name, code));
        finish(compile.arg("-o").arg(scratch.path().join("out"))).assert_success();
    }
}

#[test]
fn the_guide_shows_what_the_example_gives() {
    let report = printed(GATEWAY, "--node 5");
    let (advice, _) = report.split_once("\nHex\n").unwrap();
    assert!(GUIDE.contains(advice), "{advice}");
    let scratch = Scratch::new();
    let config = scratch.write("motes.toml", GATEWAY);
    finish(rollcall().args(["check", "--config"]).arg(config)).assert_success();
}

#[test]
fn a_beacon_that_no_mote_could_send_is_refused() {
    beacon("", "--node 5 --hex").assert_refused(2, &["psk", "modulation = \"gfsk\""]);
    beacon(GATEWAY, "").assert_refused(2, &["--node 3"]);
    beacon(GATEWAY, "--node 33").assert_refused(2, &["1 to 32"]);
    beacon(GATEWAY, "--node -1").assert_refused(2, &["whole number"]);
    beacon(GATEWAY, "--node 5 --hex --c").assert_refused(2, &["--hex", "--c"]);
}

/// What the firmware puts on the air until `end_s`, when it starts at `start_s`.
fn run_firmware(node: u32, crystal_ppm: f64, start_s: f64, end_s: f64) -> Vec<Packet> {
    let chip = RefCell::new(Chip::new(crystal_ppm));
    let mut mote = Mote::new(Bus(&chip), Module::HighPower, node).unwrap();
    while chip.borrow().now_s < end_s {
        let sleep_until = |us: u64| chip.borrow_mut().now_s = start_s + us as f64 * 1e-6;
        mote.send_next(sleep_until).unwrap();
    }
    let mut packets = chip.into_inner().packets;
    packets.pop();
    packets
}

#[test]
fn the_example_firmware_leaves_transmit_with_its_last_bit() {
    let packets = run_firmware(5, 0.0, 0.001, 1.0);
    assert!(packets.len() > 3 && packets.iter().all(|packet| packet.overrun_s == 0.0));
}

#[test]
fn the_example_gateway_hears_the_example_firmware() {
    const RATE: f64 = 2.048e6;
    const LENGTH_S: f64 = 0.8;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut noise = || 0.02 * rng.sample::<f32, _>(StandardNormal);
    let mut samples: Vec<_> = (0..(LENGTH_S * RATE) as usize)
        .map(|_| Complex32::new(noise(), noise()))
        .collect();
    // At 45 and 21 dB, with a mote's and a dongle's crystal errors together.
    let motes = [(5, 48.0, 0.0011, 0.16), (23, -35.0, 0.0017, 0.01)];
    let motes = motes.map(|(node, crystal_ppm, start_s, amplitude)| {
        let packets = run_firmware(node, crystal_ppm, start_s, LENGTH_S - 0.01);
        for packet in &packets {
            packet.add_to(&mut samples, RATE, 914.5e6, amplitude);
        }
        (node, packets)
    });

    let scratch = Scratch::new();
    let mut detect = rollcall();
    detect
        .arg("detect")
        .arg(scratch.write("air.bin", scene::cf32(&samples)));
    detect.args("--json --format cf32_le --sample-rate 2048000 --offset 500e3 --config".split(' '));
    let heard = finish(detect.arg(scratch.write("motes.toml", GATEWAY)));
    assert_eq!(
        heard.assert_success().summary()["neighbors"],
        json!([5, 23])
    );
    let detections = heard.events("detection");
    for (node, packets) in motes {
        assert!(packets.len() >= 3);
        for Packet {
            payload_s,
            carrier_hz,
            ..
        } in packets
        {
            let is_it = |found: &Value| {
                let error = |key: &str, truth: f64| (found[key].as_f64().unwrap() - truth).abs();
                found["node"] == node
                    && error("time_s", payload_s) < 1e-6
                    && error("cfo_hz", carrier_hz - 915e6) < 200.0
            };
            assert!(
                detections.iter().any(is_it),
                "node {node} at {payload_s} s: {}",
                heard.stdout
            );
        }
    }
}
