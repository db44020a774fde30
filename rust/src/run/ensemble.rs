//! Parallel runs, polled so that Ctrl-C works.

use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use rayon::prelude::*;

use crate::engines::{Case, Control};
use crate::error::{Error, Result, require};
use crate::memory::zeroed;
use crate::model::Model;
use crate::model::validate::MAX_CELLS;
use crate::run::Run;
use crate::run::triggers::Spell;

const MAX_THREADS: usize = 4096;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Ensemble {
    /// Indexed by run, column, day, group.
    pub tables: Vec<f64>,
    pub records: Vec<Record>,
}

/// What a run leaves besides its table.
#[derive(Debug, PartialEq)]
pub struct Record {
    pub events: u64,
    pub discarded: u16,
    pub spells: Vec<Spell>,
    pub cases: Vec<Case>,
}

pub fn simulate(
    model: &Arc<Model>,
    seed: u64,
    runs: Range<u32>,
    threads: usize,
    control: &Control,
) -> Result<Ensemble> {
    let cells = model.cells().saturating_mul(runs.len());
    require(cells <= MAX_CELLS, "too many runs to hold at once")?;
    let one_run = |(table, run): (&mut [f64], u32)| {
        let mut run = Run::start(model, seed, run, control)?;
        run.advance_to(model.days, control)?;
        table.copy_from_slice(run.table());
        Ok(Record {
            events: run.events(),
            discarded: run.discarded(),
            spells: run.spells().to_vec(),
            cases: run.take_cases(),
        })
    };
    let mut tables = zeroed(cells)?;
    let threads = threads.min(runs.len()).min(MAX_THREADS);
    let records: Result<_> = if threads <= 1 {
        let jobs = tables.chunks_mut(model.cells()).zip(runs);
        jobs.map(one_run).collect()
    } else {
        let pool = thread_pool(threads)?;
        let jobs = tables.par_chunks_mut(model.cells()).zip(runs);
        pool.install(|| jobs.with_max_len(1).map(one_run).collect())
    };
    Ok(Ensemble {
        tables,
        records: records?,
    })
}

pub(crate) fn thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::Input(format!("cannot start threads: {error}")))
}

/// Does `work` on another thread and calls `poll` on this one meanwhile. If `poll` fails, the
/// work is told to stop and that failure is returned.
pub fn supervise<T: Send, E>(
    work: impl FnOnce(&Control) -> Result<T> + Send,
    mut poll: impl FnMut(&Control) -> std::result::Result<(), E>,
) -> std::result::Result<Result<T>, E> {
    let control = &Control::default();
    let (running, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let started = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _hangs_up_when_done = running;
            work(control)
        });
        let Ok(worker) = started else {
            return Ok(Err(Error::Memory));
        };
        while finished.recv_timeout(POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            poll(control).inspect_err(|_| control.stop())?;
        }
        Ok(worker
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
