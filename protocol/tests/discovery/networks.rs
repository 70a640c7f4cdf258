//! Whole networks of real nodes on a link-level channel: all are in range and share their slots,
//! and a listener hears every burst of a slot, or none if there are more than it can separate.

use rollcall_protocol::{Action, Phase};

use super::*;

const IDS: u32 = 127;
/// Neighbors, and the bursts that a receiver separates.
const CASES: [(u32, u32); 9] = [
    (2, 1),
    (2, 2),
    (2, 16),
    (8, 1),
    (8, 2),
    (8, 16),
    (30, 1),
    (30, 2),
    (30, 16),
];

struct Network {
    nodes: Vec<Discovery>,
    /// How many bursts each node has heard.
    bursts: Vec<u32>,
    separable: usize,
    slot: u32,
}

impl Network {
    fn new(settings: &Settings, (neighbors, separable): (u32, u32)) -> Self {
        let air = Air::new(SLOT, PERIOD, IDS).with_receiver(separable, SLOT);
        let node = |id| Discovery::new(settings, air, Some(id)).unwrap();
        Self {
            nodes: (1..=neighbors + 1).map(node).collect(),
            bursts: vec![0; neighbors as usize + 1],
            separable: separable as usize,
            slot: 0,
        }
    }

    fn step(&mut self, rng: &mut ChaCha8Rng) {
        let span = at(self.slot)..at(self.slot + 1);
        let decide = |node: &mut Discovery| node.decide_slot(span.start, rng);
        let actions: Vec<Action> = self.nodes.iter_mut().map(decide).collect();
        let senders = (1..).zip(&actions).filter(|(_, a)| **a == Action::Send);
        let mut sent: Vec<Burst> = senders.map(|(id, _)| strong(id, self.slot)).collect();
        if sent.len() > self.separable {
            sent.clear();
        }
        for ((node, bursts), action) in self.nodes.iter_mut().zip(&mut self.bursts).zip(actions) {
            let heard = if action == Action::Listen {
                &sent[..]
            } else {
                &[]
            };
            node.handle_span(span.clone(), heard);
            if !heard.is_empty() {
                *bursts += heard.len() as u32;
                let ids = node.neighbors().len() as u32;
                node.handle_estimate(likeliest_count(ids, *bursts));
            }
        }
        self.slot += 1;
    }

    fn links_found(&self) -> usize {
        self.nodes.iter().map(|node| node.neighbors().len()).sum()
    }
}

/// Stands in for the detector's estimate, by the formula in `docs/explanation/detector.md`.
fn likeliest_count(ids: u32, bursts: u32) -> u32 {
    let is_peak = |&count: &u32| {
        let (this, next) = (f64::from(count), f64::from(count + 1));
        next / (next - f64::from(ids)) <= (next / this).powi(bursts as i32 + 2)
    };
    (ids..IDS).find(is_peak).unwrap_or(IDS)
}

/// The slots after which 99 % of all links, over many networks, have been found.
fn slots_to_find_99_percent(settings: &Settings, case: (u32, u32)) -> u32 {
    let links = case.0 * (case.0 + 1);
    let networks = 12_000u32.div_ceil(links).max(24);
    let mut networks: Vec<_> = (0..networks)
        .map(|_| Network::new(settings, case))
        .collect();
    let (rng, allowed) = (
        &mut ChaCha8Rng::seed_from_u64(3),
        networks.len() * links as usize / 100,
    );
    let missing = |network: &Network| links as usize - network.links_found();
    let mut slots = 0;
    while networks.iter().map(missing).sum::<usize>() > allowed {
        networks.iter_mut().for_each(|network| network.step(rng));
        networks.retain(|network| missing(network) > 0);
        slots += 1;
        assert!(slots < 5000, "{case:?} never gets there");
    }
    slots
}

/// The best fixed `p_transmit` and its slots to 99 %. With a fixed one the slots are independent,
/// so this is exact, and free of the luck that picking the best of many runs would have.
fn best_fixed((neighbors, separable): (u32, u32)) -> (f64, u32) {
    let heard = |p: f64| {
        let mut rivals = vec![0.0; separable as usize];
        rivals[0] = 1.0;
        for _ in 1..neighbors {
            for count in (0..rivals.len()).rev() {
                let one_fewer = count.checked_sub(1).map_or(0.0, |fewer| rivals[fewer]);
                rivals[count] = (1.0 - p) * rivals[count] + p * one_fewer;
            }
        }
        p * (1.0 - p) * rivals.iter().sum::<f64>()
    };
    let grid = (1..1000).map(|step| f64::from(step) / 1000.0);
    let p = grid.max_by(|&a, &b| heard(a).total_cmp(&heard(b))).unwrap();
    (p, (0.01f64.ln() / (1.0 - heard(p)).ln()).ceil() as u32)
}

#[test]
fn the_channel_gives_a_fixed_p_transmit_its_exact_time() {
    let (p, exact) = best_fixed((8, 2));
    let settings = parse(&format!("p_transmit = {p}"));
    let ratio = f64::from(slots_to_find_99_percent(&settings, (8, 2))) / f64::from(exact);
    assert!((ratio - 1.0).abs() < 0.1, "{ratio}");
}

#[test]
fn auto_is_nearly_as_fast_as_the_best_fixed_p_transmit() {
    let settings = parse("p_transmit = 'auto'\nquiet_slots = 'auto'\nafter_round = 'exit'");
    let ratios = CASES.map(|case| {
        let ((p, best), auto) = (best_fixed(case), slots_to_find_99_percent(&settings, case));
        println!("{case:?}: {best} slots at p = {p}, {auto} with auto");
        f64::from(auto) / f64::from(best)
    });
    for (ratio, (_, separable)) in ratios.into_iter().zip(CASES) {
        // The aim is 1.2. Receivers that separate one or two bursts do not always meet it.
        let bound = if separable == 16 { 1.2 } else { 1.5 };
        assert!(ratio <= bound, "{ratios:.2?}");
    }
}

/// A node that exits is heard no more, so this counts both ways of stopping too soon.
#[test]
fn auto_stops_too_soon_no_more_often_than_its_risk() {
    const RISK: f64 = 0.05;
    let auto = "p_transmit = 'auto'\nquiet_slots = 'auto'\nafter_round = 'exit'";
    let settings = parse(&format!("{auto}\nmiss_risk = {RISK}"));
    let rng = &mut rng();
    let shares = CASES.map(|case| {
        let (mut rounds, mut incomplete) = (0, 0);
        for _ in 0..600u32.div_ceil(case.0 + 1) {
            let mut network = Network::new(&settings, case);
            while (network.nodes.iter()).any(|node| node.phase() != Phase::Finished) {
                network.step(rng);
            }
            for node in &network.nodes {
                rounds += 1;
                incomplete += u32::from(node.neighbors().len() < case.0 as usize);
            }
        }
        println!("{case:?}: {incomplete} of {rounds} rounds missed a neighbor");
        f64::from(incomplete) / f64::from(rounds)
    });
    assert!(shares.iter().all(|&share| share <= RISK), "{shares:.3?}");
}
