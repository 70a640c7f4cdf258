//! Whole configs, as people write and save them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::reference::tests::uncommented;
use super::*;

const PLAIN: &str = "\
[air]
code = 'gps-ca'
slot_chips = 5000
chip_rate = 500000 # Zürich
[radio]
source = 'soapy'
args = 'driver=Test_Radio, serial=“A\u{a0}1”'
frequency_hz = 915000000
sample_rate = 2048000
offset_hz = -48750
[detector]
kind = 'matched-filter'
[protocol]
p_transmit = 'auto'
after_round = 'sleep'
ttl_s = 5400
[record]
directory = '30s'
mode = 'new-neighbor'
format = 'ci16_le'
[sim]
fading = 'none'
protocol.round_interval_s = 300
nodes = [{ id = 1, distance_m = 5, leave_s = 0.25 }]
impairments.spurs = [{ offset_hz = 250000, level_db = 3 }]
";

/// All the settings, in a form that can be compared.
fn read(bytes: impl AsRef<[u8]>) -> Result<String, String> {
    let config = Config::parse(Path::new("a.toml"), bytes.as_ref());
    config
        .map(|config| format!("{config:?}"))
        .map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, line: usize, fragment: &str) {
    let error = read(bytes).unwrap_err();
    let has_line = error.starts_with(&format!("a.toml:{line}: "));
    assert!(has_line && error.contains(fragment), "{error}");
}

#[test]
fn settings_that_the_source_ignores_are_named_unless_they_are_defaults() {
    let ignored = |text: &str| {
        let config = Config::parse(Path::new("a.toml"), text.as_bytes());
        config.unwrap().ignored_settings()
    };
    assert_eq!(ignored(&uncommented(1)), None);
    for (source, keys) in [
        ("sim", "gain_db, ppm, swap_iq"),
        ("soapy", "swap_iq"),
        ("file", "gain_db"),
    ] {
        let text = format!("[radio]\nsource = '{source}'\ngain_db = 3\nppm = 1\nswap_iq = true");
        let expected = format!("[radio] source = \"{source}\" ignores {keys}");
        assert_eq!(ignored(&text), Some(expected));
    }
}

#[test]
fn a_refusal_suggests_only_what_helps() {
    assert_refused("[air]\nnodes = 200", 2, "degree = 9 holds 511");
    assert_refused("[air]\ncolour = 1", 2, "; `rollcall config` lists all");
    for text in ["nodes = 4000000", "code = 'gps-ca'\nnodes = 33"] {
        assert!(
            read(format!("[air]\n{text}"))
                .unwrap_err()
                .ends_with(" ids")
        );
    }
}

