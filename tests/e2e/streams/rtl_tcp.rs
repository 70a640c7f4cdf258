//! Debian's `rtl_tcp`, over the stub of `librtlsdr`.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use super::{
    RATE, assert_recovers, listen, unserved, wait_for_line, wait_for_loss, wait_to_hear_all,
};
use crate::support::test_radio::{STUB_PATH, TestRadio};
use crate::support::{Daemon, Scratch, UNPACKED};

/// What the server sends at a time, and so drops when its client lags.
const BUFFER_SAMPLES: usize = 1 << 17;

fn serve(radio: &TestRadio, address: SocketAddr) -> Daemon {
    Daemon::spawn(&mut server(radio, address))
}

fn server(radio: &TestRadio, address: SocketAddr) -> Command {
    let (host, port) = (address.ip().to_string(), address.port().to_string());
    let mut server = Command::new(format!("{UNPACKED}/rtl_tcp"));
    server.args(["-a", &host, "-p", &port, "-s", "250000"]);
    // Ahead of any real library, so that no test can reach a real radio.
    server.env("LD_LIBRARY_PATH", &*STUB_PATH);
    server.env("ROLLCALL_STUB_BOARD", radio.directory());
    server
}

#[test]
fn it_is_tuned_and_heard_and_may_be_absent_stall_or_restart() {
    let radio = TestRadio::sampling_at(RATE, "");
    let (scratch, address) = (Scratch::new(), unserved(3));
    let settings = "frequency_hz = 915e6\ngain_db = 29.7\nppm = -12";
    let daemon = listen(&scratch, "rtl_tcp", address, settings);
    let _server = assert_recovers(&daemon, || serve(&radio, address));
    for (call, value) in [
        ("frequency", "915000000"),
        ("rate", "250000"),
        ("gain", "297"),
        ("ppm", "-12"),
        ("test_mode", "0"),
        ("direct_sampling", "0"),
    ] {
        assert_eq!(radio.calls(call).last().unwrap(), value, "{call}");
    }
    let status: Value = daemon.get("/api/v1/status").1.parse().unwrap();
    assert_eq!(status["identity"]["source"], "rtl_tcp");
    assert_eq!(status["radio"]["in_use"]["hardware"], "R820T");
}

#[test]
fn a_gain_is_one_that_the_tuner_lists_and_the_servers_ppm_stays() {
    let (radio, scratch, address) = (
        TestRadio::sampling_at(RATE, ""),
        Scratch::new(),
        unserved(6),
    );
    let _server = Daemon::spawn(
        server(&radio, address)
            .args(["-P", "7"])
            .env("ROLLCALL_STUB_E4000", ""),
    );
    let daemon = listen(
        &scratch,
        "rtl_tcp",
        address,
        "frequency_hz = 915e6\ngain_db = 30",
    );
    wait_to_hear_all(&daemon);
    assert_eq!(radio.calls("gain").last().unwrap(), "290");
    assert_eq!(radio.calls("ppm"), ["7"]);
}

/// A server that sends each buffer after this many seconds, with every byte the same. Returns a daemon on it.
fn listen_to_paced(scratch: &Scratch, pace_s: f64, byte_of: fn(u32) -> u8) -> Daemon {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let daemon = listen(
        scratch,
        "rtl_tcp",
        server.local_addr().unwrap(),
        "frequency_hz = 915e6",
    );
    thread::spawn(move || {
        for mut client in server.incoming().flatten() {
            let _ = client.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d");
            let _ = (0..).try_for_each(|buffer| {
                thread::sleep(Duration::from_secs_f64(pace_s));
                client.write_all(&vec![byte_of(buffer); 2 * BUFFER_SAMPLES])
            });
        }
    });
    daemon
}

#[test]
fn the_buffer_that_was_begun_before_the_tuning_is_not_heard() {
    let scratch = Scratch::new();
    let clipped_at_first = |buffer| if buffer == 0 { 255 } else { 128 };
    let daemon = listen_to_paced(&scratch, BUFFER_SAMPLES as f64 / RATE, clipped_at_first);
    daemon.wait_for_metric("rollcall_samples_total", |count| count > RATE);
    assert_eq!(
        daemon.metric("rollcall_radio_clipped_samples_total"),
        Some(0.0)
    );
}

#[test]
fn a_stream_that_falls_ever_further_behind_is_started_afresh() {
    let scratch = Scratch::new();
    let daemon = listen_to_paced(&scratch, 2.0 * BUFFER_SAMPLES as f64 / RATE, |_| 128);
    wait_for_line(&daemon, "s behind; lower radio.sample_rate");
}

/// Passes everything on, but for one buffer at each cue.
fn relay(mut client: TcpStream, address: SocketAddr, cues: &Receiver<()>) -> io::Result<()> {
    let mut server = TcpStream::connect(address)?;
    let (mut commands, mut upstream) = (client.try_clone()?, server.try_clone()?);
    thread::spawn(move || io::copy(&mut commands, &mut upstream));
    let mut header = [0; 12];
    server.read_exact(&mut header)?;
    client.write_all(&header)?;
    let mut buffer = vec![0; 2 * BUFFER_SAMPLES];
    loop {
        server.read_exact(&mut buffer)?;
        if cues.try_recv().is_err() {
            client.write_all(&buffer)?;
        }
    }
}

#[test]
fn a_dropped_buffer_is_a_gap() {
    let (radio, address) = (TestRadio::sampling_at(RATE, ""), unserved(5));
    let _server = serve(&radio, address);
    let (near, (cue, cues)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let (scratch, settings) = (Scratch::new(), "frequency_hz = 915e6\ngain_db = 29.7");
    let daemon = listen(&scratch, "rtl_tcp", near.local_addr().unwrap(), settings);
    // The daemon comes again if the server was not yet listening.
    thread::spawn(move || {
        for client in near.incoming().flatten() {
            let _ = relay(client, address, &cues);
        }
    });
    wait_to_hear_all(&daemon);
    let earlier = daemon.events("gap").len();
    cue.send(()).unwrap();
    wait_for_loss(&daemon, earlier, BUFFER_SAMPLES as f64 / RATE, 0.1);
    wait_to_hear_all(&daemon);
}
