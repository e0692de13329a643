//! What an answer does with the pixels that get little light or none.

use ndarray::{Array2, Zip};

use super::Run;
use super::judged::Judged;
use super::lighting::Lighting;
use super::measurements::Measurements;
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, dot, first_columns, fixing_phase, inner, mul, scale_rows};
use crate::linalg::stats::ratio;

/// A fit's factor, with each barely lit pixel drawn toward zero as far as it is noise. Warns of unlit ones.
pub fn settled<T: Element>(data: &Measurements<T>, fit: &Judged<T>, run: &mut Run) -> Array2<T> {
    let Some(Lighting { weights, enough, unlit }) = &data.lighting else { return fit.factor.clone() };
    if let Some(first) = weights.iter().position(|&weight| weight == 0.0) {
        run.report.warn(WarningCode::UnlitPixels, format!(
            "{unlit} of {} pixels get no light, the first being number {first}, row by row. They are left at zero, and the verdict is about the others.",
            weights.len()
        ));
    }
    let misfit =
        Zip::from(&data.values.all).and(&fit.fitted).and(&fit.trust).fold(0.0, |sum, value, fit, &trust| {
            if trust > 0.0 { sum + (value.max(0.0).sqrt() - fit.sqrt()).powi(2) } else { sum }
        });
    let lit = data.as_lit(fit.factor);
    // A measurement shows one of a field's two parts.
    let noise =
        ratio(2.0 * misfit / fit.scatter.spare() / enough, ratio(dot(&lit, &lit), dot(weights, weights)));
    let share =
        |weight: f64| if weight < 1.0 { ratio(weight * weight, weight * weight + noise) } else { 1.0 };
    scale_rows(fit.factor, &weights.mapv(share))
}

/// The component that is largest where there is light.
pub fn brightest<T: Element>(data: &Measurements<T>, factor: &Array2<T>) -> Result<Array2<T>> {
    if data.lighting.is_none() || factor.ncols() == 1 {
        return Ok(first_columns(factor, 1));
    }
    let lit = data.as_lit(factor);
    let first = mul(factor, &first_columns(&Eigen::of(&inner(&lit, &lit))?.vectors, 1));
    let phase = fixing_phase(&first.column(0));
    Ok(first * phase)
}
