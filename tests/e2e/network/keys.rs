//! Network keys and addresses: the key file, recordings that must stay out, and a fleet from one config.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::*;

const PROFILE: &str = "air = { degree = 6, nodes = 8, chip_rate = 100e3, slot_chips = 1500, max_cfo_hz = 500, addresses = true }\n";
const KEYED: &str = "network.key_file = 'network.key'\n";
const SENDER: &str = "sim.nodes = [{ id = 2, distance_m = 10 }]\nsim.fading = 'none'\nsim.protocol.quiet_slots = 1e6\n";

/// Returns the key's digits.
fn keygen(scratch: &Scratch, name: &str) -> String {
    let path = scratch.path().join(name);
    finish(rollcall().arg("keygen").arg(&path)).assert_success();
    fs::read_to_string(path).unwrap().trim().into()
}

fn synth(scratch: &Scratch, name: &str, config: &str) -> PathBuf {
    let (config, stem) = (
        scratch.write("synth.toml", format!("{PROFILE}{config}")),
        scratch.path().join(name),
    );
    finish(
        rollcall()
            .args(["synth", "network", "--for", "3s", "--config"])
            .arg(config)
            .arg(&stem),
    )
    .assert_success();
    stem.with_extension("sigmf-meta")
}

fn detect(scratch: &Scratch, recording: &Path, config: &str) -> Finished {
    let config = scratch.write("detect.toml", format!("{PROFILE}{KEYED}{config}"));
    finish(
        rollcall()
            .args(["detect", "--json", "--config"])
            .arg(config)
            .arg(recording),
    )
}

#[test]
fn a_key_is_its_owners_alone_and_a_bad_one_stops_the_daemon_with_the_cause() {
    let scratch = Scratch::new();
    let (key, path) = (
        keygen(&scratch, "network.key"),
        scratch.path().join("network.key"),
    );
    assert_eq!(
        (
            key.len(),
            fs::metadata(&path).unwrap().permissions().mode() & 0o777
        ),
        (64, 0o600)
    );
    assert_ne!(key, keygen(&scratch, "other.key"));
    assert!(
        !finish(rollcall().arg("keygen").arg(&path))
            .stderr
            .is_empty()
    );
    assert!(fs::read_to_string(&path).unwrap().contains(&key));
    for (text, cause) in [
        (Some(&key[..40]), "too short"),
        (Some("secret"), "malformed"),
        (None, "cannot read"),
    ] {
        text.map_or_else(|| fs::remove_file(&path), |text| fs::write(&path, text))
            .unwrap();
        let finished = finish(&mut scratch.run_command(&format!("{PROFILE}{KEYED}")));
        finished.assert_refused(2, &["key_file", cause]);
        assert!(!finished.stderr.contains(&key[..16]));
    }
}

#[test]
fn a_wrong_key_a_plain_beacon_and_a_changed_payload_are_kept_out() {
    let scratch = Scratch::new();
    keygen(&scratch, "network.key");
    keygen(&scratch, "other.key");
    let good = synth(&scratch, "good", &format!("{KEYED}{SENDER}"));
    let [up] = detect(&scratch, &good, "")
        .events("neighbor_up")
        .try_into()
        .unwrap();
    assert!(up["node"] == 2 && up["verified"] == true && up["address"].is_string());

    let foreign = synth(
        &scratch,
        "foreign",
        &format!("network.key_file = 'other.key'\n{SENDER}"),
    );
    let plain = synth(
        &scratch,
        "plain",
        &format!("{KEYED}{}", SENDER.replace("10 }", "10, plain = true }")),
    );
    // One payload period of each burst is moved on by a chip, which changes its symbol's last bit.
    let changed = synth(&scratch, "changed", &format!("{KEYED}{SENDER}"));
    let mut bytes = fs::read(changed.with_extension("sigmf-data")).unwrap();
    for burst in crate::support::sigmf::list(&changed, "annotations") {
        let start = 8 * (number(&burst, "core:sample_start") as usize + 12 * 126);
        if let Some(period) = bytes.get_mut(start..start + 8 * 126) {
            period.rotate_left(8 * 2);
        }
    }
    fs::write(changed.with_extension("sigmf-data"), bytes).unwrap();
    for recording in [foreign, plain, changed] {
        let strict = detect(&scratch, &recording, "");
        assert!(
            strict
                .events("diagnosis")
                .iter()
                .all(|found| found["cause"] != "no_signal")
        );
        assert!(
            strict.events("detection").len() > 20 && strict.events("neighbor_up").is_empty(),
            "{recording:?}"
        );
    }
    let [up] = detect(
        &scratch,
        &scratch.path().join("plain.sigmf-meta"),
        "network.admit = 'any'",
    )
    .events("neighbor_up")
    .try_into()
    .unwrap();
    assert!(up["verified"] == false && up["address"].is_null());
}

