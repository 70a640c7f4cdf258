//! Whether and how a radio can run a profile.

use std::fmt::Write;

use rollcall_dsp::{Profile, Timing};
use serde::Serialize;

use super::Facts;
use crate::drivers::{Driver, Sending};
use crate::fit;
use crate::fit::Unfit;
use crate::settings::driver_in;

/// Examples for a config that names no frequency, of which the first that the radio covers is taken.
const EXAMPLE_FREQUENCIES_HZ: [f64; 3] = [915e6, 433.92e6, 2.45e9];
/// Its maker advises no less.
const HACKRF_ADVISED_RATE: f64 = 8e6;

/// What the radio is wanted for.
pub struct Wish {
    pub air: Profile,
    pub sample_rate: f64,
    /// The user chose the rate, so it is kept wherever it works.
    pub is_rate_given: bool,
    pub frequency_hz: Option<f64>,
    pub offset_hz: f64,
    pub channel: usize,
}

#[derive(Debug, Serialize)]
pub struct Ability {
    pub able: bool,
    /// How, or why not and what would work.
    pub detail: String,
}

impl From<Result<String, Unfit>> for Ability {
    fn from(outcome: Result<String, Unfit>) -> Self {
        Self {
            able: outcome.is_ok(),
            detail: outcome.unwrap_or_else(|unfit| unfit.0),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Verdict {
    /// Whose habits it is taken to have.
    pub driver: &'static str,
    pub receive: Ability,
    pub transmit: Ability,
    /// A `[radio]` table, if it can receive.
    pub config: Option<String>,
}

/// The settings with which a radio can receive.
struct Setup<'a> {
    sample_rate: f64,
    frequency_hz: f64,
    time_source: Option<&'a str>,
}

impl Verdict {
    pub fn of(args: &str, facts: &Facts, wish: &Wish) -> Self {
        let name = driver_in(args);
        let driver = Driver::identify([facts.driver_key.as_str(), &facts.hardware_key, name]);
        let setup = Setup::choose(&driver, facts, wish);
        let receive = (setup.as_ref().map_err(Unfit::clone))
            .map(|setup| format!("at {} samples a second", setup.sample_rate));
        let transmit = Ability::from(match &setup {
            Ok(setup) => how_it_sends(&driver, facts, wish, setup.sample_rate),
            Err(_) => Err(Unfit("a node that sends must listen too".into())),
        });
        Self {
            driver: driver.name,
            receive: receive.into(),
            config: setup
                .ok()
                .map(|setup| setup.config(args, wish, transmit.able)),
            transmit,
        }
    }
}

impl<'a> Setup<'a> {
    fn choose(driver: &Driver, facts: &'a Facts, wish: &Wish) -> Result<Self, Unfit> {
        if wish.channel >= facts.receive_channels {
            return Err(Unfit(format!(
                "it has no receiver on channel {}",
                wish.channel
            )));
        }
        let sample_rate = sample_rate(driver, facts, wish);
        fit::can_receive(&wish.air, sample_rate, wish.offset_hz).map_err(|unfit| {
            match sample_rate < wish.air.chip_rate {
                true => Unfit(format!("it samples too slowly: set chip_rate = {sample_rate} or less in [air], on every node")),
                false => unfit,
            }
        })?;
        Ok(Self {
            sample_rate,
            frequency_hz: frequency_hz(facts, wish)?,
            time_source: time_source(driver, facts, &wish.air)?,
        })
    }

    /// Pasting it never starts a transmitter.
    fn config(&self, args: &str, wish: &Wish, can_send: bool) -> String {
        let mut text = format!("[radio]\nsource = \"soapy\"\nargs = {}\n", quoted(args));
        let mut line = |line: String| writeln!(text, "{line}").expect("a string takes any text");
        let note = if wish.frequency_hz.is_none() {
            "  # an example: set your network's"
        } else {
            ""
        };
        line(format!("frequency_hz = {}{note}", self.frequency_hz));
        line(format!("sample_rate = {}", self.sample_rate));
        if wish.offset_hz != 0.0 {
            line(format!("offset_hz = {}", wish.offset_hz));
        }
        if wish.channel != 0 {
            line(format!("channel = {}", wish.channel));
        }
        if let Some(source) = self.time_source {
            line(format!(
                "time_source = {}  # needs a pulse per second",
                quoted(source)
            ));
        }
        if can_send {
            line("# transmit = true  # needs an id in [node], and the right to transmit".into());
        }
        text
    }
}

/// A TOML string on one line, whose escapes are also JSON's.
fn quoted(text: &str) -> String {
    let json = serde_json::Value::from(text).to_string();
    let escaped = json.chars().map(|c| match c.is_control() {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    });
    escaped.collect()
}

/// The lowest listed rate that is at least the one wished for, or else the highest.
fn sample_rate(driver: &Driver, facts: &Facts, wish: &Wish) -> f64 {
    let wanted = match driver.name == "hackrf" && !wish.is_rate_given {
        true => wish.sample_rate.max(HACKRF_ADVISED_RATE),
        false => wish.sample_rate,
    };
    let nearest = (facts.sample_rates.iter()).map(|span| wanted.clamp(*span.start(), *span.end()));
    let enough = nearest
        .clone()
        .filter(|&rate| rate >= wanted)
        .reduce(f64::min);
    enough.or(nearest.reduce(f64::max)).unwrap_or(wanted)
}

fn frequency_hz(facts: &Facts, wish: &Wish) -> Result<f64, Unfit> {
    let spans = &facts.frequencies_hz;
    let covers = |hz: &f64| {
        spans.is_empty()
            || spans
                .iter()
                .any(|span| span.contains(&(hz - wish.offset_hz)))
    };
    match wish.frequency_hz {
        Some(hz) if covers(&hz) => Ok(hz),
        Some(hz) => Err(Unfit(format!(
            "it cannot tune to {hz} Hz: change frequency_hz in [radio]"
        ))),
        None => Ok((EXAMPLE_FREQUENCIES_HZ.into_iter().find(covers))
            .unwrap_or_else(|| spans[0].start().midpoint(*spans[0].end()).round())),
    }
}

/// Where a pulse per second must come from, if the host's clock is too coarse for the slots.
fn time_source<'a>(
    driver: &Driver,
    facts: &'a Facts,
    air: &Profile,
) -> Result<Option<&'a str>, Unfit> {
    let Err(unfit) = fit::can_follow_host_clock(air) else {
        return Ok(None);
    };
    let external = facts.time_sources.iter().find(|name| *name == "external");
    match external.filter(|_| driver.may_stamp) {
        Some(name) => Ok(Some(name)),
        None => Err(unfit),
    }
}

fn how_it_sends(
    driver: &Driver,
    facts: &Facts,
    wish: &Wish,
    sample_rate: f64,
) -> Result<String, Unfit> {
    if wish.channel >= facts.transmit_channels || driver.sending == Sending::Never {
        return Err(Unfit("it only receives".into()));
    }
    fit::can_send(driver, &wish.air, sample_rate)?;
    let how = match (driver.sending, wish.air.timing) {
        (Sending::Timed { .. }, _) => "timed bursts",
        (Sending::Switched { .. }, _) => "untimed bursts, and it is deaf while it turns around",
        (_, Timing::Shared) => "untimed bursts, whose latency the guard must cover",
        _ => "untimed bursts",
    };
    Ok(how.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drivers_text_stays_one_string_in_the_config() {
        let text = "a\"\n[node]\\ \x1b[2J\x7f\u{9b}é";
        let line = format!("args = {}", quoted(text));
        assert!(!line.contains(char::is_control));
        assert_eq!(
            line.parse::<toml::Table>().unwrap()["args"].as_str(),
            Some(text)
        );
    }
}
