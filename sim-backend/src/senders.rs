//! Each node's waveform at the gateway: the ideal one along each path, or else a cached shape.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Profile, ProfileError};

use crate::deployment::{Node, max_crystal_ppm};
use crate::multipath::Path;
use crate::settings::Settings;
use crate::shape::{Shape, Shaper};
use crate::transmitter::Transmitter;

/// With random messages, a node has more shapes than could be kept.
const MAX_CACHED_BYTES: usize = 32 << 20;

struct Sender {
    /// The id of `beacon`.
    id: u32,
    beacon: Beacon,
    transmitter: Transmitter,
    paths: Vec<Path>,
}

impl Sender {
    /// For a node that picks its code.
    fn change_code(&mut self, profile: &Profile, id: u32) {
        if id != self.id
            && let Ok(beacon) = Beacon::new(profile, id)
        {
            (self.id, self.beacon) = (id, beacon);
        }
    }
}

/// Everything that determines a burst's waveform, apart from its [`Arrival`].
pub(crate) enum Waveform {
    Ideal {
        sender: usize,
        id: u32,
        message: Vec<bool>,
        payload: Option<u64>,
    },
    Shaped(Arc<Shape>),
}

pub(crate) struct Senders {
    sample_rate: f64,
    profile: Profile,
    /// What a burst covers, from its start, with a sample to spare.
    pub extent_s: Range<f64>,
    senders: Vec<Sender>,
    shaper: Option<Shaper>,
    /// The cache, by sender and message. Bursts with a payload are not cached, since a payload never repeats.
    shapes: HashMap<(usize, u32, Vec<bool>), Arc<Shape>>,
}

impl Senders {
    pub fn new(
        nodes: &[Node],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, ProfileError> {
        let sender = |(node, index): (&Node, u64)| {
            Ok(Sender {
                id: node.id,
                beacon: Beacon::new(profile, node.id)?,
                transmitter: Transmitter::new(index, settings, profile),
                paths: node.paths.clone(),
            })
        };
        let senders: Vec<Sender> = (nodes.iter().zip(0..).map(sender)).collect::<Result<_, _>>()?;
        let impairments = &settings.impairments;
        let paths = nodes.iter().flat_map(|node| &node.paths);
        let last_path_s = paths.map(|p| p.delay_chips).fold(0.0, f64::max) / profile.chip_rate;
        let ringing_s = senders.first().map_or(0.0, |s| s.beacon.ringing_s());
        let shaper = (impairments.reshapes_bursts())
            .then(|| Shaper::new(impairments, profile, sample_rate, ringing_s, last_path_s));

        let margin_s = shaper.as_ref().map_or(ringing_s, Shaper::margin_s) + 1.0 / sample_rate;
        let slowest_rate = 1.0 + slowest_crystal_ppm(nodes, settings, profile) * 1e-6;
        let end_s = profile.burst_s() + last_path_s + margin_s;
        Ok(Self {
            sample_rate,
            profile: profile.clone(),
            extent_s: -margin_s / slowest_rate..end_s / slowest_rate,
            senders,
            shaper,
            shapes: HashMap::new(),
        })
    }

    /// The waveform of the node at index `sender`, which inverts the periods that `message` marks.
    pub fn waveform(
        &mut self,
        (sender, id): (usize, u32),
        message: Vec<bool>,
        payload: Option<u64>,
    ) -> Waveform {
        let Some(shaper) = &self.shaper else {
            return Waveform::Ideal {
                sender,
                id,
                message,
                payload,
            };
        };
        let key = (sender, id, message);
        if let Some(shape) = self.shapes.get(&key).filter(|_| payload.is_none()) {
            return Waveform::Shaped(Arc::clone(shape));
        }
        let node = &mut self.senders[sender];
        node.change_code(&self.profile, id);
        node.beacon.set_message(&key.2);
        node.beacon.set_payload(payload);
        let shape = Arc::new(shaper.shape(
            &node.beacon,
            &node.transmitter,
            &node.paths,
            payload.is_some(),
        ));
        // Messages are equally likely, so the first shapes are as good to keep as any.
        let max_shapes = (MAX_CACHED_BYTES / shaper.shape_bytes()).max(self.senders.len());
        if self.shapes.len() < max_shapes && payload.is_none() {
            self.shapes.insert(key, Arc::clone(&shape));
        }
        Waveform::Shaped(shape)
    }

    /// Adds the part of one burst that falls within `samples`. `first` is its first path's arrival.
    pub fn add_to(&mut self, samples: &mut [Complex32], waveform: &Waveform, first: Arrival) {
        match waveform {
            Waveform::Shaped(shape) => shape.add_to(samples, self.sample_rate, &first),
            Waveform::Ideal {
                sender,
                id,
                message,
                payload,
            } => {
                self.senders[*sender].change_code(&self.profile, *id);
                let Sender { beacon, paths, .. } = &mut self.senders[*sender];
                if !message.is_empty() {
                    beacon.set_message(message);
                }
                beacon.set_payload(*payload);
                for path in paths {
                    let mut arrival = first;
                    arrival.start_s += path.delay_chips / self.profile.chip_rate;
                    arrival.gain *= path.gain;
                    beacon.add_to(samples, self.sample_rate, &arrival);
                }
            }
        }
    }
}

/// The most negative error that any crystal can ever have, or 0.
fn slowest_crystal_ppm(nodes: &[Node], settings: &Settings, profile: &Profile) -> f64 {
    let impairments = &settings.impairments;
    let restarted = (impairments.mean_uptime_s).map(|_| -max_crystal_ppm(settings, profile));
    let means_ppm = nodes.iter().map(|node| node.crystal_ppm).chain(restarted);
    means_ppm.fold(0.0, f64::min) - impairments.drift_ppm
}
