//! Bursts from `tests/ack_transmitter.py`, which was written from the manual alone.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rollcall_dsp::{DetectorSettings, Input, Profile, Receiver};

use super::*;

/// Writes the samples, and returns their file and the words in them.
fn transmit(scratch: &Scratch, flags: &str) -> (PathBuf, Vec<u64>) {
    let [samples, words] = ["samples", "words"].map(|name| scratch.path().join(name));
    let mut command = Command::new("python3");
    command.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/ack_transmitter.py"
    ));
    command.args(flags.split(' ')).arg("--words").arg(&words);
    let sender = Daemon::spawn_writing_to(&mut command, File::create(&samples).unwrap());
    sender.wait().assert_success();
    let words = fs::read_to_string(words).unwrap();
    (
        samples,
        words.lines().map(|word| word.parse().unwrap()).collect(),
    )
}

fn with_noise(path: &Path) -> Vec<Complex32> {
    let (bytes, mut rng) = (
        fs::read(path).unwrap(),
        rand_chacha::ChaCha8Rng::seed_from_u64(1),
    );
    let noisy = |bytes: &[u8; 4]| f32::from_le_bytes(*bytes) + rng.random_range(-0.1..0.1);
    let parts = Vec::from_iter(bytes.as_chunks().0.iter().map(noisy));
    Vec::from_iter(parts.chunks(2).map(|pair| Complex32::new(pair[0], pair[1])))
}

#[test]
fn the_receiver_reads_every_word() {
    for (air, flags) in [
        ("pulse = 'rect'", "--modulation psk"),
        ("modulation = 'gfsk'", "--modulation gfsk"),
        (
            "pulse = 'rect'\ncode = 'kasami'\ndegree = 6\nnodes = 7",
            "--code kasami --degree 6 --nodes 7",
        ),
    ] {
        let scratch = Scratch::new();
        let (path, words) = transmit(
            &scratch,
            &format!("{flags} --node 5 --slots 24 --hears 1:9 --hears 7:41"),
        );
        let samples = with_noise(&path);
        let profile: Profile = toml::from_str(&format!("acknowledge = true\n{air}")).unwrap();
        let mut receiver =
            Receiver::new(&profile, &Input::new(1e6), &DetectorSettings::default()).unwrap();
        let mut reports = receiver.push(&samples);
        reports.extend(receiver.finish());
        let read = reports
            .iter()
            .flat_map(|report| &report.detections)
            .filter_map(|found| found.payload);
        assert_eq!(
            (words.len(), Vec::from_iter(read)),
            (12, words.clone()),
            "{air}"
        );
    }
}

#[test]
fn with_the_key_it_is_verified() {
    let scratch = Scratch::new();
    let key = scratch.write("network.key", "c3".repeat(32));
    let flags = format!(
        "--node 5 --slots 24 --address 1a2b3c4d --epoch 7 --key-file {}",
        key.display()
    );
    let (path, _) = transmit(&scratch, &flags);
    fs::write(&path, crate::support::scene::cf32(&with_noise(&path))).unwrap();
    let config = scratch.write(
        "keyed.toml",
        "air.pulse = 'rect'\nnetwork.key_file = 'network.key'",
    );
    let flags = [
        "detect",
        "--json",
        "--format",
        "cf32_le",
        "--sample-rate",
        "1e6",
        "--config",
    ];
    let [up] = finish(rollcall().args(flags).arg(config).arg(path))
        .events("neighbor_up")
        .try_into()
        .unwrap();
    assert!(up["node"] == 5 && up["address"] == "1a:2b:3c:4d" && up["verified"] == true);
}

#[cfg(feature = "soapy")]
#[test]
fn a_daemon_learns_from_them_whether_it_is_heard_and_how_well() {
    for (id, link, reverse_db) in [(11, "two-way", json!(23.0)), (12, "one-way", Value::Null)] {
        let scratch = Scratch::new();
        let flags = "--node 5 --nodes 16 --slots 200 --hears 1:9 --hears 9:50 --hears 11:23";
        let options = format!(
            "model=uhd,file={},file_noise_dbfs=-17",
            transmit(&scratch, flags).0.display()
        );
        let mut radio = crate::support::test_radio::TestRadio::hearing(scratch, options);
        radio.air = "[air]\nacknowledge = true\npulse = 'rect'\nnodes = 16\nchip_rate = 100e3\nmax_cfo_hz = 1e3\n".into();
        let daemon = radio.start_with(&format!("transmit = true\n[node]\nid = {id}"));
        daemon.wait_for(link, |daemon| {
            let rows = daemon.neighbors();
            let is_right = |row: &Value| {
                row["node"] == 5 && row["link"] == link && row["reverse_snr_db"] == reverse_db
            };
            rows.iter().any(is_right).then_some(())
        });
    }
}
