//! The paper's model, played out with dice. It shares no formula with the analysis.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::analysis::{Channel, Network};

pub fn dice() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(1)
}

pub fn exponential(rng: &mut impl Rng) -> f64 {
    -(1.0 - rng.random::<f64>()).ln()
}

/// The distance of a point of the unit disc.
pub fn place(rng: &mut impl Rng) -> f64 {
    loop {
        let distance = f64::hypot(rng.random(), rng.random());
        if distance <= 1.0 {
            return distance;
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Model {
    pub neighbors: u32,
    pub threshold: f64,
    pub exponent: f64,
    /// With a range, the path loss is the bounded one.
    pub range: Option<f64>,
    pub fading: bool,
    pub edge_snr_db: Option<f64>,
}

impl Model {
    pub fn simple(neighbors: u32, threshold: f64) -> Self {
        Self {
            neighbors,
            threshold,
            exponent: 4.0,
            range: None,
            fading: false,
            edge_snr_db: None,
        }
    }

    /// Both path losses, each with and without fading and noise.
    pub fn on_every_channel(neighbors: u32, threshold: f64) -> impl Iterator<Item = Self> {
        (0..8).map(move |bits| Self {
            exponent: [4.0, 3.0, 2.0][bits % 3],
            range: (bits & 1 != 0).then_some(20.0),
            fading: bits & 2 != 0,
            edge_snr_db: (bits & 4 != 0).then_some(2.0),
            ..Self::simple(neighbors, threshold)
        })
    }

    pub fn channel(&self) -> Channel {
        let mut channel = match self.range {
            Some(range) => Channel::bounded(self.exponent, range).unwrap(),
            None => Channel::simple(self.exponent).unwrap(),
        };
        if self.fading {
            channel = channel.with_fading();
        }
        (self.edge_snr_db).map_or(channel, |db| channel.with_noise(db).unwrap())
    }

    pub fn network(&self) -> Network {
        Network::new(self.channel(), self.neighbors, self.threshold).unwrap()
    }

    /// One burst's power, over the mean power from the edge.
    pub fn power(&self, distance: f64, rng: &mut impl Rng) -> f64 {
        let span = |distance| self.range.map_or(distance, |range| 1.0 + range * distance);
        let fade = if self.fading { exponential(rng) } else { 1.0 };
        fade * (span(1.0) / span(distance)).powf(self.exponent)
    }

    pub fn deploy(&self, rng: &mut impl Rng) -> Vec<f64> {
        (0..self.neighbors).map(|_| place(rng)).collect()
    }

    /// A deployment whose neighbor 0 is at `distance`.
    pub fn deploy_with(&self, distance: f64, rng: &mut impl Rng) -> Vec<f64> {
        let mut distances = self.deploy(rng);
        distances[0] = distance;
        distances
    }

    /// Who is received in a slot that we listen to.
    pub fn listen(&self, distances: &[f64], p: f64, rng: &mut impl Rng) -> Vec<usize> {
        let mut bursts = Vec::new();
        for (node, &distance) in distances.iter().enumerate() {
            if rng.random_bool(p) {
                bursts.push((node, self.power(distance, rng)));
            }
        }
        let noise = self.edge_snr_db.map_or(0.0, |db| 10f64.powf(-db / 10.0));
        let total: f64 = bursts.iter().map(|burst| burst.1).sum();
        bursts.retain(|&(_, power)| power >= self.threshold * (total - power + noise));
        bursts.into_iter().map(|(node, _)| node).collect()
    }

    /// Who is received in a slot that we may send in.
    pub fn slot(&self, distances: &[f64], p: f64, rng: &mut impl Rng) -> Vec<usize> {
        match rng.random_bool(p) {
            true => Vec::new(),
            false => self.listen(distances, p, rng),
        }
    }
}

/// A sample's mean, with its standard error.
#[derive(Debug)]
pub struct Estimate {
    pub mean: f64,
    pub error: f64,
}

impl Estimate {
    pub fn of<T: Into<f64>>(trials: usize, mut trial: impl FnMut(&mut ChaCha8Rng) -> T) -> Self {
        let rng = &mut dice();
        let values: Vec<f64> = (0..trials).map(|_| trial(rng).into()).collect();
        let count = trials as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        // The 1 leaves room for an outcome too rare to have been seen.
        let error = (squares + 1.0).sqrt() / count;
        Self { mean, error }
    }

    pub fn admits(&self, value: f64) -> bool {
        (self.mean - value).abs() <= 4.0 * self.error
    }

    #[track_caller]
    pub fn assert_admits(&self, value: f64, case: impl std::fmt::Debug) {
        assert!(self.admits(value), "{value} against {self:?} in {case:?}");
    }
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not {expected}"
    );
}
