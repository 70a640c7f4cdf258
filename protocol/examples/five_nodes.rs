//! Five nodes find each other on a channel where bursts that collide are lost, and then stop.
//!
//! Run it with `cargo run -p rollcall-protocol --example five_nodes`.

use std::error::Error;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::analysis::Network;
use rollcall_protocol::{
    Action, AfterRound, Air, Burst, Discovery, Event, Phase, Settings, Tuning,
};

const NODES: u32 = 5;
const SLOT: Duration = Duration::from_millis(5);
const PERIOD: Duration = Duration::from_micros(254);
/// So far above the noise that one burst enters the table.
const SIGNIFICANCE: f64 = 100.0;

fn main() -> Result<(), Box<dyn Error>> {
    let p_transmit = Network::collision(NODES - 1)?.best_p_transmit();
    println!("{NODES} nodes do best if each sends with probability {p_transmit:.2}");

    let mut settings = Settings::default();
    settings.p_transmit = Tuning::Fixed(p_transmit);
    settings.after_round = AfterRound::Exit;
    let air = Air::new(SLOT, PERIOD, NODES).with_receiver(1, SLOT);
    let mut nodes = Vec::new();
    for id in 1..=NODES {
        nodes.push((id, Discovery::new(&settings, air, Some(id))?));
    }

    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut now = Duration::ZERO;
    while (nodes.iter()).any(|(_, node)| node.phase() != Phase::Finished) {
        run_slot(&mut nodes, now, &mut rng);
        now += SLOT;
    }

    for (id, node) in &nodes {
        if node.neighbors().len() != nodes.len() - 1 {
            return Err(format!("node {id} should have found all the others").into());
        }
    }
    Ok(())
}

/// Each node decides whether to send, and then learns what was on the air.
fn run_slot(nodes: &mut [(u32, Discovery)], start: Duration, rng: &mut impl Rng) {
    let mut bursts = Vec::new();
    for (id, node) in nodes.iter_mut() {
        if node.decide_slot(start, rng) == Action::Send {
            bursts.push(Burst::new(*id, start, SIGNIFICANCE));
        }
    }
    if bursts.len() > 1 {
        bursts.clear();
    }
    for (id, node) in nodes {
        node.handle_span(start..start + SLOT, &bursts);
        while let Some(event) = node.poll_event() {
            show(*id, &event);
        }
    }
}

fn show(id: u32, event: &Event) {
    let news = match event {
        Event::NeighborUp { neighbor, .. } => format!("finds node {}", neighbor.node),
        Event::RoundEnd { reason, slots, .. } => {
            format!("stops after {slots} slots: {}", reason.as_str())
        }
        _ => return,
    };
    println!("{:6.3} s  node {id} {news}", event.time().as_secs_f64());
}
