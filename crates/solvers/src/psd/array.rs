//! Direction finding: the likeliest sources and floor behind a sensor array's sample covariance `S`.
//!
//! Gaussian snapshots give the loss `ln det R + tr(R⁻¹S)`, for `R = Σ pₖ s(fₖ)s(fₖ)ᴴ + floor·I`. It is
//! minimised by Fisher scoring, and sources join while each gains more than noise could.
//!
//! P. Stoica and A. Nehorai, "Performance study of conditional and unconditional direction-of-arrival
//! estimation", IEEE Transactions on Acoustics, Speech, and Signal Processing 38, 1990.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Ix2};

use super::sources::{Sources, steering_at};
use super::{Algorithm, Run};
use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::{StopReason, WarningCode};
use crate::linalg::Complex64;
use crate::linalg::dense::{
    Cholesky, Eigen, dot, first_columns, hermitian_part, inner, inverse_cholesky_factor, mul, norm, outer,
    row_dots, scale_rows, scaled,
};
use crate::linalg::random::gaussian;
use crate::linalg::stats::{max_abs, ratio};
use crate::problems::{Inputs, Limits};

const LIMITS: Limits = Limits { tolerance: 1e-10, max_iterations: 20_000 };
/// Frequencies that are scanned within one beam's width.
const SCAN_DENSITY: usize = 8;
/// The floor stays above this share of the mean power, which keeps `R` invertible.
const LEAST_FLOOR: f64 = 1e-11;
const MAX_STEPS: usize = 60;
/// Where no step helps even with this much damping, the fit ends. It has settled only if little was left to gain.
const MAX_DAMPING: f64 = 1e6;
/// Noise alone gains `ln(beams) + this` from a source about once in a thousand scans.
const FALSE_ALARM: f64 = 8.0;
/// Sources that may fail to help before the search ends, once the model explains the covariance.
const FRUITLESS: usize = 1;
/// With a misfit this many times what chance gives, the model is wrong.
const MISFIT: f64 = 3.0;
/// Gains that are slightly wrong leave this share of a source's power among the leading eigenvectors.
const NEARLY_ALL: f64 = 0.9;

struct Scene {
    /// Of mean power 1.
    covariance: Array2<Complex64>,
    positions: Vec<f64>,
    snapshots: Option<f64>,
    /// How many different distances the pairs of sensors have.
    distances: usize,
}

#[derive(Clone)]
struct Fit {
    sources: Sources,
    loss: f64,
    /// `L⁻¹`, where `R = LLᴴ`.
    whitener: Array2<Complex64>,
    /// `L⁻¹SL⁻ᴴ − I`.
    excess: Array2<Complex64>,
    has_settled: bool,
}

pub fn solve(mut inputs: Inputs, positions: Vec<f64>, run: &mut Run) -> Result<()> {
    let tolerance = run.limits(LIMITS);
    let (covariance, unit, snapshots) = match inputs.take::<Complex64, Ix2>("snapshots") {
        Some(samples) => {
            let (size, count) = (crate::linalg::stats::unit_of(&samples), samples.nrows() as f64);
            let samples = scaled(&samples, 1.0 / size);
            (
                scaled(&inner(&samples, &samples), 1.0 / count).mapv(|value| value.conj()),
                size * size,
                Some(count),
            )
        }
        None => {
            let covariance = hermitian_part(&inputs.take_required::<Complex64, Ix2>("covariance"));
            let unit = max_abs(&covariance).max(f64::MIN_POSITIVE);
            (scaled(&covariance, 1.0 / unit), unit, None)
        }
    };
    let least = Eigen::of(&covariance)?.values.fold(f64::MAX, |least, &value| least.min(value));
    if least < -1e-4 * positions.len() as f64 || covariance.diag().sum().re <= 0.0 {
        let field = if snapshots.is_some() { "snapshots" } else { "covariance" };
        return Err(Error::invalid(
            field,
            format!(
                "The covariance must be PSD and not zero, but its least eigenvalue is {:.6e}.",
                least * unit
            ),
        ));
    }
    let mut distances: Vec<u64> =
        positions.iter().flat_map(|a| positions.iter().map(move |b| (a - b).abs() as u64)).collect();
    distances.sort_unstable();
    distances.dedup();
    // Rounding can leave an exact covariance slightly indefinite, where the loss has no minimum.
    let covariance = covariance + scaled(&Array2::<Complex64>::eye(positions.len()), 2.0 * (-least).max(0.0));
    let scene = Scene { covariance, positions, snapshots, distances: distances.len() - 1 };

    run.monitor.phase("sources");
    let fit = scene.best_fit(tolerance, run)?;
    let count = fit.sources.powers.len();
    run.note(format!(
        "Sources were added while each raised the likelihood by more than noise could, up to {count}."
    ));
    let model = fit.sources.matrix_at(&scene.positions);
    let stop = run.monitor.halted().unwrap_or(if fit.has_settled {
        StopReason::Tolerance
    } else {
        StopReason::Stalled
    });
    run.report.relative_residual = norm(&(&model - &scene.covariance)) / norm(&scene.covariance);
    if run.solved(Algorithm::Irls, stop) {
        scene.diagnose(&fit, &distances, run)?;
    }
    let eigen = Eigen::of(&model)?;
    let rank = crate::linalg::stats::count_above(&eigen.values, 1e3 * LEAST_FLOOR).max(1);
    run.report.rank = Some(rank);
    run.keep("factor", Array::from_elements(scaled(&eigen.factor(rank), unit.sqrt())));
    fit.sources.sorted().keep(unit, run);
    Ok(())
}

