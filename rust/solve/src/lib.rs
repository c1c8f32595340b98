//! Solvers for assembled programs.
//!
//! Solvers only suggest. A number is a bound once it comes out of [`gridlift_certify::bound::certify`].

mod cones;
pub mod conic;
pub mod flips;
pub mod flow;
pub mod linear;
pub mod local;
pub mod lowrank;
mod newton;
mod schur;
pub mod smooth;
mod team;
pub mod windows;

/// Asked once in each iteration whether time is up or the user has interrupted.
pub type Stop<'a> = &'a dyn Fn() -> bool;

/// Why a solver returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Converged,
    Cutoff,
    Infeasible,
    Stalled,
    Stopped,
}

/// What a solver suggests for a program.
#[derive(Clone, Debug)]
pub struct Suggestion {
    pub status: Status,
    pub moments: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub iterations: usize,
}
