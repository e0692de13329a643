//! The library's way in.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Checked, Draft, Solution};
use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::iteration::Progress;
use crate::problems::Problem;

/// A problem with its data and settings, under the field names of the HTTP API.
///
/// Mistakes in building it are reported by [`Request::solve`].
#[must_use]
pub struct Request {
    draft: Result<Draft>,
    warm: Option<crate::problems::Arrays>,
}

impl Request {
    /// An empty request.
    pub fn new(problem: Problem) -> Self {
        Self { draft: Ok(Draft::new(problem)), warm: None }
    }

    fn edit(mut self, change: impl FnOnce(&mut Draft) -> Result<()>) -> Self {
        self.draft = self.draft.and_then(|mut draft| change(&mut draft).map(|()| draft));
        self
    }

    /// Sets a data field, such as `vectors`, from a dense array.
    pub fn array(self, field: &str, array: impl Into<Array>) -> Self {
        self.edit(|draft| draft.add_data(field, Data::Dense(array.into())))
    }

    /// Sets a data field, such as `observed`, from (row, column, value) counted from 0.
    pub fn entries(
        self,
        field: &str,
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Self {
        self.edit(|draft| {
            draft.add_data(
                field,
                Data::Sparse(Entries::listed(shape, entries).map_err(|error| error.in_field(field))?),
            )
        })
    }

    /// Sets a setting, such as `rank` or `algorithm`.
    pub fn setting(self, name: &str, value: impl Into<serde_json::Value>) -> Self {
        self.edit(|draft| match name {
            "warm_start" => Err(Error::invalid(name, "The library has no job ids; use Request::warm_start.")),
            _ => draft.add_setting(name, &value.into()),
        })
    }

    /// Starts from an earlier solution of the same kind of problem.
    pub fn warm_start(mut self, earlier: &Solution) -> Self {
        self.warm = Some(earlier.arrays.clone());
        self.edit(|draft| {
            draft.add_setting("warm_start", &"an earlier solution".into())?;
            draft.check_warm_problem(earlier.problem)
        })
    }

    /// Checks the request and solves it.
    ///
    /// # Errors
    /// If a field is wrong or the problem has no answer. Not converging is not an error: see
    /// [`Solution::report`].
    pub fn solve(self) -> Result<Solution> {
        self.solve_with(|_| ControlFlow::Continue(()))
    }

    /// Like [`Self::solve`], showing `observer` each iteration. If it breaks, the solve ends with
    /// its best estimate so far.
    ///
    /// # Errors
    /// As for [`Self::solve`].
    pub fn solve_with(self, mut observer: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<Solution> {
        let Checked { problem, settings, inputs, .. } = self.draft?.check(self.warm.as_ref())?;
        let cancelled = AtomicBool::new(false);
        let mut observer = |progress: &Progress| {
            cancelled.fetch_or(observer(progress).is_break(), Ordering::Relaxed);
        };
        Solution::compute(problem, settings, inputs, usize::MAX, &mut observer, &cancelled)
    }
}
