//! Which rows and columns the pattern of entries pins down at the fitted rank.
//!
//! Lines with fewer entries than the rank are peeled off first. What remains is tested by
//! measuring a random tangent direction and reconstructing it; if part of it is lost, that part
//! shows which lines move together.

use std::borrow::Cow;

use ndarray::{Array1, Array2};

use super::Observed;
use super::Run;
use super::UNRESOLVED;
use super::exact::blocks::LineBlocks;
use super::observed::sparsities;
use crate::array::Array;
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::dense::{
    Svd, floored_inverse, inner, mul, orthonormal, outer, pick_rows, row_dots, scale_rows,
};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::probe::{Probe, Verdict, probe};
use crate::linalg::sparse::Sparse;

/// A flag for each of the solver's rows, and for each of its columns.
type Flags = [Vec<bool>; 2];

fn count(flags: &[bool]) -> usize {
    flags.iter().filter(|&&flag| flag).count()
}

/// What an estimate claims.
pub enum Claim {
    /// That it is the matrix. `bases` are its singular vectors, if it matches the entries.
    Exact { rank: usize, bases: Option<Svd>, is_rank_given: bool },
    /// That it has the held-out error, which is the share `unexplained` of the values' spread. Only
    /// the components that are larger than that error have to be pinned down.
    Noisy { strong_rank: usize, is_linked: bool, unexplained: f64 },
    /// No more than the column means do.
    Nothing,
}

/// The held-out error already counts a few thin lines. Beyond this share of the entries, they are the rule.
const MANY_THIN_LINES: f64 = 0.1;
/// A part that has not shown itself rigid by then gives way to the whole.
const STEPS_ON_A_PART: usize = 40;

pub fn diagnose(observed: &Observed, claim: &Claim, run: &mut Run) -> Result<()> {
    let all = |flag: bool| observed.degrees.each_ref().map(|side| vec![flag; side.len()]);
    let flags = match *claim {
        Claim::Exact { rank, .. } => test_pattern(observed, rank, claim, run)?,
        Claim::Noisy { is_linked: true, .. } => all(true),
        Claim::Noisy { strong_rank, .. } => test_pattern(observed, strong_rank, claim, run)?,
        Claim::Nothing => all(false),
    };
    let is_unresolved = match *claim {
        Claim::Exact { .. } => false,
        Claim::Noisy { unexplained, .. } => unexplained > UNRESOLVED,
        Claim::Nothing => true,
    };
    if is_unresolved {
        run.report.undetermined(WarningCode::RankUnresolved, "No structure stands out from what the model calls noise. If the matrix is low rank, more entries would show it.");
    }

    let names = observed.reorient(["row_determined", "col_determined"]);
    for ((side, flags), name) in observed.sides.iter().zip(flags).zip(names) {
        let mut all = vec![false; side.length];
        side.used.iter().zip(flags).for_each(|(&line, flag)| all[line] = flag);
        run.keep(name, Array::vector(all));
    }
    Ok(())
}

fn test_pattern(observed: &Observed, rank: usize, claim: &Claim, run: &mut Run) -> Result<Flags> {
    let (bases, rank_given) = match claim {
        Claim::Exact { bases, is_rank_given, .. } => (bases.as_ref(), *is_rank_given),
        _ => (None, false),
    };
    let (entries, needed) = (observed.matrix.count(), unknowns(observed.matrix.shape(), rank));
    let (core, mut flags) = peel(&observed.matrix, rank);
    let core_shape = (count(&flags[0]), count(&flags[1]));
    if core_shape != observed.matrix.shape() {
        warn_of_thin_lines(observed, &flags, rank, run);
        let are_many = (core.count() as f64) < (1.0 - MANY_THIN_LINES) * entries as f64;
        if are_many || matches!(claim, Claim::Exact { .. }) {
            run.report.determined = Some(false);
        }
    }

    // As many entries as unknowns admit several exact fits, and any data fit at such a rank.
    let core_needed = unknowns(core_shape, rank);
    let is_full = core.count() == core_shape.0 * core_shape.1;
    let has_spare = core.count() > core_needed
        || (rank_given && rank == 1)
        || (is_full && (rank_given || entries == core.count()));
    if core.count() == 0 || core.count() < core_needed || !has_spare {
        run.report.undetermined(WarningCode::TooFewEntries, format!(
            "There are {entries} entries for {needed} unknowns at rank {rank}, so other matrices fit them as well. About {} entries, spread evenly, would do.",
            (2 * needed).min(observed.matrix.rows() * observed.max_rank())
        ));
        flags.iter_mut().for_each(|side| side.fill(false));
    } else if !is_full && (bases.is_some() || !is_anchored(&core, rank, core_shape.1)) {
        test_rigidity(&core, rank, bases, &mut flags, run)?;
    }
    Ok(flags)
}

