//! Opens the single-node database, and keeps a reserve of disk space for it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, Connection, Executor};
use tokio::sync::Mutex;

use super::database::Database;
use super::migrations;

pub const FILE: &str = "matrec.db";
/// Given up when the disk fills, so that finishing, cancelling and deleting can still commit.
const RESERVE_BYTES: usize = 2 << 20;
const READERS: u32 = 3;
const WRITER_PRAGMAS: &str = "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; \
    PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608";

pub struct Folder {
    path: PathBuf,
    _lock: File,
}

pub fn url_of(file: &Path, mode: &str) -> String {
    let escape = |byte: &u8| {
        if byte.is_ascii_alphanumeric() || *byte == b'/' {
            char::from(*byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    };
    let escaped: String = file.as_os_str().as_encoded_bytes().iter().map(escape).collect();
    format!("sqlite://{escaped}?mode={mode}")
}

/// Returns the folder, its writer and its readers.
pub async fn open(data_dir: &Path) -> anyhow::Result<(Folder, Database, Database)> {
    let path = data_dir.canonicalize()?;
    let lock = File::options()
        .create(true)
        .append(true)
        .open(path.join("lock"))
        .with_context(|| format!("cannot write to {}", path.display()))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!(
            "the data folder {} is in use by another matrec server; stop it, or give another --data-dir",
            path.display()
        ),
        locked => locked?,
    }
    let url = url_of(&path.join(FILE), "rwc");
    let folder = Folder { path, _lock: lock };
    if !folder.has_room(1) {
        folder.release_reserve();
    }
    let mut writer = AnyConnection::connect(&url).await?;
    writer.execute(WRITER_PRAGMAS).await?;
    migrations::migrate(&mut writer, "INTEGER PRIMARY KEY AUTOINCREMENT", "BLOB").await?;
    // The connections stay open: on a full disk, new ones may be unable to start.
    let reader = AnyPoolOptions::new()
        .max_connections(READERS)
        .min_connections(READERS)
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .after_connect(|connection, _| {
            Box::pin(async { connection.execute("PRAGMA query_only = ON").await.map(drop) })
        })
        .connect(&url)
        .await?;
    File::open(&folder.path)?.sync_all()?;
    // Without room for the reserve, submissions are refused until there is.
    let _ = folder.keep_reserve();
    Ok((folder, Database::Sole(Arc::new(Mutex::new(writer))), Database::Pool(reader, Duration::MAX)))
}

impl Folder {
    fn reserve(&self) -> PathBuf {
        self.path.join("reserve")
    }

    /// Makes every commit so far survive a power cut. SQLite's own FULL mode would do the same while
    /// holding the only writer, where this lets concurrent requests share one flush.
    pub async fn sync(&self) -> io::Result<()> {
        let log = self.path.join("matrec.db-wal");
        tokio::task::spawn_blocking(|| File::open(log)?.sync_data()).await?
    }

    fn has_room(&self, reserves: usize) -> bool {
        rustix::fs::statvfs(&self.path).map_or(true, |disk| {
            disk.f_bavail.saturating_mul(disk.f_frsize) >= (reserves * RESERVE_BYTES) as u64
        })
    }

    /// Fails unless the reserve is in place, with room to spare beside it.
    pub fn keep_reserve(&self) -> io::Result<()> {
        let is_whole = fs::metadata(self.reserve()).is_ok_and(|file| file.len() == RESERVE_BYTES as u64);
        if !self.has_room(if is_whole { 1 } else { 2 }) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        if is_whole { Ok(()) } else { File::create(self.reserve())?.write_all(&vec![0x5a; RESERVE_BYTES]) }
    }

    pub fn release_reserve(&self) {
        // It may be gone already.
        let _ = fs::remove_file(self.reserve());
    }
}
