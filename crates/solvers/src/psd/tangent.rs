//! The measurements linearised at a fit: whether they see every way in which it could move, and how
//! far their noise moves it.
//!
//! With orthonormal columns `B` spanning the fit, a direction `Δ` changes it by `BΔᴴ + ΔBᴴ`.

use ndarray::{Array1, Array2, Zip};

use super::Run;
use super::judged::Judged;
use super::loss::Loss;
use super::measurements::Measurements;
use super::operator::Operator;
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{dot, hermitian_part, inner, mul, norm, orthonormal, outer};
use crate::linalg::krylov::{Budget, conjugate_gradients, solve_within};
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::{gaussian, normal};
use crate::linalg::stats::{ratio, small_sample_factor};

/// From this size, a draw of the noise averages over so many directions that one rough draw will do,
/// and only the tests that cost less than the solve are run.
pub const LARGE: usize = 2048;
/// Draws of the noise: where the first was solved within `QUICK_STEPS`, and where weak directions rule.
const DRAWS: [usize; 2] = [2, 6];
const QUICK_STEPS: usize = 40;
/// An ℓ1 fit to Gaussian noise errs by √(π/2) times as much as least squares.
const L1_INEFFICIENCY: f64 = 1.25;

pub struct Tangent<'a, T> {
    pub data: &'a Measurements<'a, T>,
    pub fit: &'a Judged<'a, T>,
    pub basis: Array2<T>,
    /// The basis' projection.
    pub base: Array2<f64>,
    /// Orthonormal columns for the basis as it is lit, and its coordinates in those.
    lit: (Array2<T>, Array2<T>),
    steps: usize,
}

impl<'a, T: Element> Tangent<'a, T> {
    pub fn at(data: &'a Measurements<'a, T>, fit: &'a Judged<'a, T>) -> Result<Self> {
        let basis = orthonormal(fit.factor)?;
        let steps = (10 * data.unknowns(basis.ncols())).clamp(100, 3000);
        let as_lit = data.as_lit(&basis);
        let columns = orthonormal(&as_lit)?;
        let coordinates = inner(&columns, &as_lit);
        Ok(Self { data, fit, base: data.operator.project(&basis), basis, lit: (columns, coordinates), steps })
    }

    /// Half the squared norm of the change that a direction makes where there is light.
    fn squared_size(&self, direction: &Array2<T>) -> f64 {
        let (columns, direction) = (&self.lit.0, outer(&self.data.as_lit(direction), &self.lit.1));
        let along = inner(columns, &direction);
        norm(&(direction - &mul(columns, &along))).powi(2) + 2.0 * norm(&hermitian_part(&along)).powi(2)
    }

    /// Weights under which every good measurement counts alike, however long its vector is. In an
    /// image, a few bright values would otherwise drown the rest.
    pub fn even_weights(&self) -> Array1<f64> {
        if self.data.operator.coverage().is_none() {
            return self.data.evening() * &self.fit.trust;
        }
        let brightness = self.data.operator.products(&self.base, &self.base);
        let dark = 1e-3
            * crate::linalg::stats::median(super::values::sample(&brightness).filter(|&value| value > 0.0));
        Zip::from(&self.fit.trust).and(&brightness).map_collect(|&trust, &value| ratio(trust, value + dark))
    }

    /// `None` if the probe could not tell.
    pub fn is_pinned(&self, has_certificate: bool, run: &mut Run) -> Option<bool> {
        let (data, weights) = (self.data, self.even_weights());
        let normal = |direction: &Array2<T>| data.operator.normal_product(&self.base, &weights, direction);
        let precondition = |direction: &Array2<T>| data.evenly_lit(direction);
        let (direction, stray) =
            (gaussian(self.basis.raw_dim(), &mut run.rng), gaussian((data.size(), 1), &mut run.rng));
        let (unknowns, interrupted) = (data.unknowns(self.basis.ncols()), || run.monitor.interrupted());
        let verdict = |operator: &dyn Operator<T>, steps: usize| {
            let normal = |direction: &Array2<T>| operator.normal_product(&self.base, &weights, direction);
            probe(normal, precondition, |x| self.squared_size(x), &direction, unknowns, steps, interrupted)
                .verdict
        };
        // Rounding lets a blind direction be seen, but far too faintly to come back in a few steps.
        let quick = data.operator.approximation().map(|rough| verdict(rough, QUICK_STEPS));
        match quick
            .filter(|&quick| quick == Verdict::Recovered)
            .unwrap_or_else(|| verdict(data.operator, self.steps))
        {
            Verdict::Recovered if has_certificate || self.basis.ncols() == data.size() => return Some(true),
            Verdict::Recovered => {}
            Verdict::Invisible => return Some(false),
            Verdict::Unresolved => return None,
        }
        // If tangent vectors can imitate any other matrix's measurements, then only `unknowns` of them
        // are independent, as with Fourier magnitudes, and distant solutions exist.
        const IMITATED: f64 = 1e-11;
        let stray = data.operator.measure(&stray);
        let total = dot(&stray, &(&stray * &weights));
        let pull = data.operator.pulled(&self.base, &(&stray * &weights));
        let (mut unexplained, settled) = (1.0, if data.size() >= LARGE { 0.05 } else { 0.01 });
        conjugate_gradients(normal, precondition, &pull, self.steps, |solution, residual, relative| {
            unexplained = 1.0 - (dot(solution, &pull) + dot(solution, residual)) / total;
            unexplained > IMITATED
                && relative > settled * unexplained.sqrt().min(unexplained * 10.0)
                && !interrupted()
        });
        Some(unexplained > IMITATED)
    }

