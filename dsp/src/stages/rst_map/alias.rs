//! Tests whether a fit is an alias of a beacon on the adjacent channel, or of one at half the chip rate.
//!
//! The chip spectrum repeats every chip rate, and a family's code at half rate is another code of that
//! family. Either alias leaves much energy on the same code at other CFOs, where a real burst has none.

use crate::block::active_set::{ActiveSet, Member};
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::plan::Plan;
use crate::residual::Residual;

/// Periodic interference exceeds this multiple of its mean, in one of the cells tried, once in a thousand
/// bursts. Derived.
const LEAKAGE_MARGIN: f64 = 10.0;
/// Derived: at half the chip rate the other carriers hold 0.8 of what the burst's own does.
const HALF_RATE_SHARE: f64 = 0.2;

/// `unexplained` is the excess energy during `burst`, over the whole working band.
pub(super) fn is_alias(
    plan: &Plan,
    fitter: &mut Fitter,
    residual: &Residual,
    active: &ActiveSet,
    burst: &Burst,
    unexplained: f64,
) -> bool {
    let floor = residual.levels.noise_floor;
    if burst.energy() < plan.thresholds.blind * floor {
        return false;
    }
    let rise = residual.unweighted_rise(plan, burst.geometry.span(plan));
    let leak = LEAKAGE_MARGIN * plan.repeats as f64 * plan.chip * (rise - 1.0);
    let chance = floor * plan.noise_concentration() * (plan.thresholds.two_cells + leak);
    // A fit to the next channel's edge leaves most of that unexplained, unless taps have taken it in.
    let is_timed = unexplained < burst.energy() && burst.link.taps.is_empty();
    let fits = fitter.bare_fits(residual, burst, is_timed);
    let is_abutted = active.members.iter().any(|Member { burst: other, .. }| {
        let apart = (other.geometry.start - burst.geometry.start).abs();
        other.code == burst.code && (apart - plan.burst).abs() < plan.period / 2.0
    });
    // A half-rate beacon also lasts twice as long, so a fit that continues past its end is rejected more
    // readily.
    let goes_on =
        plan.has_gaps() && (is_abutted || fits.adjacent > fits.on_carrier / 2.0 + chance / 2.0);
    let half_rate = HALF_RATE_SHARE * fits.on_carrier + if goes_on { chance / 2.0 } else { chance };
    fits.at_chip_rate > fits.on_carrier + chance
        || plan.codebook.family().is_some() && fits.at_half_chip_rate > half_rate
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sic::tests::{Bench, START, send};
    use crate::{Arrival, Beacon, Complex32, Profile};

    /// Whether the first code and lag that fit what is sent at `START` are taken for an alias.
    fn is_refused(send: impl FnOnce(&mut [Complex32])) -> bool {
        let mut bench = Bench::new(&Profile::default(), send);
        let (codes, chip) = (bench.plan.codebook.size(), bench.plan.chip);
        let mut cells = (0..127).flat_map(|lag| (0..codes).map(move |code| (code, f64::from(lag))));
        assert!(cells.any(|(code, lag)| bench.admit(code, START + 1.0 + lag * chip, 150.0)));
        let (burst, residual) = (&bench.active.members[0].burst, &bench.block.residual);
        is_alias(
            &bench.plan,
            &mut bench.canceller.fitter,
            residual,
            &bench.active,
            burst,
            f64::INFINITY,
        )
    }

    #[test]
    fn a_burst_on_the_channel_is_no_alias() {
        assert!(!is_refused(|samples| send(
            &Profile::default(),
            samples,
            1,
            1.0
        )));
    }

    #[test]
    fn a_burst_one_chip_rate_aside_is_an_alias() {
        assert!(is_refused(|samples| {
            send(&Profile::default(), samples, 1, 3.0);
            // At two samples a chip, this moves it by the chip rate.
            samples.iter_mut().step_by(2).for_each(|x| *x = -*x);
        }));
    }

    #[test]
    fn a_burst_at_half_the_chip_rate_is_an_alias() {
        let beacon = Beacon::new(&Profile::default(), 5).unwrap();
        let arrival = Arrival::new(START / 2e6, 0.0, Complex32::ONE);
        assert!(is_refused(|samples| beacon.add_to(samples, 2e6, &arrival)));
    }
}
