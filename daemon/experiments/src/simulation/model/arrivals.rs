//! The bursts that reach one receiver, each with what overlaps it.

use std::f64::consts::LN_10;

use rollcall_dsp::Profile;
use rollcall_sim::Transmission;
use rollcall_sim::shared_air::Link;

use crate::simulation::sent::SentLog;

/// The load is counted as if codes had this many chips.
const REFERENCE_CHIPS: f64 = 127.0;
/// A burst with this SNR counts as half a burst of load. A fainter one is hardly cancelled.
const HALF_LOAD_SNR: f64 = 4.0;

/// All that the model knows of one burst.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exposure {
    /// Of its whole beacon, over the noise density.
    pub energy: f64,
    /// The share of that which our own bursts leave.
    pub heard_share: f64,
    /// What the others would add to the noise behind a matched filter, and how many they are.
    pub interference: f64,
    pub load: f64,
    /// How far fading has lifted it over its link's mean.
    pub upfade_db: f64,
    /// Whether our own bursts leave all of it, with its payload.
    pub is_whole: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// Timed by the receiver's clock.
    pub burst: Transmission,
    /// Its place among the receiver's links.
    pub link: usize,
    snr: f64,
    upfade_db: f64,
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

    /// Takes in all that overlaps the bursts which start before `end_s`.
    pub fn gather(&mut self, end_s: f64, sent: &[SentLog]) {
        let earliest_s = (self.next.checked_sub(1)).map_or(f64::MIN, |last| {
            self.bursts[last].burst.time_s - self.burst_s
        });
        let past = self
            .bursts
            .partition_point(|arrival| arrival.burst.time_s < earliest_s);
        self.bursts.drain(..past);
        self.next -= past;
        let air_s = self.origin_s + end_s + self.burst_s;
        for (place, (link, taken)) in self.links.iter_mut().enumerate() {
            while let Some(sent) = sent[link.from].take(taken, air_s) {
                self.bursts
                    .extend(
                        link.arrival(sent.time_s, sent.payload, false)
                            .map(|mut burst| {
                                burst.time_s -= self.origin_s;
                                Arrival {
                                    burst,
                                    link: place,
                                    snr: (burst.snr_db * LN_10 / 10.0).exp(),
                                    upfade_db: (burst.snr_db - link.mean_snr_db(sent.time_s))
                                        .max(0.0),
                                }
                            }),
                    );
            }
        }
        self.bursts[self.next..].sort_unstable_by(|a, b| {
            a.burst
                .time_s
                .total_cmp(&b.burst.time_s)
                .then(a.link.cmp(&b.link))
        });
        let first_s = self
            .bursts
            .get(self.next)
            .map_or(end_s, |arrival| arrival.burst.time_s);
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
            Some(arrival.burst.time_s).filter(|start_s| start_s + self.beacon_s / 2.0 < end_s)?;
        // Of its beacon, the share that a whole burst from `other_s` on covers.
        let covered = |other_s: f64| {
            ((start_s + self.beacon_s).min(other_s + self.burst_s) - start_s.max(other_s)).max(0.0)
                / self.beacon_s
        };
        let shares = |other: &Arrival| {
            Some((covered(other.burst.time_s), other.snr)).filter(|&(share, _)| share > 0.0)
        };
        let before = self.bursts[..self.next].iter().rev().map_while(shares);
        let (mut interference, mut load) = (0.0, 0.0);
        for (share, snr) in before.chain(self.bursts[self.next + 1..].iter().map_while(shares)) {
            interference += share * snr;
            load += share * snr / (snr + HALF_LOAD_SNR);
        }
        self.next += 1;
        let hidden: f64 = self.own_s.iter().map(|&own_s| covered(own_s)).sum();
        let exposure = Exposure {
            energy: self.repeats * arrival.snr,
            heard_share: (1.0 - hidden).min(1.0 + start_s / self.beacon_s).max(0.0),
            interference: interference / self.period_chips,
            load: load * REFERENCE_CHIPS / self.period_chips,
            upfade_db: arrival.upfade_db,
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
