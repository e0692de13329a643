//! Shares the cores among running solves: a lone one gets them all.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, PoisonError};

use super::lapack;

/// Multiply-adds below which waking another thread costs more than it saves.
const GRAIN: usize = 400_000;
const BLAS_GRAIN: usize = 8_000_000;

static RUNNING: AtomicUsize = AtomicUsize::new(0);
static BLAS_THREADS: Mutex<usize> = Mutex::new(0);
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
static HELPERS: LazyLock<rayon::ThreadPool> = LazyLock::new(|| {
    rayon::ThreadPoolBuilder::new()
        .num_threads((cores() - 1).max(1))
        .thread_name(|index| format!("kernel-{index}"))
        .build()
        .expect("cannot start the kernel threads")
});

/// Usable cores, honouring the affinity mask and the cgroup's quota.
pub fn cores() -> usize {
    *CORES
}

/// Counts one running solve while it lives.
pub struct Share(());

impl Share {
    pub fn take() -> Self {
        if RUNNING.fetch_add(1, Relaxed) > 0 {
            size_blas_for(0);
        }
        Self(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        RUNNING.fetch_sub(1, Relaxed);
    }
}

fn width() -> usize {
    (cores() / RUNNING.load(Relaxed).max(1)).max(1)
}

/// How many pieces to cut a kernel of `work` multiply-adds into.
pub fn parts_for(work: usize) -> usize {
    width().min(work / GRAIN).max(1)
}

/// Sets OpenBLAS's process-wide thread count ahead of a call of `work` multiply-adds.
///
/// Its threads spin after a call and would slow our own, so small calls do not wake them.
pub fn size_blas_for(work: usize) {
    let alone = RUNNING.load(Relaxed) <= 1;
    let wanted = if alone && work >= BLAS_GRAIN { cores() } else { 1 };
    let mut current = BLAS_THREADS.lock().unwrap_or_else(PoisonError::into_inner);
    if *current != wanted {
        lapack::set_blas_threads(wanted);
        *current = wanted;
    }
}

/// Maps `task` over `parts` in parallel, doing the first on the calling thread.
pub fn map_parts<I: Send, R: Send>(parts: Vec<I>, task: impl Fn(I) -> R + Sync) -> Vec<R> {
    if parts.len() <= 1 {
        return parts.into_iter().map(task).collect();
    }
    let mut results: Vec<Option<R>> = parts.iter().map(|_| None).collect();
    HELPERS.in_place_scope(|scope| {
        let task = &task;
        let mut pending = parts.into_iter().zip(&mut results);
        let own = pending.next();
        for (part, result) in pending {
            scope.spawn(move |_| *result = Some(task(part)));
        }
        if let Some((part, result)) = own {
            *result = Some(task(part));
        }
    });
    results.into_iter().flatten().collect()
}
