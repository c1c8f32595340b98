//! Products with a sparse matrix of very short rows.
//!
//! A loop over each row would mispredict at nearly every row's end. One flat loop over the entries
//! does not, and in these orders no sum waits for the one before it.

use crate::team;
use gridlift_lift::sparse::{Lists, Rows};

/// The place of a result, the place of an input, and the entry between them.
type Entry = (u32, u32, f64);

/// A thread takes results with about this many entries at a time.
const RUN_ENTRIES: usize = 100_000;

pub struct Product {
    direct: Entries,
    transposed: Entries,
}

struct Entries {
    /// For each run of results, its entries in the order of their inputs.
    entries: Lists<Entry>,
    /// The item of the matrix for each entry.
    sources: Vec<u32>,
    runs: Vec<usize>,
}

impl Entries {
    /// Takes each item of the matrix as an entry, with the numbers of results and of inputs.
    fn new(given: &[Entry], results: usize, inputs: usize) -> Self {
        let mut counts = vec![0; results];
        given.iter().for_each(|entry| counts[entry.0 as usize] += 1);
        let runs = team::runs(counts.into_iter(), RUN_ENTRIES);
        let by_input = (0..).zip(given).map(|(k, entry)| (entry.1 as usize, k));
        let by_input: Vec<u32> = Lists::grouped(inputs, by_input).items;
        let run = |k: u32| runs.partition_point(|&start| start <= given[k as usize].0 as usize) - 1;
        let Lists { starts, items: sources } =
            Lists::grouped(runs.len() - 1, by_input.iter().map(|&k| (run(k), k)));
        let items = sources.iter().map(|&k| given[k as usize]).collect();
        Self { entries: Lists { starts, items }, sources, runs }
    }

    fn accumulate(&self, scale: f64, input: &[f64], out: &mut [f64]) {
        let parts = team::parts(out, self.runs.windows(2).map(|run| run[1] - run[0]));
        team::each(parts.zip(self.entries.iter()).zip(&self.runs), |((out, entries), &first)| {
            for &(to, from, value) in entries {
                out[to as usize - first] += scale * value * input[from as usize];
            }
        });
    }
}

impl Product {
    pub fn new(rows: &Rows, columns: usize) -> Self {
        let entries =
            (0..).zip(rows.iter()).flat_map(|(i, row)| row.iter().map(move |x| (i, x.0, x.1)));
        let mut entries: Vec<_> = entries.collect();
        let direct = Entries::new(&entries, rows.count(), columns);
        entries.iter_mut().for_each(|entry| *entry = (entry.1, entry.0, entry.2));
        Self { direct, transposed: Entries::new(&entries, columns, rows.count()) }
    }

    /// Takes the values of a matrix with the same pattern.
    pub fn reload(&mut self, rows: &Rows) {
        for Entries { entries, sources, .. } in [&mut self.direct, &mut self.transposed] {
            let values = sources.iter().map(|&k| rows.items[k as usize].1);
            entries.items.iter_mut().zip(values).for_each(|(entry, value)| entry.2 = value);
        }
    }

    /// out += scale·A·x
    pub fn add(&self, scale: f64, x: &[f64], out: &mut [f64]) {
        self.direct.accumulate(scale, x, out);
    }

    /// out += scale·Aᵀ·z
    pub fn add_transposed(&self, scale: f64, z: &[f64], out: &mut [f64]) {
        self.transposed.accumulate(scale, z, out);
    }
}
