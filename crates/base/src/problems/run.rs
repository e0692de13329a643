//! One solve in progress: its settings, its monitor, and the answer that it is building.

use super::Arrays;
use super::settings::{HasCommon, ProblemSettings, RawSettings};
use crate::array::Array;
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::iteration::{Monitor, Report, StopReason};
use crate::linalg::random::{Rng, seeded};
use crate::named::Named;

pub struct Run<'a, S> {
    /// What the user gave. A solver adds each value that it chooses, and the result shows them all.
    pub settings: S,
    pub monitor: Monitor<'a>,
    pub rng: Rng,
    pub report: Report,
    pub arrays: Arrays,
}

/// Where an algorithm stops unless the user says otherwise.
#[derive(Clone, Copy)]
pub struct Limits {
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl<'a, S: HasCommon> Run<'a, S> {
    pub fn new(settings: S, monitor: Monitor<'a>) -> Self {
        let rng = seeded(settings.common().seed, "solver");
        Self { settings, monitor, rng, report: Report::default(), arrays: Arrays::new() }
    }

    /// Lets `solve` build the answer, and completes the report. `raw` are the settings that were given.
    pub fn perform(
        mut self,
        raw: &RawSettings,
        solve: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<(Report, Arrays)>
    where
        S: ProblemSettings + Clone,
    {
        solve(&mut self)?;
        let in_force = self.settings.clone();
        Ok(self.finish(raw, &in_force))
    }

    /// Sets the iteration limit and returns the tolerance, from the settings or else from `usual`.
    pub fn limits(&mut self, usual: Limits) -> f64 {
        let common = self.settings.common_mut();
        self.monitor.limit_iterations(*common.max_iterations.get_or_insert(usual.max_iterations) as u64);
        *common.tolerance.get_or_insert(usual.tolerance)
    }

    /// Adds a sentence to the account of what `auto` tried.
    pub fn note(&mut self, sentence: impl Into<String>) {
        self.report.route.push(sentence.into());
    }

    pub fn keep(&mut self, name: &str, array: impl Into<Array>) {
        self.arrays.insert(name.to_owned(), array.into());
    }

    /// Keeps the places of the measurements that are flagged.
    pub fn keep_outliers(&mut self, is_outlier: &[bool]) {
        let places = (0..).zip(is_outlier).filter_map(|(at, &outlier): (i64, _)| outlier.then_some(at));
        self.keep("outliers", Array::vector(places.collect()));
    }

    /// Ends the solve proper. Returns whether to diagnose; if so, the answer counts as
    /// determined until a check says otherwise.
    pub fn solved(&mut self, algorithm: impl Named, stop: StopReason) -> bool {
        self.solved_by(algorithm.name(), stop)
    }

    pub fn solved_by(&mut self, algorithm: &str, stop: StopReason) -> bool {
        self.monitor.begin_diagnosis();
        self.report.algorithm = algorithm.to_owned();
        self.report.stop_reason = stop;
        let diagnose = self.settings.common().diagnose && !self.monitor.is_cancelled();
        self.report.determined = diagnose.then_some(true);
        diagnose
    }

    /// Records the expected relative error. An answer that is mostly error is not determined.
    pub fn estimate_error(&mut self, error: Option<f64>) {
        const MOSTLY_ERROR: f64 = 0.5;
        self.report.estimated_error = error.filter(|error| error.is_finite());
        if let Some(error) =
            error.filter(|&error| error > MOSTLY_ERROR && self.report.determined == Some(true))
        {
            self.report.undetermined(WarningCode::IllConditioned, format!(
                "The measurements pin the answer down only weakly: their noise is expected to move it by {:.0}%. More or better measurements, or a lower rank, would help.",
                100.0 * error.min(99.0)
            ));
        }
    }

    /// Records values that scatter more than their noise explains. That could move the answer by the share `error`.
    pub fn mismatch(&mut self, error: f64, causes: &str) {
        const SMALL: f64 = 0.1;
        let error = error.hypot(self.report.estimated_error.unwrap_or(0.0));
        self.report.estimated_error = self.report.estimated_error.map(|_| error);
        self.report.determined = self.report.determined.map(|determined| determined && error <= SMALL);
        self.report.warn(WarningCode::ModelMismatch, format!(
            "The values scatter more than their noise explains, and the answer may be off by {:.1}%. {causes}",
            100.0 * error.min(99.0)
        ));
    }

    /// Records a probe that ran out of steps or time before it could tell.
    pub fn unresolved(&mut self) {
        self.report.undetermined(
            WarningCode::IllConditioned,
            "The test of uniqueness did not settle: the measurements pin the answer down weakly \
             at best, or the time ran out. More measurements, or a lower rank, would help.",
        );
    }

    /// Completes the report with the settings that were given, and those that came to be in force.
    pub fn finish<P: ProblemSettings>(self, raw: &RawSettings, in_force: &P) -> (Report, Arrays) {
        let (mut report, mut in_force) = (self.report, in_force.to_raw());
        for unused in P::FIELDS.iter().filter(|field| !field.applies_to(raw.algorithm())) {
            in_force.0.remove(unused.name);
        }
        report.settings = raw.0.clone();
        report.settings.extend(in_force.0);
        report.settings.sort_keys();
        (report.solve_seconds, report.diagnosis_seconds) = self.monitor.timings();
        report.iterations = self.monitor.iterations();
        report.converged = report.stop_reason.is_converged();

        if self.monitor.is_cancelled() {
            report.determined = None;
        }
        let advice = match report.stop_reason {
            StopReason::MaxIterations => {
                "It ran out of iterations. Raise max_iterations, or continue with warm_start."
            }
            StopReason::TimeLimit => "It ran out of time. Raise time_limit, or continue with warm_start.",
            StopReason::Stalled => "It stopped making progress. Try another algorithm, or more measurements.",
            StopReason::Diverged => "It diverged. Lower step_size, or use algorithm=auto.",
            _ => return (report, self.arrays),
        };
        report.warn(
            WarningCode::NotConverged,
            format!("This is the best estimate so far, not a converged one. {advice}"),
        );
        (report, self.arrays)
    }
}
