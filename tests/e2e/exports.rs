//! `rollcall detect --annotate`, `--csv` and `--plot`.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::sigmf::{list, validate, with_file_size_limit};
use crate::support::{Daemon, Finished, Scratch, finish, rollcall, scene};

const RATE: f64 = 400e3;
/// Four periods of 127 chips, at four samples a chip.
const BURST_SAMPLES: f64 = 4.0 * 127.0 * 4.0;
const HALF_WIDTH_HZ: f64 = 67.5e3;
/// Each burst's first sample and carrier offset.
const BOXES: [(u64, f64); 3] = [(4920, 600.0), (18_240, -450.0), (31_560, 250.0)];
const RAW: &str = "--format cf32_le --sample-rate 400e3";
const GLOBAL: &str =
    r#""core:version": "1.0.0", "core:sample_rate": 4.00e5, "core:datatype": "cf32_le""#;

fn command(scratch: &Scratch, arguments: &str) -> Command {
    scratch.write("air.toml", scene::air());
    let mut command = rollcall();
    command.current_dir(scratch.path());
    command.args(["detect", "--json", "--config", "air.toml"]);
    command.args(arguments.split_whitespace());
    command
}

fn detect(scratch: &Scratch, arguments: &str) -> Finished {
    finish(&mut command(scratch, arguments))
}

fn read(scratch: &Scratch, name: &str) -> String {
    fs::read_to_string(scratch.path().join(name)).unwrap()
}

