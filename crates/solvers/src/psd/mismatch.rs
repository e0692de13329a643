//! Whether a fit's residuals are noise, or show that the instrument is not as it was described.
//!
//! Shot noise, read noise and a camera's gain all leave the amplitudes `√values` no noisier where they
//! are bright, and leave neighbouring pixels unrelated. A wrong model does neither.

use super::Run;
use super::design::Instrument;
use super::judged::Judged;
use super::loss::{Loss, Objective, Scatter};
use super::measurements::Measurements;
use super::values;
use crate::linalg::Element;
use crate::linalg::stats::{MEDIAN_TO_DEVIATION, Moments, median, ratio};

/// A flaw moves the matrix by up to this many times the share of the amplitudes that it leaves unexplained.
const MAGNIFICATION: f64 = 5.0;
/// Standard errors that are no chance.
const SURE: f64 = 4.0;
/// From this count up, an amplitude's noise no longer depends on it.
const LEAST_COUNT: f64 = 4.0;
/// The values are judged in so many bands of brightness, each of at least the second number.
const BANDS: (usize, usize) = (10, 20);
/// The brightest band may scatter this many times as much as the middle one.
const UNEVEN: f64 = 1.5;
/// Neighbouring residuals may agree in sign this much more often than they differ.
const ALIKE: f64 = 0.08;
/// A band's residuals may have one sign this much more often than the other.
const ONE_SIDED: f64 = 0.4;
/// Drift lets counts vary this many times as much as they must. Mitigation doubles that.
const OVERDISPERSED: f64 = 1.5;
/// More outliers than this share are suspect.
const MANY_OUTLIERS: f64 = 0.1;

pub fn judge<T: Element>(data: &Measurements<T>, fit: &Judged<T>, instrument: Instrument, run: &mut Run) {
    let Some(share) = unexplained(data, fit, instrument) else { return };
    let causes = match instrument {
        Instrument::Vectors => "The vectors may be inexact, or not in the order of the values.",
        Instrument::Qubits => {
            "The bits of an outcome may run the other way than the letters of its basis, or the bases be out of order. Or the readout errs, or the state drifted."
        }
        Instrument::Camera(_) => {
            "The positions, masks or probe may be inexact, or the frames have a background or a changing exposure. Check centred too."
        }
    };
    run.mismatch(MAGNIFICATION * share, causes);
}

/// The share of the amplitudes that is left unexplained, if that is more than noise.
pub fn unexplained<T: Element>(
    data: &Measurements<T>,
    fit: &Judged<T>,
    instrument: Instrument,
) -> Option<f64> {
    let outliers = fit.scatter.is_outlier.iter().filter(|&&outlier| outlier).count();
    let has_many_outliers = outliers as f64 > MANY_OUTLIERS * data.values.measured as f64;
    match instrument {
        _ if fit.scatter.is_exact() => None,
        Instrument::Qubits => of_counts(data, fit, has_many_outliers),
        Instrument::Vectors if !has_many_outliers => None,
        Instrument::Vectors => {
            let bands = Bands::of(data, fit)?;
            // Gross errors strike whatever the value.
            let share = |places: &[usize]| {
                Moments::of(places.iter().map(|&at| f64::from(fit.scatter.is_outlier[at]))).mean
            };
            let (dim, bright) = bands.places.split_at(bands.places.len() / 2);
            (bands.is_uneven() && share(bright) > 2.0 * share(dim)).then_some(bands.share)
        }
        Instrument::Camera(layout) => {
            let bands = Bands::of(data, fit)?;
            let is_mismatch = bands.is_uneven()
                || bands.is_biased
                || are_alike(data, fit, &bands.places, layout.geometry.frame[1]);
            is_mismatch.then_some(bands.share)
        }
    }
}

