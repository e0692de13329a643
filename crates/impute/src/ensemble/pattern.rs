//! The pattern of a table's gaps, and copies of it on known cells.

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::Array2;
use rand::Rng as _;

use super::frame::Frame;
use crate::linalg::random::Rng;
use crate::linalg::stats::Moments;
use crate::table::Cell;

/// Gaps have a pattern if their runs are this many times longer, or their counts in a row this many
/// times more variable, than chance would make them.
const PATTERNED: f64 = 2.5;
/// Among so many series, a run that is too long for its own is copied into another.
const MANY_SERIES: usize = 12;

/// The gaps of a table, with the lines of one axis in their order.
pub struct Pattern {
    pub axis: usize,
    /// The table's line at each step.
    lines: Vec<usize>,
    /// The steps of each subject, or all of them.
    spans: Vec<Range<usize>>,
    /// Copies keep their place in a season of this many steps.
    period: usize,
    /// By step and series: the gaps that are wanted, and the cells that can be held out.
    is_gap: Array2<bool>,
    is_known: Array2<bool>,
    /// For each step at which gaps begin: each series in which one does, and its length.
    starts: Vec<(usize, Vec<(usize, usize)>)>,
}

impl Pattern {
    /// Of the columns that are `tested`. `None` if their gaps could as well be random.
    pub fn of(frame: &Frame, tested: &[bool]) -> Option<Self> {
        let (table, columns) = (&frame.table, tested.iter().filter(|&&tested| tested).count() as f64);
        let gaps_in = |row: ndarray::ArrayView1<bool>| {
            row.iter().zip(tested).filter(|cell| *cell.0 && *cell.1).count() as f64
        };
        let counts = Moments::of(frame.is_wanted.rows().into_iter().map(gaps_in));
        let share = counts.mean / columns;
        let along_order = table.layout.order.timelines().map(|(axis, timeline)| Self {
            period: timeline.period.unwrap_or(1),
            ..Self::along(frame, tested, axis, &[timeline.sorted_lines()])
        });
        let in_groups =
            table.layout.panel.iter().map(|panel| Self::along(frame, tested, 0, &panel.sequences));
        let longest = along_order.chain(in_groups).max_by(|a, b| a.typical_run().total_cmp(&b.typical_run()));
        if let Some(pattern) = longest.filter(|pattern| {
            pattern.typical_run() > PATTERNED * (1.0 + share) / (1.0 - share) || pattern.lies_at_ends()
        }) {
            return Some(pattern.run_by_run(share));
        }
        // Where most cells are gaps, copying a row's would leave almost nothing.
        let is_patterned =
            share < 0.5 && counts.deviation().powi(2) > PATTERNED * columns * share * (1.0 - share);
        let each_alone = || (0..table.rows()).map(|row| vec![row]).collect::<Vec<_>>();
        is_patterned
            .then(|| Self::along(frame, tested, 0, &each_alone()))
            .filter(|pattern| !pattern.starts.is_empty())
    }

    /// No run passes from one of the `sequences` of lines to the next.
    fn along(frame: &Frame, tested: &[bool], axis: usize, sequences: &[Vec<usize>]) -> Self {
        let lines = sequences.concat();
        let ends =
            sequences.iter().scan(0, |end, lines| Some(std::mem::replace(end, *end + lines.len())..*end));
        let spans: Vec<Range<usize>> = ends.collect();
        let shape = (lines.len(), frame.is_wanted.shape()[1 - axis]);
        let cell = |(step, series): (usize, usize)| {
            if axis == 0 { [lines[step], series] } else { [series, lines[step]] }
        };
        let is_gap = Array2::from_shape_fn(shape, |place| frame.is_wanted[cell(place)]);
        let is_known = Array2::from_shape_fn(shape, |place| {
            tested[cell(place)[1]] && !frame.table.cells[cell(place)].is_nan()
        });
        let has_entries: Vec<bool> =
            is_known.columns().into_iter().map(|known| known.iter().any(|&known| known)).collect();
        let runs_from = |span: &Range<usize>, step: usize| {
            let begins = |&series: &usize| {
                has_entries[series]
                    && is_gap[[step, series]]
                    && !(step > span.start && is_gap[[step - 1, series]])
            };
            let length =
                |series: usize| (step..span.end).take_while(|&later| is_gap[[later, series]]).count();
            (step, (0..shape.1).filter(begins).map(|series| (series, length(series))).collect::<Vec<_>>())
        };
        let starts = spans.iter().flat_map(|span| span.clone().map(|step| runs_from(span, step)));
        let starts = starts.filter(|start| !start.1.is_empty()).collect();
        Self { axis, lines, spans, period: 1, is_gap, is_known, starts }
    }

