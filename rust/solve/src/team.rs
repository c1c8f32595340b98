//! The threads of one solve. Work is divided by its size alone, and never by the number of threads,
//! so that every number gives the same result.

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// A step of fewer seconds than this does not repay waking a thread.
const LEAST_SHARED_WORK: f64 = 0.01;

/// A thread takes this many small items at a time.
pub const CHUNK: usize = 1 << 14;

pub struct Team(Option<ThreadPool>);

impl Team {
    /// `step_work` is about the seconds of one step. If no thread can start, the caller works alone.
    pub fn new(threads: usize, step_work: f64) -> Self {
        let threads = threads.min((2.0 * step_work / LEAST_SHARED_WORK) as usize);
        let pool = || ThreadPoolBuilder::new().num_threads(threads).build().ok();
        Self((threads > 1).then(pool).flatten())
    }

    /// Within `work`, [`join`] and [`all`] use the team. Elsewhere they use the caller's thread.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

fn is_in_team() -> bool {
    rayon::current_thread_index().is_some()
}

pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if is_in_team() { rayon::join(first, second) } else { (first(), second()) }
}

/// Whether `work` succeeds on every item. After a failure, some may be left undone.
pub fn all<T: Send>(mut items: impl Iterator<Item = T>, work: impl Fn(T) -> bool + Sync) -> bool {
    if items.size_hint().1 == Some(1) || !is_in_team() {
        return items.all(work);
    }
    items.collect::<Vec<_>>().into_par_iter().with_max_len(1).all(&work)
}

pub fn each<T: Send>(items: impl Iterator<Item = T>, work: impl Fn(T) + Sync) {
    all(items, |item| {
        work(item);
        true
    });
}

/// out[k] = value(k)
pub fn fill<T: Send>(out: &mut [T], value: impl Fn(usize) -> T + Sync) {
    each(out.chunks_mut(CHUNK).enumerate(), |(number, out)| {
        out.iter_mut().zip(number * CHUNK..).for_each(|(out, k)| *out = value(k));
    });
}

/// out[k] = value(out[k], other[k])
#[inline(always)]
pub fn combine(out: &mut [f64], other: &[f64], value: impl Fn(f64, f64) -> f64 + Sync) {
    each(out.chunks_mut(CHUNK).zip(other.chunks(CHUNK)), |(out, other)| {
        out.iter_mut().zip(other).for_each(|(out, &other)| *out = value(*out, other));
    });
}

/// Cuts consecutive parts of these lengths off the front of a slice.
pub fn parts<T>(
    mut whole: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| whole.split_off_mut(..length).expect("the parts fit"))
}

/// Divides items into runs that each weigh about `share`, and returns where the runs start and end.
pub fn runs(weights: impl Iterator<Item = usize>, share: usize) -> Vec<usize> {
    let (mut starts, mut load, mut count) = (vec![0], 0, 0);
    for weight in weights {
        if load >= share {
            starts.push(count);
            load = 0;
        }
        (load, count) = (load + weight, count + 1);
    }
    starts.push(count);
    starts
}
