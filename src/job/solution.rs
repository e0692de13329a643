//! A finished solve: its report, its stored arrays, and the arrays computed from them on request.

use std::io::{self, Seek, Write};
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use ndarray::{Array2, ArrayD, Axis, Ix2, Slice};

use crate::array::Array;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::formats::npz;
use crate::formats::write::Blocks;
use crate::iteration::{Monitor, Progress, Report};
use crate::linalg::Element;
use crate::linalg::dense::{is_finite, outer};
use crate::linalg::low_rank::Factors;
use crate::linalg::threads::Share;
use crate::problems::completion::predict::Model;
use crate::problems::completion::product_form;
use crate::problems::fields::Settings;
use crate::problems::{Arrays, Inputs, Problem, Run};

/// The answer to a [`Request`](crate::Request).
pub struct Solution {
    pub(crate) problem: Problem,
    pub(crate) report: Report,
    pub(crate) arrays: Arrays,
    /// For a completion whose entries are at hand.
    pub(crate) model: Option<Model>,
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}

impl Solution {
    /// How the solve went, and how far to trust it.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The names that [`Self::array`] accepts.
    pub fn array_names(&self) -> Vec<&str> {
        let computed: &[&str] = match self.problem {
            Problem::Completion => &["matrix", "filled"],
            Problem::Psd => &["matrix"],
            _ => &[],
        };
        self.stored().map(|(name, _)| name).chain(computed.iter().copied()).collect()
    }

    /// A copy of one result array. For completion and PSD recovery, `matrix` and `filled` are
    /// multiplied out by this call, and take memory for every cell.
    pub fn array(&self, name: &str) -> Option<Array> {
        let view = self.view(name)?;
        Some(view.block(0, 0..view.shape()[0]))
    }

    pub(crate) fn new(problem: Problem, report: Report, arrays: Arrays, observed: Option<&Entries>) -> Self {
        let model = observed.and_then(|entries| Model::new(&arrays, &report, entries));
        Self { problem, report, arrays, model }
    }

    /// Solves a checked problem. The entries of a completion are kept, for `filled` and
    /// predictions, only if it has at most `keep_up_to` cells.
    pub(crate) fn compute(
        problem: Problem,
        settings: Settings,
        inputs: Inputs,
        keep_up_to: usize,
        observer: &mut dyn FnMut(&Progress),
        cancelled: &AtomicBool,
    ) -> Result<Self> {
        let _share = Share::take();
        let observed = inputs
            .entries("observed")
            .filter(|entries| entries.shape.0.saturating_mul(entries.shape.1) <= keep_up_to)
            .cloned();
        let monitor = Monitor::new(observer, cancelled, settings.number("time_limit"));
        let mut run = Run::new(settings, monitor);
        (problem.spec().solve)(inputs, &mut run)?;
        let (report, arrays) = run.finish();
        let solution = Self::new(problem, report, arrays, observed.as_ref());
        solution.ensure_finite()?;
        Ok(solution)
    }

    fn ensure_finite(&self) -> Result<()> {
        let finite = |array: &Array| match array {
            Array::Real(values) => is_finite(values),
            Array::Complex(values) => is_finite(values),
            _ => true,
        };
        if self.report.relative_residual.is_finite() && self.arrays.values().all(finite) {
            return Ok(());
        }
        Err(Error::new(
            "numerical_failure",
            "The answer does not fit in double precision. Rescale the data towards 1.",
        ))
    }

    /// The stored arrays that users can ask for.
    pub(crate) fn stored(&self) -> impl Iterator<Item = (&str, &Array)> {
        self.arrays
            .iter()
            .filter(|(name, _)| !name.starts_with('_'))
            .map(|(name, array)| (name.as_str(), array))
    }

    pub(crate) fn bytes(&self) -> usize {
        self.arrays.values().map(Array::bytes).sum()
    }

