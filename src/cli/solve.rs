//! `matrec solve`: the service's fields, readers and solvers, with no server.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use clap::{Arg, ArgMatches, Command};
use indicatif::{ProgressBar, ProgressStyle};

use super::{Exit, write_file};
use crate::data::Data;
use crate::error::Error;
use crate::formats::{Limits, Source, npz, write};
use crate::iteration::Progress;
use crate::job::{Checked, Draft, InputDescription, JobResult, Solution, Submission, Thinner};
use crate::plots;
use crate::plots::Plot;
use crate::problems::fields::{BUNDLE_HELP, Field, Kind};
use crate::problems::reading::FileSettings;
use crate::problems::settings::{Common, Group};
use crate::problems::{Arrays, Problem};

/// Computed arrays with more cells are not written; the factors hold the same.
const MAX_COMPUTED_CELLS: usize = 25_000_000;
const EXITS: &str = "Exit status: 0 converged, 1 failed, 2 bad input, 3 not converged, 130 interrupted (the best estimate is kept).";

/// Adds a subcommand for each problem, with a flag for each field.
pub fn with_problems(solve: Command) -> Command {
    solve.subcommands(Problem::ALL.map(|problem| {
        let spec = problem.spec();
        let flags = spec.all_fields().map(|field| {
            let flag = Arg::new(field.name)
                .long(field.name.replace('_', "-"))
                .help(field.describe())
                .allow_negative_numbers(true);
            let is_among = |fields: &[Field]| fields.iter().any(|other| other.name == field.name);
            let flag = flag.help_heading(
                [("Common", Common::FIELDS), ("Reading", FileSettings::FIELDS)]
                    .into_iter()
                    .find(|group| is_among(group.1))
                    .map(|group| group.0),
            );
            let flag = if field.name.contains('_') { flag.alias(field.name) } else { flag };
            match field.kind {
                Kind::Observed | Kind::Dense { .. } | Kind::Words => flag.value_name("FILE"),
                Kind::Flag => flag.value_name("true|false").num_args(0..=1).default_missing_value("true"),
                Kind::Choice(choices) => flag.value_name(choices.join("|")),
                Kind::Text => flag.value_name("TEXT"),
                _ => flag.value_name("NUMBER"),
            }
        });
        Command::new(spec.name).about(spec.summary).after_help(EXITS).args(flags).args([
            Arg::new("data").long("data").value_name("FILE").help_heading("Files").help(BUNDLE_HELP),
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

/// A regular file is read in place; `-` and pipes are read whole.
fn open(path: &str) -> std::io::Result<Source> {
    let mut bytes = Vec::new();
    if path == "-" {
        std::io::stdin().read_to_end(&mut bytes)?;
    } else {
        let mut file = std::fs::File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(Source::File(file));
        }
        file.read_to_end(&mut bytes)?;
    }
    Ok(Source::Memory(bytes.into()))
}

fn earlier_arrays(draft: &Draft, folder: &str) -> Result<Arrays, Error> {
    let unusable = |cause: String| {
        Error::invalid("warm_start", format!("{folder} is not the --out folder of an earlier solve: {cause}"))
    };
    let read = |name: &str| open(&format!("{folder}/{name}")).map_err(|error| unusable(error.to_string()));
    let result: serde_json::Value = serde_json::from_slice(&read("result.json")?.head(u64::MAX)?)
        .map_err(|error| unusable(error.to_string()))?;
    draft.check_warm_problem(
        result["problem"]
            .as_str()
            .and_then(Problem::named)
            .ok_or_else(|| unusable("it names no problem".to_owned()))?,
    )?;
    let dense = |(name, data)| if let Data::Dense(array) = data { Some((name, array)) } else { None };
    Ok(npz::read_all(&read("result.npz")?)?.into_iter().filter_map(dense).collect())
}

fn check(problem: Problem, flags: &ArgMatches) -> Result<Checked, Error> {
    let mut submission = Submission::new(problem);
    let fields = problem.spec().all_fields().map(|field| (field.name, field.is_data()));
    for (name, is_data) in fields.chain([("data", true)]) {
        let Some(value) = flags.get_one::<String>(name) else { continue };
        let source = match is_data {
            true => open(value).map_err(|error| {
                Error::unreadable(format!("Cannot read {value}: {error}.")).in_field(name)
            })?,
            false => Source::Memory(value.clone().into()),
        };
        submission.add_part(name, source)?;
    }
    let warm = flags
        .get_one::<String>("warm_start")
        .map(|folder| earlier_arrays(&submission.draft, folder))
        .transpose()?;
    let memory = crate::memory::default_budget();
    submission.check(warm.as_ref(), &Limits { memory, ..Limits::default() }, memory)
}

/// The result as the service gives it, with what the job's record would add.
#[derive(serde::Serialize)]
struct Printed<'a> {
    problem: Problem,
    inputs: &'a std::collections::BTreeMap<String, InputDescription>,
    #[serde(flatten)]
    result: JobResult,
}

pub fn run(problem: &str, flags: &ArgMatches) -> anyhow::Result<Exit> {
    let refuse = |error: Error, exit| {
        eprintln!("error: {error} [{}]", error.code);
        Ok(exit)
    };
    let Checked { problem, settings, inputs, descriptions, .. } =
        match check(Problem::named(problem).expect("clap checked it"), flags) {
            Ok(checked) => checked,
            Err(error) => return refuse(error, Exit::BadInput),
        };
    // Made before solving, so that a wrong path does not cost the solve.
    let out = flags.get_one::<String>("out").map(PathBuf::from);
    if let Some(out) = &out {
        std::fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    }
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
    let kept_cells = if out.is_some() { MAX_COMPUTED_CELLS } else { JobResult::INLINE };
    let solved = Solution::compute(problem, settings, inputs, kept_cells, &mut observer, &cancelled);
    bar.finish_and_clear();
    thinner.end_phase();
    steps.extend(thinner.take().into_iter().map(|(step, _)| step));
    let solution = match solved {
        Ok(solution) => solution,
        Err(error) => return refuse(error, Exit::Failure),
    };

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
    Ok(match solution.report.converged {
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
            Plot::Convergence => Some(plots::convergence(steps)?.into_bytes()),
            _ => plot.of(solution)?,
        };
        if let Some(picture) = picture {
            write_file(&out.join(plot.name()), |file| file.write_all(&picture))?;
        }
    }
    Ok(())
}
