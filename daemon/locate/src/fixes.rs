//! Turns the senders' ranges into fixes. Echoes bias a range in a way that noise does not show, but residuals do.

use std::collections::BTreeMap;

use crate::multilateration::{CHI_SQUARED_95, Ranges, Solution};
use crate::offsets::median;
use crate::site::extent;

/// In chips, and empirical: a range's bias in the open, and the bias assumed while there is no redundant gateway.
const MIN_BIAS_CHIPS: f64 = 0.001;
const ASSUMED_BIAS_CHIPS: f64 = 0.04;
/// With fewer degrees of freedom than this in the residuals, the assumed bias makes up the rest.
const MIN_FREEDOM: f64 = 3.0;
/// A sender's residuals count for this long after its last fix.
const MEMORY_S: f64 = 60.0;
/// A misfit this many times the typical one is a gateway's fault.
const OUTLYING: f64 = 9.0;

/// A sender's estimated position.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    pub node: u32,
    /// The mean time of its bursts.
    pub unix_time_s: f64,
    pub x_m: f64,
    pub y_m: f64,
    /// The radius of 95 % confidence.
    pub radius_m: f64,
    pub bursts: usize,
    pub gateways: usize,
    /// The gateway whose range disagreed with the others'.
    pub left_out: Option<usize>,
}

impl Fix {
    /// The mean of one sender's fixes. They share their biases, so the radius does not shrink.
    pub(crate) fn mean(fixes: &[Self]) -> Self {
        let total: f64 = fixes.iter().map(|fix| fix.radius_m.powi(-2)).sum();
        let mean = |of: fn(&Self) -> f64| {
            of(&fixes[0])
                + fixes
                    .iter()
                    .map(|fix| (of(fix) - of(&fixes[0])) * fix.radius_m.powi(-2))
                    .sum::<f64>()
                    / total
        };
        Self {
            node: fixes[0].node,
            unix_time_s: mean(|fix| fix.unix_time_s),
            x_m: mean(|fix| fix.x_m),
            y_m: mean(|fix| fix.y_m),
            radius_m: mean(|fix| fix.radius_m),
            bursts: fixes.iter().map(|fix| fix.bursts).sum(),
            gateways: fixes.iter().map(|fix| fix.gateways).fold(0, usize::max),
            left_out: fixes.iter().find_map(|fix| fix.left_out),
        }
    }
}

/// What the gateways measured of one sender.
pub struct Measurement {
    pub node: u32,
    pub unix_time_s: f64,
    pub bursts: usize,
    /// The gateway of each range.
    pub gateways: Vec<usize>,
    pub ranges: Ranges,
}

/// By the gateway that each leaves out.
type Solutions = BTreeMap<Option<usize>, Solution>;

struct Residual {
    unix_time_s: f64,
    left_out: Option<usize>,
    solution: Solution,
}

pub struct Judge {
    chip_m: f64,
    /// Each sender's latest residual. Its earlier ones have the same multipath, and add nothing.
    residuals: BTreeMap<u32, Residual>,
}

impl Judge {
    pub fn new(chip_m: f64) -> Self {
        Self {
            chip_m,
            residuals: BTreeMap::new(),
        }
    }

    /// Takes the measurements of one stretch of time.
    pub fn fixes(&mut self, measurements: &[Measurement]) -> Vec<Fix> {
        let floor_m2 = (MIN_BIAS_CHIPS * self.chip_m).powi(2);
        let solutions = Vec::from_iter(measurements.iter().map(|each| each.solutions(floor_m2)));
        let choices = choose(&solutions);
        for (
            &Measurement {
                node, unix_time_s, ..
            },
            choice,
        ) in measurements.iter().zip(&choices)
        {
            self.residuals
                .retain(|_, residual| unix_time_s - residual.unix_time_s < MEMORY_S);
            self.residuals.extend(choice.map(|(left_out, solution)| {
                (
                    node,
                    Residual {
                        unix_time_s,
                        left_out,
                        solution,
                    },
                )
            }));
        }
        let common_m2 = self.bias_m2();
        let fix = |(measurement, choice): (&Measurement, Option<(Option<usize>, Solution)>)| {
            let (left_out, first) = choice?;
            let ranges = measurement.without(left_out);
            // A sender may have worse echoes than the rest.
            let own_m2 = (first.misfit - first.freedom) / first.misfit_per_m2;
            let bias_m2 = if first.freedom > 0.0 {
                common_m2.max(own_m2)
            } else {
                common_m2
            };
            let Solution {
                place_m, radius_m, ..
            } = ranges.solve(floor_m2 + bias_m2)?;
            let &Measurement {
                node,
                unix_time_s,
                bursts,
                ..
            } = measurement;
            Some(Fix {
                node,
                unix_time_s,
                x_m: place_m.x,
                y_m: place_m.y,
                radius_m,
                bursts,
                gateways: ranges.from.len(),
                left_out,
            })
        };
        measurements.iter().zip(choices).filter_map(fix).collect()
    }

