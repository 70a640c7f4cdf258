//! What Grafana needs of a dashboard's JSON, most of which its schema does not ask for.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{DASHBOARDS, dashboard, each, text};

const DASHBOARD_KEYS: &str =
    "uid title description tags schemaVersion graphTooltip refresh time links templating panels";
const PANEL_KEYS: &str =
    "id type title description gridPos datasource targets fieldConfig options transformations";
const TARGET_KEYS: &str = "refId expr legendFormat instant format";
const FIELD_KEYS: &str = "unit min decimals noValue mappings color thresholds";
const UNITS: [&str; 6] = ["none", "dB", "cps", "hertz", "s", "percentunit"];
const GRID_COLUMNS: u64 = 24;

type Verdict = Result<(), String>;

fn require(holds: bool, fault: &str) -> Verdict {
    holds.then_some(()).ok_or_else(|| fault.into())
}

fn only_keys(object: &Value, known: &str) -> Verdict {
    let mut keys = object
        .as_object()
        .into_iter()
        .flat_map(|object| object.keys());
    let unknown = keys.find(|&key| !known.split(' ').any(|known| known == key));
    unknown.map_or(Ok(()), |key| Err(format!("unknown key {key}")))
}

fn check_datasource(user: &Value) -> Verdict {
    let chosen = json!({"type": "prometheus", "uid": "${datasource}"});
    require(user["datasource"] == chosen, "fixed data source")
}

fn check_dashboard(dashboard: &Value) -> Verdict {
    only_keys(dashboard, DASHBOARD_KEYS)?;
    let (first, others) =
        (each(&dashboard["templating"]["list"]).split_first()).ok_or("no variables")?;
    let picker = ["type", "name", "query"].map(|key| text(&first[key]));
    require(
        picker == ["datasource", "datasource", "prometheus"],
        "no data source variable",
    )?;
    others.iter().try_for_each(check_datasource)?;
    let mut variables: Vec<&str> = others.iter().map(|other| text(&other["name"])).collect();
    variables.push("__rate_interval");

    let (mut ids, mut cells) = (BTreeSet::new(), BTreeSet::new());
    for panel in each(&dashboard["panels"]) {
        require(
            panel["id"].as_u64().is_some_and(|id| ids.insert(id)),
            "bad or repeated id",
        )
        .and_then(|()| claim_cells(&panel["gridPos"], &mut cells))
        .and_then(|()| check_panel(panel))
        .and_then(|()| check_targets(panel, &variables))
        .map_err(|fault| format!("{}: {fault}", panel["title"]))?;
    }
    require(!ids.is_empty(), "no panels")
}

fn claim_cells(position: &Value, taken: &mut BTreeSet<(u64, u64)>) -> Verdict {
    let [Some(x), Some(y), Some(w @ 1..), Some(h @ 1..)] =
        ["x", "y", "w", "h"].map(|key| position[key].as_u64())
    else {
        return Err("bad gridPos".into());
    };
    require(x + w <= GRID_COLUMNS, "off the grid")?;
    let mut cells = (x..x + w).flat_map(|x| (y..y + h).map(move |y| (x, y)));
    require(cells.all(|cell| taken.insert(cell)), "overlaps")
}

fn check_panel(panel: &Value) -> Verdict {
    only_keys(panel, PANEL_KEYS)?;
    check_datasource(panel)?;
    require(
        ["title", "description"]
            .iter()
            .all(|&key| !text(&panel[key]).is_empty()),
        "unexplained",
    )?;
    let field = &panel["fieldConfig"]["defaults"];
    only_keys(field, FIELD_KEYS)?;
    let targets = each(&panel["targets"]);
    let is_table = |target: &Value| target["format"] == "table" && target["instant"] == true;
    let is_range = |target: &Value| target["format"].is_null() && target["instant"].is_null();
    let options = match text(&panel["type"]) {
        "stat" => "reduceOptions graphMode textMode",
        "state-timeline" => require(targets.iter().all(is_range), "not a range").map(|()| "")?,
        "timeseries" => {
            require(UNITS.contains(&text(&field["unit"])), "unknown unit")?;
            require(targets.iter().all(is_range), "not a range").map(|()| "")?
        }
        "table" => require(targets.iter().all(is_table), "not a table").map(|()| "")?,
        "nodeGraph" => {
            require(targets.iter().all(is_table), "not a table")?;
            check_graph(panel).map(|()| "")?
        }
        _ => return Err("unknown type".into()),
    };
    only_keys(&panel["options"], options)
}

