//! One run of a network, from nothing.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use rollcall_node::{PLANNING_INTERVAL, PLANNING_LEAD_S};
use rollcall_protocol::AfterRound;
use rollcall_sim::shared_air::{Link, SharedAir};

use super::curve::Outcome;
use super::model::Model;
use super::sent::{Sent, SentLog};
use super::station::Station;
use super::{Phy, Scenario};

/// A burst is remembered for this long after it has ended, which outlasts any receiver's lag.
const KEPT_S: f64 = 0.25;
/// A step of fewer modelled nodes is not worth handing to another thread.
const MIN_MODELLED_NODES_A_JOB: usize = 64;

pub struct Trial {
    air: SharedAir,
    stations: Vec<Station>,
    /// By station.
    pub(super) sent: Vec<SentLog>,
    /// The air's time that the last step covered.
    span_s: Range<f64>,
    /// The planning intervals so far, and those in one step.
    intervals: u32,
    intervals_a_step: u32,
    end_s: f64,
    kept_s: f64,
    min_nodes_a_job: usize,
}

impl Trial {
    /// Each node runs for the slots of `duration_s`, by its own clock.
    pub fn new(scenario: &Scenario, phy: &Phy, duration_s: f64) -> anyhow::Result<Self> {
        let (members, air) = scenario.deploy()?;
        let mut links = vec![Vec::new(); members.len()];
        for link in air.links().iter().filter(|link| members[link.from].sends) {
            links[link.to].push(*link);
        }
        let model = match phy {
            Phy::Waveform => None,
            Phy::Model(Some(model)) => Some(Arc::clone(model)),
            _ => Some(Arc::new(Model::built_in(
                scenario.node.air.timing,
                scenario.detector.kind,
            ))),
        };
        let length_s = scenario.slots_in(duration_s) as f64 * scenario.node.air.slot_s();
        let station = |(index, links): (usize, Vec<Link>)| {
            let is_real = matches!(*phy, Phy::WaveformAt(real) if real == index);
            Station::new(
                scenario,
                &air,
                (index, &members),
                &links,
                model.as_ref().filter(|_| !is_real),
                length_s,
            )
        };
        let stations: Vec<Station> =
            (links.into_iter().enumerate().map(station)).collect::<anyhow::Result<_>>()?;
        Ok(Self {
            sent: stations.iter().map(|_| SentLog::default()).collect(),
            span_s: 0.0..0.0,
            intervals: 0,
            intervals_a_step: intervals_a_step(scenario, phy),
            end_s: length_s + scenario.node.air.slot_s(),
            kept_s: KEPT_S + 12.0 * scenario.node.air.burst_s(),
            min_nodes_a_job: if matches!(phy, Phy::Waveform) {
                1
            } else {
                MIN_MODELLED_NODES_A_JOB
            },
            stations,
            air,
        })
    }

    /// Has every node plan, and then listen as far as the plans of the others allow. Returns the share of the trial that this
    /// took, or `None` once it is over.
    pub fn step(&mut self) -> Option<f64> {
        if self.span_s.end >= self.end_s {
            return None;
        }
        let first = self.intervals + 1;
        self.intervals += self.intervals_a_step;
        let time_of = |intervals: u32| {
            (PLANNING_INTERVAL * intervals)
                .as_secs_f64()
                .min(self.end_s)
        };
        let (start_s, end_s, air) = (self.span_s.end, time_of(self.intervals), &self.air);
        self.span_s = start_s..end_s;
        let stations = self.stations.par_iter_mut().zip(&mut self.sent);
        stations
            .with_min_len(self.min_nodes_a_job)
            .for_each(|(station, log)| {
                log.forget_before(start_s - self.kept_s);
                station.plan(start_s, air);
                station.begin_step(log);
            });
        let stations = self.stations.par_iter_mut();
        stations
            .with_min_len(self.min_nodes_a_job)
            .for_each(|station| {
                for until_s in (first..=self.intervals).map(time_of) {
                    station.listen(until_s, until_s >= self.end_s, &self.sent);
                    if until_s < end_s {
                        station.plan(until_s, air);
                    }
                }
            });
        Some((end_s - start_s) / self.end_s)
    }

    /// Changes the links for the bursts that are sent from now on, as a testbed's reload does. Only waveforms follow it.
    pub fn set_links(&self, scenario: &Scenario) {
        let (table, air) = (&scenario.testbed, &scenario.node.air);
        self.air.set_topology(&table.topology(&table.members(air)));
    }

    pub fn stations(&self) -> &[Station] {
        &self.stations
    }

    pub fn stations_mut(&mut self) -> &mut [Station] {
        &mut self.stations
    }

    /// The air's time that the last step covered.
    pub fn span_s(&self) -> Range<f64> {
        self.span_s.clone()
    }

    /// The bursts that a station began in the last step.
    pub fn sent_by(&self, station: usize) -> impl Iterator<Item = &Sent> {
        (self.sent[station].since(self.span_s.start))
            .take_while(|sent| sent.time_s < self.span_s.end)
    }

    pub(super) fn links(&self) -> Arc<[Link]> {
        self.air.links()
    }

    pub(super) fn outcome(&self) -> Outcome {
        let mut outcome = Outcome::default();
        for station in &self.stations {
            (station.discoveries).add_to(&mut outcome, station.node.discovery());
        }
        let senders = self.stations.iter().filter(|station| station.member.sends);
        let paces =
            Vec::from_iter(senders.map(|station| station.node.discovery().pace().p_transmit));
        outcome.p_transmit = paces.iter().sum::<f64>() / paces.len().max(1) as f64;
        outcome
    }
}

/// Slots are decided well ahead, so a node can run for several intervals with no news of the others, and its table
/// stays in the cache. That fails for a sleeping node, which sends as soon as it wakes, and for waveforms, which
/// are drawn from the shared air as it stands.
fn intervals_a_step(scenario: &Scenario, phy: &Phy) -> u32 {
    let lookahead_s = PLANNING_LEAD_S - scenario.node.air.burst_s() - scenario.node.air.slot_s();
    match (phy, scenario.node.protocol.after_round) {
        (Phy::Model(_), after_round) if after_round != AfterRound::Sleep => {
            ((lookahead_s / PLANNING_INTERVAL.as_secs_f64()) as u32).max(1)
        }
        _ => 1,
    }
}
