//! The paths from a node to the gateway.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use crate::channel::amplitude_of;
use crate::impairments::{Impairments, MAX_PATH_DELAY_SPREADS};
use crate::random::{Purpose, complex_normal, stream};
use crate::settings::Settings;

const SCATTERED_PATHS: usize = 12;

/// The ground truth of one path from a node to the gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// How long after the first path it arrives.
    pub delay_chips: f64,
    /// Its amplitude and phase. Leaving out the echoes, a node's paths have a total power of 1.
    pub gain: Complex32,
}

/// The paths of the node at `index`: the direct one or the scattered ones, then the echoes.
pub(crate) fn draw_paths(index: u64, settings: &Settings) -> Vec<Path> {
    let Impairments {
        delay_spread_chips,
        ref echoes,
        ..
    } = settings.impairments;
    let mut paths = if delay_spread_chips > 0.0 {
        let rng = stream(settings.seed, Purpose::Scattering, index);
        scattered_paths(delay_spread_chips, rng)
    } else {
        vec![Path {
            delay_chips: 0.0,
            gain: Complex32::ONE,
        }]
    };
    let mut rng = stream(settings.seed, Purpose::Multipath, index);
    paths.extend(echoes.iter().map(|echo| Path {
        delay_chips: echo.delay_chips,
        gain: amplitude_of(echo.gain_db) * Complex32::cis(rng.random_range(0.0..TAU) as f32),
    }));
    paths
}

/// Rayleigh paths of equal mean power and exponential delays, which give an exponential power delay profile.
fn scattered_paths(spread_chips: f64, mut rng: ChaCha8Rng) -> Vec<Path> {
    let mut paths: Vec<Path> = (0..SCATTERED_PATHS)
        .map(|_| Path {
            delay_chips: spread_chips * rng.sample::<f64, _>(Exp1).min(MAX_PATH_DELAY_SPREADS),
            gain: complex_normal(&mut rng),
        })
        .collect();
    paths[0].delay_chips = 0.0;
    paths.sort_by(|a, b| a.delay_chips.total_cmp(&b.delay_chips));
    let power: f32 = paths.iter().map(|path| path.gain.norm_sqr()).sum();
    paths.iter_mut().for_each(|path| path.gain /= power.sqrt());
    paths
}

/// The standard deviation of the delays, weighted by power.
pub(crate) fn delay_spread_chips(paths: &[Path]) -> f64 {
    let moment = |about_chips: f64, order: i32| -> f64 {
        let weigh = |path: &Path| {
            f64::from(path.gain.norm_sqr()) * (path.delay_chips - about_chips).powi(order)
        };
        paths.iter().map(weigh).sum()
    };
    let power = moment(0.0, 0);
    (moment(moment(0.0, 1) / power, 2) / power).sqrt()
}
