//! The Schur complement Aᵀ·D·A of the cones that have several rows.
//!
//! A thread takes a run of the matrix's columns, and adds to it from every cone that reaches it.

use crate::cones::{Cones, Entry};
use crate::linear::pattern::Pattern;
use crate::team;
use gridlift_lift::sparse::{Lists, Rows};

/// A run of columns has about this many entries of cones.
const RUN_ENTRIES: usize = 200_000;

/// A cone, by its place among the larger ones, and a range of its columns.
type Share = (usize, usize, usize);

pub struct Schur {
    /// For each cone in turn, its columns in the order of elimination, as (row of the cone, item of A).
    columns: Lists<(u32, u32)>,
    firsts: Vec<usize>,
    /// The first of the cones' cliques among the pattern's.
    first_clique: usize,
    /// For each run, what the cones have in it, and where its items start.
    shares: Lists<Share>,
    run_items: Vec<usize>,
}

/// Adds a clique for each larger cone: the columns of A that it has.
pub fn add_cliques(cones: &Cones, rows: &Rows, cliques: &mut Lists<u32>) {
    let mut columns = vec![];
    for (span, _) in &cones.proper[1..] {
        columns.extend(span.clone().flat_map(|row| &rows[row]).map(|term| term.0));
        columns.sort_unstable();
        columns.dedup();
        cliques.push(columns.drain(..));
    }
}

impl Schur {
    /// The cones' cliques start at `first_clique`, and each is in the order of elimination.
    pub fn new(cones: &Cones, rows: &Rows, pattern: &Pattern, first_clique: usize) -> Self {
        let (mut columns, mut firsts, mut items) = (Lists::default(), vec![0], vec![]);
        let (mut places, mut loads) = (Lists::default(), vec![0; pattern.position.len()]);
        for (span, _) in &cones.proper[1..] {
            items.clear();
            for (local, row) in (0..).zip(span.clone()) {
                let place = |k: usize| pattern.position[rows.items[k].0 as usize];
                items.extend(rows.span(row).map(|k| (place(k), local, k as u32)));
            }
            items.sort_unstable();
            let by_column = || items.chunk_by(|a, b| a.0 == b.0);
            places.push(by_column().map(|column| column[0].0));
            for column in by_column() {
                columns.push(column.iter().map(|x| (x.1, x.2)));
                loads[column[0].0] += column.len() * span.len();
            }
            firsts.push(columns.count());
        }
        let starts = team::runs(loads.into_iter(), RUN_ENTRIES);
        let run_of = |place: usize| starts.partition_point(|&start| start <= place) - 1;
        let mut shares = vec![];
        for (cone, places) in places.iter().enumerate() {
            let mut first = 0;
            while let Some(run) = places.get(first).map(|&place| run_of(place)) {
                let end = places.partition_point(|&place| place < starts[run + 1]);
                shares.push((run, (cone, std::mem::replace(&mut first, end), end)));
            }
        }
        let shares = Lists::grouped(starts.len() - 1, shares.iter().copied());
        let run_items = starts.iter().map(|&column| pattern.lower.starts[column]).collect();
        Self { columns, firsts, first_clique, shares, run_items }
    }

    /// Overwrites the matrix, whose items `slots` give for each clique.
    pub fn write<T: Entry>(
        &self,
        (cones, rows): (&Cones, &Rows),
        slots: &Lists<u32>,
        out: &mut [T],
    ) {
        let runs = team::parts(out, self.run_items.windows(2).map(|run| run[1] - run[0]));
        team::each(runs.enumerate(), |(run, out)| {
            out.fill(T::default());
            let (mut product, base) = (vec![], self.run_items[run]);
            for &(number, first, end) in &self.shares[run] {
                let (span, cone) = &cones.proper[1 + number];
                let columns = self.firsts[number]..self.firsts[number + 1];
                let skipped = first * (2 * columns.len() + 1 - first) / 2;
                let mut slots = slots[self.first_clique + number][skipped..].iter();
                product.resize(span.len(), T::default());
                for j in columns.start + first..columns.start + end {
                    product.fill(T::default());
                    for &(row, item) in &self.columns[j] {
                        let weight = rows.items[item as usize].1;
                        T::add_column(cone.as_ref(), row as usize, weight, &mut product);
                    }
                    T::with_fused_products(
                        #[inline(always)]
                        || {
                            for (i, &slot) in (j..columns.end).zip(&mut slots) {
                                let sum = &mut out[slot as usize - base];
                                for &(row, item) in &self.columns[i] {
                                    let weight = rows.items[item as usize].1.into();
                                    *sum = sum.plus_product(weight, product[row as usize]);
                                }
                            }
                        },
                    );
                }
            }
        });
    }
}