/// How many of a covariance's descending eigenvalues stand above a white floor.
///
/// M. Wax and T. Kailath, "Detection of signals by information theoretic criteria", IEEE Transactions on
/// Acoustics, Speech, and Signal Processing 33, 1985.
fn count_by_eigenvalues(values: &Array1<f64>, snapshots: f64) -> usize {
    let length = |count: usize| {
        let rest = values.slice(ndarray::s![count..]).mapv(|value| value.max(LEAST_FLOOR));
        let unevenness = rest.len() as f64 * rest.mean().unwrap_or(1.0).ln() - rest.ln().sum();
        snapshots * unevenness + 0.5 * (count * (2 * values.len() - count)) as f64 * snapshots.ln()
    };
    (0..values.len()).min_by(|&a, &b| length(a).total_cmp(&length(b))).unwrap_or(0)
}

impl Scene {
    fn aperture(&self) -> f64 {
        self.positions.iter().copied().fold(0.0, f64::max) + 1.0
    }

    fn fit_of(&self, mut sources: Sources) -> Option<Fit> {
        sources.floor = Some(sources.floor.unwrap_or(0.0).max(LEAST_FLOOR));
        let whitener = inverse_cholesky_factor(&sources.matrix_at(&self.positions))?;
        let whitened = outer(&mul(&whitener, &self.covariance), &whitener);
        let loss =
            whitened.diag().sum().re - 2.0 * whitener.diag().iter().map(|value| value.re.ln()).sum::<f64>();
        Some(Fit {
            sources,
            loss,
            whitener,
            excess: whitened - Array2::<Complex64>::eye(self.positions.len()),
            has_settled: false,
        })
    }

    /// The snapshots that the covariance is worth: those given, or as many as its misfit suggests.
    fn worth(&self, fit: &Fit) -> f64 {
        self.snapshots.unwrap_or_else(|| self.spare(fit) / dot(&fit.excess, &fit.excess).max(1e-12))
    }

    fn spare(&self, fit: &Fit) -> f64 {
        (self.covariance.len() as f64 - 2.0 * fit.sources.powers.len() as f64 - 1.0).max(1.0)
    }

    /// Whether a fit leaves no more than chance would. Without the snapshots' number, that is unknown.
    fn is_explained(&self, fit: &Fit) -> bool {
        let (spare, misfit) = (self.spare(fit), dot(&fit.excess, &fit.excess));
        misfit < 1e-6
            || self.snapshots.is_some_and(|count| count * misfit < spare + 4.0 * (2.0 * spare).sqrt())
    }

