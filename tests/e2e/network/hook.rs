//! The program that is run on each change.

use super::*;

const PAIR: [(u32, u32, f64); 2] = [(1, 2, 30.0), (2, 1, 30.0)];

#[test]
fn it_gets_each_change_on_standard_input_and_its_arguments_as_they_are() {
    let scratch = Scratch::new();
    let path = scratch.write("a $HOME; b", "");
    let hook = format!("[hook]\ncommand = ['tee', '-a', {path:?}]");
    let testbed = Testbed::start_in(scratch, &config(&hook, &numbered(2), &PAIR));
    let events = [
        testbed.wait_for_link(1, "2", "two-way"),
        testbed.wait_for_event("neighbor_up", &json!({})),
    ];
    testbed.daemon.wait_for("the hook", |_| {
        let text = std::fs::read_to_string(&path).unwrap();
        let lines = Vec::<Value>::from_iter(text.lines().filter_map(|line| line.parse().ok()));
        events
            .iter()
            .all(|event| lines.contains(event))
            .then_some(())
    });
    // What `tee` wrote is not among our events.
    assert_eq!(testbed.daemon.terminate().events("neighbor_up").len(), 2);
}

#[test]
fn one_that_fails_is_counted_and_one_that_hangs_holds_nothing_up() {
    let scratch = Scratch::new();
    let script = |name, text| {
        let path = scratch.write(name, text);
        std::fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o755))
            .unwrap();
        format!("[{path:?}]")
    };
    for (hook, complaint) in [
        (
            &*script("windows", "#!/bin/sh\r\ntrue\r\n"),
            Some("end in CRLF"),
        ),
        (
            &*script("lost", "#!/no/such/shell\n"),
            Some("its interpreter"),
        ),
        ("['false']", Some("exit status: 1")),
        ("['/no/such/program']", Some("cannot start it")),
        ("['sleep', '999']\ntimeout_s = 0.1", Some("raise timeout_s")),
        ("['sleep', '999']\ntimeout_s = 999", None),
    ] {
        let testbed = Testbed::start(&config(
            &format!("[hook]\ncommand = {hook}"),
            &numbered(2),
            &PAIR,
        ));
        testbed.wait_for_link(1, "2", "two-way");
        if let Some(words) = complaint {
            testbed
                .daemon
                .wait_for(words, |daemon| daemon.log().find(words));
            (testbed.daemon).wait_for_metric("rollcall_hook_failures_total", |count| count > 0.0);
        }
        testbed.daemon.terminate().assert_success();
    }
}
