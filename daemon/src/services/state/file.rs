//! The state directory, and the file in it that holds one profile's table.

use std::fmt;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use anyhow::{Context, anyhow, bail, ensure};
use rollcall_dsp::Profile;
use rollcall_files::atomic::TempFile;

use super::format::{AirKeys, SavedNetwork, SavedTable, Unusable};
use crate::process::clock::unix_s;
use crate::status::snapshot::DiscoveryState;

/// A table of the largest codebook takes less than a quarter of this.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A directory that no other daemon can use while this or a clone of it lives.
#[derive(Clone)]
struct StateDir {
    path: PathBuf,
    /// The lock is on the directory itself, so it takes no space and no stale file can hold it.
    /// Like every `File` it is closed on exec, so the radio's process does not keep it.
    /// It is empty until the disk has let the directory be made.
    handle: Arc<OnceLock<File>>,
}

impl StateDir {
    /// An unwritable directory is no error here, nor is one that cannot be created for the same reasons. Only the
    /// saves fail.
    fn claim(path: &Path) -> anyhow::Result<Self> {
        let directory = Self {
            path: path.into(),
            handle: Arc::default(),
        };
        match fs::create_dir_all(path) {
            Err(error) if is_unwritable(&error) => tracing::warn!(
                "cannot make {} as [node] state_dir, and will try again at each save: {error}",
                path.display()
            ),
            _ => _ = directory.lock()?,
        }
        Ok(directory)
    }

    /// Makes and locks the directory, unless that is done.
    fn lock(&self) -> anyhow::Result<&File> {
        if let Some(handle) = self.handle.get() {
            return Ok(handle);
        }
        let path = &self.path;
        let shown = path.display();
        let unusable = || format!("cannot use {shown} as [node] state_dir");
        fs::create_dir_all(path).with_context(unusable)?;
        let handle = File::open(path).with_context(unusable)?;
        match handle.try_lock() {
            Ok(()) => Ok(self.handle.get_or_init(|| handle)),
            Err(TryLockError::WouldBlock) => bail!(
                "another rollcall keeps its state in {shown}; give each its own [node] state_dir"
            ),
            Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
        }
    }

    /// Whether `path` leads here, however it is spelt.
    fn is_at(&self, path: &Path) -> bool {
        let Some(handle) = self.handle.get() else {
            return path == self.path;
        };
        let identify = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let (ours, theirs) = (handle.metadata(), fs::metadata(path));
        matches!((ours.map(identify), theirs.map(identify)), (Ok(a), Ok(b)) if a == b)
    }
}

fn is_unwritable(error: &io::Error) -> bool {
    use ErrorKind::{PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    matches!(
        error.kind(),
        ReadOnlyFilesystem | StorageFull | QuotaExceeded | PermissionDenied
    )
}

/// Where one profile's table is kept.
#[derive(Clone)]
pub struct TableFile {
    directory: StateDir,
    path: PathBuf,
    air: AirKeys,
}

impl TableFile {
    /// Locks `directory`, unless the file `in_use` holds that lock already.
    pub fn claim(
        directory: &Path,
        profile: &Profile,
        in_use: Option<&Self>,
    ) -> anyhow::Result<Self> {
        let directory = match in_use.filter(|file| file.directory.is_at(directory)) {
            Some(file) => file.directory.clone(),
            None => StateDir::claim(directory)?,
        };
        let air = AirKeys::of(profile);
        let name = format!("neighbors-{:016x}.json", air.fingerprint());
        Ok(Self {
            path: directory.path.join(name),
            directory,
            air,
        })
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.directory.handle, &other.directory.handle) && self.air == other.air
    }

    /// A file that cannot be used gives no table, and a warning.
    pub fn load(&self) -> Option<SavedTable> {
        self.read_or_set_aside().unwrap_or_else(|error| {
            tracing::warn!("{self} is left as it is, and no neighbor is restored: {error:#}");
            None
        })
    }

    /// The counters saved under every profile. A tag does not depend on the profile, so replay protection must not
    /// either.
    pub fn memories(&self) -> Vec<SavedNetwork> {
        let entries = fs::read_dir(&self.directory.path)
            .into_iter()
            .flatten()
            .flatten();
        let read = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let is_table = name.starts_with("neighbors-") && name.ends_with(".json");
            let metadata = entry.metadata().ok().filter(|_| is_table)?;
            (metadata.is_file() && metadata.len() <= MAX_FILE_BYTES).then_some(())?;
            SavedNetwork::of_table(&fs::read(entry.path()).ok()?)
        };
        entries.filter_map(read).collect()
    }

    /// Replaces the file as a whole, or not at all. `date` gives the Unix time of a stream time.
    pub fn save(&self, state: &DiscoveryState, date: impl Fn(f64) -> f64) -> anyhow::Result<()> {
        let handle = self.directory.lock()?;
        ensure!(
            self.directory.is_at(&self.directory.path),
            "its directory was removed or replaced; reload the config"
        );
        // The file may have been replaced since it was loaded.
        self.read_or_set_aside()?;
        let mut table =
            SavedTable::new(&self.air, &state.neighbors, unix_s(SystemTime::now()), date);
        table.frequency_hz = state.frequency_hz;
        if let Some((address, memory)) = state.address.zip(state.memory.as_ref()) {
            table = table.with_memory(address, memory);
        }
        let text = serde_json::to_string_pretty(&table)? + "\n";
        let temporary = TempFile::create_new(self.path.with_extension("json.new"))?;
        temporary.commit_synced(&self.path, &text)?;
        Ok(handle.sync_all()?)
    }

    /// An error means that the file must not be replaced.
    fn read_or_set_aside(&self) -> anyhow::Result<Option<SavedTable>> {
        match self.read() {
            Ok(table) => Ok(table),
            Err(Unusable::Untouchable(error)) => Err(error),
            Err(Unusable::Damaged(error)) => {
                let aside = self
                    .set_aside()
                    .context("it is damaged, and cannot be set aside")?;
                tracing::warn!(
                    "{self} is damaged, and was set aside as {}: {error:#}",
                    aside.display()
                );
                Ok(None)
            }
        }
    }

    fn read(&self) -> Result<Option<SavedTable>, Unusable> {
        let unreadable = |error: io::Error| Unusable::Untouchable(error.into());
        let metadata = match fs::metadata(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            outcome => outcome.map_err(unreadable)?,
        };
        if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
            let limit_mib = MAX_FILE_BYTES >> 20;
            return Err(Unusable::Damaged(anyhow!(
                "it is not a plain file of at most {limit_mib} MiB"
            )));
        }
        let bytes = fs::read(&self.path).map_err(unreadable)?;
        SavedTable::parse(&bytes, &self.air).map(Some)
    }

    fn set_aside(&self) -> io::Result<PathBuf> {
        let free = (1u32..)
            .map(|number| self.path.with_extension(format!("json.damaged-{number}")))
            .find(|path| path.symlink_metadata().is_err())
            .ok_or(ErrorKind::AlreadyExists)?;
        fs::rename(&self.path, &free)?;
        Ok(free)
    }
}

impl fmt::Display for TableFile {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.path.display().fmt(formatter)
    }
}
