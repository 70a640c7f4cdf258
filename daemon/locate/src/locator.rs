//! Takes detections as they come, keeps a few seconds of them, and gives fixes.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use nalgebra::{DMatrix, DVector, Vector3};

use crate::LIGHT_M_S;
use crate::fixes::{Fix, Judge, Measurement};
use crate::matching::{self, Arrival, Burst, MAX_SKEW_S, Sighting};
use crate::multilateration::Ranges;
use crate::offsets::{MAX_TERMS, Offsets};
use crate::site::{MIN_GATEWAYS, Refusal, Signal, Site, extent};

/// Over this long, a clock's offset fits a cubic, and a sender moves in a straight line.
const MAX_STRETCH_S: f64 = 1.0;
/// The clocks are fitted this far beyond a stretch. The margin is the first that gives enough gateways more than
/// `KNOWN_BURSTS` bursts of known senders.
const MARGINS_S: [f64; 4] = [MAX_SKEW_S, 1.0, 2.0, 4.0];
const KNOWN_BURSTS: usize = 20;
/// One gateway's detections may come this much later than the others'.
const MAX_LAG_S: f64 = 1.5;
const MAX_SIGHTINGS: usize = 100_000;
const MAX_CONFLICTS: usize = 4096;
const MAX_DRIFT: f64 = 200e-6;
/// A stream whose start time moves by this much has restarted.
const RESTART_S: f64 = 0.1;
/// Prior standard deviations of the polynomial terms, in metres and seconds: of a clock, whose rate may wander by
/// 0.05 ppm a second, and of a range.
const CLOCK_PRIORS: [f64; MAX_TERMS] = [1e5, 1e5, 8.0, 4.0];
const RANGE_PRIORS: [f64; 2] = [1e5, 40.0];
/// An arrival is of no use while its clock's uncertainty exceeds this.
const MAX_CLOCK_UNCERTAINTY_CHIPS: f64 = 0.25;

#[derive(Default)]
struct Gateway {
    /// Each with the number of its clock. Samples are counted anew after a gap or a restart.
    sightings: VecDeque<(u64, Sighting)>,
    clock: u64,
    latest: Option<Sighting>,
}

pub struct Locator {
    site: Site,
    signal: Signal,
    stretch_s: f64,
    stretches_a_fix: i64,
    /// Stretches count from the Unix epoch.
    next_stretch: i64,
    gateways: Vec<Gateway>,
    judge: Judge,
    /// By sender, the fixes of the stretches that are yet to be averaged.
    parts: BTreeMap<u32, Vec<Fix>>,
    fixes: VecDeque<Fix>,
    /// Why there is no fix yet, from the stretch that came closest to one.
    shortfall: Option<Refusal>,
    late: u64,
    /// The ids that have two senders, and until when.
    conflicts: BTreeMap<u32, f64>,
}

impl Locator {
    /// It gives each sender a fix every `every_s`.
    pub fn new(site: Site, signal: Signal, every_s: f64) -> Result<Self, Refusal> {
        site.validate()?;
        let stretches = (every_s / MAX_STRETCH_S).ceil();
        Ok(Self {
            gateways: site.gateways.iter().map(|_| Gateway::default()).collect(),
            judge: Judge::new(signal.chip_m()),
            site,
            signal,
            stretch_s: every_s / stretches,
            stretches_a_fix: stretches as i64,
            next_stretch: i64::MIN,
            parts: BTreeMap::new(),
            fixes: VecDeque::new(),
            shortfall: Some(Refusal::Unmatched),
            late: 0,
            conflicts: BTreeMap::new(),
        })
    }

    /// `gateway` is an index into the site's. All gateways' detections must come in about the order of their times.
    pub fn handle_sighting(&mut self, gateway: usize, sighting: Sighting) {
        let is_possible = [sighting.time_s, sighting.unix_time_s, sighting.snr_db]
            .iter()
            .all(|value| value.abs() < 1e11);
        let Some(gateway) = self.gateways.get_mut(gateway).filter(|_| is_possible) else {
            return;
        };
        let origin_s = |sighting: Sighting| sighting.unix_time_s - sighting.time_s;
        let has_restarted = gateway
            .latest
            .replace(sighting)
            .is_some_and(|last| (origin_s(last) - origin_s(sighting)).abs() > RESTART_S);
        gateway.clock += u64::from(has_restarted);
        if sighting.unix_time_s < self.next_stretch as f64 * self.stretch_s {
            self.late += 1;
            return;
        }
        if gateway.sightings.len() == MAX_SIGHTINGS {
            gateway.sightings.pop_front();
        }
        gateway.sightings.push_back((gateway.clock, sighting));
        // A gateway whose wall clock is ahead must not close a stretch before the others' detections are in.
        let due_s = (self.next_stretch as f64 + 1.0) * self.stretch_s + MARGINS_S[3] + MAX_LAG_S;
        if sighting.unix_time_s > due_s {
            let mut latest_s = Vec::from_iter(
                self.gateways
                    .iter()
                    .filter_map(|gateway| Some(gateway.latest?.unix_time_s)),
            );
            latest_s.sort_by(|a, b| b.total_cmp(a));
            if let Some(now_s) = latest_s.get(MIN_GATEWAYS - 1) {
                self.work_until(now_s - MARGINS_S[3] - MAX_LAG_S);
            }
        }
    }

