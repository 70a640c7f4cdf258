//! A plan, for people.

use super::{Milestone, Plan, ReceiverName};

pub(super) fn describe(plan: &Plan, channel: &str) -> String {
    let row = |name: &str, value: &dyn std::fmt::Display| format!("{name:19}{value}");
    let quiet = plan
        .quiet_slots
        .map_or("none is enough".into(), |slots| slots.to_string());
    let (receiver, channel) = match plan.receiver {
        ReceiverName::Paper => (
            "the paper's, not ours, which is faster: see --receiver rollcall",
            channel,
        ),
        ReceiverName::Rollcall => (
            "rollcall's, which separates bursts that collide",
            "every neighbor is clearly heard, from about 15 dB",
        ),
    };
    let mut lines = vec![
        row("receiver", &receiver),
        row("neighbors", &plan.neighbors),
        row("channel", &channel),
        row("p_transmit", &four_digits(plan.p_transmit)),
        row("receptions a slot", &four_digits(plan.receptions_per_slot)),
        row(
            "quiet_slots",
            &format!(
                "{quiet}, for a {} % risk of stopping too soon",
                percent(plan.risk)
            ),
        ),
        row("slot", &format!("{} ms", four_digits(1e3 * plan.slot_s))),
        row("duty cycle", &format!("{} %", percent(plan.duty_cycle))),
    ];
    let two_way = plan
        .confirmation
        .iter()
        .map(|milestones| ("two-way", milestones));
    for (goal, milestones) in [("to find", &plan.discovery)].into_iter().chain(two_way) {
        lines.push(format!("\n{goal:>7}  {:>13}  {:>13}", "slots", "seconds"));
        lines.extend(milestones.iter().map(milestone));
    }
    if !plan.advice.is_empty() {
        lines.push(format!("\n{}", plan.advice.join("\n")));
    }
    lines.push(format!("\n{}", plan.config.trim_end()));
    lines.join("\n")
}

fn milestone(milestone: &Milestone) -> String {
    let [slots, seconds] = [
        milestone.slots.map(|slots| slots.to_string()),
        milestone.seconds.map(|seconds| format!("{seconds:.3}")),
    ]
    .map(|cell| cell.unwrap_or("never".into()));
    format!(
        "{:>5} %  {slots:>13}  {seconds:>13}",
        percent(milestone.fraction)
    )
}

/// The settings, as a table of a config file.
pub fn config(p_transmit: f64, quiet_slots: Option<u32>) -> String {
    let quiet = quiet_slots.map(|slots| format!("quiet_slots = {slots}\n"));
    format!(
        "[protocol]\np_transmit = {}\n{}",
        four_digits(p_transmit),
        quiet.unwrap_or_default()
    )
}

fn percent(share: f64) -> String {
    four_digits(100.0 * share)
}

/// Four significant digits, without trailing zeros.
pub fn four_digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    match rounded > 0.0 && rounded < 1e-6 {
        true => format!("{rounded:e}"),
        false => rounded.to_string(),
    }
}
