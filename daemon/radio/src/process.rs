//! The daemon's handle on the radio's process.

use std::io::{self, BufReader};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::fit::Unfit;
use super::wire::{self, Command, Frame, Notice};
use super::{HOST_SUBCOMMAND, driver_log};

/// How long a driver gets to close its radio before its process is killed.
pub const CLOSE_LIMIT: Duration = Duration::from_millis(700);
/// A process that is stuck in the kernel outlasts even a kill, and must not hold up the daemon.
const KILL_LIMIT: Duration = Duration::from_millis(300);
/// How long to wait for what an ended child printed, which often explains a failure.
pub const LOG_LIMIT: Duration = Duration::from_millis(200);
/// When this many frames wait, the child blocks, and the driver reports an overflow.
const QUEUED_FRAMES: usize = 256;
/// A child that takes no command for this long has been stopped, and must not stop us.
const SEND_LIMIT: Duration = Duration::from_secs(1);

pub struct HostProcess {
    child: Child,
    socket: UnixStream,
    frames: Receiver<Frame<Notice>>,
    output_ended: Receiver<()>,
}

impl HostProcess {
    pub fn spawn() -> io::Result<Self> {
        let (child, socket, output_ended) = spawn_host(HOST_SUBCOMMAND)?;
        let frames = read_frames(socket.try_clone()?)?;
        Ok(Self {
            child,
            socket,
            frames,
            output_ended,
        })
    }

    pub fn send(&mut self, command: &Command) -> Result<()> {
        match wire::write(&self.socket, command, &[]) {
            // The child has gone, and the next `receive` can say why.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.context("its driver's process takes no commands"),
        }
    }

    /// The next frame, if one comes by `deadline`. The child's failure or death is an error.
    pub fn receive(&mut self, deadline: Instant) -> Result<Option<Frame<Notice>>> {
        match self.frames.recv_deadline(deadline) {
            Ok(Frame {
                message: Notice::Failed(reason),
                ..
            }) => bail!(driver_log::printable(&reason)),
            Ok(Frame {
                message: Notice::Unfit(reason),
                ..
            }) => bail!(Unfit(driver_log::printable(&reason))),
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

impl Drop for HostProcess {
    fn drop(&mut self) {
        self.end();
        let _ = self.output_ended.recv_timeout(LOG_LIMIT);
    }
}

/// Runs our own `subcommand` with a socket as its standard input, and its output going to our log.
/// The channel returned closes once all is logged.
pub fn spawn_host(subcommand: &str) -> io::Result<(Child, UnixStream, Receiver<()>)> {
    let (socket, childs_socket) = UnixStream::pair()?;
    socket.set_write_timeout(Some(SEND_LIMIT))?;
    let (printed, childs_output) = io::pipe()?;
    let output_ended = log_output(printed)?;
    let child = host_command(subcommand)?
        .stdin(OwnedFd::from(childs_socket))
        .stdout(childs_output.try_clone()?)
        .stderr(childs_output)
        .spawn()?;
    Ok((child, socket, output_ended))
}

fn read_frames(socket: UnixStream) -> io::Result<Receiver<Frame<Notice>>> {
    let (sender, frames) = crossbeam_channel::bounded(QUEUED_FRAMES);
    let mut socket = BufReader::new(socket);
    thread::Builder::new()
        .name("radio-link".into())
        .spawn(
            move || {
                while wire::read(&mut socket).is_ok_and(|frame| sender.send(frame).is_ok()) {}
            },
        )?;
    Ok(frames)
}

fn log_output(printed: io::PipeReader) -> io::Result<Receiver<()>> {
    let (running, ended) = crossbeam_channel::bounded(0);
    thread::Builder::new()
        .name("radio-log".into())
        .spawn(move || {
            driver_log::relay(printed);
            drop(running);
        })?;
    Ok(ended)
}

fn host_command(subcommand: &str) -> io::Result<process::Command> {
    // On Linux this is still our own binary after an upgrade has replaced the file.
    let program = if cfg!(target_os = "linux") {
        "/proc/self/exe".into()
    } else {
        std::env::current_exe()?
    };
    let mut command = process::Command::new(program);
    command.arg0("rollcall").arg(subcommand);
    leave_stopping_to_the_daemon(&mut command);
    Ok(command)
}

/// Ctrl-C signals the whole process group, and systemd the whole service. A child that died of
/// either would leave its radio open, and make an orderly stop look like a failure.
#[allow(unsafe_code)]
fn leave_stopping_to_the_daemon(command: &mut process::Command) {
    command.process_group(0);
    // SAFETY: between fork and exec the closure calls only `signal`, which is async-signal-safe.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGHUP, libc::SIG_IGN);
            libc::signal(libc::SIGINT, libc::SIG_IGN);
            libc::signal(libc::SIGTERM, libc::SIG_IGN);
            Ok(())
        });
    }
}
