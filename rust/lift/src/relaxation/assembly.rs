//! Gathers drafts into a program: gives the moments their columns, and leaves out what is needless.

use super::draft::{Draft, Reduced};
use crate::moments::{Moments, Part};
use crate::monomial::ONE;
use crate::polynomial::Term;
use crate::program::{Cone, DERIVED, Program, Shape};
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};
use std::ops::Range;

/// A constant row that is off by less than this is rounding noise, and would only upset a solver.
const CONSTANT_NOISE: f64 = 1e-10;
/// A row is slack if its constant is this many times what its other terms can reach. On a small box
/// such rows have constants large enough to drown the rest.
const SLACK_RATIO: f64 = 2.0;

/// Which cones an assembly leaves out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pruning {
    Nothing,
    /// Those that are constant and hold, are rounding noise, or are stated twice.
    Needless,
    /// Also inequalities that hold with much room on the whole box.
    Slack,
}

pub struct Assembly {
    pub program: Program,
    pub pruning: Pruning,
    /// The first cone with each hash, to find those that are stated twice.
    seen: FxHashMap<u64, usize>,
}

impl Assembly {
    pub fn new(moments: Moments, reduced: &Reduced, objective: &[Term], pruning: Pruning) -> Self {
        let mut draft = Draft::default();
        draft.add_terms(reduced, objective, Part::Re, 1.0);
        draft.end_row(&moments, DERIVED);
        let mut program = Program::new(moments);
        let terms = draft.rows[0].iter();
        program.objective =
            terms.map(|&(m, part, x)| (program.moments.column(m, part), x)).collect();
        program.objective_error = draft.errors[0];
        Self { program, pruning, seen: Default::default() }
    }

    /// Appends the draft's cones, and returns the numbers of those that it kept.
    pub fn absorb(&mut self, draft: &Draft) -> Vec<usize> {
        let (mut kept, mut start) = (vec![], 0);
        for &(shape, end, number) in &draft.cones {
            let rows = std::mem::replace(&mut start, end)..end;
            let prunes = shape != Shape::Square && self.pruning != Pruning::Nothing;
            if prunes && self.is_needless(draft, shape, rows.clone()) {
                continue;
            }
            let Program { moments, rows: matrix, .. } = &mut self.program;
            let cone = Cone { shape, rows: matrix.count()..matrix.count() + rows.len() };
            for row in rows.clone().map(|row| &draft.rows[row]) {
                matrix.push(row.iter().map(|&(m, part, value)| (moments.column(m, part), value)));
            }
            if prunes && self.is_repeated(&cone) {
                self.program.rows.truncate(cone.rows.start);
                continue;
            }
            self.program.errors.extend(&draft.errors[rows.clone()]);
            self.program.origins.extend(&draft.origins[rows]);
            self.program.cones.push(cone);
            kept.push(number);
        }
        kept
    }

    fn is_needless(&self, draft: &Draft, shape: Shape, rows: Range<usize>) -> bool {
        self.always_holds(draft, shape, rows.clone())
            || rows.into_iter().all(|row| self.is_noise(draft, row))
    }

    /// Whether a row is within its own rounding error of zero all over the box, as a product with
    /// 1 − β is once β is 1. A solver would scale what is left up to a constraint, and a false one.
    fn is_noise(&self, draft: &Draft, row: usize) -> bool {
        let reach = draft.rows[row].iter().map(|x| x.2.abs() * self.program.moments.magnitude(x.0));
        reach.sum::<f64>() <= draft.errors[row]
    }

    fn always_holds(&self, draft: &Draft, shape: Shape, rows: Range<usize>) -> bool {
        let items = &draft.rows.items[draft.rows.starts[rows.start]..draft.rows.starts[rows.end]];
        if items.iter().any(|item| item.0 != ONE) {
            let reach =
                || items[1..].iter().map(|x| x.2.abs() * self.program.moments.magnitude(x.0));
            return (self.pruning, shape, items[0].0) == (Pruning::Slack, Shape::Nonnegative, ONE)
                && items[0].2 > SLACK_RATIO * reach().sum::<f64>();
        }
        let mut values = rows.map(|row| draft.rows[row].first().map_or(0.0, |item| item.2));
        let head = values.next().unwrap_or(0.0);
        let margin = match shape {
            Shape::Zero => -head.abs(),
            Shape::SecondOrder => head - values.map(|value| value * value).sum::<f64>().sqrt(),
            _ => head,
        };
        margin >= -CONSTANT_NOISE
    }

    fn is_repeated(&mut self, cone: &Cone) -> bool {
        let Program { cones, rows, .. } = &self.program;
        let mut hasher = FxHasher::default();
        cone.shape.hash(&mut hasher);
        let items = &rows.items[rows.starts[cone.rows.start]..];
        items.iter().for_each(|(k, value)| (k, value.to_bits()).hash(&mut hasher));
        let first = *self.seen.entry(hasher.finish()).or_insert(cones.len());
        cones.get(first).is_some_and(|twin| {
            (twin.shape, twin.rows.len()) == (cone.shape, cone.rows.len())
                && twin.rows.clone().zip(cone.rows.clone()).all(|(a, b)| rows[a] == rows[b])
        })
    }
}