fn names(scratch: &Scratch) -> Vec<String> {
    let entries = fs::read_dir(scratch.path()).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

fn samples() -> Vec<u8> {
    scene::cf32(&scene::samples(RATE, 0.0))
}

/// Writes the scene as the pair `a`, and returns its metadata.
fn write_pair(scratch: &Scratch) -> String {
    let text = format!(r#"{{"global": {{{GLOBAL}}}, "captures": [], "annotations": []}}"#);
    scratch.write("a.sigmf-data", samples());
    scratch.write("a.sigmf-meta", &text);
    text
}

/// Asserts that each burst of the scene has a box, at its first sample and around its carrier.
#[track_caller]
fn assert_boxes(meta: &Path, expected: [(u64, f64); 3]) {
    let annotations = list(meta, "annotations");
    for (node, (start, carrier_hz)) in scene::NODES.into_iter().zip(expected) {
        let is_its_box = |annotation: &Value| {
            let is_near = |key: &str, value: f64, slack: f64| {
                (annotation[key].as_f64().unwrap() - value).abs() <= slack
            };
            annotation["core:label"] == format!("node {node}")
                && is_near("core:sample_start", start as f64, 2.0)
                && is_near("core:sample_count", BURST_SAMPLES, 1.0)
                && is_near("core:freq_lower_edge", carrier_hz - HALF_WIDTH_HZ, 50.0)
                && is_near("core:freq_upper_edge", carrier_hz + HALF_WIDTH_HZ, 50.0)
        };
        assert!(annotations.iter().any(is_its_box), "{annotations:#?}");
    }
}

#[test]
fn annotations_count_the_files_samples_and_leave_all_else_as_it_was() {
    let scratch = Scratch::new();
    let mut data = scene::samples(RATE, 20e3);
    data.drain(12_000..15_000);
    scratch.write("a.sigmf-data", scene::cf32(&data));
    let head = format!(
        r#"{{ "global": {{{GLOBAL}, "core:author": "Zo\u00eb"}},
  "captures": [{{"core:sample_start": 0, "core:global_index": 7, "core:frequency": 915e6}},
    {{"core:sample_start": 12000, "core:global_index": 15007, "core:frequency": 915e6}}],
  "annotations": ["#
    );
    let theirs = r#"{"core:sample_start": 9000, "core:label": "node 2", "core:freq_lower_edge": 0.10, "core:freq_upper_edge": 12345678901.000000000000000001}"#;
    let real = scratch.write("kept-elsewhere", format!("{head}{theirs}]}}"));
    fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
    let meta = scratch.path().join("a.sigmf-meta");
    symlink(&real, &meta).unwrap();

    let first = detect(&scratch, "a.sigmf-data --offset 20e3 --annotate");
    let bursts = first.assert_success().events("detection").len();
    let text = read(&scratch, "kept-elsewhere");
    assert!(text.starts_with(&head) && text.contains(theirs), "{text}");
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(list(&meta, "annotations").len(), bursts + 1);
    let expected = [(4920, 600.0), (15_240, -450.0), (28_560, 250.0)];
    assert_boxes(&meta, expected.map(|(start, cfo)| (start, 915.02e6 + cfo)));
    validate(&meta);

    detect(&scratch, "a.sigmf-meta --offset 20e3 --annotate").assert_success();
    assert_eq!(read(&scratch, "a.sigmf-meta"), text);
}

#[test]
fn a_raw_file_gets_a_pair_beside_it() {
    let scratch = Scratch::new();
    let raw = scratch.write("a.bin", samples());
    let meta = raw.with_extension("sigmf-meta");
    for _ in 0..2 {
        let finished = detect(&scratch, &format!("a.bin {RAW} --annotate"));
        let bursts = finished.assert_success().events("detection").len();
        assert_eq!(list(&meta, "annotations").len(), bursts);
    }
    assert_boxes(&meta, BOXES);
    assert_eq!(validate(&meta)["samples"], 40_000);
    assert!(fs::read(raw).unwrap() == samples());
    let reread = detect(&scratch, "a.sigmf-data");
    scene::assert_heard(&reread.events("detection"));
    assert!(!reread.stderr.contains("centre"), "{}", reread.stderr);

    scratch.write("a.raw", samples());
    for (arguments, cause) in [
        ("a.raw --sample-rate 400e3", "another recording"),
        ("a.bin --sample-rate 800e3", "another format or rate"),
        ("a.sigmf-meta --sample-rate 800e3", "another sample rate"),
    ] {
        let refused = detect(
            &scratch,
            &format!("{arguments} --format cf32_le --annotate"),
        );
        refused.assert_refused(2, &[cause]);
    }
}

#[test]
fn a_wav_file_gets_metadata_that_names_it() {
    let scratch = Scratch::new();
    let chunk = |name: &[u8], content: &[u8]| {
        [name, &(content.len() as u32).to_le_bytes(), content].concat()
    };
    // Stereo floats, at 8 bytes a frame.
    let format = [3 | 2 << 16, RATE as u32, 8 * RATE as u32, 8 | 32 << 16].map(u32::to_le_bytes);
    let chunks = [
        b"WAVE".into(),
        chunk(b"fmt ", format.as_flattened()),
        chunk(b"data", &samples()),
        chunk(b"LIST", b"INFO"),
    ];
    let name = "SDRSharp_20260102_030405Z_915000000Hz_IQ.wav";
    let meta = scratch
        .write(name, chunk(b"RIFF", &chunks.concat()))
        .with_extension("sigmf-meta");
    for _ in 0..2 {
        let finished = detect(&scratch, &format!("{name} --annotate"));
        let bursts = finished.assert_success().events("detection").len();
        assert_eq!(list(&meta, "annotations").len(), bursts);
    }
    assert_boxes(&meta, BOXES.map(|(start, cfo)| (start, 915e6 + cfo)));
    let loaded = validate(&meta);
    assert_eq!(loaded["samples"], 40_000);
    assert!(loaded["peak"].as_f64().unwrap() < 1.0, "{loaded}");
}

#[test]
fn what_cannot_be_written_is_refused_before_anything_is() {
    let scratch = Scratch::new();
    let text = write_pair(&scratch);
    let at = |name| scratch.path().join(name);
    fs::hard_link(at("a.sigmf-data"), at("linked.svg")).unwrap();
    fs::set_permissions(at("a.sigmf-meta"), Permissions::from_mode(0o444)).unwrap();
    symlink("later.svg", at("early.csv")).unwrap();
    scratch.write("old.csv", "old");
    scratch.write("b.bin", samples());
    let mut archive = tar::Builder::new(File::create(at("c.sigmf")).unwrap());
    for name in ["a.sigmf-meta", "a.sigmf-data"] {
        archive.append_path_with_name(at(name), name).unwrap();
    }
    archive.finish().unwrap();
    for (arguments, cause) in [
        (
            "a.sigmf-meta --csv ./a.sigmf-data",
            "overwrite the recording",
        ),
        ("a.sigmf-data --csv a.sigmf-meta", "overwrite the recording"),
        ("a.sigmf-meta --plot linked.svg", "overwrite the recording"),
        ("- --csv b.bin", "overwrite the recording"),
        ("b.bin --csv air.toml", "overwrite the config"),
        (
            "b.bin --csv x.svg --plot ./x.svg",
            "overwrite the spreadsheet",
        ),
        (
            "b.bin --csv b.sigmf-meta --annotate",
            "what --annotate writes",
        ),
        (
            "b.bin --csv early.csv --plot later.svg",
            "overwrite the spreadsheet",
        ),
        ("b.bin --csv -", "name of a file"),
        ("b.bin --csv no/x.csv", "cannot write"),
        ("b.bin --csv old.csv --plot x.png", ".svg"),
        ("b.bin --csv old.csv --plot no/x.svg", "cannot write"),
        ("a.sigmf-meta --csv old.csv --annotate", "read-only"),
        ("- --annotate", "plain file"),
        ("c.sigmf --annotate", "tar xf"),
        ("c.sigmf --csv c.sigmf", "overwrite the recording"),
    ] {
        let mut command = command(&scratch, &format!("{arguments} {RAW}"));
        let before = names(&scratch);
        let stdin = File::open(at("b.bin")).unwrap();
        finish(command.stdin(stdin)).assert_refused(2, &[cause]);
        assert_eq!(names(&scratch), before);
    }
    assert_eq!(read(&scratch, "a.sigmf-meta"), text);
    assert_eq!(read(&scratch, "old.csv"), "old");
    for name in ["a.sigmf-data", "b.bin"] {
        assert!(fs::read(at(name)).unwrap() == samples());
    }
}

#[test]
fn a_full_disk_fails_the_run_and_loses_nothing() {
    let scratch = Scratch::new();
    let text = write_pair(&scratch);
    scratch.write("b.bin", samples());
    scratch.write("old.svg", "old");
    for arguments in [
        "a.sigmf-meta --annotate",
        "b.bin --annotate",
        "b.bin --plot old.svg",
        "b.bin --csv /dev/full",
    ] {
        let command = command(&scratch, &format!("{arguments} {RAW}"));
        let before = names(&scratch);
        let finished = finish(with_file_size_limit(&command, 300).current_dir(scratch.path()));
        assert_eq!(finished.status.code(), Some(1), "{finished:?}");
        assert!(finished.stderr.contains("cannot write"), "{finished:?}");
        assert_eq!(names(&scratch), before);
    }
    assert_eq!(read(&scratch, "a.sigmf-meta"), text);
    assert_eq!(read(&scratch, "old.svg"), "old");
}

#[test]
fn an_interrupted_run_keeps_its_rows_and_annotates_nothing() {
    let scratch = Scratch::new();
    let text = write_pair(&scratch);
    // Days of silence that take no room.
    let data = File::options()
        .append(true)
        .open(scratch.path().join("a.sigmf-data"));
    data.unwrap().set_len(1 << 40).unwrap();
    let daemon = Daemon::spawn(&mut command(
        &scratch,
        "a.sigmf-meta --annotate --csv a.csv",
    ));
    daemon.wait_for_events("detection", 2);
    daemon.terminate().assert_success();
    assert_eq!(read(&scratch, "a.sigmf-meta"), text);
    assert!(read(&scratch, "a.csv").lines().count() > 2);
}

#[test]
fn the_plot_is_well_formed_whatever_the_recording_is_called() {
    const PRINT_TEXT: &str = "import sys, xml.etree.ElementTree as xml; \
        sys.stdout.buffer.write(''.join(xml.parse(sys.argv[1]).getroot().itertext()).encode())";
    let scratch = Scratch::new();
    let controls: Vec<u8> = (1..32).collect();
    for (name, title) in [
        ("a\u{ffff}b\u{fffe}".as_bytes(), r"a\u{ffff}b\u{fffe}"),
        (&controls, r"\u{8}\t\n\u{b}"),
        // Half of a surrogate pair, which is not UTF-8.
        (b"a\xed\xa0\x80", "a\u{fffd}"),
        ("]]><!--&#0;'\"é📡".as_bytes(), "]]><!--&#0;'\"é📡"),
    ] {
        let name = OsStr::from_bytes(name);
        fs::write(scratch.path().join(name), samples()).unwrap();
        finish(command(&scratch, &format!("{RAW} --plot a.svg")).arg(name)).assert_success();
        let mut parser = Command::new("python3");
        parser.args(["-c", PRINT_TEXT]);
        let parsed = finish(parser.arg(scratch.path().join("a.svg")));
        assert!(parsed.assert_success().stdout.contains(title), "{parsed:?}");
    }
}

#[test]
fn the_files_hold_every_burst_even_if_nobody_reads_the_events() {
    let scratch = Scratch::new();
    scratch.write("<a&b>.bin", samples().repeat(5));
    let detections = detect(&scratch, &format!("<a&b>.bin {RAW}")).events("detection");
    scene::assert_heard(&detections);
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);

    let mut command = command(
        &scratch,
        &format!("<a&b>.bin {RAW} --csv a.csv --plot a.svg"),
    );
    Daemon::spawn_writing_to(&mut command, writer)
        .wait()
        .assert_success();

    let mut table = csv::Reader::from_path(scratch.path().join("a.csv")).unwrap();
    let columns = table.headers().unwrap().clone();
    let rows = table.records().map(|row| {
        let mut event = json!({"event": "detection"});
        for (column, cell) in columns.iter().zip(&row.unwrap()) {
            event[column] = cell.parse().unwrap();
        }
        event
    });
    let mut expected = detections.clone();
    for event in expected.iter_mut().filter_map(Value::as_object_mut) {
        event.retain(|key, _| key == "event" || columns.iter().any(|column| column == key));
    }
    assert_eq!((columns.len(), rows.collect::<Vec<_>>()), (7, expected));

    let svg = read(&scratch, "a.svg");
    assert_eq!(svg.matches("fill=\"#0072B2\"").count(), detections.len());
    for text in [
        "&lt;a&amp;b&gt;.bin",
        "node 2",
        "node 5",
        "node 7",
        "5 bursts",
    ] {
        assert!(svg.contains(text), "no {text} in {svg}");
    }
}
