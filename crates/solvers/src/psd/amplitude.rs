//! A signal that matches the measured amplitudes `a = √values`, as a start for designs whose
//! spectral start ends in a local minimum.
//!
//! Limited-memory BFGS on `Σ(|vₖᴴx| − aₖ)²` converges quickly, to the nearest minimum. Relaxed averaged
//! alternating reflections (RAAR) escape minima: with `P` the projection on the operator's range and
//! `M` the one that sets each amplitude, `z ← β(P(2Mz − z) + z) + (1 − 2β)Mz`.
//!
//! D. R. Luke, "Relaxed averaged alternating reflections for diffraction imaging", Inverse
//! Problems 21, 2005.

use ndarray::{Array1, Array2};

use super::loss::{Loss, Objective, Scatter, robust_spread};
use super::measurements::Measurements;
use super::{bfgs, values};
use crate::error::Result;
use crate::iteration::{Monitor, Patience, Plateau};
use crate::linalg::Element;
use crate::linalg::dense::{flat, floored_inverse, mul, scale_rows, scaled};
use crate::linalg::pack::vectorised;
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::stats::{median, ratio};

/// β: the first bears noise, and the second escapes the faint minima that remain when it stalls, or below the third misfit.
const RELAXATION: (f64, f64, f64) = (0.9, 0.97, 0.02);
/// Steps of RAAR in the first round. Each further round has twice as many, up to the second figure.
const REFLECTIONS: (usize, usize) = (60, 400);
/// A small problem also gets this many starts, with this many steps of RAAR from each.
const SMALL_STARTS: (usize, usize) = (4, 250);
const SMALL_COUNT: usize = 50_000;
const SETTLED: Patience = Patience { steps: 8, least_gain: 0.0005 };
/// The first descent gives way to the reflections once it has slowed down to this.
const QUICK: Patience = Patience { steps: 8, least_gain: 0.2 };
const MAX_STEPS: usize = 600;
/// Two starts whose misfits are within this factor have found the same minimum.
const AGREEMENT: f64 = 1.01;
/// Amplitudes this many deviations off are left out of the next round.
const OUTLIER: f64 = 5.0;
/// But only if they are off by this share too. A local minimum misses bright values by less.
const GROSS: f64 = 0.25;
/// Pixels lit less than this share of the brightest are not amplified any further.
const DIM: f64 = 1e-6;

/// Applies the inverse of `Σ vₖvₖᴴ`.
type Inverse<'a, T> = Box<dyn Fn(&Array2<T>) -> Array2<T> + Sync + 'a>;

/// A signal, and the root mean square misfit of its amplitudes.
type Found<T> = (Array2<T>, f64);

struct Problem<'a, T> {
    data: &'a Measurements<'a, T>,
    /// Negative where the value is left out.
    amplitudes: Array1<f64>,
    inverse: Inverse<'a, T>,
    /// The misfit that counts as none.
    exact: f64,
}

/// Works on at most a few starts, and returns the best signal as one column.
pub fn signal<T: Element>(
    data: &Measurements<T>,
    guess: Option<Array2<T>>,
    tolerance: f64,
    rng: &mut Rng,
    monitor: &mut Monitor,
) -> Result<Array2<T>> {
    let mut problem = Problem::new(data, tolerance)?;
    // Images are mostly positive. The noise breaks the symmetry that real masks would preserve.
    let level = scaled(&gaussian::<T, _>((data.size(), 1), rng), 0.1) + T::one();
    let level = problem.sized(level);
    let has_guess = guess.is_some();
    let mut best = problem.descend_robustly(guess.unwrap_or_else(|| level.clone()), monitor);
    if has_guess && problem.is_shot_noise(&best.0) {
        return Ok(best.0);
    }
    let is_done = |best: &Found<T>, monitor: &Monitor| best.1 <= problem.exact || monitor.halted().is_some();
    let (starts, mut steps) = if data.count() <= SMALL_COUNT { SMALL_STARTS } else { (1, REFLECTIONS.0) };
    for start in 0..starts {
        if is_done(&best, monitor) {
            break;
        }
        let from = if start == 0 { level.clone() } else { problem.sized(gaussian((data.size(), 1), rng)) };
        let found = problem.descend(problem.reflect(from, RELAXATION.0, steps, monitor), SETTLED, monitor);
        let is_confirmed = start > 0 && found.1.max(best.1) <= AGREEMENT * found.1.min(best.1);
        if found.1 < best.1 {
            best = found;
        }
        if is_confirmed {
            break;
        }
    }
    // What is left are local faults, such as a twin image at the border, which further rounds undo.
    let mut has_stalled = false;
    while !is_done(&best, monitor) && !problem.is_shot_noise(&best.0) {
        steps = REFLECTIONS.1.min(2 * steps);
        let relaxation = if has_stalled || best.1 < RELAXATION.2 { RELAXATION.1 } else { RELAXATION.0 };
        let found =
            problem.descend(problem.reflect(best.0.clone(), relaxation, steps, monitor), SETTLED, monitor);
        if AGREEMENT * found.1 < best.1 {
            best = found;
        } else if (steps == REFLECTIONS.1 && relaxation == RELAXATION.1) || !problem.has_local_faults(&best.0)
        {
            break;
        } else {
            has_stalled = true;
        }
    }
    Ok(best.0)
}

