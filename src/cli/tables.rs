//! Writes a completion's filled table and its draws, for `fill` and `solve`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use clap::{Arg, ArgMatches};
use tempfile::NamedTempFile;

use super::{request, write_file};
use crate::formats::filled::{FilledTable, Original, TableFormat};
use crate::job::Solution;

/// A table for standard output waits in memory up to this size, until it is whole.
pub const IN_MEMORY: usize = 64 << 20;

pub fn flags() -> [Arg; 2] {
    let marks = Arg::new("mark-fills")
        .long("mark-fills")
        .value_name("true|false")
        .value_parser(clap::value_parser!(bool));
    let marks = marks.num_args(0..=1).default_missing_value("true").hide_possible_values(true);
    let draws = Arg::new("draws-file").long("draws-file").value_name("FILE").requires("draws");
    [
        marks.help("Highlights the fills of a workbook. Any other file gains a last column that names them."),
        draws.help("Where to write the draws, as a CSV in mice's long form."),
    ]
    .map(|flag| flag.help_heading("Files"))
}

/// The files that were asked for. They are opened before solving, so that a wrong path does not cost the solve.
pub struct Outputs {
    filled: Option<(PathBuf, Option<NamedTempFile>)>,
    draws: Option<(PathBuf, Option<NamedTempFile>)>,
    marks_fills: bool,
}

impl Outputs {
    pub fn new(flags: &ArgMatches) -> anyhow::Result<Self> {
        let draft_for = |flag: &str| {
            let path = flags
                .try_get_one::<String>(flag)
                .ok()
                .flatten()
                .filter(|path| *path != "-")
                .map(PathBuf::from);
            path.map(|path| draft_beside(&path).map(|draft| (path, draft))).transpose()
        };
        let marks_fills = flags.try_get_one("mark-fills").ok().flatten() == Some(&true);
        Ok(Self { filled: draft_for("filled")?, draws: draft_for("draws-file")?, marks_fills })
    }

    pub fn are_wanted(&self) -> bool {
        self.filled.is_some() || self.draws.is_some()
    }

    pub fn write(self, original: Option<Original>, solution: Solution) -> anyhow::Result<FilledTable> {
        let mut table = FilledTable::open(original, Arc::new(solution), request::limits())?;
        table.marks_fills = self.marks_fills;
        if let Some((path, draft)) = self.draws {
            table.check_draw(1)?;
            save_through(&path, draft, |file| table.write_draws(file))?;
        }
        if let Some((path, draft)) = self.filled {
            let is_named = |format: &TableFormat| {
                path.extension().is_some_and(|end| end.eq_ignore_ascii_case(format.name()))
            };
            let format = TableFormat::FOR_ANY.into_iter().find(is_named).unwrap_or(table.own_format());
            save_through(&path, draft, |file| table.write(format, file))?;
        }
        Ok(table)
    }
}

/// A file that takes the place of `path` only once it is whole, since that may be the input itself.
/// `None` for a device or a pipe, which is written directly.
fn draft_beside(path: &Path) -> anyhow::Result<Option<NamedTempFile>> {
    use std::os::unix::fs::PermissionsExt;
    let existing = std::fs::symlink_metadata(path).ok();
    anyhow::ensure!(!path.is_dir(), "the table needs a file, and {} is a folder", path.display());
    if path.exists() && !path.is_file() || path.starts_with("/dev") {
        return Ok(None);
    }
    let permissions = existing
        .filter(|file| file.is_file())
        .map_or(PermissionsExt::from_mode(0o666), |file| file.permissions());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().permissions(permissions).tempfile_in(folder);
    draft.map(Some).with_context(|| format!("cannot write {}", path.display()))
}

fn save_through(
    path: &Path,
    draft: Option<NamedTempFile>,
    write: impl FnOnce(&mut dyn Write) -> crate::error::Result<()>,
) -> anyhow::Result<()> {
    let written = write_file(draft.as_ref().map_or(path, NamedTempFile::path), |file| {
        write(file).map_err(std::io::Error::other)
    });
    let kept = written.and_then(|()| Ok(draft.map(|draft| draft.persist(path)).transpose()?));
    kept.map(drop).with_context(|| format!("cannot write {}", path.display()))
}
