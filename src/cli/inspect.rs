//! `matrec inspect`: how the files would be read.

use clap::{ArgMatches, Command};

use super::{Exit, request};
use crate::problems::Problem;

pub fn with_problems(inspect: Command) -> Command {
    inspect.subcommands(Problem::ALL.map(request::command))
}

pub fn run(problem: Problem, flags: &ArgMatches) -> anyhow::Result<Exit> {
    let read = request::submission(problem, flags).and_then(|submission| submission.read(&request::limits()));
    match read.and_then(|intake| intake.inspection(&request::limits())) {
        Ok(inspection) => {
            super::print(&(serde_json::to_string_pretty(&inspection)? + "\n")).map(|()| Exit::Success)
        }
        Err(error) => Ok(request::refuse(&error, problem, Exit::BadInput)),
    }
}