    fn span_of(&self, step: usize) -> Range<usize> {
        self.spans[self.spans.partition_point(|span| span.end <= step)].clone()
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

    /// Whether most gaps lie at the ends of subjects, and call for forecasts.
    fn lies_at_ends(&self) -> bool {
        let runs =
            || self.starts.iter().flat_map(|(step, runs)| runs.iter().map(move |run| *step..step + run.1));
        let is_at_end = |run: &Range<usize>| {
            Some(self.span_of(run.start)).is_some_and(|span| span.start == run.start || span.end == run.end)
        };
        self.spans.len() > 1
            && 4 * runs().filter(is_at_end).map(|run| run.len()).sum::<usize>()
                > 3 * runs().map(|run| run.len()).sum::<usize>()
    }

    /// The length of the run that the average gap is in.
    fn typical_run(&self) -> f64 {
        let lengths = || self.starts.iter().flat_map(|start| &start.1).map(|run| run.1 as f64);
        lengths().map(|length| length * length).sum::<f64>() / lengths().sum::<f64>().max(1.0)
    }

    /// About `size` known cells, under copies of the gaps that begin together. `hidden` gives all that is hidden with a cell.
    pub fn copied<I: Iterator<Item = Cell>>(
        &self,
        size: usize,
        hidden: impl Fn(Cell) -> I,
        rng: &mut Rng,
    ) -> BTreeSet<Cell> {
        let (steps, mut held) = (self.lines.len(), BTreeSet::new());
        // Each series keeps two thirds of its entries, or one third if it stands in for another.
        let thirds: Vec<usize> = self
            .is_known
            .columns()
            .into_iter()
            .map(|known| known.iter().filter(|&&known| known).count() / 3)
            .collect();
        let mut room = thirds.clone();
        let has_stand_ins = self.spans.len() == 1 && thirds.len() >= MANY_SERIES;
        for _ in 0..2 * size {
            let (from, runs) = &self.starts[rng.random_range(0..self.starts.len())];
            let to =
                (rng.random_range(0..steps) / self.period * self.period + from % self.period).min(steps - 1);
            let (source, target) = (self.span_of(*from), self.span_of(to));
            for &(mut series, length) in runs {
                let mut most = room[series];
                if has_stand_ins && length > thirds[series] && length < steps {
                    let other = rng.random_range(0..thirds.len());
                    if thirds[other] > thirds[series] && room[other] == thirds[other] {
                        (series, most) = (other, 2 * thirds[other]);
                    }
                }
                let known = |step: &usize| self.is_known[[*step, series]];
                // A gap at an end calls for a forecast, so its copy lies at the end of what is known.
                let copy: Vec<usize> = match (*from == source.start, from + length == source.end) {
                    (true, true) => target.clone().filter(known).collect(),
                    (true, _) if length > 1 || self.spans.len() > 1 => {
                        target.clone().filter(known).take(length).collect()
                    }
                    (_, true) if length > 1 || self.spans.len() > 1 => {
                        target.clone().rev().filter(known).take(length).collect()
                    }
                    _ => (to.min(target.end.saturating_sub(length)).max(target.start)..target.end)
                        .take(length)
                        .filter(known)
                        .collect(),
                };
                for step in copy.into_iter().take(most) {
                    let cell =
                        if self.axis == 0 { [self.lines[step], series] } else { [series, self.lines[step]] };
                    for cell in hidden(cell) {
                        let room = &mut room[cell[1 - self.axis]];
                        *room = room.saturating_sub(usize::from(held.insert(cell)));
                    }
                }
            }
            if held.len() >= size {
                break;
            }
        }
        held
    }
}
