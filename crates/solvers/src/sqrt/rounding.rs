//! Tells eigenvalues that are zero or negative by rounding from those that really are.
//!
//! Each entry is rounded beside its own size, so where the variances differ, the judgement is made
//! on the correlation matrix. It is then the same in any units.

use ndarray::{Array1, Array2, ArrayRef2};

use super::Task;
use crate::error::{Code, Error, Result};
use crate::linalg::Element;
use crate::linalg::dense::{eigenvalues, hermitian_part, scale_columns, scale_rows};
use crate::linalg::stats::{count_over, max_abs};

/// A smallest eigenvalue above this share of the largest is beyond any rounding that entries can show.
const SURELY_POSITIVE: f64 = 1e-3;
/// Variances within this factor of each other make no difference to the judgement.
const EVEN: f64 = 4.0;
/// From this factor, an eigendecomposition loses more than six digits in the smallest variables.
const GRADED: f64 = 1e6;
/// No estimate of a correlation is larger.
const WILD: f64 = 10.0;
/// An eigenvalue that is negative by less than this share of the largest comes from single precision at some earlier step.
const HIDDEN_ROUNDING: f64 = 1e-6;

/// The relative rounding that the entries show: that of double precision, of single precision,
/// or of text with six or more digits. Short numbers such as 0.5 or 1e-7 are taken as exact.
fn of_entries<T: Element>(matrix: &ArrayRef2<T>) -> f64 {
    const SAMPLE: usize = 64;
    let parts = matrix.iter().flat_map(|value| [value.re(), value.im()]);
    let sample: Vec<f64> = parts.filter(|&part| part != 0.0).take(SAMPLE).collect();
    let digits = |x: &f64| {
        format!("{x:e}").bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count()
    };
    // From 2²⁴ up, every single-precision number is whole.
    let long =
        sample.iter().filter(|x| digits(x) >= 6 && (x.fract() != 0.0 || x.abs() > 16_777_216.0)).count();
    let most_digits = sample.iter().map(digits).max().unwrap_or(0) as i32;
    let are_whole = sample.iter().all(|x| x.fract() == 0.0);
    if 2 * long < sample.len().max(1) {
        f64::EPSILON
    } else if sample.iter().all(|&x| f64::from(x as f32) == x)
        || (!are_whole && (8..=9).contains(&most_digits))
    {
        f32::EPSILON.into()
    } else if are_whole {
        f64::EPSILON
    } else {
        10f64.powi(1 - most_digits).max(f64::EPSILON)
    }
}

/// What descending eigenvalues show, given their matrix's rounding and its largest diagonal entry.
#[derive(Clone, Copy)]
struct Verdict {
    /// How many eigenvalues are not zero, and how many of those are sure enough to divide by.
    rank: usize,
    invertible: usize,
    is_indefinite: bool,
}

impl Verdict {
    fn of(values: &Array1<f64>, rounding: f64, largest_variance: f64) -> Self {
        let n = values.len();
        let (largest, smallest, root) = (values[0].max(0.0), values[n - 1], (n as f64).sqrt());
        // Rounding that pushed one zero eigenvalue down has pushed others up as far.
        let rank = count_over(values, (-2.0 * smallest).max(largest * 4.0 * f64::EPSILON));
        // Binary entries were also computed at their precision, which adds a few roundings more.
        let computed = if rounding <= f32::EPSILON.into() { 4.0 * root * largest_variance } else { 0.0 };
        Self {
            rank,
            invertible: count_over(values, rounding * computed.max(0.1 * largest)).min(rank),
            is_indefinite: smallest < -largest * root * (4.0 * rounding + 16.0 * f64::EPSILON),
        }
    }
}

/// A matrix as its deviations and its correlations.
pub fn standardised<T: Element>(matrix: &ArrayRef2<T>) -> (Array1<f64>, Array2<T>) {
    let deviations = matrix.diag().mapv(|variance| variance.re().max(0.0).sqrt());
    let largest = max_abs(&deviations);
    let inverses = deviations.mapv(|deviation| 1.0 / if deviation > 0.0 { deviation } else { largest });
    (deviations, hermitian_part(&scale_rows(&scale_columns(matrix, &inverses), &inverses)))
}

