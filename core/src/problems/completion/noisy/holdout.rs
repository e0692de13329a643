//! Chooses the entries to hold out, in the pattern of the gaps. Random entries are far easier to
//! predict than a run of gaps or a row that is mostly missing, and would favour the wrong model.

use std::collections::BTreeSet;

use ndarray::Array2;
use rand::Rng as _;

use super::Plan;
use crate::linalg::random::Rng;
use crate::linalg::stats::Moments;
use crate::problems::completion::Observed;
use crate::problems::completion::scaling::Scaling;

/// One entry in this many is held out at a time, which leaves the fit nearly as good as the last one.
const SHARE: usize = 10;
/// Enough to measure an error to half a percent.
const MAX_HELD: usize = 30_000;
/// Folds are added, up to the second number, until they hold the first number of entries.
const WANTED: (usize, usize) = (1000, 5);
/// Up to this many entries, each is held out by itself.
const ONE_AT_A_TIME: usize = 30;
/// Gaps have a pattern if their runs are this many times longer, or their counts in a row this many
/// times more variable, than chance would make them.
const PATTERNED: f64 = 2.5;

/// An entry that a fit does not see.
#[derive(Clone, Copy)]
pub struct Held {
    /// In the solver's frame.
    pub cell: [usize; 2],
    pub value: f64,
}

pub struct Holdout {
    /// Each is in the order of the entries.
    pub folds: Vec<Vec<Held>>,
    pub is_patterned: bool,
}

impl Holdout {
    /// Constant variables are left alone. In a symmetric matrix, a cell goes with its mirror image.
    pub fn of(
        observed: &Observed,
        plan: &Plan,
        scaling: &Scaling,
        is_symmetric: bool,
        rng: &mut Rng,
    ) -> Self {
        let count = observed.matrix.count();
        let (size, folds) = match count {
            ..=ONE_AT_A_TIME => (1, count),
            // A tiny table needs every entry to tell its models apart, and each fold is cheap.
            _ if count < WANTED.0 / 2 => (count / SHARE, SHARE),
            _ => ((count / SHARE).min(MAX_HELD), (WANTED.0 * SHARE).div_ceil(count).min(WANTED.1)),
        };
        let pattern = plan
            .table
            .as_ref()
            .filter(|_| !is_symmetric && count > ONE_AT_A_TIME)
            .and_then(|table| Pattern::of(table, plan));
        let mut cells: Vec<Vec<[usize; 2]>> = match &pattern {
            Some(pattern) => (0..folds)
                .map(|_| {
                    pattern
                        .copied(size, rng)
                        .into_iter()
                        .filter_map(|cell| observed.to_solver(cell))
                        .collect()
                })
                .collect(),
            None => {
                let drawn = rand::seq::index::sample(rng, count, size * folds).into_vec();
                drawn
                    .chunks(size)
                    .map(|fold| fold.iter().map(|&index| observed.matrix.cell_of(index)).collect())
                    .collect()
            }
        };
        for fold in cells.iter_mut().filter(|_| is_symmetric) {
            *fold = fold
                .iter()
                .filter(|cell| cell[0] < cell[1])
                .flat_map(|&[row, col]| [[row, col], [col, row]])
                .collect();
        }
        let held = |mut fold: Vec<[usize; 2]>| -> Vec<Held> {
            fold.sort_unstable();
            let held = |cell: [usize; 2]| Some(Held { cell, value: observed.matrix.get(cell[0], cell[1])? });
            fold.into_iter()
                .filter(|&cell| scaling.spreads[scaling.variable(cell)] > 0.0)
                .filter_map(held)
                .collect()
        };
        Self {
            folds: cells.into_iter().map(held).filter(|fold| !fold.is_empty()).collect(),
            is_patterned: pattern.is_some(),
        }
    }
}

/// The gaps of a table, with the lines of one axis in their order.
struct Pattern {
    axis: usize,
    /// The user's line at each step.
    lines: Vec<usize>,
    /// Copies keep their place in a season of this many steps.
    period: usize,
    /// By step and series.
    is_gap: Array2<bool>,
    /// For each step at which gaps begin: each series in which one does, and its length.
    starts: Vec<(usize, Vec<(usize, usize)>)>,
}

