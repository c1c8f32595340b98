//! The cone x₀ ≥ ‖x̄‖ with Nesterov–Todd scaling: W·z = W⁻¹·s = λ and D = W⁻².
//!
//! With J = diag(1, −I), W is η times the hyperbolic rotation that takes e to the unit point w.

use super::{Cone, Pair, Side};
use crate::linear::real::{Real, Wide};
use crate::linear::{add_scaled, dot, vectorized};

/// `V` is an array for the commonest sizes, with which the loops unroll.
pub struct SecondOrder<V> {
    w: V,
    eta: f64,
    /// 1/η²
    weight: f64,
    lambda: V,
    scratch: [V; 2],
}

/// x·J·x, without the cancellation of a difference of squares.
#[inline(always)]
fn determinant(x: &[f64]) -> f64 {
    let norm = dot(&x[1..], &x[1..]).sqrt();
    (x[0] - norm) * (x[0] + norm)
}

/// a·J·b
#[inline(always)]
fn hyperbolic(a: &[f64], b: &[f64]) -> f64 {
    a[0] * b[0] - dot(&a[1..], &b[1..])
}

/// out = scale·(the rotation to w, or with `sign` −1 its inverse)·x
#[inline(always)]
fn rotate(w: &[f64], sign: f64, scale: f64, x: &[f64], out: &mut [f64]) {
    let inner = sign * dot(&w[1..], &x[1..]);
    let along = sign * (x[0] + inner / (1.0 + w[0]));
    out.iter_mut().zip(x.iter().zip(w)).for_each(|(out, (x, w))| *out = scale * (x + along * w));
    out[0] = scale * (w[0] * x[0] + inner);
}

impl<V: Clone> SecondOrder<V> {
    pub fn new(zeros: V) -> Self {
        let zero = || zeros.clone();
        Self { w: zero(), eta: 1.0, weight: 1.0, lambda: zero(), scratch: [zero(), zero()] }
    }
}

impl<V: AsRef<[f64]> + AsMut<[f64]> + Send + Sync> Cone for SecondOrder<V> {
    fn degree(&self) -> usize {
        1
    }

    fn add_identity(&self, scale: f64, x: &mut [f64]) {
        x[0] += scale;
    }

    fn scale(&mut self, (s, z): Pair) -> bool {
        let w = self.w.as_mut();
        let (s, z) = (&s[..w.len()], &z[..w.len()]);
        let (s_norm, z_norm) = (determinant(s).sqrt(), determinant(z).sqrt());
        let twice_gamma = (2.0 + 2.0 * dot(s, z) / (s_norm * z_norm)).sqrt();
        let (a, b) = ((s_norm * twice_gamma).recip(), (z_norm * twice_gamma).recip());
        w.iter_mut().zip(s.iter().zip(z)).for_each(|(w, (s, z))| *w = a * s - b * z);
        w[0] = (1.0 + dot(&w[1..], &w[1..])).sqrt();
        self.weight = z_norm / s_norm;
        self.eta = self.weight.recip().sqrt();
        rotate(w, 1.0, self.eta, z, self.lambda.as_mut());
        s_norm > 0.0 && z_norm > 0.0
    }

    /// D = (2·Jw·(Jw)ᵀ − J)/η²
    fn apply(&mut self, ds: &[f64], out: &mut [f64]) {
        let w = self.w.as_ref();
        let (ds, out) = (&ds[..w.len()], &mut out[..w.len()]);
        let along = 2.0 * hyperbolic(w, ds);
        for (out, (ds, w)) in out.iter_mut().zip(ds.iter().zip(w)) {
            *out = self.weight * (ds - along * w);
        }
        out[0] = -out[0];
    }

    fn add_column(&self, column: usize, weight: f64, out: &mut [f64]) {
        let w = self.w.as_ref();
        let out = &mut out[..w.len()];
        let signed = if column == 0 { weight * self.weight } else { -weight * self.weight };
        let along = 2.0 * signed * w[column];
        out[0] += along * w[0];
        add_scaled(-along, &w[1..], &mut out[1..]);
        out[column] -= signed;
    }

    fn add_wide_column(&self, column: usize, weight: f64, out: &mut [Wide]) {
        let w = self.w.as_ref();
        vectorized(
            #[inline(always)]
            || {
                let signed = Wide::from(if column == 0 { weight } else { -weight });
                let signed = signed.times(self.weight.into());
                let along = signed.times((2.0 * w[column]).into());
                out[column] = out[column].plus(-signed);
                for (k, (out, &w)) in out.iter_mut().zip(w).enumerate() {
                    *out = out.plus_product(along, if k == 0 { w } else { -w }.into()).settled();
                }
            },
        );
    }

    /// r = W⁻¹·(λ \ (μ·e − W⁻¹ds ∘ W·dz)) − z
    fn target(&mut self, (_, z): Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]) {
        let (w, lambda) = (self.w.as_ref(), self.lambda.as_ref());
        let ([a, b], out) = (self.scratch.each_mut().map(V::as_mut), &mut out[..w.len()]);
        if let Some((ds, dz)) = predictor {
            rotate(w, -1.0, self.eta.recip(), &ds[..w.len()], a);
            rotate(w, 1.0, self.eta, &dz[..w.len()], b);
            let (head, a0, b0) = (dot(a, b), a[0], b[0]);
            a.iter_mut().zip(&*b).for_each(|(a, b)| *a = -(a0 * b + b0 * *a));
            a[0] = mu - head;
        } else {
            a.fill(0.0);
            a[0] = mu;
        }
        let head = hyperbolic(lambda, a) / determinant(lambda);
        let inverse = lambda[0].recip();
        a.iter_mut().zip(lambda).for_each(|(a, lambda)| *a = (*a - head * lambda) * inverse);
        a[0] = head;
        rotate(w, -1.0, self.eta.recip(), a, out);
        add_scaled(-1.0, z, out);
    }

    fn step(&mut self, _: Side, x: &[f64], dx: &[f64], limit: f64) -> f64 {
        let size = self.w.as_ref().len();
        let (x, dx) = (&x[..size], &dx[..size]);
        let head = x[0] + limit * dx[0];
        let tail: f64 = x[1..].iter().zip(&dx[1..]).map(|(x, dx)| (x + limit * dx).powi(2)).sum();
        if head > 0.0 && head * head > tail {
            return limit;
        }
        // The first positive root of det(x + t·dx) = c + 2b·t + a·t².
        let (a, b, c) = (hyperbolic(dx, dx), hyperbolic(x, dx), determinant(x).max(0.0));
        let root = (b * b - a * c).max(0.0).sqrt();
        let step = if b <= 0.0 { c / (root - b) } else { (root + b) / -a };
        if step >= 0.0 { step.min(limit) } else { 0.0 }
    }
}
