//! Nodes with addresses and keys, and a stranger who records, plays back and makes up bursts.

use rand::Rng;
use rollcall_protocol::network::{Key, Memory, Network};
use rollcall_protocol::{Action, Address, Link};

use super::*;

const TTL_SLOTS: u32 = 2000;
const UNIX_S: f64 = 1.8e9;

fn air() -> Air {
    let air = Air::new(SLOT, PERIOD, 16).with_receiver(16, SLOT);
    air.with_acknowledgements(true).with_addresses(true)
}

fn member(address: u32, keys: &[u8]) -> Network {
    Network {
        address: Address(address),
        keys: keys.iter().map(|&byte| Key::new(&[byte; 32])).collect(),
        admits_any: keys.is_empty(),
        picks_code: false,
        salt: 0,
    }
}

struct Station {
    node: Discovery,
    started: u32,
    is_on: bool,
    events: Vec<Event>,
    sent: Vec<Burst>,
}

/// Shared slots, with no loss but that a node cannot hear while it sends.
struct Room {
    stations: Vec<Station>,
    /// Pairs that do not hear each other.
    apart: Vec<[usize; 2]>,
    slot: u32,
    rng: ChaCha8Rng,
}

impl Room {
    fn new() -> Self {
        Self {
            stations: Vec::new(),
            apart: Vec::new(),
            slot: 0,
            rng: rng(),
        }
    }

    /// Starts a node whose clock is `clock_error_s` off, and returns its index.
    fn start(&mut self, id: Option<u32>, network: Network, clock_error_s: f64) -> usize {
        let mut node = Discovery::new(&parse("ttl_s = 10"), air(), id).unwrap();
        let salt = self.rng.random();
        node.set_network(Some(Network { salt, ..network }));
        node.handle_unix_origin(UNIX_S + at(self.slot).as_secs_f64() + clock_error_s);
        self.stations.push(Station {
            node,
            started: self.slot,
            is_on: true,
            events: Vec::new(),
            sent: Vec::new(),
        });
        self.stations.len() - 1
    }

    fn stop(&mut self, index: usize) -> Memory {
        self.stations[index].is_on = false;
        self.stations[index].node.memory().unwrap()
    }

    fn run(&mut self, slots: u32) {
        self.run_with(slots, |_| Vec::new());
    }

    /// `others` gives what a stranger sends in each slot.
    fn run_with(&mut self, slots: u32, mut others: impl FnMut(&mut ChaCha8Rng) -> Vec<Burst>) {
        for _ in 0..slots {
            let mut sent = Vec::new();
            for (index, station) in self
                .stations
                .iter_mut()
                .enumerate()
                .filter(|(_, station)| station.is_on)
            {
                let start = at(self.slot - station.started);
                if station.node.decide_slot(start, &mut self.rng) == Action::Send {
                    let mut burst = strong(station.node.id().unwrap(), 0);
                    (burst.snr_db, burst.payload) = (20.0, station.node.next_payload(start));
                    station.sent.push(burst);
                    sent.push((index, burst));
                }
            }
            sent.extend(
                others(&mut self.rng)
                    .into_iter()
                    .map(|burst| (usize::MAX, burst)),
            );
            for (index, station) in self
                .stations
                .iter_mut()
                .enumerate()
                .filter(|(_, station)| station.is_on)
            {
                let start = at(self.slot - station.started);
                let listens = sent.iter().all(|&(from, _)| from != index);
                let in_range =
                    |from: usize| !self.apart.contains(&[from.min(index), from.max(index)]);
                let mut heard = Vec::from_iter(
                    sent.iter()
                        .filter(|(from, _)| listens && in_range(*from))
                        .map(|&(_, burst)| burst),
                );
                heard.iter_mut().for_each(|burst| burst.time = start);
                station.node.handle_span(start..start + SLOT, &heard);
                station
                    .events
                    .extend(std::iter::from_fn(|| station.node.poll_event()));
            }
            self.slot += 1;
        }
    }

    /// Plays all that a node has sent, again and again.
    fn play_back(&mut self, index: usize, slots: u32) {
        let mut tape = self.stations[index].sent.clone().into_iter().cycle();
        self.run_with(slots, |rng| {
            Vec::from_iter(rng.random_bool(0.3).then(|| tape.next().unwrap()))
        });
    }

    fn table(&self, index: usize) -> Vec<(Option<u32>, bool)> {
        let rows = self.stations[index].node.neighbors();
        let mut rows =
            Vec::from_iter(rows.map(|row| (row.address.map(|address| address.0), row.is_verified)));
        rows.sort_unstable();
        rows
    }

