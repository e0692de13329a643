//! Fits a blend's members to all the known cells, and estimates the gaps.

use super::contest::Blend;
use super::difficulty::Difficulty;
use super::frame::Frame;
use super::giants::Giants;
use super::{Ensemble, Lineup};
use crate::problems::completion::models::{Context, Estimate, Interrupted, Predictions};
use crate::problems::completion::table::Cell;

/// What blends make of some gaps.
pub struct Fills {
    /// In the frame's units.
    pub estimates: Vec<Estimate>,
    pub difficulties: Vec<Difficulty>,
}

/// `blends` are for the numbers and for the levels. `outside` is a member that was fitted elsewhere.
pub fn fill(
    frame: &Frame,
    gaps: &[Cell],
    blends: [&Blend; 2],
    outside: Option<Predictions>,
    seed: u64,
    interrupted: Interrupted,
) -> Fills {
    let (table, is_target) = (&frame.table, frame.columns_of(gaps));
    let context = Context::new(seed, false, &is_target, &frame.standard, interrupted);
    let ensemble =
        Ensemble::of_members(table, &[&blends[0].members[..], &blends[1].members].concat(), &context);
    let (mut predictions, difficulties) = frame.predict(table, &ensemble, gaps, interrupted);
    predictions.extend(outside);
    let giants = Giants::of(table);
    let lineups = blends.map(|blend| Lineup::of(&predictions, &blend.members));
    let estimate = |(at, &cell): (usize, &Cell)| {
        let kind = usize::from(table.is_category(cell[1]));
        let blended = lineups[kind].blended(at, blends[kind].weights_at(cell, difficulties[at]));
        giants.tamed(blended, &predictions, at, cell[1])
    };
    Fills { estimates: gaps.iter().enumerate().map(estimate).collect(), difficulties }
}
