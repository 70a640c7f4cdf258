//! The quantile on which noise-floor estimates are based.

/// So all but this share of the powers may hold a signal.
const QUIET_QUANTILE: f64 = 0.1;

/// The lowest decile of some `powers`, which it reorders. There must be at least one.
pub(crate) fn quiet_quantile<T: Copy + Into<f64>>(powers: &mut [T]) -> T {
    let rank = (QUIET_QUANTILE * powers.len() as f64) as usize;
    // The bits of positive floats are ordered as they are.
    *powers
        .select_nth_unstable_by_key(rank, |&power| power.into().to_bits())
        .1
}
