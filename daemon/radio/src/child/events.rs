//! Sends events and samples to the daemon.

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};

use num_complex::Complex32;

use crate::hardware::limits::Unsupported;
use crate::ipc::frame;
use crate::ipc::message::RadioEvent;

/// The child's end of the socket, on which each of its threads writes whole frames.
pub struct EventWriter(Mutex<UnixStream>);

impl EventWriter {
    pub fn new(socket: UnixStream) -> Self {
        Self(Mutex::new(socket))
    }

    pub fn send(&self, event: &RadioEvent, samples: &[Complex32]) -> io::Result<()> {
        let socket = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        frame::write(&*socket, event, samples)
    }

    pub fn fail(&self, error: &anyhow::Error) {
        let event = match error.is::<Unsupported>() {
            true => RadioEvent::Unsupported,
            false => RadioEvent::Failed,
        };
        // If this fails too, the daemon has hung up, which is how it asks us to stop.
        let _ = self.send(&event(format!("{error:#}")), &[]);
    }
}