    /// The variance of a range's bias, by the method of moments. It is widened for few residuals, as by Student's t.
    fn bias_m2(&self) -> f64 {
        let spare = || {
            self.residuals
                .values()
                .map(|residual| residual.solution)
                .filter(|solution| solution.freedom > 0.0)
        };
        let freedom: f64 = spare().map(|solution| solution.freedom).sum();
        let excess: f64 = spare().map(|solution| solution.misfit).sum::<f64>() - freedom;
        let measured_m2 =
            (excess / spare().map(|solution| solution.misfit_per_m2).sum::<f64>()).max(0.0);
        // A fix has its own links' biases and those of the known sender's. All fixes share the latter, so the
        // residuals see only one draw of them, which may be next to nothing.
        let measured_m2 = 2.0 * measured_m2;
        // Choosing the gateway to leave out has used up some of the evidence.
        let choices = std::collections::BTreeSet::from_iter(
            self.residuals
                .values()
                .filter_map(|residual| residual.left_out),
        );
        let freedom = (freedom - choices.len() as f64).max(0.0);
        let assumed = (1.0 - freedom / MIN_FREEDOM).max(0.0);
        let bias_m2 =
            (1.0 - assumed) * measured_m2 + assumed * (ASSUMED_BIAS_CHIPS * self.chip_m).powi(2);
        // The known senders' echoes are in every fix, so only about half of the residuals are independent.
        let freedom = (freedom / 2.0).max(MIN_FREEDOM);
        bias_m2 * freedom * (0.05f64.powf(-2.0 / freedom) - 1.0) / CHI_SQUARED_95
    }
}

impl Measurement {
    fn without(&self, gateway: Option<usize>) -> Ranges {
        let index = self
            .gateways
            .iter()
            .position(|&other| Some(other) == gateway);
        index.map_or_else(|| self.ranges.clone(), |index| self.ranges.without(index))
    }

    /// A gateway can be left out only while the rest are still redundant.
    fn solutions(&self, bias_m2: f64) -> Solutions {
        let whole = self.ranges.solve(bias_m2);
        let is_doubtful = self.gateways.len() > 4
            && whole.is_none_or(|whole| whole.misfit > OUTLYING * whole.freedom);
        let starts = || {
            whole
                .map(|whole| whole.place_m)
                .into_iter()
                .chain([extent(&self.ranges.from).0])
        };
        let partial = self
            .gateways
            .iter()
            .filter(|_| is_doubtful)
            .map(|&gateway| {
                (
                    Some(gateway),
                    self.without(Some(gateway)).solve_from(starts(), bias_m2),
                )
            });
        partial
            .chain([(None, whole)])
            .filter_map(|(left_out, solution)| Some((left_out, solution?)))
            .collect()
    }
}

/// For each sender, the solution with all gateways, unless its misfit stands out and one gateway is to blame.
fn choose(senders: &[Solutions]) -> Vec<Option<(Option<usize>, Solution)>> {
    let level = |solution: &Solution| solution.misfit / solution.freedom.max(1.0);
    let typical_without = |left_out: Option<usize>| {
        let solutions = senders
            .iter()
            .filter_map(|solutions| solutions.get(&left_out).or(solutions.get(&None)));
        median(&mut Vec::from_iter(solutions.map(level))).max(1.0)
    };
    let gateways = senders
        .iter()
        .flat_map(|solutions| solutions.keys().flatten());
    let gateways = std::collections::BTreeSet::from_iter(gateways.copied());
    let suspect = gateways
        .into_iter()
        .map(|gateway| (Some(gateway), typical_without(Some(gateway))))
        .min_by(|a, b| a.1.total_cmp(&b.1));
    let (suspect, without_suspect) = suspect.unwrap_or((None, f64::INFINITY));
    let limit = OUTLYING * typical_without(None).min(OUTLYING * without_suspect);
    let choose = |solutions: &Solutions| {
        let best = solutions
            .iter()
            .min_by(|a, b| level(a.1).total_cmp(&level(b.1)))
            .map(|(&left_out, _)| left_out)?;
        let of = |left_out| Some((left_out, *solutions.get(&left_out)?));
        let fitting = [None, suspect, best]
            .into_iter()
            .filter_map(of)
            .find(|(_, solution)| level(solution) <= limit);
        fitting.or(of(None))
    };
    senders.iter().map(choose).collect()
}
