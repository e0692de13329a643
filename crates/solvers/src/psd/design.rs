//! Which design a request describes, and whether its fields fit together.

use ndarray::{Array3, ArrayD, IxDyn};

use super::operator::{Framed, Geometry, Pauli};
use crate::array::{Array, shape_text};
use crate::error::{Code, Error, Result, quoted};
use crate::linalg::Complex64;
use crate::linalg::dense::flat;
use crate::problems::Inputs;

/// A state of more qubits has more amplitudes than an array can hold.
const MAX_QUBITS: usize = 30;
/// The search for sources scans a grid as fine as the array is long.
const MAX_APERTURE: f64 = 10_000.0;

/// The square of twice this still counts pixels in 64 bits.
const MAX_POSITION: f64 = 1e9;

/// Each design's own field, and the others that go with it.
const FIELDS: [(&str, &[&str]); 6] = [
    ("vectors", &["values"]),
    ("masks", &["values"]),
    ("probe", &["values", "probe_positions"]),
    ("bases", &["values", "readout"]),
    ("snapshots", &["sensor_positions"]),
    ("covariance", &["sensor_positions"]),
];

pub enum Kind {
    Vectors,
    Masks(Layout),
    Scan(Layout),
    Bases,
    /// The place of each sensor.
    Array(Vec<f64>),
}

/// Where the frames of a diffraction experiment lie.
pub struct Layout {
    pub geometry: Geometry,
    /// Of the signal, as the user sees it.
    pub shape: Vec<usize>,
    /// How far the probe lies past each corner. Empty if it never does.
    pub shifts: Vec<[f64; 2]>,
}

/// What took the values.
#[derive(Clone, Copy)]
pub enum Instrument<'a> {
    Vectors,
    Camera(&'a Layout),
    Qubits,
}

pub struct Design {
    /// The field that names it.
    pub field: &'static str,
    pub kind: Kind,
    pub count: usize,
    /// The side of the matrix.
    pub size: usize,
}

fn mismatch(field: &str, detail: String) -> Error {
    Error::new(Code::ShapeMismatch, detail).in_field(field)
}

fn missing(field: &str, detail: String) -> Error {
    Error::new(Code::MissingField, detail).in_field(field)
}

fn real<'a>(inputs: &'a Inputs, field: &str) -> Option<&'a ArrayD<f64>> {
    inputs.dense(field).and_then(Array::as_real)
}

fn check_whole(field: &str, values: &ArrayD<f64>, limits: std::ops::RangeInclusive<f64>) -> Result<()> {
    match values.iter().position(|value| value.fract() != 0.0 || !limits.contains(value)) {
        Some(at) => Err(Error::invalid(
            field,
            format!(
                "Number {at} of {field} (counting from 0) is {}. Each must be a whole number from {} to {}.",
                values.iter().nth(at).unwrap_or(&0.0),
                limits.start(),
                limits.end()
            ),
        )),
        None => Ok(()),
    }
}

impl Design {
    pub fn of(inputs: &Inputs) -> Result<Self> {
        let mut given = FIELDS.into_iter().filter(|design| inputs.has(design.0));
        let Some((field, companions)) = given.next() else {
            return Err(missing(
                "vectors",
                "vectors is required, or in its place masks, probe, bases, snapshots or covariance."
                    .to_owned(),
            ));
        };
        let others = FIELDS
            .into_iter()
            .flat_map(|design| design.1.iter().copied())
            .filter(|other| !companions.contains(other));
        if let Some(other) = given.map(|design| design.0).chain(others).find(|other| inputs.has(other)) {
            return Err(Error::new(
                Code::UnusedSetting,
                format!("{other} has no use together with {field}. Leave one out."),
            )
            .in_field(other));
        }
        if let Some(absent) = companions
            .iter()
            .find(|&&other| !matches!(other, "sensor_positions" | "readout") && !inputs.has(other))
        {
            return Err(missing(absent, format!("{absent} is required with {field}.")));
        }
        let count = inputs.shape("values").iter().product();
        let (kind, size) = match field {
            "vectors" => (Kind::Vectors, vectors(inputs)?),
            "masks" | "probe" => {
                let layout = if field == "masks" { masks(inputs)? } else { probe(inputs)? };
                let size = layout.shape.iter().product();
                (if field == "masks" { Kind::Masks(layout) } else { Kind::Scan(layout) }, size)
            }
            "bases" => (Kind::Bases, bases(inputs)?),
            _ => sensors(inputs, field)
                .map(|positions| (positions.len(), positions))
                .map(|(size, positions)| (Kind::Array(positions), size))?,
        };
        Ok(Self { field, kind, count, size })
    }
}

fn vectors(inputs: &Inputs) -> Result<usize> {
    match inputs.shape("values") {
        shape if shape.len() > 1 => Err(Error::invalid(
            "values",
            format!("With vectors, this must be a vector, but is {}.", shape_text(&shape)),
        )),
        _ => Ok(inputs.measurement_shape()?.1),
    }
}

