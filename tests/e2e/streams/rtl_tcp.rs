//! Debian's `rtl_tcp`, over the stub of `librtlsdr`.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::thread;

use serde_json::Value;

use super::{RATE, assert_recovers, listen, unserved, wait_for_loss, wait_to_hear_all};
use crate::support::test_radio::{STUB_PATH, TestRadio};
use crate::support::{Daemon, Scratch, UNPACKED};

/// What the server sends at a time, and so drops when its client lags.
const BUFFER_SAMPLES: usize = 1 << 17;

fn serve(radio: &TestRadio, address: SocketAddr) -> Daemon {
    let (host, port) = (address.ip().to_string(), address.port().to_string());
    let mut server = Command::new(format!("{UNPACKED}/rtl_tcp"));
    server.args(["-a", &host, "-p", &port, "-s", "250000"]);
    // Ahead of any real library, so that no test can reach a real radio.
    server.env("LD_LIBRARY_PATH", &*STUB_PATH);
    Daemon::spawn(server.env("ROLLCALL_STUB_BOARD", radio.directory()))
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
    ] {
        assert_eq!(radio.calls(call).last().unwrap(), value, "{call}");
    }
    let status: Value = daemon.get("/api/v1/status").1.parse().unwrap();
    assert_eq!(status["identity"]["source"], "rtl_tcp");
    assert_eq!(status["radio"]["in_use"]["hardware"], "R820T");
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
