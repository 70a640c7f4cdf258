//! Node positions and motion, and the delay and Doppler shift that they cause.

use num_complex::Complex64;
use rollcall_dsp::{Profile, Timing};

const SPEED_OF_LIGHT_M_S: f64 = 299_792_458.0;

/// Where a node is at time zero, and how it moves. Both are in the plane, as x + iy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Motion {
    pub position_m: Complex64,
    pub velocity_m_s: Complex64,
}

impl Motion {
    pub fn new(position_m: Complex64, speed_mps: f64, heading_deg: f64) -> Self {
        Self {
            position_m,
            velocity_m_s: Complex64::from_polar(speed_mps, heading_deg.to_radians()),
        }
    }

    /// As `observer` sees it.
    pub(crate) fn relative_to(self, observer: Self) -> Self {
        Self {
            position_m: self.position_m - observer.position_m,
            velocity_m_s: self.velocity_m_s - observer.velocity_m_s,
        }
    }

    pub(crate) fn is_still(&self) -> bool {
        self.velocity_m_s == Complex64::ZERO
    }

    /// From the origin.
    pub(crate) fn distance_m(&self, time_s: f64) -> f64 {
        (self.position_m + self.velocity_m_s * time_s).norm()
    }

    /// When it is nearest to the origin, between time zero and `end_s`.
    pub(crate) fn nearest_s(&self, end_s: f64) -> f64 {
        let towards = -(self.position_m * self.velocity_m_s.conj()).re;
        (towards / self.velocity_m_s.norm_sqr().max(f64::MIN_POSITIVE)).clamp(0.0, end_s)
    }

    /// The Doppler shift at the origin, of the carrier and the chips alike. It is positive on the approach.
    pub(crate) fn doppler_ppm(&self, time_s: f64) -> f64 {
        let place = self.position_m + self.velocity_m_s * time_s;
        let receding_m_s =
            (place * self.velocity_m_s.conj()).re / place.norm().max(f64::MIN_POSITIVE);
        -1e6 * receding_m_s / SPEED_OF_LIGHT_M_S
    }
}

/// The propagation delay per metre. It is zero for shared slots with no guard, which model perfect alignment.
pub(crate) fn delay_s_per_m(profile: &Profile) -> f64 {
    match (profile.timing, profile.guard_chips) {
        (Timing::Shared, 0) => 0.0,
        _ => SPEED_OF_LIGHT_M_S.recip(),
    }
}
