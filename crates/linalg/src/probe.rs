//! The test of whether measurements pin a model down.

use super::krylov::{Vector, conjugate_gradients};

/// What became of a direction after it was measured and then reconstructed.
pub struct Probe<V> {
    pub verdict: Verdict,
    /// The part of the direction that did not come back.
    pub lost: V,
    /// Its share of the direction's squared size.
    pub lost_share: f64,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Verdict {
    /// The direction came back: the measurement map is one-to-one.
    Recovered,
    /// What is left moves the matrix and not the measurements.
    Invisible,
    /// Neither was shown within the budget.
    Unresolved,
}

/// Tests whether a measurement map `M` is one-to-one on a linear space of `dimension`.
///
/// `normal` applies `MᵀM`; `squared_size` is the squared norm of the change that a vector makes
/// to the matrix, and so ignores any gauge freedom. `direction` must be random.
pub fn probe<V: Vector>(
    normal: impl Fn(&V) -> V,
    precondition: impl Fn(&V) -> V,
    squared_size: impl Fn(&V) -> f64,
    direction: &V,
    dimension: usize,
    max_steps: usize,
    interrupted: impl Fn() -> bool,
) -> Probe<V> {
    // One blind direction keeps about 1/dimension of the squared size, and less than a millionth
    // of that in one draw of a thousand.
    let recovered_share = 1e-6 / dimension.max(1) as f64;
    // A direction seen 30,000 times more weakly than the average is as good as unseen.
    const INVISIBLE_GAIN: f64 = 1e-9;
    const NEARLY: f64 = 3.0;
    let size = squared_size(direction);
    let measured = normal(direction);
    let gain = direction.inner(&measured) / size;
    let verdict = if gain > 0.0 { Verdict::Unresolved } else { Verdict::Invisible };
    let mut outcome = Probe { verdict, lost: direction.clone(), lost_share: 1.0 };
    let mut steps = 0;
    conjugate_gradients(normal, precondition, &measured, max_steps, |solution, residual, relative| {
        // Measuring what is lost costs as much as a step, and it is seldom much below the residual.
        steps += 1;
        if relative > NEARLY * recovered_share.sqrt() && steps % 8 != 0 {
            return !interrupted();
        }
        outcome.lost.clone_from(direction);
        outcome.lost.blend(1.0, -1.0, solution);
        let lost_size = squared_size(&outcome.lost);
        outcome.lost_share = lost_size / size;
        if outcome.lost_share <= recovered_share {
            outcome.verdict = Verdict::Recovered;
        } else if outcome.lost.inner(residual).abs() <= INVISIBLE_GAIN * gain * lost_size {
            outcome.verdict = Verdict::Invisible;
        }
        outcome.verdict == Verdict::Unresolved && !interrupted()
    });
    outcome
}
