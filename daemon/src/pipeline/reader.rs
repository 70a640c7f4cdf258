//! The thread that reads the source and keeps stream time across whatever is lost.

use crossbeam_channel::{Receiver, TryRecvError};
use num_complex::Complex32;
use rollcall_node::tuning::{RETUNE_GAP, Retune};

use super::clip_taker::ClipTaker;
use super::queue::Closed;
use super::{RunningStages, StageFactory};
use crate::pipeline::recorder::Tap;
use crate::source::{Chunk, GapCause, Source, rescale};
use crate::status::event::Gap;
use crate::status::scope::Sampler;

pub enum Command {
    Pause,
    Resume,
    Stop,
    /// The receiver is to forget its tracks at this stream time.
    ForgetAt(f64),
    Tune(Retune),
}

/// What the reader hands to the sync stage.
pub struct Samples {
    /// How many samples went unheard since the last buffer.
    pub skipped: u64,
    pub slot_origin_s: f64,
    pub buffer: Vec<Complex32>,
    /// The sample of `buffer` from which the receiver begins afresh, if there is one.
    pub fresh_from: Option<usize>,
}

pub struct Reader {
    // These two are declared before `source`, so that the stages drain while a slow driver closes.
    output: RunningStages,
    factory: StageFactory,
    source: Box<dyn Source>,
    commands: Receiver<Command>,
    tap: Tap,
    sampler: Sampler,
    clip_taker: ClipTaker,
    sample_rate: f64,
    /// The stream time that earlier pipelines had come to.
    epoch_s: f64,
    /// Samples since the first, heard or not.
    position: u64,
    skipped: u64,
    forget_at_s: Option<f64>,
    planned_retune: Option<Retune>,
    /// The source has been moved to another frequency, and has given no samples since.
    is_tuning: bool,
}

impl Reader {
    pub(super) fn new(
        source: Box<dyn Source>,
        factory: StageFactory,
        commands: Receiver<Command>,
        tap: Tap,
        clip_taker: ClipTaker,
    ) -> anyhow::Result<Self> {
        factory.counters.count_read();
        let epoch_s = factory.counters.time_s();
        (factory.counters)
            .set_unix_origin_s(source.unix_origin_s().map(|origin_s| origin_s - epoch_s));
        Ok(Self {
            epoch_s,
            forget_at_s: None,
            planned_retune: None,
            is_tuning: false,
            sample_rate: source.info().sample_rate,
            output: factory.start_stages(&source.info())?,
            sampler: factory.counters.scope.attach(&source.info().input()),
            factory,
            source,
            commands,
            tap,
            clip_taker,
            position: 0,
            skipped: 0,
        })
    }

    /// Reads until the stream ends, fails or is stopped, and then closes the source.
    pub fn run(mut self) -> anyhow::Result<()> {
        let mut buffer = Vec::new();
        while self.handle_commands()? {
            self.factory.counters.count_read();
            self.tune_if_due()?;
            let chunk = self.source.read(&mut buffer)?;
            if let Chunk::Damaged { first, count } = chunk {
                self.note_damage(first, count);
            }
            match chunk {
                Chunk::Samples | Chunk::Damaged { .. } => match self.forward(buffer) {
                    Ok(spare) => buffer = spare,
                    Err(Closed) => break,
                },
                Chunk::Gap { samples, cause } => self.skip(samples, cause),
                Chunk::Retuned => self.restart_stages()?,
                Chunk::Idle => {}
                Chunk::End => break,
            }
        }
        self.clip_taker.flush();
        Ok(())
    }

    /// Tells whether to read on. A pause is spent in here.
    fn handle_commands(&mut self) -> anyhow::Result<bool> {
        let mut paused = false;
        loop {
            let command = match self.commands.try_recv() {
                Ok(command) => command,
                Err(TryRecvError::Empty) if paused => self.commands.recv().unwrap_or(Command::Stop),
                Err(TryRecvError::Empty) => return Ok(true),
                Err(TryRecvError::Disconnected) => Command::Stop,
            };
            match (command, paused) {
                (Command::Stop, _) => return Ok(false),
                (Command::ForgetAt(time_s), _) => {
                    self.forget_at_s = Some(time_s - self.epoch_s);
                    continue;
                }
                (Command::Tune(retune), _) => {
                    self.planned_retune = Some(retune);
                    continue;
                }
                (Command::Pause, false) => self.source.pause()?,
                (Command::Resume, true) => self.source.resume()?,
                _ => continue,
            }
            paused = !paused;
        }
    }

