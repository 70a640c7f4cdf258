//! The bursts that reach one receiver, each with what overlaps it.

use std::f32::consts::LN_10;

use rollcall_dsp::Profile;
use rollcall_sim::Transmission;
use rollcall_sim::shared_air::Link;

use crate::simulation::sent::SentLog;

/// The load is counted as if codes had this many chips.
const REFERENCE_CHIPS: f64 = 127.0;
/// A burst with this SNR counts as half a burst of load. A fainter one is hardly cancelled.
const HALF_LOAD_SNR: f32 = 4.0;

/// All that the model knows of one burst.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exposure {
    /// The energy of its whole beacon, over the noise density.
    pub energy: f64,
    /// The share of that energy which our own bursts do not blank.
    pub heard_share: f64,
    /// The interference that overlapping bursts would add after a matched filter, and their weighted number.
    pub interference: f64,
    pub load: f64,
    /// How far fading has lifted it over its link's mean.
    pub upfade_db: f64,
    /// Whether none of it, payload included, overlaps our own bursts.
    pub is_whole: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// By the receiver's clock.
    pub time_s: f64,
    pub node: u32,
    /// Its place among the receiver's links.
    pub link: u32,
    pub payload: Option<u64>,
    pub cfo_hz: f32,
    pub snr_db: f32,
    upfade_db: f32,
    /// Its SNR as a power, and what it adds to the load.
    snr: f32,
    load: f32,
}

impl Arrival {
    fn new(burst: Transmission, link: u32, origin_s: f64, mean_snr_db: f64) -> Self {
        let snr = (burst.snr_db as f32 * LN_10 / 10.0).exp();
        Self {
            time_s: burst.time_s - origin_s,
            node: burst.node,
            link,
            payload: burst.payload,
            cfo_hz: burst.cfo_hz as f32,
            snr_db: burst.snr_db as f32,
            upfade_db: (burst.snr_db - mean_snr_db).max(0.0) as f32,
            snr,
            load: snr / (snr + HALF_LOAD_SNR),
        }
    }
}

pub(super) struct Arrivals {
    index: usize,
    origin_s: f64,
    /// Each with the number of its sender's bursts that have been taken.
    links: Vec<(Link, usize)>,
    /// In order of time. Those before `next` are kept only for what they overlap.
    bursts: Vec<Arrival>,
    next: usize,
    /// The starts of our own bursts around them.
    own_s: Vec<f64>,
    beacon_s: f64,
    burst_s: f64,
    period_chips: f64,
    repeats: f64,
}

impl Arrivals {
    /// For the station at `index`, whose time begins at `origin_s` of the air's.
    pub fn new(profile: &Profile, index: usize, origin_s: f64, links: &[Link]) -> Self {
        let (period_chips, repeats) = (
            f64::from(profile.period_chips()),
            f64::from(profile.repeats),
        );
        Self {
            index,
            origin_s,
            links: links.iter().map(|&link| (link, 0)).collect(),
            bursts: Vec::new(),
            next: 0,
            own_s: Vec::new(),
            beacon_s: period_chips * repeats / profile.chip_rate,
            burst_s: profile.burst_s(),
            period_chips,
            repeats,
        }
    }

    /// Collects all bursts that overlap those which start before `end_s`.
    pub fn gather(&mut self, end_s: f64, sent: &[SentLog]) {
        let earliest_s = (self.next.checked_sub(1))
            .map_or(f64::MIN, |last| self.bursts[last].time_s - self.burst_s);
        let past = self
            .bursts
            .partition_point(|arrival| arrival.time_s < earliest_s);
        self.bursts.drain(..past);
        self.next -= past;
        let air_s = self.origin_s + end_s + self.burst_s;
        for (place, (link, taken)) in (0..).zip(&mut self.links) {
            while let Some(sent) = sent[link.from].take(taken, air_s) {
                let arrival = |burst| {
                    Arrival::new(burst, place, self.origin_s, link.mean_snr_db(sent.time_s))
                };
                self.bursts.extend(
                    link.arrival(sent.time_s, (sent.node, sent.payload), false)
                        .map(arrival),
                );
            }
        }
        self.bursts[self.next..]
            .sort_unstable_by(|a, b| a.time_s.total_cmp(&b.time_s).then(a.link.cmp(&b.link)));
        let first_s = self
            .bursts
            .get(self.next)
            .map_or(end_s, |arrival| arrival.time_s);
        let own = sent[self.index].since(self.origin_s + first_s - self.burst_s);
        self.own_s.clear();
        self.own_s.extend(
            own.take_while(|sent| sent.time_s < air_s)
                .map(|sent| sent.time_s - self.origin_s),
        );
    }

    /// The next burst, if the middle of its beacon comes before `end_s`.
    pub fn pop(&mut self, end_s: f64) -> Option<(Arrival, Exposure)> {
        let arrival = *self.bursts.get(self.next)?;
        let start_s =
            Some(arrival.time_s).filter(|start_s| start_s + self.beacon_s / 2.0 < end_s)?;
        // How long a whole burst that starts at `other_s` overlaps this one's beacon.
        let covered_s = |other_s: f64| {
            ((start_s + self.beacon_s).min(other_s + self.burst_s) - start_s.max(other_s)).max(0.0)
        };
        let overlap = |other: &Arrival| {
            Some((covered_s(other.time_s), other.snr, other.load)).filter(|overlap| overlap.0 > 0.0)
        };
        let (mut interference, mut load) = (0.0, 0.0);
        let before = self.bursts[..self.next].iter().rev().map_while(overlap);
        before
            .chain(self.bursts[self.next + 1..].iter().map_while(overlap))
            .for_each(|(time_s, snr, its_load)| {
                interference += time_s * f64::from(snr);
                load += time_s * f64::from(its_load);
            });
        self.next += 1;
        let hidden_s: f64 = self.own_s.iter().map(|&own_s| covered_s(own_s)).sum();
        let per_chip = (self.beacon_s * self.period_chips).recip();
        let exposure = Exposure {
            energy: self.repeats * f64::from(arrival.snr),
            heard_share: (1.0 - hidden_s.max(-start_s) / self.beacon_s).max(0.0),
            interference: interference * per_chip,
            load: load * REFERENCE_CHIPS * per_chip,
            upfade_db: arrival.upfade_db.into(),
            is_whole: (self.own_s.iter())
                .all(|own_s| (own_s - start_s).abs() > 0.99 * self.burst_s),
        };
        Some((arrival, exposure))
    }
}

impl Exposure {
    /// The detector reports no burst of which it has missed half.
    pub fn is_audible(&self) -> bool {
        self.heard_share > 0.5
    }
}
