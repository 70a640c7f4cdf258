//! Takes a running daemon from one config to the next, or leaves it as it was.

use std::mem;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::cli::flags::CommonArgs;
use crate::config::Config;
use crate::process::failure::Failure;
use crate::services::Services;
use crate::services::state::{Destination, Persistence, TableFile};
use crate::status::identity::Identity;
use crate::task::{ProtocolTask, Transceiver};

/// A file on a dead mount must not keep the daemon from answering signals for good.
const READ_LIMIT: Duration = Duration::from_secs(10);

pub struct Daemon {
    pub task: ProtocolTask,
    pub services: Services,
    pub persistence: Persistence,
    config: Config,
    /// The last earlier config whose source gave samples, or else the first. It is kept because a new config can be
    /// found unsupported only once the device is open.
    fallback: Option<Config>,
}

impl Daemon {
    pub fn new(
        task: ProtocolTask,
        services: Services,
        persistence: Persistence,
        config: Config,
    ) -> Self {
        Self {
            task,
            services,
            persistence,
            config,
            fallback: None,
        }
    }

    /// Reads the config again. A bad one is refused, and that is no error.
    pub async fn reload(&mut self, args: &CommonArgs) -> anyhow::Result<()> {
        let preparing = prepare(
            args,
            &self.config,
            &mut self.services,
            self.persistence.file(),
        );
        let (config, radio, destination) = match while_running(&mut self.task, preparing).await {
            Ok(prepared) => prepared,
            Err(failure) => {
                self.refuse(&failure);
                return Ok(());
            }
        };
        match radio {
            Some(radio) => {
                if let Err(error) = self.task.close_radio().await {
                    tracing::warn!("{error:#}");
                }
                let has_worked = self.task.has_source_given_samples();
                self.change_radio(&config, radio, destination).await?;
                let description = Identity::of(&config).description;
                tracing::info!("the config is reloaded, and the pipeline restarted: {description}");
                let previous = mem::replace(&mut self.config, config);
                if has_worked || self.fallback.is_none() {
                    self.fallback = Some(previous);
                }
            }
            None => {
                self.task.reconfigure(&config)?;
                while_running(&mut self.task, self.persistence.stop_before(&destination)).await;
                self.persistence.start(destination, |neighbors, memory| {
                    self.task.restore(neighbors, memory)
                })?;
                tracing::info!("the config is reloaded{}", config.keys_in_words());
                self.config = config;
            }
        }
        self.task.count_reload(None);
        Ok(())
    }

    /// Once the protocol task has returned by itself: if that was because a reload's source
    /// failed, goes back to the last config that worked. Tells whether the daemon goes on.
    pub async fn fall_back(&mut self) -> anyhow::Result<bool> {
        let Some(mut config) = self.fallback.take() else {
            return Ok(false);
        };
        let Err(error) = self.task.close_radio().await else {
            return Ok(false);
        };
        let failure = Failure::Other(error);
        let radio = Transceiver::open(&mut config).map_err(|_| anyhow!(failure.line()))?;
        // Its directory or its port may have been taken since, which is no reason to stop listening.
        let destination = Destination::open(&config, self.persistence.file());
        let destination = destination.unwrap_or_else(|error| {
            tracing::error!("the table is not saved until the next reload: {error:#}");
            Destination::Nowhere
        });
        if let Err(error) = follow_or_stay(&mut self.services, &config, &self.config).await {
            tracing::error!("the services keep the refused settings: {error:#}");
        }
        self.change_radio(&config, radio, destination).await?;
        self.config = config;
        self.refuse(&failure);
        Ok(true)
    }

    /// A new profile clears the table, so the old table is saved first, and the new profile's is restored after.
    async fn change_radio(
        &mut self,
        config: &Config,
        radio: Transceiver,
        destination: Destination,
    ) -> anyhow::Result<()> {
        self.persistence.stop_before(&destination).await;
        self.task.change_radio(config, radio).await?;
        self.persistence.start(destination, |neighbors, memory| {
            self.task.restore(neighbors, memory)
        })
    }

    fn refuse(&self, failure: &Failure) {
        let reason = failure.line();
        tracing::error!("the new config is refused, and the old one keeps running: {reason}");
        self.task.count_reload(Some(reason));
    }
}

/// Does all that can fail. It returns a radio if the pipeline has to restart.
async fn prepare(
    args: &CommonArgs,
    running: &Config,
    services: &mut Services,
    table: Option<TableFile>,
) -> Result<(Config, Option<Transceiver>, Destination), Failure> {
    let args = args.clone();
    let mut config = off_thread(move || args.load()).await?;
    config.keys().map_err(Failure::BadCall)?;
    (config.keep_adopted_air_of(running)).map_err(Failure::BadCall)?;
    let (config, radio) = match config.needs_other_pipeline_than(running) {
        true => {
            off_thread(|| Transceiver::open(&mut config).map(|radio| (config, Some(radio)))).await?
        }
        false => (config, None),
    };
    let trial = services.trial(&config);
    off_thread(|| Ok(trial()?)).await?;
    let (destination, config) =
        off_thread(|| Ok((Destination::open(&config, table)?, config))).await?;
    follow_or_stay(services, &config, running).await?;
    config.warn_of_ignored_settings();
    Ok((config, radio, destination))
}

/// Moves the services to `next`, or leaves them on `running`.
async fn follow_or_stay(
    services: &mut Services,
    next: &Config,
    running: &Config,
) -> anyhow::Result<()> {
    let followed = services.follow(next).await;
    if followed.is_err()
        && let Err(error) = services.follow(running).await
    {
        tracing::error!("cannot go back to the old settings either: {error:#}");
    }
    followed
}

/// Reads files on another thread, so that the disk cannot hold up the protocol task.
async fn off_thread<T: Send + 'static>(
    read: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let answer = timeout(READ_LIMIT, spawn_blocking(read)).await;
    let answer = answer.map_err(|_| anyhow!("a file did not answer in {READ_LIMIT:?}"))?;
    answer.context("cannot read it")?
}

/// Keeps `task` running while `work` is done. A task that ends meanwhile will say so again.
async fn while_running<T>(task: &mut ProtocolTask, work: impl Future<Output = T>) -> T {
    let mut work = std::pin::pin!(work);
    match task.run_until(&mut work).await {
        Some(value) => value,
        None => work.await,
    }
}
