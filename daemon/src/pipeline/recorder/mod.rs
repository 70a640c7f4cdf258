//! Records what the daemon hears as SigMF.
//!
//! Only the recorder's own thread touches the disk. The receiver hands it copies and never waits:
//! if the disk fails or falls behind, the recording stops and nothing else does.

mod clips;
mod store;

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use num_complex::Complex32;
use rollcall_recordings::sigmf::Header;

use self::clips::Clips;
use self::store::{OpenRecording, Store};
use crate::config::Config;
use crate::config::record::{Mode, RecordSettings};
use crate::source::{GapCause, StreamInfo};
use crate::status::recorder::RecorderState;

/// How far the disk may fall behind a live source.
const BACKLOG_S: f64 = 5.0;
/// 256 MiB: the most that waits for the disk, and the most that waits for a trigger.
const MAX_SAMPLES_HELD: u64 = 1 << 25;
/// How long the end of a run waits for the disk.
const FINISH_LIMIT: Duration = Duration::from_secs(5);

/// An unbroken run of samples.
struct Piece {
    /// The first sample's place in the stream.
    index: u64,
    samples: Vec<Complex32>,
    after_gap: Option<GapCause>,
    slot_origin_s: f64,
    /// When the first sample was taken, if the source is live.
    taken_at: Option<SystemTime>,
}

impl Piece {
    fn end(&self) -> u64 {
        self.index.saturating_add(self.samples.len() as u64)
    }
}

enum Message {
    Samples(Piece),
    NewNeighbor {
        node: u32,
        time_s: f64,
    },
    /// All triggers up to this stream time have been sent.
    Progress {
        time_s: f64,
    },
    /// The samples that follow have this rate, and go in another file.
    Retuned(f64),
    End,
}

#[derive(Clone)]
struct Link {
    messages: Sender<Message>,
    state: Arc<RecorderState>,
    /// Closes when the thread ends.
    ended: Receiver<()>,
    info: StreamInfo,
}

/// A handle on the recorder's thread. Without a `[record]` table there is none, and it does nothing.
#[derive(Clone, Default)]
pub struct Recorder(Option<Link>);

impl Recorder {
    /// `sender` is our id, if we send.
    pub fn start(config: &Config, info: StreamInfo, sender: Option<u32>) -> anyhow::Result<Self> {
        let Some(settings) = config.record.clone() else {
            return Ok(Self(None));
        };
        let header = Header {
            description: "What a rollcall daemon heard".into(),
            format: settings.format.with_real(info.real),
            sample_rate: info.sample_rate,
            offset_hz: info.offset_hz,
            frequency_hz: config.frequency_hz(),
            own_node: sender,
            air: config.air.clone(),
        };
        let (messages, inbox) = unbounded();
        let (running, ended) = bounded(0);
        let state = Arc::<RecorderState>::default();
        let link = Link {
            messages,
            state: state.clone(),
            ended,
            info,
        };
        let work = move || {
            if let Err(error) = record(&settings, header, inbox, &state)
                && state.stop()
            {
                warn_of_stop(format_args!("{error:#}"));
            }
            drop(running);
        };
        let spawned = thread::Builder::new().name("recorder".into()).spawn(work);
        spawned.context("cannot start the recorder thread")?;
        Ok(Self(Some(link)))
    }

    /// The end that the source's samples go into.
    pub fn tap(&self) -> Tap {
        Tap {
            recorder: self.clone(),
            gap: None,
        }
    }

    pub fn handle_new_neighbor(&self, node: u32, time_s: f64) {
        self.send(Message::NewNeighbor { node, time_s });
    }

    /// Says that all new neighbors up to the stream time `time_s` have been reported to the recorder.
    pub fn handle_progress(&self, time_s: f64) {
        self.send(Message::Progress { time_s });
    }

    pub fn state(&self) -> Option<Arc<RecorderState>> {
        self.0.as_ref().map(|link| link.state.clone())
    }

