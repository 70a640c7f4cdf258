//! The quantile on which noise-floor estimates are based.

/// The estimate holds as long as this share of the powers is free of signals.
const QUIET_QUANTILE: f64 = 0.1;

/// The lowest decile of some `powers`, which it reorders. There must be at least one.
pub(crate) fn quiet_quantile<T: Copy + Into<f64>>(powers: &mut [T]) -> T {
    let rank = (QUIET_QUANTILE * powers.len() as f64) as usize;
    // Positive floats sort in the same order as their bit patterns.
    *powers
        .select_nth_unstable_by_key(rank, |&power| power.into().to_bits())
        .1
}