/// Removes lines with fewer than `rank` entries, and those that this leaves so, until none is.
fn peel(matrix: &Sparse, rank: usize) -> (Cow<'_, Sparse>, Flags) {
    let mut degrees = matrix.degrees();
    let mut flags =
        degrees.each_ref().map(|side| side.iter().map(|&degree| degree >= rank).collect::<Vec<_>>());
    let mut thin: Vec<(usize, usize)> = (0..2)
        .flat_map(|side| (0..flags[side].len()).map(move |line| (side, line)))
        .filter(|&(side, line)| !flags[side][line])
        .collect();
    if thin.is_empty() {
        return (Cow::Borrowed(matrix), flags);
    }
    matrix.forget_strips();
    let by_column = matrix.transposed();
    while let Some((side, line)) = thin.pop() {
        for &other in [matrix, &by_column][side].row(line).0 {
            let (other, across) = (other as usize, 1 - side);
            degrees[across][other] -= 1;
            if flags[across][other] && degrees[across][other] < rank {
                flags[across][other] = false;
                thin.push((across, other));
            }
        }
    }
    drop(by_column);
    (Cow::Owned(matrix.filtered(|row, col| flags[0][row] && flags[1][col])), flags)
}

fn warn_of_thin_lines(observed: &Observed, flags: &Flags, rank: usize, run: &mut Run) {
    let described =
        observed.reorient([0, 1]).into_iter().zip(["rows", "columns"]).filter_map(|(index, noun)| {
            let side = &observed.sides[index];
            let thin = side.used.iter().zip(&flags[index]).filter(|(_, kept)| !**kept).map(|(&line, _)| line);
            let total = thin.clone().count();
            (total > 0).then(|| format!("{total} of {} {noun} ({})", side.length, side.some_names(thin)))
        });
    let rest = if count(&flags[0]) > 0 {
        " The rest stand unless another warning says otherwise; row_determined and col_determined list them."
    } else {
        ""
    };
    run.report.warn(
        WarningCode::ThinLines,
        format!(
            "{} have fewer usable entries than the rank, {rank}. Each needs at least that many.{rest}",
            described.collect::<Vec<_>>().join(" and ")
        ),
    );
}

/// Whether some `rank` columns are all known in enough rows to give each of the `cols` columns `rank` entries.
/// For factors in general position, those rows then fix the columns, and the columns the other rows.
fn is_anchored(core: &Sparse, rank: usize, cols: usize) -> bool {
    let rows = || (0..core.rows()).map(|row| core.row(row).0);
    let Some(anchors) = rows().max_by_key(|row| row.len()).and_then(|row| row.get(..rank)) else {
        return false;
    };
    let (mut counts, mut fixed) = (vec![0; core.shape().1], 0);
    rows().filter(|row| anchors.iter().all(|col| row.binary_search(col).is_ok())).flatten().any(|&col| {
        counts[col as usize] += 1;
        fixed += usize::from(counts[col as usize] == rank);
        fixed == cols
    })
}

/// A scattered part of the entries, if they are many times more than rigidity takes. What a part pins
/// down, the whole does too.
fn enough_of(core: &Sparse, unknowns: usize) -> Option<Sparse> {
    const ENTRIES_FOR_AN_UNKNOWN: usize = 8;
    /// 2⁶⁴ over the golden ratio, whose multiples scatter well.
    const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
    let thinning = (core.count() / (ENTRIES_FOR_AN_UNKNOWN * unknowns)) as u64;
    let hash = |row: usize, col: usize| {
        let mixed = ((row as u64) << 32 | col as u64).wrapping_mul(SCATTER);
        (mixed ^ mixed >> 29).wrapping_mul(SCATTER)
    };
    let most = u64::MAX / thinning.max(1);
    (thinning >= 3).then(|| core.filtered(|row, col| hash(row, col) <= most))
}