pub struct Spectrum {
    pub largest: f64,
    pub smallest: f64,
    /// How many eigenvalues the root keeps.
    pub rank: usize,
    /// Whether the variances differ so much that the root needs [`standardised`] too.
    pub is_graded: bool,
    /// Whether it is the correlations whose negative eigenvalues are dropped.
    pub repairs_correlations: bool,
    /// Whether the matrix had no root of the kind asked for.
    pub is_repaired: bool,
}

impl Spectrum {
    /// Judges descending eigenvalues, and unless it is to be repaired, refuses a matrix that has no
    /// root of the kind asked for.
    pub fn check<T: Element>(values: &Array1<f64>, task: &Task<T>) -> Result<Self> {
        let n = values.len();
        let (largest, smallest) = (values[0].max(0.0), values[n - 1]);
        let mut spectrum = Self {
            largest,
            smallest,
            rank: n,
            is_graded: false,
            repairs_correlations: false,
            is_repaired: false,
        };
        if smallest > SURELY_POSITIVE * largest {
            return Ok(spectrum);
        }
        let variances =
            task.given.diag().into_iter().map(|variance| variance.re()).filter(|&variance| variance > 0.0);
        let (least, most) = variances
            .clone()
            .fold((f64::MAX, 0.0), |(least, most), variance| (variance.min(least), variance.max(most)));
        let rounding = of_entries(&task.given);
        let mut verdict = Verdict::of(values, rounding, most / task.unit);
        let mut judged_values = values.clone();
        if most > least * if verdict.invertible < n { EVEN } else { GRADED }
            || (task.repair && verdict.is_indefinite)
        {
            let correlations = standardised(&task.given).1;
            // A variance that is itself rounding makes nonsense of its correlations.
            let is_sensible = max_abs(&correlations) <= WILD && variances.count() == n;
            let judged =
                eigenvalues(&correlations).ok().map(|values| (Verdict::of(&values, rounding, 1.0), values));
            if let Some((judged, own)) =
                judged.filter(|judged| !judged.0.is_indefinite || (task.repair && is_sensible))
            {
                spectrum.is_graded =
                    most > GRADED * least || count_over(values, 16.0 * f64::EPSILON * largest) < judged.rank;
                (verdict, judged_values, spectrum.repairs_correlations) = (judged, own, judged.is_indefinite);
            }
        }
        spectrum.rank = if task.inverse { verdict.invertible } else { verdict.rank };
        spectrum.is_repaired = verdict.is_indefinite || (task.inverse && spectrum.rank < n);
        if !spectrum.is_repaired || task.repair {
            // The nearest PSD matrix keeps every positive eigenvalue. Its inverse does not divide by rounding.
            if verdict.is_indefinite {
                let (largest, dip) = (judged_values[0].max(0.0), -judged_values[n - 1]);
                let unseen_rounding = if dip < HIDDEN_ROUNDING * largest { 10.0 * dip } else { 0.0 };
                let least = (largest * rounding.max(n as f64 * f64::EPSILON)).max(unseen_rounding);
                spectrum.rank = count_over(&judged_values, if task.inverse { least } else { 0.0 });
            }
            return Ok(spectrum);
        }
        let name = task.index.map_or("The matrix".into(), |index| format!("Matrix {index} of the stack"));
        let evidence = format!(
            "it has the eigenvalue {:.6e}, and its largest is {:.6e}",
            smallest * task.unit,
            values[0] * task.unit
        );
        let error = match verdict.is_indefinite {
            true => Error::new(
                Code::IndefiniteMatrix,
                format!(
                    "{name} is indefinite: {evidence}. Only a PSD matrix has a PSD root. Set repair=true for that of the nearest one."
                ),
            ),
            false => Error::new(
                Code::SingularMatrix,
                format!(
                    "{name} is singular within the rounding of its entries: {evidence}. Set repair=true for the pseudo-inverse, or leave out inverse."
                ),
            ),
        };
        Err(error.in_field("matrix"))
    }
}
