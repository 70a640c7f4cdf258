//! Draws the reports that a receiver would give, from the model.

use std::f64::consts::{LN_10, TAU};
use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::{Detection, Report};
use rollcall_sim::shared_air::Link;

use super::arrivals::{Arrival, Arrivals, Exposure};
use super::{History, Model};
use crate::simulation::Scenario;
use crate::simulation::sent::SentLog;
use crate::simulation::station::{Heard, Reception};

/// The significance of a real detection levels off about here.
const MAX_SIGNIFICANCE: f64 = 1000.0;

pub(in crate::simulation) struct ModelledReceiver {
    model: Arc<Model>,
    arrivals: Arrivals,
    /// By link.
    histories: Vec<History>,
    /// The ids that have been heard, in order.
    heard: Vec<u32>,
    rng: ChaCha8Rng,
    now_s: f64,
    fresh_since_s: f64,
    spare: Vec<Report>,
    slot_s: f64,
    period_s: f64,
    chip_rate: f64,
    /// The power of a burst at 0 dB, and that of the noise in a bandwidth of one chip rate.
    unit_dbfs: f64,
    noise_dbfs: f64,
}

impl ModelledReceiver {
    pub fn new(
        scenario: &Scenario,
        model: &Arc<Model>,
        index: usize,
        origin_s: f64,
        links: &[Link],
    ) -> Self {
        let air = &scenario.node.air;
        let mut rng = ChaCha8Rng::seed_from_u64(scenario.testbed.seed);
        // Stream 0 is taken: it places the nodes of a field.
        rng.set_stream(index as u64 + 1);
        let noise_dbfs =
            scenario.sim.noise_dbfs + 10.0 * (air.chip_rate / scenario.sample_rate).log10();
        Self {
            model: Arc::clone(model),
            arrivals: Arrivals::new(air, index, origin_s, links),
            histories: vec![History::default(); links.len()],
            heard: Vec::new(),
            rng,
            now_s: 0.0,
            fresh_since_s: 0.0,
            spare: Vec::new(),
            slot_s: air.slot_s(),
            period_s: f64::from(air.period_chips()) / air.chip_rate,
            chip_rate: air.chip_rate,
            unit_dbfs: noise_dbfs - 10.0 * f64::from(air.period_chips()).log10(),
            noise_dbfs,
        }
    }

    fn hear(&mut self, burst: Arrival, exposure: Exposure) -> Option<Detection> {
        let (model, history) = (&*self.model, &mut self.histories[burst.link as usize]);
        if std::mem::replace(&mut history.node, burst.node) != burst.node {
            *history = History {
                node: burst.node,
                ..History::default()
            };
        }
        let age = history.age(burst.time_s - self.fresh_since_s);
        let energy_db = model.energy_db(&exposure, age);
        let is_detected = self.rng.random::<f64>() < model.detection[age].chance(energy_db);
        history.add(is_detected);
        if !is_detected {
            return None;
        }
        if history.detections == 1
            && let Err(place) = self.heard.binary_search(&burst.node)
        {
            self.heard.insert(place, burst.node);
        }
        let (energy, line) = ((energy_db * LN_10 / 10.0).exp(), model.significance[age]);
        let [of_level, of_carrier] = [(); 2].map(|()| self.rng.sample::<f64, _>(StandardNormal));
        let mut found = Detection::modelled(burst.node, burst.time_s);
        found.slot = (burst.time_s / self.slot_s + 1e-9) as u64;
        found.delay_chips = (burst.time_s - found.slot as f64 * self.slot_s) * self.chip_rate;
        found.significance =
            (line.offset + line.slope * energy + line.scatter * energy.sqrt() * of_level)
                .min(MAX_SIGNIFICANCE)
                .max(line.lowest);
        // The SNR and CFO errors are at the Cramér-Rao bound.
        let deviation = (exposure.energy * exposure.heard_share)
            .max(1.0)
            .sqrt()
            .recip();
        found.snr_db = f64::from(burst.snr_db) + 10.0 / LN_10 * 2f64.sqrt() * deviation * of_level;
        found.cfo_hz =
            f64::from(burst.cfo_hz) + 6f64.sqrt() / (TAU * self.period_s) * deviation * of_carrier;
        found.power_dbfs = self.unit_dbfs + found.snr_db;
        found.payload = (burst.payload).filter(|_| {
            exposure.is_whole && self.rng.random::<f64>() < model.payload.chance(energy_db)
        });
        Some(found)
    }
}

impl Reception for ModelledReceiver {
    fn prepare(&mut self, end_s: f64, sent: &[SentLog]) {
        self.arrivals.gather(end_s, sent);
    }

    fn listen(&mut self, end_s: f64, heard: &mut Heard) {
        if end_s <= self.now_s {
            return;
        }
        let mut report = self.spare.pop().unwrap_or_default();
        report.detections.clear();
        while let Some((arrival, exposure)) = self.arrivals.pop(end_s) {
            if exposure.is_audible() {
                report.detections.extend(self.hear(arrival, exposure));
            }
        }
        report.span_s = std::mem::replace(&mut self.now_s, end_s)..end_s;
        (report.noise_dbfs, report.estimated_neighbors) =
            (self.noise_dbfs, self.heard.len() as u32);
        heard.reports.push(report);
    }

    fn skip(&mut self, end_s: f64, _: &mut Vec<Report>) {
        while self.arrivals.pop(end_s).is_some() {}
        self.now_s = self.now_s.max(end_s);
    }

    fn forget_tracks(&mut self, _: &mut Vec<Report>) {
        self.histories.fill(History::default());
        self.heard.clear();
        self.fresh_since_s = self.now_s;
    }

    fn recycle(&mut self, report: Report) {
        self.spare.push(report);
    }
}
