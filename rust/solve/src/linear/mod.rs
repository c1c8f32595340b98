//! Linear algebra that the solvers share.

pub mod factor;
mod forest;
pub mod panels;
pub mod pattern;
pub mod product;
pub mod real;
pub mod supernodes;

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The same in eight sums, of which none waits for another.
#[inline(always)]
pub fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let [a, b, c, d] = std::array::from_fn(|k| sums[k] + sums[k + 4]);
    (a + c) + (b + d) + dot(a_rest, b_rest)
}

/// y += scale·x
#[inline(always)]
pub fn add_scaled(scale: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
}

/// The largest absolute value, or NaN if there is one.
pub fn largest(values: &[f64]) -> f64 {
    // As integers, absolute values keep their order with NaN on top, and the loop has no branch.
    f64::from_bits(values.iter().fold(0, |most, x| x.abs().to_bits().max(most)))
}

/// Runs a kernel, which must be inlined, with the widest vector instructions that this machine has.
#[inline(always)]
pub fn vectorized<T>(kernel: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(kernel)
}
