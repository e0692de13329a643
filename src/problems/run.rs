//! One solve in progress: its settings, its monitor, and the answer that it is building.

use super::Arrays;
use super::fields::Settings;
use crate::array::Array;
use crate::iteration::{Monitor, Report, StopReason};
use crate::linalg::random::{Rng, seeded};

pub struct Run<'a> {
    /// What the user gave, and then each default as it is first used.
    pub settings: Settings,
    pub monitor: Monitor<'a>,
    pub rng: Rng,
    pub report: Report,
    pub arrays: Arrays,
}

impl<'a> Run<'a> {
    pub fn new(mut settings: Settings, monitor: Monitor<'a>) -> Self {
        let seed = settings.count("seed").unwrap_or(0) as u64;
        let algorithm = settings.algorithm().to_owned();
        settings.set("algorithm", algorithm);
        settings.set("seed", seed);
        settings.set("diagnose", settings.flag("diagnose").unwrap_or(true));
        Self {
            settings,
            monitor,
            rng: seeded(seed, "solver"),
            report: Report::default(),
            arrays: Arrays::new(),
        }
    }

    pub fn algorithm(&self) -> String {
        self.settings.algorithm().to_owned()
    }

    /// A numeric setting, recording `default` as in force if the user gave none.
    pub fn number_or(&mut self, name: &str, default: f64) -> f64 {
        let value = self.settings.number(name).unwrap_or(default);
        self.settings.set(name, value);
        value
    }

    /// Sets the iteration limit and returns the tolerance, from the settings or these defaults.
    pub fn limits(&mut self, tolerance: f64, max_iterations: usize) -> f64 {
        let max_iterations = self.settings.count("max_iterations").unwrap_or(max_iterations);
        self.settings.set("max_iterations", max_iterations);
        self.monitor.limit_iterations(max_iterations as u64);
        self.number_or("tolerance", tolerance)
    }

    pub fn keep(&mut self, name: &str, array: impl Into<Array>) {
        self.arrays.insert(name.to_owned(), array.into());
    }

    /// Ends the solve proper. Returns whether to diagnose; if so, the answer counts as
    /// determined until a check says otherwise.
    pub fn solved(&mut self, algorithm: &str, stop: StopReason) -> bool {
        self.monitor.begin_diagnosis();
        self.report.algorithm = algorithm.to_owned();
        self.report.stop_reason = stop;
        let diagnose = self.settings.flag("diagnose") == Some(true) && !self.monitor.is_cancelled();
        self.report.determined = diagnose.then_some(true);
        diagnose
    }

    /// Records a probe that ran out of steps or time before it could tell.
    pub fn unresolved(&mut self) {
        self.report.undetermined(
            "ill_conditioned",
            "The test of uniqueness did not settle: the measurements pin the answer down weakly \
             at best, or the time ran out. More measurements, or a lower rank, would help.",
        );
    }

    pub fn finish(self) -> (Report, Arrays) {
        let mut report = self.report;
        (report.solve_seconds, report.diagnosis_seconds) = self.monitor.timings();
        report.iterations = self.monitor.iterations();
        report.converged = report.stop_reason.is_converged();
        report.settings = self.settings.0;
        report.settings.sort_keys();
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
            "not_converged",
            format!("This is the best estimate so far, not a converged one. {advice}"),
        );
        (report, self.arrays)
    }
}
