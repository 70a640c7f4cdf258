//! Work on a thread of its own, so that Ctrl-C need not wait for it.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// How often to look for Ctrl-C.
pub const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

/// Dropped, it runs to its end unheeded.
pub struct Job<T>(Mutex<Receiver<T>>);

impl<T: Send + 'static> Job<T> {
    pub fn start(work: impl FnOnce() -> T + Send + 'static) -> PyResult<Self> {
        let (sender, outcome) = channel();
        thread::Builder::new().spawn(move || _ = sender.send(work()))?;
        Ok(Self(outcome.into()))
    }

    /// Waits without the GIL. After an interruption it may be called again.
    pub fn wait(&self, py: Python) -> PyResult<T> {
        loop {
            py.check_signals()?;
            match py.detach(|| {
                self.0
                    .lock()
                    .ok()
                    .map(|outcome| outcome.recv_timeout(SIGNAL_INTERVAL))
            }) {
                Some(Ok(outcome)) => return Ok(outcome),
                Some(Err(RecvTimeoutError::Timeout)) => {}
                _ => return Err(PyRuntimeError::new_err("the receiver has failed")),
            }
        }
    }
}
