//! Binomial chances, integrals over a disc, and the search for a maximum.

/// The chance of `hits` in `trials` that each succeed with `chance`.
pub fn binomial(trials: u32, hits: u32, chance: f64) -> f64 {
    let Some(misses) = trials.checked_sub(hits) else {
        return 0.0;
    };
    let ways = ln_factorial(trials) - ln_factorial(hits) - ln_factorial(misses);
    (ways + ln_power(chance, hits) + ln_power(1.0 - chance, misses)).exp()
}

pub fn ln_factorial(n: u32) -> f64 {
    libm::lgamma(f64::from(n) + 1.0)
}

/// ln(base^exponent), where 0^0 is 1 and a base rounded to below 0 is 0.
pub fn ln_power(base: f64, exponent: u32) -> f64 {
    match exponent {
        0 => 0.0,
        _ => f64::from(exponent) * base.max(0.0).ln(),
    }
}

/// The chance of a success in `trials`, exact even where `chance` is tiny.
pub fn at_least_once(chance: f64, trials: u64) -> f64 {
    match trials {
        0 => 0.0,
        _ => -(trials as f64 * (-chance).ln_1p()).exp_m1(),
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// A quadrature point: a distance, and its share of the disc's area.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    pub distance: f64,
    pub share: f64,
}

/// Four-point Gauss-Legendre quadrature on -1 to 1: nodes and weights.
const GAUSS: [(f64, f64); 4] = [
    (-0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
    (-0.339_981_043_584_856_3, 0.652_145_154_862_546_1),
    (0.339_981_043_584_856_3, 0.652_145_154_862_546_1),
    (0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
];

/// Rings that integrate over the disc out to `reach`, a function with a corner at `corner`.
///
/// They are dense at the centre, whose nodes alone survive many interferers, and at the rim,
/// whose nodes are found last.
pub fn rings(reach: f64, corner: f64) -> Vec<Ring> {
    let inner = (4..=24).map(|halvings| 0.5f64.powi(halvings));
    let even = (0..=8).map(|eighths| f64::from(eighths) / 8.0);
    let outer = (4..=10).map(|halvings| 1.0 - 0.5f64.powi(halvings));
    let shares = inner.chain(even).chain(outer);
    let mut areas: Vec<f64> = shares.map(|share| share * reach * reach).collect();
    areas.push(corner.min(reach).powi(2));
    areas.sort_by(f64::total_cmp);
    areas.dedup();
    let panel = |ends: &[f64]| {
        let (middle, half) = ((ends[0] + ends[1]) / 2.0, (ends[1] - ends[0]) / 2.0);
        GAUSS.map(|(place, weight)| Ring {
            distance: (middle + half * place).sqrt(),
            share: half * weight,
        })
    };
    areas.windows(2).flat_map(panel).collect()
}

/// Where `value` peaks between `low` and `high`, both positive.
///
/// Each pass scans a geometric grid and keeps the best point's two cells, so a lesser peak or a
/// flat stretch does not mislead it.
pub fn argmax(mut low: f64, mut high: f64, value: impl Fn(f64) -> f64) -> f64 {
    const CELLS: i32 = 24;
    while high / low > 1.0 + 1e-8 {
        let step = (high / low).powf(1.0 / f64::from(CELLS));
        let grid = (0..=CELLS).map(|cell| low * step.powi(cell));
        let scored = grid.map(|place| (place, value(place)));
        let best = scored.max_by(|a, b| a.1.total_cmp(&b.1));
        let best = best.map_or(high, |(place, _)| place);
        (low, high) = (low.max(best / step), high.min(best * step));
    }
    high
}
