//! The fills of a table's categories, and how often they are wrong.

use super::contest::{Blend, Contest, Sharing};
use super::frame::Frame;
use super::holdout::Holdout;
use super::stack::{CLEAR_Z_SCORE, paired_z_score};
use crate::problems::completion::Run;
use crate::problems::completion::models::Estimate;
use crate::problems::completion::table::decisions::Decisions;
use crate::problems::completion::table::{Cell, Column, Table};

/// What the held-out cells say of one column's fills.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The root mean square in the column's units, or the share of levels that are wrong.
    pub error: f64,
    /// The same for its mean, or its commonest level.
    pub baseline_error: f64,
    pub is_determined: bool,
}

impl Accuracy {
    /// Whether the fills halve the error of the obvious guess.
    pub fn is_close(self) -> bool {
        self.is_determined && self.error < 0.5 * self.baseline_error
    }
}

/// So many levels are names, for which a near miss is worth nothing.
pub const MANY_LEVELS: usize = 50;

/// Whether the likeliest of a column's many levels is more likely wrong than right.
pub fn is_unsure(column: &Column, estimate: &Estimate) -> bool {
    column.levels() >= Some(MANY_LEVELS) && estimate.chance_of(estimate.value() as u32) < 0.5
}

pub struct LevelFills {
    /// Every gap of a category, row by row, with its likeliest level.
    pub cells: Vec<(Cell, f64)>,
    /// Those of them whose estimate [`is_unsure`].
    pub unsure: Vec<Cell>,
    /// By column of the table.
    pub accuracy: Vec<Option<Accuracy>>,
}

impl LevelFills {
    /// `guesses` are the levels that the held-out cells of `contest` would have got.
    pub fn new(
        cells: Vec<(Cell, f64)>,
        unsure: Vec<Cell>,
        contest: &Contest,
        guesses: &[f64],
        columns: usize,
    ) -> Self {
        /// A column that is nearly always one level is determined by that alone.
        const RARELY: f64 = 0.05;
        let mut misses = vec![[Vec::new(), Vec::new()]; columns];
        for ((held, guess), commonest) in contest.held.iter().zip(guesses).zip(&contest.members[0].estimates)
        {
            misses[held.cell[1]][0].push(f64::from(*guess != held.value));
            misses[held.cell[1]][1].push(f64::from(commonest.value() != held.value));
        }
        let accuracy = |[own, baseline]: [Vec<f64>; 2]| {
            let [error, baseline_error] =
                [&own, &baseline].map(|misses| misses.iter().sum::<f64>() / misses.len() as f64);
            let is_determined = error <= RARELY || paired_z_score(&own, &baseline) >= CLEAR_Z_SCORE;
            (!own.is_empty()).then_some(Accuracy { error, baseline_error, is_determined })
        };
        Self { cells, unsure, accuracy: misses.into_iter().map(accuracy).collect() }
    }

    /// By a contest of their own, for a table whose numbers were estimated in another way.
    /// Only the columns from `first` on are filled. `None` if they have no gap to fill.
    pub fn alone(table: &Table, decisions: &Decisions, first: usize, run: &mut Run) -> Option<Self> {
        let is_target = |col: usize| col >= first && table.is_category(col);
        let mut gaps = (0..table.columns().len()).any(is_target).then(|| table.gaps())?;
        gaps.retain(|&cell| is_target(cell[1]) && decisions.is_filled(table, cell));
        let frame = (!gaps.is_empty()).then(|| Frame::new(table, false, None, Some(decisions)))?;
        let (seed, deadline, has_gaps) =
            (run.settings.common.seed, run.monitor.deadline(), frame.columns_of(&gaps));
        let interrupted = || deadline.has_passed();
        let folds = Holdout::of_table(
            &frame,
            &|col| has_gaps[col],
            &mut crate::linalg::random::seeded(seed, "levels"),
        )
        .folds;
        let [_, contest] = Contest::hold(&frame, &folds, &|model| model.fills_levels(), seed, &interrupted);
        let blend = Self::blend(&contest, run);
        let fills = super::last_fit::fill(&frame, &gaps, [&blend; 2], None, seed, &interrupted);
        let guesses: Vec<f64> = blend.estimates.iter().map(|estimate| estimate.value()).collect();
        let unsure =
            gaps.iter().zip(&fills.estimates).filter(|gap| is_unsure(&table.columns()[gap.0[1]], gap.1));
        let unsure = unsure.map(|gap| *gap.0).collect();
        let cells = gaps.into_iter().zip(fills.estimates.iter().map(|estimate| estimate.value())).collect();
        Some(Self::new(cells, unsure, &contest, &guesses, table.columns().len()))
    }

    pub fn blend(contest: &Contest, run: &mut Run) -> Blend {
        let blend = contest.lean_blend(Sharing::VariableAndDepth);
        if !contest.held.is_empty() {
            run.note(format!("The categories are filled by a blend: {}.", contest.describe(&blend)));
        }
        blend
    }
}
