//! A HackRF's amplifier, which serves both directions and turns off whenever a stream stops.

use super::*;

const AMPLIFIED: &str = "gains = { LNA = 8, VGA = 8, AMP = 14 }";

/// Whether the amplifier was on, for each stretch of receiving that has ended.
fn amplified_stretches(radio: &TestRadio) -> Vec<bool> {
    let mut is_on = false;
    let mut stretches = Vec::new();
    for call in radio.journal() {
        match call.as_str() {
            "amplifier 1" => is_on = true,
            "amplifier 0" | "stop_tx" => is_on = false,
            "stop_rx" => stretches.push(std::mem::take(&mut is_on)),
            _ => {}
        }
    }
    stretches
}

#[test]
fn each_direction_keeps_its_own_setting_through_every_switch() {
    // The driver adds the amplifier to a transmit gain of over 23 dB.
    let cases = [
        (AMPLIFIED, true, 30),
        (AMPLIFIED, true, 10),
        ("", false, 30),
    ];
    for_each(cases, |(rx_gains, is_amplified, tx_db)| {
        let radio = half_duplex::board();
        let settings = format!("{rx_gains}\ntx_gain_db = {tx_db}");
        let daemon = HACKRF.start(&radio, &(sending_as(3, &settings) + "\np_transmit = 0.8"));
        radio.wait_for_calls(&daemon, "stop_rx", 3);
        assert_eq!(amplified_stretches(&radio)[..3], [is_amplified; 3]);
        // A host that stalls for a whole buffer can leave a burst unamplified, but never louder.
        radio.wait_for_calls(&daemon, &format!("sent {tx_db}"), 2);
        let gains = radio.calls("sent");
        assert!(
            gains.iter().all(|db| db.parse::<u32>().unwrap() <= tx_db),
            "{gains:?}"
        );
    });
}

#[test]
fn it_is_on_again_after_a_sleep() {
    let radio = HACKRF.board();
    let rounds = "[protocol]\nquiet_slots = 20\nafter_round = \"sleep\"\nround_interval_s = 1";
    let daemon = HACKRF.start(&radio, &format!("{AMPLIFIED}\n{rounds}"));
    radio.wait_for_calls(&daemon, "stop_rx", 2);
    assert_eq!(amplified_stretches(&radio)[..2], [true; 2]);
    assert_eq!(daemon.metric(REOPENS), Some(0.0));
}
