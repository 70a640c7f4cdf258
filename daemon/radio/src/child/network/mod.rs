//! A radio that is served over TCP. The daemon watches and reopens it as it does any other.

mod rtl_tcp;
pub mod zmq;

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use num_complex::Complex32;

use self::rtl_tcp::Dongle;
use self::zmq::Subscriber;
use super::Device;
use super::events::EventWriter;
use crate::clock::monotonic_s;
use crate::hardware::board::Board;
use crate::hardware::in_use::InUse;
use crate::hardware::network::{Protocol, host_and_port};
use crate::hardware::settings::RadioSettings;
use crate::ipc::frame::MAX_FRAME_SAMPLES;
use crate::ipc::message::{Opened, RadioEvent};

/// Longer than `rtl_tcp` takes to fill a buffer, and shorter than the daemon waits for a stalled radio.
const SILENCE_LIMIT: Duration = Duration::from_millis(1800);
const CONNECT_LIMIT: Duration = Duration::from_secs(1);

enum Connection {
    RtlTcp(Dongle),
    Zmq(Subscriber<BufReader<TcpStream>>),
}

pub struct NetworkDevice {
    protocol: Protocol,
    settings: RadioSettings,
    events: Arc<EventWriter>,
    /// `None` during a pause, so that nothing queues up at the server.
    connection: Option<Connection>,
    samples: Vec<Complex32>,
}

impl NetworkDevice {
    pub fn open(
        protocol: Protocol,
        settings: RadioSettings,
        events: Arc<EventWriter>,
    ) -> Result<Self> {
        let mut device = Self {
            protocol,
            settings,
            events,
            connection: None,
            samples: Vec::new(),
        };
        device.resume()?;
        Ok(device)
    }

    /// Reads the next samples. Returns the server's count of those before them, if it keeps one.
    fn read(&mut self) -> Result<Option<u64>> {
        self.samples.clear();
        match &mut self.connection {
            Some(Connection::RtlTcp(dongle)) => dongle.read(&mut self.samples).map(|()| None),
            Some(Connection::Zmq(subscriber)) => subscriber.read(&mut self.samples),
            None => Ok(None),
        }
    }
}

impl Device for NetworkDevice {
    fn describe(&self) -> Opened {
        let (driver, buffer, in_use) = match &self.connection {
            Some(Connection::RtlTcp(dongle)) => {
                ("rtlsdr", rtl_tcp::BUFFER_SAMPLES, dongle.in_use())
            }
            _ => ("zmq", self.samples.len(), InUse::default()),
        };
        Opened {
            driver: driver.into(),
            buffer,
            board: Board::default(),
            in_use: InUse {
                sample_rate: self.settings.sample_rate,
                ..in_use
            },
        }
    }

    fn is_running(&self) -> bool {
        self.connection.is_some()
    }

    fn resume(&mut self) -> Result<()> {
        let mut socket = connect(host_and_port(&self.settings.args))?;
        self.connection = Some(match self.protocol {
            Protocol::RtlTcp { ppm } => {
                Connection::RtlTcp(Dongle::start(socket, &self.settings, ppm)?)
            }
            Protocol::Zmq => {
                let reader = BufReader::new(socket.try_clone()?);
                Connection::Zmq(Subscriber::start(reader, &mut socket)?)
            }
        });
        // A server that answers and then sends nothing is not up.
        self.read().map(drop)
    }

    fn stop(&mut self) -> Result<()> {
        self.connection = None;
        Ok(())
    }

    fn set_gain(&mut self, gain_db: f64) -> Result<()> {
        self.settings.receive.gain_db = Some(gain_db);
        match &mut self.connection {
            Some(Connection::RtlTcp(dongle)) => dongle.set_gain(gain_db),
            _ => Ok(()),
        }
    }

    fn poll(&mut self) -> Result<()> {
        let (mut count, read_at_s) = (self.read()?, monotonic_s());
        for samples in self.samples.chunks(MAX_FRAME_SAMPLES) {
            let timestamp_ns =
                count.map_or(0.0, |count| count as f64 / self.settings.sample_rate * 1e9);
            let event = RadioEvent::Samples {
                read_at_s,
                timestamp_ns: timestamp_ns.round() as i64,
            };
            self.events.send(&event, samples)?;
            count = count.map(|count| count.wrapping_add(samples.len() as u64));
        }
        Ok(())
    }
}

fn connect(address: &str) -> Result<TcpStream> {
    let mut outcome = Err(ErrorKind::NotFound.into());
    for address in address.to_socket_addrs().context("cannot find its host")? {
        outcome =
            outcome.or_else(|_: io::Error| TcpStream::connect_timeout(&address, CONNECT_LIMIT));
    }
    let socket = outcome.context("cannot connect")?;
    socket.set_read_timeout(Some(SILENCE_LIMIT))?;
    socket.set_write_timeout(Some(SILENCE_LIMIT))?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

fn receive(socket: &mut impl Read, bytes: &mut [u8]) -> Result<()> {
    socket
        .read_exact(bytes)
        .map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => anyhow!("its server closed the connection"),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                anyhow!("its server has sent nothing for {SILENCE_LIMIT:?}")
            }
            _ => anyhow!("its connection failed: {error}"),
        })
}

fn receive_array<const N: usize>(socket: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    receive(socket, &mut bytes).map(|()| bytes)
}

fn send(socket: &mut impl Write, bytes: &[u8]) -> Result<()> {
    socket.write_all(bytes).context("its connection failed")
}
