//! Real and Hermitian blocks with the HKM scaling, D(dS) = sym(S⁻¹·dS·Z), which needs no eigenvalues.

use super::{Cone, Pair, Side};
use crate::linear::real::{Real, Wide};
use crate::linear::{add_scaled, vectorized};
use gridlift_certify::factoring::dense::{Scalar, add_packed, cholesky, invert, multiply, unpack};
use gridlift_lift::moments::Part;
use gridlift_lift::program::triangle;

/// The longest step is found to this ratio.
const STEP_RATIO: f64 = 1.01;
const LEAST_STEP: f64 = 1e-9;

/// `N` is the order where it is known at compile time, and 0 elsewhere.
pub struct Semidefinite<T, const N: usize> {
    order: usize,
    cells: Vec<(usize, usize, Part)>,
    s_inverse: Vec<T>,
    z: Vec<T>,
    scratch: [Vec<T>; 3],
}

impl<T: Scalar, const N: usize> Semidefinite<T, N> {
    pub fn new(order: usize) -> Self {
        let zero = || vec![T::from(0.0); order * order];
        let cells = triangle(order, T::HERMITIAN).collect();
        Self { order, cells, s_inverse: zero(), z: zero(), scratch: [zero(), zero(), zero()] }
    }

    #[inline(always)]
    fn order(&self) -> usize {
        if N == 0 { self.order } else { N }
    }
}

impl<T: Scalar + Send + Sync, const N: usize> Cone for Semidefinite<T, N> {
    fn degree(&self) -> usize {
        self.order
    }

    fn add_identity(&self, scale: f64, x: &mut [f64]) {
        x.iter_mut().zip(&self.cells).filter(|(_, c)| c.0 == c.1).for_each(|(x, _)| *x += scale);
    }

    fn scale(&mut self, (s, z): Pair) -> bool {
        let (n, factor) = (self.order(), &mut self.scratch[0]);
        unpack(n, z, 0.5, &mut self.z);
        unpack(n, s, 1.0, factor);
        let definite = cholesky(n, factor);
        invert(n, factor, &mut self.s_inverse);
        self.s_inverse.iter_mut().step_by(n + 1).for_each(|x| *x = x.re().into());
        definite
    }

    fn apply(&mut self, ds: &[f64], out: &mut [f64]) {
        let (n, [a, b, _]) = (self.order(), &mut self.scratch);
        unpack(n, ds, 1.0, a);
        multiply(n, a, &self.z, b);
        multiply(n, &self.s_inverse, b, a);
        out.fill(0.0);
        add_packed(n, out, |i, j| a[i + j * n]);
    }

    /// A column is D at c·e_a·e_bᵀ + c̄·e_b·e_aᵀ, which makes S⁻¹·dS·Z a sum of two outer products.
    fn add_column(&self, column: usize, weight: f64, out: &mut [f64]) {
        let (n, (a, b, part)) = (self.order(), self.cells[column]);
        let c = if part == Part::Re { T::new(weight, 0.0) } else { T::new(0.0, weight) };
        let (sa, sb) = (&self.s_inverse[a * n..][..n], &self.s_inverse[b * n..][..n]);
        let (za, zb) = (&self.z[a * n..][..n], &self.z[b * n..][..n]);
        if a == b {
            add_packed(n, out, |i, j| sa[i] * (za[j].conj() * weight));
        } else {
            add_packed(n, out, |i, j| sa[i] * (c * zb[j].conj()) + sb[i] * (c * za[j]).conj());
        }
    }

    fn add_wide_column(&self, column: usize, weight: f64, out: &mut [Wide]) {
        let (n, (a, b, part)) = (self.order(), self.cells[column]);
        let c = if part == Part::Re { T::new(1.0, 0.0) } else { T::new(0.0, 1.0) };
        let (s, z) = (|k: usize| &self.s_inverse[k * n..][..n], |k: usize| &self.z[k * n..][..n]);
        let (sa, sb, za, zb) = (s(a), s(b), z(a), z(b));
        vectorized(
            #[inline(always)]
            || {
                for (out, &(i, j, part)) in out.iter_mut().zip(&self.cells) {
                    let mut sum = Wide::default();
                    for (p, q) in [
                        (sa[i], c * zb[j].conj()),
                        (sb[i], (c * za[j]).conj()),
                        (sa[j].conj(), c.conj() * zb[i]),
                        (sb[j].conj(), c * za[i]),
                    ] {
                        let (x, y) =
                            if part == Part::Re { (q.re(), -q.im()) } else { (q.im(), q.re()) };
                        sum = sum.plus_product(p.re().into(), x.into());
                        if T::HERMITIAN {
                            sum = sum.plus_product(p.im().into(), y.into());
                        }
                    }
                    // On a diagonal, the terms above come twice.
                    let twice = |is_diagonal: bool| if is_diagonal { 0.5 } else { 1.0 };
                    let weight = weight * twice(a == b) * twice(i == j);
                    *out = out.plus_product(sum.settled(), weight.into()).settled();
                }
            },
        );
    }

    /// r = sym(S⁻¹·(μ·I − dS·dZ)) − Z
    fn target(&mut self, (_, z): Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]) {
        let (n, [a, b, c]) = (self.order(), &mut self.scratch);
        out.fill(0.0);
        if let Some((ds, dz)) = predictor {
            unpack(n, ds, 1.0, a);
            unpack(n, dz, 0.5, b);
            multiply(n, a, b, c);
            multiply(n, &self.s_inverse, c, a);
            add_packed(n, out, |i, j| self.s_inverse[i + j * n] * mu - a[i + j * n]);
        } else if mu != 0.0 {
            add_packed(n, out, |i, j| self.s_inverse[i + j * n] * mu);
        }
        add_scaled(-1.0, z, out);
    }

    /// Most blocks allow the step that the others have left, which one factorization shows.
    fn step(&mut self, side: Side, x: &[f64], dx: &[f64], limit: f64) -> f64 {
        let (n, [point, direction, trial]) = (self.order(), &mut self.scratch);
        let scale = if side == Side::Slack { 1.0 } else { 0.5 };
        unpack(n, x, scale, point);
        unpack(n, dx, scale, direction);
        let mut inside = |step: f64| {
            let moved = point.iter().zip(&*direction).map(|(&x, &dx)| x + dx * step);
            trial.iter_mut().zip(moved).for_each(|(trial, moved)| *trial = moved);
            cholesky(n, trial)
        };
        let (mut low, mut high) = (limit, limit);
        while !inside(low) {
            (low, high) = (0.7 * low, low);
            if low < LEAST_STEP {
                return 0.0;
            }
        }
        while high > STEP_RATIO * low {
            let middle = 0.5 * (low + high);
            if inside(middle) { low = middle } else { high = middle }
        }
        low
    }
}