#[test]
fn a_playback_brings_nobody_back_across_a_restart() {
    let scratch = Scratch::new();
    keygen(&scratch, "network.key");
    synth(&scratch, "take", &format!("{KEYED}{SENDER}"));
    let config = format!(
        "{PROFILE}{KEYED}node.state_dir = 'state'\nradio = {{ source = 'file', path = 'take.sigmf-meta' }}\n"
    );
    let play = || finish(scratch.run_command(&config).arg("--json"));
    assert_eq!(play().assert_success().events("neighbor_up").len(), 1);
    // As if it had expired since.
    let file = fs::read_dir(scratch.path().join("state"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .find(|path| path.extension().is_some_and(|ending| ending == "json"))
        .unwrap();
    let mut saved: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    saved["neighbors"] = json!([]);
    fs::write(&file, saved.to_string()).unwrap();
    let other_profile = config.replace("max_cfo_hz = 500", "max_cfo_hz = 501");
    let elsewhere = finish(scratch.run_command(&other_profile).arg("--json"));
    assert_eq!(elsewhere.summary()["neighbors"], json!([]));
    let again = play();
    assert!(again.events("detection").len() > 20 && again.summary()["neighbors"] == json!([]));
}

#[test]
fn the_key_comes_from_systemd_shows_nowhere_and_outlasts_a_bad_reload() {
    let (scratch, credentials) = (Scratch::new(), Scratch::new());
    let key = keygen(&credentials, "network.key");
    let config = format!(
        "{PROFILE}{KEYED}{SENDER}node = {{ id = 'auto', state_dir = 'state' }}\nrecord.directory = 'state'\n"
    );
    let daemon = Daemon::spawn(
        scratch
            .run_command(&config)
            .arg("--json")
            .env("CREDENTIALS_DIRECTORY", credentials.path()),
    );
    let bursts = |daemon: &Daemon| {
        daemon
            .neighbors()
            .iter()
            .find(|row| row["verified"] == true && row["link"] == "two-way")?["last_heard_s"]
            .as_f64()
    };
    daemon.wait_for("a verified link", bursts);
    credentials.write("network.key", &key[1..]);
    daemon.reload("refused");
    let before = bursts(&daemon);
    daemon.wait_for("fresh proof", |daemon| {
        (bursts(daemon) > before).then_some(())
    });
    let mut shown = [
        "/metrics",
        "/api/v1/status",
        "/api/v1/neighbors",
        "/page/view",
    ]
    .map(|route| daemon.get(route).1)
    .concat();
    assert!(shown.contains("rollcall_neighbors_verified 1\n"));
    let finished = daemon.terminate();
    assert!(
        finished.summary()["address"].is_string() && finished.summary()["addresses"][0].is_string()
    );
    for entry in fs::read_dir(scratch.path().join("state")).unwrap() {
        shown += &String::from_utf8_lossy(&fs::read(entry.unwrap().path()).unwrap_or_default());
    }
    assert!(!(shown + &finished.stdout + &finished.stderr).contains(&key[8..24]));
}

#[test]
fn nodes_of_one_config_pick_codes_and_are_surveyed_by_address() {
    let scratch = Scratch::new();
    keygen(&scratch, "network.key");
    let config = format!(
        "{PROFILE}{KEYED}node.id = 'auto'\nprotocol.ttl_s = 20\ntestbed.field = {{ nodes = 3, side_m = 20, range_m = 50 }}"
    );
    let testbed = Testbed::start_in(scratch, &config);
    let urls = Vec::from_iter(
        testbed
            .addresses(3)
            .iter()
            .map(|address| format!("--url=http://{address}")),
    );
    testbed.daemon.wait_for("six verified links", |_| {
        let survey: Value =
            serde_json::from_str(&finish(rollcall().args(["survey", "--json"]).args(&urls)).stdout)
                .unwrap();
        let is_whole = |link: &&Value| {
            link["verified"] == true
                && link["link"] == "two-way"
                && link["from_address"].is_string()
        };
        (survey["links"].as_array()?.iter().filter(is_whole).count() == 6).then_some(())
    });
}

/// With this key and seed, a payload lies under heavy excision, where its fit is apt to diverge.
#[test]
fn a_newcomer_is_verified_among_sixteen_that_collide() {
    let scratch = Scratch::new();
    scratch.write(
        "network.key",
        "6777ac8cbe7fe1d87ec5c88359c959b2477ae870c55f7ec74761f338a7110e86",
    );
    let links = (2..=18).map(|id| {
        let (to_us, back) = if id == 18 { (20, 20) } else { (12 + 2 * id, 25) };
        format!("{{ from = {id}, to = 1, snr_db = {to_us} }}, {{ from = 1, to = {id}, snr_db = {back} }},")
    });
    let config = format!(
        "{KEYED}protocol = {{ p_transmit = 0.4, quiet_slots = 1e6 }}\n[testbed]\nseed = 4990025626462012730\n\
         nodes = [{} {{ id = 18, join_s = 1 }}]\nlinks = [{}]",
        numbered(17),
        String::from_iter(links)
    );
    let config = scratch.write("crowd.toml", config);
    let finished = finish(
        rollcall()
            .args(["simulate", "--for", "2s", "--events", "--config"])
            .arg(config),
    );
    assert!(
        finished
            .events("detection")
            .iter()
            .all(|burst| burst["probability"].is_number())
    );
    assert!(
        finished
            .events("neighbor_up")
            .iter()
            .any(|up| up["node"] == 18 && up["verified"] == true)
    );
}
