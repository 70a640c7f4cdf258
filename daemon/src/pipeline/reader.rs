//! The thread that reads the source and keeps stream time across whatever is lost.

use std::sync::Arc;

use crossbeam_channel::{Receiver, TryRecvError};
use num_complex::Complex32;

use super::queue::{Closed, Gap, Inlet};
use super::stats::Counters;
use crate::recorder::Tap;
use crate::source::{Chunk, GapCause, Source};

pub enum Command {
    Pause,
    Resume,
    Stop,
}

/// What the reader hands to the sync stage.
pub struct Samples {
    /// How many samples went unheard since the last buffer.
    pub skipped: u64,
    pub buffer: Vec<Complex32>,
}

pub struct Reader {
    // Declared before `source`, so that the stages drain while a slow driver closes.
    output: Inlet<Samples>,
    source: Box<dyn Source>,
    used_buffers: Receiver<Vec<Complex32>>,
    commands: Receiver<Command>,
    counters: Arc<Counters>,
    tap: Tap,
    sample_rate: f64,
    skipped: u64,
}

impl Reader {
    pub fn new(
        source: Box<dyn Source>,
        output: Inlet<Samples>,
        used_buffers: Receiver<Vec<Complex32>>,
        commands: Receiver<Command>,
        counters: &Arc<Counters>,
        tap: Tap,
    ) -> Self {
        Self {
            sample_rate: source.info().sample_rate,
            output,
            source,
            used_buffers,
            commands,
            counters: counters.clone(),
            tap,
            skipped: 0,
        }
    }

    /// Reads until the stream ends, fails or is stopped, and then closes the source.
    pub fn run(mut self) -> anyhow::Result<()> {
        let mut buffer = Vec::new();
        while self.obey_commands()? {
            match self.source.read(&mut buffer)? {
                Chunk::Samples => match self.forward(buffer) {
                    Ok(spare) => buffer = spare,
                    Err(Closed) => break,
                },
                Chunk::Gap { samples, cause } => self.skip(samples, cause),
                Chunk::Idle => {}
                Chunk::End => break,
            }
        }
        Ok(())
    }

    /// Tells whether to read on. A pause is spent in here.
    fn obey_commands(&mut self) -> anyhow::Result<bool> {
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
                (Command::Pause, false) => self.source.pause()?,
                (Command::Resume, true) => self.source.resume()?,
                _ => continue,
            }
            paused = !paused;
        }
    }

    /// Passes `buffer` on, and returns another to read into.
    fn forward(&mut self, buffer: Vec<Complex32>) -> Result<Vec<Complex32>, Closed> {
        let (time_s, length) = (self.time_s(), buffer.len() as u64);
        self.tap.samples(self.counters.position(), &buffer);
        self.counters.count_samples(length);
        let skipped = self.skipped;
        match self.output.send(Samples { skipped, buffer })? {
            None => {
                self.skipped = 0;
                Ok(self.used_buffers.try_recv().unwrap_or_default())
            }
            Some(shed) => {
                self.skipped = skipped.saturating_add(length);
                self.output.count_shed(time_s, length, self.sample_rate);
                Ok(shed.buffer)
            }
        }
    }

    fn skip(&mut self, samples: u64, cause: GapCause) {
        self.tap.gap(cause);
        let cause = match cause {
            GapCause::Overflow => Some("overflow"),
            GapCause::Sleep => Some("sleep"),
            // Part of the protocol, many times a second, and no loss.
            GapCause::OwnBurst => None,
            GapCause::Unrecorded => None,
        };
        self.output.note_gaps(cause.map(|cause| Gap {
            time_s: self.time_s(),
            duration_s: samples as f64 / self.sample_rate,
            cause,
        }));
        self.counters.count_unheard(samples);
        self.skipped = self.skipped.saturating_add(samples);
    }

    fn time_s(&self) -> f64 {
        self.counters.position() as f64 / self.sample_rate
    }
}
