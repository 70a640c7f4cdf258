//! `rollcall config`, and flags with units and in any letter case.

use std::fs;

use crate::support::{Finished, Scratch, finish, light_network, rollcall};

fn call(scratch: &Scratch, words: &str) -> Finished {
    finish(
        rollcall()
            .current_dir(scratch.path())
            .args(words.split(' ')),
    )
}

#[test]
fn the_printed_config_passes_check() {
    let scratch = Scratch::new();
    let printed = call(&scratch, "config");
    assert!(printed.assert_success().stdout.contains("\n#nodes = 32\n"));
    scratch.write("a.toml", &printed.stdout);
    call(&scratch, "check --config a.toml").assert_success();
}

#[test]
fn flags_with_units_give_the_same_recording() {
    let scratch = Scratch::new();
    scratch.write("a.toml", light_network("", ""));
    let [plain, other] = [
        "--for 0.05 --sample-rate 400000 --offset -48750 --format ci16_le",
        "--for 50MS --sample-rate 0.4Msps --offset -48.75kHz --format CI16-LE",
    ]
    .map(|flags| {
        let words = format!("synth network air --force --config a.toml {flags}");
        call(&scratch, &words).assert_success();
        fs::read(scratch.path().join("air.sigmf-data")).unwrap()
    });
    assert_eq!(plain.len(), 20_000 * 4);
    assert!(plain == other);
    let [plain, other] = [
        "--sample-rate 400000 --offset -48750 --detector matched-filter",
        "--sample-rate 400k --offset -48.75k --detector Matched_Filter",
    ]
    .map(|flags| {
        let words = format!("detect air.sigmf-meta --json --config a.toml {flags}");
        call(&scratch, &words).summary()
    });
    assert_eq!(plain, other);
}

#[test]
fn a_name_in_capitals_means_the_same() {
    let scratch = Scratch::new();
    let plan = |name| call(&scratch, &format!("plan --neighbors 4 --channel {name}"));
    assert_eq!(
        plan("COLLISION").assert_success().stdout,
        plan("collision").stdout
    );
    plan("Bounded").assert_refused(2, &["--range"]);
}

#[test]
fn a_flag_with_a_doubtful_unit_is_refused() {
    for (words, fragment) in [
        ("detect x --sample-rate 2ms", "a sample rate"),
        ("detect x --sample-rate 2,048M", "comma"),
        ("synth beacon x --offset 1mHz", "milli"),
        ("status --socket x --timeout 5Hz", "a duration"),
    ] {
        call(&Scratch::new(), words).assert_refused(2, &[fragment]);
    }
}
