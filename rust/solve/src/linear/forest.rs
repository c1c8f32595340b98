//! The structure of a sparse factor as dense panels, in an order in which threads can share them.
//!
//! Panels are stored in waves. A wave consists of groups that need nothing from one another: first
//! all the small subtrees, and then single panels. So what a panel reads is finished, and lies apart
//! from all that is being written.

use crate::team;
use gridlift_lift::sparse::Lists;

const WIDEST: usize = 128;
/// A panel of up to so many columns may hold this share of zeros, in return for longer loops.
const ZERO_SHARES: [(usize, f64); 3] = [(4, 0.5), (16, 0.25), (WIDEST, 0.06)];
/// A subtree is one group if it has at most this share of the work, or that many products.
const GROUP_SHARE: f64 = 0.01;
const LEAST_GROUP: f64 = 2e5;
/// Adding an entry to another panel takes as long as this many products.
const SCATTER_WORK: usize = 8;

/// `count` rows of an earlier panel, from `start` on, are columns of the one that it updates.
#[derive(Clone, Copy, Default)]
pub struct Update {
    pub source: usize,
    pub start: usize,
    pub count: usize,
}

pub struct Forest {
    /// Each panel's rows. The first of them are its columns.
    pub rows: Lists<u32>,
    pub widths: Vec<usize>,
    /// Where each panel's values start, and where the last one's end.
    pub offsets: Vec<usize>,
    pub updates: Lists<Update>,
    /// For each update, the panel's place for each of the source's rows from `start` on.
    pub landings: Lists<u32>,
    /// For each item of the matrix, by columns, the place of its row in the panel.
    pub places: Lists<u32>,
    /// The item of `rows` at which each row is a column.
    pub homes: Vec<u32>,
    /// For each wave, the panels at which its groups start, and at which the last ends.
    waves: Lists<usize>,
}

/// What a panel may read of an array that is laid out by panels.
#[derive(Clone, Copy)]
pub struct Finished<'a, T>([(usize, &'a [T]); 2]);

impl<'a, T> Finished<'a, T> {
    #[inline(always)]
    pub fn from(&self, offset: usize) -> &'a [T] {
        let [(near, group), (far, waves)] = self.0;
        let within = offset.wrapping_sub(near);
        if within < group.len() { &group[within..] } else { &waves[offset - far..] }
    }
}

/// The rows and the width of each panel, in the order of elimination.
fn panels(lower: &Lists<usize>) -> (Lists<u32>, Vec<usize>) {
    let size = lower.count();
    let (mut done, mut widths) = (Lists::<u32>::default(), vec![]);
    let (mut first_child, mut sibling) = (vec![None; size], vec![]);
    let (mut marks, mut rows) = (vec![usize::MAX; size], Vec::<u32>::new());
    let (mut first, mut zeros) = (0, 0);
    let mut j = 0;
    while first < size {
        let (width, known) = (j - first, rows.len());
        if j < size && (width == 0 || marks[j] == first && width < WIDEST) {
            let mut add = |row: usize| {
                if std::mem::replace(&mut marks[row], first) != first {
                    rows.push(row as u32);
                }
            };
            lower[j].iter().copied().for_each(&mut add);
            for child in std::iter::successors(first_child[j], |&child: &usize| sibling[child]) {
                done[child][widths[child]..].iter().for_each(|&row| add(row as usize));
            }
            zeros += (rows.len() - known) * width;
            let share = ZERO_SHARES.iter().find(|limit| width < limit.0).map_or(0.0, |x| x.1);
            if zeros as f64 <= share * ((width + 1) * rows.len()) as f64 {
                j += 1;
                continue;
            }
        }
        rows.truncate(known);
        rows.sort_unstable();
        let parent = rows.get(width).map(|&row| &mut first_child[row as usize]);
        sibling.push(parent.and_then(|parent| parent.replace(widths.len())));
        done.push(rows.drain(..));
        widths.push(width);
        (first, zeros) = (j, 0);
    }
    (done, widths)
}

/// Each update with the panel that it goes to, given the panel of each column.
fn updates<'a>(
    (rows, widths): (&'a Lists<u32>, &'a [usize]),
    owners: &'a [usize],
) -> Vec<(usize, Update)> {
    let mut found = vec![];
    for (source, (rows, &width)) in rows.iter().zip(widths).enumerate() {
        let mut start = width;
        for run in rows[width..].chunk_by(|&a, &b| owners[a as usize] == owners[b as usize]) {
            found.push((owners[run[0] as usize], Update { source, start, count: run.len() }));
            start += run.len();
        }
    }
    found
}

fn owners(rows: &Lists<u32>, widths: &[usize]) -> Vec<usize> {
    let mut owners = vec![0; widths.iter().sum()];
    for (panel, (rows, &width)) in rows.iter().zip(widths).enumerate() {
        owners[rows[0] as usize..][..width].fill(panel);
    }
    owners
}

