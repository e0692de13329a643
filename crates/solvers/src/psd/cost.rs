//! Checks that a request's settings suit its design, and estimates what the solve will take.

use super::design::{Design, Kind};
use super::{Algorithm, Loss, Settings};
use crate::array::{Array, shape_text};
use crate::error::{Code, Error, Result};
use crate::problems::settings::check_rank;
use crate::problems::{Cost, Inputs};

/// A convex program works on every pair of measurements, so a named design is expanded only up to this many.
const MAX_EXPANDED: usize = 6000;
/// Components that the search for the rank is expected to hold at once: for dense vectors, and for Pauli bases.
const USUAL_RANK: (usize, usize) = (32, 4);
/// An image is expected to have a mode for so many masks.
const MASKS_FOR_A_MODE: usize = 6;

fn unused(field: &str, detail: String) -> Error {
    Error::new(Code::UnusedSetting, detail).in_field(field)
}

fn is_convex(settings: &Settings) -> bool {
    matches!(settings.algorithm, Algorithm::RobustPhaselift | Algorithm::TracePhaselift)
        || settings.noise_bound.is_some()
        || settings.structure.is_some()
}

/// Refuses what describes another instrument, or what the chosen fit cannot model.
fn check_instrument(inputs: &Inputs, settings: &Settings, design: &Design) -> Result<()> {
    /// Beyond this, modes are fainter than any detector shows.
    const MAX_MODES: usize = 32;
    let (is_scan, shape) = (matches!(design.kind, Kind::Scan(_)), inputs.shape("probe"));
    let misplaced = [
        ("centred", settings.centred.is_some() && !is_scan && !matches!(design.kind, Kind::Masks(_))),
        ("refine_probe", settings.refine_probe.is_some() && !is_scan),
        ("probe_modes", settings.probe_modes.is_some() && !is_scan),
    ];
    if let Some((field, _)) = misplaced.into_iter().find(|field| field.1) {
        return Err(unused(field, format!("{field} has no effect with {}. Leave it out.", design.field)));
    }
    let given = if shape.len() == 3 { shape[0] } else { 1 };
    let modes = settings.probe_modes.unwrap_or(given);
    let values = inputs.dense("values").and_then(Array::as_real);
    let gaps = values.map_or(0, |values| values.iter().filter(|value| value.is_nan()).count());
    let (field, detail) = match () {
        () if !(given..=MAX_MODES).contains(&modes) => (
            "probe_modes",
            format!("The modes must be at least the {given} that probe has, and at most {MAX_MODES}."),
        ),
        () if modes > given && settings.refine_probe == Some(false) => {
            ("probe_modes", "More modes can only be found by refining the probe. Leave out refine_probe.".to_owned())
        }
        () if (modes > 1 || settings.refine_probe == Some(true)) && !settings.allows_probe_fit() => (
            "probe",
            "A probe that is refined or has several modes gives one image, by algorithm=auto. Leave out rank, loss and the other settings of the fit.".to_owned(),
        ),
        () if inputs.has("readout") && !settings.is_reweighted() => {
            ("readout", "A convex program cannot model readout. Leave out structure and noise_bound.".to_owned())
        }
        () if gaps > 0 && gaps == design.count => ("values", "Every value is NaN.".to_owned()),
        () if gaps > 0 && !settings.is_reweighted() => (
            "values",
            format!("{gaps} of the values are missing or NaN, and only irls passes over such values. Use algorithm=auto, with no structure or noise_bound."),
        ),
        () => return Ok(()),
    };
    Err(Error::invalid(field, detail))
}

fn check_settings(inputs: &Inputs, settings: &Settings, design: &Design) -> Result<()> {
    let given = [
        ("structure", settings.structure.is_some()),
        ("noise_bound", settings.noise_bound.is_some()),
        ("loss", settings.loss.is_some_and(|loss| loss != Loss::L1)),
        ("saturation", settings.saturation.is_some()),
        ("initial", inputs.has("initial")),
        ("warm_start", inputs.has("warm.factor")),
    ];
    let mut given = given.into_iter().filter_map(|(name, is_given)| is_given.then_some(name));
    if let Kind::Array(_) = design.kind {
        let algorithm =
            (!matches!(settings.algorithm, Algorithm::Auto | Algorithm::Irls)).then_some("algorithm");
        return match algorithm.or_else(|| given.find(|&name| name != "structure")) {
            Some(field) => Err(unused(
                field,
                format!(
                    "{field} has no effect with {}, whose sources are fitted by their likelihood. Leave it out.",
                    design.field
                ),
            )),
            None => Ok(()),
        };
    }
    check_rank(settings.rank, design.size)?;
    // Under `auto`, each of these selects a convex program, which has no use for the others.
    if let (Some(selector @ ("structure" | "noise_bound")), Some(other)) = (given.next(), given.next()) {
        return Err(unused(other, format!("{other} has no effect together with {selector}. Leave one out.")));
    }
    if is_convex(settings)
        && !matches!(design.kind, Kind::Vectors)
        && design.count.max(design.size) > MAX_EXPANDED
    {
        return Err(Error::invalid(
            "algorithm",
            format!(
                "A convex program needs the {} vectors of length {} one by one, and takes at most {MAX_EXPANDED} of them from {}. Use algorithm=irls.",
                design.count, design.size, design.field
            ),
        ));
    }
    let values = inputs.dense("values").and_then(Array::as_real).expect("checked to be there");
    let needs_counts = settings.loss == Some(Loss::Poisson) && !matches!(design.kind, Kind::Bases);
    match values.iter().position(|&value| value < 0.0).filter(|_| needs_counts) {
        Some(at) => Err(Error::invalid(
            "values",
            format!("values[{at}] is negative, and loss=poisson needs counts. Use loss=l1 or l2."),
        )),
        None => Ok(()),
    }
}

