//! Masks, scans, Pauli bases and sensor arrays, against vectors that are written out.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use ndarray::{Array3, IxDyn, array};

use super::*;
use crate::linalg::dense::{dot, row_dots};
use crate::problems::psd::operator::{Fourier, Framed, Geometry, Operator, Pauli};

/// The vectors `v` for which `|vᴴx|²` is each pixel of each frame.
fn fourier_vectors(patterns: &Array3<Complex64>, geometry: &Geometry) -> Array2<Complex64> {
    let Geometry { signal, frame, corners, .. } = geometry;
    let mut vectors = Array2::zeros((corners.len() * frame[0] * frame[1], signal[0] * signal[1]));
    for (at, mut vector) in vectors.outer_iter_mut().enumerate() {
        let (shot, p, q) = (at / (frame[0] * frame[1]), at / frame[1] % frame[0], at % frame[1]);
        for ((i, j), light) in patterns.index_axis(Axis(0), shot % patterns.dim().0).indexed_iter() {
            let turns = (p * i) as f64 / frame[0] as f64 + (q * j) as f64 / frame[1] as f64;
            vector[(corners[shot][0] + i) * signal[1] + corners[shot][1] + j] =
                (light * Complex64::cis(-TAU * turns)).conj();
        }
    }
    vectors
}

pub fn pauli_vectors(bases: &[String]) -> Array2<Complex64> {
    let size = 1 << bases[0].len();
    Array2::from_shape_fn((bases.len() * size, size), |(at, index)| {
        let qubits = bases[at / size].bytes().rev().enumerate();
        qubits
            .map(|(qubit, letter)| {
                let (outcome, bit) = (at >> qubit & 1, index >> qubit & 1);
                let sign = if outcome == 1 { -FRAC_1_SQRT_2 } else { FRAC_1_SQRT_2 };
                match (letter, bit) {
                    (b'Z', _) => Complex64::from(f64::from(outcome == bit)),
                    (_, 0) => FRAC_1_SQRT_2.into(),
                    (b'X', _) => sign.into(),
                    _ => Complex64::new(0.0, sign),
                }
            })
            .product()
    })
}

pub fn all_bases(qubits: u32) -> Vec<String> {
    let basis = |at: usize| (0..qubits).map(|qubit| ['X', 'Y', 'Z'][at / 3usize.pow(qubit) % 3]).collect();
    (0..3usize.pow(qubits)).map(basis).collect()
}

fn assert_acts_as(operator: &dyn Operator<Complex64>, vectors: &Array2<Complex64>) {
    let rng = &mut seeded(1, "test");
    let close = |a: &Array2<Complex64>, b: &Array2<Complex64>| norm(&(a - b)) <= 1e-12 * norm(b);
    assert!(close(&operator.vectors(), &scaled(vectors, operator.scale())));
    let dense = Dense::new(vectors.clone());
    assert!(norm(&(operator.gains() - dense.gains())) < 1e-12);
    for rank in 1..4 {
        let (factor, direction) =
            (gaussian((vectors.ncols(), rank), rng), gaussian((vectors.ncols(), rank), rng));
        let (projection, weights) = (operator.project(&factor), gaussian::<f64, _>(vectors.nrows(), rng));
        let coefficients: Array2<f64> = gaussian(projection.dim(), rng);
        assert!(
            (dot(&projection, &coefficients) / dot(&factor, &operator.combine(&coefficients)) - 1.0).abs()
                < 1e-10
        );
        assert!(norm(&(row_dots(&projection, &projection) - dense.measure(&factor))) < 1e-9);
        assert!(close(
            &operator.weighted_product(&weights, &factor),
            &dense.weighted_product(&weights, &factor)
        ));
        assert!(close(
            &operator.normal_product(&projection, &weights, &direction),
            &dense.normal_product(&dense.project(&factor), &weights, &direction)
        ));
    }
}

#[test]
fn each_operator_acts_as_its_vectors_and_has_its_adjoint() {
    let geometries = [
        (3, Geometry { signal: [1, 7], window: [1, 7], frame: [1, 7], corners: vec![[0, 0]; 3] }),
        (2, Geometry { signal: [4, 5], window: [4, 5], frame: [7, 9], corners: vec![[0, 0]; 2] }),
        (
            1,
            Geometry { signal: [1, 9], window: [1, 4], frame: [1, 6], corners: vec![[0, 0], [0, 2], [0, 5]] },
        ),
        (
            1,
            Geometry { signal: [6, 7], window: [3, 4], frame: [3, 4], corners: vec![[0, 0], [2, 1], [3, 3]] },
        ),
    ];
    for (count, geometry) in geometries {
        let patterns = gaussian((count, geometry.window[0], geometry.window[1]), &mut seeded(2, "test"));
        let vectors = fourier_vectors(&patterns, &geometry);
        assert_acts_as(&Framed::new(Fourier::new(patterns, geometry)), &vectors);
    }
    let bases = ["XYZ", "ZZY", "YXX", "ZZZ"].map(String::from);
    let pauli = Pauli::new(
        bases.iter().map(|basis| basis.clone().into_bytes()).collect(),
        &array![1.0, 4.0, 9.0, 1.0],
        Vec::new(),
    );
    let shots = Array1::from_shape_fn(32, |at| [1.0, 2.0, 3.0, 1.0][at / 8]);
    assert_acts_as(&Framed::new(pauli), &scale_rows(&pauli_vectors(&bases), &shots));
}

fn intensities(
    vectors: &Array2<Complex64>,
    truth: &Array2<Complex64>,
    shape: &[usize],
) -> ndarray::ArrayD<f64> {
    measure(vectors.view(), truth).mapv(|value| value.max(0.0)).into_shape_with_order(IxDyn(shape)).unwrap()
}

