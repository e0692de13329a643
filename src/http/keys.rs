//! The API keys, kept in step with their file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::signal::unix::{SignalKind, signal};

const REREAD_EVERY: Duration = Duration::from_secs(1);
/// Stands between a key and the one whose jobs it takes over.
const REPLACES: &str = "replaces";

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

/// A line's key, and the digest of the key that it replaces. `None` for a blank line or a comment.
fn parse_line(line: &str) -> Result<Option<(String, Option<String>)>, &'static str> {
    let words: Vec<&str> = line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
    let is_digest = |text: &str| text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let text = |words: &[&str]| {
        let offset = |word: &str| word.as_ptr() as usize - line.as_ptr() as usize;
        &line[offset(words[0])..offset(words[words.len() - 1]) + words[words.len() - 1].len()]
    };
    let Some(at) = words.iter().position(|word| word.eq_ignore_ascii_case(REPLACES)) else {
        return Ok((!words.is_empty()).then(|| (digest(text(&words)), None)));
    };
    let owner = match &words[at + 1..] {
        _ if at == 0 => return Err("has no key before the word replaces"),
        [] => return Err("has no key after the word replaces"),
        // sha256sum ends its line with a dash.
        ["sha256:", given] | ["sha256:", given, "-"] | [given, "-"] if is_digest(given) => {
            given.to_lowercase()
        }
        [given] | [given, "-"] if given.strip_prefix("sha256:").is_some_and(is_digest) => {
            given["sha256:".len()..].to_lowercase()
        }
        [given, ..] if given.starts_with("sha256:") => {
            return Err("needs 64 hexadecimal digits after sha256:");
        }
        [old] => digest(old),
        _ => {
            return Err(
                "has more than one word after the word replaces; for a key with spaces, give sha256: and its digest",
            );
        }
    };
    Ok(Some((digest(text(&words[..at])), Some(owner))))
}

fn parse(text: &str) -> anyhow::Result<Vec<Key>> {
    let (mut digests, mut replaced) = (Vec::new(), HashMap::new());
    for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
        // The line itself holds a key, so only its number is told.
        let Some((digest, old)) = parse_line(line).map_err(|fault| anyhow!("line {number} {fault}"))? else {
            continue;
        };
        if let Some(old) = old.filter(|old| *old != digest) {
            let earlier = replaced.entry(digest.clone()).or_insert((old.clone(), number));
            ensure!(
                earlier.0 == old,
                "line {number} gives another old key than line {} does for the same new one",
                earlier.1
            );
        }
        digests.push(digest);
    }
    // A key may replace one that is itself a replacement.
    let key = |digest: String| {
        let chain = std::iter::successors(replaced.get(&digest), |old| replaced.get(&old.0));
        let chain: Vec<_> = chain.take(replaced.len() + 1).collect();
        ensure!(
            chain.len() <= replaced.len(),
            "line {} leads to a circle of keys that replace each other",
            chain[0].1
        );
        Ok(Key { owner: chain.last().map_or(digest.clone(), |old| old.0.clone()), digest })
    };
    digests.into_iter().map(key).collect()
}

fn read(path: &Path) -> anyhow::Result<Vec<Key>> {
    let text = std::fs::read_to_string(path)
        .with_context(|| format!("cannot read the keys file {}", path.display()))?;
    let keys = parse(&text).with_context(|| format!("cannot understand the keys file {}", path.display()))?;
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

    /// Reads the file again every second, and at SIGHUP. One that is missing, empty or faulty changes nothing.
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

#[test]
fn a_replacement_holds_however_it_is_written_or_its_line_is_named() {
    let old = digest("old");
    for text in [
        "new replaces old # since March".to_owned(),
        format!("new replaces sha256:{old}  -"),
        format!("new\treplaces {old}  -"),
        "new\nnew replaces old".to_owned(),
        "new replaces middle\nmiddle replaces old".to_owned(),
    ] {
        let keys = Keys { file: None, keys: RwLock::new(parse(&text).unwrap()) };
        assert_eq!(keys.owner_of("new"), Some(old.clone()), "{text}");
    }
    for faulty in
        ["new replaces", "new replaces sha256:12", "new replaces a b", "first replaces b", "a replaces first"]
    {
        let fault = parse(&format!("first replaces a\n{faulty}")).err().unwrap().to_string();
        assert!(fault.starts_with("line ") && !fault.contains("first"), "{fault}");
    }
}
