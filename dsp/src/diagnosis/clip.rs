//! Takes a clip of the input now and then. Long stretches of noise are left out, so that it holds the bursts of even
//! a sparse network.

use num_complex::Complex32;

use super::clip_samples;
use super::levels::{BURST_RATIO, WINDOW, variance};
use crate::air::profile::Profile;
use crate::plan::settings::Input;

/// Clips begin this far apart at first, and then twice as far each time, up to the longer interval.
const FIRST_INTERVAL_S: f64 = 0.25;
const INTERVAL_S: f64 = 2.0;
/// The first samples of a clip are never cut, so that the noise can be measured.
const UNCUT_SAMPLES: usize = 16_384;

/// Some of the input, for an [`Examination`](super::Examination).
#[derive(Debug)]
pub struct Clip {
    pub(super) input: Input,
    pub(super) samples: Vec<Complex32>,
    end_s: f64,
}

impl Clip {
    /// The stream time up to which the receiver should have reported before this is examined.
    pub fn end_s(&self) -> f64 {
        self.end_s
    }

    pub(super) fn whole(input: Input, samples: &[Complex32]) -> Self {
        Self {
            input,
            samples: samples.into(),
            end_s: 0.0,
        }
    }
}

/// Makes the [`Clip`]s of one stream.
#[derive(Debug)]
pub struct ClipTaker {
    profile: Profile,
    clip: Option<Clip>,
    /// The duration of the input so far, and the duration at which the next clip begins.
    taken_s: f64,
    next_s: f64,
    /// Of the clip's samples: how many have been measured, and how many of the last of those were noise.
    measured: usize,
    quiet_run: usize,
    /// The variance of the clip's quietest stretch.
    floor: f32,
}

impl ClipTaker {
    /// For the start of a stream.
    pub fn new(profile: &Profile) -> Self {
        Self {
            profile: profile.clone(),
            clip: None,
            taken_s: 0.0,
            next_s: 0.0,
            measured: 0,
            quiet_run: 0,
            floor: f32::INFINITY,
        }
    }

    /// Takes the `samples` that begin at `time_s`, and hands over each clip that they complete.
    pub fn feed(
        &mut self,
        input: Input,
        mut time_s: f64,
        samples: &[Complex32],
        mut give: impl FnMut(Clip),
    ) {
        let length = clip_samples(&self.profile, &input);
        self.clip.take_if(|clip| clip.input != input);
        for piece in samples.chunks(16 * WINDOW) {
            if self.taken_s >= self.next_s {
                self.clip.take().map(&mut give);
                self.next_s = self.taken_s + self.taken_s.clamp(FIRST_INTERVAL_S, INTERVAL_S);
                (self.measured, self.quiet_run, self.floor) = (0, 0, f32::INFINITY);
                self.clip = Some(Clip::whole(input, &[]));
            }
            let piece_s = piece.len() as f64 / input.sample_rate;
            (self.taken_s, time_s) = (self.taken_s + piece_s, time_s + piece_s);
            if let Some(clip) = &mut self.clip {
                clip.samples.extend_from_slice(piece);
                clip.end_s = time_s;
                self.cut_noise();
            }
            self.clip
                .take_if(|clip| clip.samples.len() >= length)
                .map(&mut give);
        }
    }

    /// Takes the unfinished clip, if there is one.
    pub fn finish(&mut self) -> Option<Clip> {
        self.clip.take()
    }

    /// Cuts the middle out of a run of noise, and leaves a burst's length at either end.
    fn cut_noise(&mut self) {
        let Some(Clip { input, samples, .. }) = &mut self.clip else {
            return;
        };
        while let Some(stretch) = samples.get(self.measured..self.measured + WINDOW) {
            let power = variance(stretch).0;
            // The quietest of many stretches lies a fifth under their mean.
            self.floor = self.floor.min(power);
            let is_quiet = power <= BURST_RATIO * self.floor && self.measured >= UNCUT_SAMPLES;
            self.quiet_run = if is_quiet { self.quiet_run + WINDOW } else { 0 };
            self.measured += WINDOW;
        }
        let margin = (self.profile.burst_s() * input.sample_rate) as usize;
        if let Some(excess) = self.quiet_run.checked_sub(2 * margin) {
            let end = self.measured - margin;
            samples.drain(end - excess..end);
            (self.measured, self.quiet_run) = (self.measured - excess, self.quiet_run - excess);
        }
    }
}
