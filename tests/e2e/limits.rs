//! Past each stated limit the refusal is clear, and takes next to no memory or processor time.

use std::fs::File;
use std::process::Command;

use crate::support::{Finished, Scratch, finish};

/// Of private memory. The binary starts in a small part of it.
const REFUSAL_MIB: u32 = 128;
const HUGE_BYTES: u64 = 1 << 36;

/// Runs the binary in `scratch`, where more memory, or 20 s of processor time, would kill it.
fn capped(scratch: &Scratch, memory_mib: u32, args: &str) -> Finished {
    let caps = format!("ulimit -d {} -t 20", 1024 * memory_mib);
    let mut command = Command::new("bash");
    command
        .arg("-c")
        .arg(format!("{caps} && exec \"$0\" {args}"));
    command.arg(env!("CARGO_BIN_EXE_rollcall"));
    finish(command.current_dir(scratch.path()))
}

#[test]
fn every_command_refuses_a_profile_past_a_limit() {
    let scratch = Scratch::new();
    scratch.write("zeros.ci8", [0; 4000]);
    for (air, cause) in [
        ("degree = 31", ["degree", "5, 6, 7, 9, 10, 11"]),
        ("nodes = 4e9", ["nodes", "1 to 127"]),
        ("chip_rate = 1e300", ["chip_rate", "1e9"]),
        ("repeats = 1e6\nslot_chips = 4e9", ["repeats", "1 to 256"]),
        (
            "degree = 11\nrepeats = 256\nslot_chips = 1e6",
            ["repeats", "queues"],
        ),
        (
            "degree = 11\nslot_chips = 9000\nmax_cfo_hz = 1e6",
            ["max_cfo_hz", "1e10 cells"],
        ),
    ] {
        scratch.write(
            "a.toml",
            format!("[air]\n{air}\n[http]\nlisten = \"127.0.0.1:0\""),
        );
        for command in [
            "check",
            "run",
            "bench",
            "detect zeros.ci8 --format ci8 --sample-rate 1e6",
            "synth network out",
        ] {
            let args = format!("{command} --config a.toml");
            capped(&scratch, REFUSAL_MIB, &args).assert_refused(2, &cause);
        }
    }
}

#[test]
fn a_rate_past_its_limit_is_refused() {
    let scratch = Scratch::new();
    scratch.write("zeros.ci8", [0; 4000]);
    let args = "detect zeros.ci8 --format ci8 --sample-rate 1e15";
    capped(&scratch, REFUSAL_MIB, args).assert_refused(2, &["4096000000"]);
    scratch.write("a.toml", "[radio]\nsample_rate = 1e15");
    let refused = capped(&scratch, REFUSAL_MIB, "check --config a.toml");
    refused.assert_refused(2, &["sample_rate", "4096000000"]);
}

#[cfg(feature = "soapy")]
#[test]
fn a_burst_too_long_to_hold_for_the_transmitter_is_refused() {
    let scratch = Scratch::new();
    let radio = "source = \"soapy\"\nargs = \"driver=rollcall_test\"\nfrequency_hz = 915e6";
    let config = |transmit| {
        format!(
            "[air]\nchip_rate = 1e4\nmax_cfo_hz = 100\nrepeats = 19\n[node]\nid = 1\n\
             [radio]\n{radio}\nsample_rate = 80e6\ntransmit = {transmit}"
        )
    };
    scratch.write("a.toml", config(false));
    capped(&scratch, REFUSAL_MIB, "check --config a.toml").assert_success();
    scratch.write("a.toml", config(true));
    let refused = capped(&scratch, REFUSAL_MIB, "check --config a.toml");
    refused.assert_refused(2, &["sample_rate", "16777216 samples"]);
}

#[test]
fn a_huge_or_endless_config_or_metadata_is_refused_unread() {
    let scratch = Scratch::new();
    for name in ["a.toml", "a.sigmf-meta"] {
        let file = File::create(scratch.path().join(name)).unwrap();
        file.set_len(HUGE_BYTES).unwrap();
    }
    scratch.write("a.sigmf-data", [0; 8]);
    for args in ["check --config a.toml", "check --config /dev/zero"] {
        capped(&scratch, REFUSAL_MIB, args).assert_refused(2, &["1 MiB"]);
    }
    let refused = capped(&scratch, REFUSAL_MIB, "detect a.sigmf-meta");
    refused.assert_refused(1, &["a.sigmf-meta"]);
}

#[test]
fn the_longest_burst_allowed_fills_the_queues_within_the_stated_memory() {
    let scratch = Scratch::new();
    let air = "code = 'kasami'\ndegree = 10\nnodes = 4\nrepeats = 128\nmax_cfo_hz = 0";
    let slots = "timing = 'shared'\nslot_chips = 2e6";
    scratch.write("a.toml", format!("[air]\n{air}\n{slots}"));
    let file = File::create(scratch.path().join("zeros.ci8")).unwrap();
    file.set_len(2 * 40_000_000).unwrap();
    let args = "detect zeros.ci8 --format ci8 --sample-rate 1e6 --config a.toml --json";
    assert_eq!(
        capped(&scratch, 2048, args).summary()["samples"],
        40_000_000
    );
}
