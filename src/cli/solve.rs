//! `matrec solve`: the service's fields, readers and solvers, with no server.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use clap::{Arg, ArgMatches, Command};
use indicatif::{ProgressBar, ProgressStyle};
use tempfile::NamedTempFile;

use super::{Exit, request, write_file};
use crate::formats::filled::{FilledTable, TableFormat};
use crate::formats::{npz, write};
use crate::iteration::Progress;
use crate::job::{Checked, Descriptions, JobResult, Prepared, Solution, Thinner, reading_warnings};
use crate::plots::Plot;
use crate::problems::Problem;

/// Computed arrays with more cells are not written; the factors hold the same.
const MAX_COMPUTED_CELLS: usize = 25_000_000;
const EXITS: &str = "Exit status: 0 converged, 1 failed, 2 bad input, 3 not converged, 130 interrupted (the best estimate is kept).";

/// Adds a subcommand for each problem, with a flag for each field.
pub fn with_problems(solve: Command) -> Command {
    solve.subcommands(Problem::ALL.map(|problem| {
        let filled = Arg::new("filled").long("filled").help_heading("Files").value_name("FILE").help(
            "Where to write your table with its gaps filled. It keeps its format, unless this ends in .csv, .xlsx or .parquet.",
        );
        let marks = Arg::new("mark-fills").long("mark-fills").help_heading("Files").requires("filled").value_name("true|false");
        let marks = marks.value_parser(clap::value_parser!(bool)).num_args(0..=1).default_missing_value("true").hide_possible_values(true).help(
            "Highlights the fills of a workbook. Any other file gains a last column that names them.",
        );
        let draws = Arg::new("draws-file").long("draws-file").help_heading("Files").value_name("FILE").requires("draws");
        let filled = [filled, marks, draws.help("Where to write the draws, as a CSV in mice's long form.")].into_iter().filter(|_| problem == Problem::Completion);
        request::command(problem).after_help(EXITS).args(filled).args([
            Arg::new("out")
                .long("out")
                .help_heading("Files")
                .value_name("DIR")
                .help("The folder for the result, its arrays and the plots."),
            Arg::new("format")
                .long("format")
                .help_heading("Files")
                .value_parser(["npy", "csv", "json"])
                .default_value("npy")
                .help("The format of the arrays in that folder."),
        ])
    }))
}

/// The result as the service gives it, with what the job's record would add.
#[derive(serde::Serialize)]
struct Printed<'a> {
    problem: Problem,
    inputs: &'a Descriptions,
    #[serde(flatten)]
    result: JobResult,
}