/// By the deviance, as shots have no noise but their own.
fn of_counts<T: Element>(data: &Measurements<T>, fit: &Judged<T>, with_outliers: bool) -> Option<f64> {
    let (values, quantum) = (&data.values, data.values.quantum?);
    let scatter = Scatter::of(&Objective::new(values, Loss::Poisson), &fit.fitted, fit.scatter.unknowns);
    let are_whole = values::sample(&values.all)
        .all(|value| !value.is_finite() || (value / quantum - (value / quantum).round()).abs() < 1e-6);
    let usual = if are_whole { OVERDISPERSED } else { 2.0 * OVERDISPERSED };
    let dispersion = scatter.variance(with_outliers) / quantum;
    (dispersion > usual * (1.0 + SURE * (2.0 / scatter.spare()).sqrt()))
        .then(|| ratio(0.25 * (dispersion - 1.0) * quantum * values.measured as f64, fit.fitted.sum()).sqrt())
}

fn residual<T: Element>(data: &Measurements<T>, fit: &Judged<T>, at: usize) -> f64 {
    data.values.all[at].max(0.0).sqrt() - fit.fitted[at].sqrt()
}

/// A sample of the values, by brightness.
struct Bands {
    /// From the dimmest.
    places: Vec<usize>,
    /// The deviation of the amplitudes' residuals in each band.
    spreads: Vec<f64>,
    /// Whether some band lies mostly on one side of its fit, as a background makes the dimmest.
    is_biased: bool,
    /// Over the amplitudes, less any shot noise.
    share: f64,
}

impl Bands {
    fn of<T: Element>(data: &Measurements<T>, fit: &Judged<T>) -> Option<Self> {
        let (values, quantum) = (&data.values, data.values.quantum.unwrap_or(0.0));
        let is_telling =
            |&at: &usize| values.all[at] < values.saturation && fit.fitted[at] > LEAST_COUNT * quantum;
        let mut places: Vec<usize> = (0..data.count()).filter(is_telling).collect();
        places = places.iter().copied().step_by(values::stride(places.len())).collect();
        if places.len() < BANDS.0 * BANDS.1 {
            return None;
        }
        places.sort_unstable_by(|&a, &b| fit.fitted[a].total_cmp(&fit.fitted[b]));
        let factor = MEDIAN_TO_DEVIATION * (values.measured as f64 / fit.scatter.spare()).sqrt();
        let spread = |band: &[usize]| factor * median(band.iter().map(|&at| residual(data, fit, at).abs()));
        let spreads: Vec<f64> = places.chunks(places.len().div_ceil(BANDS.0)).map(spread).collect();
        let excess = Moments::of(spreads.iter().map(|spread| spread * spread)).mean - 0.25 * quantum;
        let share = ratio(excess.max(0.0), Moments::of(places.iter().map(|&at| fit.fitted[at])).mean).sqrt();
        let is_biased = places.chunks(places.len().div_ceil(BANDS.0)).any(|band| {
            let signs = Moments::of(band.iter().map(|&at| residual(data, fit, at).signum()));
            signs.mean.abs() > ONE_SIDED + SURE / signs.count.sqrt()
        });
        Some(Self { places, spreads, is_biased, share })
    }

    fn is_uneven(&self) -> bool {
        let chance = SURE * (2.0 * BANDS.0 as f64 / self.places.len() as f64).sqrt();
        self.spreads[self.spreads.len() - 1] > (UNEVEN + chance) * median(self.spreads.iter().copied())
    }
}

/// Whether the residuals at `places` have the sign of the next pixel in their row.
fn are_alike<T: Element>(data: &Measurements<T>, fit: &Judged<T>, places: &[usize], width: usize) -> bool {
    let has_next = |&&at: &&usize| (at + 1) % width > 0 && data.values.all[at + 1] < data.values.saturation;
    let sign = |at: usize| residual(data, fit, at).signum();
    // The dimmest are left out, as clipping at zero gives them all one sign.
    let agreement =
        Moments::of(places[places.len() / 3..].iter().filter(has_next).map(|&at| sign(at) * sign(at + 1)));
    agreement.mean > ALIKE + SURE / agreement.count.sqrt()
}
