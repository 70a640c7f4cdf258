//! Sends our bursts to a flowgraph, in step with the samples that it sends us.

use anyhow::Result;
use rollcall_dsp::Profile;

use super::publisher::Publisher;
use crate::child::events::EventWriter;
use crate::hardware::drivers::TxMode;
use crate::hardware::settings::RadioSettings;
use crate::ipc::message::RadioEvent;
use crate::monitor::TxOutcome;
use crate::transmit::continuous::ContinuousStream;
use crate::transmit::queue::BurstQueue;

pub struct Sender {
    pub stream: ContinuousStream,
    publisher: Publisher,
    sample_rate: f64,
    burst_s: f64,
    /// When input last came, and its longest pause. A transmitter that underran in that pause stays late by as much.
    answered_s: Option<f64>,
    longest_pause_s: f64,
}

impl Sender {
    /// `None` if the settings have no address to send on.
    pub fn open(settings: &RadioSettings, profile: &Profile) -> Result<Option<Self>> {
        let Some((transmit, Some(address))) =
            (settings.transmit.as_ref()).map(|transmit| (transmit, &transmit.address))
        else {
            return Ok(None);
        };
        let sample_rate = settings.corrected(settings.sample_rate);
        let queue = BurstQueue::new(
            (profile, settings, transmit),
            TxMode::Untimed { buffer: None },
            sample_rate,
            1,
        )?;
        Ok(Some(Self {
            stream: ContinuousStream::new(queue, sample_rate),
            publisher: Publisher::bind(address, sample_rate)?,
            sample_rate,
            burst_s: profile.burst_s(),
            answered_s: None,
            longest_pause_s: 0.0,
        }))
    }

    /// Sends one sample for each of the `count` received at `now_s`, and tells the daemon what became of its bursts.
    pub fn answer(&mut self, count: usize, now_s: f64, events: &EventWriter) -> Result<()> {
        let pause_s = now_s - self.answered_s.replace(now_s).unwrap_or(now_s);
        self.longest_pause_s = self.longest_pause_s.max(pause_s);
        let block = self.stream.next_block(count, now_s);
        let ahead = self.publisher.send(block.samples.into());
        if let (Some(ahead), 1..) = (ahead, block.bursts) {
            let by_s = now_s
                + (ahead + count) as f64 / self.sample_rate
                + self.longest_pause_s
                + self.burst_s;
            events.send(&RadioEvent::TxStarted, &[])?;
            events.send(&RadioEvent::TxWritten { by_s }, &[])?;
        }
        let outcome = ahead.map_or(TxOutcome::Failed, |_| TxOutcome::Unconfirmed);
        for (outcome, bursts) in [(TxOutcome::Late, block.late), (outcome, block.bursts)] {
            if bursts > 0 {
                events.send(&RadioEvent::TxReport(outcome, bursts), &[])?;
            }
        }
        Ok(())
    }
}
