//! The radio's process: carries out the daemon's commands and sends it samples.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Receiver, TryRecvError};
use rustix::process::{Signal, getpid, kill_process};

use super::HOST_SUBCOMMAND;
use super::device::OpenDevice;
use super::process::CLOSE_LIMIT;
use super::wire::{self, Command, Link, Notice};

pub fn serve() -> Result<()> {
    let socket = take_socket().with_context(|| {
        format!("{HOST_SUBCOMMAND} is internal to rollcall; use `rollcall run`")
    })?;
    // Process lists would call us "exe". Where this fails, nothing else is lost.
    let _ = std::fs::write("/proc/self/comm", "rollcall-radio");
    let commands = read_commands(socket.try_clone()?)?;

    let link = Arc::new(Link::new(socket));

    // The radio outlives the report of its failure, because closing it may hang or abort.
    let mut radio = None;
    let opened = open(&commands, &link);
    let outcome = opened.and_then(|opened| stream(radio.insert(opened), &commands, &link));
    if let Err(error) = outcome {
        link.fail(&error);
    }
    Ok(())
}

/// Moves the socket away from standard input, where a driver or its subprocess could read it.
pub fn take_socket() -> io::Result<UnixStream> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    socket.peer_addr()?;
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    Ok(socket)
}

/// Also ties our life to the daemon's: however it ends, its socket closes, and this thread ends
/// the process even if the main one is stuck in the driver.
fn read_commands(socket: UnixStream) -> io::Result<Receiver<Command>> {
    let (sender, commands) = crossbeam_channel::unbounded();
    let mut socket = BufReader::new(socket);
    thread::Builder::new()
        .name("commands".into())
        .spawn(move || {
            while wire::read(&mut socket).is_ok_and(|frame| sender.send(frame.message).is_ok()) {}
            drop(sender);
            thread::sleep(CLOSE_LIMIT);
            // Unlike `exit`, this runs none of the driver's destructors.
            let _ = kill_process(getpid(), Signal::KILL);
        })?;
    Ok(commands)
}

fn open(commands: &Receiver<Command>, link: &Arc<Link>) -> Result<OpenDevice> {
    match commands.recv()? {
        Command::Open(settings) => OpenDevice::open(settings.0, settings.1, link.clone()),
        other => bail!("{other:?} came before the radio was open"),
    }
}

/// Runs until the daemon hangs up or the radio fails.
fn stream(radio: &mut OpenDevice, commands: &Receiver<Command>, link: &Link) -> Result<()> {
    link.send(&Notice::Opened(radio.describe()), &[])?;
    loop {
        let command = if radio.is_running() {
            commands.try_recv()
        } else {
            commands.recv().map_err(TryRecvError::from)
        };
        match command {
            Ok(Command::Open(_)) => bail!("the radio is already open"),
            Ok(Command::Send(order)) => radio.order(order),
            Ok(Command::SetGain(gain_db)) => radio.set_gain(gain_db)?,
            Ok(Command::Pause) => radio.stop()?,
            Ok(Command::Resume) => {
                radio.start()?;
                link.send(&Notice::Resumed, &[])?;
            }
            Err(TryRecvError::Empty) => radio.serve()?,
            Err(TryRecvError::Disconnected) => return Ok(()),
        }
    }
}