/// Probes the core, and narrows `flags` to its largest rigid part if it is not rigid as a whole.
fn test_rigidity(
    core: &Sparse,
    rank: usize,
    bases: Option<&Svd>,
    flags: &mut Flags,
    run: &mut Run,
) -> Result<()> {
    let masks =
        flags.each_ref().map(|side| side.iter().map(|&flag| f64::from(flag)).collect::<Array1<f64>>());
    let masked = |factors: Factors| Factors {
        left: scale_rows(&factors.left, &masks[0]),
        right: scale_rows(&factors.right, &masks[1]),
    };
    // An exact fit is tested as it stands. Any other says little about the true factors, so the
    // pattern is tested at random ones.
    let at = masked(match bases {
        Some(svd) => Factors::bases(svd.clone()),
        None => Factors::random(core.shape(), rank, &mut run.rng),
    });
    let at = Factors { left: orthonormal(&at.left)?, right: orthonormal(&at.right)? };
    let direction = masked(Factors::random(core.shape(), rank, &mut run.rng));
    let dimension = unknowns((count(&flags[0]), count(&flags[1])), rank);
    let attempt =
        |entries: &Sparse, precondition: &dyn Fn(&Factors) -> Factors, steps: usize| -> Probe<Factors> {
            probe(
                |x| entries.normal_product(&at, x),
                precondition,
                |x| at.squared_change(x),
                &direction,
                dimension,
                steps,
                || run.monitor.interrupted(),
            )
        };

    let identity = Array2::eye(rank);
    if let Some(part) = enough_of(core, dimension) {
        let sparsities = sparsities(&part.degrees());
        let by_density = |direction: &Factors| direction.transformed([&identity; 2], &sparsities);
        if attempt(&part, &by_density, STEPS_ON_A_PART).verdict == Verdict::Recovered {
            return Ok(());
        }
    }
    let degrees = core.degrees();
    let sparsities = sparsities(&degrees);
    let by_density = |direction: &Factors| direction.transformed([&identity; 2], &sparsities);
    // The stronger preconditioner costs rank² for each line, so it is kept for thin patterns.
    let (rows, cols) = core.shape();
    let affordable = (rows + cols) * rank * rank <= core.count().max(20_000_000);
    let is_thin = degrees.iter().flatten().any(|&degree| degree > 0 && degree < 2 * rank);
    let mut outcome = attempt(
        core,
        &by_density,
        if !affordable {
            2000
        } else if is_thin {
            0
        } else {
            100
        },
    );
    if outcome.verdict == Verdict::Unresolved && affordable {
        let density = core.count() as f64 / (count(&flags[0]) as f64 * count(&flags[1]) as f64);
        let blocks = LineBlocks::new(core, &at, &Array1::from_elem(rank, 1e-6 * density));
        outcome = attempt(core, &|direction| blocks.apply(direction), 2000);
    }
    match outcome.verdict {
        Verdict::Recovered => {}
        Verdict::Unresolved => {
            run.unresolved();
            flags.iter_mut().for_each(|side| side.fill(false));
        }
        Verdict::Invisible => {
            *flags = largest_rigid_part(core, &at, &outcome.lost, flags)?;
            run.report.undetermined(WarningCode::LoosePattern, format!(
                "Parts of the matrix can move against each other without changing any entry: they share too few rows and columns for rank {rank}. \
                 Entries that link them would help. The largest rigid part has {} rows and columns, marked in row_determined and col_determined.",
                count(&flags[0]) + count(&flags[1])
            ));
        }
    }
    Ok(())
}

/// Within a rigid part, an invisible direction is a change of basis: `dL = L·G` and `dR = −R·Gᵀ`.
/// Fits `G` around several well-observed columns, and keeps the one that explains the most lines.
fn largest_rigid_part(core: &Sparse, at: &Factors, invisible: &Factors, flags: &Flags) -> Result<Flags> {
    let by_column = core.transposed();
    let mut seeds: Vec<usize> =
        (0..by_column.rows()).filter(|&col| by_column.span(col).len() > at.rank()).collect();
    seeds.sort_by_key(|&col| std::cmp::Reverse(by_column.span(col).len()));
    let mut best: Flags = flags.each_ref().map(|side| vec![false; side.len()]);
    let typical = at.squared_change(invisible) / (count(&flags[0]) + count(&flags[1])) as f64;
    for &seed in seeds.iter().step_by(seeds.len() / 12 + 1) {
        let rows: Vec<usize> = by_column.row(seed).0.iter().map(|&row| row as usize).collect();
        let near = pick_rows(&at.left, &rows);
        let basis_change = mul(
            &floored_inverse(&inner(&near, &near), 1e-14)?,
            &inner(&near, &pick_rows(&invisible.left, &rows)),
        );
        let still = |motion: Array2<f64>, side: &[bool]| -> Vec<bool> {
            row_dots(&motion, &motion)
                .iter()
                .zip(side)
                .map(|(&size, &kept)| kept && size < 1e-4 * typical)
                .collect()
        };
        let part = [
            still(&invisible.left - &mul(&at.left, &basis_change), &flags[0]),
            still(&invisible.right + &outer(&at.right, &basis_change), &flags[1]),
        ];
        if count(&part[0]) * count(&part[1]) > count(&best[0]) * count(&best[1]) {
            best = part;
        }
    }
    Ok(best)
}

#[test]
fn anchors_fix_a_full_pattern_and_not_blocks_that_share_too_little() {
    let pattern = |is_known: &dyn Fn(u32, u32) -> bool| {
        let cells = (0..40).flat_map(|row| (0..12).map(move |col| (row, col, 1.0)));
        let entries: Vec<_> = cells.filter(|&(row, col, _)| is_known(row, col)).collect();
        Sparse::from_entries((40, 12), entries.into_iter())
    };
    assert!(is_anchored(&pattern(&|row, col| (row + col) % 7 != 0), 3, 12));
    // Two blocks, of which `shared` rows know every column.
    let blocks = |shared: u32| pattern(&|row, col| row < shared || (row < 20) == (col < 6));
    assert!(is_anchored(&blocks(3), 3, 12) && !is_anchored(&blocks(2), 3, 12));
}
