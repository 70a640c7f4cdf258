//! Independent random streams from one seed, so that one part's draws never shift another's.

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Deployment,
    Slots,
    GatewayFading,
    PeerFading,
    Noise,
    Jitter,
    Message,
    PhaseNoise,
    Drift,
    Multipath,
    Interference,
    InterferenceTimes,
    Radio,
    Transmitter,
    Scattering,
    Restarts,
    ReferenceClock,
    Antenna,
    Interferer,
    Address,
}

pub(crate) fn stream(seed: u64, purpose: Purpose, index: u64) -> ChaCha8Rng {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    key[8] = purpose as u8;
    let mut rng = ChaCha8Rng::from_seed(key);
    rng.set_stream(index);
    rng
}

/// A circular complex Gaussian of unit power.
pub(crate) fn complex_normal(rng: &mut ChaCha8Rng) -> Complex32 {
    Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
        * std::f32::consts::FRAC_1_SQRT_2
}
