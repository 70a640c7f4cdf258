//! `rollcall bench`. How fast this computer is decides nothing here.

use serde_json::Value;

use crate::overload::HOPELESS_AIR;
use crate::support::{Finished, Scratch, finish, light_network, rollcall};

fn bench(config: &str, flags: &[&str]) -> Finished {
    let scratch = Scratch::new();
    let config = scratch.write("bench.toml", config);
    finish(
        rollcall()
            .args(["bench", "--config"])
            .arg(config)
            .args(flags),
    )
}

#[test]
fn it_times_both_bands_at_the_radios_rate_without_opening_the_radio() {
    let radio = "radio = { source = 'soapy', args = 'driver=absent', frequency_hz = 915e6, \
                 sample_rate = 250e3, offset_hz = 20e3 }";
    let config = format!("{radio}\n{}", light_network("", ""));
    let finished = bench(&config, &["--json", "--threads", "3"]);
    let result: Value = serde_json::from_str(&finished.assert_success().stdout).unwrap();
    assert_eq!(result["sample_rate"], 250e3);
    assert_eq!(result["threads"], 3);
    let speeds = ["empty", "busy"].map(|band| result[band]["speed"].as_f64().expect(band));
    let slower = speeds[0].min(speeds[1]);
    assert!(slower > 0.0);
    assert_eq!(result["verdict"] == "no", slower < 1.0, "{result}");
    assert_eq!(result["verdict"] == "yes", result["advice"][0].is_null());
}

#[test]
fn a_hopeless_profile_never_passes_and_gets_advice() {
    let finished = bench(HOPELESS_AIR, &[]);
    finished.assert_success();
    assert!(!finished.stdout.contains("to spare"), "{}", finished.stdout);
    assert!(finished.stdout.contains("\n  - "), "{}", finished.stdout);
}

#[test]
fn an_impossible_thread_count_is_refused() {
    for (config, flags) in [
        ("pipeline.threads = 0", &[][..]),
        ("pipeline.threads = -2", &[]),
        ("", &["--threads", "0"]),
        ("", &["--threads", "-1"]),
    ] {
        bench(config, flags).assert_refused(2, &["threads", "1 or more"]);
    }
}