    fn count(&self, index: usize, is_wanted: impl Fn(&Event) -> bool) -> usize {
        self.stations[index]
            .events
            .iter()
            .filter(|event| is_wanted(event))
            .count()
    }

    fn entries(&self, index: usize) -> usize {
        self.count(index, |event| matches!(event, Event::NeighborUp { .. }))
    }

    fn exits(&self, index: usize) -> usize {
        self.count(index, |event| matches!(event, Event::NeighborDown { .. }))
    }
}

#[test]
fn only_the_key_lets_a_node_in_unless_any_is_admitted() {
    let mut room = Room::new();
    let strict = room.start(Some(1), member(0xa, &[1]), 0.0);
    let open = room.start(
        None,
        Network {
            admits_any: true,
            ..member(0xb, &[1])
        },
        0.0,
    );
    room.start(Some(3), member(0xc, &[1]), 0.0);
    room.start(Some(4), member(0xd, &[2]), 0.0);
    room.start(Some(5), member(0xe, &[]), 0.0);
    room.run_with(TTL_SLOTS, |rng| {
        Vec::from_iter(rng.random_bool(0.2).then(|| strong(6, 0)))
    });
    assert_eq!(
        (room.table(strict), room.entries(strict)),
        (vec![(Some(0xc), true)], 1)
    );
    assert!(
        room.stations[strict]
            .node
            .neighbors()
            .all(|row| row.link == Link::TwoWay)
    );
    assert!(room.stations[strict].node.unverified_bursts() > 300);
    let all = [
        (None, false),
        (None, false),
        (Some(0xa), true),
        (Some(0xc), true),
        (Some(0xe), false),
    ];
    assert_eq!(room.table(open), all);
}

#[test]
fn a_recording_neither_keeps_a_node_nor_brings_it_back_across_our_restart() {
    for id in [Some(1), None] {
        let mut room = Room::new();
        let us = room.start(id, member(0xa, &[1]), 0.0);
        let them = room.start(Some(2), member(0xb, &[1]), 0.0);
        room.run(TTL_SLOTS);
        room.stop(them);
        room.play_back(them, 3 * TTL_SLOTS);
        assert_eq!((room.entries(us), room.table(us)), (1, vec![]), "{id:?}");

        let memory = room.stop(us);
        let again = room.start(id, member(0xa, &[1]), 0.0);
        // One that sends asks for proof, and needs no saved state.
        if id.is_none() {
            room.stations[again].node.restore_memory(&memory);
        }
        room.play_back(them, 3 * TTL_SLOTS);
        assert_eq!(room.entries(again), 0, "{id:?}");
    }
}

#[test]
fn a_recording_from_another_place_does_not_convince_a_node_that_sends() {
    let mut room = Room::new();
    room.start(Some(1), member(0xc, &[1]), 0.0);
    let them = room.start(Some(2), member(0xb, &[1]), 0.0);
    room.run(TTL_SLOTS);
    room.stop(0);
    room.stop(them);
    let us = room.start(Some(1), member(0xa, &[1]), 0.0);
    room.play_back(them, 3 * TTL_SLOTS);
    assert_eq!(room.entries(us), 0);
}

#[test]
fn a_node_that_restarts_gets_back_in_with_its_state_or_its_clock_or_by_answering() {
    let year_s = 3e7;
    for (our_id, has_state, clock_error_s) in [
        (None, true, -year_s),
        (None, false, 0.0),
        (Some(1), false, -year_s),
    ] {
        let mut room = Room::new();
        let us = room.start(our_id, member(0xa, &[1]), 0.0);
        let them = room.start(Some(2), member(0xb, &[1]), 0.0);
        room.run(TTL_SLOTS);
        let memory = room.stop(them);
        let again = room.start(Some(2), member(0xb, &[1]), clock_error_s);
        if has_state {
            room.stations[again].node.restore_memory(&memory);
        }
        room.run(6 * TTL_SLOTS);
        assert_eq!(
            (room.table(us), room.exits(us)),
            (vec![(Some(0xb), true)], 0),
            "{our_id:?} {has_state}"
        );
        assert_eq!(
            room.count(us, |event| matches!(event, Event::IdConflict { .. })),
            0
        );
    }
}

