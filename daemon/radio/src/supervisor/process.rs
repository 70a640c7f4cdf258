//! The daemon's handle on the radio's process.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::process::{Child, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::hardware::limits::Unsupported;
use crate::ipc::frame::{self, Frame};
use crate::ipc::message::{Command, RadioEvent};
use crate::ipc::spawn::{CLOSE_LIMIT, LOG_LIMIT, spawn_child};
use crate::ipc::{SUBCOMMAND, driver_log};

/// A process that is stuck in the kernel outlasts even a kill, and must not hold up the daemon.
const KILL_LIMIT: Duration = Duration::from_millis(300);
/// When this many frames wait, the child blocks, and the driver reports an overflow.
const QUEUED_FRAMES: usize = 256;

pub struct RadioProcess {
    child: Child,
    socket: UnixStream,
    frames: Receiver<Frame<RadioEvent>>,
    output_ended: Receiver<()>,
}

impl RadioProcess {
    pub fn spawn() -> io::Result<Self> {
        let (child, socket, output_ended) = spawn_child(SUBCOMMAND)?;
        let frames = read_frames(socket.try_clone()?)?;
        Ok(Self {
            child,
            socket,
            frames,
            output_ended,
        })
    }

    pub fn send(&mut self, command: &Command) -> Result<()> {
        match frame::write(&self.socket, command, &[]) {
            // The child has gone, and the next `receive` can say why.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.context("its driver's process takes no commands"),
        }
    }

    /// The next frame, if one comes by `deadline`. The child's failure or death is an error.
    pub fn receive(&mut self, deadline: Instant) -> Result<Option<Frame<RadioEvent>>> {
        match self.frames.recv_deadline(deadline) {
            Ok(Frame {
                message: RadioEvent::Failed(reason),
                ..
            }) => bail!(driver_log::plain_line(&reason)),
            Ok(Frame {
                message: RadioEvent::Unsupported(reason),
                ..
            }) => bail!(Unsupported(driver_log::plain_line(&reason))),
            Ok(frame) => Ok(Some(frame)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(match self.end() {
                Some(status) => anyhow!("its driver's process ended ({status})"),
                None => anyhow!("its driver's process is stuck; unplug the radio"),
            }),
        }
    }

    /// Hangs up, and kills the child if that does not end it.
    fn end(&mut self) -> Option<ExitStatus> {
        // Either call fails only if the child has gone already.
        let _ = self.socket.shutdown(Shutdown::Both);
        self.wait(CLOSE_LIMIT).or_else(|| {
            let _ = self.child.kill();
            self.wait(KILL_LIMIT)
        })
    }

    fn wait(&mut self, limit: Duration) -> Option<ExitStatus> {
        let deadline = Instant::now() + limit;
        loop {
            let status = self.child.try_wait().ok()?;
            if status.is_some() || Instant::now() >= deadline {
                return status;
            }
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for RadioProcess {
    fn drop(&mut self) {
        self.end();
        let _ = self.output_ended.recv_timeout(LOG_LIMIT);
    }
}

fn read_frames(socket: UnixStream) -> io::Result<Receiver<Frame<RadioEvent>>> {
    let (sender, frames) = crossbeam_channel::bounded(QUEUED_FRAMES);
    thread::Builder::new()
        .name("radio-link".into())
        .spawn(move || frame::read_all(socket).try_for_each(|frame| sender.send(frame)))?;
    Ok(frames)
}
