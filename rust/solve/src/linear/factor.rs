//! The factor of a sparse symmetric matrix on a fixed pattern.

use super::panels::Panels;
use super::real::Wide;
use super::supernodes::{Pivot, Supernodes, zeros};
use gridlift_lift::sparse::Lists;

/// A pivot that is smaller than this, or of the wrong sign, is noise.
const LEAST_PIVOT: f64 = 1e-13;
const LEAST_WIDE_PIVOT: f64 = 1e-25;

/// Replaces such a pivot. A huge one leaves its unknown unmoved, where a tiny one would blow it up.
const STAND_IN_PIVOT: f64 = 1e32;

/// Up to this many products a column, panels are narrow enough for plain loops to be the faster.
const NARROW_PRODUCTS: usize = 4000;
/// Beyond this many items, finding that out would take more memory than it could repay.
const MOST_NARROW_ITEMS: usize = 1 << 20;

pub struct Factor {
    method: Method,
    /// The sign of each pivot of a quasi-definite matrix, or nothing for a definite one.
    signs: Option<Vec<i8>>,
    wide: Vec<Wide>,
}

enum Method {
    Narrow(Box<Panels>, Lists<usize>),
    Broad(Box<Supernodes>),
}

fn guard(signs: Option<&[i8]>, least: f64) -> impl Pivot {
    move |column: usize, pivot: f64| match signs.map(|signs| f64::from(signs[column])) {
        _ if !pivot.is_finite() => None,
        Some(sign) => Some(if sign * pivot > least { pivot } else { sign * STAND_IN_PIVOT }),
        None => (pivot > 0.0).then_some(pivot),
    }
}

impl Factor {
    /// `lower` is in the order of elimination. None if the factor does not fit in memory.
    pub fn new(lower: Lists<usize>, signs: Option<Vec<i8>>) -> Option<Self> {
        let small = lower.items.len() <= MOST_NARROW_ITEMS;
        let panels = small.then(|| Panels::new(&lower, NARROW_PRODUCTS * lower.count())).flatten();
        let method = match panels {
            Some(panels) => Method::Narrow(Box::new(panels), lower),
            None => Method::Broad(Box::new(Supernodes::new(&lower)?)),
        };
        Some(Self { method, signs, wide: vec![] })
    }

    /// Takes the matrix by the items of the pattern. False if one that should be definite is not.
    pub fn factorize(&mut self, matrix: &[f64]) -> bool {
        let pivot = guard(self.signs.as_deref(), LEAST_PIVOT);
        match &mut self.method {
            Method::Narrow(panels, _) => panels.factorize(matrix, pivot),
            Method::Broad(factor) => factor.factorize(matrix, pivot),
        }
    }

    /// The same with twice the digits. None if that does not fit in memory.
    pub fn factorize_wide(&mut self, matrix: &[Wide]) -> Option<bool> {
        let factor = match &mut self.method {
            Method::Broad(factor) => factor,
            Method::Narrow(_, lower) => {
                self.method = Method::Broad(Box::new(Supernodes::new(lower)?));
                return self.factorize_wide(matrix);
            }
        };
        if self.wide.is_empty() {
            self.wide = zeros(factor.size())?;
        }
        let pivot = guard(self.signs.as_deref(), LEAST_WIDE_PIVOT);
        Some(factor.factorize_wide(matrix, &mut self.wide, pivot))
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        match &mut self.method {
            Method::Narrow(panels, _) => panels.solve(rhs),
            Method::Broad(factor) => factor.solve(rhs),
        }
    }
}