#[test]
fn masks_give_an_image_despite_stuck_pixels_and_partial_coherence() {
    for (count, rank) in [(6, 1), (14, 2)] {
        let rng = &mut seeded(3, "test");
        let (masks, truth) = (gaussian((count, 8, 10), rng), square(&gaussian((80, rank), rng)));
        let geometry =
            Geometry { signal: [8, 10], window: [8, 10], frame: [8, 10], corners: vec![[0, 0]; count] };
        let mut values = intensities(&fourier_vectors(&masks, &geometry), &truth, &[count, 8, 10]);
        values.iter_mut().step_by(31).for_each(|value| *value = 3000.0);
        let inputs = Inputs::default().with("masks", Array::from_elements(masks)).with("values", values);
        let solution = testing::solve(Problem::Psd, &inputs, json!({}));
        solution.assert_recovers(&truth, 1e-6);
        assert_eq!(solution.array("signal").unwrap().shape(), [8, 10]);
    }
}

#[test]
fn a_scan_is_recovered_and_unlit_pixels_are_reported() {
    let rng = &mut seeded(4, "test");
    let (mut probe, signal) =
        (gaussian::<Complex64, _>((1, 1, 12), rng), gaussian::<Complex64, _>((42, 1), rng));
    let starts: Vec<usize> = (0..=30).step_by(2).collect();
    for is_lit in [true, false] {
        probe[[0, 0, 0]] *= f64::from(is_lit);
        let corners = starts.iter().map(|&start| [0, start]).collect();
        let geometry = Geometry { signal: [1, 42], window: [1, 12], frame: [1, 24], corners };
        let inputs = Inputs::default()
            .with("values", intensities(&fourier_vectors(&probe, &geometry), &square(&signal), &[16, 24]))
            .with("probe", Array::from_elements(probe.clone().into_flat()))
            .with("probe_positions", starts.iter().map(|&start| start as f64).collect::<Array1<f64>>());
        let solution = testing::solve(Problem::Psd, &inputs, json!({}));
        let mut seen = signal.clone();
        seen[[0, 0]] *= f64::from(is_lit);
        assert!(
            solution.error(&square(&seen)) < 1e-6 && solution.warns("unlit_pixels") != is_lit,
            "{:?}",
            solution.report
        );
    }
}

fn counts_in(bases: Vec<String>, state: &Array2<Complex64>) -> Inputs {
    let mut values = intensities(&pauli_vectors(&bases), state, &[bases.len(), state.nrows()]);
    (1..).zip(values.outer_iter_mut()).for_each(|(at, mut basis)| basis *= 100.5 * f64::from(at));
    Inputs::default().with("bases", Array::Text(Array1::from(bases).into_dyn())).with("values", values)
}

#[test]
fn bases_with_unequal_shots_give_the_state_only_if_they_fix_it() {
    let ghz = square(&Array2::from_shape_fn((8, 1), |(at, _)| {
        Complex64::from(f64::from(at % 7 == 0) * FRAC_1_SQRT_2)
    }));
    for settings in [json!({}), json!({"algorithm": "robust_phaselift"})] {
        testing::solve(Problem::Psd, &counts_in(all_bases(3), &ghz), settings).assert_recovers(&ghz, 1e-5);
    }
    // Only a basis without Z sees the phase between the two halves.
    let blind = all_bases(3).into_iter().filter(|basis| basis.contains('Z')).collect();
    assert_eq!(
        testing::solve(Problem::Psd, &counts_in(blind, &ghz), json!({})).report.determined,
        Some(false)
    );
}

#[test]
fn a_sparse_array_finds_more_sources_than_it_has_sensors() {
    let (positions, frequencies) = (array![0.0, 1.0, 4.0, 7.0, 9.0], [0.07, 0.22, 0.37, 0.55, 0.7, 0.88]);
    let rng = &mut seeded(5, "test");
    let steering = Array2::from_shape_fn((6, 5), |(source, sensor)| {
        Complex64::cis(TAU * frequencies[source] * positions[sensor])
    });
    let snapshots = mul(&gaussian((4000, 6), rng), &steering) + gaussian::<Complex64, _>((4000, 5), rng);
    let inputs = Inputs::default()
        .with("snapshots", Array::from_elements(snapshots))
        .with("sensor_positions", positions);
    let found = testing::solve(Problem::Psd, &inputs, json!({})).numbers("frequencies");
    assert!(
        found.len() == 6 && found.iter().zip(frequencies).all(|(a, b)| (a - b).abs() < 0.005),
        "{found:?}"
    );
}

#[test]
fn designs_that_do_not_fit_are_shown() {
    let ones = |shape: &[usize]| ndarray::ArrayD::<f64>::ones(shape);
    let words = |word: &str| Array::Text(array![word.to_owned()].into_dyn());
    let values = Inputs::default().with("values", ones(&[1, 4]));
    let large = Inputs::default().with("masks", ones(&[2, 128, 128])).with("values", ones(&[2, 128, 128]));
    for (inputs, algorithm, words) in [
        (values.clone().with("masks", ones(&[2, 4])), "auto", "must be 2 × 4"),
        (values.clone().with("bases", words("XW")), "auto", "W"),
        (values.clone().with("bases", words("XYZ")), "auto", "1 × 8"),
        (values.clone().with("probe", ones(&[4])).with("probe_positions", array![-1e12]), "auto", "is -1e12"),
        (values.clone().with("probe", ones(&[4])), "auto", "probe_positions is required"),
        (values.with("snapshots", ones(&[5, 4])), "auto", "no use"),
        (large, "robust_phaselift", "irls"),
    ] {
        let error = try_solve(Problem::Psd, &inputs, json!({"algorithm": algorithm})).unwrap_err();
        assert!(error.detail.contains(words), "{error}");
    }
}
