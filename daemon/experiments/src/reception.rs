//! Puts simulated air through a receiver and a neighbor table, and scores them against the truth.

use std::collections::{BTreeMap, BTreeSet};

use rollcall_dsp::{Complex32, Detection, DetectorSettings, Input, Profile, Receiver, Report};
use rollcall_node::OwnBursts;
use rollcall_node::event::Event;
use rollcall_protocol::Tuning;
use rollcall_sim::{Fading, Gateway, Node, NodeSettings, Settings, Simulator, Transmission};
use rustix::time::{ClockId, clock_gettime};

const READ_SAMPLES: u64 = 1 << 15;

#[derive(Clone)]
pub struct Scene {
    pub profile: Profile,
    pub sim: Settings,
    pub detector: DetectorSettings,
    pub sample_rate: f64,
}

#[derive(Default)]
pub struct Outcome {
    pub slots: u64,
    /// The neighbors' bursts that ended in time to be heard, by node and then time, and whether each was detected.
    pub bursts: Vec<(Transmission, bool)>,
    /// Every detection, and whether it is real.
    pub detections: Vec<(Detection, bool)>,
    /// Ids that entered the table but never sent.
    pub phantoms: Vec<u32>,
    /// Neighbors that sent but never entered the table.
    pub absent: Vec<u32>,
    /// By id, the stream time at which it first entered the table.
    pub entries_s: BTreeMap<u32, f64>,
    /// The simulator's nodes, with their true paths.
    pub nodes: Vec<Node>,
    /// By id, the delay spread that the receiver gave last.
    pub delay_spreads_s: BTreeMap<u32, f64>,
    /// The processor time of the receiver alone.
    pub processor_s: f64,
}

impl Scene {
    /// Noise alone, at two samples a chip. Nodes that are added neither fade nor end their round.
    pub fn new(profile: Profile, seed: u64) -> Self {
        let mut sim = Settings::default();
        sim.seed = seed;
        sim.mean_nodes = Some(0.0);
        sim.reference_snr_db = 100.0;
        sim.fading = Fading::None;
        sim.protocol.quiet_slots = Tuning::Fixed(100_000_000);
        Self {
            sample_rate: 2.0 * profile.chip_rate,
            profile,
            sim,
            detector: DetectorSettings::default(),
        }
    }

    /// Adds a neighbor at each of these levels, with the lowest free ids.
    pub fn neighbors(self, snrs_db: impl IntoIterator<Item = f64>) -> Self {
        self.place(snrs_db, false)
    }

    /// Adds a node of another network at each of these levels.
    pub fn strangers(self, snrs_db: impl IntoIterator<Item = f64>) -> Self {
        self.place(snrs_db, true)
    }

    /// Adds a neighbor at each of these levels, one every `every` slots, that leaves after `stay`
    /// slots. They take the codebook's ids in turn, so the scene must have no other neighbor.
    pub fn visitors(
        mut self,
        snrs_db: impl IntoIterator<Item = f64>,
        every: f64,
        stay: f64,
    ) -> Self {
        self = self.neighbors(snrs_db);
        for (turn, node) in (0..).zip(&mut self.sim.nodes) {
            node.id = 1 + turn % self.profile.nodes;
            node.join_s = f64::from(turn) * every * self.profile.slot_s();
            node.leave_s = Some(node.join_s + stay * self.profile.slot_s());
        }
        self
    }

    fn place(mut self, snrs_db: impl IntoIterator<Item = f64>, stranger: bool) -> Self {
        let placed = self.sim.nodes.iter().filter(|n| n.stranger == stranger);
        let first_id = 1 + placed.count() as u32 + if stranger { self.profile.nodes } else { 0 };
        for (id, snr_db) in (first_id..).zip(snrs_db) {
            let loss_db = self.sim.reference_snr_db - snr_db;
            let distance_m = 10f64.powf(loss_db / 10.0 / self.sim.path_loss_exponent) - 1.0;
            let mut node = NodeSettings::new(id, distance_m);
            node.stranger = stranger;
            self.sim.nodes.push(node);
        }
        self
    }

    pub fn run(&self, slots: u64) -> Outcome {
        let (gateway, input) = (Gateway::new(self.sample_rate), Input::new(self.sample_rate));
        let mut simulator = Simulator::new(&self.sim, &self.profile, &gateway).expect("a scenario");
        let mut receiver =
            Receiver::new(&self.profile, &input, &self.detector).expect("a receiver");
        let mut listener = Listener::new(self);
        let end_s = slots as f64 * self.profile.slot_s();
        let total = (end_s * self.sample_rate).round() as u64;
        let (mut samples, mut sent) = (Vec::new(), Vec::new());
        let mut processor_s = 0.0;
        while simulator.position() < total {
            let first = simulator.position();
            samples.resize(READ_SAMPLES.min(total - first) as usize, Complex32::ZERO);
            simulator.read(&mut samples);
            sent.extend(
                simulator
                    .drain_truth()
                    .filter(|b| b.node <= self.profile.nodes),
            );
            let before_s = thread_time_s();
            let reports = receiver.push(&samples);
            processor_s += thread_time_s() - before_s;
            listener.hear(reports);
        }
        listener.hear(receiver.finish());
        Outcome {
            nodes: simulator.nodes().to_vec(),
            processor_s,
            ..self.score(slots, sent, listener)
        }
    }

