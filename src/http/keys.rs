//! The API keys, kept in step with their file.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, ensure};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::signal::unix::{SignalKind, signal};

const REREAD_EVERY: Duration = Duration::from_secs(1);
/// Stands between a key and the one whose jobs it takes over.
const REPLACES: &str = " replaces ";

/// Only digests are kept.
#[derive(PartialEq)]
struct Key {
    digest: String,
    /// The digest that its jobs are stored under.
    owner: String,
}

#[derive(Default)]
pub struct Keys {
    file: Option<PathBuf>,
    keys: RwLock<Vec<Key>>,
}

fn digest(key: &str) -> String {
    format!("{:x}", Sha256::digest(key.trim()))
}

fn parse(text: &str) -> Vec<Key> {
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
    let key = |line: &str| {
        let (key, first) = line.split_once(REPLACES).unwrap_or((line, line));
        let is_digest = |text: &&str| {
            key != line && text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        let given = first.trim().strip_prefix("sha256:").filter(is_digest);
        Key { digest: digest(key), owner: given.map_or_else(|| digest(first), str::to_lowercase) }
    };
    let mut keys: Vec<Key> =
        lines.filter(|line| !line.is_empty() && !line.starts_with('#')).map(key).collect();
    // A key may replace one that is itself a replacement, if that stands above it.
    for at in 0..keys.len() {
        if let Some(earlier) = keys[..at].iter().find(|earlier| earlier.digest == keys[at].owner) {
            keys[at].owner = earlier.owner.clone();
        }
    }
    keys
}

fn read(path: &Path) -> anyhow::Result<Vec<Key>> {
    let text = std::fs::read_to_string(path)
        .with_context(|| format!("cannot read the keys file {}", path.display()))?;
    let keys = parse(&text);
    ensure!(!keys.is_empty(), "the keys file {} holds no key; put one on each line", path.display());
    Ok(keys)
}

impl Keys {
    pub fn new(file: Option<&Path>) -> anyhow::Result<Self> {
        let keys = file.map(read).transpose()?.unwrap_or_default();
        Ok(Self { file: file.map(Path::to_owned), keys: RwLock::new(keys) })
    }

    pub fn are_required(&self) -> bool {
        self.file.is_some()
    }

    /// Whose jobs a key sees.
    pub fn owner_of(&self, key: &str) -> Option<String> {
        let (digest, keys) = (digest(key), self.keys.read().unwrap_or_else(PoisonError::into_inner));
        let matching: Vec<&Key> =
            keys.iter().filter(|known| known.digest.as_bytes().ct_eq(digest.as_bytes()).into()).collect();
        matching.first().map(|known| known.owner.clone())
    }

    /// Reads the file again every second, and at SIGHUP. One that is missing or empty changes nothing.
    pub fn follow_file(self: Arc<Self>) -> std::io::Result<impl Future<Output = ()>> {
        let hangups = self.file.as_ref().map(|_| signal(SignalKind::hangup())).transpose()?;
        Ok(async move {
            // A pipe can be read only once.
            let (Some(file), Some(mut hangups)) = (self.file.clone().filter(|file| file.is_file()), hangups)
            else {
                return;
            };
            let mut was_readable = true;
            loop {
                let _ = tokio::time::timeout(REREAD_EVERY, hangups.recv()).await;
                let path = file.clone();
                let Ok(outcome) = tokio::task::spawn_blocking(move || read(&path)).await else { return };
                if let (Err(error), true) = (&outcome, std::mem::replace(&mut was_readable, outcome.is_ok()))
                {
                    tracing::error!(error = format!("{error:#}"), "the earlier keys stay in force");
                }
                let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
                if let Some(new) = outcome.ok().filter(|new| *new != *keys) {
                    tracing::info!(keys = new.len(), "the keys have changed");
                    *keys = new;
                }
            }
        })
    }
}
