//! The link matrix in each of its forms, read back by other parsers.

use std::net::TcpListener;
use std::process::Command;

use super::*;

const NAME: &str = "=<a & \"b\", c>";

#[test]
fn each_form_keeps_a_name_as_text_and_a_silent_daemon_leaves_its_row_empty() {
    let nodes = format!("{{ id = 1, name = '{NAME}' }}, {{ id = 2 }}");
    let testbed = Testbed::start(&config("", &nodes, &[(2, 1, 30.0)]));
    testbed.wait_for_link(2, NAME, "one-way");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent_url = format!("http://{}", silent.local_addr().unwrap());
    let [first, second] = testbed.addresses(2)[..] else {
        panic!()
    };
    let list = format!(
        "\u{feff}# ours\r\nhttp://{first} # door\r\n\r\n\"http://{second}\",\r\n{silent_url}"
    );
    let (list, plot) = (
        testbed.scratch.write("list.txt", list),
        testbed.scratch.path().join("map.svg"),
    );
    let survey = |format: &str| {
        let mut command = rollcall();
        command
            .args(["survey", "--format", format, "--file"])
            .arg(&list);
        let finished = finish(command.arg("--plot").arg(&plot));
        assert!(finished.assert_success().stderr.contains(&silent_url));
        testbed.scratch.write(format, finished.stdout)
    };
    let [table, csv, graph] = std::thread::scope(|scope| {
        let asked = ["table", "csv", "graphml"].map(|format| scope.spawn(move || survey(format)));
        asked.map(|thread| thread.join().unwrap())
    });
    let table = std::fs::read_to_string(table).unwrap();
    let lines = Vec::from_iter(table.lines());
    assert!(
        lines[1].starts_with(NAME) && lines[1].ends_with('>'),
        "{table}"
    );
    assert!(lines[3].starts_with(&silent_url) && lines[3].ends_with("unreachable"));

    let script = "
import csv, json, sys, xml.etree.ElementTree as xml
rows = [[cell and round(float(cell)) for cell in row[1:]] + row[:1] for row in list(csv.reader(open(sys.argv[1])))[1:]]
graph = xml.parse(sys.argv[2])
edges = [[e.get('source'), e.get('target'), e[1].text] for e in graph.findall('.//{*}edge')]
names = [node[0].text for node in graph.findall('.//{*}node')]
labels = [text.text.strip() for text in xml.parse(sys.argv[3]).findall('.//{*}text')]
print(json.dumps([rows, edges, names, labels]))";
    let read = finish(
        Command::new("python3")
            .args(["-c", script])
            .args([csv, graph, plot]),
    );
    let read: Value = serde_json::from_str(&read.assert_success().stdout).unwrap();
    let rows = json!([
        [1, "", 30, format!("'{NAME}")],
        [2, "", "", "2"],
        ["", "", "", silent_url]
    ]);
    assert_eq!(read[0], rows);
    assert_eq!(read[1], json!([["2", "1", "one-way"]]));
    assert_eq!(read[2], json!([NAME, "2", silent_url]));
    for label in [&format!("{NAME} (1)"), "30>", "unreachable"] {
        assert!(
            read[3].as_array().unwrap().contains(&json!(label)),
            "{}",
            read[3]
        );
    }
    let alone = run(&["survey", "--url", &silent_url, "--timeout", "0.1s"]);
    assert_eq!(alone.status.code(), Some(1));
}

#[test]
fn a_list_of_frequencies_gives_a_matrix_for_each() {
    let tables = "[protocol]\nalign_rounds = true\nround_interval_s = 2\n[radio]\nfrequencies_hz = ['868.1 MHz', 868.5e6]";
    let testbed = Testbed::start(&config(tables, &numbered(2), &[(1, 2, 30.0), (2, 1, 20.0)]));
    let urls = Vec::from_iter(
        testbed
            .addresses(2)
            .iter()
            .map(|address| format!("--url=http://{address}")),
    );
    let survey = |flags: &[&str]| finish(rollcall().arg("survey").args(flags).args(&urls)).stdout;
    testbed
        .daemon
        .wait_for("both links on both frequencies", |_| {
            let answer: Value = serde_json::from_str(&survey(&["--json"])).unwrap();
            let link = |link: &Value| {
                (
                    number(link, "frequency_hz") as u64,
                    link["from"].as_u64().unwrap(),
                )
            };
            let links =
                std::collections::BTreeSet::from_iter(answer["links"].as_array()?.iter().map(link));
            let expected = [
                (868_100_000, 1),
                (868_100_000, 2),
                (868_500_000, 1),
                (868_500_000, 2),
            ];
            (links == expected.into() && answer["daemons"].as_array()?.len() == 2).then_some(())
        });
    let plot = testbed.scratch.path().join("map.svg");
    let table = survey(&["--plot", plot.to_str().unwrap()]);
    assert!(
        table.starts_with("868.1 MHz\nreceiver") && table.contains("\n868.5 MHz\nreceiver"),
        "{table}"
    );
    assert!(plot.with_extension("868.5MHz.svg").exists());
    assert!(survey(&["--format=csv"]).starts_with("receiver,node,frequency_hz,1,2\n"));
}

/// Each is answered only once all have called, so any that waited its turn would be too late.
#[test]
fn hundreds_of_daemons_are_asked_at_once() {
    let (scratch, server) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = server.local_addr().unwrap();
    let list = String::from_iter((0..300).map(|n| format!("http://{address}/{n}\n")));
    let mut survey = rollcall();
    survey
        .args(["survey", "--timeout", "1h", "--file"])
        .arg(scratch.write("list", list));
    let survey = Daemon::spawn(&mut survey);
    server.set_nonblocking(true).unwrap();
    let callers = std::cell::RefCell::new(Vec::new());
    survey.wait_for("every call", |_| {
        callers
            .borrow_mut()
            .extend(server.incoming().map_while(Result::ok));
        (callers.borrow().len() >= 300).then_some(())
    });
}