    /// Waits a while for what is queued to be written. The files are valid either way.
    pub fn finish(&self) {
        let Some(link) = self.active() else { return };
        self.send(Message::End);
        if link.ended.recv_timeout(FINISH_LIMIT) == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("the disk is slow, so the recording may lack its end");
        }
    }

    fn active(&self) -> Option<&Link> {
        (self.0.as_ref()).filter(|link| !link.state.stopped.load(Relaxed))
    }

    fn send(&self, message: Message) {
        if let Some(link) = self.active() {
            // A thread that has ended has said why.
            let _ = link.messages.send(message);
        }
    }
}

/// Copies the source's samples to the recorder. It never blocks.
#[derive(Default)]
pub struct Tap {
    recorder: Recorder,
    gap: Option<GapCause>,
}

impl Tap {
    /// Says why the next samples will not follow on from the last. A loss outweighs our own burst.
    pub fn gap(&mut self, cause: GapCause) {
        if self.gap.is_none_or(|earlier| earlier == GapCause::OwnBurst) {
            self.gap = Some(cause);
        }
    }

    /// Says that the radio now gives another rate.
    pub fn retune(&mut self, sample_rate: f64) {
        if let Some(link) = &mut self.recorder.0 {
            link.info.sample_rate = sample_rate;
        }
        self.recorder.send(Message::Retuned(sample_rate));
    }

    /// `index` is the first sample's place in the stream.
    pub fn samples(&mut self, index: u64, slot_origin_s: f64, samples: &[Complex32]) {
        let Some(link) = self.recorder.active() else {
            return;
        };
        let StreamInfo {
            sample_rate, live, ..
        } = link.info;
        let backlog = link.state.backlog.fetch_add(samples.len() as u64, Relaxed);
        if backlog > MAX_SAMPLES_HELD || live && backlog as f64 > BACKLOG_S * sample_rate {
            self.recorder.send(Message::End);
            if link.state.stop() {
                warn_of_stop("the disk does not keep up; use a faster one, or a smaller format");
            }
            return;
        }
        let length = Duration::from_secs_f64(samples.len() as f64 / sample_rate);
        self.recorder.send(Message::Samples(Piece {
            index,
            samples: samples.to_vec(),
            after_gap: self.gap.take(),
            slot_origin_s,
            taken_at: live.then(|| SystemTime::now() - length),
        }));
    }
}

fn warn_of_stop(reason: impl Display) {
    tracing::warn!("recording has stopped, and the receiver goes on: {reason}");
}

/// The recorder's thread.
fn record(
    settings: &RecordSettings,
    mut header: Header,
    inbox: Receiver<Message>,
    state: &Arc<RecorderState>,
) -> anyhow::Result<()> {
    while let Some(sample_rate) = record_at_one_rate(settings, &header, &inbox, state)? {
        header.sample_rate = sample_rate;
    }
    Ok(())
}

/// Returns the next rate, unless the stream has ended.
fn record_at_one_rate(
    settings: &RecordSettings,
    header: &Header,
    inbox: &Receiver<Message>,
    state: &Arc<RecorderState>,
) -> anyhow::Result<Option<f64>> {
    let mut store = Store::open(settings, header.clone(), state.clone())?;
    let mut next_rate = None;
    let messages = inbox.iter().take_while(|message| {
        if let Message::Retuned(sample_rate) = message {
            next_rate = Some(*sample_rate);
        }
        !matches!(message, Message::Retuned(_) | Message::End)
    });
    let messages = messages.inspect(|message| {
        if let Message::Samples(piece) = message {
            state.backlog.fetch_sub(piece.samples.len() as u64, Relaxed);
        }
    });
    match settings.mode {
        Mode::Whole => record_whole(messages, &mut store),
        Mode::NewNeighbor => Clips::new(settings, header).record(messages, &mut store),
    }?;
    Ok(next_rate)
}

fn record_whole(messages: impl Iterator<Item = Message>, store: &mut Store) -> anyhow::Result<()> {
    let mut recording = OpenRecording::new(String::new(), 0..u64::MAX);
    for message in messages {
        if let Message::Samples(piece) = message {
            store.write(&mut recording, &piece)?;
        }
    }
    store.finish(recording)
}