/// The factor that gives `parts` this amplitude; 1 for one that is left out.
#[inline(always)]
fn matching(parts: &[f64], amplitude: f64) -> (f64, f64) {
    let size = (parts.iter().map(|part| part * part).sum::<f64>() + 1e-300).sqrt();
    let amplitude = if amplitude < 0.0 { size } else { amplitude };
    (amplitude / size, size - amplitude)
}

impl<'a, T: Element> Problem<'a, T> {
    fn new(data: &'a Measurements<'a, T>, tolerance: f64) -> Result<Self> {
        let inverse: Inverse<T> = match data.operator.coverage() {
            Some(coverage) => {
                let dim = DIM * crate::linalg::stats::max_abs(coverage);
                let weights = coverage.mapv(|light| ratio(1.0, light + dim));
                Box::new(move |x| scale_rows(x, &weights))
            }
            None => {
                let gram =
                    data.operator.weighted_product(&Array1::ones(data.count()), &Array2::eye(data.size()));
                let inverse = floored_inverse(&gram, DIM)?;
                Box::new(move |x| mul(&inverse, x))
            }
        };
        let amplitudes = data
            .values
            .all
            .mapv(|value| if value >= data.values.saturation { -1.0 } else { value.max(0.0).sqrt() });
        // An intensity is off by twice its amplitude's share, and the rest is a margin.
        Ok(Self { data, amplitudes, inverse, exact: tolerance / 4.0 })
    }

    /// `signal` scaled to the measured power.
    fn sized(&self, signal: Array2<T>) -> Array2<T> {
        let power = self.amplitudes.fold(0.0, |sum, &amplitude| sum + amplitude.max(0.0).powi(2));
        scaled(&signal, ratio(power, self.data.operator.measure(&signal).sum()).sqrt())
    }

    /// Whether the values are counts, and scatter no more than counts must.
    fn is_shot_noise(&self, signal: &Array2<T>) -> bool {
        let (data, objective) = (self.data, Objective::new(&self.data.values, Loss::Poisson));
        let scatter = data
            .values
            .quantum
            .map(|_| Scatter::of(&objective, &data.operator.measure(signal), data.unknowns(1)));
        scatter.is_some_and(|scatter| scatter.is_shot_noise() && !scatter.has_outliers())
    }

    /// Noise is spread over the whole scan, and a local minimum's misfit lies in a few frames.
    fn has_local_faults(&self, signal: &Array2<T>) -> bool {
        const PARTS: usize = 32;
        const UNEVEN: f64 = 10.0;
        let fitted = self.data.operator.measure(signal);
        let length = fitted.len().div_ceil(PARTS);
        let misfit = |(fitted, amplitudes): (&[f64], &[f64])| -> f64 {
            let kept = fitted.iter().zip(amplitudes).filter(|(_, amplitude)| **amplitude >= 0.0);
            kept.map(|(fit, amplitude)| (fit.sqrt() - amplitude).powi(2)).sum()
        };
        let misfits: Vec<f64> =
            flat(&fitted).chunks(length).zip(flat(&self.amplitudes).chunks(length)).map(misfit).collect();
        misfits.iter().copied().fold(0.0, f64::max) > UNEVEN * median(misfits.iter().copied())
    }

