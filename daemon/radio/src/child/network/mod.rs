//! A radio that is served over TCP. The daemon watches and reopens it as it does any other.

mod publisher;
mod rtl_tcp;
mod sender;
pub mod subscriber;
mod zmtp;

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use num_complex::Complex32;
use rollcall_dsp::Profile;

use self::rtl_tcp::Dongle;
use self::sender::Sender;
use self::subscriber::{Run, Subscriber};
use super::Device;
use super::events::EventWriter;
use crate::clock::monotonic_s;
use crate::hardware::board::Board;
use crate::hardware::in_use::{ChainInUse, InUse};
use crate::hardware::network::{Protocol, host_and_port};
use crate::hardware::settings::RadioSettings;
use crate::ipc::frame::MAX_FRAME_SAMPLES;
use crate::ipc::message::{Opened, RadioEvent, TxRequest};

/// Longer than `rtl_tcp` takes to fill a buffer, and shorter than the daemon waits for a stalled radio.
const SILENCE_LIMIT: Duration = Duration::from_millis(1800);
const CONNECT_LIMIT: Duration = Duration::from_secs(1);

enum Connection {
    RtlTcp(Dongle),
    Zmq(Subscriber<BufReader<TcpStream>, TcpStream>),
}

pub struct NetworkDevice {
    protocol: Protocol,
    settings: RadioSettings,
    profile: Profile,
    events: Arc<EventWriter>,
    sender: Option<Sender>,
    /// `None` during a pause, so that nothing queues up at the server.
    connection: Option<Connection>,
    samples: Vec<Complex32>,
}

impl NetworkDevice {
    pub fn open(
        protocol: Protocol,
        (settings, profile): (RadioSettings, Profile),
        events: Arc<EventWriter>,
    ) -> Result<Self> {
        let mut device = Self {
            protocol,
            settings,
            profile,
            events,
            sender: None,
            connection: None,
            samples: Vec::new(),
        };
        device.resume()?;
        Ok(device)
    }

    fn read(&mut self) -> Result<Vec<Run>> {
        self.samples.clear();
        match &mut self.connection {
            Some(Connection::Zmq(subscriber)) => return subscriber.read(&mut self.samples),
            Some(Connection::RtlTcp(dongle)) => dongle.read(&mut self.samples)?,
            None => {}
        }
        Ok(vec![Run {
            start: 0,
            count: None,
            follows_overflow: false,
        }])
    }

    fn answer(&mut self, now_s: f64) -> Result<()> {
        (self.sender.iter_mut())
            .try_for_each(|sender| sender.answer(self.samples.len(), now_s, &self.events))
    }

    fn forward(&self, run: &Run, end: usize, read_at_s: f64) -> Result<()> {
        if run.follows_overflow {
            self.events.send(&RadioEvent::Overflow, &[])?;
        }
        let mut count = run.count;
        for samples in self.samples[run.start..end].chunks(MAX_FRAME_SAMPLES) {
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
                transmit: self.sender.as_ref().map(|_| ChainInUse::default()),
                ..in_use
            },
        }
    }

    fn is_running(&self) -> bool {
        self.connection.is_some()
    }

    fn resume(&mut self) -> Result<()> {
        let socket = connect(host_and_port(&self.settings.args))?;
        // The flowgraph may produce nothing until it has had our lead-in of silence.
        self.sender = Sender::open(&self.settings, &self.profile)?;
        self.connection = Some(match self.protocol {
            Protocol::RtlTcp { ppm } => {
                Connection::RtlTcp(Dongle::start(socket, &self.settings, ppm)?)
            }
            Protocol::Zmq => {
                let reader = BufReader::new(socket.try_clone()?);
                Connection::Zmq(Subscriber::start(
                    reader,
                    socket,
                    self.settings.sample_rate,
                )?)
            }
        });
        // A server that answers and then sends nothing is not up.
        self.read()?;
        self.answer(monotonic_s())
    }

    fn stop(&mut self) -> Result<()> {
        (self.connection, self.sender) = (None, None);
        Ok(())
    }

    fn set_gain(&mut self, gain_db: f64) -> Result<()> {
        self.settings.receive.gain_db = Some(gain_db);
        match &mut self.connection {
            Some(Connection::RtlTcp(dongle)) => dongle.set_gain(gain_db),
            _ => Ok(()),
        }
    }

    fn enqueue(&mut self, request: TxRequest) {
        if let Some(sender) = &mut self.sender {
            sender.stream.enqueue(request);
        }
    }

    fn poll(&mut self) -> Result<()> {
        let (runs, read_at_s) = (self.read()?, monotonic_s());
        self.answer(read_at_s)?;
        let ends = runs[1..]
            .iter()
            .map(|run| run.start)
            .chain([self.samples.len()]);
        (runs.iter().zip(ends)).try_for_each(|(run, end)| self.forward(run, end, read_at_s))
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
