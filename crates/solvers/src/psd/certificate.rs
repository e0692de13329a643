//! Shows that an exact fit is the only PSD matrix, of any rank, with its trusted values.
//!
//! Suppose that `Y = Σ yₖvₖvₖᴴ` is zero on the fit's span and positive beyond it. Any PSD matrix with the
//! same values has `⟨Y, X⟩ = 0` too, and so lies in that span, where the measurements are one-to-one.
//! The `y` tried is the nearest to even weights that is zero on the span.
//!
//! L. Demanet and P. Hand, "Stable optimizationless recovery from phaseless linear measurements", Journal
//! of Fourier Analysis and Applications 20, 2014.

use ndarray::{Array1, Array2};

use super::Run;
use super::tangent::{LARGE, Tangent};
use crate::linalg::Element;
use crate::linalg::dense::{dot, inner, mul, norm, scaled};
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::random::gaussian;

/// Beyond the span, `Y` must exceed this share of its mean eigenvalue.
const MARGIN: f64 = 0.02;
/// On the span, it must stay below this share of that margin.
const LEAK: f64 = 0.05;
/// A design that needs more steps is too uneven for the argument to bear rounding.
const SOLVE: Budget = Budget { steps: 60, tolerance: 3e-5 };

impl<T: Element> Tangent<'_, T> {
    /// False proves nothing: with few measurements, the only solution may have no such `Y`.
    pub fn has_certificate(&self, run: &mut Run) -> bool {
        let Self { data, fit, basis, base, .. } = self;
        if !fit.scatter.is_exact() || basis.ncols() == data.size() || data.size() >= LARGE {
            return false;
        }
        let (operator, weights, start) =
            (data.operator, self.even_weights(), gaussian((data.size(), 1), &mut run.rng));
        let interrupted = || run.monitor.interrupted();
        let on_span = |y: &Array1<f64>| operator.pulled(base, y);
        let even = &weights * &data.gains;
        let normal = |direction: &Array2<T>| data.rough().normal_product(base, &weights, direction);
        let step = solve_within(normal, |x| data.evenly_lit(x), &on_span(&even), SOLVE, interrupted).solution;
        let y = even - operator.products(base, &operator.project(&step)) * &weights;
        let margin = MARGIN * dot(&y, &data.gains);
        let is_zero_on_span = norm(&on_span(&y)) < LEAK * margin;

        // Conjugate gradients cannot shrink the part of a random vector along which an operator is not positive.
        let beyond = |x: Array2<T>| &x - &mul(basis, &inner(basis, &x));
        let shifted = |x: &Array2<T>| beyond(data.rough().weighted_product(&y, x) - scaled(x, margin));
        is_zero_on_span
            && solve_within(shifted, Clone::clone, &beyond(start), SOLVE, interrupted).residual
                <= SOLVE.tolerance
    }
}