/// A shape of one or two axes as rows and columns.
fn as_plane(shape: &[usize]) -> [usize; 2] {
    if shape.len() == 1 { [1, shape[0]] } else { [shape[0], shape[1]] }
}

/// The shape of one of the `frames` frames in `values`, which must cover `window`.
fn frame_of(inputs: &Inputs, field: &str, frames: usize, window: &[usize]) -> Result<[usize; 2]> {
    let shape = inputs.shape("values");
    let frame = match &shape[..] {
        [count, frame @ ..] if *count == frames && frame.len() == window.len() => Some(as_plane(frame)),
        frame if frames == 1 && frame.len() == window.len() => Some(as_plane(frame)),
        // Frames may come flattened, as a text file has them, if they are not padded.
        _ => (shape.iter().product::<usize>() == frames * window.iter().product::<usize>()
            && (shape.len() == 1 || shape[0] == frames))
            .then(|| as_plane(window)),
    };
    frame.filter(|frame| frame.iter().zip(as_plane(window)).all(|(&length, least)| length >= least)).ok_or_else(|| {
        let wanted = shape_text(&[&[frames], window].concat());
        mismatch("values", format!("{field} is {}, so values must be {wanted}, or have larger frames for zero padding. It is {}.", shape_text(&inputs.shape(field)), shape_text(&shape)))
    })
}

fn masks(inputs: &Inputs) -> Result<Layout> {
    let shape = inputs.shape("masks");
    let (window, frame) = (as_plane(&shape[1..]), frame_of(inputs, "masks", shape[0], &shape[1..])?);
    let geometry = Geometry { signal: window, window, frame, corners: vec![[0, 0]; shape[0]] };
    Ok(Layout { geometry, shape: shape[1..].to_vec(), shifts: Vec::new() })
}

fn probe(inputs: &Inputs) -> Result<Layout> {
    let (shape, positions) =
        (inputs.shape("probe"), real(inputs, "probe_positions").expect("checked to be there"));
    let shape = shape[shape.len().saturating_sub(2)..].to_vec();
    let fits = if shape.len() == 1 { positions.ndim() == 1 } else { positions.shape().last() == Some(&2) };
    if !fits {
        let wanted = if shape.len() == 1 { "a vector" } else { "J × 2" };
        return Err(mismatch(
            "probe_positions",
            format!(
                "probe is {}, so probe_positions must be {wanted}, but is {}.",
                shape_text(&shape),
                shape_text(positions.shape())
            ),
        ));
    }
    if let Some(far) = positions.iter().find(|position| position.abs() > MAX_POSITION) {
        let detail =
            format!("A position is {far:e}. They count pixels of the probe, up to {MAX_POSITION:e}.");
        return Err(Error::invalid("probe_positions", detail));
    }
    let places = flat(positions).chunks(shape.len());
    let places: Vec<[f64; 2]> =
        places.map(|place| if let [row, col] = *place { [row, col] } else { [0.0, place[0]] }).collect();
    // The signal starts at 0, or at the first window before that.
    let origin = [0, 1].map(|axis| places.iter().fold(0.0, |least, place| place[axis].floor().min(least)));
    let corners: Vec<[usize; 2]> =
        places.iter().map(|place| [0, 1].map(|axis| (place[axis].floor() - origin[axis]) as usize)).collect();
    let mut shifts: Vec<[f64; 2]> = places.iter().map(|place| place.map(|at| at - at.floor())).collect();
    if shifts.iter().all(|shift| *shift == [0.0; 2]) {
        shifts.clear();
    }
    let (window, frame) = (as_plane(&shape), frame_of(inputs, "probe", corners.len(), &shape)?);
    let signal =
        [0, 1].map(|axis| corners.iter().map(|corner| corner[axis]).max().unwrap_or(0) + window[axis]);
    let shape = signal[2 - shape.len()..].to_vec();
    Ok(Layout { geometry: Geometry { signal, window, frame, corners }, shape, shifts })
}

fn letters(inputs: &Inputs) -> Vec<Vec<u8>> {
    let Some(Array::Text(bases)) = inputs.dense("bases") else { unreachable!("checked to be text") };
    bases.iter().map(|basis| basis.trim().to_ascii_uppercase().into_bytes()).collect()
}

