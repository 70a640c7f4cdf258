//! The radio's process: carries out the daemon's commands and sends it samples.

mod amplifier;
mod checks;
mod device;
mod events;
pub mod identity;
pub mod readback;
mod references;
mod setup;
mod transmitter;

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Receiver, TryRecvError};
use rustix::process::{Signal, getpid, kill_process};

use self::device::OpenDevice;
use self::events::EventWriter;
use crate::ipc::message::{Command, RadioEvent};
use crate::ipc::spawn::{CLOSE_LIMIT, take_socket};
use crate::ipc::{SUBCOMMAND, frame};

pub fn serve() -> Result<()> {
    let socket = take_socket()
        .with_context(|| format!("{SUBCOMMAND} is internal to rollcall; use `rollcall run`"))?;
    // Process lists would call us "exe". Where this fails, nothing else is lost.
    let _ = std::fs::write("/proc/self/comm", "rollcall-radio");
    let commands = read_commands(socket.try_clone()?)?;

    let events = Arc::new(EventWriter::new(socket));

    // The radio outlives the report of its failure, because closing it may hang or abort.
    let mut radio = None;
    let opened = open(&commands, &events);
    let outcome = opened.and_then(|opened| stream(radio.insert(opened), &commands, &events));
    if let Err(error) = outcome {
        events.fail(&error);
    }
    Ok(())
}

/// Also ties our life to the daemon's: however it ends, its socket closes, and this thread ends
/// the process even if the main one is stuck in the driver.
fn read_commands(socket: UnixStream) -> io::Result<Receiver<Command>> {
    let (sender, commands) = crossbeam_channel::unbounded();
    thread::Builder::new()
        .name("commands".into())
        .spawn(move || {
            let _ = frame::read_all(socket).try_for_each(|frame| sender.send(frame.message));
            drop(sender);
            thread::sleep(CLOSE_LIMIT);
            // Unlike `exit`, this runs none of the driver's destructors.
            let _ = kill_process(getpid(), Signal::KILL);
        })?;
    Ok(commands)
}

fn open(commands: &Receiver<Command>, events: &Arc<EventWriter>) -> Result<OpenDevice> {
    match commands.recv()? {
        Command::Open(request) => OpenDevice::open(*request, events.clone()),
        other => bail!("{other:?} came before the radio was open"),
    }
}

/// Runs until the daemon hangs up or the radio fails.
fn stream(
    radio: &mut OpenDevice,
    commands: &Receiver<Command>,
    events: &EventWriter,
) -> Result<()> {
    events.send(&RadioEvent::Opened(radio.describe().into()), &[])?;
    loop {
        let command = if radio.is_running() {
            commands.try_recv()
        } else {
            commands.recv().map_err(TryRecvError::from)
        };
        match command {
            Ok(Command::Open(_)) => bail!("the radio is already open"),
            Ok(Command::Transmit(request)) => radio.enqueue(request),
            Ok(Command::SetGain(gain_db)) => radio.set_gain(gain_db)?,
            Ok(Command::Pause) => radio.stop()?,
            Ok(Command::Resume) => {
                radio.resume()?;
                events.send(&RadioEvent::Resumed, &[])?;
            }
            Err(TryRecvError::Empty) => radio.poll()?,
            Err(TryRecvError::Disconnected) => return Ok(()),
        }
    }
}
