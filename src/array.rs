//! The arrays that go into a problem and come out of it.

use ndarray::{ArrayD, Dimension};

use crate::error::{Error, Result, ensure_fits};
use crate::linalg::{Complex64, Element};

/// A dense array of any dimension.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Array {
    /// Real numbers. In `observed`, NaN is a gap.
    Real(ArrayD<f64>),
    /// Complex numbers.
    Complex(ArrayD<Complex64>),
    /// Positions, such as `outliers`.
    Integer(ArrayD<i64>),
    /// Flags, such as `row_determined`.
    Bool(ArrayD<bool>),
    /// Labels.
    Text(ArrayD<String>),
}

/// Evaluates an expression on whichever array an [`Array`] holds.
macro_rules! with_array {
    ($array:expr, $inner:ident => $body:expr) => {
        match $array {
            $crate::array::Array::Real($inner) => $body,
            $crate::array::Array::Complex($inner) => $body,
            $crate::array::Array::Integer($inner) => $body,
            $crate::array::Array::Bool($inner) => $body,
            $crate::array::Array::Text($inner) => $body,
        }
    };
}
pub(crate) use with_array;

macro_rules! array_from {
    ($($element:ty => $variant:ident),*) => {$(
        impl<D: Dimension> From<ndarray::Array<$element, D>> for Array {
            fn from(array: ndarray::Array<$element, D>) -> Self {
                Self::$variant(standard_layout(array).into_dyn())
            }
        }
    )*};
}
array_from!(f64 => Real, Complex64 => Complex, i64 => Integer, bool => Bool, String => Text);

fn standard_layout<T: Clone, D: Dimension>(array: ndarray::Array<T, D>) -> ndarray::Array<T, D> {
    if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() }
}

impl Array {
    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        with_array!(self, array => array.shape())
    }

    /// The values, if they are real numbers.
    pub fn as_real(&self) -> Option<&ArrayD<f64>> {
        match self {
            Self::Real(array) => Some(array),
            _ => None,
        }
    }

    pub(crate) fn vector<T>(values: Vec<T>) -> Self
    where
        Self: From<ndarray::Array1<T>>,
    {
        ndarray::Array1::from(values).into()
    }

    /// The number of elements.
    pub(crate) fn count(&self) -> usize {
        self.shape().iter().product()
    }

    pub(crate) fn is_complex(&self) -> bool {
        matches!(self, Self::Complex(_))
    }

    /// NumPy's name for the element type.
    pub(crate) fn dtype(&self) -> &'static str {
        match self {
            Self::Real(_) => "float64",
            Self::Complex(_) => "complex128",
            Self::Integer(_) => "int64",
            Self::Bool(_) => "bool",
            Self::Text(_) => "str",
        }
    }

    /// Roughly the memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Text(labels) => labels.iter().map(|label| label.len() + 32).sum(),
            Self::Complex(_) => 16 * self.count(),
            _ => 8 * self.count(),
        }
    }

    pub(crate) fn reshaped(self, shape: &[usize]) -> Self {
        with_array!(self, array => standard_layout(array).into_shape_with_order(shape).expect("the same count").into())
    }

    /// Real or complex, row-major; integers and flags become real.
    pub(crate) fn into_numeric(self) -> Result<Self> {
        match self {
            Self::Real(array) => Ok(array.into()),
            Self::Complex(array) => Ok(array.into()),
            Self::Integer(array) => Ok(array.mapv(|value| value as f64).into()),
            Self::Bool(array) => Ok(array.mapv(f64::from).into()),
            Self::Text(_) => Err(Error::new("invalid_value", "This holds text, where numbers are needed.")),
        }
    }

    pub(crate) fn from_elements<T: Element, D: Dimension>(array: ndarray::Array<T, D>) -> Self {
        match T::PARTS {
            1 => array.mapv_into_any(|value| value.re()).into(),
            _ => array.mapv_into_any(|value| Complex64::new(value.re(), value.im())).into(),
        }
    }

    /// A numeric array that has been checked to have dimension `D`, reusing its memory.
    pub(crate) fn into_elements<T: Element, D: Dimension>(self) -> ndarray::Array<T, D> {
        let array = match self {
            Self::Real(array) => array.mapv_into_any(T::from_real),
            Self::Complex(array) => array.mapv_into_any(|value| T::from_parts(value.re, value.im)),
            other => unreachable!("a checked array of {}", other.dtype()),
        };
        array.into_dimensionality().expect("a checked dimension")
    }
}

