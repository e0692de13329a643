//! The steps from values to a result, for any design whose vectors are known.

use ndarray::{Array1, Array2, IxDyn};

use super::design::Instrument;
use super::judged::Judged;
use super::loss::Objective;
use super::measurements::{Measurements, canonical};
use super::operator::Operator;
use super::values::Values;
use super::{
    Algorithm, Estimate, Loss, Run, Structure, auto, centring, diagnosis, dim_pixels, flows, irls, mismatch,
    phaselift, source_search, toeplitz,
};
use crate::array::Array;
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{first_columns, flat_mut, norm, scale_rows, scaled};
use crate::linalg::stats::{count_above, ratio};
use crate::problems::Inputs;

/// An eigenvalue this much smaller than the first is rounding.
const NEGLIGIBLE: f64 = 1e-13;
/// Values that sum to this much in the average basis are counts, and not frequencies.
const LEAST_SHOTS: f64 = 20.0;

pub struct Recovery<'a, T> {
    pub data: Measurements<'a, T>,
    pub instrument: Instrument<'a>,
    /// The user's start.
    pub warm: Option<Array2<T>>,
    /// Of `values`, as they were sent.
    shape: Vec<usize>,
}

pub fn solve<T: Element>(
    operator: &dyn Operator<T>,
    inputs: Inputs,
    instrument: Instrument,
    run: &mut Run,
) -> Result<()> {
    let recovery = Recovery::new(operator, inputs, instrument, run);
    recovery.conclude(recovery.estimate(None, run)?, run)
}

impl<'a, T: Element> Recovery<'a, T> {
    pub fn new(
        operator: &'a dyn Operator<T>,
        mut inputs: Inputs,
        instrument: Instrument<'a>,
        run: &mut Run,
    ) -> Self {
        let shape = inputs.shape("values");
        let mut values = inputs.take_required::<f64, IxDyn>("values").into_flat();
        if let Instrument::Camera(layout) = instrument {
            centring::undo(&mut values, operator, layout.geometry.frame, run);
        }
        let (settings, is_state) = (&mut run.settings, matches!(instrument, Instrument::Qubits));
        let bases = (values.len() / operator.shape().1) as f64;
        let are_counts =
            is_state && values.iter().filter(|value| !value.is_nan()).sum::<f64>() >= LEAST_SHOTS * bases;
        let may_saturate = settings.is_reweighted() && (!is_state || settings.saturation.is_some());
        let mut never = Some(f64::INFINITY);
        let values = Values::new(values, if may_saturate { &mut settings.saturation } else { &mut never });
        let is_mitigated = are_counts || (is_state && settings.loss == Some(Loss::Poisson));
        let values = if is_mitigated { values.mitigated() } else { values };
        let data = Measurements::new(operator, values, &mut run.report);
        let warm = inputs.take::<T, IxDyn>("initial").or_else(|| inputs.take("warm.factor")).map(|start| {
            let shape = (data.size(), start.len() / data.size());
            scaled(&start.into_shape_with_order(shape).expect("a checked shape"), 1.0 / data.factor_unit())
        });
        Self { data, instrument, warm, shape }
    }

    pub fn estimate(&self, guess: Option<Array2<T>>, run: &mut Run) -> Result<Estimate<T>> {
        let (data, given, start) = (&self.data, run.settings.rank, self.warm.clone());
        match (run.settings.algorithm, run.settings.structure) {
            (_, Some(Structure::Toeplitz)) => toeplitz::solve(data, given, run),
            (Algorithm::RobustPhaselift, None) => phaselift::robust(data, given, run),
            (Algorithm::TracePhaselift, None) => phaselift::trace(data, given, run),
            (Algorithm::Auto, None) if run.settings.noise_bound.is_some() => {
                phaselift::trace(data, given, run)
            }
            (Algorithm::Subgradient, None) => flows::subgradient(data, given, start, run),
            (Algorithm::WirtingerFlow, None) => flows::wirtinger(data, given, start, run),
            (Algorithm::Auto | Algorithm::Irls, None) => auto::solve(data, given, start, guess, run),
        }
    }

