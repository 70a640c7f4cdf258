use super::*;
use crate::status::event::Gap;

/// Slots are 5 ms.
fn history() -> History {
    History::new(&Profile::default())
}

fn burst(node: u32, slot: u64, origin_s: f64, snr_db: f64) -> Event {
    Event::Detection {
        node,
        slot,
        time_s: origin_s + slot as f64 * 5e-3 + 1e-3,
        delay_chips: 500.0,
        cfo_hz: 0.0,
        snr_db,
        probability: 1.0,
        rx_power_dbfs: Some(-40.0),
        clipped: false,
    }
}

fn up(node: u32, time_s: f64) -> Event {
    Event::NeighborUp {
        sender: Default::default(),
        node,
        time_s,
        snr_db: 0.0,
        cfo_hz: 0.0,
    }
}

fn down(node: u32, time_s: f64) -> Event {
    Event::NeighborDown {
        sender: Default::default(),
        node,
        time_s,
        last_heard_s: 0.0,
        reason: "expired".into(),
    }
}

#[test]
fn a_signal_is_averaged_as_power_ages_and_goes_with_its_neighbor() {
    let mut history = history();
    history.handle_events(&[burst(7, 0, 0.0, 30.0), burst(7, 1, 0.0, 10.0), up(7, 0.0)]);
    history.handle_events(&[burst(7, 400, 0.0, 12.0), burst(8, 400, 0.0, 12.0)]);
    assert_eq!(
        history.signal_db(7, 2.5)[56..],
        [None, Some(27), None, Some(12)]
    );
    assert_eq!(history.signal_db(7, 61.5)[..2], [Some(12), None]);
    assert_eq!(history.signal_db(7, 62.5), [None; 60]);
    history.handle_events(&[down(7, 63.0)]);
    assert!(history.signals.is_empty());
}

#[test]
fn the_curve_follows_the_table_through_the_latest_round() {
    let mut history = history();
    let start = |time_s| Event::RoundStart {
        time_s,
        reason: "timer".into(),
        round: 1,
        fresh: false,
    };
    history.handle_events(&[start(0.0), up(1, 0.5), up(2, 0.75)]);
    assert_eq!(history.curve.steps, [(0.0, 0), (0.5, 1), (0.75, 2)]);
    history.handle_events(&[start(9.0), down(1, 9.5)]);
    history.reconcile(&Profile::default(), 10.0, &[2].into());
    history.reconcile(&Profile::default(), 11.0, &[3, 4, 5].into());
    assert_eq!(history.curve.steps, [(9.0, 2), (9.5, 1), (11.0, 3)]);
    assert!(history.signals.keys().eq(&[3, 4, 5]));
}

#[test]
fn nodes_that_join_together_make_one_change() {
    let mut history = history();
    history.handle_events(&(1..=500).map(|node| up(node, 0.5)).collect::<Vec<_>>());
    history.handle_events(&[down(7, 0.6), down(8, 2.0)]);
    let changes = &history.journal.changes;
    assert!(changes.iter().map(|change| change.count).eq([500, 1, 1]));
    assert_eq!(changes[0].nodes, [1, 2, 3, 4, 5, 6]);
}

#[test]
fn slots_keep_the_receivers_numbers_and_show_gaps() {
    let mut history = history();
    let gap = Event::Gap(Gap {
        time_s: 1.0,
        duration_s: 0.1,
        cause: "loss".into(),
    });
    history.handle_events(&[burst(1, 900, 0.0, 20.0), gap]);
    history.handle_events(&[burst(2, 700, -4.0, 20.0), burst(3, 990, -4.0, 20.0)]);
    let slots = history.slots(1.2025);
    assert_eq!((slots.first, slots.last), (801, 1040));
    assert_eq!(slots.bursts, [(990, 3)]);
    let (start, end) = slots.gaps[0];
    assert_eq!((start.round(), end.round()), (1000.0, 1020.0));
}

#[test]
fn a_crowd_that_comes_and_goes_stays_within_bounds() {
    let mut history = history();
    for slot in 0..100 {
        let time_s = slot as f64 * 5e-3;
        let visit = |node| {
            [
                burst(node, slot, 0.0, 20.0),
                up(node, time_s),
                down(node, time_s),
            ]
        };
        history.handle_events(&(1..=2000).flat_map(visit).collect::<Vec<_>>());
    }
    assert_eq!(history.curve.steps.len(), STEPS_KEPT);
    assert_eq!(history.journal.changes.len(), journal::CHANGES_KEPT);
    assert!(history.signals.is_empty());
    let slots = history.slots(0.499);
    assert_eq!(
        (slots.first, slots.last, slots.bursts.len()),
        (98, 99, 4000)
    );
}