fn check_start(inputs: &Inputs, design: &Design) -> Result<()> {
    let shape = inputs.shape("initial");
    if inputs.has("initial") && inputs.has("warm.factor") {
        return Err(Error::invalid("warm_start", "Give initial or warm_start, not both."));
    } else if inputs.has("initial")
        && shape.iter().product::<usize>() != design.size
        && (shape[0] != design.size || shape[1] > design.size)
    {
        let detail = format!(
            "initial is {}, where this problem needs a signal of {} numbers, or a factor with as many rows.",
            shape_text(&shape),
            design.size
        );
        return Err(Error::new(Code::ShapeMismatch, detail).in_field("initial"));
    }
    inputs.check_shape("warm.factor", &[design.size])?;
    let is_complex = |name| inputs.dense(name).is_some_and(Array::is_complex);
    match [("warm.factor", "warm_start"), ("initial", "initial")]
        .into_iter()
        .find(|start| is_complex(start.0))
    {
        Some((_, field)) if inputs.has("vectors") && !is_complex("vectors") => {
            Err(Error::invalid(field, "That start is complex, and these vectors are real."))
        }
        _ => Ok(()),
    }
}

/// What a fit of this rank holds besides the vectors, for `m` values and numbers of `element` bytes.
pub fn factored_bytes(m: f64, n: f64, rank: f64, element: f64) -> f64 {
    element * rank * (3.0 * m + 45.0 * n) + 80.0 * m + 1e7
}

pub fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let design = Design::of(inputs)?;
    check_instrument(inputs, settings, &design)?;
    check_settings(inputs, settings, &design)?;
    check_start(inputs, &design)?;
    if is_convex(settings) || matches!(design.kind, Kind::Array(_)) {
        crate::problems::check_side(design.field, design.size)?;
    }
    let (m, n, is_dense) = (design.count as f64, design.size as f64, matches!(design.kind, Kind::Vectors));
    let element = if is_dense { inputs.element_bytes() } else { 16.0 };
    let usual_rank = match design.kind {
        Kind::Scan(_) => 1,
        Kind::Masks(_) => (design.count / design.size / MASKS_FOR_A_MODE).clamp(1, USUAL_RANK.1),
        Kind::Bases => USUAL_RANK.1,
        _ => USUAL_RANK.0,
    };
    let rank =
        settings.rank.unwrap_or(design.size.min(design.count / design.size + 1).min(usual_rank)) as f64;
    let passes = match settings.algorithm {
        Algorithm::Subgradient | Algorithm::WirtingerFlow => settings.common.iterations_or(2e4),
        _ => 10.0 * settings.common.iterations_or(100.0),
    };
    let factored = factored_bytes(m, n, rank, element);
    let (bytes, work, advice) = match &design.kind {
        Kind::Array(positions) => {
            let scan = 8.0 * positions.iter().copied().fold(1.0, f64::max) * n;
            let samples = inputs.shape("snapshots").iter().product::<usize>() as f64;
            (
                16.0 * (4.0 * samples + 40.0 * n * n + 6.0 * scan),
                n * (samples + 50.0 * scan + 5000.0 * n * n),
                "Send fewer snapshots, or their covariance.",
            )
        }
        _ if settings.structure.is_some() => (
            16.0 * (40.0 * n * n + 8.0 * m * n),
            40.0 * (200.0 * n.powi(3) + 8.0 * m * n * n),
            "Use fewer or shorter vectors.",
        ),
        _ if is_convex(settings) => (
            16.0 * m * m + element * (24.0 * n * n + 8.0 * m * n),
            20.0 * (m.powi(3) / 3.0 + 30.0 * n.powi(3)),
            "Use algorithm=irls, which needs about a third more than the vectors.",
        ),
        Kind::Vectors => {
            // With their copy in 16 bits.
            (1.25 * element * m * n + factored, 2.0 * m * n * rank * passes, "Use fewer or shorter vectors.")
        }
        Kind::Scan(layout) => {
            let window = layout.geometry.window.iter().product::<usize>() as f64;
            let modes = settings
                .probe_modes
                .unwrap_or(3)
                .max(inputs.shape("probe").iter().product::<usize>() / window as usize)
                as f64;
            // A scan's measurements share its one probe, so it holds less for each than masks do.
            let frame = m / layout.geometry.corners.len() as f64;
            (
                0.85 * factored + 32.0 * window * layout.shifts.len() as f64 + 500.0 * modes * frame,
                8.0 * m * n.log2() * rank.max(modes) * passes,
                "Use a smaller signal, fewer frames or a lower rank.",
            )
        }
        Kind::Masks(_) | Kind::Bases => (
            factored,
            8.0 * m * n.log2() * rank * passes,
            "Use a smaller signal, fewer frames or a lower rank.",
        ),
    };
    Ok(Cost { bytes, work, advice })
}