/// For each panel, its wave and the last panel of its group.
fn turns(rows: &Lists<u32>, widths: &[usize]) -> Vec<(usize, usize)> {
    let owners = owners(rows, widths);
    let parent = |k: usize| rows[k].get(widths[k]).map(|&row| owners[row as usize]);
    let mut work: Vec<_> = rows.iter().zip(widths).map(|(r, w)| (r.len() * w * w) as f64).collect();
    for (target, Update { source, start, count }) in updates((rows, widths), &owners) {
        work[target] +=
            ((rows[source].len() - start) * count * (widths[source] + SCATTER_WORK)) as f64;
    }
    let most = LEAST_GROUP.max(GROUP_SHARE * work.iter().sum::<f64>());
    let mut turns: Vec<_> = (0..widths.len()).map(|k| (0, k)).collect();
    for (k, parent) in (0..widths.len()).filter_map(|k| Some((k, parent(k)?))) {
        work[parent] += work[k];
        if work[parent] > most {
            turns[parent].0 = turns[parent].0.max(turns[k].0 + 1);
        }
    }
    for (k, parent) in (0..widths.len()).rev().filter_map(|k| Some((k, parent(k)?))) {
        if turns[parent].0 == 0 {
            turns[k] = turns[parent];
        }
    }
    turns
}

impl Forest {
    /// `lower` is in the order of elimination, and each column has its diagonal first.
    pub fn new(lower: &Lists<usize>) -> Self {
        let (found, found_widths) = panels(lower);
        let turns = turns(&found, &found_widths);
        let mut order: Vec<_> = (0..turns.len()).collect();
        order.sort_by_key(|&k| turns[k]);
        let (mut rows, mut waves, mut offsets) = (Lists::default(), Lists::default(), vec![0]);
        let widths: Vec<_> = order.iter().map(|&k| found_widths[k]).collect();
        for wave in order.chunk_by(|&a, &b| turns[a].0 == turns[b].0) {
            let groups = wave.chunk_by(|&a, &b| turns[a] == turns[b]);
            let ends = groups.scan(rows.count(), |end, group| {
                *end += group.len();
                Some(*end)
            });
            waves.push([rows.count()].into_iter().chain(ends));
            for &k in wave {
                offsets.push(offsets[rows.count()] + found[k].len() * found_widths[k]);
                rows.push(found[k].iter().copied());
            }
        }
        let updates = updates((&rows, &widths), &owners(&rows, &widths));
        let updates = Lists::grouped(widths.len(), updates.iter().copied());
        let places = Lists { starts: lower.starts.clone(), items: vec![0; lower.items.len()] };
        let (landings, homes) = (Lists::default(), vec![0; lower.count()]);
        let mut forest = Self { rows, widths, offsets, updates, landings, places, homes, waves };
        forest.find_places(lower);
        forest
    }

    fn find_places(&mut self, lower: &Lists<usize>) {
        let mut place_of = vec![0; lower.count()];
        for (panel, rows) in self.rows.iter().enumerate() {
            (0..).zip(rows).for_each(|(place, &row)| place_of[row as usize] = place);
            for update in &self.updates[panel] {
                let rows = &self.rows[update.source][update.start..];
                self.landings.push(rows.iter().map(|&row| place_of[row as usize]));
            }
            for j in rows[..self.widths[panel]].iter().map(|&j| j as usize) {
                self.homes[j] = self.rows.starts[panel] as u32 + place_of[j];
                let places = self.places.items[lower.span(j)].iter_mut();
                places.zip(&lower[j]).for_each(|(place, &row)| *place = place_of[row]);
            }
        }
    }

    /// Does `work` on each panel's part of `data`, which `offsets` give, after all the panels that
    /// update it or, if `backward`, that it updates. Each group has a scratch of its own.
    pub fn sweep<T: Send + Sync, S: Default>(
        &self,
        (data, offsets): (&mut [T], &[usize]),
        backward: bool,
        work: impl Fn(usize, &mut [T], Finished<T>, &mut S) -> bool + Sync,
    ) -> bool {
        let turn = |k: usize, count: usize| if backward { count - 1 - k } else { k };
        (0..self.waves.count()).all(|wave| {
            let starts = &self.waves[turn(wave, self.waves.count())];
            let (own, far) =
                apart(data, 0, offsets[starts[0]]..offsets[starts[starts.len() - 1]], backward);
            let lengths = starts.windows(2).map(|group| offsets[group[1]] - offsets[group[0]]);
            team::all(starts.windows(2).zip(team::parts(own, lengths)), |(group, data)| {
                let (count, mut scratch) = (group[1] - group[0], S::default());
                (0..count).map(|k| group[0] + turn(k, count)).all(|panel| {
                    let span = offsets[panel]..offsets[panel + 1];
                    let (own, near) = apart(data, offsets[group[0]], span, backward);
                    work(panel, own, Finished([near, far]), &mut scratch)
                })
            })
        })
    }
}

/// A span of data that starts at `base`, and with its offset all that comes before it, or after.
fn apart<T>(
    data: &mut [T],
    base: usize,
    span: std::ops::Range<usize>,
    after: bool,
) -> (&mut [T], (usize, &[T])) {
    let (before, rest) = data.split_at_mut(span.start - base);
    let (own, later) = rest.split_at_mut(span.len());
    (own, if after { (span.end, later) } else { (base, before) })
}
