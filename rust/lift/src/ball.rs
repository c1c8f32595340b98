//! Numbers that carry a bound on their own rounding error.

use num_complex::Complex64;
use std::ops::{Add, Mul, Neg, Sub};

/// Covers underflow in a product, and is large enough that its own square is a normal number.
const UNDERFLOW: f64 = 1e-150;

/// A real or complex floating-point number.
pub trait Number:
    Copy
    + PartialEq
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
{
    /// |re| + |im|: no less than the modulus, and cheaper.
    fn size(self) -> f64;
}

impl Number for f64 {
    #[inline]
    fn size(self) -> f64 {
        self.abs()
    }
}

impl Number for Complex64 {
    #[inline]
    fn size(self) -> f64 {
        self.l1_norm()
    }
}

/// Raises a nonnegative result of up to a dozen sums and products above its exact value.
#[inline]
pub fn inflate(value: f64) -> f64 {
    value * (1.0 + 16.0 * f64::EPSILON)
}

/// An exact number that lies within `radius` of `mid`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ball<T> {
    pub mid: T,
    pub radius: f64,
}

impl<T: Number> Ball<T> {
    pub fn exact(mid: T) -> Self {
        Self { mid, radius: 0.0 }
    }

    /// Whether this is zero beyond doubt.
    pub fn vanishes(self) -> bool {
        self.radius == 0.0 && self.mid.size() == 0.0
    }

    /// An upper bound on the modulus.
    pub fn magnitude(self) -> f64 {
        inflate(self.mid.size() + self.radius)
    }

    pub fn widened(self, error: f64) -> Self {
        Self { mid: self.mid, radius: inflate(self.radius + error) }
    }
}

impl Ball<f64> {
    pub fn lower(self) -> f64 {
        if self.radius == 0.0 { self.mid } else { (self.mid - self.radius).next_down() }
    }

    pub fn upper(self) -> f64 {
        -(-self).lower()
    }
}

impl Ball<Complex64> {
    pub fn conj(self) -> Self {
        Self { mid: self.mid.conj(), radius: self.radius }
    }

    pub fn re(self) -> Ball<f64> {
        Ball { mid: self.mid.re, radius: self.radius }
    }

    pub fn im(self) -> Ball<f64> {
        Ball { mid: self.mid.im, radius: self.radius }
    }
}

impl From<Ball<f64>> for Ball<Complex64> {
    fn from(real: Ball<f64>) -> Self {
        Self { mid: real.mid.into(), radius: real.radius }
    }
}

impl<T: Number> Neg for Ball<T> {
    type Output = Self;
    fn neg(self) -> Self {
        Self { mid: -self.mid, radius: self.radius }
    }
}

impl<T: Number> Add for Ball<T> {
    type Output = Self;
    /// Knuth's two-sum finds the rounding error exactly, so exact sums stay exact.
    fn add(self, other: Self) -> Self {
        let mid = self.mid + other.mid;
        let share = mid - self.mid;
        let lost = (self.mid - (mid - share)) + (other.mid - share);
        Self { mid, radius: inflate(self.radius + other.radius + lost.size()) }
    }
}

impl<T: Number> Sub for Ball<T> {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<T: Number> Mul for Ball<T> {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let mid = self.mid * other.mid;
        let is_sign = |x: Self| x.radius == 0.0 && (x.mid == 1.0.into() || x.mid == (-1.0).into());
        if is_sign(self) || is_sign(other) {
            return Self { mid, radius: self.radius + other.radius };
        }
        if self.vanishes() || other.vanishes() {
            return Self::exact(mid);
        }
        let (a, b) = (self.mid.size(), other.mid.size());
        // A complex product is off by at most √5·ε/2 of its modulus.
        let rounding = 2.0 * f64::EPSILON * (a * b) + UNDERFLOW;
        let spread = a * other.radius + b * self.radius + self.radius * other.radius;
        Self { mid, radius: inflate(spread + rounding) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_covers_what_it_loses() {
        let sum = Ball::exact(1e16) + Ball::exact(1.0) - Ball::exact(1e16);
        assert_ne!(sum.mid, 1.0);
        assert!(sum.lower() <= 1.0 && 1.0 <= sum.upper());
    }

    #[test]
    fn a_product_covers_its_rounding_error() {
        let (a, b) = (0.1_f64, 0.7_f64);
        let product = Ball::exact(a) * Ball::exact(b);
        let lost = a.mul_add(b, -product.mid).abs();
        assert!(lost > 0.0 && lost <= product.radius);
    }

    #[test]
    fn cancellation_of_exact_numbers_is_exact() {
        let x = Ball::exact(0.3);
        assert!((x + x * Ball::exact(-1.0)).vanishes());
    }
}
