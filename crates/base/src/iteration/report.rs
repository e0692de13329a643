//! What a solve says about its answer.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::columns::{plain, summary};
use super::{ColumnReport, Warning, WarningCode};

/// The rule that ended a solve.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The residual, or the gradient where no exact fit exists, became small enough.
    Tolerance,
    /// The algorithm has a closed form.
    #[default]
    Direct,
    /// The iterations ran out.
    MaxIterations,
    /// The time ran out.
    TimeLimit,
    /// Further iterations were making no progress.
    Stalled,
    /// The iterates grew without bound; the best one is returned.
    Diverged,
    /// No matrix meets the requested bound; the closest fit is returned.
    Infeasible,
    /// The user stopped it.
    Cancelled,
}

impl StopReason {
    #[doc(hidden)]
    pub fn is_converged(self) -> bool {
        matches!(self, Self::Tolerance | Self::Direct)
    }
}

/// One point on the sketch problem's regularisation path.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PathPoint {
    /// The penalty's weight λ.
    pub penalty_weight: f64,
    /// The penalty's concavity b, where it has one.
    pub concavity: Option<f64>,
    /// The rank of the estimate here.
    pub rank: usize,
    /// The cross-validated error, where cross-validation ran.
    pub holdout_rmse: Option<f64>,
}

impl PathPoint {
    #[doc(hidden)]
    pub fn new(penalty_weight: f64, concavity: Option<f64>, rank: usize, holdout_rmse: Option<f64>) -> Self {
        Self { penalty_weight, concavity, rank, holdout_rmse }
    }
}

/// How a solve went, and how far its answer can be trusted.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Report {
    /// The algorithm that produced the answer; never `auto`.
    pub algorithm: String,
    /// Every setting in force, the chosen ones too.
    pub settings: Map<String, Value>,
    /// Whether the algorithm met its stopping rule.
    pub converged: bool,
    /// The rule that ended the solve.
    pub stop_reason: StopReason,
    /// Iterations over all phases.
    pub iterations: u64,
    /// Seconds from arrays in memory to the estimate, model choice included.
    pub solve_seconds: f64,
    /// Seconds spent checking the estimate.
    pub diagnosis_seconds: f64,
    /// The rank of the estimate, where it was computed.
    pub rank: Option<usize>,
    /// The misfit relative to the size of the data; outliers are left out.
    pub relative_residual: f64,
    /// Whether the measurements pin the answer down: a measured diagnosis, not a proof. Null
    /// when the diagnosis was turned off or the solve was cancelled.
    pub determined: Option<bool>,
    /// PSD, sensing and sketch: the expected relative Frobenius error of `matrix`. Null where it
    /// cannot be told.
    #[serde(default)]
    pub estimated_error: Option<f64>,
    /// The error on measurements kept out of the fit, where some were.
    pub holdout_rmse: Option<f64>,
    /// Completion: the error of column means on the entries behind `holdout_rmse`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline_rmse: Option<f64>,
    /// Completion of a table: the first 500 of its columns that have gaps.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ColumnReport>,
    /// Completion of a table: the plan in force. It can be edited, and sent back as the field `plan`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Map<String, Value>>")]
    pub plan: Option<Value>,
    /// What to know before trusting the answer.
    pub warnings: Vec<Warning>,
    /// What `auto` tried, in order, and why it chose.
    #[serde(default)]
    pub route: Vec<String>,
    /// The estimated standard deviation of the noise in one measurement.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub noise_std: Option<f64>,
    /// Convex algorithms: the relative gap between the primal and dual objectives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub duality_gap: Option<f64>,
    /// Toeplitz results: the multiple of the identity that lies under the sources.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub noise_floor: Option<f64>,
    /// Sensing: the largest absolute residual of the returned matrix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_residual: Option<f64>,
    /// Sensing: the answer's smallest eigenvalue. Square root: the input's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub smallest_eigenvalue: Option<f64>,
    /// Sensing: ρ, the largest inner product of two normalised vectors.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coherence: Option<f64>,
    /// Sensing: whether ρ ≤ 1/(10m), which the convergence theorem assumes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub theorem_applies: Option<bool>,
    /// Square root by `gd`: α, to which the bound on the step count is proportional.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alpha: Option<f64>,
    /// Square root by `gd`: β, the smaller of the start's and the root's least eigenvalues.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beta: Option<f64>,
    /// Sketch: the share of the fitted model's freedom that the sketches see.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub visible_share: Option<f64>,
    /// Sketch by `homotopy`: the weights that were tried.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub path: Vec<PathPoint>,
}

impl Report {
    /// How far the answer can be trusted, in plain words.
    #[doc(hidden)]
    pub fn verdict(&self) -> String {
        if self.warnings.iter().any(|warning| warning.code == WarningCode::NoGaps.name()) {
            return "No gap was found, so nothing was filled.".to_owned();
        } else if self.converged && !self.columns.is_empty() {
            return summary(&self.columns) + &self.verdict_on_fills();
        }
        let error = match (self.estimated_error, self.holdout_rmse, self.baseline_rmse) {
            (Some(error), ..) if error < 1e-3 => format!(", with an expected relative error of {error:.0e}"),
            (Some(error), ..) => format!(", with an expected error of {:.1}%", 100.0 * error),
            (None, Some(error), Some(baseline)) => {
                format!(
                    ", with a held-out error of {} against {} for column means",
                    plain(error),
                    plain(baseline)
                )
            }
            _ => String::new(),
        };
        match (self.converged, self.determined) {
            (false, _) => "The solve did not converge, so this is only its best estimate.".to_owned(),
            (true, Some(true)) => format!("The data determine the answer{error}."),
            (true, Some(false)) => format!("The data do not determine the answer{error}."),
            (true, None) => format!("The solve converged{error}, and was not diagnosed."),
        }
    }

    fn verdict_on_fills(&self) -> String {
        const NAMED: usize = 3;
        let judged = |flag: bool| self.columns.iter().filter(move |column| column.determined == Some(flag));
        let names: Vec<String> =
            judged(false).take(NAMED).map(|column| crate::error::quoted(&column.name)).collect();
        match (judged(true).count(), judged(false).count()) {
            (0, 0) => String::new(),
            (0, _) => " The data do not determine the fills.".to_owned(),
            (_, 0) if self.determined == Some(true) => " The data determine the fills.".to_owned(),
            (_, 0) => " The data do not determine every fill: see the warnings.".to_owned(),
            (_, count) => {
                let rest = if count > NAMED {
                    format!(" and {} more columns", count - NAMED)
                } else {
                    String::new()
                };
                format!(" The data do not determine those of {}{rest}.", names.join(", "))
            }
        }
    }

    #[doc(hidden)]
    pub fn warn(&mut self, code: WarningCode, message: impl Into<String>) {
        self.warnings.push(Warning::new(code, message));
    }

    /// Records that the data do not pin the answer down, and why.
    #[doc(hidden)]
    pub fn undetermined(&mut self, code: WarningCode, message: impl Into<String>) {
        self.determined = Some(false);
        self.warn(code, message);
    }
}
