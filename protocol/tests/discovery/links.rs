//! Two-way links between real nodes, on a channel that loses and corrupts what the tests say.

use rand::Rng;
use rollcall_protocol::{Action, Link, Neighbor};

use super::*;

fn air() -> Air {
    let air = Air::new(SLOT, PERIOD, 32).with_receiver(16, SLOT);
    air.with_acknowledgements(true)
}

/// Nodes 1 and 20, in shared slots. They lie in different windows.
struct Pair {
    nodes: [Discovery; 2],
    /// For the bursts of each: the share that arrives, and at what SNR.
    arrives: [(f64, f64); 2],
    is_plain: [bool; 2],
    slot: u32,
    rng: ChaCha8Rng,
    changes: Vec<(u32, Link)>,
}

const IDS: [u32; 2] = [1, 20];
const TTL_SLOTS: u32 = 2000;

impl Pair {
    fn new(settings: &str, arrives: [(f64, f64); 2]) -> Self {
        let settings = parse(&format!("ttl_s = 10\n{settings}"));
        Self {
            nodes: IDS.map(|id| Discovery::new(&settings, air(), Some(id)).unwrap()),
            arrives,
            is_plain: [false; 2],
            slot: 0,
            rng: rng(),
            changes: Vec::new(),
        }
    }

    fn run(&mut self, slots: u32) {
        for _ in 0..slots {
            let start = at(self.slot);
            let sent = [0, 1].map(|index| {
                let node = &mut self.nodes[index];
                (node.decide_slot(start, &mut self.rng) == Action::Send).then(|| {
                    let mut burst = strong(IDS[index], self.slot);
                    burst.snr_db = self.arrives[index].1;
                    burst.payload = node.next_payload(start).filter(|_| !self.is_plain[index]);
                    burst
                })
            });
            for (index, node) in self.nodes.iter_mut().enumerate() {
                let arrives = self.rng.random_bool(self.arrives[1 - index].0);
                let heard = sent[1 - index].filter(|_| arrives && sent[index].is_none());
                node.handle_span(start..start + SLOT, heard.as_slice());
                while let Some(event) = node.poll_event() {
                    if let Event::LinkChange { neighbor, .. } = event {
                        self.changes.push((neighbor.node, neighbor.link));
                    }
                }
            }
            self.slot += 1;
        }
    }

    /// What the node at `index` knows of the other.
    fn row(&self, index: usize) -> Neighbor {
        *self.nodes[index].neighbors().next().unwrap()
    }
}

#[test]
fn each_end_learns_how_well_it_is_heard() {
    let mut pair = Pair::new("", [(1.0, 17.2), (1.0, 80.0)]);
    pair.run(300);
    let known = [0, 1].map(|end| (pair.row(end).link, pair.row(end).reverse_snr_db));
    assert_eq!(
        known,
        [(Link::TwoWay, Some(17.0)), (Link::TwoWay, Some(63.0))]
    );
    assert_eq!(pair.changes.len(), 2);
}

#[test]
fn a_link_that_fails_one_way_is_known_within_a_ttl_and_comes_back() {
    let mut pair = Pair::new("", [(1.0, 20.0); 2]);
    pair.run(3000);
    pair.arrives[0].0 = 0.0;
    pair.run(TTL_SLOTS);
    assert_eq!(
        (pair.row(0).link, pair.row(0).reverse_snr_db),
        (Link::OneWay, None)
    );
    pair.arrives[0].0 = 1.0;
    pair.run(TTL_SLOTS);
    pair.changes.retain(|&(node, _)| node == 20);
    let links = Vec::from_iter(pair.changes.iter().map(|&(_, link)| link));
    assert_eq!(links, [Link::TwoWay, Link::OneWay, Link::TwoWay]);
}

#[test]
fn a_plain_beacon_leaves_its_link_unknown() {
    let mut pair = Pair::new("", [(1.0, 20.0); 2]);
    pair.is_plain[1] = true;
    pair.run(2 * TTL_SLOTS);
    assert_eq!(
        (pair.row(0).link, pair.row(0).delivery_ratio),
        (Link::Unknown, None)
    );
}

#[test]
fn the_delivery_ratio_counts_only_what_was_sent_while_we_listened() {
    for share in [1.0, 0.7, 0.3] {
        let mut pair = Pair::new("quiet_slots = 1000000", [(1.0, 20.0), (share, 20.0)]);
        let ratios = (0..100).map(|_| {
            pair.run(500);
            pair.row(0).delivery_ratio.unwrap()
        });
        let mean = ratios.sum::<f64>() / 100.0;
        assert!((mean - share).abs() < 0.03, "{mean} for {share}");
    }
}

#[test]
fn a_round_waits_for_acknowledgements_but_not_for_ever() {
    for (arrives, link) in [(1.0, Link::TwoWay), (0.0, Link::OneWay)] {
        let settings = "quiet_slots = 10\nafter_round = 'exit'";
        let mut pair = Pair::new(settings, [(arrives, 20.0), (1.0, 20.0)]);
        // The one that hears nobody must stay on the air.
        if link == Link::OneWay {
            pair.nodes[1] = Discovery::new(&parse("quiet_slots = 9999"), air(), Some(20)).unwrap();
        }
        pair.run(1000);
        assert_eq!(pair.nodes[0].phase(), rollcall_protocol::Phase::Finished);
        assert_eq!(pair.row(0).link, link);
    }
}

/// The link of node 1 to a neighbor that has sent these words, one a slot.
fn link_after(words: impl IntoIterator<Item = u64>) -> Link {
    let mut node = node_on(air(), "");
    node.decide_slot(at(0), &mut rng());
    for (slot, word) in (1..).zip(words) {
        let mut burst = strong(2, slot);
        burst.payload = Some(word);
        node.handle_span(at(slot)..at(slot + 1), &[burst]);
    }
    node.neighbors().next().unwrap().link
}

#[test]
fn one_corrupt_word_or_a_restart_confirms_nothing() {
    const HEARS_US: u64 = 1 << 20;
    assert_eq!(link_after([HEARS_US | 9, HEARS_US | 10]), Link::TwoWay);
    for words in [
        vec![9, HEARS_US | 10, 11, HEARS_US | 12],
        vec![HEARS_US | 9, HEARS_US | 1],
        vec![HEARS_US | 9, HEARS_US | 10, 0],
        vec![
            u64::MAX,
            u64::MAX - 1,
            1 << 28 | HEARS_US | 9,
            1 << 28 | HEARS_US | 10,
        ],
    ] {
        assert_eq!(link_after(words.clone()), Link::Unknown, "{words:x?}");
    }
}

#[test]
fn an_snr_that_moves_by_the_set_amount_is_reported_once() {
    let mut node = node("snr_change_db = 6\nquiet_slots = 9999");
    for slot in 0..300 {
        let mut burst = strong(2, slot);
        burst.snr_db = [20.0, 25.0, 28.0][slot as usize / 100];
        node.handle_span(at(slot)..at(slot + 1), &[burst]);
    }
    let moves = std::iter::from_fn(|| node.poll_event()).filter_map(|event| match event {
        Event::SnrChange {
            neighbor,
            previous_db,
            ..
        } => Some([previous_db, neighbor.snr_db]),
        _ => None,
    });
    assert_eq!(
        Vec::from_iter(moves.map(|dbs| dbs.map(f64::round))),
        [[20.0, 26.0]]
    );
}
