//! The steps of an ordered side at which every one of several series is down. Only the order says anything of them.

use std::collections::BTreeSet;

use ndarray::Axis;
use rand::Rng as _;

use super::frame::Frame;
use crate::linalg::random::Rng;
use crate::table::order::Order;
use crate::table::{Cell, Table, known};

/// About this many blackouts are copied.
const COPIES: usize = 40;
/// The copies hide at most one step in this many.
const STEPS_FOR_A_COPY: usize = 10;

/// Whether each row and each column of the matrix is dark. Empty for a side with no order.
pub struct Blackouts([Vec<bool>; 2]);

impl Blackouts {
    pub fn of(table: &Table) -> Self {
        let (numeric, Order([down, across])) =
            (table.numeric_columns().collect::<Vec<_>>(), &table.layout.order);
        let mut is_dark = [Vec::new(), Vec::new()];
        if down.is_some() && numeric.len() > 1 {
            is_dark[0] = table
                .cells
                .rows()
                .into_iter()
                .map(|row| numeric.iter().all(|&col| row[col].is_nan()))
                .collect();
        }
        if across.is_some() && table.rows() > 1 {
            is_dark[1] =
                numeric.iter().map(|&col| known(&table.cells.column(col)).next().is_none()).collect();
        }
        Self(is_dark)
    }

    pub fn contains(&self, cell: Cell) -> bool {
        self.0.iter().zip(cell).any(|(is_dark, line)| is_dark.get(line) == Some(&true))
    }

    /// The known cells of whole lines, in runs as long as the blackouts that will be filled.
    pub fn copied(&self, frame: &Frame, tested: &[bool], rng: &mut Rng) -> Vec<Cell> {
        let (table, mut cells) = (&frame.table, BTreeSet::new());
        for (axis, timeline) in table.layout.order.timelines().filter(|side| !self.0[side.0].is_empty()) {
            let (is_dark, mut lines) = (&self.0[axis], timeline.sorted_lines());
            let is_wanted = |line: usize| frame.is_wanted.index_axis(Axis(axis), line).iter().any(|&gap| gap);
            let runs = lines.chunk_by(|&a, &b| is_dark[a] == is_dark[b]);
            let lengths: Vec<usize> =
                runs.filter(|run| is_dark[run[0]] && is_wanted(run[0])).map(<[usize]>::len).collect();
            lines.retain(|&line| !is_dark[line]);
            let mut hidden = BTreeSet::<usize>::new();
            for &length in lengths.iter().cycle().take(COPIES) {
                let length = length.min(lines.len() / 3);
                if hidden.len() * STEPS_FOR_A_COPY < lines.len() {
                    hidden.extend(&lines[rng.random_range(0..=lines.len() - length)..][..length]);
                }
            }
            for line in hidden {
                let cell = |other: usize| if axis == 0 { [line, other] } else { [other, line] };
                cells.extend((0..table.cells.shape()[1 - axis]).map(cell));
            }
        }
        cells.into_iter().filter(|&cell| tested[cell[1]] && !table.cells[cell].is_nan()).collect()
    }
}