#[test]
fn a_flood_of_made_up_words_and_addresses_displaces_nobody() {
    let mut room = Room::new();
    let us = room.start(Some(1), member(0xa, &[1]), 0.0);
    room.start(Some(2), member(0xb, &[1]), 0.0);
    room.run(TTL_SLOTS / 4);
    room.run_with(5 * TTL_SLOTS, |rng| {
        let made_up = |node| {
            let mut burst = strong(node, 0);
            burst.payload = Some(rng.random());
            burst
        };
        (2..=16).map(made_up).collect()
    });
    assert_eq!(
        (room.table(us), room.entries(us), room.exits(us)),
        (vec![(Some(0xb), true)], 1, 0)
    );
    assert_eq!(room.stop(us).counters.len(), 1);
}

#[test]
fn the_key_changes_in_three_steps_with_no_outage() {
    let mut room = Room::new();
    for id in 1..=2 {
        room.start(Some(id), member(id, &[1]), 0.0);
    }
    room.run(TTL_SLOTS);
    for keys in [&[1, 2][..], &[2, 1], &[2]] {
        for index in 0..2 {
            room.stations[index]
                .node
                .set_network(Some(member(index as u32 + 1, keys)));
            room.run(2 * TTL_SLOTS);
        }
    }
    assert_eq!(
        (room.table(0), room.exits(0), room.exits(1)),
        (vec![(Some(2), true)], 0, 0)
    );
    room.stations[1].node.set_network(Some(member(2, &[1])));
    room.run(2 * TTL_SLOTS);
    assert_eq!(room.table(0), []);
}

#[test]
fn a_key_that_comes_with_a_reload_puts_out_those_who_lack_it() {
    let mut room = Room::new();
    for id in 1..=2 {
        room.start(Some(id), member(id, &[]), 0.0);
    }
    room.run(TTL_SLOTS);
    room.stations[0].node.set_network(Some(member(1, &[1])));
    room.run(TTL_SLOTS);
    assert_eq!((room.entries(0), room.table(0)), (1, vec![]));
}

#[test]
fn a_third_node_parts_two_that_share_a_code_and_follows_the_one_that_moves() {
    let mut room = Room::new();
    let middle = room.start(Some(1), member(0xa, &[1]), 0.0);
    for address in [0xb, 0xc] {
        let index = room.start(
            None,
            Network {
                picks_code: true,
                ..member(address, &[1])
            },
            0.0,
        );
        let memory = Memory {
            code: Some(7),
            ..Memory::default()
        };
        room.stations[index].node.restore_memory(&memory);
    }
    room.apart.push([1, 2]);
    room.run(2 * TTL_SLOTS);
    let codes = [1, 2].map(|index| room.stations[index].node.id().unwrap());
    assert!(
        codes[0] != codes[1] && codes.contains(&7) && !codes.contains(&1),
        "{codes:?}"
    );
    assert_eq!(room.table(middle), [(Some(0xb), true), (Some(0xc), true)]);
    assert_eq!((room.entries(middle), room.exits(middle)), (2, 0));
}

#[test]
fn two_senders_of_one_id_are_a_conflict_but_a_restart_an_echo_or_motion_is_not() {
    type Bursts = fn(u32, bool) -> (f64, u64);
    // Each burst's carrier, and how late in its slot it comes, in microseconds.
    let cases: [(Bursts, bool); 4] = [
        (
            |_, coin| if coin { (900.0, 0) } else { (-1100.0, 1700) },
            true,
        ),
        (
            |slot, _| {
                if slot < 200 {
                    (900.0, 0)
                } else {
                    (-1100.0, 1700)
                }
            },
            false,
        ),
        (|_, coin| if coin { (900.0, 0) } else { (600.0, 9) }, false),
        (
            |slot, _| (2000.0 * (f64::from(slot) / 60.0).sin(), 0),
            false,
        ),
    ];
    for (case, (bursts, is_conflict)) in cases.into_iter().enumerate() {
        let (mut node, mut rng) = (node(""), rng());
        for slot in 0..400 {
            let (cfo_hz, late_us) = bursts(slot, rng.random());
            let mut burst = strong(9, slot);
            (burst.cfo_hz, burst.snr_db) = (cfo_hz + rng.random_range(-20.0..20.0), 25.0);
            burst.time += Duration::from_micros(late_us);
            node.handle_span(at(slot)..at(slot + 1), &[burst]);
        }
        let mut events = std::iter::from_fn(|| node.poll_event());
        assert_eq!(
            events.any(|event| matches!(event, Event::IdConflict { .. })),
            is_conflict,
            "case {case}"
        );
    }
}