    /// With orthogonal columns, nothing where no light falls, and for a quantum state the trace 1.
    fn tidied(&self, mut factor: Array2<T>) -> Result<Array2<T>> {
        if let Some(lighting) = &self.data.lighting {
            factor = scale_rows(&factor, &lighting.weights.mapv(|weight| f64::from(weight > 0.0)));
        }
        let (factor, eigenvalues) = canonical(&factor)?;
        let factor = first_columns(&factor, count_above(&eigenvalues, NEGLIGIBLE).max(1));
        Ok(match self.instrument {
            Instrument::Qubits => scaled(&factor, ratio(1.0, norm(&factor) * self.data.factor_unit())),
            _ => factor,
        })
    }

    /// Judges an estimate, and makes the result.
    pub fn conclude(&self, estimate: Estimate<T>, run: &mut Run) -> Result<()> {
        let (data, Estimate { algorithm, factor, stop, ignored, sources }) = (&self.data, estimate);
        let objective = Objective {
            ignored: ignored.as_deref(),
            ..Objective::new(&data.values, run.settings.loss.unwrap_or(Loss::L1))
        };
        let unknowns = |factor: &Array2<T>| {
            sources.as_ref().map_or(data.unknowns(factor.ncols()), |sources| sources.0.unknowns::<T>())
        };
        let (factor, better) = (self.tidied(factor)?, std::cell::OnceCell::new());
        let is_diagnosed = run.solved(algorithm, stop);
        let mut fit = Judged::new(data, objective, &factor, unknowns(&factor));
        if is_diagnosed {
            if let Some((sources, independent)) = &sources {
                source_search::diagnose(data, &fit, sources, *independent, run)?;
            } else if let Some(start) = diagnosis::diagnose(data, &fit, algorithm == Algorithm::Irls, run)? {
                let tolerance = run.settings.common.tolerance.unwrap_or(0.0);
                let refined = irls::refine(
                    data,
                    start,
                    &objective,
                    tolerance,
                    irls::Effort::Thorough,
                    &mut run.monitor,
                )?;
                let factor = self.tidied(refined.factor)?;
                let factor = better.get_or_init(|| factor);
                (fit, run.report.stop_reason) =
                    (Judged::new(data, objective, factor, unknowns(factor)), refined.stop);
                diagnosis::diagnose(data, &fit, false, run)?;
            }
            mismatch::judge(data, &fit, self.instrument, run);
        }
        let rank = sources.as_ref().map_or(fit.factor.ncols(), |sources| sources.0.powers.len().max(1));
        run.settings.rank.get_or_insert(rank);
        if let Some((sources, _)) = &sources {
            sources.clone().keep(data.factor_unit().powi(2), run);
        }
        self.keep(&fit, run)
    }

    /// The figures and the arrays of a fit.
    pub fn keep(&self, fit: &Judged<T>, run: &mut Run) -> Result<()> {
        let (data, values, scatter) = (&self.data, &self.data.values, &fit.scatter);
        let (mut residuals, mut is_outlier) = (values.residuals(&fit.fitted), scatter.is_outlier.clone());
        let inliers = |array: &Array1<f64>| {
            let kept = array.iter().zip(&is_outlier).filter(|value| !value.1 && value.0.is_finite());
            kept.map(|value| value.0 * value.0).sum::<f64>()
        };
        run.report.relative_residual = ratio(inliers(&residuals), inliers(&values.all)).sqrt();
        run.report.rank = Some(if norm(fit.factor) > 0.0 { fit.factor.ncols() } else { 0 });
        run.report.noise_std = (scatter.unknowns < values.measured).then_some(scatter.noise * values.unit);
        let factor = dim_pixels::settled(data, fit, run);
        if let Instrument::Camera(layout) = self.instrument {
            if run.settings.centred == Some(true) {
                centring::roll(flat_mut(&mut residuals), layout.geometry.frame, true);
                centring::roll(&mut is_outlier, layout.geometry.frame, true);
            }
            let signal = scaled(&dim_pixels::brightest(data, &factor)?, data.factor_unit());
            run.keep("signal", Array::from_elements(signal).reshaped(&layout.shape));
        }
        run.keep_outliers(&is_outlier);
        run.keep("residuals", Array::from(residuals * values.unit).reshaped(&self.shape));
        run.keep("factor", Array::from_elements(scaled(&factor, data.factor_unit())));
        Ok(())
    }
}
