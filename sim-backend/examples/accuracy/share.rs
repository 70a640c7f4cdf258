//! A counted proportion, and how well it is known.

/// The normal quantile of a two-sided 95 % interval.
const Z: f64 = 1.96;

#[derive(Clone, Copy)]
pub struct Share {
    pub count: usize,
    pub total: usize,
}

impl Share {
    pub fn of(trials: impl IntoIterator<Item = bool>) -> Self {
        let tally = |(count, total), hit| (count + usize::from(hit), total + 1);
        let (count, total) = trials.into_iter().fold((0, 0), tally);
        Self { count, total }
    }

    pub fn value(self) -> f64 {
        self.count as f64 / self.total as f64
    }

    /// Wilson's 95 % interval.
    pub fn interval(self) -> (f64, f64) {
        let (count, total) = (self.count as f64, self.total as f64);
        let centre = count + Z * Z / 2.0;
        let reach = Z * (count * (1.0 - self.value()) + Z * Z / 4.0).sqrt();
        let scale = total + Z * Z;
        ((centre - reach) / scale, (centre + reach) / scale)
    }
}

impl std::fmt::Display for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (Self { count, total }, (low, high)) = (self, self.interval());
        write!(
            f,
            "{count} of {total} = {:.3} ({low:.3} to {high:.3})",
            self.value()
        )
    }
}
