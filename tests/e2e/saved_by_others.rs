//! `rollcall detect` on WAV files, raw files and pipes, as other programs write them.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use num_complex::Complex32;
use rustix::process::Signal;
use serde_json::json;

use crate::support::{Daemon, Finished, Scratch, finish, rollcall, scene, unstamped};

const RATE: f64 = 400e3;

fn command(scratch: &Scratch, radio: &str, file: &Path, flags: &str) -> Command {
    let config = scratch.write("air.toml", format!("{}[radio]\n{radio}", scene::air()));
    let mut command = rollcall();
    command.args(["detect", "--json", "--config"]).arg(config);
    command.arg(file).args(flags.split_whitespace());
    command
}

fn detect(scratch: &Scratch, file: &Path, flags: &str) -> Finished {
    finish(&mut command(scratch, "", file, flags))
}

fn write_scene(scratch: &Scratch, name: &str, offset_hz: f64) -> PathBuf {
    scratch.write(name, scene::cf32(&scene::samples(RATE, offset_hz)))
}

/// A WAV file of floats, whose `auxi` chunk gives the centre as 915 MHz.
fn wav(channels: u16, values: impl Iterator<Item = f32>) -> Vec<u8> {
    let data: Vec<u8> = values.flat_map(f32::to_le_bytes).collect();
    let parts: [&[u8]; 11] = [
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x03\0",
        &channels.to_le_bytes(),
        &(RATE as u32).to_le_bytes(),
        &[0; 4],
        &(4 * channels).to_le_bytes(),
        b"\x20\0auxi\x24\0\0\0",
        &[0; 32],
        &915_000_000_u32.to_le_bytes(),
        b"data",
        &(data.len() as u32).to_le_bytes(),
        &data,
    ];
    parts.concat()
}

fn stereo(offset_hz: f64) -> Vec<u8> {
    wav(
        2,
        scene::samples(RATE, offset_hz)
            .iter()
            .flat_map(|x| [x.re, x.im]),
    )
}

/// Asserts that the whole scene was heard, with one warning for each of `warnings` and no more.
#[track_caller]
fn assert_read(finished: &Finished, warnings: &[&str]) {
    let (summary, log) = (finished.summary(), &finished.stderr);
    assert_eq!(summary["neighbors"], json!(scene::NODES), "{log}");
    assert_eq!(summary["samples"], 40_000, "{log}");
    scene::assert_heard(&finished.events("detection"));
    assert_eq!(log.matches("WARN").count(), warnings.len(), "{log}");
    assert!(warnings.iter().all(|text| log.contains(text)), "{log}");
}

#[test]
fn one_signal_gives_the_same_neighbors_however_it_is_saved() {
    let (scratch, saved) = (Scratch::new(), Scratch::new());
    let mut python = Command::new("python3");
    python.args(["-c", include_str!("save_as.py")]);
    python.arg(write_scene(&scratch, "signal", 0.0));
    finish(python.arg(RATE.to_string()).arg(saved.path())).assert_success();
    let files: Vec<_> = fs::read_dir(saved.path()).unwrap().collect();
    assert_eq!(files.len(), 15);
    for file in files.into_iter().map(|entry| entry.unwrap().path()) {
        let was_killed = file.to_string_lossy().contains("killed ");
        let warnings: &[&str] = if was_killed { &["wrong length"] } else { &[] };
        assert_read(&detect(&scratch, &file, ""), warnings);
    }
}

#[test]
fn a_wav_file_may_be_real_or_hold_several_pairs() {
    let scratch = Scratch::new();
    let mono = wav(1, scene::samples(RATE, 100e3).iter().map(|x| x.re));
    assert_read(
        &detect(&scratch, &scratch.write("1.wav", mono), "--offset 100000"),
        &[],
    );
    let pairs = wav(
        4,
        scene::samples(RATE, 0.0)
            .iter()
            .flat_map(|x| [0.0, 0.0, x.re, x.im]),
    );
    let pairs = scratch.write("4.wav", pairs);
    assert_read(&detect(&scratch, &pairs, "--channel 1"), &[]);
    detect(&scratch, &pairs, "--channel 2").assert_refused(2, &["--channel", "below 2"]);
    let odd = scratch.write("3.wav", wav(3, [0.0; 600].into_iter()));
    detect(&scratch, &odd, "--format cf32").assert_refused(2, &["3 channels", "--format"]);
}

