//! Several daemons, each a process with a radio of its own, on one air.

use super::*;

/// Node 1 and so on: a model each, with its own crystal and distance.
const RADIOS: [&str; 4] = [
    "model=uhd,ppm=0.4,loss_db=8",
    "model=pluto,ppm=-0.5,loss_db=15",
    "model=lime,ppm=0.1,loss_db=22",
    "model=bladerf,ppm=-0.2,loss_db=18",
];

fn join(air: &SharedAir, id: u64) -> (u64, Station) {
    let settings = format!("transmit = true\n[node]\nid = {id}\n[protocol]\nquiet_slots = 80");
    (
        id,
        Station::start(air.radio(RADIOS[id as usize - 1]), &settings),
    )
}

/// Waits until each has ended a round early, with exactly the others in its table.
#[track_caller]
fn assert_all_know_each_other(stations: &[(u64, Station)]) {
    for (id, Station { daemon, .. }) in stations {
        let ids = stations.iter().map(|(id, _)| *id);
        let others: Vec<u64> = ids.filter(|other| other != id).collect();
        let round = daemon.wait_for(&format!("node {id} to find {others:?}"), |daemon| {
            let is_full = |round: &Value| number(round, "neighbors") >= others.len() as f64;
            daemon.events("round_end").into_iter().find(is_full)
        });
        assert_eq!(round["reason"], "quiet");
        assert_eq!(nodes(round["table"].as_array().unwrap()), others);
        assert_eq!(nodes(&daemon.neighbors()), others);
        assert_eq!(daemon.events("duplicate_id"), [] as [Value; 0]);
    }
}

#[test]
fn three_daemons_find_each_other_and_then_a_latecomer() {
    let air = SharedAir::new();
    let mut stations: Vec<_> = (1..=3).map(|id| join(&air, id)).collect();
    assert_all_know_each_other(&stations);
    stations.push(join(&air, 4));
    assert_all_know_each_other(&stations);
    for (_, station) in stations {
        let finished = station.daemon.terminate();
        assert_eq!(finished.events("neighbor_up").len(), 3);
        assert_eq!(finished.summary()["neighbors"].as_array().unwrap().len(), 3);
    }
}
