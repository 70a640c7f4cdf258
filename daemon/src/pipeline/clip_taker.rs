//! Passes clips of the input from the reader to the diagnosis. It never waits.

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;
use rollcall_dsp::diagnosis::{self, Clip};
use rollcall_dsp::{Input, Profile};

/// When replaying a recording, the stages hold fewer than this many clips' worth of samples.
const CLIPS_WAITING: usize = 4;

pub struct ClipTaker {
    profile: Profile,
    taker: diagnosis::ClipTaker,
    clips: Sender<Clip>,
}

pub fn clips(profile: &Profile) -> (ClipTaker, Receiver<Clip>) {
    let (clips, taken) = bounded(CLIPS_WAITING);
    let taker = ClipTaker {
        profile: profile.clone(),
        taker: diagnosis::ClipTaker::new(profile),
        clips,
    };
    (taker, taken)
}

impl ClipTaker {
    /// A clip is dropped if the channel is full.
    pub fn feed(&mut self, input: Input, time_s: f64, samples: &[Complex32]) {
        (self.taker).feed(input, time_s, samples, |clip| _ = self.clips.try_send(clip));
    }

    /// Starts afresh, as on another frequency.
    pub fn discard(&mut self) {
        self.taker = diagnosis::ClipTaker::new(&self.profile);
    }

    pub fn flush(&mut self) {
        if let Some(clip) = self.taker.finish() {
            let _ = self.clips.try_send(clip);
        }
    }
}
