//! Instruments that are not as their owners describe them.

use std::f64::consts::TAU;

use ndarray::{Array3, s};
use rand_distr::{Distribution, Poisson};

use super::*;
use crate::linalg::dense::inner;
use crate::linalg::random::Rng;

const WINDOW: usize = 12;
const STEPS: [f64; 8] = [0.0, 2.0, 5.0, 9.0, 11.0, 14.0, 18.0, 20.0];

fn counted(mean: f64, rng: &mut Rng) -> f64 {
    Poisson::new(mean.max(1e-9)).unwrap().sample(rng)
}

fn specimen() -> Array2<Complex64> {
    Array2::from_shape_fn((32, 32), |(row, col)| {
        let (row, col) = (row as f64, col as f64);
        Complex64::from_polar(
            0.8 + 0.15 * (0.7 * row + 0.3 * col).sin(),
            (0.5 * row).cos() * (0.6 * col).sin(),
        )
    })
}

/// A beam of this curvature, times `shape` of its coordinates from −1 to 1.
fn beam(curvature: f64, shape: impl Fn(f64, f64) -> f64) -> Array2<Complex64> {
    Array2::from_shape_fn((WINDOW, WINDOW), |(row, col)| {
        let [y, x] = [row, col].map(|at| 2.0 * at as f64 / (WINDOW - 1) as f64 - 1.0);
        10.0 * shape(y, x) * (Complex64::new(-1.0, curvature) * (x * x + y * y)).exp()
    })
}

fn grid(steps: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((steps.len().pow(2), 2), |(at, axis)| {
        steps[[at / steps.len(), at % steps.len()][axis]]
    })
}

/// Counts, by plain sums.
fn frames(modes: &[Array2<Complex64>], positions: &Array2<f64>, rng: &mut Rng) -> Array3<f64> {
    let frequency = |k: usize| k as f64 / WINDOW as f64 - f64::from(2 * k >= WINDOW);
    let fourier =
        Array2::from_shape_fn((WINDOW, WINDOW), |(k, n)| Complex64::cis(-TAU * frequency(k) * n as f64));
    let shift = |by: f64| {
        let turned = Array2::from_shape_fn(fourier.dim(), |(k, n)| {
            fourier[[k, n]] * Complex64::cis(-TAU * frequency(k) * by)
        });
        scaled(&inner(&fourier, &turned), 1.0 / WINDOW as f64)
    };
    let mut means = Array3::<f64>::zeros((positions.nrows(), WINDOW, WINDOW));
    for (mut frame, place) in means.outer_iter_mut().zip(positions.outer_iter()) {
        let [top, left] = [place[0] as usize, place[1] as usize];
        for mode in modes {
            let light = shift(place[0].fract()).dot(mode).dot(&shift(place[1].fract()).t());
            let wave = light * specimen().slice(s![top..top + WINDOW, left..left + WINDOW]);
            frame += &fourier.dot(&wave).dot(&fourier.t()).mapv(|field| field.norm_sqr());
        }
    }
    means.mapv(|mean| counted(mean, rng))
}

fn scan(values: Array3<f64>, probe: Array2<Complex64>, positions: Array2<f64>) -> (Solution, f64) {
    let inputs = Inputs::default()
        .with("values", values)
        .with("probe", Array::from_elements(probe))
        .with("probe_positions", positions);
    let solution = testing::solve(Problem::Psd, &inputs, json!({}));
    let inside = |image: Array2<Complex64>| image.slice(s![3..29, 3..29]).to_owned();
    let (found, truth) = (inside(solution.get("signal")), inside(specimen()));
    let overlap: Complex64 = found.iter().zip(&truth).map(|(a, b)| a.conj() * b).sum();
    let error = (1.0 - (overlap.norm() / norm(&found) / norm(&truth)).powi(2)).sqrt();
    (solution, error)
}

#[test]
fn a_scan_bears_the_flaws_that_it_models() {
    let rng = &mut seeded(0, "test");
    let (plain, round) = (beam(4.0, |_, _| 1.0), beam(4.0, |y, x| f64::from(x.hypot(y) < 1.0)));
    let (even, between) = (grid(&STEPS), grid(&STEPS).mapv(|at| at + rng.random::<f64>()));
    let values = frames(std::slice::from_ref(&plain), &even, rng);
    let centred =
        Array3::from_shape_fn(values.dim(), |(at, i, j)| values[[at, (i + 6) % WINDOW, (j + 6) % WINDOW]]);
    let (mut stopped, mut hot) = (values.clone(), centred.clone());
    stopped.slice_mut(s![.., ..2, ..2]).fill(f64::NAN);
    hot[[3, 1, 2]] = 1e6;
    let modes = [plain.clone(), beam(4.0, |_, x| 0.8 * x)];
    let cases = [
        ("centred", centred, plain.clone(), even.clone(), (true, false, 1)),
        ("beamstop", stopped, plain.clone(), even.clone(), (false, false, 1)),
        ("negative", values.clone(), plain.clone(), &even - 7.0, (false, false, 1)),
        ("between", frames(&modes[..1], &between, rng), plain.clone(), between.clone(), (false, false, 1)),
        ("round", frames(std::slice::from_ref(&round), &even, rng), round, even.clone(), (false, false, 1)),
        ("defocus", hot, beam(4.4, |_, _| 1.0), even.clone(), (true, true, 1)),
        ("modes", frames(&modes, &between, rng), plain, between, (false, true, 2)),
    ];
    for (name, values, probe, positions, (is_centred, is_refined, modes)) in cases {
        let (solution, error) = scan(values, probe, positions);
        let (report, settings) = (&solution.report, &solution.report.settings);
        assert!(
            error < 0.05 && report.converged && report.determined == Some(true),
            "{name}: {error}, {report:?}"
        );
        assert_eq!(
            (&settings["centred"], &settings["refine_probe"]),
            (&json!(is_centred), &json!(is_refined)),
            "{name}"
        );
        assert!(
            solution.array("probe").unwrap().shape()[0] >= modes && !solution.warns("model_mismatch"),
            "{name}"
        );
        assert_eq!(solution.warns("unlit_pixels"), name == "round");
        assert_eq!(
            solution.numbers("outliers").contains(&((3 * WINDOW + 1) as f64 * WINDOW as f64 + 2.0)),
            name == "defocus"
        );
    }
}

#[test]
fn a_scan_warns_of_flaws_that_it_does_not_model_and_allows_for_them() {
    let rng = &mut seeded(1, "test");
    let (probe, even) = (beam(4.0, |_, _| 1.0), grid(&STEPS));
    let modes = [probe.clone()];
    let jittered = frames(&modes, &even.mapv(|at| at + rng.random::<f64>()), rng);
    let with_background = frames(&modes, &even, rng).mapv(|count| count + counted(400.0, rng));
    for values in [jittered, with_background] {
        let (solution, error) = scan(values, probe.clone(), even.clone());
        let report = &solution.report;
        let is_allowed_for = report.determined == Some(false) || report.estimated_error >= Some(error);
        assert!(solution.warns("model_mismatch") && is_allowed_for, "{error}, {report:?}");
    }
}
