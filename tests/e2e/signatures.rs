//! GFSK and custom signatures, from the config to saved state and recordings.

use std::fs;

use serde_json::Value;

use crate::support::{Daemon, Finished, Scratch, finish, rollcall};

const CODES: &str = include_str!("../fixtures/signatures.txt");
const AIR: &str = "[air]\ncode = 'custom'\nsignatures = 'codes'\n\
                   chip_rate = 100e3\nslot_chips = 500\nmax_cfo_hz = 1e3\n";
const NETWORK: &str = "[sim]\nnodes = [{ id = 2, distance_m = 10 }]\n";

fn check(codes: impl AsRef<[u8]>, more_air: &str) -> Finished {
    let scratch = Scratch::new();
    scratch.write("codes", codes);
    let config = scratch.write("a.toml", format!("{AIR}{more_air}"));
    finish(rollcall().args(["check", "--config"]).arg(config))
}

#[test]
fn check_gives_the_worst_pair_and_warns_only_of_twins() {
    let good = check(CODES, "modulation = 'gfsk'");
    for fragment in [
        "GFSK",
        "4 custom signatures of 60 chips",
        "cross-correlation: 0.",
    ] {
        assert!(good.assert_success().stdout.contains(fragment), "{good:?}");
    }
    assert_eq!(good.stderr, "");

    let first = CODES.lines().next().unwrap();
    let twins = format!("{CODES}{}{}", &first[7..], &first[..7]);
    let warned = check(&twins, "");
    let warning = "ids 1 and 5 cannot be told apart";
    assert!(
        warned.assert_success().stderr.contains(warning),
        "{warned:?}"
    );
    for remedy in ["timing = 'shared'\nguard_chips = 3", "nodes = 4"] {
        assert_eq!(check(&twins, remedy).assert_success().stderr, "");
    }
}

#[test]
fn a_bad_file_is_refused_with_both_lines() {
    check("0101\n# two\n011", "").assert_refused(2, &["a.toml:3: ", "codes: line 3: "]);
    check(CODES, "nodes = 5").assert_refused(2, &["a.toml:7: ", "1 to 4 ids"]);
}

#[test]
fn a_recording_replays_without_the_file_however_large_that_was() {
    // Ids beyond `nodes` cost no search, but take the metadata past 64 KiB.
    let spare: String = (1..1200_u64).map(|row| format!("{row:060b}\n")).collect();
    let scratch = Scratch::new();
    let codes = scratch.write("codes", format!("{CODES}{spare}"));
    let config = scratch.write("a.toml", format!("{AIR}nodes = 4\n{NETWORK}"));
    let mut synth = rollcall();
    synth.args(["synth", "network", "--for", "200ms", "--config"]);
    finish(synth.arg(config).arg(scratch.path().join("out"))).assert_success();
    fs::remove_file(codes).unwrap();
    let meta = scratch.path().join("out.sigmf-meta");
    let replay = finish(rollcall().args(["detect", "--json"]).arg(meta));
    assert_eq!(replay.assert_success().events("neighbor_up")[0]["node"], 2);
}

fn served_digest(daemon: &Daemon) -> Value {
    let (_, body) = daemon.get("/api/v1/status");
    assert!(!body.contains(&CODES[..60]), "{body}");
    body.parse::<Value>().unwrap()["identity"]["air"]["signatures"].take()
}

#[test]
fn a_reload_goes_by_the_content_of_the_file() {
    let scratch = Scratch::new();
    scratch.write("codes", CODES);
    let daemon = scratch.start(&format!("{AIR}{NETWORK}[node]\nstate_dir = 'state'"));
    daemon.wait_for_events("neighbor_up", 1);
    let first = served_digest(&daemon);

    scratch.write("codes", format!("# the same\r\n{CODES}"));
    daemon.reload("applied");
    scratch.write("codes", "nonsense");
    daemon.reload("refused");
    assert_eq!(served_digest(&daemon), first);
    assert!(daemon.events("neighbor_down").is_empty());

    scratch.write("codes", Vec::from_iter(CODES.lines().rev()).join("\n"));
    daemon.reload("applied");
    daemon.wait_for_events("neighbor_down", 1);
    assert_ne!(served_digest(&daemon), first);
    daemon.wait_for("a table for each codebook", |_| {
        let files = fs::read_dir(scratch.path().join("state")).ok()?.flatten();
        let tables = files.filter(|file| file.path().extension().is_some_and(|end| end == "json"));
        (tables.count() == 2).then_some(())
    });
}
