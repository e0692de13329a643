//! A file that the command writes. It is replaced only once the new one is whole, since it may be the input.

use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::NamedTempFile;

use crate::error::Result;

/// Output for a pipe waits in memory up to this size, until it is whole.
const IN_MEMORY: usize = 64 << 20;
/// Linux follows no more links than this.
const MAX_LINKS: usize = 40;

/// Whether two paths lead to one regular file, or would once it is made.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    match (a.metadata(), b.metadata()) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        (Err(_), Err(_)) => resolved(a) == resolved(b),
        _ => false,
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where a path leads, though that file may not be there yet.
fn resolved(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = path.read_link() else { break };
        path = folder_of(&path).join(target);
    }
    match (folder_of(&path).canonicalize(), path.file_name()) {
        (Ok(folder), Some(name)) => folder.join(name),
        _ => path,
    }
}

/// All that `write` writes, to be read from its start.
pub fn gathered(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> anyhow::Result<impl io::Read> {
    let mut whole = tempfile::spooled_tempfile(IN_MEMORY);
    write(&mut whole)?;
    whole.rewind()?;
    Ok(whole)
}

pub struct Destination {
    pub path: PathBuf,
}

impl Destination {
    /// Tries the path now, so that a wrong one does not cost the solve.
    pub fn new(path: &str) -> anyhow::Result<Self> {
        let destination = Self { path: path.into() };
        ensure!(!destination.path.is_dir(), "the table needs a file, and {path} is a folder");
        if !destination.is_stream() {
            destination.draft().with_context(|| format!("cannot write {path}"))?;
        }
        Ok(destination)
    }

    /// A device, a pipe, or the file that the shell has opened as standard output.
    fn is_stream(&self) -> bool {
        self.path.metadata().is_ok_and(|file| !file.is_file())
            || is_same_file(&self.path, "/dev/stdout".as_ref())
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let existing: Option<Metadata> = self.path.metadata().ok();
        let mode = existing.as_ref().map_or(Permissions::from_mode(0o666), Metadata::permissions);
        let draft =
            tempfile::Builder::new().permissions(mode).tempfile_in(folder_of(&resolved(&self.path)))?;
        if let Some(existing) = existing {
            // Only root may give a file away, and a user only to their own groups.
            let _ = fchown(draft.as_file(), None, Some(existing.gid()));
            let _ = fchown(draft.as_file(), Some(existing.uid()), None);
            // The umask has narrowed the mode.
            draft.as_file().set_permissions(existing.permissions())?;
        }
        Ok(draft)
    }

    pub fn save(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> anyhow::Result<()> {
        let save = || -> anyhow::Result<()> {
            if self.is_stream() {
                io::copy(&mut gathered(write)?, &mut OpenOptions::new().append(true).open(&self.path)?)?;
                return Ok(());
            }
            let draft = self.draft()?;
            let mut file = BufWriter::<&File>::new(draft.as_file());
            write(&mut file)?;
            file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
            draft.persist(resolved(&self.path))?;
            Ok(())
        };
        save().with_context(|| format!("cannot write {}", self.path.display()))
    }
}
