//! Joins the receiver's reports to the protocol.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use rollcall_dsp::{Profile, Report};
use rollcall_protocol::network::Memory;
use rollcall_protocol::{Address, Burst, Discovery, Neighbor, Phase, SettingsError};

use crate::air::{air, burst, stream_time};
use crate::channels::Channels;
use crate::event::{Event, Gap};
use crate::occupancy::{Occupancy, OccupancyMeter};
use crate::row::NeighborRow;
use crate::schedule::{OwnSlot, Planned, Schedule, SlotClock};
use crate::self_interference::OwnBursts;
use crate::settings::Settings;
use crate::translation::Translator;
use crate::tuning::{RETUNE_GAP, Retune, Tuning, Visit};

/// One node. All its times are stream time, which starts at zero and never goes back.
///
/// 1. Ahead of the air, call [`plan`](Self::plan) every [`PLANNING_INTERVAL`](crate::PLANNING_INTERVAL), and
///    send in the slots that it gives. A driver that cannot send never calls it.
/// 2. Behind the air, hand in the receiver's reports, in order.
/// 3. While it sleeps there are none, so call [`handle_timeout`](Self::handle_timeout) at
///    [`poll_timeout`](Self::poll_timeout).
/// 4. Drain [`poll_event`](Self::poll_event) after each `handle_` call.
pub struct Node {
    profile: Profile,
    discovery: Discovery,
    schedule: Schedule,
    translator: Translator,
    channels: Channels,
    occupancy: OccupancyMeter,
    tuning: Tuning,
    /// The frequency as of the last event that was polled.
    told_frequency_hz: Option<f64>,
    report_interval_s: Option<f64>,
    /// The end of the last report or gap.
    time_s: f64,
    detections: u64,
    gives_detections: bool,
    /// These events are delivered before the protocol's own.
    events: VecDeque<Event>,
    bursts: Vec<Burst>,
}

