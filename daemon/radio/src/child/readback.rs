//! Asks an open device what it is set to. A question that fails is only left unanswered.

use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction};

use super::references;
use crate::hardware::board::Board;
use crate::hardware::in_use::{ChainInUse, InUse};
use crate::hardware::settings::RadioSettings;
use crate::ipc::driver_log::plain_line;

/// These keep the answer within one frame, and one line of the log.
const MAX_NAME_CHARS: usize = 64;
const MAX_STAGES: usize = 8;

pub fn in_use(device: &Device, board: &Board, settings: &RadioSettings, rate: f64) -> InUse {
    let chain = |direction| chain(device, direction, settings.channel);
    let time_source = settings.time_source.as_ref();
    InUse {
        hardware: device.hardware_key().ok().and_then(name),
        serial: board.serial().and_then(name),
        sample_rate: rate,
        receive: chain(Rx),
        transmit: settings.transmit.as_ref().map(|_| chain(Tx)),
        clock_source: device.get_clock_source().ok().and_then(name),
        clock_locked: references::lock(device),
        time_source: time_source.and_then(|_| name(device.get_time_source().ok()?)),
    }
}

pub fn chain(device: &Device, direction: Direction, channel: usize) -> ChainInUse {
    let stages = device.list_gains(direction, channel).unwrap_or_default();
    let stage = |stage: &String| {
        let gain = device.gain_element(direction, channel, stage.as_str());
        name(stage).zip(number(gain))
    };
    let range = device.gain_range(direction, channel).ok();
    let range = range.map(|range| (range.minimum, range.maximum));
    ChainInUse {
        antenna: device.antenna(direction, channel).ok().and_then(name),
        gain_db: number(device.gain(direction, channel)),
        gain_range_db: range.filter(|(least, most)| least < most && (most - least).is_finite()),
        gains: stages.iter().take(MAX_STAGES).filter_map(stage).collect(),
        hardware_agc: direction == Rx && device.gain_mode(Rx, channel).unwrap_or(false),
        bandwidth_hz: number(device.bandwidth(direction, channel)).filter(|&hz| hz > 0.0),
    }
}

fn name(text: impl AsRef<str>) -> Option<String> {
    let plain = plain_line(text.as_ref());
    (!plain.is_empty()).then(|| plain.chars().take(MAX_NAME_CHARS).collect())
}

fn number(answer: Result<f64, soapysdr::Error>) -> Option<f64> {
    answer.ok().filter(|value| value.is_finite())
}
