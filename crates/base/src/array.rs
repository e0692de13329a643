//! The arrays that go into a problem and come out of it.

use ndarray::{ArrayD, Dimension};

use crate::error::{Code, Error, Result};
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
#[macro_export]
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
pub use with_array;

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

    #[doc(hidden)]
    pub fn vector<T>(values: Vec<T>) -> Self
    where
        Self: From<ndarray::Array1<T>>,
    {
        ndarray::Array1::from(values).into()
    }

    /// The number of elements.
    #[doc(hidden)]
    pub fn count(&self) -> usize {
        self.shape().iter().product()
    }

    #[doc(hidden)]
    pub fn is_complex(&self) -> bool {
        matches!(self, Self::Complex(_))
    }

    /// NumPy's name for the element type.
    #[doc(hidden)]
    pub fn dtype(&self) -> &'static str {
        match self {
            Self::Real(_) => "float64",
            Self::Complex(_) => "complex128",
            Self::Integer(_) => "int64",
            Self::Bool(_) => "bool",
            Self::Text(_) => "str",
        }
    }

    /// Roughly the memory that it takes.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        match self {
            Self::Text(labels) => labels.iter().map(|label| label.len() + 32).sum(),
            Self::Complex(_) => 16 * self.count(),
            _ => 8 * self.count(),
        }
    }

    #[doc(hidden)]
    pub fn reshaped(self, shape: &[usize]) -> Self {
        with_array!(self, array => standard_layout(array).into_shape_with_order(shape).expect("the same count").into())
    }

    /// Real or complex, row-major; integers and flags become real.
    #[doc(hidden)]
    pub fn into_numeric(self) -> Result<Self> {
        match self {
            Self::Real(array) => Ok(array.into()),
            Self::Complex(array) => Ok(array.into()),
            Self::Integer(array) => Ok(array.mapv(|value| value as f64).into()),
            Self::Bool(array) => Ok(array.mapv(f64::from).into()),
            Self::Text(_) => {
                Err(Error::new(Code::InvalidValue, "This holds text, where numbers are needed."))
            }
        }
    }

    #[doc(hidden)]
    pub fn from_elements<T: Element, D: Dimension>(array: ndarray::Array<T, D>) -> Self {
        match T::PARTS {
            1 => array.mapv_into_any(|value| value.re()).into(),
            _ => array.mapv_into_any(|value| Complex64::new(value.re(), value.im())).into(),
        }
    }

    /// A numeric array that has been checked to have dimension `D`, reusing its memory.
    #[doc(hidden)]
    pub fn into_elements<T: Element, D: Dimension>(self) -> ndarray::Array<T, D> {
        let array = match self {
            Self::Real(array) => array.mapv_into_any(T::from_real),
            Self::Complex(array) => array.mapv_into_any(|value| T::from_parts(value.re, value.im)),
            other => unreachable!("a checked array of {}", other.dtype()),
        };
        array.into_dimensionality().expect("a checked dimension")
    }
}

/// A shape as people write it: `600 × 40`.
pub fn shape_text(shape: &[usize]) -> String {
    match shape {
        [] => "a single number".to_owned(),
        [length] => format!("a vector of {length}"),
        _ => shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" × "),
    }
}
