//! When a node's slots start, in the gateway's time.

use rollcall_dsp::{Profile, Timing};

use crate::crystal::Crystal;
use crate::settings::Settings;

/// Each fixed-point iteration cuts the error a thousandfold, even with the worst drift.
const SOLVER_ROUNDS: usize = 4;

/// What the slot clocks of all nodes have in common.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotRules {
    timing: Timing,
    slot_s: f64,
    /// How much of the guard the jitter leaves.
    spare_guard_s: f64,
    one_clock: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotClock {
    /// When slot 0 starts.
    origin_s: f64,
    slot_s: f64,
    slot: u64,
    /// With free timing, the crystal that times the slots.
    crystal: Option<Crystal>,
}

impl SlotRules {
    pub fn new(settings: &Settings, profile: &Profile) -> Self {
        let jitter_s = settings.impairments.jitter_chips / profile.chip_rate;
        Self {
            timing: profile.timing,
            slot_s: profile.slot_s(),
            spare_guard_s: profile.guard_s() - jitter_s,
            one_clock: settings.one_clock,
        }
    }

    /// The clock of a node that is switched on at `on_s`.
    pub fn clock(&self, crystal: Crystal, slot_phase: f64, on_s: f64) -> SlotClock {
        let (slot_s, phase_span_s) = match self.timing {
            Timing::Free => {
                let slot_s = self.slot_s / (1.0 + crystal.mean_ppm * 1e-6);
                (slot_s, slot_s)
            }
            Timing::Shared => (self.slot_s, self.spare_guard_s),
        };
        let mut clock = SlotClock {
            origin_s: slot_phase * phase_span_s,
            slot_s,
            slot: 0,
            crystal: (self.timing == Timing::Free).then_some(crystal),
        };
        if self.one_clock {
            // The reference has been running, and drifting, since the start.
            clock.seek_to(on_s);
        } else {
            clock.origin_s += (on_s / slot_s).ceil() * slot_s;
        }
        clock
    }
}

impl SlotClock {
    /// When the slot at hand starts.
    pub fn start_s(&self) -> f64 {
        let steady_s = self.origin_s + self.slot as f64 * self.slot_s;
        steady_s - self.gained_s(steady_s)
    }

    pub fn tick(&mut self) {
        self.slot = self.slot.saturating_add(1);
    }

    fn gained_s(&self, steady_s: f64) -> f64 {
        self.crystal
            .map_or(0.0, |crystal| crystal.gained_s(self.origin_s, steady_s))
    }

    /// Goes to the first slot that starts at `time_s` or later.
    fn seek_to(&mut self, time_s: f64) {
        let steady_s =
            (0..SOLVER_ROUNDS).fold(time_s, |guess_s, _| time_s + self.gained_s(guess_s));
        self.slot = ((steady_s - self.origin_s) / self.slot_s).ceil() as u64;
    }
}