fn bases(inputs: &Inputs) -> Result<usize> {
    let bases = letters(inputs);
    let qubits = bases[0].len();
    for (at, basis) in bases.iter().enumerate() {
        let text = String::from_utf8_lossy(basis);
        let fault = match text.chars().find(|letter| !"XYZ".contains(*letter)) {
            Some(letter) => {
                format!("has the letter {}, where only X, Y and Z are known", quoted(&letter.to_string()))
            }
            None if basis.len() != qubits => {
                format!("has {} letters, where the first has {qubits}", basis.len())
            }
            None if !(1..=MAX_QUBITS).contains(&qubits) => {
                format!("must have from 1 to {MAX_QUBITS} letters")
            }
            None => continue,
        };
        return Err(Error::invalid(
            "bases",
            format!("Basis {at} (counting from 0), {}, {fault}.", quoted(&text)),
        ));
    }
    let (size, counts) = (1 << qubits, real(inputs, "values").expect("checked to be there"));
    if counts.len() != bases.len() * size || (counts.ndim() > 1 && counts.shape() != [bases.len(), size]) {
        return Err(mismatch(
            "values",
            format!(
                "There are {} bases of {qubits} qubits, so values must be {} × {size}, but is {}.",
                bases.len(),
                bases.len(),
                shape_text(counts.shape())
            ),
        ));
    }
    check_counts(flat(counts), size)?;
    real(inputs, "readout").map_or(Ok(()), |readout| check_readout(readout, qubits))?;
    Ok(size)
}

fn shots(basis: &[f64]) -> f64 {
    basis.iter().filter(|count| !count.is_nan()).sum()
}

fn check_counts(counts: &[f64], size: usize) -> Result<()> {
    /// Mitigation leaves a count below zero by less than this share of its basis' shots.
    const SLIGHTLY: f64 = 0.2;
    for (at, basis) in counts.chunks(size).enumerate() {
        let (gaps, least) = (basis.iter().filter(|count| count.is_nan()).count(), -SLIGHTLY * shots(basis));
        let fault = match () {
            () if (1..size).contains(&gaps) => {
                "lacks some counts, so its shots are unknown. An outcome that never came is 0"
            }
            () if basis.iter().any(|&count| count < least) => {
                "has a count that is far too negative, even for a mitigated one"
            }
            () => continue,
        };
        return Err(Error::invalid("values", format!("Basis {at} (counting from 0) {fault}.")));
    }
    match shots(counts) > 0.0 {
        true => Ok(()),
        false => Err(Error::invalid("values", "With bases, values are counts, and may not all be zero.")),
    }
}

fn check_readout(readout: &ArrayD<f64>, qubits: usize) -> Result<()> {
    /// Calibrations are often printed with three digits.
    const ROUNDING: f64 = 2e-3;
    if readout.len() != 4 * qubits || !readout.shape().ends_with(&[2, 2]) {
        let detail = format!(
            "The bases have {qubits} qubits, so readout must be {qubits} × 2 × 2, but is {}.",
            shape_text(readout.shape())
        );
        return Err(mismatch("readout", detail));
    }
    let are_chances = |a: f64, b: f64| a.min(b) >= 0.0 && (a + b - 1.0).abs() <= ROUNDING;
    for (at, &[a, b, c, d]) in flat(readout).as_chunks::<4>().0.iter().enumerate() {
        if !(are_chances(a, c) && are_chances(b, d)) {
            let hint =
                if are_chances(a, b) && are_chances(c, d) { " Its rows do, so transpose it." } else { "" };
            let detail = format!("Each column of readout[{at}] must hold two chances that sum to 1.{hint}");
            return Err(Error::invalid("readout", detail));
        }
    }
    Ok(())
}

fn sensors(inputs: &Inputs, field: &str) -> Result<Vec<f64>> {
    inputs.check_hermitian("covariance")?;
    let sensors = inputs.shape(field)[1];
    if sensors < 2 {
        return Err(mismatch(
            field,
            format!(
                "{field} is {}, and needs a column for each of at least two sensors.",
                shape_text(&inputs.shape(field))
            ),
        ));
    }
    let Some(positions) = real(inputs, "sensor_positions") else {
        return Ok((0..sensors).map(|at| at as f64).collect());
    };
    if positions.len() != sensors {
        return Err(mismatch(
            "sensor_positions",
            format!(
                "{field} is {}, so sensor_positions needs {sensors} numbers, but has {}.",
                shape_text(&inputs.shape(field)),
                positions.len()
            ),
        ));
    }
    let first = positions.fold(f64::MAX, |least, &position| least.min(position)).round();
    check_whole("sensor_positions", positions, first..=first + MAX_APERTURE)?;
    if positions.iter().all(|&position| position == first) {
        return Err(Error::invalid(
            "sensor_positions",
            "The sensors are all in one place, so they see no direction.",
        ));
    }
    Ok(positions.iter().map(|position| position - first).collect())
}

/// The masks, or the probe's modes.
pub fn patterns(inputs: &mut Inputs, field: &str, [height, width]: [usize; 2]) -> Array3<Complex64> {
    let patterns = inputs.take_required::<Complex64, IxDyn>(field);
    let shape = (patterns.len() / (height * width), height, width);
    patterns.into_shape_with_order(shape).expect("whole windows")
}

pub fn pauli(inputs: &Inputs, size: usize) -> Framed {
    let counts = flat(real(inputs, "values").expect("checked to be there"));
    let readout = real(inputs, "readout").map_or(&[][..], |readout| flat(readout).as_chunks::<4>().0);
    Framed::new(Pauli::new(letters(inputs), &counts.chunks(size).map(shots).collect(), readout.to_vec()))
}
