//! The channel in one direction between two nodes.

use super::{SharedAir, Topology};
use crate::channel::Channel;
use crate::motion::{Motion, delay_s_per_m};
use crate::network::Transmission;
use crate::random::{Purpose, stream};
use crate::settings::Fading;

/// A fainter burst would change no sample that matters.
const MIN_SNR_DB: f64 = -10.0;

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub from: usize,
    pub to: usize,
    /// The sender's id, unless it picks its code.
    pub node: u32,
    /// Whether its level was given, and does not follow from the distance.
    pub is_listed: bool,
    /// `None` where it changes with the distance.
    snr_db: Option<f64>,
    motion: Motion,
    first_delay_s: f64,
    delay_s_per_m: f64,
    cfo_hz: f64,
    carrier_hz: f64,
    slot_s: f64,
    channel: Channel,
    seed: u64,
}

impl Link {
    /// `None` if it is always too faint to matter.
    pub(super) fn new(
        air: &SharedAir,
        topology: &Topology,
        (from, to): (usize, usize),
    ) -> Option<Self> {
        let (channel, delay_s_per_m) = (Channel::new(&air.settings), delay_s_per_m(&air.profile));
        let listed_db = topology.links_db.get(&(from, to)).copied();
        let motion = topology.motion((from, to)).unwrap_or_default();
        let still_db = motion
            .is_still()
            .then(|| channel.mean_snr_db(motion.distance_m(0.0)));
        let snr_db = listed_db.or(still_db);
        snr_db.is_none_or(|db| db > MIN_SNR_DB).then_some(Self {
            from,
            to,
            node: air.nodes[from].id,
            is_listed: listed_db.is_some(),
            snr_db,
            motion,
            first_delay_s: motion.distance_m(0.0) * delay_s_per_m,
            delay_s_per_m,
            cfo_hz: air.nodes[from].cfo_hz - air.nodes[to].cfo_hz,
            carrier_hz: air.settings.carrier_hz,
            slot_s: air.profile.slot_s(),
            channel,
            seed: air.settings.seed,
        })
    }

    /// Its highest mean SNR before `end_s`.
    pub fn best_snr_db(&self, end_s: f64) -> f64 {
        self.mean_snr_db(self.motion.nearest_s(end_s))
    }

    /// Before fading.
    pub fn mean_snr_db(&self, time_s: f64) -> f64 {
        (self.snr_db).unwrap_or_else(|| self.channel.mean_snr_db(self.motion.distance_m(time_s)))
    }

    /// A burst sent at `sent_s` of the air's time, as it arrives. Its carrier's phase is drawn only on demand.
    pub fn arrival(
        &self,
        sent_s: f64,
        (node, payload): (u32, Option<u64>),
        needs_phase: bool,
    ) -> Option<Transmission> {
        let snr_db = Some(self.mean_snr_db(sent_s)).filter(|&db| db > MIN_SNR_DB)?;
        let (delay_s, doppler_ppm) = match self.motion.is_still() {
            true => (self.first_delay_s, 0.0),
            false => (
                self.motion.distance_m(sent_s) * self.delay_s_per_m,
                self.motion.doppler_ppm(sent_s),
            ),
        };
        let mut burst = Transmission {
            node,
            time_s: sent_s + delay_s,
            cfo_hz: self.cfo_hz + doppler_ppm * 1e-6 * self.carrier_hz,
            snr_db,
            restarts: 0,
            payload,
            sender: self.from,
            phase: 0.0,
            clock_ppm: doppler_ppm,
            // Random draws depend only on the link and the slot, not on the order of the calls.
            serial: ((sent_s / self.slot_s + 1e-6) as u64) << 32
                ^ (self.from << 16 | self.to) as u64,
        };
        if needs_phase || self.channel.fading != Fading::None {
            let fade =
                (self.channel).fade(&mut stream(self.seed, Purpose::GatewayFading, burst.serial));
            burst.snr_db += 10.0 * f64::from(fade.norm_sqr().log10());
            burst.phase = if needs_phase { fade.arg() } else { 0.0 };
        }
        Some(burst)
    }
}
