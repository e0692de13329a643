//! Robust PSD recovery: find a low-rank `X ⪰ 0` with `values[k] ≈ vₖᴴ X vₖ`, some values being
//! arbitrarily wrong.

mod amplitude;
mod array;
pub mod auto;
mod bfgs;
mod centring;
mod certificate;
mod complete;
pub mod computed;
mod cost;
mod design;
pub mod diagnosis;
mod dim_pixels;
mod estimate;
mod flows;
mod interior_point;
mod irls;
mod judged;
mod lighting;
mod loss;
mod measurements;
mod mismatch;
pub mod operator;
mod phaselift;
pub mod planted;
mod rank_search;
mod recovery;
mod rivals;
mod scan;
mod settings;
mod source_search;
pub mod sources;
mod tangent;
mod toeplitz;
mod values;

use ndarray::Ix2;

use crate::error::Result;
use crate::iteration::{Monitor, Report};
use crate::linalg::Complex64;
use crate::problems::Arrays;
use crate::problems::settings::{Group, RawSettings};
use crate::problems::{Cost, Inputs, Solver, Spec};
use design::{Design, Instrument, Kind};
use estimate::Estimate;
use operator::{Dense, Fourier, Framed};
pub use settings::{Algorithm, Loss, Settings, Structure};

type Run<'a> = crate::problems::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "psd",
    summary: "Recover a low-rank covariance, quantum state or phase from intensity measurements, some of them corrupt.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["factor"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example: planted::example,
    sample_request: r#"{"vectors": [[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 3]], "values": [1, 4, 9, 1, 16, 49]}"#,
};

impl Solver for Settings {
    fn check(&self, inputs: &Inputs) -> Result<Cost> {
        cost::check(inputs, self)
    }

    fn solve(self, inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)> {
        Run::new(self, monitor).perform(raw, |run| solve(inputs, run))
    }
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let Design { kind, size, .. } = Design::of(&inputs)?;
    match kind {
        Kind::Vectors if inputs.is_complex() => {
            let vectors = Dense::new(inputs.take_required::<Complex64, Ix2>("vectors"));
            recovery::solve(&vectors, inputs, Instrument::Vectors, run)
        }
        Kind::Vectors => {
            let vectors = Dense::new(inputs.take_required::<f64, Ix2>("vectors"));
            recovery::solve(&vectors, inputs, Instrument::Vectors, run)
        }
        Kind::Masks(layout) => {
            let masks = design::patterns(&mut inputs, "masks", layout.geometry.window);
            let masks = Framed::new(Fourier::new(masks, layout.geometry.clone()));
            recovery::solve(&masks, inputs, Instrument::Camera(&layout), run)
        }
        Kind::Scan(layout) => scan::solve(inputs, &layout, run),
        Kind::Bases => recovery::solve(&design::pauli(&inputs, size), inputs, Instrument::Qubits, run),
        Kind::Array(positions) => array::solve(inputs, positions, run),
    }
}
