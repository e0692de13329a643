//! The steps of an ordered side at which every one of several series is down. Only the order says anything of them.

use std::collections::BTreeSet;

use ndarray::{Axis, s};
use rand::Rng as _;

use super::frame::Frame;
use crate::linalg::random::Rng;
use crate::problems::completion::table::{Cell, Table, known};

/// About so many blackouts are copied, on at most one step in the second number.
const COPIES: (usize, usize) = (40, 10);

/// Whether each row and each column of the matrix is dark. Empty for a side with no order.
pub struct Blackouts([Vec<bool>; 2]);

impl Blackouts {
    pub fn of(table: &Table) -> Self {
        let matrix = table.cells.slice(s![.., ..table.layout.in_matrix]);
        Self([0, 1].map(|axis| {
            if table.layout.order.0[axis].is_none() || matrix.shape()[1 - axis] < 2 {
                return Vec::new();
            }
            matrix.axis_iter(Axis(axis)).map(|line| known(&line).next().is_none()).collect()
        }))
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
            for &length in lengths.iter().cycle().take(COPIES.0) {
                let length = length.min(lines.len() / 3);
                if hidden.len() * COPIES.1 < lines.len() {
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