    /// The gateway has lost samples, and may have miscounted them.
    pub fn handle_gap(&mut self, gateway: usize) {
        if let Some(gateway) = self.gateways.get_mut(gateway) {
            gateway.clock += 1;
        }
    }

    /// Two senders have this id. It is left out from now until `until_unix_s`, with the detections that still wait.
    pub fn handle_conflict(&mut self, node: u32, until_unix_s: f64) {
        if self.conflicts.len() == MAX_CONFLICTS {
            self.conflicts.pop_first();
        }
        self.conflicts.insert(node, until_unix_s);
    }

    /// No more detections will come.
    pub fn finish(&mut self) {
        self.work_until(f64::INFINITY);
        self.average();
    }

    pub fn poll_fix(&mut self) -> Option<Fix> {
        self.fixes.pop_front()
    }

    /// Why there has been no fix, if there has been none.
    pub fn shortfall(&self) -> Option<Refusal> {
        let heard = self
            .gateways
            .iter()
            .filter(|gateway| gateway.latest.is_some())
            .count();
        (self.shortfall).map(|cause| {
            if heard < MIN_GATEWAYS {
                Refusal::TooFewHeard(heard)
            } else {
                cause
            }
        })
    }

    /// How many detections came after their stretch had been processed.
    pub fn late_sightings(&self) -> u64 {
        self.late
    }

    fn work_until(&mut self, end_s: f64) {
        loop {
            let stretch_of = |(_, sighting): &(u64, Sighting)| {
                (sighting.unix_time_s / self.stretch_s).floor() as i64
            };
            let waiting = self.gateways.iter().filter_map(|gateway| {
                gateway
                    .sightings
                    .iter()
                    .map(stretch_of)
                    .find(|&stretch| stretch >= self.next_stretch)
            });
            let Some(stretch) = waiting.min() else {
                return;
            };
            let [current, last] = [stretch, self.next_stretch.saturating_sub(1)]
                .map(|each| each.div_euclid(self.stretches_a_fix));
            let span_s = stretch as f64 * self.stretch_s..(stretch + 1) as f64 * self.stretch_s;
            if current != last {
                self.average();
            }
            if span_s.end > end_s {
                return;
            }
            let measurements = self.measure(&span_s);
            self.shortfall = self.shortfall.map(|cause| {
                if measurements.is_empty() {
                    cause
                } else {
                    Refusal::Unsolved
                }
            });
            for fix in self.judge.fixes(&measurements) {
                self.parts.entry(fix.node).or_default().push(fix);
                self.shortfall = None;
            }
            self.next_stretch = stretch + 1;
            for gateway in &mut self.gateways {
                gateway
                    .sightings
                    .retain(|(_, sighting)| sighting.unix_time_s > span_s.end - MARGINS_S[3]);
            }
        }
    }

    fn average(&mut self) {
        self.fixes.extend(
            std::mem::take(&mut self.parts)
                .values()
                .map(|parts| Fix::mean(parts)),
        );
    }

    /// The detections around `span_s`, by clock; the gateway of each clock; and how far they reach from the span's
    /// middle.
    fn window(&self, span_s: &Range<f64>) -> (Vec<Vec<Sighting>>, Vec<usize>, f64) {
        let is_within = |sighting: &Sighting, margin_s: f64| {
            (span_s.start - margin_s..span_s.end + margin_s).contains(&sighting.unix_time_s)
        };
        let suffices = |&margin_s: &f64| {
            let is_known = |(_, sighting): &&(u64, Sighting)| {
                is_within(sighting, margin_s)
                    && self.site.known_senders.contains_key(&sighting.node)
            };
            let served = self.gateways.iter().filter(|gateway| {
                gateway
                    .sightings
                    .iter()
                    .filter(is_known)
                    .nth(KNOWN_BURSTS)
                    .is_some()
            });
            served.count() >= MIN_GATEWAYS
        };
        let margin_s = MARGINS_S.into_iter().find(suffices).unwrap_or(MARGINS_S[3]);
        let (mut clocks, mut owners) = (Vec::<Vec<Sighting>>::new(), Vec::new());
        for (index, gateway) in self.gateways.iter().enumerate() {
            let near = Vec::from_iter(
                gateway
                    .sightings
                    .iter()
                    .filter(|(_, sighting)| is_within(sighting, margin_s)),
            );
            let mut runs = Vec::from_iter(near.chunk_by(|a, b| a.0 == b.0));
            // A radio that loses samples all the time would make the fit large, and add little.
            runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
            for run in runs.iter().take(3) {
                clocks.push(run.iter().map(|(_, sighting)| *sighting).collect());
                owners.push(index);
            }
        }
        (clocks, owners, margin_s + self.stretch_s / 2.0)
    }

