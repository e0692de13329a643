//! Vector arithmetic in either precision, for a kernel that is written once.

use bytemuck::Pod;
use pulp::Simd;

/// `f32` or `f64`.
pub trait Real: Pod + Into<f64> + Send + Sync {
    type Register<S: Simd>: Pod;
    /// A pivot below this share of its diagonal is rounding.
    const LEAST_PIVOT: f64;

    fn rounded(value: f64) -> Self;
    fn splat<S: Simd>(simd: S, value: f64) -> Self::Register<S>;
    /// Of all the lanes.
    fn sum<S: Simd>(simd: S, a: Self::Register<S>) -> Self;
    fn sqrt<S: Simd>(simd: S, a: Self::Register<S>) -> Self::Register<S>;
    fn add<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn sub<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn mul<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn div<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn max<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    /// `total + a·b`.
    fn plus_product<S: Simd>(
        simd: S,
        total: Self::Register<S>,
        a: Self::Register<S>,
        b: Self::Register<S>,
    ) -> Self::Register<S>;
    /// `total − a·b`.
    fn minus_product<S: Simd>(
        simd: S,
        total: Self::Register<S>,
        a: Self::Register<S>,
        b: Self::Register<S>,
    ) -> Self::Register<S>;
    /// The k-th register gets every fourth number from the k-th on, in an order of the processor's choosing.
    fn deinterleave<S: Simd>(simd: S, registers: [Self::Register<S>; 4]) -> [Self::Register<S>; 4];
}

macro_rules! real {
    ($number:ident, $register:ident, $least_pivot:literal, $splat:ident, $sum:ident, $deinterleave:ident,
        [$($name:ident($($operand:ident),+) = $method:ident($($argument:ident),+)),+]) => {
        impl Real for $number {
            type Register<S: Simd> = S::$register;
            const LEAST_PIVOT: f64 = $least_pivot;

            #[inline(always)]
            fn rounded(value: f64) -> Self {
                value as $number
            }

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: f64) -> S::$register {
                simd.$splat(Self::rounded(value))
            }

            #[inline(always)]
            fn sum<S: Simd>(simd: S, a: S::$register) -> Self {
                simd.$sum(a)
            }

            #[inline(always)]
            fn deinterleave<S: Simd>(simd: S, registers: [S::$register; 4]) -> [S::$register; 4] {
                simd.$deinterleave(registers)
            }

            $(#[inline(always)]
            fn $name<S: Simd>(simd: S, $($operand: S::$register),+) -> S::$register {
                simd.$method($($argument),+)
            })+
        }
    };
}

real!(
    f32,
    f32s,
    1e-6,
    splat_f32s,
    reduce_sum_f32s,
    deinterleave_shfl_f32s,
    [
        sqrt(a) = sqrt_f32s(a),
        add(a, b) = add_f32s(a, b),
        sub(a, b) = sub_f32s(a, b),
        mul(a, b) = mul_f32s(a, b),
        div(a, b) = div_f32s(a, b),
        max(a, b) = max_f32s(a, b),
        plus_product(total, a, b) = mul_add_e_f32s(a, b, total),
        minus_product(total, a, b) = negate_mul_add_e_f32s(a, b, total)
    ]
);
real!(
    f64,
    f64s,
    1e-14,
    splat_f64s,
    reduce_sum_f64s,
    deinterleave_shfl_f64s,
    [
        sqrt(a) = sqrt_f64s(a),
        add(a, b) = add_f64s(a, b),
        sub(a, b) = sub_f64s(a, b),
        mul(a, b) = mul_f64s(a, b),
        div(a, b) = div_f64s(a, b),
        max(a, b) = max_f64s(a, b),
        plus_product(total, a, b) = mul_add_e_f64s(a, b, total),
        minus_product(total, a, b) = negate_mul_add_e_f64s(a, b, total)
    ]
);
