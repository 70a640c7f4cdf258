//! Recordings around a trigger.
//!
//! A trigger comes only once the pipeline has been through its burst, however late that is. So
//! samples are kept by how far the reports have come, not by their age.

use std::collections::VecDeque;

use rollcall_recordings::sigmf::Header;

use super::store::{OpenRecording, Store};
use super::{MAX_SAMPLES_HELD, Message, Piece, RecordSettings};

/// A burst can start one length before the time of its event, and the receiver wants context.
const MARGIN_BURSTS: f64 = 3.0;

pub struct Clips {
    sample_rate: f64,
    before_s: f64,
    after_s: f64,
    history: VecDeque<Piece>,
    samples_held: u64,
    /// Stays open for as long as a trigger could still prolong it.
    open: Option<OpenRecording>,
}

impl Clips {
    pub fn new(settings: &RecordSettings, header: &Header) -> Self {
        let margin_s = MARGIN_BURSTS * header.air.burst_s();
        let before_s = settings.before_s + margin_s;
        let longest_s = MAX_SAMPLES_HELD as f64 / header.sample_rate;
        if before_s > longest_s / 2.0 {
            tracing::warn!(
                "only {longest_s:.2} s of samples fit in memory at this rate, \
                 so a recording may begin later than before_s asks"
            );
        }
        Self {
            sample_rate: header.sample_rate,
            before_s,
            after_s: settings.after_s + margin_s,
            history: VecDeque::new(),
            samples_held: 0,
            open: None,
        }
    }

    pub fn record(
        mut self,
        messages: impl Iterator<Item = Message>,
        store: &mut Store,
    ) -> anyhow::Result<()> {
        for message in messages {
            match message {
                Message::Samples(piece) => self.handle_samples(piece, store)?,
                Message::NewNeighbor { node, time_s } => self.trigger(node, time_s, store)?,
                Message::Progress { time_s } => {
                    let horizon = self.index_at(time_s - self.before_s);
                    self.close_if_before(horizon, store)?;
                    self.forget(horizon);
                }
                Message::Retuned(_) | Message::End => break,
            }
        }
        self.close_if_before(u64::MAX, store)
    }

    fn handle_samples(&mut self, piece: Piece, store: &mut Store) -> anyhow::Result<()> {
        if let Some(recording) = &mut self.open {
            store.write(recording, &piece)?;
        }
        self.samples_held += piece.samples.len() as u64;
        self.history.push_back(piece);
        self.forget(0);
        Ok(())
    }

    /// Opens a recording, or prolongs the one that this would overlap.
    fn trigger(&mut self, node: u32, time_s: f64, store: &mut Store) -> anyhow::Result<()> {
        let wanted = self.index_at(time_s - self.before_s)..self.index_at(time_s + self.after_s);
        self.close_if_before(wanted.start, store)?;
        let recording = (self.open)
            .get_or_insert_with(|| OpenRecording::new(format!("-node{node}"), wanted.clone()));
        recording.wanted.end = recording.wanted.end.max(wanted.end);
        (self.history.iter()).try_for_each(|piece| store.write(recording, piece))
    }

    fn close_if_before(&mut self, index: u64, store: &Store) -> anyhow::Result<()> {
        let over = self.open.take_if(|recording| recording.wanted.end < index);
        over.map_or(Ok(()), |recording| store.finish(recording))
    }

    /// Drops what ends before `horizon`, and what does not fit.
    fn forget(&mut self, horizon: u64) {
        while let Some(oldest) = self.history.front()
            && (oldest.end() <= horizon || self.samples_held > MAX_SAMPLES_HELD)
        {
            self.samples_held -= oldest.samples.len() as u64;
            self.history.pop_front();
        }
    }

    fn index_at(&self, time_s: f64) -> u64 {
        (time_s * self.sample_rate).round() as u64
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use num_complex::Complex32;
    use rollcall_dsp::Profile;

    use super::*;
    use rollcall_recordings::SampleFormat;

    /// A second of 100 samples, each of which holds its own index.
    fn second(second: u64) -> Message {
        let indices = second * 100..(second + 1) * 100;
        Message::Samples(Piece {
            index: indices.start,
            samples: indices.map(|index| Complex32::from(index as f32)).collect(),
            after_gap: None,
            slot_origin_s: 0.0,
            taken_at: None,
        })
    }

    #[test]
    fn triggers_that_come_very_late_get_their_samples_and_those_that_overlap_share_a_file() {
        let directory = tempfile::tempdir().unwrap();
        let settings = RecordSettings {
            directory: directory.path().into(),
            ..RecordSettings::default()
        };
        let mut air = Profile::default();
        air.repeats = 1;
        let header = Header {
            description: String::new(),
            format: SampleFormat::CF32_LE,
            sample_rate: 100.0,
            offset_hz: 0.0,
            frequency_hz: None,
            own_node: None,
            air,
        };
        let trigger = |node, time_s| {
            [
                Message::Progress { time_s },
                Message::NewNeighbor { node, time_s },
            ]
        };
        let messages = (0..21)
            .map(second)
            .chain(
                [trigger(1, 3.0), trigger(2, 4.4), trigger(3, 20.5)]
                    .into_iter()
                    .flatten(),
            )
            .chain((21..30).map(second));
        let clips = Clips::new(&settings, &header);
        let mut store = Store::open(&settings, header, Default::default()).unwrap();
        clips.record(messages, &mut store).unwrap();

        let paths: Vec<_> = fs::read_dir(&directory)
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect();
        assert_eq!(paths.len(), 4);
        for (ending, indices) in [
            ("-node1.sigmf-data", 250..540),
            ("-node3.sigmf-data", 2000..2150),
        ] {
            let path = paths
                .iter()
                .find(|path| path.to_str().unwrap().ends_with(ending));
            let mut samples = Vec::new();
            SampleFormat::CF32_LE.decode(&fs::read(path.unwrap()).unwrap(), &mut samples);
            assert!(
                samples.iter().map(|sample| sample.re as u32).eq(indices),
                "{ending}"
            );
        }
    }
}