    /// Half the gradient, and the loss.
    fn slope(&self, signal: &Array2<T>) -> (Array2<T>, f64) {
        // Separate sums let the compiler use vector registers.
        const LANES: usize = 8;
        self.data.operator.round_trip(signal, &mut [], &|first, field, _| {
            vectorised(
                #[inline(always)]
                || {
                    let mut sums = [0.0; LANES];
                    let mut change = |lane: usize, parts: &mut [f64], amplitude: f64| {
                        let (factor, misfit) = matching(parts, amplitude);
                        parts.iter_mut().for_each(|part| *part *= 1.0 - factor);
                        sums[lane] += misfit * misfit;
                    };
                    let (blocks, rest) =
                        flat(&self.amplitudes)[first..][..field.len() / T::PARTS].as_chunks::<LANES>();
                    let mut fields = field.chunks_exact_mut(LANES * T::PARTS);
                    for (block, amplitudes) in fields.by_ref().zip(blocks) {
                        for lane in 0..LANES {
                            change(lane, &mut block[lane * T::PARTS..][..T::PARTS], amplitudes[lane]);
                        }
                    }
                    fields
                        .into_remainder()
                        .chunks_exact_mut(T::PARTS)
                        .zip(rest)
                        .for_each(|(parts, &amplitude)| change(0, parts, amplitude));
                    sums.iter().sum()
                },
            )
        })
    }

    /// The nearest minimum, and the root mean square misfit there.
    fn descend(&self, signal: Array2<T>, patience: Patience, monitor: &mut Monitor) -> Found<T> {
        monitor.phase("amplitudes");
        let misfit = |loss: f64| (loss / self.data.count() as f64).sqrt();
        let (mut plateau, mut steps) = (Plateau::new(patience), 0..MAX_STEPS);
        let (signal, loss) = bfgs::descend(
            signal,
            |signal| self.slope(signal),
            &self.inverse,
            |loss| {
                monitor.halted().or_else(|| monitor.step(loss, misfit(loss))).is_none()
                    && misfit(loss) > self.exact
                    && !plateau.reached(loss)
                    && steps.next().is_some()
            },
        );
        (signal, misfit(loss))
    }

    /// Descends, and again without the outliers for as long as that halves the misfit.
    fn descend_robustly(&mut self, signal: Array2<T>, monitor: &mut Monitor) -> Found<T> {
        let mut best = self.descend(signal, QUICK, monitor);
        while best.1 > self.exact && monitor.halted().is_none() {
            let fitted = self.data.operator.measure(&best.0);
            let misfits = ndarray::Zip::from(&self.data.values.all)
                .and(&fitted)
                .map_collect(|value, fit| (value.max(0.0).sqrt() - fit.sqrt()).abs());
            let cutoff = OUTLIER
                * robust_spread(&values::sample(&misfits).filter(|misfit| misfit.is_finite()).collect(), 0)
                    .max(self.data.values.quantum.map_or(0.0, |count| 0.5 * count.sqrt()));
            let is_kept = |at: usize| {
                misfits[at] <= cutoff.max(GROSS * fitted[at].sqrt())
                    && self.data.values.all[at] < self.data.values.saturation
            };
            let kept: f64 = (0..misfits.len()).filter(|&at| is_kept(at)).map(|at| misfits[at].powi(2)).sum();
            if (kept / misfits.len() as f64).sqrt() > 0.5 * best.1 {
                break;
            }
            self.amplitudes = (0..misfits.len())
                .map(|at| if is_kept(at) { self.data.values.all[at].max(0.0).sqrt() } else { -1.0 })
                .collect();
            best = self.descend(best.0, QUICK, monitor);
        }
        best
    }

    fn reflect(&self, mut signal: Array2<T>, beta: f64, steps: usize, monitor: &mut Monitor) -> Array2<T> {
        monitor.phase("reflect");
        let mut state = self.data.operator.project(&signal).into_raw_vec_and_offset().0;
        for step in 0..=steps {
            let is_last = step == steps;
            let (combined, loss) =
                self.data.operator.round_trip(&signal, &mut state, &|first, field, state| {
                    vectorised(
                        #[inline(always)]
                        || {
                            let pairs =
                                field.chunks_exact_mut(T::PARTS).zip(state.chunks_exact_mut(T::PARTS));
                            for ((field, state), &amplitude) in pairs.zip(&flat(&self.amplitudes)[first..]) {
                                let keep = beta + (1.0 - 2.0 * beta) * matching(state, amplitude).0;
                                state
                                    .iter_mut()
                                    .zip(&*field)
                                    .for_each(|(state, field)| *state = keep * *state + beta * field);
                                let factor = matching(state, amplitude).0;
                                let factor = if is_last { factor } else { 2.0 * factor - 1.0 };
                                field
                                    .iter_mut()
                                    .zip(&*state)
                                    .for_each(|(field, state)| *field = factor * state);
                            }
                        },
                    );
                    // One value of each frame is enough to show the progress.
                    matching(&state[..T::PARTS], self.amplitudes[first]).1.powi(2)
                });
            signal = (self.inverse)(&combined);
            if monitor.step(loss, ratio(loss, self.amplitudes[0].powi(2)).sqrt().min(1.0)).is_some() {
                break;
            }
        }
        signal
    }
}
