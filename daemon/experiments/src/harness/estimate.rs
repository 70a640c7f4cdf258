//! Tallies of trials, with their confidence intervals. Every interval is a 95 % one.

use std::fmt;

/// The normal quantile of a two-sided 95 % interval.
const Z: f64 = 1.96;

/// A value, with its interval if it was measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<(f64, f64)>,
}

impl Estimate {
    /// The estimate of `rising(value)`, for a non-decreasing function.
    pub fn map(self, rising: impl Fn(f64) -> f64) -> Self {
        Self {
            value: rising(self.value),
            interval: self.interval.map(|(low, high)| (rising(low), rising(high))),
        }
    }
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        let interval = None;
        Self { value, interval }
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = |value: f64| match value.abs() {
            size if size.is_nan() => "-".into(),
            size if size > 0.0 && size < 1e-3 => format!("{value:.2e}"),
            size if size < 10.0 => format!("{value:.4}"),
            _ => format!("{value:.2}"),
        };
        f.write_str(&digits(self.value))?;
        self.interval.map_or(Ok(()), |(low, high)| {
            write!(f, " ({} to {})", digits(low), digits(high))
        })
    }
}

/// What trials add up to. The default is that of no trials.
pub trait Tally: Default + Send {
    fn merge(&mut self, other: Self);
}

/// A counted proportion of independent trials.
#[derive(Clone, Copy, Debug, Default)]
pub struct Share {
    pub count: usize,
    pub total: usize,
}

impl Share {
    pub fn add(&mut self, hit: bool) {
        self.count += usize::from(hit);
        self.total += 1;
    }
}

impl FromIterator<bool> for Share {
    fn from_iter<I: IntoIterator<Item = bool>>(trials: I) -> Self {
        let mut share = Self::default();
        trials.into_iter().for_each(|hit| share.add(hit));
        share
    }
}

impl Tally for Share {
    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.total += other.total;
    }
}

/// With Wilson's interval, which holds near 0 and 1 too.
impl From<Share> for Estimate {
    fn from(share: Share) -> Self {
        let (count, total) = (share.count as f64, share.total as f64);
        let value = count / total;
        let centre = count + Z * Z / 2.0;
        let reach = Z * (count * (1.0 - value) + Z * Z / 4.0).sqrt();
        let bound = |edge: f64| (edge / (total + Z * Z)).clamp(0.0, 1.0);
        let interval = (share.total > 0).then(|| (bound(centre - reach), bound(centre + reach)));
        Self { value, interval }
    }
}

/// The mean of one number from each independent trial.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mean {
    trials: f64,
    sum: f64,
    sum_of_squares: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        self.trials += 1.0;
        self.sum += value;
        self.sum_of_squares += value * value;
    }
}

impl Tally for Mean {
    fn merge(&mut self, other: Self) {
        self.trials += other.trials;
        self.sum += other.sum;
        self.sum_of_squares += other.sum_of_squares;
    }
}

/// With the normal interval, which needs some dozens of trials that differ.
impl From<Mean> for Estimate {
    fn from(mean: Mean) -> Self {
        let value = mean.sum / mean.trials;
        let variance = (mean.sum_of_squares - mean.sum * value).max(0.0) / (mean.trials - 1.0);
        let reach = Z * (variance / mean.trials).sqrt();
        let interval = (mean.trials > 1.0).then_some((value - reach, value + reach));
        Self { value, interval }
    }
}

impl<A: Tally, B: Tally> Tally for (A, B) {
    fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
        self.1.merge(other.1);
    }
}

impl<T: Tally, const N: usize> Tally for [T; N]
where
    Self: Default,
{
    fn merge(&mut self, other: Self) {
        for (ours, theirs) in self.iter_mut().zip(other) {
            ours.merge(theirs);
        }
    }
}

/// Element by element, to the length of the longer.
impl<T: Tally> Tally for Vec<T> {
    fn merge(&mut self, other: Self) {
        self.resize_with(self.len().max(other.len()), T::default);
        for (ours, theirs) in self.iter_mut().zip(other) {
            ours.merge(theirs);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_has_wilsons_interval() {
        let text = |count, total| Estimate::from(Share { count, total }).to_string();
        assert_eq!(text(5, 10), "0.5000 (0.2366 to 0.7634)");
        assert_eq!(text(10, 10), "1.0000 (0.7225 to 1.0000)");
        assert_eq!(text(0, 0), "-");
    }

    #[test]
    fn merged_means_have_the_standard_error_of_the_whole() {
        let (mut first, mut second) = (Mean::default(), Mean::default());
        first.add(1.0);
        assert_eq!(Estimate::from(first).interval, None);
        second.add(2.0);
        second.add(3.0);
        first.merge(second);
        // The variance is 1, so the interval reaches 1.96 / sqrt(3) each way.
        let text = Estimate::from(first).to_string();
        assert_eq!(text, "2.0000 (0.8684 to 3.1316)");
    }
}
