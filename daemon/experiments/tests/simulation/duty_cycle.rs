//! Networks under a duty cycle, and what is planned for them.

use rollcall_protocol::analysis::Multipacket;

use super::*;

fn capped(air: &str, protocol: &str, share: f64) -> Scenario {
    let mut scenario = scenario(air, protocol, &clique(&[30.0; 5]));
    scenario.node.max_duty_cycle = share;
    scenario
}

#[test]
fn no_round_ends_as_quiet_before_capped_nodes_can_have_been_heard() {
    let slow = "acknowledge = true\nchip_rate = 100e3\nmax_cfo_hz = 2e3";
    for protocol in [
        "p_transmit = 'auto'\nquiet_slots = 'auto'",
        "p_transmit = 0.5\nquiet_slots = 40",
    ] {
        let log = Log::of(&capped(slow, protocol, 0.01), MODEL, 300.0);
        for receiver in ["1", "2", "3", "4", "5"] {
            let end = log.events(receiver, "round_end")[0];
            assert_eq!(
                (&end["reason"], &end["neighbors"]),
                (&"quiet".into(), &4.into())
            );
            let mut rows = end["table"].as_array().unwrap().iter();
            assert!(rows.all(|row| row["link"] == "two-way"), "{end}");
        }
    }
}

/// The times by which nine links in ten are found, and are confirmed.
#[test]
fn the_plan_gives_the_times_that_a_simulation_takes() {
    for share in [1.0, 0.01] {
        let mut scenario = capped(
            "acknowledge = true",
            "p_transmit = 'auto'\nquiet_slots = 100000",
            share,
        );
        let plan = Multipacket::new(rollcall_node::air(&scenario.node), 4);
        let p_transmit = plan.best_p_transmit();
        assert!(p_transmit * scenario.node.air.burst_s() / 5e-3 <= share * 1.000_001);
        let planned_s = [
            plan.slots_to_discover(p_transmit, 0.9),
            plan.slots_to_confirm(p_transmit, 0.9),
        ]
        .map(|slots| slots.unwrap() as f64 * 5e-3);
        let logs = Vec::from_iter((1..=30).map(|seed| {
            scenario.testbed.seed = seed;
            Log::of(&scenario, MODEL, 2.0 * planned_s[1])
        }));
        let measured_s = ["neighbor_up", "link_change"].map(|kind| {
            let lines = logs
                .iter()
                .flat_map(|log| &log.0)
                .filter(|line| line["event"] == kind);
            let mut times_s = Vec::from_iter(lines.map(|line| line["time_s"].as_f64().unwrap()));
            times_s.sort_by(f64::total_cmp);
            times_s[30 * 20 * 9 / 10]
        });
        println!("at {share}: planned {planned_s:.3?} s, measured {measured_s:.3?} s");
        assert!((0.7..1.3).contains(&(measured_s[0] / planned_s[0])));
        // The plan allows for a daemon's lag of 0.3 s, of which a simulation has half.
        assert!((0.75..1.25).contains(&((measured_s[1] + 0.15) / planned_s[1])));
    }
}