    /// The expected relative error: how far the fit moves under noise like its residuals, and what a
    /// floor of components too faint to fit would add. `None` if no residual is left to show the noise.
    pub fn expected_error(&self, run: &mut Run) -> Option<f64> {
        let (data, fit) = (self.data, self.fit);
        let deviations = noise_deviations(data, fit)?;
        let weights = match fit.scatter.loss {
            Loss::Poisson => fit.objective.weights(&fit.fitted, 0.0) * &fit.trust,
            _ if data.operator.coverage().is_some() && fit.scatter.is_exact() => self.even_weights(),
            Loss::L1 | Loss::L2 => fit.trust.clone(),
        };
        let is_rough = data.size() >= LARGE || fit.scatter.is_exact();
        let tolerance = match (fit.scatter.is_exact(), is_rough) {
            (true, _) => 0.1,
            (false, true) => 0.02,
            (false, false) => 1e-3,
        };
        let budget = Budget { steps: self.steps, tolerance };
        let mut steps = 0;
        let mut draw = |steps: &mut usize| {
            let noise = Zip::from(&deviations)
                .and(&weights)
                .map_collect(|deviation, weight| 0.5 * weight * deviation * normal(&mut run.rng));
            let pull = data.rough().pulled(&self.base, &noise);
            let normal = |direction: &Array2<T>| {
                *steps += 1;
                data.rough().normal_product(&self.base, &weights, direction)
            };
            2.0 * self.squared_size(
                &solve_within(normal, |x| data.evenly_lit(x), &pull, budget, || run.monitor.interrupted())
                    .solution,
            )
        };
        let first = draw(&mut steps);
        let draws = if is_rough { 1 } else { DRAWS[usize::from(steps > QUICK_STEPS)] };
        let squared = (first + (1..draws).map(|_| draw(&mut steps)).sum::<f64>()) / draws as f64;
        let lit = data.as_lit(fit.factor);
        let size = norm(&inner(&lit, &lit));
        (size > 0.0).then(|| (squared + self.missed_power(&weights).powi(2)).sqrt() / size)
    }

    /// Components that the fit lacks add power in proportion to each vector's squared length. Where the
    /// residuals clearly show that, this is the largest that those components could be.
    fn missed_power(&self, weights: &Array1<f64>) -> f64 {
        const CLEAR: f64 = 2.5;
        let (fitted, residuals) = (&self.fit.fitted, self.data.values.residuals(&self.fit.fitted));
        let weighted = |a: &Array1<f64>, b: &Array1<f64>| {
            Zip::from(a).and(b).and(weights).fold(0.0, |sum, a, b, weight| sum + a * b * weight)
        };
        let beyond = &self.data.gains
            - &(fitted * ratio(weighted(&self.data.gains, fitted), weighted(fitted, fitted)));
        let pulls = &residuals * &beyond * weights;
        if pulls.sum() <= CLEAR * norm(&pulls) || self.basis.ncols() == self.data.size() {
            return 0.0;
        }
        let trace = ratio(pulls.sum(), weighted(&beyond, &beyond));
        trace.min(ratio(dot(&residuals, &(&residuals * &self.fit.trust)), self.fit.trust.sum()).sqrt())
    }
}

/// The standard deviation of each measurement's noise, as far as the fit shows it.
pub fn noise_deviations<T: Element>(data: &Measurements<T>, fit: &Judged<T>) -> Option<Array1<f64>> {
    let spare = fit.good().saturating_sub(fit.scatter.unknowns);
    if let Some((dispersion, quantum)) =
        fit.scatter.dispersion.zip(data.values.quantum).filter(|_| !fit.scatter.is_exact())
    {
        return Some(fit.fitted.mapv(|fit| (fit * quantum * dispersion.max(1.0)).sqrt()));
    }
    let inefficiency = if fit.scatter.loss == Loss::L1 { L1_INEFFICIENCY } else { 1.0 };
    let factor = inefficiency * small_sample_factor(fit.good(), spare)?;
    // A residual that rounding has made zero still stands for the rounding.
    Some(
        Zip::from(&data.values.residuals(&fit.fitted))
            .and(&fit.fitted)
            .map_collect(|residual, fit| factor * residual.abs().max(f64::EPSILON * fit)),
    )
}