impl Node {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let mut discovery = Discovery::new(&settings.protocol, air(settings), settings.id)?;
        discovery.set_network(settings.network.clone());
        Ok(Self {
            profile: settings.air.clone(),
            discovery,
            schedule: Schedule::new(settings),
            translator: Translator::new(settings),
            channels: Channels::default(),
            occupancy: OccupancyMeter::default(),
            tuning: Tuning::new(&settings.frequencies_hz),
            told_frequency_hz: settings.frequencies_hz.first().copied(),
            report_interval_s: settings.protocol.report_interval_s,
            time_s: 0.0,
            detections: 0,
            gives_detections: true,
            events: VecDeque::new(),
            bursts: Vec::new(),
        })
    }

    /// Leaves out the `detection` events, for a driver that would not read them.
    pub fn omit_detections(&mut self) {
        self.gives_detections = false;
    }

    /// Decides at most `room` of the slots that begin soon, and calls `send` for each that we send in.
    pub fn plan(&mut self, clock: SlotClock, room: usize, send: impl FnMut(OwnSlot)) -> Planned {
        self.schedule.plan(&mut self.discovery, clock, room, send)
    }

    /// Takes a report and the `gaps` before it. Our own bursts are first removed from it.
    pub fn handle_report(&mut self, gaps: &[Gap], report: &mut Report, own: OwnBursts) {
        own.remove_from(
            &mut report.detections,
            self.discovery.id(),
            self.profile.burst_s(),
        );
        for gap in gaps {
            if let Some(retune) =
                (self.tuning.planned).take_if(|_| gap.cause.as_str() == RETUNE_GAP)
            {
                self.handle_time(stream_time(gap.time_s));
                let (rows, left_hz) = (self.rows().collect(), self.tuning.frequency_hz);
                self.tuning.move_to(retune.frequency_hz, gap.time_s, rows);
                self.leave_frequency(left_hz, gap.time_s);
            }
            self.events.push_back(Event::Gap(gap.clone()));
        }
        if self.gives_detections {
            self.events
                .extend(report.detections.iter().map(Event::from));
        }
        self.detections += report.detections.len() as u64;
        let earlier_s = std::mem::replace(&mut self.time_s, report.span_s.end);

        let end = stream_time(report.span_s.end);
        // A dead radio could hear nobody, so its time is not listening.
        let start = if report.is_blank {
            end
        } else {
            stream_time(report.span_s.start)
        };
        self.bursts.clear();
        self.bursts.extend(report.detections.iter().map(burst));
        self.discovery.handle_estimate(report.estimated_neighbors);
        let faint_links = report.faint_links.iter();
        (self.discovery).handle_faint_links(
            faint_links.map(|link| (link.node, link.snr_db, link.delivery_ratio)),
        );
        self.discovery.handle_span(start..end, &self.bursts);
        if report.channels().next().is_some() {
            self.match_channels_to_table();
            self.channels.update(report);
        }
        self.occupancy
            .add(&report.span_s, report.occupancy.map(Into::into));
        self.tuning.plan(&self.discovery);
        let intervals = |time_s: f64| Some((time_s / self.report_interval_s?).floor());
        if intervals(self.time_s) > intervals(earlier_s) {
            self.report_links();
        }
    }

    fn report_links(&mut self) {
        self.translate_events();
        let time_s = self.time_s;
        let reports = Vec::from_iter(self.rows().map(|row| Event::LinkReport { time_s, row }));
        self.events.extend(reports);
    }

    /// Starts afresh after a retune, since nothing heard on the old frequency holds on the new one.
    fn leave_frequency(&mut self, previous_frequency_hz: Option<f64>, time_s: f64) {
        self.translate_events();
        self.discovery.handle_retune();
        let first = self.events.len();
        self.translate_events();
        let is_start = |event: &Event| matches!(event, Event::RoundStart { .. });
        let ended = self
            .events
            .range(first..)
            .take_while(|event| !is_start(event))
            .count();
        let retune = Event::Retune {
            time_s,
            previous_frequency_hz,
            to_hz: self.tuning.frequency_hz,
        };
        self.events.insert(first + ended, retune);
        self.occupancy = OccupancyMeter::default();
    }

    /// Takes the Unix time of stream time zero, which aligned rounds need.
    pub fn handle_unix_origin(&mut self, unix_s: f64) {
        self.discovery.handle_unix_origin(unix_s);
    }

    /// When a sleeping node wants to be woken.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.discovery.poll_timeout()
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        self.discovery.handle_timeout(now);
    }

    /// Moves on to `now` with nothing heard. A sleeping node needs that before a request or new settings.
    pub fn handle_time(&mut self, now: Duration) {
        self.discovery.handle_span(now..now, &[]);
    }

    /// Starts a round at `start`, or else at once.
    pub fn handle_round_request(&mut self, start: Option<Duration>, is_fresh: bool) {
        match start {
            Some(start) => self.discovery.request_round_at(start, is_fresh),
            None => self.discovery.request_round(),
        }
    }

    /// Takes on the settings that need no new receiver.
    pub fn handle_settings(&mut self, settings: &Settings) -> Result<(), SettingsError> {
        let picked = (self.discovery.id())
            .filter(|&code| settings.picks_code() && code <= settings.air.nodes);
        (self.discovery).reconfigure(&settings.protocol, air(settings), settings.id.or(picked))?;
        self.discovery.set_network(settings.network.clone());
        self.translator = Translator::new(settings);
        self.report_interval_s = settings.protocol.report_interval_s;
        Ok(())
    }

    /// Goes on after a `gap` with a new radio and receiver, in a new round. The table stays, unless the
    /// profile or the frequency changes: the same id is then another node.
    pub fn handle_restart(&mut self, gap: Gap, settings: &Settings) -> Result<(), SettingsError> {
        self.time_s = gap.time_s + gap.duration_s;
        self.handle_time(stream_time(self.time_s));
        self.events.push_back(Event::Gap(gap));
        self.channels.forget();
        (self.occupancy, self.schedule) = (OccupancyMeter::default(), Schedule::new(settings));
        self.discovery.handle_faint_links([]);
        let left = std::mem::replace(&mut self.tuning, Tuning::new(&settings.frequencies_hz));
        match left.frequency_hz == self.tuning.frequency_hz {
            true => self.discovery.handle_reload(self.profile != settings.air),
            false => self.leave_frequency(left.frequency_hz, self.time_s),
        }
        self.profile = settings.air.clone();
        self.handle_settings(settings)
    }

    /// Restores the counters and the code that an earlier run saved.
    pub fn restore_memory(&mut self, memory: &Memory) {
        self.discovery.restore_memory(memory);
    }

    /// Puts saved neighbors back, with no event.
    pub fn restore(&mut self, neighbors: &[Neighbor]) {
        for &neighbor in neighbors {
            self.discovery.restore(neighbor);
        }
        self.match_channels_to_table();
    }

    /// Puts saved neighbors back in the middle of a run, with an event for each that enters the table.
    pub fn readmit(&mut self, neighbors: &[Neighbor]) {
        let known: BTreeSet<u32> = self.discovery.neighbors().map(|row| row.node).collect();
        self.restore(neighbors);
        let entered = (self.discovery.neighbors()).filter(|row| !known.contains(&row.node));
        self.events.extend(entered.map(|row| Event::NeighborUp {
            node: row.node,
            sender: self.translator.sender(row),
            time_s: self.time_s,
            snr_db: row.snr_db,
            cfo_hz: row.cfo_hz,
        }));
    }

    /// The oldest event not yet taken.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.translate_events();
        let event = self.events.pop_front()?;
        if let Event::Retune { to_hz, .. } = event {
            self.told_frequency_hz = to_hz;
        }
        Some(event)
    }

    /// Moves the protocol's events behind our own.
    fn translate_events(&mut self) {
        let mut has_table_changed = false;
        while let Some(event) = self.discovery.poll_event() {
            let event = self
                .translator
                .event(&event, &self.discovery, &self.channels);
            has_table_changed |= matches!(
                event,
                Some(
                    Event::NeighborUp { .. }
                        | Event::NeighborDown { .. }
                        | Event::NeighborChange { .. }
                )
            );
            self.events.extend(event);
        }
        if has_table_changed {
            self.match_channels_to_table();
        }
    }

    /// When the receiver should forget its tracks: the start of the next round, if that is a fresh one.
    pub fn fresh_start(&self) -> Option<Duration> {
        let round = self.discovery.planned_round()?;
        round.is_fresh.then_some(round.start)
    }

    /// The change of frequency that the driver is to make next. It reports that as a gap of [`RETUNE_GAP`], and
    /// has the receiver forget its tracks.
    pub fn planned_retune(&self) -> Option<Retune> {
        self.tuning.planned
    }

    /// The frequency as of the last event polled. It is also that of the next event, unless that is a
    /// [`Event::Retune`].
    pub fn frequency_hz(&self) -> Option<f64> {
        self.told_frequency_hz
    }

    /// The tables of the other frequencies that it has been on.
    pub fn visits(&self) -> &[Visit] {
        &self.tuning.visits
    }

    /// The protocol's state.
    pub fn discovery(&self) -> &Discovery {
        &self.discovery
    }

    pub fn address(&self) -> Option<Address> {
        Some(self.discovery.network()?.address)
    }

    /// The table, by id.
    pub fn rows(&self) -> impl Iterator<Item = NeighborRow> {
        (self.discovery.neighbors()).map(|neighbor| {
            self.translator
                .row(neighbor, &self.discovery, &self.channels)
        })
    }

    pub fn channels(&self) -> &Channels {
        &self.channels
    }

    pub fn recent_occupancy(&self) -> Option<Occupancy> {
        self.occupancy.recent()
    }

    pub fn time_s(&self) -> f64 {
        self.time_s
    }

    pub fn detections(&self) -> u64 {
        self.detections
    }

    /// The last event of a run, whose source gave this many `samples`.
    pub fn summary(&self, samples: u64, shed_samples: u64) -> Event {
        Event::Summary {
            time_s: self.time_s,
            neighbors: self.discovery.neighbors().map(|row| row.node).collect(),
            address: self.address(),
            addresses: self
                .discovery
                .neighbors()
                .filter_map(|row| row.address)
                .collect(),
            samples,
            shed_samples,
            detections: self.detections,
            occupancy: self.occupancy.overall(),
            table: match self.discovery.phase() {
                Phase::Finished => Vec::new(),
                _ => self.rows().collect(),
            },
        }
    }

    fn match_channels_to_table(&mut self) {
        self.channels
            .follow(self.discovery.neighbors().map(|row| row.node));
    }
}