    fn tune_if_due(&mut self) -> anyhow::Result<()> {
        let (time_s, before) = (self.time_s(), self.source.info());
        let is_due = |retune: &mut Retune| retune.time.as_secs_f64() <= self.epoch_s + time_s;
        let Some(retune) = self.planned_retune.take_if(is_due) else {
            return Ok(());
        };
        self.source.tune(retune.frequency_hz);
        // A correction in ppm moves the channel by more at a higher frequency.
        if self.source.info() != before {
            self.restart_stages()?;
        }
        self.is_tuning = true;
        self.clip_taker.discard();
        self.output.samples.note_gaps([Gap {
            time_s,
            duration_s: 0.0,
            cause: RETUNE_GAP.into(),
        }]);
        Ok(())
    }

    /// Passes `buffer` on, and returns another to read into.
    fn forward(&mut self, buffer: Vec<Complex32>) -> Result<Vec<Complex32>, Closed> {
        let (time_s, length) = (self.time_s(), buffer.len() as u64);
        let slot_origin_s = self.source.slot_origin_s();
        self.tap.samples(self.position, slot_origin_s, &buffer);
        let counters = &self.factory.counters;
        self.sampler.feed(&counters.scope, self.position, &buffer);
        (self.clip_taker).feed(self.source.info().input(), self.epoch_s + time_s, &buffer);
        counters.count_samples(length);
        self.advance(length);
        let skipped = self.skipped;
        let ahead = self
            .forget_at_s
            .map(|at_s| ((at_s - time_s) * self.sample_rate) as usize);
        let fresh_from = ahead.filter(|&ahead| ahead < buffer.len());
        let samples = Samples {
            fresh_from: fresh_from.or(self.is_tuning.then_some(0)),
            skipped,
            slot_origin_s,
            buffer,
        };
        match self.output.samples.send(samples)? {
            None => {
                (self.skipped, self.is_tuning) = (0, false);
                self.forget_at_s.take_if(|_| fresh_from.is_some());
                Ok(self.output.used_buffers.try_recv().unwrap_or_default())
            }
            Some(shed) => {
                self.skipped = skipped.saturating_add(length);
                self.output
                    .samples
                    .count_shed(time_s, length, self.sample_rate);
                Ok(shed.buffer)
            }
        }
    }

    /// The receiver keeps running through the zeroed samples, so a burst with a few of them is not lost.
    fn note_damage(&mut self, first: usize, count: u64) {
        self.output.samples.note_gaps([Gap {
            time_s: self.time_s() + first as f64 / self.sample_rate,
            duration_s: count as f64 / self.sample_rate,
            cause: "invalid".into(),
        }]);
    }

    fn skip(&mut self, samples: u64, cause: GapCause) {
        self.tap.gap(cause);
        let cause = match cause {
            GapCause::Overflow => Some("overflow"),
            GapCause::Loss => Some("loss"),
            GapCause::Downtime if self.is_tuning => Some(RETUNE_GAP),
            GapCause::Downtime => Some("downtime"),
            GapCause::Sleep => Some("sleep"),
            // Our own bursts are part of the protocol and come many times a second, so they are not reported as gaps.
            GapCause::OwnBurst => None,
            GapCause::Unrecorded => None,
        };
        self.output.samples.note_gaps(cause.map(|cause| Gap {
            time_s: self.time_s(),
            duration_s: samples as f64 / self.sample_rate,
            cause: cause.into(),
        }));
        self.advance(samples);
        self.skipped = self.skipped.saturating_add(samples);
    }

    /// Replaces the stages with ones for the source as it is now, which start at the same stream time.
    fn restart_stages(&mut self) -> anyhow::Result<()> {
        let info = self.source.info();
        self.output = self.factory.start_stages(&info)?;
        self.tap.retune(info.sample_rate);
        self.sampler = self.factory.counters.scope.attach(&info.input());
        self.position = rescale(self.position, self.sample_rate, info.sample_rate);
        (self.sample_rate, self.skipped) = (info.sample_rate, self.position);
        Ok(())
    }

    fn advance(&mut self, samples: u64) {
        self.position = self.position.saturating_add(samples);
        let counters = &self.factory.counters;
        counters.set_time_s(self.epoch_s + self.time_s());
        counters.set_unix_origin_s(
            self.source
                .unix_origin_s()
                .map(|origin_s| origin_s - self.epoch_s),
        );
    }

    fn time_s(&self) -> f64 {
        self.position as f64 / self.sample_rate
    }
}
