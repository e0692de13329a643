//! Ridge regression: the `X` that minimises `‖Y − A X Bᵀ‖² + λ‖X‖²`. For one sketch that is
//! `Xᵢⱼ = (AᵀYB)ᵢⱼ / (gᵢⱼ + λ)` in the singular bases, with `g` the curvatures.
//!
//! G. H. Golub, M. Heath and G. Wahba, "Generalized cross-validation as a method for choosing a good
//! ridge parameter", Technometrics 21, 1979.

use ndarray::Array2;

use super::sketches::{Sketches, Unmixed};
use crate::iteration::Monitor;
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::stats::max_abs;

/// The values of λ to try on several sketches, as shares of the mean curvature.
pub const WEIGHTS: [f64; 5] = [1e-6, 1e-4, 1e-3, 1e-2, 1e-1];
/// For one sketch, λ falls from the largest curvature by this factor at a time, this many times.
const GRID: (f64, i32) = (0.5, 80);
/// Without entries to spare, noise is believed only if a ridge lowers the score by this factor.
const EVIDENT: f64 = 1.5;
/// And only if the weakest directions level off, by this gain in log-likelihood.
const FLOOR_SHOWS: f64 = 5.0;
const SOLVE: Budget = Budget { steps: 100, tolerance: 1e-4 };

pub struct Ridge {
    /// In the sketches' bases.
    pub matrix: Array2<f64>,
    /// The expected error of an entry that is left out.
    pub score: f64,
    pub noise: f64,
    /// The expected Frobenius error.
    pub error: f64,
}

/// Sums over directions whose curvatures agree to a percent.
#[derive(Clone, Default)]
struct Bin {
    count: f64,
    curvatures: f64,
    explained: f64,
}

fn binned(curvatures: &Array2<f64>, explained: &Array2<f64>) -> Vec<Bin> {
    // The exponent and the next seven bits.
    let place = |curvature: f64| (curvature.to_bits() >> 45) as usize;
    let last = place(max_abs(curvatures));
    let mut bins = Vec::new();
    for (&curvature, explained) in curvatures.iter().zip(explained) {
        let at = last - place(curvature);
        bins.resize(bins.len().max(at + 1), Bin::default());
        bins[at].count += 1.0;
        bins[at].curvatures += curvature;
        bins[at].explained += explained;
    }
    bins.retain(|bin| bin.count > 0.0);
    bins
}

/// The ridge that cross-validation chooses for a single sketch, unless that shows no noise.
pub fn of_one(sketches: &Sketches) -> Option<Ridge> {
    let (curvatures, Unmixed { whitened, outside }) = (sketches.curvatures(), sketches.unmixed());
    let (count, unseen) = (sketches.y.len() as f64, sketches.y.len().saturating_sub(curvatures.len()) as f64);
    let explained = whitened.pow2();
    let bins = binned(&curvatures, &explained);
    // The squared residual, and its degrees of freedom.
    let left_by = |weight: f64| {
        bins.iter().fold((*outside, unseen), |(misfit, spare), bin| {
            let lost = weight / (bin.curvatures / bin.count + weight);
            (misfit + lost * lost * bin.explained, spare + lost * bin.count)
        })
    };
    let score = |(misfit, spare): (f64, f64)| (misfit * count).sqrt() / spare;
    let largest = max_abs(&curvatures);
    let weights = (0..=GRID.1).map(|step| largest * GRID.0.powi(step));
    // A score that rests on a few entries is low by chance as often as not.
    const LEAST_SPARE: f64 = 20.0;
    let tried: Vec<_> = weights
        .map(|weight| (weight, left_by(weight)))
        .take_while(|tried| tried.1.1 >= LEAST_SPARE)
        .collect();
    let &(weight, left) = tried.iter().min_by(|a, b| score(a.1).total_cmp(&score(b.1)))?;
    let noise = (left.0 / left.1).sqrt();
    let weakest = tried.last()?.0;
    // Minus the log-likelihood, where each direction's variance is in proportion to its curvature and this weight.
    let surprise = |weight: f64| {
        let variances = &curvatures + weight;
        0.5 * (variances.ln().sum() + variances.len() as f64 * (&explained / &variances).sum().ln())
    };
    let is_noisy = match unseen >= LEAST_SPARE {
        true => noise > 1e-9,
        false => weight > EVIDENT * EVIDENT * weakest && surprise(0.0) > surprise(weight) + FLOOR_SHOWS,
    };
    is_noisy.then(|| Ridge {
        error: noise * curvatures.iter().map(|curvature| 1.0 / (curvature + weight)).sum::<f64>().sqrt(),
        matrix: curvatures.mapv(|curvature| curvature.sqrt() / (curvature + weight)) * whitened,
        score: score(left),
        noise,
    })
}

/// In the sketches' bases. `weight` is one of [`WEIGHTS`].
pub fn of_several(sketches: &Sketches, weight: f64, monitor: &Monitor) -> Array2<f64> {
    let curvatures = sketches.curvatures();
    let ridge = weight * curvatures.mean().unwrap_or(0.0);
    let normal = |x: &Array2<f64>| sketches.adjoint(&sketches.apply(x)) + x * ridge;
    // Where the sketches are too few to fix the matrix, a preconditioner would fill in the unseen part.
    let is_overdetermined = sketches.y.len() > curvatures.len();
    let precondition =
        |x: &Array2<f64>| if is_overdetermined { x / (&curvatures + ridge) } else { x.clone() };
    solve_within(normal, precondition, &sketches.adjoint(&sketches.y), SOLVE, || monitor.interrupted())
        .solution
}