    /// A detection is real if it is the first within half a burst of one that its node sent.
    fn score(&self, slots: u64, sent: Vec<Transmission>, listener: Listener) -> Outcome {
        let burst_s = self.profile.burst_s();
        let mut by_node: BTreeMap<u32, Vec<(Transmission, bool)>> = BTreeMap::new();
        for burst in sent {
            by_node.entry(burst.node).or_default().push((burst, false));
        }
        let mut claim = |found: &Detection| {
            let bursts = by_node.get_mut(&found.node)?;
            let first = bursts.partition_point(|(b, _)| b.time_s < found.time_s - burst_s / 2.0);
            let (burst, heard) = bursts.get_mut(first)?;
            (!*heard && burst.time_s <= found.time_s + burst_s / 2.0).then(|| *heard = true)
        };
        let judge = |found: Detection| (found, claim(&found).is_some());
        let detections = listener.detections.into_iter().map(judge).collect();
        let senders: BTreeSet<u32> = by_node.keys().copied().collect();
        let entered: BTreeSet<u32> = listener.entries_s.keys().copied().collect();
        let last_start_s = slots as f64 * self.profile.slot_s() - burst_s;
        let bursts = by_node.into_values().flatten();
        Outcome {
            slots,
            bursts: bursts.filter(|(b, _)| b.time_s <= last_start_s).collect(),
            detections,
            phantoms: entered.difference(&senders).copied().collect(),
            absent: senders.difference(&entered).copied().collect(),
            entries_s: listener.entries_s,
            delay_spreads_s: listener.delay_spreads_s,
            ..Outcome::default()
        }
    }
}

impl Outcome {
    pub fn misses(&self) -> usize {
        self.bursts.iter().filter(|(_, heard)| !heard).count()
    }

    pub fn false_alarms(&self) -> impl Iterator<Item = &Detection> {
        (self.detections.iter()).filter_map(|(found, real)| (!real).then_some(found))
    }

    /// For each payload that was read, its node, and whether that is the word that it sent then.
    pub fn payloads(&self) -> impl Iterator<Item = (u32, bool)> {
        let read = self
            .detections
            .iter()
            .filter(|(found, _)| found.payload.is_some());
        // A burst at the very end is not among those that count.
        read.filter_map(|(found, is_real)| {
            let sent = self.nearest_burst(found);
            let is_counted = sent.is_some_and(|sent| found.time_s < sent.time_s + 1e-4);
            let is_right = *is_real && sent.is_some_and(|sent| sent.payload == found.payload);
            (is_counted || !is_real).then_some((found.node, is_right))
        })
    }

    /// The burst of a detection's node that starts nearest to it.
    pub fn nearest_burst(&self, found: &Detection) -> Option<&Transmission> {
        let is_before = |sent: &Transmission| (sent.node, sent.time_s) < (found.node, found.time_s);
        let next = self.bursts.partition_point(|(sent, _)| is_before(sent));
        let around = self.bursts[next.saturating_sub(1)..].iter().take(2);
        let distance_s = |sent: &Transmission| (sent.time_s - found.time_s).abs();
        around
            .map(|(sent, _)| sent)
            .filter(|sent| sent.node == found.node)
            .min_by(|a, b| distance_s(a).total_cmp(&distance_s(b)))
    }

    /// Minus infinity if there is no false alarm.
    pub fn largest_false_significance(&self) -> f64 {
        let significances = self.false_alarms().map(|found| found.significance);
        significances.fold(f64::NEG_INFINITY, f64::max)
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} slots, ", self.slots)?;
        write!(
            f,
            "{} of {} bursts missed, ",
            self.misses(),
            self.bursts.len()
        )?;
        write!(f, "{} false alarms ", self.false_alarms().count())?;
        write!(
            f,
            "(largest significance {:.1}), ",
            self.largest_false_significance()
        )?;
        write!(f, "phantoms {:?}, absent {:?}", self.phantoms, self.absent)
    }
}

/// `count` levels, evenly spaced from `lowest` to `highest`.
pub fn spread(count: u32, lowest: f64, highest: f64) -> impl Iterator<Item = f64> {
    (0..count).map(move |n| lowest + (highest - lowest) * f64::from(n) / f64::from(count - 1))
}

/// A gateway that never sends.
struct Listener {
    node: rollcall_node::Node,
    detections: Vec<Detection>,
    entries_s: BTreeMap<u32, f64>,
    delay_spreads_s: BTreeMap<u32, f64>,
}

impl Listener {
    fn new(scene: &Scene) -> Self {
        let settings = rollcall_node::Settings::listener(&scene.profile, scene.detector.kind);
        Self {
            node: rollcall_node::Node::new(&settings).expect("the defaults"),
            detections: Vec::new(),
            entries_s: BTreeMap::new(),
            delay_spreads_s: BTreeMap::new(),
        }
    }

    fn hear(&mut self, reports: Vec<Report>) {
        for mut report in reports {
            self.node.handle_report(&[], &mut report, OwnBursts::Absent);
            while let Some(event) = self.node.poll_event() {
                if let Event::NeighborUp { node, .. } = event {
                    self.entries_s.entry(node).or_insert(report.span_s.end);
                }
            }
            let spreads = report
                .channels()
                .map(|link| (link.node, link.delay_spread_s));
            self.delay_spreads_s.extend(spreads);
            self.detections.extend(report.detections);
        }
    }
}

fn thread_time_s() -> f64 {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    now.tv_sec as f64 + now.tv_nsec as f64 * 1e-9
}
