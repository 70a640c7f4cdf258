//! One neighbor's entry, and the averages behind its figures.

use std::time::Duration;

use super::Neighbor;
use super::twins::Twins;
use crate::air::Burst;
use crate::links::{Link, LinkState, Listener};
use crate::window::{Reach, Window};

/// Averages cover at most this many bursts: enough to steady Rayleigh fading to 1 dB.
const WINDOW_BURSTS: f64 = 32.0;
/// The mean SNR counts as settled after this many bursts.
const SETTLING_BURSTS: u32 = 16;
/// Keeps powers finite, whatever a noiseless input makes of the ratio.
const SNR_LIMIT_DB: f64 = 300.0;
/// The natural logarithm of a ratio of powers, for each decibel.
const LOG_PER_DB: f64 = std::f64::consts::LN_10 / 10.0;

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub neighbor: Neighbor,
    /// When `neighbor.unheard` was last brought up to date, on the table's clock.
    aged_at: Duration,
    /// The entry expires this much sooner, since its last tag alone could be a lucky guess.
    pub unsure: Duration,
    pub link: LinkState,
    pub twins: Twins,
    /// On the table's clock.
    pub conflict_known_until: Duration,
    /// The receiver's estimate of its SNR and delivery ratio, while its detections overstate them.
    pub faint: Option<(f64, f64)>,
    /// Sums of the SNR, the power, the probability, and the bursts that were clipped.
    recent: Window<4>,
    renewals: u32,
    /// The mean SNR when it had settled, or was last reported to have moved.
    known_snr_db: Option<f64>,
}

impl Entry {
    pub fn new(node: u32, (first_heard, bursts): (Duration, u64), listened: Duration) -> Self {
        let neighbor = Neighbor {
            first_heard_s: first_heard.as_secs_f64(),
            bursts,
            ..Neighbor::new(node)
        };
        Self::holding(neighbor, listened)
    }

    /// The next burst replaces the averages.
    pub fn holding(neighbor: Neighbor, listened: Duration) -> Self {
        Self {
            neighbor,
            aged_at: listened,
            unsure: Duration::ZERO,
            link: LinkState::default(),
            twins: Twins::default(),
            conflict_known_until: Duration::ZERO,
            faint: None,
            recent: Window::default(),
            renewals: 0,
            known_snr_db: None,
        }
    }

    /// How much of its TTL has gone.
    pub fn age(&self) -> Duration {
        self.neighbor.unheard + self.unsure
    }

    pub fn age_to(&mut self, listened: Duration) {
        self.neighbor.unheard += listened - std::mem::replace(&mut self.aged_at, listened);
    }

    pub fn renew(&mut self, burst: &Burst, window: Duration, listened: Duration) {
        let power = |db: f64| (db.clamp(-SNR_LIMIT_DB, SNR_LIMIT_DB) * LOG_PER_DB).exp();
        let values = [
            power(burst.snr_db),
            burst.power_dbfs.map_or(f64::NAN, power),
            burst.probability.clamp(0.0, 1.0),
            burst.is_clipped.into(),
        ];
        let reach = Reach {
            bursts: WINDOW_BURSTS,
            time: window,
        };
        self.recent.add(reach, listened, 1.0, values);
        self.renewals = self.renewals.saturating_add(1);
        let (bursts, [snr, power, probability, clipped]) = self.recent.sums(reach, listened);
        let mean_db = |sum: f64| (sum / bursts).ln() / LOG_PER_DB;

        let neighbor = &mut self.neighbor;
        (neighbor.unheard, neighbor.restored) = (Duration::ZERO, false);
        neighbor.last_heard_s = neighbor.last_heard_s.max(burst.time.as_secs_f64());
        neighbor.snr_db = mean_db(snr);
        neighbor.power_dbfs = Some(mean_db(power)).filter(|dbfs| !dbfs.is_nan());
        neighbor.is_clipped = clipped > 0.0;
        neighbor.cfo_hz = burst.cfo_hz;
        neighbor.delay_chips = burst.delay_chips;
        neighbor.confidence = (probability / bursts).min(1.0);
        if let Some((snr_db, delivery_ratio)) = self.faint {
            self.set_faint(snr_db, delivery_ratio);
        }
    }

    pub fn set_faint(&mut self, snr_db: f64, delivery_ratio: f64) {
        self.faint = Some((snr_db, delivery_ratio));
        let excess_db = std::mem::replace(&mut self.neighbor.snr_db, snr_db) - snr_db;
        self.neighbor.power_dbfs = self.neighbor.power_dbfs.map(|dbfs| dbfs - excess_db);
    }

    /// Copies the link's state into the entry. Returns the previous state, if it has changed.
    pub fn follow_link(&mut self, us: &Listener) -> Option<Link> {
        let (neighbor, link) = (&mut self.neighbor, &self.link);
        neighbor.reverse_snr_db = link.reverse_snr_db(us);
        neighbor.delivery_ratio = link.delivery_ratio(us, self.faint.map(|(_, ratio)| ratio));
        neighbor
            .power_dbfs
            .take_if(|_| neighbor.unheard >= us.window);
        let previous = std::mem::replace(&mut neighbor.link, link.kind);
        (previous != link.kind).then_some(previous)
    }

    /// The previously reported SNR, if the mean has since moved by `step_db`.
    pub fn take_snr_change(&mut self, step_db: f64) -> Option<f64> {
        if self.renewals < SETTLING_BURSTS {
            return None;
        }
        let snr_db = self.neighbor.snr_db;
        let known = self.known_snr_db.get_or_insert(snr_db);
        ((snr_db - *known).abs() >= step_db).then(|| std::mem::replace(known, snr_db))
    }
}
