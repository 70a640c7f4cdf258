//! Starts a child process of this same binary, joined to its parent by a socket.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{self, Child};
use std::thread;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::driver_log;

/// How long a driver gets to close its radio before its process is killed.
pub const CLOSE_LIMIT: Duration = Duration::from_millis(700);
/// How long to wait for what an ended child printed, which often explains a failure.
pub const LOG_LIMIT: Duration = Duration::from_millis(200);
/// A child that takes no command for this long has been stopped, and must not stop us.
const SEND_LIMIT: Duration = Duration::from_secs(1);

/// Runs our own `subcommand` with a socket as its standard input, and its output going to our log.
/// The channel returned closes once all is logged.
pub fn spawn_child(subcommand: &str) -> io::Result<(Child, UnixStream, Receiver<()>)> {
    let (socket, childs_socket) = UnixStream::pair()?;
    socket.set_write_timeout(Some(SEND_LIMIT))?;
    let (printed, childs_output) = io::pipe()?;
    let output_ended = log_output(printed)?;
    let child = child_command(subcommand)?
        .stdin(OwnedFd::from(childs_socket))
        .stdout(childs_output.try_clone()?)
        .stderr(childs_output)
        .spawn()?;
    Ok((child, socket, output_ended))
}

/// In the child: moves the socket away from standard input, where a driver or its subprocess could read it.
pub fn take_socket() -> io::Result<UnixStream> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    socket.peer_addr()?;
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    Ok(socket)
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

fn child_command(subcommand: &str) -> io::Result<process::Command> {
    // On Linux this is still our own binary after an upgrade has replaced the file.
    let program = if cfg!(target_os = "linux") {
        "/proc/self/exe".into()
    } else {
        std::env::current_exe()?
    };
    let mut command = process::Command::new(program);
    command.arg0("rollcall").arg(subcommand);
    ignore_stop_signals(&mut command);
    Ok(command)
}

/// Ctrl-C signals the whole process group, and systemd the whole service. A child that died of
/// either would leave its radio open, and make an orderly stop look like a failure.
#[allow(unsafe_code)]
fn ignore_stop_signals(command: &mut process::Command) {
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