    fn best_fit(&self, tolerance: f64, run: &mut Run) -> Result<Fit> {
        let none = Sources {
            frequencies: Array1::zeros(0),
            powers: Array1::zeros(0),
            floor: Some(self.covariance.diag().sum().re / self.positions.len() as f64),
        };
        let mut latest = Fit {
            has_settled: true,
            ..self.fit_of(none).ok_or(crate::linalg::Breakdown("Cholesky factorisation"))?
        };
        let (mut best, mut by_count) = (latest.clone(), vec![latest.clone()]);
        let by_lag = self.by_lag()?;
        for count in 1..=run.settings.rank.unwrap_or(usize::MAX).min(self.distances) {
            let fruitless = count - 1 - best.sources.powers.len();
            // More sources than sensors look like noise until most of them are in.
            let patience = if self.is_explained(&best) { FRUITLESS } else { self.positions.len().min(8) };
            if fruitless >= patience
                || dot(&best.excess, &best.excess) < 1e-6
                || run.monitor.halted().is_some()
            {
                break;
            }
            let by_subspace =
                (count < by_lag.values.len()).then(|| Sources::of(&by_lag, count, true)).transpose()?;
            let starts = [Some(self.with_strongest(&latest)), by_subspace].into_iter().flatten().filter_map(
                |mut start| {
                    // A source with no power has no pull on its frequency.
                    let faint = 1e-3 * start.powers.mean().unwrap_or(0.0);
                    start.powers.mapv_inplace(|power| power.max(faint));
                    start.floor = start.floor.map(|floor| if floor > 0.0 { floor } else { faint });
                    self.fit_of(start)
                },
            );
            let fits: Vec<Fit> =
                starts.map(|start| self.scored(start, tolerance, run)).collect::<Result<_>>()?;
            let Some(fit) = fits.into_iter().min_by(|a, b| a.loss.total_cmp(&b.loss)) else { break };
            latest = fit;
            by_count.push(latest.clone());
            let needed = (fruitless + 1) as f64 * (self.aperture().ln() + FALSE_ALARM);
            if self.worth(&latest) * (best.loss - latest.loss) > needed {
                best = latest.clone();
            }
        }
        if self.is_explained(&best) {
            return Ok(best);
        }
        // Unequal sensors bend each source's pattern, and further sources would only stand in for that.
        let eigen = Eigen::of(&self.covariance)?;
        let count = count_by_eigenvalues(&eigen.values, self.worth(&best));
        let is_bent = |fit: &&Fit| {
            let steering = steering_at(&fit.sources.frequencies, &self.positions);
            let parts = inner(&steering, &first_columns(&eigen.vectors, count));
            row_dots(&parts, &parts).iter().all(|&power| power > NEARLY_ALL * self.positions.len() as f64)
        };
        let has_noise_space = (1..self.positions.len() - 1).contains(&count)
            && self.worth(&best) >= self.positions.len() as f64;
        let fewer =
            by_count[..best.sources.powers.len()].get(count).filter(|_| has_noise_space).filter(is_bent);
        Ok(fewer.cloned().unwrap_or(best))
    }

    /// Whether the snapshots are so few that a source a third as strong as the weakest one could hide in the floor.
    fn could_hide_a_source(&self, fit: &Fit) -> bool {
        let (sensors, Sources { powers, floor, .. }) = (self.positions.len() as f64, &fit.sources);
        let Some(snapshots) = self.snapshots.filter(|&count| count < sensors) else { return false };
        let hidden =
            floor.unwrap_or(0.0) * (1.0 + (self.aperture().ln() + FALSE_ALARM) / snapshots) / sensors;
        powers.iter().copied().reduce(f64::min).is_none_or(|weakest| weakest < 3.0 * hidden)
            || snapshots * sensors < 4.0 * powers.len() as f64
    }

    /// The covariance of an even array as long as the distances run without a break, from each one's mean.
    fn by_lag(&self) -> Result<Eigen<Complex64>> {
        let mean_at = |lag: usize| {
            let pairs = self
                .covariance
                .indexed_iter()
                .filter(|((a, b), _)| self.positions[*a] - self.positions[*b] == lag as f64);
            let (sum, count) = pairs
                .fold((Complex64::default(), 0.0), |(sum, count), (_, value)| (sum + value, count + 1.0));
            (count > 0.0).then(|| sum / count)
        };
        let lags: Vec<Complex64> = (0..).map_while(mean_at).collect();
        Ok(Eigen::of(&Array2::from_shape_fn((lags.len(), lags.len()), |(a, b)| {
            if a >= b { lags[a - b] } else { lags[b - a].conj() }
        }))?)
    }

    /// A fit's sources, and the one more that gains most while the others stay as they are.
    fn with_strongest(&self, fit: &Fit) -> Sources {
        let count = SCAN_DENSITY * self.aperture() as usize;
        let grid: Array1<f64> = (0..count).map(|at| at as f64 / count as f64).collect();
        let beams = mul(&fit.whitener, &steering_at(&grid, &self.positions));
        let (sizes, pulls) =
            (row_dots(&beams.t(), &beams.t()), row_dots(&beams.t(), &mul(&fit.excess, &beams).t()));
        let at =
            (0..count).max_by(|&a, &b| (pulls[a] / sizes[a]).total_cmp(&(pulls[b] / sizes[b]))).unwrap_or(0);
        fit.sources.with(grid[at], (pulls[at] / sizes[at]).max(0.01) / sizes[at])
    }