/// Some of the cells of a matrix.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Entries {
    pub shape: (usize, usize),
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub values: Vec<f64>,
    /// Empty for a real matrix.
    pub imaginary: Vec<f64>,
    pub row_labels: Option<Vec<String>>,
    pub col_labels: Option<Vec<String>>,
}

impl Entries {
    /// Entries by position, checked against the shape.
    pub fn positional(
        shape: (usize, usize),
        rows: Vec<u32>,
        cols: Vec<u32>,
        values: Vec<f64>,
    ) -> Result<Self> {
        let invalid = |detail: String| Err(Error::new("invalid_value", detail));
        if rows.len() != values.len() || cols.len() != values.len() {
            let (rows, cols, values) = (rows.len(), cols.len(), values.len());
            return invalid(format!(
                "rows, cols and values must be equally long, but have {rows}, {cols} and {values} items."
            ));
        }
        if shape.0.max(shape.1) > u32::MAX as usize {
            return invalid(format!(
                "The shape {} × {} has a side above the limit of {}.",
                shape.0,
                shape.1,
                u32::MAX
            ));
        }
        for (name, indices, size) in [("rows", &rows, shape.0), ("cols", &cols, shape.1)] {
            if let Some(at) = indices.iter().position(|&index| index as usize >= size) {
                return invalid(format!(
                    "{name}[{at}] is {}, outside the shape {} × {}. Positions count from 0.",
                    indices[at], shape.0, shape.1
                ));
            }
        }
        Ok(Self { shape, rows, cols, values, ..Self::default() })
    }

    /// The cells of a table that are not NaN.
    pub fn from_table(table: ndarray::ArrayView2<f64>) -> Self {
        let mut entries = Self { shape: table.dim(), ..Self::default() };
        for ((row, col), &value) in table.indexed_iter().filter(|(_, value)| !value.is_nan()) {
            entries.push(row as u32, col as u32, value);
        }
        entries
    }

    #[inline]
    pub fn push(&mut self, row: u32, col: u32, value: f64) {
        self.rows.push(row);
        self.cols.push(col);
        self.values.push(value);
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, u32, f64)> + Clone {
        self.rows.iter().zip(&self.cols).zip(&self.values).map(|((&row, &col), &value)| (row, col, value))
    }

    /// Drops the entries whose value is a gap.
    pub fn drop_gaps(&mut self) {
        if self.values.iter().any(|value| value.is_nan()) {
            for indices in [&mut self.rows, &mut self.cols] {
                let mut values = self.values.iter();
                indices.retain(|_| values.next().is_some_and(|value| !value.is_nan()));
            }
            self.values.retain(|value| !value.is_nan());
        }
    }

    /// The full matrix: zero where there is no entry, and the sum where there are several.
    pub fn to_dense(&self, memory: u64) -> Result<Array> {
        let cell = if self.imaginary.is_empty() { 8.0 } else { 32.0 };
        let bytes = cell * self.shape.0 as f64 * self.shape.1 as f64;
        ensure_fits(bytes, memory, "This field needs every cell of the sparse matrix.")?;
        let fill = |values: &[f64]| {
            let mut dense = ndarray::Array2::<f64>::zeros(self.shape);
            for ((row, col, _), value) in self.iter().zip(values) {
                dense[[row as usize, col as usize]] += value;
            }
            dense
        };
        if self.imaginary.is_empty() {
            return Ok(fill(&self.values).into());
        }
        let parts = (fill(&self.values), fill(&self.imaginary));
        Ok(ndarray::Zip::from(&parts.0).and(&parts.1).map_collect(|&re, &im| Complex64::new(re, im)).into())
    }
}

/// The value of a data field.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Data {
    Dense(Array),
    Sparse(Entries),
}

impl Data {
    pub fn shape(&self) -> Vec<usize> {
        match self {
            Self::Dense(array) => array.shape().to_vec(),
            Self::Sparse(entries) => vec![entries.shape.0, entries.shape.1],
        }
    }
}

/// A shape as people write it: `600 × 40`.
pub(crate) fn shape_text(shape: &[usize]) -> String {
    match shape {
        [] => "a single number".to_owned(),
        [length] => format!("a vector of {length}"),
        _ => shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" × "),
    }
}
