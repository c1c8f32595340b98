//! The time limit and Ctrl-C, for calls that run without the GIL.

use gridlift_solve::Stop;
use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// How often Python's signal handlers get to run.
const POLL_SECONDS: f64 = 0.1;

#[pyclass(frozen, module = "gridlift._core")]
pub struct Deadline {
    start: Instant,
    seconds: f64,
    cancelled: AtomicBool,
}

#[pymethods]
impl Deadline {
    #[new]
    fn new(seconds: f64) -> Self {
        Self { start: Instant::now(), seconds, cancelled: AtomicBool::new(false) }
    }

    fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    #[getter]
    fn cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    #[getter]
    fn elapsed(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    #[getter]
    fn remaining(&self) -> f64 {
        if self.cancelled() { 0.0 } else { (self.seconds - self.elapsed()).max(0.0) }
    }

    #[getter]
    fn expired(&self) -> bool {
        self.remaining() == 0.0
    }
}

impl Deadline {
    /// Runs `work` without the GIL. What a signal handler raises stops it, and is raised here.
    pub fn run<T: Send>(&self, py: Python<'_>, work: impl FnOnce(Stop) -> T + Send) -> PyResult<T> {
        py.detach(|| {
            let (polled, raised) = (Cell::new(self.elapsed()), RefCell::new(None));
            let result = work(&|| {
                if raised.borrow().is_none() && self.elapsed() > polled.get() + POLL_SECONDS {
                    polled.set(self.elapsed());
                    raised.replace(Python::attach(|py| py.check_signals().err()));
                }
                self.expired() || raised.borrow().is_some()
            });
            raised.into_inner().map_or(Ok(result), Err)
        })
    }
}
