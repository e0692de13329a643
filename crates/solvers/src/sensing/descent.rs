//! Normalised descent on the potential `Φ = Σ cosh(λ·zᵢ)`, where `z` are the residuals: `gd` is
//! Algorithm 1, and `sgd` is Algorithm 2 for orthogonal vectors and Algorithm 4 otherwise.
//!
//! Every iterate is the start plus `Σ cᵢ uᵢuᵢᴴ`, so only `c` and the residuals are kept.
//!
//! A step is `A ← A − ε·∇Φ/‖∇Φ‖`.
//!
//! L. Qin, Z. Song and R. Zhang, "A general algorithm for solving rank-one matrix sensing",
//! arXiv:2303.12298, 2023.

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::system::{System, kernel_pays};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::Element;
use crate::linalg::dense::{dot, for_each_lower, scaled, symmetric_mul};
use crate::linalg::stats::{max_abs, ratio};

/// `sinh(λz)` up to a common factor, and `log Σ cosh(λz)`. Neither can overflow.
pub fn potential(residuals: &Array1<f64>, sharpness: f64) -> (Array1<f64>, f64) {
    let peak = sharpness * max_abs(residuals);
    let mut total = 0.0;
    let slopes = residuals.mapv(|residual| {
        let size = (sharpness * residual).abs();
        let near = (size - peak).exp();
        let spread = if size > 19.0 { 1.0 } else { -(-2.0 * size).exp_m1() };
        total += 0.5 * near * (2.0 - spread);
        (near * spread).copysign(residual)
    });
    (slopes, peak + f64::ln(total))
}

/// λ and ε at each step. Unless the user fixes them, λ follows the largest residual, and the
/// step shortens whenever progress stops.
pub struct Schedule {
    sharpness: Option<f64>,
    step: Option<f64>,
    reach: f64,
    caution: f64,
    plateau: Plateau,
    patience: usize,
}

impl Schedule {
    /// For `terms` residuals that are the user's divided by `unit`.
    pub fn new(run: &Run, terms: usize, unit: f64, patience: usize) -> Self {
        Self {
            sharpness: run.settings.sharpness.map(|sharpness| sharpness * unit),
            step: run.settings.step_size.map(|step| step / unit),
            reach: (terms as f64).ln().max(1.0),
            caution: 1.0,
            plateau: Plateau::new(Patience { steps: patience, least_gain: 1e-3 }),
            patience,
        }
    }

    /// λ and ε for this largest residual; `None` once the step has shrunk to nothing.
    pub fn next(&mut self, largest: f64) -> Option<(f64, f64)> {
        if self.step.is_none() && self.plateau.reached(largest) {
            self.caution *= 0.5;
            self.plateau = Plateau::new(Patience { steps: self.patience, least_gain: 1e-3 });
        }
        let sharpness =
            self.sharpness.unwrap_or(self.reach / (largest * self.caution.powf(0.25)).max(1e-300));
        (self.caution > 1e-6).then(|| (sharpness, self.step.unwrap_or(self.caution / sharpness)))
    }
}

/// How `K·c` is computed.
enum Coupling {
    Orthogonal,
    Kernel(Array2<f64>),
    Vectors,
}

impl Coupling {
    fn of<T: Element>(system: &System<T>) -> Self {
        if !kernel_pays(system.vectors.nrows(), system.vectors.ncols()) {
            return Self::Vectors;
        }
        let mut kernel = system.kernel();
        let mut is_identity = true;
        for_each_lower(kernel.nrows(), |i, j| {
            is_identity &= if i == j { kernel[[i, i]] > 0.5 } else { kernel[[i, j]] < 1e-26 };
            kernel[[j, i]] = kernel[[i, j]];
        });
        if is_identity { Self::Orthogonal } else { Self::Kernel(kernel) }
    }

    fn apply<T: Element>(&self, system: &System<T>, coefficients: &Array1<f64>) -> Array1<f64> {
        match self {
            Self::Orthogonal => coefficients.clone(),
            Self::Kernel(kernel) => symmetric_mul(kernel, coefficients),
            Self::Vectors => system.measure(&system.combine(coefficients)),
        }
    }

    /// The same for coefficients that are zero outside `batch`.
    fn apply_sparse<T: Element>(
        &self,
        system: &System<T>,
        coefficients: &Array1<f64>,
        batch: &[usize],
    ) -> Array1<f64> {
        let Self::Kernel(kernel) = self else { return self.apply(system, coefficients) };
        let mut image = Array1::zeros(coefficients.len());
        batch.iter().for_each(|&index| image.scaled_add(coefficients[index], &kernel.row(index)));
        image
    }
}

pub fn solve<T: Element>(
    system: &System<T>,
    initial: Option<Array2<T>>,
    run: &mut Run,
) -> Result<(Array2<T>, StopReason)> {
    run.monitor.phase("descend");
    let (count, size) = system.vectors.dim();
    let highest = system.values.fold(f64::NEG_INFINITY, |highest, &value| highest.max(value));
    let start = initial.unwrap_or_else(|| scaled(&Array2::<T>::eye(size), highest));
    let batch_size = (run.settings.algorithm == Algorithm::Sgd)
        .then(|| *run.settings.batch_size.get_or_insert(count.div_ceil(10)));
    let coupling = Coupling::of(system);
    let mut schedule = Schedule::new(run, count, system.unit, 200 * count / batch_size.unwrap_or(count));
    let start_residuals = system.measure(&start) - &system.values;
    let (mut coefficients, mut residuals) = (Array1::zeros(count), start_residuals.clone());
    let largest_value = system.worst(&system.values);
    let mut best = (f64::INFINITY, coefficients.clone());
    let stop = loop {
        let mut worst = system.worst(&residuals);
        if worst <= system.delta {
            // Maintained residuals drift, so they are recomputed before they are believed.
            residuals = system.measure(&(&start + &system.combine(&coefficients))) - &system.values;
            worst = system.worst(&residuals);
        }
        if worst < best.0 {
            best = (worst, coefficients.clone());
        }
        if worst <= system.delta {
            break StopReason::Tolerance;
        }
        let Some((sharpness, step)) =
            run.monitor.halted().is_none().then(|| schedule.next(max_abs(&residuals))).flatten()
        else {
            break run.monitor.halted().unwrap_or(StopReason::Stalled);
        };
        let (mut slopes, log_potential) = potential(&residuals, sharpness);
        let mut image = coupling.apply(system, &slopes);
        let length = ratio(step, dot(&slopes, &image).sqrt());
        if let Some(batch_size) = batch_size {
            let batch = rand::seq::index::sample(&mut run.rng, count, batch_size).into_vec();
            let mut sampled = Array1::zeros(count);
            batch.iter().for_each(|&index| sampled[index] = slopes[index] * count as f64 / batch_size as f64);
            (image, slopes) = (coupling.apply_sparse(system, &sampled, &batch), sampled);
        }
        coefficients.scaled_add(-length, &slopes);
        residuals.scaled_add(-length, &image);
        run.monitor.annotate(log_potential, worst);
        if run.monitor.step(log_potential, ratio(worst, largest_value)) == Some(StopReason::Diverged) {
            break StopReason::Diverged;
        }
    };
    Ok((start + system.combine(&best.1), stop))
}