impl Pattern {
    /// `None` if the gaps could as well be random.
    fn of(table: &Array2<f64>, plan: &Plan) -> Option<Self> {
        let share = table.iter().filter(|value| value.is_nan()).count() as f64 / table.len() as f64;
        let along_order = plan.order.timelines().map(|(axis, timeline)| Self {
            period: timeline.period.unwrap_or(1),
            ..Self::along(table, axis, timeline.sorted_lines(), true)
        });
        let longest = along_order.max_by(|a, b| a.typical_run().total_cmp(&b.typical_run()));
        if let Some(pattern) =
            longest.filter(|pattern| pattern.typical_run() > PATTERNED * (1.0 + share) / (1.0 - share))
        {
            return Some(pattern.run_by_run(share));
        }
        let axis = 1 - plan.variable_axis;
        let lines = table.axis_iter(ndarray::Axis(axis));
        let counts = lines.map(|line| line.iter().filter(|value| value.is_nan()).count() as f64);
        let by_chance = table.len_of(ndarray::Axis(1 - axis)) as f64 * share * (1.0 - share);
        // Where most cells are gaps, copying a row's would leave almost nothing.
        let is_patterned = share < 0.5 && Moments::of(counts).deviation().powi(2) > PATTERNED * by_chance;
        is_patterned
            .then(|| Self::along(table, axis, (0..table.len_of(ndarray::Axis(axis))).collect(), false))
    }

    fn along(table: &Array2<f64>, axis: usize, lines: Vec<usize>, has_runs: bool) -> Self {
        let table = if axis == 0 { table.view() } else { table.t() };
        let is_gap =
            Array2::from_shape_fn(table.raw_dim(), |(step, series)| table[[lines[step], series]].is_nan());
        let has_entries: Vec<bool> =
            is_gap.columns().into_iter().map(|gaps| gaps.iter().any(|gap| !gap)).collect();
        let runs_from = |step: usize| {
            let begins = |&series: &usize| {
                has_entries[series]
                    && is_gap[[step, series]]
                    && !(has_runs && step > 0 && is_gap[[step - 1, series]])
            };
            let length = |series: usize| {
                if has_runs {
                    (step..lines.len()).take_while(|&later| is_gap[[later, series]]).count()
                } else {
                    1
                }
            };
            (
                step,
                (0..is_gap.ncols()).filter(begins).map(|series| (series, length(series))).collect::<Vec<_>>(),
            )
        };
        let starts = (0..lines.len()).map(runs_from).filter(|start| !start.1.is_empty()).collect();
        Self { axis, lines, period: 1, is_gap, starts }
    }

    /// Lets each run be copied by itself, so that the copies sample many more steps. Runs stay together
    /// where more series are down than `share` explains, as in a blackout.
    fn run_by_run(self, share: f64) -> Self {
        const DEVIATIONS: f64 = 3.0;
        let series = self.is_gap.ncols() as f64;
        let by_chance =
            (series * share + DEVIATIONS * (series * share * (1.0 - share)).sqrt()).min(series - 1.0);
        let starts = self.starts.iter().flat_map(|(step, runs)| {
            let is_joint = |run: &(usize, usize)| {
                self.is_gap.row(step + run.1 / 2).iter().filter(|&&gap| gap).count() as f64 > by_chance
            };
            let (joint, single): (Vec<_>, Vec<_>) = runs.iter().copied().partition(is_joint);
            let groups = single.into_iter().map(|run| vec![run]).chain([joint]);
            groups.filter(|group| !group.is_empty()).map(|group| (*step, group))
        });
        Self { starts: starts.collect(), ..self }
    }

    /// The length of the run that the average gap is in.
    fn typical_run(&self) -> f64 {
        let lengths = || self.starts.iter().flat_map(|start| &start.1).map(|run| run.1 as f64);
        lengths().map(|length| length * length).sum::<f64>() / lengths().sum::<f64>().max(1.0)
    }

    /// About `size` known cells, under copies of the gaps that begin together.
    fn copied(&self, size: usize, rng: &mut Rng) -> BTreeSet<[usize; 2]> {
        let (steps, mut held) = (self.lines.len(), BTreeSet::new());
        // Each series keeps at least two thirds of its entries.
        let mut room: Vec<usize> = self
            .is_gap
            .columns()
            .into_iter()
            .map(|gaps| gaps.iter().filter(|gap| !**gap).count() / 3)
            .collect();
        for _ in 0..2 * size {
            let (from, runs) = &self.starts[rng.random_range(0..self.starts.len())];
            let to = rng.random_range(0..steps) / self.period * self.period + from % self.period;
            for &(series, length) in runs {
                let known = |step: &usize| !self.is_gap[[*step, series]];
                // A gap at an end calls for a forecast, so its copy lies at the end of what is known.
                let copy: Vec<usize> = match (*from == 0, from + length == steps) {
                    (true, _) if length > 1 => (0..steps).filter(known).take(length).collect(),
                    (_, true) if length > 1 => (0..steps).rev().filter(known).take(length).collect(),
                    _ => (to.min(steps - length)..).take(length).filter(known).collect(),
                };
                for step in copy.into_iter().take(room[series]) {
                    let cell =
                        if self.axis == 0 { [self.lines[step], series] } else { [series, self.lines[step]] };
                    room[series] -= usize::from(held.insert(cell));
                }
            }
            if held.len() >= size {
                break;
            }
        }
        held
    }
}