pub fn run(problem: Problem, flags: &ArgMatches) -> anyhow::Result<Exit> {
    let Prepared { checked: Checked { settings, inputs, .. }, descriptions, original } =
        match request::prepare(problem, flags) {
            Ok(prepared) => prepared,
            Err(error) => return Ok(request::refuse(&error, Exit::BadInput)),
        };
    // Made before solving, so that a wrong path does not cost the solve.
    let out = flags.get_one::<String>("out").map(PathBuf::from);
    if let Some(out) = &out {
        std::fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    }
    let draft_for = |flag: &str| {
        let path = flags.try_get_one::<String>(flag).ok().flatten().map(Path::new);
        path.map(|path| draft_beside(flag, path).map(|draft| (path, draft))).transpose()
    };
    let (filled, draws) = (draft_for("filled")?, draft_for("draws-file")?);
    crate::linalg::self_check::verify_blas().map_err(anyhow::Error::msg)?;

    let cancelled = cancel_on_interruption()?;
    let bar =
        ProgressBar::new_spinner().with_style(ProgressStyle::with_template("{spinner} {elapsed} {msg}")?);
    let (mut thinner, mut steps) = (Thinner::default(), Vec::new());
    let mut observer = |step: &Progress| {
        thinner.observe(step);
        for (step, _) in thinner.take() {
            bar.set_message(format!(
                "{}: iteration {}, relative residual {:.2e}",
                step.phase, step.iteration, step.relative_residual
            ));
            steps.push(step);
        }
    };
    let kept_cells = match (filled.as_ref().or(draws.as_ref()), &out) {
        (Some(_), _) => usize::MAX,
        (None, Some(_)) => MAX_COMPUTED_CELLS,
        (None, None) => JobResult::INLINE,
    };
    let solved = Solution::compute(problem, settings, inputs, kept_cells, &mut observer, &cancelled);
    bar.finish_and_clear();
    thinner.end_phase();
    steps.extend(thinner.take().into_iter().map(|(step, _)| step));
    let mut solution = match solved {
        Ok(solution) => solution,
        Err(error) => return Ok(request::refuse(&error, Exit::Failure)),
    };
    solution.report.warnings.splice(..0, reading_warnings(&descriptions));

    let json = serde_json::to_string(&Printed {
        problem,
        inputs: &descriptions,
        result: JobResult::new(&solution, None, true),
    })? + "\n";
    super::print(&json)?;
    for warning in &solution.report.warnings {
        eprintln!("warning: {} [{}]", warning.message, warning.code);
    }
    eprintln!("{}", solution.report.verdict());
    if let Some(out) = &out {
        save(out, &json, &solution, &steps, flags.get_one::<String>("format").expect("it has a default"))?;
    }
    let converged = solution.report.converged;
    if filled.is_some() || draws.is_some() {
        let mut table = FilledTable::open(original, Arc::new(solution), request::limits())?;
        table.marks_fills = flags.get_one("mark-fills") == Some(&true);
        if let Some((path, draft)) = draws {
            table.check_draw(1)?;
            save_through(path, draft, |file| table.write_draws(file))?;
        }
        if let Some((path, draft)) = filled {
            let is_named = |format: &TableFormat| {
                path.extension().is_some_and(|end| end.eq_ignore_ascii_case(format.name()))
            };
            let format = TableFormat::FOR_ANY.into_iter().find(is_named).unwrap_or(table.own_format());
            table.check(format)?;
            save_through(path, draft, |file| table.write(format, file))?;
        }
    }
    Ok(match converged {
        true => Exit::Success,
        false if cancelled.load(Ordering::Relaxed) => Exit::Interrupted,
        false => Exit::NotConverged,
    })
}

/// The first signal stops the solver and keeps its estimate; a second ends the process.
fn cancel_on_interruption() -> anyhow::Result<Arc<AtomicBool>> {
    let cancelled = Arc::new(AtomicBool::new(false));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let first = runtime.block_on(async { super::interruption() })?;
    let flag = cancelled.clone();
    std::thread::spawn(move || {
        runtime.block_on(async {
            first.await;
            flag.store(true, Ordering::Relaxed);
            if let Ok(second) = super::interruption() {
                second.await;
                crate::linalg::exit_now(Exit::Interrupted as u8);
            }
        });
    });
    Ok(cancelled)
}

fn save(out: &Path, json: &str, solution: &Solution, steps: &[Progress], format: &str) -> anyhow::Result<()> {
    write_file(&out.join("result.json"), |file| file.write_all(json.as_bytes()))?;
    write_file(&out.join("result.npz"), |file| npz::Writer::new(file).all(solution.stored()))?;
    for name in solution.array_names() {
        let cells =
            solution.outline(name).map_or(0, |(shape, _)| shape.into_iter().fold(1, usize::saturating_mul));
        match solution.view(name).filter(|view| view.stored().is_some() || cells <= MAX_COMPUTED_CELLS) {
            Some(view) => write_file(&out.join(name).with_extension(format), |file| match format {
                "csv" => write::csv(&*view, file),
                "json" => write::json(&*view, file),
                _ => write::npy(&*view, file),
            })?,
            None => {
                eprintln!("note: {name} has {cells} cells and was not written; the factors hold the estimate")
            }
        }
    }
    for plot in Plot::NAMES.iter().filter_map(|name| Plot::named(name)) {
        let picture = match plot {
            Plot::Convergence => Some(crate::plots::convergence(steps)?.into_bytes()),
            _ => plot.of(solution)?,
        };
        if let Some(picture) = picture {
            write_file(&out.join(plot.name()), |file| file.write_all(&picture))?;
        }
    }
    Ok(())
}

/// A file that takes the place of `path` only once it is whole, since that may be the input itself.
/// `None` for a device or a pipe, which is written directly.
fn draft_beside(flag: &str, path: &Path) -> anyhow::Result<Option<NamedTempFile>> {
    use std::os::unix::fs::PermissionsExt;
    let existing = std::fs::symlink_metadata(path).ok();
    anyhow::ensure!(!path.is_dir(), "--{flag} needs a file, and {} is a folder", path.display());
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
