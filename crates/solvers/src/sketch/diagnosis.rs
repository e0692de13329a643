//! Whether the sketches leave the fitted model free to move.

use ndarray::Array2;

use super::Run;
use super::accuracy::Tangent;
use super::sketches::Sketches;
use super::{Model, l1};
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::dense::{dot, outer, row_dots};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::gaussian;

const MAX_STEPS: usize = 3000;

/// What the sketches see of a model, and how many of them it would take.
struct View {
    verdict: Verdict,
    visible_share: f64,
    /// The model's free parameters, times the margin that recovery needs.
    wanted: f64,
    /// How many of them one sketch can fix.
    per_sketch: usize,
    description: String,
}

pub fn diagnose(sketches: &Sketches, model: &Model, rank: usize, run: &mut Run) -> Result<()> {
    let view = match model {
        Model::LowRank(factors) if rank > 0 => low_rank(sketches, factors, rank, run)?,
        Model::Sparse(matrix) => sparse(sketches, matrix, run),
        // A regularised fit claims no more than its held-out error, if every row and column is in sight.
        Model::Regularised(..) if sketches.shape() == sketches.full_shape() => return Ok(()),
        Model::LowRank(_) | Model::Dense(_) | Model::Regularised(..) => dense(sketches, run),
    };
    run.report.visible_share = Some(view.visible_share);
    let (full, heights) = (sketches.full_shape(), (sketches.a.height, sketches.b.height));
    match view.verdict {
        Verdict::Unresolved if view.visible_share > 0.999 => run.unresolved(),
        Verdict::Recovered => {
            let unexplained = run.report.noise_std.is_some_and(|noise| noise > 0.5 * sketches.value_unit);
            if unexplained && run.settings.rank.is_none() {
                run.report.undetermined(WarningCode::PoorFit, "No low-rank matrix explains much of the sketches. They may be too few for its rank, or mostly noise.");
            }
        }
        _ => {
            let to_cover = full.0.div_ceil(heights.0).max(full.1.div_ceil(heights.1));
            let enough = ((view.wanted / view.per_sketch.max(1) as f64).ceil() as usize)
                .max(to_cover)
                .max(sketches.count + 1);
            let hidden_rank = matches!(model, Model::LowRank(_))
                && rank >= heights.0.min(heights.1)
                && run.settings.rank.is_none();
            run.report.undetermined(WarningCode::BlindSketch, format!(
                "The sketches see about {:.0}% of {}, and many such matrices fit them equally well. About {enough} independent sketches of this size would do{}.",
                (100.0 * view.visible_share).min(99.0), view.description,
                if hidden_rank { ", or more if the true rank is higher, which sketches this small cannot show" } else { "" }
            ));
        }
    }
    Ok(())
}

fn low_rank(sketches: &Sketches, factors: &Factors, rank: usize, run: &mut Run) -> Result<View> {
    let (needed, visible) = (unknowns(sketches.full_shape(), rank), unknowns(sketches.shape(), rank));
    let (mut verdict, mut share) = (Verdict::Recovered, 1.0);
    // One sketch is one-to-one on all that it can see.
    if sketches.count > 1 {
        let tangent = Tangent::at(sketches, factors, rank)?;
        let (at, normal) = (&tangent.at, tangent.normal());
        let direction = Factors::random(sketches.shape(), at.rank(), &mut run.rng);
        let outcome = probe(
            normal,
            Clone::clone,
            |x| at.squared_change(x),
            &direction,
            visible,
            MAX_STEPS,
            || run.monitor.interrupted(),
        );
        (verdict, share) = (outcome.verdict, (1.0 - outcome.lost_share).clamp(0.0, 1.0));
    }
    // As many numbers as unknowns have several solutions, unless the rank is full.
    let is_linear = needed == sketches.full_shape().0 * sketches.full_shape().1;
    let has_spare = sketches.count * sketches.window().0 * sketches.window().1 > needed;
    if visible < needed || !(is_linear || has_spare) {
        verdict = Verdict::Invisible;
    }
    Ok(View {
        verdict,
        visible_share: if verdict == Verdict::Recovered {
            1.0
        } else {
            share * visible as f64 / needed as f64
        },
        wanted: 1.5 * needed as f64,
        per_sketch: unknowns(sketches.window(), rank),
        description: format!("the {needed} free parameters of a matrix of rank {rank}"),
    })
}

fn dense(sketches: &Sketches, run: &mut Run) -> View {
    let cells = |(rows, cols): (usize, usize)| rows * cols;
    let (needed, visible, per_sketch) =
        (cells(sketches.full_shape()), cells(sketches.shape()), cells(sketches.window()));
    let most = visible.min(sketches.count * per_sketch);
    let (mut verdict, mut visible_share) =
        (if most < needed { Verdict::Invisible } else { Verdict::Recovered }, most as f64 / needed as f64);
    if sketches.count > 1 && most == needed {
        let (curvatures, direction) = (sketches.curvatures(), gaussian(sketches.shape(), &mut run.rng));
        let normal = |x: &Array2<f64>| sketches.adjoint(&sketches.apply(x));
        let outcome = probe(
            normal,
            |x| x / &curvatures,
            |x| dot(x, x),
            &direction,
            needed,
            MAX_STEPS,
            || run.monitor.interrupted(),
        );
        verdict = outcome.verdict;
        if verdict != Verdict::Recovered {
            visible_share = (1.0 - outcome.lost_share).clamp(0.0, 1.0);
        }
    }
    View {
        verdict,
        visible_share,
        wanted: 1.2 * needed as f64,
        per_sketch,
        description: format!("the matrix's {needed} entries"),
    }
}

fn sparse(sketches: &Sketches, matrix: &Array2<f64>, run: &mut Run) -> View {
    let whole = dense(sketches, run);
    if whole.verdict == Verdict::Recovered {
        return whole;
    }
    let support = l1::support_size(matrix);
    let numbers = (whole.visible_share * matrix.len() as f64).round();
    let description = format!("what it takes to single out a matrix with {support} nonzero entries");
    let mut view = View { verdict: Verdict::Invisible, wanted: 4.0 * support as f64, description, ..whole };
    // Any solution of the program is one-to-one on its own support, so that alone proves nothing:
    // the support must also be small, and no row or column may be out of sight altogether.
    let sight = [&sketches.a.basis, &sketches.b.basis].map(|basis| {
        row_dots(basis, basis).mapv(|seen| f64::from(seen > 1e-12)).insert_axis(ndarray::Axis(1))
    });
    let in_sight = outer(&sight[0], &sight[1]).mean().unwrap_or(0.0);
    view.visible_share = in_sight * (numbers / (2 * support).max(1) as f64).min(1.0);
    if view.visible_share < 1.0 {
        return view;
    }
    let mask = matrix.mapv(|value| f64::from(value != 0.0));
    let direction = gaussian::<f64, _>(matrix.raw_dim(), &mut run.rng) * &mask;
    let normal = |x: &Array2<f64>| l1::normal_on(sketches, &mask, x);
    let outcome = probe(
        normal,
        Clone::clone,
        |x| dot(x, x),
        &direction,
        support,
        MAX_STEPS,
        || run.monitor.interrupted(),
    );
    view.verdict = if support == 0 { Verdict::Recovered } else { outcome.verdict };
    if view.verdict != Verdict::Recovered {
        view.visible_share = (1.0 - outcome.lost_share).clamp(0.0, 1.0);
    }
    view
}
