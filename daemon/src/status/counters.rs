//! What the pipeline's threads count as they work. Nothing here knows of an exporter.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::scope::Scope;

/// A stage of the receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    Sync,
    Despread,
    MatchedFilter,
    RstMap,
}

impl Stage {
    /// In the order that samples pass through them.
    pub const ALL: [Self; 4] = [
        Self::Sync,
        Self::Despread,
        Self::MatchedFilter,
        Self::RstMap,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sync => "sync",
            Self::Despread => "despread",
            Self::MatchedFilter => "matched-filter",
            Self::RstMap => "rst-map",
        }
    }
}

/// When something last happened, readable from any thread.
#[derive(Debug)]
struct Heartbeat {
    origin: Instant,
    /// Nanoseconds after `origin`, or 0 for never.
    last_ns: AtomicU64,
}

impl Default for Heartbeat {
    fn default() -> Self {
        Self {
            origin: Instant::now(),
            last_ns: AtomicU64::new(0),
        }
    }
}

impl Heartbeat {
    fn beat(&self) {
        let now_ns = self.origin.elapsed().as_nanos() as u64;
        self.last_ns.store(now_ns.max(1), Relaxed);
    }

    fn silence(&self) -> Duration {
        match self.last_ns.load(Relaxed) {
            0 => Duration::MAX,
            last_ns => (self.origin.elapsed()).saturating_sub(Duration::from_nanos(last_ns)),
        }
    }
}

#[derive(Debug, Default)]
struct StageCounters {
    busy_ns: AtomicU64,
    /// Dips below zero when a stage takes an item before its sender has counted it.
    queued: AtomicI64,
    /// 0 until there is a queue.
    capacity: AtomicUsize,
    shed_samples: AtomicU64,
    heartbeat: Heartbeat,
}

/// The live counters, shared by all threads.
#[derive(Debug, Default)]
pub struct Counters {
    samples: AtomicU64,
    thinned_samples: AtomicU64,
    search_threads: AtomicUsize,
    /// The bits of a float.
    time_s: AtomicU64,
    /// Likewise, or 0 while it is unknown.
    unix_origin_s: AtomicU64,
    source_heartbeat: Heartbeat,
    reader_heartbeat: Heartbeat,
    stages: [StageCounters; 4],
    pub scope: Scope,
}

/// The counters at one moment.
#[derive(Clone, Debug)]
pub struct PipelineStats {
    /// Read from the source, shed or not.
    pub samples: u64,
    /// Of those, the ones that got a thinner search.
    pub thinned_samples: u64,
    /// Since the source last gave samples; [`Duration::MAX`] if it never has.
    pub source_silence: Duration,
    /// Since a read of the source last returned, with samples or without.
    pub reader_silence: Duration,
    pub stages: [StageStats; 4],
}

#[derive(Clone, Debug)]
pub struct StageStats {
    pub stage: Stage,
    pub threads: usize,
    /// Added up over its threads.
    pub busy: Duration,
    pub queue_depth: usize,
    /// Input samples dropped because this stage could not keep up.
    pub shed_samples: u64,
    /// Since the stage last finished some work; [`Duration::MAX`] if it never has.
    pub silence: Duration,
}

impl PipelineStats {
    pub fn shed_samples(&self) -> u64 {
        self.stages.iter().map(|stage| stage.shed_samples).sum()
    }
}

impl Counters {
    fn of(&self, stage: Stage) -> &StageCounters {
        &self.stages[stage as usize]
    }

    pub fn count_samples(&self, samples: u64) {
        self.samples.fetch_add(samples, Relaxed);
        self.source_heartbeat.beat();
    }

    pub fn count_read(&self) {
        self.reader_heartbeat.beat();
    }

    /// Sets the stream time. A pipeline that starts later continues from it.
    pub fn set_time_s(&self, time_s: f64) {
        self.time_s.store(time_s.to_bits(), Relaxed);
    }

    /// The stream time that the source has come to, which is ahead of the reports.
    pub fn time_s(&self) -> f64 {
        f64::from_bits(self.time_s.load(Relaxed))
    }

    pub fn set_unix_origin_s(&self, origin_s: Option<f64>) {
        (self.unix_origin_s).store(origin_s.map_or(0, f64::to_bits), Relaxed);
    }

    /// The Unix time of stream time zero, by the source's latest estimate.
    pub fn unix_origin_s(&self) -> Option<f64> {
        let bits = self.unix_origin_s.load(Relaxed);
        (bits != 0).then(|| f64::from_bits(bits))
    }

    pub fn count_queued(&self, stage: Stage, change: i64) {
        self.of(stage).queued.fetch_add(change, Relaxed);
    }

    pub fn count_shed(&self, stage: Stage, samples: u64) {
        self.of(stage).shed_samples.fetch_add(samples, Relaxed);
    }

    pub fn count_thinned(&self, samples: u64) {
        self.thinned_samples.fetch_add(samples, Relaxed);
    }

    pub fn set_search_threads(&self, threads: usize) {
        self.search_threads.store(threads, Relaxed);
    }

    /// Runs `work`, and counts its time towards `stage`.
    pub fn time<T>(&self, stage: Stage, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        let counters = self.of(stage);
        let busy_ns = start.elapsed().as_nanos() as u64;
        counters.busy_ns.fetch_add(busy_ns, Relaxed);
        counters.heartbeat.beat();
        result
    }

    pub fn set_queue_capacity(&self, stage: Stage, capacity: usize) {
        self.of(stage).capacity.store(capacity, Relaxed);
    }

    pub fn is_queue_full(&self, stage: Stage) -> bool {
        // One item may be between the channel and the count.
        (1..=self.queue_depth(stage) + 1).contains(&self.of(stage).capacity.load(Relaxed))
    }

    fn queue_depth(&self, stage: Stage) -> usize {
        self.of(stage).queued.load(Relaxed).max(0) as usize
    }

    pub fn read(&self) -> PipelineStats {
        PipelineStats {
            samples: self.samples.load(Relaxed),
            thinned_samples: self.thinned_samples.load(Relaxed),
            source_silence: self.source_heartbeat.silence(),
            reader_silence: self.reader_heartbeat.silence(),
            stages: Stage::ALL.map(|stage| StageStats {
                stage,
                threads: match stage {
                    Stage::Sync => 1,
                    _ => self.search_threads.load(Relaxed).max(1),
                },
                busy: Duration::from_nanos(self.of(stage).busy_ns.load(Relaxed)),
                queue_depth: self.queue_depth(stage),
                shed_samples: self.of(stage).shed_samples.load(Relaxed),
                silence: self.of(stage).heartbeat.silence(),
            }),
        }
    }
}
