//! The radio's process: carries out the daemon's commands and sends it samples.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Receiver, TryRecvError};
use rustix::process::{Signal, getpid, kill_process};
use rustix::time::{ClockId, clock_gettime};

use super::HOST_SUBCOMMAND;
use super::device::{Radio, Reading};
use super::process::CLOSE_LIMIT;
use super::wire::{self, Command, Notice};

pub fn serve() -> Result<()> {
    let socket = take_socket().with_context(|| {
        format!("{HOST_SUBCOMMAND} is internal to rollcall; use `rollcall run`")
    })?;
    // Process lists would call us "exe". Where this fails, nothing else is lost.
    let _ = std::fs::write("/proc/self/comm", "rollcall-radio");
    let commands = read_commands(socket.try_clone()?)?;

    // The radio outlives the report of its failure, because closing it may hang or abort.
    let mut radio = None;
    let outcome =
        open(&commands).and_then(|opened| stream(radio.insert(opened), &commands, &socket));
    if let Err(error) = outcome {
        // If this fails too, the daemon has hung up, which is how it asks us to stop.
        let _ = wire::write(&socket, &Notice::Failed(format!("{error:#}")), &[]);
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

fn open(commands: &Receiver<Command>) -> Result<Radio> {
    match commands.recv()? {
        Command::Open(settings) => Radio::open(&settings),
        other => bail!("{other:?} came before the radio was open"),
    }
}

/// Runs until the daemon hangs up or the radio fails.
fn stream(radio: &mut Radio, commands: &Receiver<Command>, socket: &UnixStream) -> Result<()> {
    let sample_rate = radio.sample_rate();
    wire::write(socket, &Notice::Opened { sample_rate }, &[])?;
    loop {
        let command = if radio.is_receiving() {
            commands.try_recv()
        } else {
            commands.recv().map_err(TryRecvError::from)
        };
        match command {
            Ok(Command::Open(_)) => bail!("the radio is already open"),
            Ok(Command::Pause) => radio.stop_receiving()?,
            Ok(Command::Resume) => {
                radio.start_receiving()?;
                wire::write(socket, &Notice::Resumed, &[])?;
            }
            Err(TryRecvError::Empty) => forward_samples(radio, socket)?,
            Err(TryRecvError::Disconnected) => return Ok(()),
        }
    }
}

fn forward_samples(radio: &mut Radio, socket: &UnixStream) -> Result<()> {
    match radio.read()? {
        Reading::Samples(samples) => {
            let read_at = Duration::try_from(clock_gettime(ClockId::Monotonic))?;
            wire::write(socket, &Notice::Samples { read_at }, samples)?;
        }
        Reading::Overflow => wire::write(socket, &Notice::Overflow, &[])?,
        Reading::Nothing => {}
    }
    Ok(())
}
