//! The radio's process: carries out the daemon's commands and sends it samples.

#[cfg(feature = "soapy")]
mod amplifier;
#[cfg(feature = "soapy")]
mod checks;
#[cfg(feature = "soapy")]
mod device;
mod events;
#[cfg(feature = "soapy")]
pub mod identity;
pub mod network;
#[cfg(feature = "soapy")]
pub mod readback;
#[cfg(feature = "soapy")]
mod references;
#[cfg(feature = "soapy")]
mod setup;
#[cfg(feature = "soapy")]
mod transmitter;

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Receiver, TryRecvError};
use rustix::process::{Signal, getpid, kill_process};

use self::events::EventWriter;
use self::network::NetworkDevice;
use crate::ipc::message::{Command, Opened, RadioEvent, TxRequest};
use crate::ipc::spawn::{CLOSE_LIMIT, take_socket};
use crate::ipc::{SUBCOMMAND, frame};

/// An open radio.
trait Device {
    fn describe(&self) -> Opened;
    fn is_running(&self) -> bool;
    fn resume(&mut self) -> Result<()>;
    fn stop(&mut self) -> Result<()>;
    fn set_gain(&mut self, gain_db: f64) -> Result<()>;
    /// Only a radio with a transmitter is asked to send.
    fn enqueue(&mut self, _: TxRequest) {}
    /// Reads once, and tells the daemon what came.
    fn poll(&mut self) -> Result<()>;
}

/// Runs the child process's side, until the daemon hangs up. [`SUBCOMMAND`] must call it.
pub fn serve() -> Result<()> {
    let socket = take_socket()
        .with_context(|| format!("{SUBCOMMAND} is internal to rollcall; use `rollcall run`"))?;
    // Process lists would call us "exe". Where this fails, nothing else is lost.
    let _ = std::fs::write("/proc/self/comm", "rollcall-radio");
    let commands = read_commands(socket.try_clone()?)?;

    let events = Arc::new(EventWriter::new(socket));

    // The radio is closed only after its failure is reported, because closing it may hang or abort.
    let mut radio = None;
    let opened = open(&commands, &events);
    let outcome =
        opened.and_then(|opened| stream(radio.insert(opened).as_mut(), &commands, &events));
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

fn open(commands: &Receiver<Command>, events: &Arc<EventWriter>) -> Result<Box<dyn Device>> {
    let request = match commands.recv()? {
        Command::Open(request) => *request,
        other => bail!("{other:?} came before the radio was open"),
    };
    Ok(match request.0.protocol {
        Some(protocol) => Box::new(NetworkDevice::open(
            protocol,
            (request.0, request.1),
            events.clone(),
        )?),
        #[cfg(feature = "soapy")]
        None => Box::new(device::OpenDevice::open(request, events.clone())?),
        #[cfg(not(feature = "soapy"))]
        None => bail!(crate::hardware::settings::NOT_BUILT),
    })
}

/// Runs until the daemon hangs up or the radio fails.
fn stream(
    radio: &mut dyn Device,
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
