//! Basis expansion: the fewest new monomials, then those of lowest degree, with which each wanted
//! monomial is a product of two entries of the basis.

use crate::monomial::{Monomial, Table};
use crate::sparse::Lists;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Pairs that the exact search may look at. Past that, the best cover so far stands.
const EXACT_EFFORT: usize = 2_000_000;

/// How much more a candidate scores for completing a pair than for being half of one.
const COMPLETING: usize = 4;

struct Cover<'a> {
    table: &'a Table,
    /// For each missing monomial, the pairs that give it.
    pairs: Lists<(Monomial, Monomial)>,
    chosen: Vec<bool>,
}

/// The monomials to add to `basis`, by rising degree.
pub fn expansion(table: &mut Table, basis: &[Monomial], wanted: &[Monomial]) -> Vec<Monomial> {
    let mut all = Lists::default();
    wanted.iter().for_each(|&monomial| all.push(table.splits(monomial)));
    let mut cover = Cover { table, pairs: Lists::default(), chosen: vec![false; table.count()] };
    basis.iter().for_each(|&monomial| cover.chosen[monomial as usize] = true);
    for pairs in all.iter() {
        if !cover.gives(pairs) {
            cover.pairs.push(pairs.iter().copied());
        }
    }
    let mut best = cover.greedy();
    cover.search(&mut vec![], &mut best, &mut EXACT_EFFORT.clone());
    best.sort_by_key(|&monomial| (table.degree(monomial), table.factors(monomial)));
    best
}

impl Cover<'_> {
    fn has(&self, monomial: Monomial) -> bool {
        self.chosen[monomial as usize]
    }

    fn set(&mut self, monomials: &[Monomial], chosen: bool) {
        monomials.iter().for_each(|&monomial| self.chosen[monomial as usize] = chosen);
    }

    fn gives(&self, pairs: &[(Monomial, Monomial)]) -> bool {
        pairs.iter().any(|&(a, b)| self.has(a) && self.has(b))
    }

    fn cost(&self, added: &[Monomial]) -> (usize, usize, usize) {
        let degrees = added.iter().map(|&monomial| self.table.degree(monomial));
        (added.len(), degrees.clone().max().unwrap_or(0), degrees.sum())
    }

    fn score(&self, candidate: Monomial, targets: &[usize]) -> usize {
        let completes = |&(a, b): &(Monomial, Monomial)| {
            (a == candidate || self.has(a)) && (b == candidate || self.has(b))
        };
        let open = targets.iter().map(|&t| &self.pairs[t]).filter(|pairs| !self.gives(pairs));
        open.map(|pairs| if pairs.iter().any(completes) { COMPLETING } else { 1 }).sum()
    }

    /// For each monomial, the missing ones of which it is a factor.
    fn targets(&self) -> Lists<usize> {
        let mut uses: Vec<_> = (0..self.pairs.count())
            .flat_map(|t| self.pairs[t].iter().flat_map(move |&(a, b)| [(a, t), (b, t)]))
            .collect();
        uses.sort_unstable();
        uses.dedup();
        Lists::grouped(self.chosen.len(), uses.iter().map(|&(factor, t)| (factor as usize, t)))
    }

    /// Adds the best-scoring candidate until all is covered, then drops what became needless.
    fn greedy(&mut self) -> Vec<Monomial> {
        let targets = self.targets();
        let rank = |cover: &Self, m: Monomial| {
            (cover.score(m, &targets[m as usize]), Reverse(cover.table.degree(m)), Reverse(m))
        };
        let candidates = (0..self.chosen.len() as Monomial).filter(|&m| !self.has(m));
        let mut queue: BinaryHeap<_> = candidates.map(|m| rank(self, m)).collect();
        let mut added = vec![];
        while let Some(entry @ (score, _, Reverse(candidate))) = queue.pop() {
            if score == 0 || self.has(candidate) {
                continue;
            }
            let current = rank(self, candidate);
            if current < entry {
                queue.push(current);
                continue;
            }
            self.set(&[candidate], true);
            added.push(candidate);
            // Only the candidate's partners can have gained by it.
            let pairs = targets[candidate as usize].iter().flat_map(|&t| &self.pairs[t]);
            let partners = pairs.filter(|p| p.0 == candidate || p.1 == candidate);
            let partners = partners.map(|&(a, b)| a ^ b ^ candidate).filter(|&m| !self.has(m));
            queue.extend(partners.map(|m| rank(self, m)));
        }
        added.retain(|&monomial| {
            self.set(&[monomial], false);
            let needed = targets[monomial as usize].iter().any(|&t| !self.gives(&self.pairs[t]));
            self.set(&[monomial], needed);
            needed
        });
        self.set(&added, false);
        added
    }

    /// Branch and bound over the pairs of the open monomial that has the fewest.
    fn search(&mut self, added: &mut Vec<Monomial>, best: &mut Vec<Monomial>, effort: &mut usize) {
        *effort = effort.saturating_sub(self.pairs.items.len());
        if *effort == 0 || self.cost(added) >= self.cost(best) {
            return;
        }
        let open = self.pairs.iter().filter(|pairs| !self.gives(pairs));
        let Some(pairs) = open.min_by_key(|pairs| pairs.len()) else {
            return best.clone_from(added);
        };
        for (a, b) in Vec::from(pairs) {
            let depth = added.len();
            for factor in [a, b] {
                if !self.has(factor) {
                    self.set(&[factor], true);
                    added.push(factor);
                }
            }
            self.search(added, best, effort);
            self.set(&added[depth..], false);
            added.truncate(depth);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monomial::{Kind, ONE, Symbol};

    fn monomial(table: &mut Table, variables: &[usize]) -> Monomial {
        table.intern(&variables.iter().map(|&k| Symbol::new(k, Kind::Real)).collect::<Vec<_>>())
    }

    #[test]
    fn one_shared_factor_beats_two_squares() {
        let mut table = Table::default();
        let basis = [ONE, monomial(&mut table, &[0]), monomial(&mut table, &[1])];
        let wanted = [monomial(&mut table, &[0, 0, 1]), monomial(&mut table, &[0, 1, 1])];
        assert_eq!(expansion(&mut table, &basis, &wanted), [monomial(&mut table, &[0, 1])]);
    }

    #[test]
    fn the_lowest_degree_breaks_ties() {
        let mut table = Table::default();
        let basis = [ONE, monomial(&mut table, &[0])];
        let wanted = [monomial(&mut table, &[0, 0, 0, 0])];
        assert_eq!(expansion(&mut table, &basis, &wanted), [monomial(&mut table, &[0, 0])]);
    }
}