#[test]
fn other_spellings_give_the_same_settings() {
    let plain = read(PLAIN).unwrap();
    assert!(plain.contains("Test_Radio, serial=“A\\u{a0}1”") && plain.contains("\"30s\""));
    for (usual, other) in [
        ("= 500000", "= '500 kchip/s'"),
        ("915000000", "915e6"),
        ("915000000", "'915 MHz'"),
        ("2048000", "\"2.048 Msps\""),
        ("-48750", "'-48.75 kHz'"),
        ("-48750", "−48750"),
        ("250000", "'250k'"),
        ("5400", "'1h 30m'"),
        ("300", "'5 min'"),
        ("0.25", "'250ms'"),
        ("gps-ca", "GPS_CA"),
        ("soapy", "Soapy "),
        ("matched-filter", "Matched_Filter"),
        ("auto", "AUTO"),
        ("sleep", "Sleep"),
        ("new-neighbor", "NEW_NEIGHBOR"),
        ("ci16_le", "CI16-LE"),
        ("none", "None"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\u{a0}\n\u{a0}\u{200b}"),
        (" = ", "\u{a0}=\u{202f}"),
        ("[air]", "\u{feff}[air]"),
    ] {
        assert!(PLAIN.contains(usual));
        assert_eq!(
            read(PLAIN.replace(usual, other)).as_ref(),
            Ok(&plain),
            "{other}"
        );
    }
    let utf16 = Vec::from_iter(PLAIN.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(read([&[0xff, 0xfe], &utf16[..]].concat()), Ok(plain));
    assert!(read(utf16).unwrap_err().contains("no byte-order mark"));
}

#[test]
fn every_named_value_may_be_in_capitals() {
    let reference = uncommented(2);
    let shouted = reference
        .lines()
        .map(|line| match line.split_once(" = \"") {
            Some((key, value)) if !key.starts_with('#') => {
                format!("{key} = \"{}\n", value.to_uppercase())
            }
            _ => format!("{line}\n"),
        });
    let document = Document::parse("a.toml".into(), shouted.collect::<String>().as_bytes());
    let (config, _) = Config::as_written(&document.unwrap()).unwrap();
    assert_eq!(config.mqtt.unwrap().topic, "ROLLCALL/ROOF");
}

#[test]
fn the_longhand_forms_of_serde_are_taken() {
    for (longhand, usual) in [
        ("air.pulse = { rect = {} }", "air.pulse = 'rect'"),
        (
            "sim.impairments.spurs = [[1e3, 10]]",
            "sim.impairments.spurs = [{ offset_hz = 1e3, level_db = 10 }]",
        ),
    ] {
        assert_eq!(read(longhand).unwrap(), read(usual).unwrap());
    }
}

#[test]
fn a_code_page_will_do_for_comments_only() {
    assert_eq!(
        read(b"# Z\xfcrich \x81\nnode.id = 3 # \xb5s"),
        read("node.id = 3")
    );
    assert_refused(b"# \xfc\r\n[node]\r\nstate_dir = '#\xfc'", 3, "code page");
}

#[test]
fn a_slip_is_named_with_its_line() {
    for (slip, fragment) in [
        (
            "frequency_hz = '30 s'",
            "radio.frequency_hz: expected a freq",
        ),
        ("frequency_hz = '915 mHz'", "milli"),
        ("frequency_hz = '433,92 MHz'", "comma"),
        ("frequency_hz = 433,92", "comma"),
        ("frequency_hz = 915 MHz", "needs quotes"),
        ("source = “sim”", "curly quotes"),
        ("source = \"sim”", "curly quotes"),
        ("```", "Markdown"),
        ("sample_rate = '“'", "duplicate"),
        ("frequency = 1", "did you mean `frequency_hz`?"),
        ("Sample-Rate = 1", "did you mean `sample_rate`?"),
        ("rate = 1", "did you mean `sample_rate`?"),
        ("gain = 1", "did you mean `gain_db`?"),
        ("rx_gain = 1", "did you mean `gain_db`?"),
        ("tx_gain = 1", "did you mean `tx_gain_db`?"),
        ("driver = 'uhd'", "did you mean `args`?"),
        ("path = \"C:\\Users\"", "single ones"),
        ("path = \"D:\\data\"", "single ones"),
        ("[[node]]", "write [node]"),
        ("[sim.nodes]", "write [[sim.nodes]]"),
        ("chip_rate = 1", "`chip_rate` belongs in [air]"),
        ("qqq = 1", "`rollcall config`"),
        ("[protocl]", "did you mean `protocol`?"),
        ("[impairments]", "`impairments` belongs in [sim]"),
        ("[radio.http]", "[http] is a table of its own"),
    ] {
        let config = format!("[radio]\rsample_rate = '1 Msps'\r{slip}\r");
        assert_refused(config, 3, fragment);
    }
    assert_refused("id = 3", 1, "`id` belongs in [node]");
    assert_refused("[node]\nnode_id = 3", 2, "`id`?");
    assert_refused("[sim.protocol]\nttl = 3", 2, "`ttl_s`?");
    assert_refused("[[sim.nodes]]\ndistance = 3", 2, "`distance_m`?");
}

#[test]
fn values_that_could_never_work_are_refused() {
    let radio = "radio.source = 'soapy'\nradio.args = 'driver=a'\nradio.frequency_hz = 433.92";
    let long = "air.degree = 11\nair.slot_chips = 600e3\nair.repeats = 128";
    let mut cases = vec![
        ("http.hosts = ['roof:9789']", "no port"),
        ("http.hosts = ['http://roof']", "no port"),
        ("node.state_dir = '~/state'", "in full"),
        ("record.directory = '~'", "in full"),
        ("control.socket = ''", "give a path"),
        ("radio.source = 'file'\nradio.path = ''", "give a path"),
        (long, "[air] repeats"),
    ];
    cases.extend(cfg!(feature = "soapy").then_some((radio, "433.92 MHz")));
    for (text, fragment) in cases {
        let config = Config::parse(Path::new("etc/a.toml"), text.as_bytes());
        let error = config.and_then(|config| config.source().map(drop));
        let error = error.unwrap_err().to_string();
        let place = format!("etc/a.toml:{}: ", text.lines().count());
        assert!(
            error.starts_with(&place) && error.contains(fragment),
            "{error}"
        );
    }
}

#[test]
fn the_printed_defaults_give_no_air() {
    let parse = |text: &str| Config::parse(Path::new("a.toml"), text.as_bytes()).unwrap();
    assert!(!parse(&commented_defaults().unwrap()).gives_air());
    assert!(parse("air = { nodes = 32 }").gives_air());
}

#[test]
fn a_reload_keeps_a_recordings_profile_until_the_source_changes() {
    let parse = |text: &str| Config::parse(Path::new("a.toml"), text.as_bytes()).unwrap();
    let mut running = parse("radio.path = 'a'");
    running.adopt_air(parse("air.nodes = 8").air).unwrap();
    for (text, nodes) in [
        ("radio.path = 'a'\nprotocol.ttl_s = 9", 8),
        ("radio.path = 'b'", 32),
        ("radio.path = 'a'\nair.nodes = 9", 9),
    ] {
        let mut reloaded = parse(text);
        reloaded.keep_adopted_air_of(&running).unwrap();
        assert_eq!(reloaded.air.nodes, nodes, "{text}");
    }
}

#[test]
fn no_refusal_quotes_a_password() {
    for line in [
        "password = “sesame”",
        "password = sesame",
        "password_s = 'sesame'",
        "mode = 'sesame'",
        "detections = 'sesame'",
    ] {
        let error = read(format!("[mqtt]\n{line}")).unwrap_err();
        assert!(!error.contains("sesame"), "{error}");
    }
}

#[test]
fn deep_nesting_is_refused_within_a_small_stack() {
    let dotted = |dots| format!("{{{}a = ", "a.".repeat(dots));
    for (open, close, depth) in [
        ("[".into(), "]", 100_000),
        (dotted(0), "}", 100_000),
        (dotted(16), "}", 79),
        (dotted(78), "}", 79),
        (dotted(100_000), "}", 1),
    ] {
        let config = format!("a = {}1{}", open.repeat(depth), close.repeat(depth));
        assert_refused(config, 1, "deeply nested");
    }
}

const PIECES: &[&str] = &[
    "\"", "'", "'''", "[", "]", "{", "}", "#", "=", ".", ",", "\n", "\r", "\\", "\0", "é", "“",
    "\u{a0}", "\u{feff}", "e9", "-", "nan", " MHz", "_s",
];

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_config_is_read_or_refused_by_name(
        edits in vec((any::<Index>(), 0..3_usize, select(PIECES)), 1..4),
    ) {
        let mut bytes = PLAIN.as_bytes().to_vec();
        for (place, length, piece) in edits {
            let start = place.index(bytes.len() - length);
            bytes.splice(start..start + length, piece.bytes());
        }
        if let Err(error) = read(bytes) {
            prop_assert!(error.starts_with("a.toml"), "{error}");
        }
    }

    #[test]
    fn any_bytes_may_stand_in_a_comment(comment in vec(b' '..=u8::MAX, 0..40)) {
        let bytes = [b"# ", &comment[..], b"\nnode.id = 3"].concat();
        prop_assert_eq!(read(bytes), read("node.id = 3"));
    }

    #[test]
    fn text_in_quotes_is_kept(text in "[^'\\pC]{1,20}") {
        let file = format!("[mqtt]\nbroker = 'mqtt://localhost'\ntopic = 'a'\nclient_id = '{text}'");
        let config = Config::parse(Path::new("a.toml"), file.as_bytes()).unwrap();
        prop_assert_eq!(config.mqtt.unwrap().client_id(), text);
    }
}
