//! Ends the process on a signal or a panic, whatever its threads are stuck in.

use std::io::{self, Write};
use std::time::Duration;
use std::{panic, process, thread};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::process::failure::printable;

/// How long an orderly stop may take. The promise to the operator is two seconds.
const GRACE: Duration = Duration::from_millis(1500);

/// Tells whether SIGTERM or SIGINT has arrived.
pub struct Shutdown(watch::Receiver<bool>);

impl Shutdown {
    /// Catches the signals on a thread of their own, which a full pipe or a hung driver cannot
    /// hold up. It ends the process itself if the orderly stop outlasts [`GRACE`].
    pub fn on_signals() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        let _context = runtime.enter();
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let (announce, requested) = watch::channel(false);
        thread::Builder::new()
            .name("signals".into())
            .spawn(move || {
                runtime.block_on(async {
                    tokio::select! {
                        _ = terminate.recv() => {}
                        _ = interrupt.recv() => {}
                    }
                });
                announce.send_replace(true);
                thread::sleep(GRACE);
                process::exit(0);
            })?;
        Ok(Self(requested))
    }

    pub fn is_requested(&self) -> bool {
        *self.0.borrow()
    }

    /// Returns once a signal has arrived.
    pub async fn requested(&mut self) {
        // The sender lives as long as the process.
        let _ = self.0.wait_for(|&requested| requested).await;
    }
}

/// Makes a panic on any thread end the process with status 1, so that it never lives on half deaf.
pub fn exit_on_panic() {
    let explain = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        explain(panic);
        let name = printable(thread::current().name().unwrap_or("unnamed"));
        let _ = writeln!(
            io::stderr(),
            "error: the {name} thread died; this is a bug in rollcall, please report it"
        );
        process::exit(1);
    }));
}

/// Makes a write beyond the limit on a file's size fail as on a full disk, and not end the process.
#[allow(unsafe_code)]
pub fn survive_file_size_limit() {
    // SAFETY: ignoring a signal installs no handler, so no code of ours runs in one.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

#[cfg(test)]
mod tests {
    use std::env;
    use std::process::Command;

    use super::*;

    /// Runs itself again as the process that must die.
    #[test]
    fn a_thread_that_dies_takes_the_process_with_it() {
        const VICTIM: &str = "ROLLCALL_TEST_VICTIM";
        if env::var_os(VICTIM).is_some() {
            exit_on_panic();
            let stage = thread::Builder::new().name("despread".into());
            let _ = stage.spawn(|| panic!("a bug")).unwrap().join();
            return;
        }
        let victim = Command::new(env::current_exe().unwrap())
            .arg("a_thread_that_dies_takes_the_process_with_it")
            .env(VICTIM, "1")
            .output()
            .unwrap();
        assert_eq!(victim.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&victim.stderr).contains("the despread thread died"));
    }
}
