//! Rounds that start at a set time.

use rollcall_protocol::Phase;

use super::*;

fn starts(node: &mut Discovery) -> Vec<f64> {
    let is_start = |(time, seen): (Duration, Seen)| matches!(seen, Seen::Start(_)).then_some(time);
    let times = drain(node).into_iter().filter_map(is_start);
    times
        .map(|time| (time.as_secs_f64() * 1e3).round() / 1e3)
        .collect()
}

#[test]
fn sleepers_that_began_at_different_times_meet_at_multiples_of_the_interval() {
    let settings = "align_rounds = true\nround_interval_s = 10\nafter_round = 'sleep'";
    for (origin_s, expected) in [(1e9 + 1.0, [9.0, 19.0]), (1e9 + 4.5, [5.5, 15.5])] {
        let mut node = node(settings);
        for slot in 0..4000 {
            node.handle_unix_origin(origin_s);
            match node.phase() {
                Phase::Sleeping => node.handle_timeout(at(slot + 1)),
                _ => node.handle_span(at(slot)..at(slot + 1), &[]),
            }
        }
        assert_eq!(starts(&mut node), expected);
    }
}

#[test]
fn a_fresh_round_starts_on_time_with_no_table_and_times_each_discovery() {
    let mut node = node("quiet_slots = 100");
    node.handle_span(at(0)..at(10), &[strong(2, 3), strong(3, 4)]);
    node.request_round_at(at(1000), true);
    node.handle_span(at(10)..at(2000), &[strong(2, 1007), strong(2, 1020)]);
    let mut ends = Vec::new();
    while let Some(event) = node.poll_event() {
        if let Event::RoundEnd {
            round,
            discoveries,
            neighbors,
            ..
        } = event
        {
            ends.push((round, discoveries, neighbors.len()));
        }
    }
    let first = (1, vec![(2, at(3)), (3, at(4))], 2);
    assert_eq!(ends, [first, (2, vec![(2, at(7))], 1)]);
}
