//! Tells eigenvalues that are zero or negative by rounding from those that really are.

use ndarray::{Array1, ArrayRef2};

use super::Task;
use crate::error::{Error, Result};
use crate::linalg::Element;
use crate::linalg::stats::count_over;

/// The relative rounding that the entries show: that of double precision, of single precision,
/// or of text with six or more digits. Short numbers such as 0.5 or 1e-7 are taken as exact.
pub fn of_entries<T: Element>(matrix: &ArrayRef2<T>) -> f64 {
    let parts = matrix.iter().flat_map(|value| [value.re(), value.im()]);
    let sample: Vec<f64> = parts.filter(|&part| part != 0.0).take(64).collect();
    let digits = |x: &f64| {
        format!("{x:e}").bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count()
    };
    let long = sample.iter().filter(|x| digits(x) >= 6 && x.fract() != 0.0).count();
    let most_digits = sample.iter().map(digits).max().unwrap_or(0) as i32;
    if 2 * long < sample.len().max(1) {
        f64::EPSILON
    } else if sample.iter().all(|&x| f64::from(x as f32) == x) || (8..=9).contains(&most_digits) {
        f32::EPSILON.into()
    } else {
        10f64.powi(1 - most_digits).max(f64::EPSILON)
    }
}

pub struct Spectrum {
    pub largest: f64,
    pub smallest: f64,
    /// How many eigenvalues stand above rounding.
    pub rank: usize,
}

impl Spectrum {
    /// Judges descending eigenvalues, and refuses a matrix that has no root of the kind asked for.
    pub fn check<T>(values: &Array1<f64>, task: &Task<T>) -> Result<Self> {
        let n = values.len();
        let (largest, smallest) = (values[0].max(0.0), values[n - 1]);
        let rounding = largest * (n as f64).sqrt() * (4.0 * task.rounding + 16.0 * f64::EPSILON);
        let (shown, top) = (smallest * task.unit, values[0] * task.unit);
        let name = task.index.map_or("The matrix".into(), |index| format!("Matrix {index} of the stack"));
        if smallest < -rounding {
            let detail = format!(
                "{name} is indefinite: it has the eigenvalue {shown:.6e}, and its largest is {top:.6e}. Only a PSD matrix has a PSD root."
            );
            return Err(Error::new("indefinite_matrix", detail).in_field("matrix"));
        }
        // Rounding that pushed one zero eigenvalue down has pushed others up as far.
        let zero = (-2.0 * smallest).max(largest * 4.0 * f64::EPSILON);
        let rank = count_over(values, zero);
        if task.inverse && (rank < n || smallest <= 0.1 * task.rounding * largest) {
            let detail = format!(
                "{name} is singular: it has the eigenvalue {shown:.6e}, and its largest is {top:.6e}. Add a multiple of the identity, or leave out inverse."
            );
            return Err(Error::new("singular_matrix", detail).in_field("matrix"));
        }
        Ok(Self { largest, smallest, rank })
    }
}
