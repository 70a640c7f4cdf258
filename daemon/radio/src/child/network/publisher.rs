//! A PUB socket for GNU Radio's ZMQ SUB source. Each subscriber first gets a lead of silence.

use std::io::ErrorKind;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use num_complex::Complex32;
use rustix::net::sockopt;

use super::zmtp::{Role, Socket};
use crate::hardware::network::host_and_port;

/// The lead of silence covers the flowgraph's buffers, and its scheduling delay on a busy host.
const LEAD_S: f64 = 0.1;
const MIN_LEAD_SAMPLES: usize = 16_384;
/// The lead is sent again after this long with no input, and then after twice as long. Each may add to the latency.
const STALL: Duration = Duration::from_millis(500);
/// A subscriber is dropped, with its queue, once samples have waited `MAX_DELAY_S` longer than its leads explain,
/// or `MAX_LEADS_BEHIND` leads are queued.
const MAX_DELAY_S: f64 = 0.2;
const MAX_LEADS_BEHIND: usize = 10;
/// Small messages and a small socket buffer keep the backlog in our own queue, where we can measure it.
const MESSAGE_SAMPLES: usize = 4096;
const SEND_BUFFER_BYTES: usize = 1 << 16;
const MAX_SUBSCRIBERS: usize = 8;
const ACCEPT_INTERVAL: Duration = Duration::from_millis(20);
const PEER_LIMIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
struct Lead {
    samples: usize,
    seconds: f64,
}

/// Counts of samples.
#[derive(Default)]
struct Backlog {
    waiting: AtomicUsize,
    lead: AtomicUsize,
}

type Block = (Instant, Arc<[Complex32]>);

struct Subscription {
    blocks: Sender<Block>,
    backlog: Arc<Backlog>,
}

type Subscriptions = Mutex<Vec<Subscription>>;

/// Dropping it closes the port and every connection.
pub struct Publisher {
    subscriptions: Arc<Subscriptions>,
    lead: usize,
    acceptor: Option<JoinHandle<()>>,
}

impl Drop for Publisher {
    /// Waits until the port is closed, since the end of a sleep may bind it again at once.
    fn drop(&mut self) {
        self.subscriptions = Arc::default();
        let _ = self.acceptor.take().map(JoinHandle::join);
    }
}

impl Publisher {
    pub fn bind(address: &str, sample_rate: f64) -> Result<Self> {
        let listener = TcpListener::bind(host_and_port(address).replace('*', "0.0.0.0"))
            .with_context(|| format!("cannot bind radio.transmit_address {address:?}"))?;
        listener.set_nonblocking(true)?;
        let samples = MIN_LEAD_SAMPLES.max((LEAD_S * sample_rate) as usize);
        let lead = Lead {
            samples,
            seconds: samples as f64 / sample_rate,
        };
        let subscriptions = Arc::default();
        let list = Arc::downgrade(&subscriptions);
        let acceptor = (thread::Builder::new().name("publisher".into()))
            .spawn(move || accept(&listener, &list, lead))?;
        Ok(Self {
            subscriptions,
            lead: samples,
            acceptor: Some(acceptor),
        })
    }

    /// Returns the most samples that may be ahead of these, or `None` if nobody gets them.
    pub fn send(&self, samples: Arc<[Complex32]>) -> Option<usize> {
        let mut subscriptions = lock(&self.subscriptions);
        subscriptions.retain(|Subscription { blocks, backlog }| {
            let waiting = backlog.waiting.fetch_add(samples.len(), Relaxed);
            waiting < MAX_LEADS_BEHIND * self.lead
                && blocks.send((Instant::now(), samples.clone())).is_ok()
        });
        (subscriptions.iter())
            .map(|each| each.backlog.lead.load(Relaxed))
            .max()
    }
}

fn lock(subscriptions: &Subscriptions) -> MutexGuard<'_, Vec<Subscription>> {
    subscriptions.lock().unwrap_or_else(PoisonError::into_inner)
}

fn accept(listener: &TcpListener, list: &Weak<Subscriptions>, lead: Lead) {
    // Each subscriber's thread holds a clone, so the reference count tracks the connections.
    let places = Arc::new(());
    while list.strong_count() > 0 {
        match listener.accept() {
            Ok((socket, _)) if Arc::strong_count(&places) <= MAX_SUBSCRIBERS => {
                let (list, place) = (list.clone(), places.clone());
                // A subscriber that fails, or gets no thread, connects again by itself.
                let _ = thread::Builder::new()
                    .name("subscriber".into())
                    .spawn(move || {
                        let _ = serve(&socket, &list, lead);
                        drop(place);
                    });
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            _ => thread::sleep(ACCEPT_INTERVAL),
        }
    }
}

fn serve(stream: &TcpStream, list: &Weak<Subscriptions>, lead: Lead) -> Result<()> {
    stream.set_read_timeout(Some(PEER_LIMIT))?;
    stream.set_write_timeout(Some(PEER_LIMIT))?;
    stream.set_nodelay(true)?;
    sockopt::set_socket_send_buffer_size(stream, SEND_BUFFER_BYTES)?;
    // Samples still unsent when we close must be discarded, not sent late.
    sockopt::set_socket_linger(stream, Some(Duration::ZERO))?;
    let mut socket = Socket::start(stream, stream, Role::Publisher)?;
    let ((sender, blocks), backlog) = (crossbeam_channel::unbounded(), Arc::<Backlog>::default());
    let subscription = Subscription {
        blocks: sender,
        backlog: backlog.clone(),
    };
    lock(&*list.upgrade().context("the radio has stopped")?).push(subscription);
    let write = |samples: &[Complex32]| {
        (samples.chunks(MESSAGE_SAMPLES))
            .try_for_each(|message| socket.write(bytemuck::cast_slice(message)))
    };
    forward(&blocks, &backlog, lead, write)
}

fn forward(
    blocks: &Receiver<Block>,
    backlog: &Backlog,
    lead: Lead,
    mut write: impl FnMut(&[Complex32]) -> Result<()>,
) -> Result<()> {
    let (mut patience, mut limit_s) = (STALL, MAX_DELAY_S);
    loop {
        backlog.lead.fetch_add(lead.samples, Relaxed);
        limit_s += lead.seconds;
        write(&vec![Complex32::ZERO; lead.samples])?;
        loop {
            match blocks.recv_timeout(patience) {
                Ok((at, samples)) if at.elapsed().as_secs_f64() < limit_s => {
                    write(&samples)?;
                    backlog.waiting.fetch_sub(samples.len(), Relaxed);
                    patience = STALL;
                }
                Err(RecvTimeoutError::Timeout) => break patience *= 2,
                _ => return Ok(()),
            }
        }
    }
}
