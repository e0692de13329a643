//! What `auto` chooses, and what it says of its answer.

use super::*;
use crate::linalg::random::normal;

#[test]
fn the_estimated_error_tracks_the_true_one() {
    for (seed, noise) in (0..).zip([1e-4, 1e-2, 1.0]) {
        let mut planted = Planted::<Complex64>::low_rank(21, 2, 400, seed);
        let rng = &mut seeded(seed, "noise");
        planted.values.mapv_inplace(|value| value + noise * normal(rng));
        let solution = recover(&planted, json!({}));
        let ratio = solution.report.estimated_error.unwrap() / solution.error(&planted.truth);
        assert!((0.5..2.0).contains(&ratio) && solution.report.rank == Some(2), "{:?}", solution.report);
    }
}

#[test]
fn no_number_of_measurements_gives_a_false_assurance() {
    for (seed, count) in (0..).zip((10..70).step_by(3)) {
        let planted = Planted::<Complex64>::low_rank(10, 1, count, seed);
        let solution = recover(&planted, json!({}));
        solution.assert_is_honest(&planted.truth);
        if count >= 55 {
            solution.assert_recovers(&planted.truth, 1e-6);
        }
    }
}

#[test]
fn faint_counts_are_neither_outliers_nor_darkness() {
    let mut planted = Planted::<Complex64>::low_rank(8, 1, 4000, 1);
    let (rng, photons) = (&mut seeded(1, "counts"), 0.5 / planted.values.mean().unwrap());
    planted.values.mapv_inplace(|value| rng.sample(rand_distr::Poisson::new(value * photons).unwrap()));
    let solution = recover(&planted, json!({}));
    solution.assert_recovers(&planted.truth.mapv(|value| value * photons), 0.2);
    assert!(solution.report.settings["loss"] == "poisson" && solution.numbers("outliers").is_empty());
}

#[test]
fn saturated_values_are_lower_bounds() {
    let mut planted = Planted::<f64>::low_rank(15, 1, 300, 2);
    let ceiling = 1.5 * median(planted.values.iter().copied());
    planted.values.mapv_inplace(|value| value.min(ceiling));
    for settings in [json!({}), json!({"saturation": ceiling})] {
        recover(&planted, settings).assert_recovers(&planted.truth, 1e-6);
    }
}

#[test]
fn a_complete_design_gives_a_matrix_of_full_rank() {
    let planted = Planted::<Complex64>::low_rank(4, 4, 16, 3);
    recover(&planted, json!({})).assert_recovers(&planted.truth, 1e-6);
}

#[test]
fn noise_raises_the_measurements_needed() {
    assert_eq!([0.0, 1e-4, 0.01, 1.0].map(|noise| diagnosis::needed(100, noise)), [101, 113, 151, 200]);
}

#[test]
fn full_rank_must_gain_more_than_chance() {
    let chance =
        auto::FullRank { is_match: false, gain: 55.0, added: 100.0, is_noise_heavy: false, distance: 0.0 };
    assert!(!chance.is_preferred());
    assert!(auto::FullRank { gain: 150.0, ..chance }.is_preferred());
    assert!(auto::FullRank { is_match: true, ..chance }.is_preferred());
}

#[test]
fn a_certificate_is_found_only_where_the_answer_is_unique() {
    let is_certified =
        |solution: &Solution| solution.report.route.iter().any(|note| note.contains("certificate"));
    for seed in 0..4 {
        let real = Planted::<f64>::low_rank(30, 2, 500, seed).corrupted(0.05, 1.0, seed);
        assert!(is_certified(&recover(&real, json!({}))));
        assert!(is_certified(&recover(&Planted::<Complex64>::low_rank(16, 1, 300, seed), json!({}))));

        // Each vector lies in one of two hidden subspaces, so the sign of either half of the signal is free.
        let rng = &mut seeded(seed, "halves");
        let rotation = crate::linalg::dense::orthonormal(&gaussian::<f64, _>((12, 12), rng)).unwrap();
        let mut vectors: Array2<f64> = gaussian((400, 12), rng);
        vectors.indexed_iter_mut().filter(|((k, at), _)| k % 2 == at / 6).for_each(|(_, value)| *value = 0.0);
        let mut halves = Planted::<f64>::low_rank(12, 1, 400, seed);
        halves.vectors = mul(&vectors, &rotation);
        halves.values = measure(halves.vectors.view(), &halves.truth);
        let solution = recover(&halves, json!({"rank": 1}));
        assert!(!is_certified(&solution));
        assert_eq!(solution.report.determined, Some(false), "{:?}", solution.report);
    }
}

#[test]
fn a_beam_scan_of_few_snapshots_invents_no_sources() {
    let beams = sources::steering(&(0..64).map(|beam| f64::from(beam) / 64.0).collect(), 16).reversed_axes();
    let (vectors, directions) = (
        crate::linalg::dense::row_major(&beams),
        sources::steering(&[0.1, 0.3, 0.62].into_iter().collect(), 16),
    );
    let counts = (0..20).map(|seed| {
        let rng = &mut seeded(seed, "snapshots");
        let signals = scaled(&gaussian::<Complex64, _>((3, 100), rng), 3.0);
        let truth =
            square(&scaled(&(mul(&directions, &signals) + gaussian::<Complex64, _>((16, 100), rng)), 0.1));
        let scan = Planted { values: measure(vectors.view(), &truth), vectors: vectors.clone(), truth };
        recover(&scan, json!({"structure": "toeplitz"})).numbers("frequencies").len()
    });
    let counts: Vec<usize> = counts.collect();
    assert!(
        counts.iter().filter(|&&count| count == 3).count() >= 19 && counts.iter().all(|&count| count <= 5),
        "{counts:?}"
    );
}
