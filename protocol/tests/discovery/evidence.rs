//! How much it takes to enter the table, and to stay in it.

use rand::Rng;

use super::Seen::{Down, Up};
use super::*;

/// How many of a train of bursts it takes for their sender to enter.
fn bursts_to_enter(ids: u32, significance: f64, gap: Duration, cfo_step_hz: f64) -> Option<u64> {
    let train: Vec<Burst> = (0..50)
        .map(|n| {
            let mut burst = Burst::new(2, gap * n, significance);
            burst.cfo_hz = cfo_step_hz * f64::from(n);
            burst
        })
        .collect();
    let mut node = node_on(Air::new(SLOT, PERIOD, ids), "");
    node.handle_span(at(0)..gap * 50, &train);
    std::iter::from_fn(|| node.poll_event()).find_map(|event| match event {
        Event::NeighborUp { neighbor, .. } => {
            assert_eq!(neighbor.first_heard_s, 0.0);
            Some(neighbor.bursts)
        }
        _ => None,
    })
}

/// Noise as `significance` defines it: e^-s detections a slot at s or above, from `threshold` up.
/// All are at one carrier, which is the worst case.
fn false_alarms(ids: u32, threshold: f64, slots: u32) -> Vec<Burst> {
    let rng = &mut rng();
    let mut time = Duration::ZERO;
    let exponential = |rng: &mut ChaCha8Rng| -(1.0 - rng.random::<f64>()).ln();
    std::iter::repeat_with(|| {
        time += SLOT.mul_f64(threshold.exp() * exponential(rng));
        let node = rng.random_range(1..=ids);
        Burst::new(node, time, threshold + exponential(rng))
    })
    .take_while(|burst| burst.time < at(slots))
    .collect()
}

fn listener(ids: u32, settings: &str) -> Discovery {
    Discovery::new(&parse(settings), Air::new(SLOT, PERIOD, ids), None).unwrap()
}

#[test]
fn a_lone_burst_needs_a_significance_of_30() {
    assert_eq!(bursts_to_enter(32, 30.0, at(7000), 0.0), Some(1));
    assert_eq!(bursts_to_enter(32, 29.9, at(7000), 0.0), None);
}

/// Each link adds 10 - ln(gap) - ln((1 + ln 6000) / (0.1 ids)) to the first burst's 10.
#[test]
fn a_faint_neighbor_enters_after_a_handful_of_bursts() {
    assert_eq!(bursts_to_enter(32, 10.0, at(3), 0.0), Some(4));
    assert_eq!(bursts_to_enter(2, 10.0, at(3), 0.0), Some(5));
    assert_eq!(bursts_to_enter(32, 10.0, at(188), 0.0), Some(7));
}

#[test]
fn bursts_add_up_only_at_one_carrier() {
    assert_eq!(bursts_to_enter(32, 20.0, at(1), 1900.0), Some(2));
    assert_eq!(bursts_to_enter(32, 20.0, at(1), 2000.0), None);
}

#[test]
fn one_burst_reported_many_times_is_one_burst() {
    assert_eq!(bursts_to_enter(32, 20.0, SLOT / 200, 0.0), None);
}

#[test]
fn a_false_alarm_elsewhere_does_not_break_a_chain() {
    let mut stray = Burst::new(5, at(1), 25.0);
    stray.cfo_hz = 15e3;
    let [first, second] = [0, 2].map(|slot| Burst::new(5, at(slot), 20.0));
    let mut node = node("");
    node.handle_span(at(0)..at(3), &[first, stray, second]);
    assert_eq!(changes(&mut node), [(at(2), Up(5))]);
}

#[test]
fn faint_keep_alives_renew_an_entry_together_but_not_alone() {
    let expiry = |slots: &[u32]| {
        let faint = slots.iter().map(|&slot| Burst::new(5, at(slot), 10.0));
        let bursts: Vec<Burst> = [strong(5, 0)].into_iter().chain(faint).collect();
        let mut node = node("");
        node.handle_span(at(0)..at(10_000), &bursts);
        changes(&mut node).pop()
    };
    assert_eq!(expiry(&[200]), Some((at(6000), Down(5))));
    assert_eq!(expiry(&[200, 400]), Some((at(6400), Down(5))));
}

/// Lone bursts alone give e^-T a slot, and the bound of `docs/explanation/protocol.md` is e^-0.9T / 0.9.
#[test]
fn the_phantom_rate_keeps_to_its_bound() {
    const SLOTS: u32 = 1_000_000;
    let mut node = listener(32, "entry_significance = 8\nttl_s = 0.5");
    node.handle_span(at(0)..at(SLOTS), &false_alarms(32, 0.0, SLOTS));
    let mut phantoms = changes(&mut node);
    phantoms.retain(|(_, seen)| matches!(seen, Up(_)));

    let rate = phantoms.len() as f64 / f64::from(SLOTS);
    let (lone, bound) = ((-8f64).exp(), (-0.9 * 8f64).exp() / 0.9);
    println!("{rate:.2e} phantoms a slot; lone bursts {lone:.2e}, bound {bound:.2e}");
    assert!(1.2 * lone < rate && rate < bound);
}

#[test]
fn false_alarms_seldom_prolong_a_departed_neighbor() {
    const VISITS: u32 = 4000;
    const APART: u32 = 30_000;
    for ids in [1, 32] {
        let mut bursts = false_alarms(ids, 1000f64.ln(), VISITS * APART);
        bursts.extend((0..VISITS).map(|visit| strong(1, visit * APART)));
        bursts.sort_by_key(|burst| burst.time);
        let mut node = listener(ids, "");
        node.handle_span(at(0)..at(VISITS * APART), &bursts);

        let changes = changes(&mut node);
        assert_eq!(changes.len(), 2 * VISITS as usize);
        let stays = changes.chunks(2).map(|pair| pair[1].0 - pair[0].0);
        let prolonged = stays.filter(|&stay| stay != at(6000)).count();
        println!("{ids} ids: {prolonged} of {VISITS} prolonged");
        assert!(prolonged < VISITS as usize / 100);
    }
}
