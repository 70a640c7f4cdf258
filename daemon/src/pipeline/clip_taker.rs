//! Copies a short clip of the input now and then, for the diagnosis. It never waits.

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;
use rollcall_dsp::diagnosis::clip_samples;
use rollcall_dsp::{Input, Profile};

/// One clip is taken for each so many seconds of samples.
pub const INTERVAL_S: f64 = 2.0;
/// The stages of a recording hold far less than this many intervals.
const CLIPS_WAITING: usize = 2;

/// Samples in a row, but for gaps, which are left out.
pub struct Clip {
    pub input: Input,
    pub samples: Vec<Complex32>,
}

/// The diagnosis' end. It gives each clip's memory back.
pub struct Clips {
    pub taken: Receiver<Clip>,
    pub used: Sender<Vec<Complex32>>,
}

pub struct ClipTaker {
    profile: Profile,
    clip: Option<Clip>,
    /// The seconds of samples to let pass before the next clip begins.
    wait_s: f64,
    taken: Sender<Clip>,
    used: Receiver<Vec<Complex32>>,
}

pub fn clips(profile: &Profile) -> (ClipTaker, Clips) {
    let ((to_diagnosis, taken), (used, from_diagnosis)) =
        (bounded(CLIPS_WAITING), bounded(CLIPS_WAITING));
    let taker = ClipTaker {
        profile: profile.clone(),
        clip: None,
        wait_s: 0.0,
        taken: to_diagnosis,
        used: from_diagnosis,
    };
    (taker, Clips { taken, used })
}

impl ClipTaker {
    pub fn feed(&mut self, input: Input, samples: &[Complex32]) {
        let length = clip_samples(&self.profile, &input);
        if self.wait_s <= 0.0 && self.clip.is_none() {
            let mut samples = self.used.try_recv().unwrap_or_default();
            samples.clear();
            samples.reserve(length);
            (self.clip, self.wait_s) = (
                Some(Clip { input, samples }),
                self.wait_s.max(-INTERVAL_S) + INTERVAL_S,
            );
        }
        self.wait_s -= samples.len() as f64 / input.sample_rate;
        let Some(clip) = &mut self.clip else { return };
        let wanted = if clip.input == input {
            length - clip.samples.len()
        } else {
            0
        };
        clip.samples.extend(samples.iter().take(wanted));
        // At a low rate a clip would outlast its interval.
        if wanted <= samples.len() || self.wait_s < INTERVAL_S / 4.0 {
            self.flush();
        }
    }

    /// Hands over the clip as far as it has come. One that finds no room is let go.
    pub fn flush(&mut self) {
        if let Some(clip) = self.clip.take() {
            let _ = self.taken.try_send(clip);
        }
    }
}
