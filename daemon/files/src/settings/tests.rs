//! Settings types that the reader has never heard of.

use std::net::SocketAddr;
use std::num::NonZeroU16;

use rollcall_protocol::Tuning;
use serde::Deserialize;

use super::*;

fn read_as<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    Document::parse("a.toml".into(), text.as_bytes())
        .and_then(|document| document.deserialize_but_path("air", "signatures"))
        .map(|(settings, _)| settings)
        .map_err(|error| error.to_string())
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
struct Station {
    rotator: Rotator,
    masts: Vec<Mast>,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
struct Rotator {
    steps: Option<NonZeroU16>,
    turns: Option<Tuning<u8>>,
    pilot_hz: u64,
    log_sample_rate: f32,
    pauses_s: Vec<f64>,
    settle_s: Option<Tuning<f64>>,
    sweep: Option<Sweep>,
    label_s: String,
    note: Option<toml::Value>,
    peer: Option<SocketAddr>,
    samples: Option<rollcall_dsp::Pulse>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Sweep {
    BackAndForth,
    Spiral,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Mast {
    height_m: f64,
}

#[test]
fn a_new_struct_takes_every_spelling() {
    let text = "[rotator]\nsteps = 3.6e2\nturns = ' AUTO'\npilot_hz = '10.7 MHz'\n\
                log_sample_rate = '48 ksps'\npauses_s = ['250 ms', 2]\nsettle_s = '2 min'\n\
                sweep = 'Back-And-Forth'\nlabel_s = '30s'\nnote = 'As_Written'";
    let rotator = Rotator {
        steps: NonZeroU16::new(360),
        turns: Some(Tuning::Auto),
        pilot_hz: 10_700_000,
        log_sample_rate: 48e3,
        pauses_s: vec![0.25, 2.0],
        settle_s: Some(Tuning::Fixed(120.0)),
        sweep: Some(Sweep::BackAndForth),
        label_s: "30s".into(),
        note: Some("As_Written".into()),
        ..Rotator::default()
    };
    assert_eq!(read_as::<Station>(text).unwrap().rotator, rotator);
}

#[test]
fn a_new_struct_is_refused_with_file_line_key_and_remedy() {
    for (line, key, remedy) in [
        ("pilot = 1", "rotator.pilot", "did you mean `pilot_hz`?"),
        ("height_m = 1", "rotator.height_m", "belongs in [masts]"),
        ("sweep = 'Spirl'", "rotator.sweep", "did you mean `spiral`?"),
        ("sweep = 1", "rotator.sweep", "a name in quotes"),
        ("steps = 0", "rotator.steps", "a whole number, 1 to 65535"),
        ("turns = 2.5", "rotator.turns", "a whole number, 0 to 255"),
        ("turns = 'often'", "rotator.turns", "a number or \"auto\""),
        ("pilot_hz = '3 s'", "rotator.pilot_hz", "a frequency"),
        ("pauses_s = [1, 'x']", "rotator.pauses_s[1]", "a duration"),
        ("pauses_s = 1", "rotator.pauses_s", "a list"),
        ("peer = 'roof'", "rotator.peer", "an IP address and a port"),
        ("[[masts]]", "masts[0]", "missing key `height_m`"),
        ("[masts]", "masts", "write [[masts]]"),
    ] {
        let error = read_as::<Station>(&format!("[rotator]\n{line}")).unwrap_err();
        let has_place = error.starts_with(&format!("a.toml:2: {key}: "));
        assert!(has_place && error.contains(remedy), "{error}");
    }
}

#[test]
fn no_key_of_a_new_struct_quotes_its_value() {
    let tables = schema::tables::<Station>();
    let paths: Vec<_> = tables.iter().map(|table| table.path.join(".")).collect();
    assert_eq!(paths, ["", "rotator", "masts"]);
    for key in tables[1].keys {
        for value in ["'x7391'", "-7391", "7391.5", "['x7391']", "7391-01-01"] {
            if let Err(error) = read_as::<Station>(&format!("rotator.{key} = {value}")) {
                assert!(!error.contains("7391"), "{error}");
            }
        }
    }
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
struct Example {
    count: u32,
    rate: f64,
    label: String,
    list: Vec<u64>,
    inner: Vec<Example>,
}

fn read(text: &str) -> Result<Example, String> {
    read_as(text)
}

#[test]
fn any_number_may_be_an_integer_or_a_float() {
    let floats = "rate = 5\ncount = 4e2\nlabel = '1.0'\nlist = [1_0.0, 2]\n[[inner]]\ncount = +3.0";
    let integers = "rate = 5.0\ncount = 400\nlabel = '1.0'\nlist = [10, 2]\n[[inner]]\ncount = 3";
    let example = read(floats).unwrap();
    assert_eq!((example.count, example.rate), (400, 5.0));
    assert_eq!(example.label, "1.0");
    assert_eq!(Ok(example), read(integers));
}

#[test]
fn floats_that_no_integer_holds_keep_their_value() {
    for rate in [0.25, 1e300, -1e19, f64::INFINITY] {
        assert_eq!(read(&format!("rate = {rate:e}")).unwrap().rate, rate);
    }
}

#[test]
fn errors_keep_their_line_and_key() {
    let before = "rate = 1e15\ncount = 1.000000\n[[inner]]\n";
    for (line, start) in [
        ("count = 2.5", "a.toml:4: inner[0].count: invalid type"),
        ("count = -1.0", "a.toml:4: inner[0].count: invalid value"),
        (
            "list = [\n1.0,\nnan]",
            "a.toml:6: inner[0].list[1]: invalid type",
        ),
        ("cuont = 1", "a.toml:4: inner[0].cuont: unknown key"),
        ("count = = 1", "a.toml:4: "),
    ] {
        let error = read(&format!("{before}{line}")).unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
}
