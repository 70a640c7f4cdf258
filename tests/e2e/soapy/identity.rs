//! Which board opens, when there are several or it has been plugged in again.

use std::fs;

use super::*;

/// Boards of one model that come and go.
struct Bus(Scratch);

impl Bus {
    /// `boards` has a serial and a USB address for each.
    fn with(boards: &str) -> Self {
        let bus = Self(Scratch::new());
        bus.plug(boards);
        bus
    }

    fn plug(&self, boards: &str) {
        fs::rename(self.0.write("draft", boards), self.0.path().join("bus")).unwrap();
    }

    fn radio(&self, options: &str) -> TestRadio {
        let bus = self.0.path().join("bus");
        TestRadio::new(&format!("bus={},{options}", bus.display()))
    }

    /// Takes the open board away, and leaves `boards`.
    fn replace(&self, radio: &TestRadio, boards: &str) {
        self.plug(boards);
        radio.break_once_with("stream_error");
    }
}

/// The serials of the boards that were set up, without repeats.
fn boards_used(radio: &TestRadio) -> Vec<String> {
    let (mut open, mut used) = (String::new(), Vec::new());
    for line in radio.journal() {
        match line.split_once(' ') {
            Some(("board", serial)) => open = serial.into(),
            Some(("rate", _)) => used.push(open.clone()),
            _ => {}
        }
    }
    used.dedup();
    used
}

#[test]
fn only_the_board_first_opened_is_opened_again_even_after_a_reload() {
    // A search names the first two, and the first and the last name themselves once open.
    for_each(["uhd", "rtlsdr", "pluto"], |model| {
        let bus = Bus::with("ours usb:1.4.5 theirs usb:1.5.5");
        let radio = bus.radio(&format!("model={model}"));
        let daemon = radio.start();
        assert_eq!(in_use(&daemon)["serial"], "ours");

        bus.replace(&radio, "theirs usb:1.5.5");
        assert!(wait_for_line(&daemon, "restart rollcall").contains("ours"));
        radio.command("gain_db = 10");
        daemon.reload("applied");
        radio.wait_for_calls(&daemon, "open", radio.pids().len() + 2);
        assert_eq!(daemon.metric(RADIO_UP), Some(0.0));

        bus.plug(match model {
            "pluto" => "ours usb:1.6.5",
            _ => "theirs usb:1.5.5 ours usb:1.6.5",
        });
        assert_eq!(in_use(&daemon)["serial"], "ours");
        assert_eq!(boards_used(&radio), ["ours"]);
    });
}

#[test]
fn other_args_may_open_another_board() {
    let bus = Bus::with("first usb:1.4.5 second usb:1.5.5");
    let mut radio = bus.radio("model=uhd");
    let daemon = radio.start();
    assert_eq!(in_use(&daemon)["serial"], "first");
    radio.args += ",serial=second";
    radio.command("");
    daemon.reload("applied");
    assert_eq!(in_use(&daemon)["serial"], "second");
}

#[test]
fn a_pluto_with_another_serial_than_the_one_typed_is_left_alone() {
    let bus = Bus::with("theirs usb:1.4.5");
    let radio = bus.radio("model=pluto,serial=ours");
    let daemon = radio.start_with(&sending_as(1, ""));
    wait_for_line(&daemon, "serial theirs, not ours");
    bus.plug("ours usb:1.5.5");
    radio.wait_for_bursts(&daemon, 1);
    assert_eq!(boards_used(&radio), ["ours"]);
}

#[test]
fn probe_names_a_single_pluto_so_that_it_is_found_at_any_address() {
    for_each(["", "uri=usb:", "uri=usb:1.4.5"], |search| {
        let bus = Bus::with("ours usb:1.4.5");
        let mut radio = bus.radio(&format!("model=pluto,{search}"));
        radio.args = probed(&radio, "")[0]["args"].as_str().unwrap().into();
        assert!(
            radio.args.ends_with("uri=usb:,serial=ours"),
            "{}",
            radio.args
        );
        bus.plug("ours usb:1.9.5");
        assert_eq!(probed(&radio, "")[0]["hardware"], "ADALM-PLUTO");
        assert_eq!(in_use(&radio.start())["serial"], "ours");
    });
}

#[test]
fn probe_offers_hostnames_for_several_plutos() {
    let bus = Bus::with("first usb:1.4.5 second usb:1.5.5");
    let found = probed(&bus.radio("model=pluto"), "");
    assert_eq!(found.len(), 2);
    for (radio, serial) in found.iter().zip(["first", "second"]) {
        let table = radio["config"].as_str().unwrap();
        assert!(table.contains(&format!("uri=ip:pluto.local,serial={serial}")));
        assert!(!radio.to_string().contains("usb:"), "{radio}");
    }
}

#[test]
fn a_pluto_named_by_its_usb_address_is_warned_of_and_followed_to_the_next() {
    let bus = Bus::with("ours usb:1.4.5");
    let radio = bus.radio("model=pluto,uri=usb:1.4.5");
    let daemon = radio.start();
    wait_for_line(&daemon, "the USB address in radio.args");
    bus.replace(&radio, "ours usb:1.5.5");
    daemon.wait_for_metric(REOPENS, |count| count == 1.0);
}
