//! The protocol through its public interface, on a clock that the tests jump.

mod addresses;
mod auto;
mod control;
mod evidence;
mod links;
mod model;
mod networks;
mod planned;
mod rounds;
mod settings;
mod table;

use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::{Air, Burst, Discovery, EndReason, Event, Settings, StartReason};

const SLOT: Duration = Duration::from_millis(5);
const PERIOD: Duration = Duration::from_micros(254);
const OWN_ID: u32 = 1;

/// The gist of an event.
#[derive(Clone, Debug, PartialEq)]
enum Seen {
    Up(u32),
    Down(u32),
    Duplicate,
    SnrMoved,
    Start(StartReason),
    End(EndReason, u64),
}

fn at(slots: u32) -> Duration {
    SLOT * slots
}

fn rng() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(2)
}

fn strong(node: u32, slot: u32) -> Burst {
    Burst::new(node, at(slot), 500.0)
}

fn parse(settings: &str) -> Settings {
    toml::from_str(settings).unwrap()
}

fn node_on(air: Air, settings: &str) -> Discovery {
    let mut node = Discovery::new(&parse(settings), air, Some(OWN_ID)).unwrap();
    let startup = (Duration::ZERO, Seen::Start(StartReason::Startup));
    assert_eq!(drain(&mut node), [startup]);
    node
}

/// A node on the default air interface, whose first event has been taken.
fn node(settings: &str) -> Discovery {
    node_on(Air::new(SLOT, PERIOD, 32), settings)
}

fn drain(node: &mut Discovery) -> Vec<(Duration, Seen)> {
    let gist = |event: Event| match event {
        Event::NeighborUp { neighbor, .. } => Seen::Up(neighbor.node),
        Event::NeighborDown { neighbor, .. } => Seen::Down(neighbor.node),
        Event::DuplicateId { .. } => Seen::Duplicate,
        Event::RoundStart { reason, .. } => Seen::Start(reason),
        Event::RoundEnd { reason, slots, .. } => Seen::End(reason, slots),
        Event::SnrChange { .. } => Seen::SnrMoved,
        other => panic!("unknown event {other:?}"),
    };
    std::iter::from_fn(|| node.poll_event())
        .map(|event| (event.time(), gist(event)))
        .collect()
}

/// Only the comings and goings among the events.
fn changes(node: &mut Discovery) -> Vec<(Duration, Seen)> {
    let mut events = drain(node);
    events.retain(|(_, seen)| matches!(seen, Seen::Up(_) | Seen::Down(_)));
    events
}
