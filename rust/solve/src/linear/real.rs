//! The numbers in which a matrix is formed and factored: doubles, or pairs of them.

use super::vectorized;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// Below this many products, plain loops are done before faer has chosen a kernel.
const LEAST_FOR_FAER: usize = 1500;

pub trait Real: Copy + Default + Send + Sync + From<f64> + std::ops::Neg<Output = Self> {
    fn plus(self, other: Self) -> Self;
    /// self + a·b, where a and b are settled.
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// The same number, ready to be multiplied after it has been a sum.
    fn settled(self) -> Self;
    fn inverse(self) -> Self;
    fn rounded(self) -> f64;

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self::default().plus_product(self, other).settled()
    }

    /// out += a·bᵀ, where a and out are stored by columns.
    fn add_product(out: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>) {
        add_by_loops(out, a, b);
    }
}

impl Real for f64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        self + a * b
    }
    #[inline(always)]
    fn settled(self) -> Self {
        self
    }
    fn inverse(self) -> Self {
        self.recip()
    }
    fn rounded(self) -> f64 {
        self
    }
    fn add_product(out: MatMut<Self>, a: MatRef<Self>, b: MatRef<Self>) {
        if out.nrows() * out.ncols() * a.ncols() < LEAST_FOR_FAER {
            return add_by_loops(out, a, b);
        }
        matmul(out, Accum::Add, a, b.transpose(), 1.0, Par::Seq);
    }
}

/// The sum of two doubles, which has about 31 digits. faer's type of this kind settles after every
/// operation, which doubles the work of a long sum.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wide(f64, f64);

/// Knuth's sum of two doubles, with its rounding error.
#[inline(always)]
fn exact_sum(a: f64, b: f64) -> Wide {
    let sum = a + b;
    let from_b = sum - a;
    Wide(sum, (a - (sum - from_b)) + (b - from_b))
}

impl From<f64> for Wide {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(value, 0.0)
    }
}

impl std::ops::Neg for Wide {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Real for Wide {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        let Wide(sum, error) = exact_sum(self.0, other.0);
        Self(sum, self.1 + (other.1 + error))
    }
    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        let product = a.0 * b.0;
        let error = a.0.mul_add(b.0, -product);
        self.plus(Self(product, a.1.mul_add(b.0, a.0.mul_add(b.1, error))))
    }
    #[inline(always)]
    fn settled(self) -> Self {
        exact_sum(self.0, self.1)
    }
    #[inline(always)]
    fn inverse(self) -> Self {
        let guess = self.0.recip();
        let miss = Self::from(1.0).plus_product(self, (-guess).into());
        exact_sum(guess, guess * miss.rounded())
    }
    #[inline(always)]
    fn rounded(self) -> f64 {
        self.0 + self.1
    }
}

#[inline(always)]
pub fn column<T>(matrix: MatRef<'_, T>, j: usize) -> &[T] {
    matrix.col(j).try_as_col_major().expect("it is stored by columns").as_slice()
}

#[inline(always)]
pub fn column_mut<'a, T>(matrix: &'a mut MatMut<T>, j: usize) -> &'a mut [T] {
    let column = faer::prelude::ReborrowMut::rb_mut(matrix).col_mut(j);
    column.try_as_col_major_mut().expect("it is stored by columns").as_slice_mut()
}

/// out += Σ weight(k)·(column k of a), four columns at a time.
#[inline(always)]
pub fn add_columns<T: Real>(out: &mut [T], a: MatRef<T>, weight: impl Fn(usize) -> T) {
    let (rows, whole) = (out.len(), a.ncols() / 4 * 4);
    let of = |k: usize| (&column(a, k)[..rows], weight(k));
    for k in (0..whole).step_by(4) {
        let ((a, p), (b, q), (c, r), (d, s)) = (of(k), of(k + 1), of(k + 2), of(k + 3));
        for (i, out) in out.iter_mut().enumerate() {
            let half = out.plus_product(a[i], p).plus_product(b[i], q);
            *out = half.plus_product(c[i], r).plus_product(d[i], s);
        }
    }
    for (a, p) in (whole..a.ncols()).map(of) {
        for (out, &a) in out.iter_mut().zip(a) {
            *out = out.plus_product(a, p);
        }
    }
}

fn add_by_loops<T: Real>(mut out: MatMut<T>, a: MatRef<T>, b: MatRef<T>) {
    vectorized(
        #[inline(always)]
        || {
            for j in 0..out.ncols() {
                add_columns(column_mut(&mut out, j), a, |k| b[(j, k)]);
            }
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_numbers_keep_what_doubles_lose() {
        let (above, below) =
            (Wide::from(1.0 + 0.5_f64.powi(40)), Wide::from(1.0 - 0.5_f64.powi(40)));
        assert_eq!(Wide::from(-1.0).plus_product(above, below).rounded(), -(0.5_f64.powi(80)));
        let third = Wide::from(3.0).inverse();
        assert!(Wide::from(-1.0).plus_product(third, 3.0.into()).rounded().abs() < 1e-31);
    }
}