/// The graph finds fields by their own names, which a renaming transformation leaves as they were.
/// So each must be a label that the query makes.
fn check_graph(panel: &Value) -> Verdict {
    let frames = [
        ("nodes", "id title"),
        ("edges", "id source target mainstat"),
    ];
    for (index, (frame, fields)) in frames.into_iter().enumerate() {
        let target = &panel["targets"][index];
        require(target["refId"] == frame, &format!("no {frame} frame"))?;
        for field in fields.split(' ') {
            let is_made = text(&target["expr"]).contains(&format!("\"{field}\", "));
            require(is_made, &format!("{frame} lack {field}"))?;
        }
    }
    Ok(())
}

fn check_targets(panel: &Value, variables: &[&str]) -> Verdict {
    let mut names = BTreeSet::new();
    for target in each(&panel["targets"]) {
        only_keys(target, TARGET_KEYS)?;
        require(
            target["refId"]
                .as_str()
                .is_some_and(|name| names.insert(name)),
            "bad or repeated refId",
        )?;
        let after_dollars = text(&target["expr"]).split('$').skip(1);
        let used = after_dollars.filter_map(|rest| {
            rest.split(|c: char| !c.is_alphanumeric() && c != '_')
                .next()
        });
        // `$1` belongs to `label_replace`.
        let used: Vec<&str> = used.filter(|&name| name != "1").collect();
        require(
            used.iter().all(|name| variables.contains(name)),
            "unknown variable",
        )?;
        require(used.contains(&variables[0]), "ignores the choice")?;
    }
    require(!names.is_empty(), "no targets")
}

#[test]
fn the_dashboards_are_sound() {
    let [fleet, gateway] = DASHBOARDS.map(dashboard);
    assert_eq!(check_dashboard(&fleet), Ok(()));
    assert_eq!(check_dashboard(&gateway), Ok(()));
    assert_ne!(fleet["uid"], gateway["uid"]);
}

#[test]
fn each_kind_of_slip_is_caught() {
    let fleet = dashboard("fleet");
    let mut panels = each(&fleet["panels"]).iter();
    let graph = panels
        .position(|panel| panel["type"] == "nodeGraph")
        .unwrap();
    let edges = text(&fleet["panels"][graph]["targets"][1]["expr"]);
    for (pointer, slip, fault) in [
        ("GRAPH/type", json!("nodegraph"), "unknown type"),
        ("GRAPH/id", json!(1), "repeated id"),
        ("GRAPH/targets/1/refId", json!("B"), "no edges frame"),
        (
            "GRAPH/targets/1/format",
            json!("time_series"),
            "not a table",
        ),
        (
            "GRAPH/targets/1/expr",
            json!(edges.replace("\"source\"", "\"from\"")),
            "edges lack source",
        ),
        ("GRAPH/gridPos/y", json!(3), "overlaps"),
        ("GRAPH/gridPos/w", json!(25), "off the grid"),
        ("GRAPH/gridPos/h", json!("8"), "bad gridPos"),
        (
            "GRAPH/datasource/uid",
            json!("PBFA97CF"),
            "fixed data source",
        ),
        ("/panels/0/targets", json!([]), "no targets"),
        (
            "/panels/0/targets/0/expr",
            json!("up{network=\"$net\"}"),
            "unknown variable",
        ),
        (
            "/panels/0/targets/0/expr",
            json!("up"),
            "ignores the choice",
        ),
        (
            "/panels/0/options",
            json!({"graphmode": "none"}),
            "unknown key",
        ),
        (
            "/templating/list/0/name",
            json!("ds"),
            "no data source variable",
        ),
    ] {
        let mut broken = fleet.clone();
        let pointer = pointer.replace("GRAPH", &format!("/panels/{graph}"));
        *broken.pointer_mut(&pointer).unwrap() = slip;
        let verdict = check_dashboard(&broken).unwrap_err();
        assert!(verdict.contains(fault), "{pointer}: {verdict}");
    }
}
