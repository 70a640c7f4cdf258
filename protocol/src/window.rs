//! Sums over a sliding window of recent bursts, in constant time and memory.

use std::time::Duration;

const BUCKETS: u32 = 4;

/// How far back a window reaches: a number of bursts or a listening time, whichever is reached first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    pub bursts: f64,
    pub time: Duration,
}

#[derive(Clone, Copy, Debug)]
struct Bucket<const N: usize> {
    opened: Duration,
    bursts: f64,
    sums: [f64; N],
}

/// The oldest quarter is dropped whole. Unlike an exponential average, it keeps nothing of a level that was
/// far higher.
#[derive(Clone, Debug)]
pub(crate) struct Window<const N: usize>([Bucket<N>; BUCKETS as usize]);

impl<const N: usize> Bucket<N> {
    fn new(opened: Duration) -> Self {
        Self {
            opened,
            bursts: 0.0,
            sums: [0.0; N],
        }
    }
}

impl<const N: usize> Default for Window<N> {
    fn default() -> Self {
        Self([Bucket::new(Duration::ZERO); BUCKETS as usize])
    }
}

impl<const N: usize> Window<N> {
    pub fn add(&mut self, reach: Reach, now: Duration, bursts: f64, values: [f64; N]) {
        let newest = &self.0[0];
        if newest.bursts >= reach.bursts / f64::from(BUCKETS)
            || now - newest.opened >= reach.time / BUCKETS
        {
            self.0.rotate_right(1);
            self.0[0] = Bucket::new(now);
        }
        let newest = &mut self.0[0];
        newest.bursts += bursts;
        (newest.sums.iter_mut().zip(values)).for_each(|(sum, value)| *sum += value);
    }

    /// The bursts within reach of `now`, and the sums of their values.
    pub fn sums(&self, reach: Reach, now: Duration) -> (f64, [f64; N]) {
        let recent = (self.0.iter()).take_while(|bucket| now - bucket.opened < reach.time);
        recent.fold((0.0, [0.0; N]), |(bursts, sums), bucket| {
            let sums = std::array::from_fn(|index| sums[index] + bucket.sums[index]);
            (bursts + bucket.bursts, sums)
        })
    }
}