#[test]
fn standard_input_may_be_a_compressed_wav_file() {
    let scratch = Scratch::new();
    let (reader, mut writer) = io::pipe().unwrap();
    let daemon = Daemon::spawn(command(&scratch, "", Path::new("-"), "").stdin(reader));
    zstd::stream::copy_encode(&stereo(0.0)[..], &mut writer, 1).unwrap();
    drop(writer);
    assert_read(&daemon.wait(), &[]);
}

#[test]
fn an_interrupted_pipe_still_gets_its_summary() {
    let scratch = Scratch::new();
    let (reader, mut writer) = io::pipe().unwrap();
    let flags = "--format cf32_le --sample-rate 400000";
    let daemon = Daemon::spawn(command(&scratch, "", Path::new("-"), flags).stdin(reader));
    writer
        .write_all(&scene::cf32(&scene::samples(RATE, 0.0)).repeat(3))
        .unwrap();
    daemon.wait_for_events("neighbor_up", 3);
    daemon.signal(Signal::INT);
    assert_eq!(daemon.wait().summary()["neighbors"], json!(scene::NODES));
}

#[test]
fn samples_that_are_no_numbers_are_a_counted_gap_and_cost_no_burst() {
    let scratch = Scratch::new();
    let mut samples = scene::samples(RATE, 0.0);
    // The second is inside the first burst.
    for (index, value) in [
        (400, f32::NAN),
        (5000, f32::INFINITY),
        (9000, -3e38),
        (12_000, 1e6),
    ] {
        samples[index] = Complex32::new(0.0, value);
    }
    let finished = detect(
        &scratch,
        &scratch.write("400k.cf32", scene::cf32(&samples)),
        "",
    );
    assert_read(&finished, &["4 of the samples"]);
    let gap =
        json!({"event": "gap", "time_s": 0.001, "duration_s": 4.0 / RATE, "cause": "invalid"});
    assert_eq!(unstamped(finished.events("gap")), [gap]);
}

#[test]
fn flags_win_and_every_origin_is_told() {
    let scratch = Scratch::new();
    let file = write_scene(&scratch, "g001_433.92M_250k.cf32", 0.0);
    let finished = detect(&scratch, &file, "--sample-rate 400000");
    assert_read(
        &finished,
        &["using 400000 from your settings, not 250000 from the file name"],
    );
    assert!(finished.stderr.contains("cf32_le (from the file name)"));
    let slow = write_scene(&scratch, "g001_48k.cf32", 0.0);
    detect(&scratch, &slow, "").assert_refused(2, &["48000", "file name", "--sample-rate"]);
}

#[test]
fn a_wrong_format_is_pointed_out() {
    let scratch = Scratch::new();
    let finished = detect(&scratch, &write_scene(&scratch, "400k.cs16", 0.0), "");
    assert!(
        finished
            .assert_success()
            .stderr
            .contains("give --format cf32_le")
    );
}

#[test]
fn an_offset_in_the_config_is_not_passed_over_in_silence() {
    let scratch = Scratch::new();
    let file = write_scene(&scratch, "400k.cf32", 0.0);
    let with = |flags| finish(&mut command(&scratch, "offset_hz = -5e4", &file, flags));
    assert_read(&with(""), &["--offset=-50000"]);
    assert_read(&with("--offset 0"), &[]);
}

#[test]
fn the_channel_is_sought_at_the_frequency_in_the_config() {
    let scratch = Scratch::new();
    let tuned = |frequency_hz: &str, offset_hz, flags| {
        let file = scratch.write("auxi.wav", stereo(offset_hz));
        finish(&mut command(
            &scratch,
            &format!("frequency_hz = {frequency_hz}"),
            &file,
            flags,
        ))
    };
    assert_read(&tuned("914.92e6", -80e3, ""), &[]);
    assert_read(
        &tuned("914.92e6", 50e3, "--offset 50000"),
        &["listening at 915050000 Hz"],
    );
    assert_read(&tuned("868e6", 0.0, ""), &["does not cover"]);
}