    pub(crate) fn write_npz<'a, W: Write + Seek>(
        arrays: impl Iterator<Item = (&'a str, &'a Array)>,
        mut writer: npz::Writer<W>,
    ) -> io::Result<()> {
        for (name, array) in arrays {
            writer.array(name, array)?;
        }
        writer.finish()
    }

    /// The shape and element type of an array, without computing it.
    pub(crate) fn outline(&self, name: &str) -> Option<(Vec<usize>, &'static str)> {
        let height = |factor: &str| self.arrays.get(factor).map(|array| array.shape()[0]);
        match (self.arrays.get(name), self.problem) {
            (Some(array), _) => Some((array.shape().to_vec(), array.dtype())),
            (None, Problem::Completion) => Some((vec![height("left")?, height("right")?], "float64")),
            (None, _) => Some((vec![height("factor")?; 2], self.arrays["factor"].dtype())),
        }
    }

    /// An array to be read in pieces; `None` for `filled` when the entries are not at hand.
    pub(crate) fn view(&self, name: &str) -> Option<Box<dyn Blocks + '_>> {
        if let Some((_, array)) = self.stored().find(|(known, _)| *known == name) {
            return Some(Box::new(array));
        }
        match (self.problem, name, self.arrays.get("factor")) {
            (Problem::Psd, "matrix", Some(Array::Real(factor))) => Some(Box::new(Gram(factor))),
            (Problem::Psd, "matrix", Some(Array::Complex(factor))) => Some(Box::new(Gram(factor))),
            (Problem::Completion, "matrix" | "filled", _) => {
                let model = if name == "filled" { Some(self.model.as_ref()?) } else { None };
                Some(Box::new(Completed {
                    factors: product_form(|name| self.arrays.get(name))?,
                    model,
                    arrays: &self.arrays,
                }))
            }
            _ => None,
        }
    }
}

/// The part of `left · rightᴴ` whose index on `axis` is in `range`.
fn product_block<T: Element>(
    factors: [ndarray::ArrayView2<T>; 2],
    axis: usize,
    range: Range<usize>,
) -> Array2<T> {
    let part = factors[axis].slice_axis(Axis(0), Slice::from(range));
    if axis == 0 { outer(&part, &factors[1]) } else { outer(&factors[0], &part) }
}

/// `factor · factorᴴ`.
struct Gram<'a, T>(&'a ArrayD<T>);

impl<T: Element> Blocks for Gram<'_, T> {
    fn shape(&self) -> Vec<usize> {
        vec![self.0.shape()[0]; 2]
    }

    fn block(&self, axis: usize, range: Range<usize>) -> Array {
        let factor = self.0.view().into_dimensionality::<Ix2>().expect("a factor is a matrix");
        Array::from_elements(product_block([factor, factor], axis, range))
    }
}

/// A completion's estimate, with the observed cells put back if there is a model.
struct Completed<'a> {
    factors: Factors,
    model: Option<&'a Model>,
    arrays: &'a Arrays,
}

impl Blocks for Completed<'_> {
    fn shape(&self) -> Vec<usize> {
        vec![self.factors.left.nrows(), self.factors.right.nrows()]
    }

    fn block(&self, axis: usize, range: Range<usize>) -> Array {
        let mut block =
            product_block([self.factors.left.view(), self.factors.right.view()], axis, range.clone());
        if let Some(model) = self.model {
            for (line, mut cells) in range.zip(block.axis_iter_mut(Axis(axis))) {
                let (across, values) = model.observed()[axis].row(line);
                across.iter().zip(values).for_each(|(&at, &value)| cells[at as usize] = value);
            }
        }
        block.into()
    }

    fn labels(&self) -> [Option<&ArrayD<String>>; 2] {
        ["row_labels", "col_labels"].map(|name| match self.arrays.get(name) {
            Some(Array::Text(labels)) => Some(labels),
            _ => None,
        })
    }
}
