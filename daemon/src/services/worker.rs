//! Work that runs beside the protocol task, on a thread of its own so that it can never hold it up.

use std::thread;

use anyhow::Context;
use tokio::runtime::Builder;
use tokio::sync::oneshot;

/// Completes when the service is to wind up. Dropping the [`Worker`] completes it too.
pub type Stop = oneshot::Receiver<()>;

pub struct Worker {
    stop: oneshot::Sender<()>,
    ended: oneshot::Receiver<()>,
}

impl Worker {
    /// Runs `work` on a runtime of its own. The tasks that it spawns end with it.
    pub fn spawn(
        name: &str,
        work: impl AsyncFnOnce(Stop) + Send + 'static,
    ) -> anyhow::Result<Self> {
        Self::spawn_on(Builder::new_current_thread().enable_all(), name, work)
    }

    /// The same for work that awaits no socket, whose runtime then takes no descriptor.
    pub fn spawn_without_io(
        name: &str,
        work: impl AsyncFnOnce(Stop) + Send + 'static,
    ) -> anyhow::Result<Self> {
        Self::spawn_on(Builder::new_current_thread().enable_time(), name, work)
    }

    fn spawn_on(
        builder: &mut Builder,
        name: &str,
        work: impl AsyncFnOnce(Stop) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let failed = || format!("cannot start the {name} thread");
        let runtime = builder.build().with_context(failed)?;
        let (stop, stopping) = oneshot::channel();
        let (running, ended) = oneshot::channel::<()>();
        let run = move || {
            runtime.block_on(work(stopping));
            runtime.shutdown_background();
            drop(running);
        };
        let spawned = thread::Builder::new().name(name.into()).spawn(run);
        spawned.with_context(failed)?;
        Ok(Self { stop, ended })
    }

    /// Tells the service to wind up at once, and returns what waits until it has.
    pub fn stop(self) -> impl Future<Output = ()> {
        drop(self.stop);
        async {
            let _ = self.ended.await;
        }
    }
}