    fn measure(&mut self, span_s: &Range<f64>) -> Vec<Measurement> {
        let (clocks, owners, reach_s) = self.window(span_s);
        let flight_s = 4.0 * extent(&self.site.gateways).1 / LIGHT_M_S;
        let tolerance_s = (MAX_DRIFT * reach_s + flight_s).min(self.signal.slot_s / 3.0);
        let mut bursts = matching::bursts(&clocks, &self.signal, tolerance_s);
        self.conflicts.retain(|_, until_s| *until_s > span_s.start);
        bursts
            .retain(|burst| burst.arrivals.len() > 1 && !self.conflicts.contains_key(&burst.node));
        let (mut known, mut others): (Vec<_>, Vec<_>) = bursts
            .into_iter()
            .partition(|burst| self.site.known_senders.contains_key(&burst.node));
        let is_shared = |burst: &Burst| burst.arrivals.len() >= MIN_GATEWAYS;
        self.shortfall = self.shortfall.map(|cause| match cause {
            Refusal::Unsolved => cause,
            _ if known.iter().any(is_shared) => Refusal::NobodyElse,
            Refusal::Unmatched if others.iter().any(is_shared) => Refusal::KnownSenderUnheard,
            _ => cause,
        });
        for burst in &mut known {
            let sender = Vector3::from(self.site.known_senders[&burst.node]);
            for arrival in &mut burst.arrivals {
                arrival.range_m -=
                    (sender - Vector3::from(self.site.gateways[owners[arrival.clock]])).norm();
            }
        }
        others.retain(|burst| span_s.contains(&burst.unix_time_s));
        let centre_s = others
            .first()
            .map(|burst| burst.time_s + span_s.start.midpoint(span_s.end) - burst.unix_time_s);
        let Some(offsets) = centre_s
            .and_then(|centre_s| Offsets::fit(&known, clocks.len(), centre_s, &CLOCK_PRIORS))
        else {
            return Vec::new();
        };
        let senders = others.chunk_by(|a, b| a.node == b.node);
        senders
            .filter_map(|bursts| self.ranges(bursts.into(), &offsets, &owners))
            .collect()
    }

    /// One sender's ranges at the mean time of its `bursts`. Their covariance includes the clocks' uncertainty.
    fn ranges(
        &self,
        mut bursts: Vec<Burst>,
        clocks: &Offsets,
        owners: &[usize],
    ) -> Option<Measurement> {
        let max_doubt_m2 = (MAX_CLOCK_UNCERTAINTY_CHIPS * self.signal.chip_m()).powi(2);
        for Burst {
            arrivals, time_s, ..
        } in &mut bursts
        {
            arrivals.retain(|arrival| clocks.variance_m2(arrival.clock, *time_s) < max_doubt_m2);
        }
        bursts.retain(|burst| burst.arrivals.len() >= MIN_GATEWAYS);
        let mut gateways = Vec::from_iter(
            bursts
                .iter()
                .flat_map(|burst| &burst.arrivals)
                .map(|arrival| owners[arrival.clock]),
        );
        gateways.sort_unstable();
        gateways.dedup();
        let count = Some(gateways.len()).filter(|&count| count >= MIN_GATEWAYS)?;

        // How each range depends on the clocks' coefficients.
        let (mut reliance, mut arrivals) = (
            DMatrix::zeros(count, clocks.coefficients.len()),
            vec![0.0; count],
        );
        for burst in &mut bursts {
            for Arrival { clock, range_m, .. } in &mut burst.arrivals {
                let row = gateways.binary_search(&owners[*clock]).ok()?;
                for (term, power) in clocks.basis(burst.time_s).into_iter().enumerate() {
                    reliance[(row, *clock * clocks.terms + term)] += power;
                }
                arrivals[row] += 1.0;
                (*range_m, *clock) = (*range_m - clocks.offset_m(*clock, burst.time_s), row);
            }
        }
        (reliance.row_iter_mut().zip(arrivals)).for_each(|(mut row, count)| row /= count);

        let first = &bursts[0];
        let after_s = bursts
            .iter()
            .map(|burst| burst.time_s - first.time_s)
            .sum::<f64>()
            / bursts.len() as f64;
        let fit = Offsets::fit(&bursts, count, first.time_s + after_s, &RANGE_PRIORS)?;
        let noise = DMatrix::from_fn(count, count, |a, b| {
            fit.covariance[(a * fit.terms, b * fit.terms)]
        });
        let ranges = Ranges {
            from: gateways
                .iter()
                .map(|&gateway| self.site.gateways[gateway])
                .collect(),
            ranges_m: DVector::from_fn(count, |row, _| fit.coefficients[row * fit.terms]),
            covariance: noise + &reliance * &clocks.covariance * reliance.transpose(),
            height_m: self.site.height_m,
        };
        Some(Measurement {
            node: first.node,
            unix_time_s: first.unix_time_s + after_s,
            bursts: bursts.len(),
            gateways,
            ranges,
        })
    }
}
