//! A recovered signal's amplitude and phase, side by side: as images, or as curves for one axis.

use std::f64::consts::{PI, TAU};

use super::canvas::{Canvas, LINE};
use crate::array::Array;
use crate::error::Result;
use crate::job::Solution;
use crate::linalg::Complex64;

const SIDE: usize = 296;
const MARGIN: usize = 16;
const UNDER_CURVE: [u8; 3] = [0, 114, 178];
const OVER_CURVE: [u8; 3] = [240; 3];

pub fn draw(solution: &Solution) -> Result<Option<Vec<u8>>> {
    let Some(Array::Complex(signal)) = solution.arrays.get("signal") else { return Ok(None) };
    let largest = signal.fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.norm()));
    // The overall phase is free, and a mean of zero keeps the cut at ±π out of most pictures.
    let turn = Complex64::cis(-signal.sum().arg());
    let amplitude = |value: Complex64| value.norm() / largest;
    let phase = |value: Complex64| ((value * turn).arg() + PI) / TAU;
    let panels: [(&dyn Fn(Complex64) -> f64, _, _); 2] = [
        (
            &amplitude,
            colorous::VIRIDIS,
            ["Amplitude".to_owned(), format!("0 to {}", super::label(largest, largest))],
        ),
        (&phase, colorous::SINEBOW, ["Phase".to_owned(), "-pi to pi".to_owned()]),
    ];
    let mut canvas = Canvas::new(SIDE + 7 * MARGIN);
    for (at, (share, colours, captions)) in panels.into_iter().enumerate() {
        let left = MARGIN + at * (SIDE + MARGIN);
        let colour = |share: f64| colours.eval_continuous(share).as_array();
        canvas.paint(MARGIN..MARGIN + SIDE, left..left + SIDE, |y, x| match *signal.shape() {
            [rows, cols] => colour(share(signal[[y * rows / SIDE, x * cols / SIDE]])),
            _ if share(signal[[x * signal.len() / SIDE]]) * SIDE as f64 >= (SIDE - y) as f64 => UNDER_CURVE,
            _ => OVER_CURVE,
        });
        if signal.ndim() == 2 {
            let top = SIDE + MARGIN + MARGIN / 2;
            canvas.paint(top..top + MARGIN, left..left + SIDE, |_, x| colour(x as f64 / (SIDE - 1) as f64));
        }
        for (line, caption) in captions.iter().enumerate() {
            canvas.write(caption, left, SIDE + 3 * MARGIN + line * LINE);
        }
    }
    canvas.encode().map(Some)
}