    /// The Fisher information and the score of one snapshot, by the powers, the frequencies and the floor.
    fn information(&self, fit: &Fit) -> (Array2<f64>, Array1<f64>) {
        let (Sources { frequencies, powers, .. }, count) = (&fit.sources, fit.sources.powers.len());
        let steering = steering_at(frequencies, &self.positions);
        let rates = scale_rows(
            &steering,
            &self.positions.iter().map(|position| TAU * position).collect::<Array1<f64>>(),
        ) * Complex64::I;
        let columns = mul(&fit.whitener, &crate::linalg::dense::hstack(&[&steering, &rates]));
        // Each derivative of the whitened model is `c·(abᴴ + baᴴ)` for two of these columns.
        let parts = |k: usize| if k < count { (0.5, k, k) } else { (powers[k - count], k - count, k) };
        let (gram, by_floor) = (inner(&columns, &columns), outer(&fit.whitener, &fit.whitener));
        let against = |matrix: &Array2<Complex64>| {
            let products = inner(&columns, &mul(matrix, &columns));
            (0..2 * count)
                .map(parts)
                .map(move |(c, a, b)| 2.0 * c * products[[a, b]].re)
                .chain([dot(matrix, &by_floor)])
                .collect::<Array1<f64>>()
        };
        let with_floor = against(&by_floor);
        let information = Array2::from_shape_fn((2 * count + 1, 2 * count + 1), |(j, k)| {
            if j.max(k) == 2 * count {
                return with_floor[j.min(k)];
            }
            let ((c, a, b), (d, e, f)) = (parts(j), parts(k));
            2.0 * c * d * (gram[[b, e]] * gram[[f, a]] + gram[[b, f]] * gram[[e, a]]).re
        });
        (information, against(&fit.excess))
    }

    fn scored(&self, mut fit: Fit, tolerance: f64, run: &mut Run) -> Result<Fit> {
        let mut damping = 1e-3;
        for _ in 0..MAX_STEPS {
            let (mut information, mut score) = self.information(&fit);
            let last = score.len() - 1;
            if fit.sources.floor == Some(LEAST_FLOOR) && score[last] < 0.0 {
                (score[last], information[[last, last]]) = (0.0, 1e12 * information[[last, last]]);
            }
            information.diag_mut().mapv_inplace(|value| value * (1.0 + damping) + f64::MIN_POSITIVE);
            let step = Cholesky::regularised(&information)?.solve(&score);
            // A step that gains this little is far inside the estimate's own scatter.
            let (gain, misfit) = (step.dot(&score) * (1.0 + damping), dot(&fit.excess, &fit.excess));
            let is_stuck = damping > MAX_DAMPING;
            fit.has_settled =
                gain <= if is_stuck { 1e-2 * misfit + 1e-6 } else { tolerance.max(1e-6 * misfit) };
            if run.monitor.step(fit.loss, norm(&fit.excess) / self.positions.len() as f64).is_some()
                || fit.has_settled
                || is_stuck
            {
                break;
            }
            let mut moved = fit.sources.moved(&step, 1.0);
            // Powers fall by a factor at a time, so that none is lost before its frequency is found.
            moved.powers.zip_mut_with(&fit.sources.powers, |power, before| *power = power.max(0.1 * before));
            moved.floor = moved.floor.zip(fit.sources.floor).map(|(floor, before)| floor.max(0.01 * before));
            match self.fit_of(moved).filter(|next| next.loss < fit.loss) {
                Some(next) => (fit, damping) = (next, 0.1 * damping),
                None => damping = (10.0 * damping).max(1e-3),
            }
        }
        Ok(fit)
    }

    fn diagnose(&self, fit: &Fit, distances: &[u64], run: &mut Run) -> Result<()> {
        const DRAWS: usize = 16;
        let divides = |step: &u64| distances.iter().all(|distance| distance % step == 0);
        if let Some(step) = (2..=distances[1]).rev().find(divides).filter(|_| !fit.sources.powers.is_empty())
        {
            run.report.undetermined(WarningCode::OtherSolutions, format!(
                "Every distance between sensors is a multiple of {step}, so frequencies that differ by 1/{step} look alike."
            ));
        }
        if self.could_hide_a_source(fit) {
            run.report.undetermined(
                WarningCode::TooFewMeasurements,
                "So few snapshots cannot tell how many sources there are. Take at least one for each sensor.",
            );
        }
        let is_poor = self
            .snapshots
            .is_some_and(|count| count * dot(&fit.excess, &fit.excess) > MISFIT * self.spare(fit) + 20.0);
        if is_poor {
            run.report.undetermined(WarningCode::PoorFit, "Independent sources in white noise do not explain this covariance. The sources may be correlated or too many, or the sensors unequal or not where they are said to be.");
        }
        let Some(root) = inverse_cholesky_factor(&(self.information(fit).0 * self.worth(fit))) else {
            run.unresolved();
            return Ok(());
        };
        let model = fit.sources.matrix_at(&self.positions);
        let squares = (0..DRAWS).map(|_| {
            let step = root.t().dot(&gaussian::<f64, _>(root.nrows(), &mut run.rng));
            norm(&(fit.sources.moved(&step, 1.0).matrix_at(&self.positions) - &model)).powi(2)
        });
        let error = ratio((squares.sum::<f64>() / DRAWS as f64).sqrt(), norm(&model));
        run.estimate_error(Some(error));
        if is_poor {
            run.mismatch(
                run.report.relative_residual,
                "The sensors' gains, phases or places may be inexact.",
            );
        }
        Ok(())
    }
}
