//! `locate` on the events of a simulated field.

use std::fs;

use super::*;

const FIELD: &str = "air = { degree = 6, nodes = 12, slot_chips = 1000, max_cfo_hz = 1e3 }
protocol = { p_transmit = 0.1, quiet_slots = 1e6 }
sim.reference_snr_db = 105
testbed.nodes = [
  { id = 9, name = 'a', x_m = 0, y_m = 0, transmit = false },
  { id = 10, name = 'b', x_m = 400, y_m = 0, transmit = false },
  { id = 11, name = 'c', x_m = 400, y_m = 400, transmit = false },
  { id = 12, name = 'd', x_m = 0, y_m = 400, transmit = false },
  { id = 1, x_m = 200, y_m = 200 },
  { id = 2, x_m = 100, y_m = 150, speed_mps = 20 },
]";

#[test]
fn a_moving_node_is_followed_in_every_format_and_what_is_missing_is_named() {
    let scratch = Scratch::new();
    scratch.write("field.toml", FIELD);
    let run = |words: &str| {
        finish(
            rollcall()
                .current_dir(scratch.path())
                .args(words.split(' '))
                .args(["--config", "field.toml"]),
        )
    };
    let events = run("simulate --for 2s --events");
    scratch.write("log", &events.assert_success().stdout);
    let first = &events.events("detection")[0];
    let origin_s = number(first, "unix_time_s") - number(first, "time_s");

    let found = run("locate log --every 500ms --json --plot track.svg");
    let fixes = Vec::from_iter(
        found
            .assert_success()
            .stdout
            .lines()
            .map(|line| line.parse::<Value>().unwrap()),
    );
    assert!(fixes.len() >= 4);
    for fix in &fixes {
        let x_m = 100.0 + 20.0 * (number(fix, "unix_time_s") - origin_s);
        assert!(
            fix["node"] == 2 && (number(fix, "x_m") - x_m).hypot(number(fix, "y_m") - 150.0) < 4.0,
            "{fix}"
        );
    }
    assert!(
        fs::read_to_string(scratch.path().join("track.svg"))
            .unwrap()
            .contains("1, known")
    );
    assert!(
        run("locate log --format csv")
            .stdout
            .starts_with("node,unix_time_s,x_m,y_m,radius_m,")
    );
    assert!(run("locate log").stdout.contains("within, m"));

    crate::closed_pipe::assert_ends_quietly(rollcall().current_dir(scratch.path()).args([
        "locate",
        "log",
        "--config",
        "field.toml",
    ]));

    // On the equator, 400 m are 0.003593° eastward and 0.003617° northward.
    let corners = "a,,0,0\nb,,0,0.003593\nc,,0.003617,0.003593\nd,,0.003617,0\n";
    scratch.write(
        "earth.csv",
        format!("receiver,node,latitude,longitude\n{corners},1,0.001809,0.001797"),
    );
    let map: Value = run("locate log --places earth.csv --format geojson")
        .assert_success()
        .stdout
        .parse()
        .unwrap();
    assert!(
        (map["features"][0]["geometry"]["coordinates"][1]
            .as_f64()
            .unwrap()
            - 0.001357)
            .abs()
            < 4e-5,
        "{map}"
    );

    for (rows, cause) in [
        ("a,,0,0\nb,,400,0\n,1,200,200", "too few gateways"),
        ("a,,0,0\nb,,400,0\nc,,800,1\n,1,200,200", "in a line"),
        ("a,,0,0\nb,,400,0\nc,,400,400", "no known sender"),
        (
            "a,,0,0\nb,,400,0\nc,,400,400\n,5,0,0",
            "no known sender was heard",
        ),
        ("a,,0,0\nb,,400,0\nC,,400,400\n,1,200,200", "\"c\""),
    ] {
        scratch.write("places.csv", format!("receiver,node,x_m,y_m\n{rows}"));
        run("locate log --places places.csv").assert_refused(2, &[cause]);
    }
}
