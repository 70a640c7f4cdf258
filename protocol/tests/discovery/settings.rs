//! Settings as a file gives them.

use super::*;

#[test]
fn an_impossible_value_is_named_with_its_remedy() {
    let error = parse("p_transmit = 1.5").validate().unwrap_err();
    let line = "p_transmit = 1.5 is impossible: use a probability, 0 to 1";
    assert_eq!(error.to_string(), line);

    for (key, values) in [
        ("p_transmit", &["-0.1", "nan"][..]),
        ("quiet_slots", &["0"]),
        ("miss_risk", &["0", "0.6", "nan"]),
        ("target_neighbors", &["0"]),
        ("max_round_slots", &["0"]),
        ("round_interval_s", &["0", "inf"]),
        ("ttl_s", &["-1", "nan", "1e300"]),
        ("entry_significance", &["0", "nan"]),
    ] {
        for value in values {
            let settings = parse(&format!("{key} = {value}"));
            assert_eq!(settings.validate().unwrap_err().key, key);
        }
    }
}

#[test]
fn unknown_keys_and_wrong_types_are_refused_by_name() {
    let error = |text| toml::from_str::<Settings>(text).unwrap_err().to_string();
    assert!(error("ttl = 3").contains("unknown field `ttl`"));
    assert!(error("quiet_slots = -3").contains("expected u32"));
    assert!(error("p_transmit = 'Auto'").contains("expected a number or \"auto\""));
}

#[test]
fn settings_survive_a_round_trip() {
    let settings =
        parse("p_transmit = 0.1\nquiet_slots = 'auto'\nttl_s = 4\nafter_round = 'sleep'");
    assert_eq!(parse(&toml::to_string(&settings).unwrap()), settings);
}
