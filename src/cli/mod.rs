//! The command line: flags and wiring.

#[cfg(feature = "service")]
mod backup;
mod destination;
mod example;
mod fill;
#[cfg(feature = "service")]
mod flags;
mod inspect;
mod kernel;
mod request;
#[cfg(feature = "service")]
mod serve;
mod solve;
mod summary;
mod tables;

use std::io::Write;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::problems::Problem;

/// The process's exit status.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Success = 0,
    Failure = 1,
    /// Also clap's status for a wrong flag.
    BadInput = 2,
    NotConverged = 3,
    Interrupted = 130,
}

/// Recovers matrices from incomplete or corrupted measurements.
#[derive(Parser)]
#[command(name = "matrec", version, before_help = "Example: matrec fill data.csv -o filled.csv")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the HTTP API and its workers.
    #[cfg(feature = "service")]
    Serve(Box<flags::Serve>),
    /// Run workers only, for a cluster.
    #[cfg(feature = "service")]
    Worker(flags::Worker),
    /// Solve one problem, with no server.
    #[command(subcommand_required = true, arg_required_else_help = true)]
    Solve,
    /// Show how a problem's files would be read, without solving it.
    #[command(subcommand_required = true, arg_required_else_help = true)]
    Inspect,
    /// Copy a single node's jobs to a new folder, even while it runs.
    #[cfg(feature = "service")]
    Backup(backup::Flags),
    /// Write a seeded problem and its true answer.
    Example(example::Flags),
    /// Print the OpenAPI document.
    #[cfg(feature = "service")]
    Openapi {
        /// As JSON.
        #[arg(long, hide = true)]
        json: bool,
    },
    /// Print the completions for a shell.
    Completions { shell: clap_complete::Shell },
    /// Serve the Python package that started this.
    #[cfg(feature = "service")]
    #[command(hide = true)]
    Private,
}

/// Runs the command, and ends the process.
pub fn main() -> ! {
    kernel::choose();
    let command = Cli::command().mut_subcommand("solve", solve::with_problems);
    let mut command = command
        .mut_subcommand("inspect", inspect::with_problems)
        .subcommand(fill::command().display_order(0));
    let matches = command.get_matches_mut();
    let on_problem = matches.subcommand().and_then(|(name, inner)| {
        let (problem, flags) = inner.subcommand()?;
        Some((name, Problem::named(problem)?, flags))
    });
    let outcome = match on_problem {
        Some(("inspect", problem, flags)) => inspect::run(problem, flags),
        Some((_, problem, flags)) => solve::run(problem, flags),
        None if let Some(flags) = matches.subcommand_matches("fill") => fill::run(flags),
        None => match Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
            #[cfg(feature = "service")]
            Command::Serve(flags) => serve::serve(*flags),
            #[cfg(feature = "service")]
            Command::Worker(flags) => serve::work(flags),
            #[cfg(feature = "service")]
            Command::Backup(flags) => backup::run(flags),
            Command::Example(flags) => example::run(&flags),
            #[cfg(feature = "service")]
            Command::Openapi { json: false } => print(&crate::http::openapi::yaml()),
            #[cfg(feature = "service")]
            Command::Openapi { json: true } => print(&crate::http::openapi::document().to_string()),
            #[cfg(feature = "service")]
            Command::Private => serve::serve_privately(),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut command, "matrec", &mut script);
                print_from(&mut &script[..])
            }
            Command::Solve | Command::Inspect => unreachable!("a problem is required"),
        }
        .map(|()| Exit::Success),
    };
    let exit = outcome.unwrap_or_else(|error| {
        tell(&format!("error: {error:#}\n"));
        Exit::Failure
    });
    crate::linalg::exit_now(exit as u8)
}

/// Writes to standard error. If no one reads that any more, the work still goes on.
fn tell(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn print(text: &str) -> anyhow::Result<()> {
    print_from(&mut text.as_bytes())
}

/// Copies to standard output; a reader that has gone away, as `head` does, is no error.
fn print_from(source: &mut dyn std::io::Read) -> anyhow::Result<()> {
    let mut out = std::io::stdout().lock();
    match std::io::copy(source, &mut out).and_then(|_| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Creates a file and fills it.
fn write_file(
    path: &std::path::Path,
    fill: impl FnOnce(&mut std::io::BufWriter<std::fs::File>) -> std::io::Result<()>,
) -> anyhow::Result<()> {
    let written = std::fs::File::create(path)
        .map(std::io::BufWriter::new)
        .and_then(|mut file| fill(&mut file).and_then(|()| file.flush()));
    anyhow::Context::with_context(written, || format!("cannot write {}", path.display()))
}

/// Resolves at the next SIGINT or SIGTERM. Must be called within a runtime.
fn interruption() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
