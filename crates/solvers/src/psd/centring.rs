//! Frames whose zero frequency lies in the middle, as detectors save them.

use ndarray::{Array1, Array2};

use super::Run;
use super::operator::Operator;
use crate::linalg::Element;
use crate::linalg::dense::{flat, flat_mut};
use crate::linalg::stats::{Moments, ratio};

/// Frames count as centred if they resemble centred ones this well, and by the second figure better than plain ones.
const LIKENESS: (f64, f64) = (0.4, 0.3);
/// Fewer pixels can resemble anything by chance.
const LEAST_PIXELS: usize = 32;

/// Moves each frame's middle to its first corner, or with `back` the other way.
pub fn roll<T>(values: &mut [T], [rows, cols]: [usize; 2], back: bool) {
    let turn = |line: &mut [T], by: usize| if back { line.rotate_right(by) } else { line.rotate_left(by) };
    values.chunks_exact_mut(rows * cols).for_each(|frame| turn(frame, rows / 2 * cols));
    values.chunks_exact_mut(cols).for_each(|row| turn(row, cols / 2));
}

/// Puts the zero frequency first, if the user or the data say that it is not.
pub fn undo<T: Element>(
    values: &mut Array1<f64>,
    operator: &dyn Operator<T>,
    frame: [usize; 2],
    run: &mut Run,
) {
    let is_given = run.settings.centred.is_some();
    if *run.settings.centred.get_or_insert_with(|| look_centred(values, operator, frame)) {
        roll(flat_mut(values), frame, false);
        if !is_given {
            run.note("The frames have their zero frequency in the middle.");
        }
    }
}

/// Compares the mean frame with that of a blank specimen.
fn look_centred<T: Element>(values: &Array1<f64>, operator: &dyn Operator<T>, frame: [usize; 2]) -> bool {
    let length = frame[0] * frame[1];
    let mean_frame = |values: &Array1<f64>| -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); length];
        for frame in flat(values).chunks_exact(length) {
            for (sum, value) in sums.iter_mut().zip(frame).filter(|pixel| !pixel.1.is_nan()) {
                *sum = (sum.0 + value.max(0.0).sqrt(), sum.1 + 1.0);
            }
        }
        sums.into_iter().map(|(sum, count)| sum / count).collect()
    };
    let (mut seen, blank) =
        (mean_frame(values), mean_frame(&operator.measure(&Array2::ones((operator.shape().1, 1)))));
    let as_sent = correlation(&seen, &blank);
    roll(&mut seen, frame, false);
    length >= LEAST_PIXELS && correlation(&seen, &blank) > LIKENESS.0.max(as_sent + LIKENESS.1)
}

/// Over the pixels that were `seen` at all.
fn correlation(seen: &[f64], blank: &[f64]) -> f64 {
    let pairs = || seen.iter().zip(blank).filter(|pair| !pair.0.is_nan());
    let (a, b) = (Moments::of(pairs().map(|pair| *pair.0)), Moments::of(pairs().map(|pair| *pair.1)));
    ratio(Moments::of(pairs().map(|(x, y)| (x - a.mean) * (y - b.mean))).mean, a.deviation() * b.deviation())
}
