//! The memory that jobs, requests and cached results draw on.
//!
//! They share the *main* part. A request learns its size only as it goes, so just one at a time may
//! grow there: several could each wait for what the others hold. Small requests have a *side* part, so
//! that neither long jobs nor large requests hold them up.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use crate::error::{Code, Error, Result, byte_size, ensure_fits};
use crate::formats::Meter;

/// The side part is this share of the main one, and at least the second number of bytes.
const SIDE: (u64, u64) = (16, 16 << 20);
/// One request may take this share of the side part, and one key the second.
const SIDE_SHARES: (u64, u64) = (8, 2);
/// A claim grows by at least this factor, so that it rarely takes the lock.
const GROWTH: f64 = 1.1;
/// How long a request waits for memory, and how often it looks whether its client is still there.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(60), Duration::from_millis(100));
/// Jobs up to this size may pass a request that waits for memory.
const SMALL_JOB: u64 = 64 << 20;

/// Something that holds memory only in case it is wanted again.
pub trait Reclaim: Send + Sync {
    fn idle_bytes(&self) -> u64;
    /// Frees the oldest part that is idle. False if there is none.
    fn evict(&self) -> bool;
}

#[derive(Default)]
struct State {
    in_main: u64,
    /// By key.
    in_side: HashMap<String, u64>,
    /// The claim that may grow in the main part, and how much more it is waiting for.
    grower: Option<(u64, u64)>,
    /// The claims that want to, with their keys.
    waiting: Vec<(u64, String)>,
    /// For each key, the last of its claims that did.
    last_turn: HashMap<String, u64>,
    turns: u64,
}

pub struct Budget {
    pub total: u64,
    state: Mutex<State>,
    changed: Condvar,
    /// Wakes the workers when some of the main part is given back.
    pub freed: Notify,
    pub cache: OnceLock<Weak<dyn Reclaim>>,
    claims: AtomicU64,
}

/// Memory of a known size in the main part.
pub struct Held {
    budget: Arc<Budget>,
    bytes: AtomicU64,
}

/// What one request holds.
pub struct Claim {
    budget: Arc<Budget>,
    key: String,
    id: u64,
    in_side: AtomicU64,
    in_main: AtomicU64,
    /// What it keeps from being evicted.
    pub pinned: AtomicU64,
    pub is_abandoned: AtomicBool,
}

impl Budget {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self {
            total,
            state: Mutex::default(),
            changed: Condvar::new(),
            freed: Notify::new(),
            cache: OnceLock::new(),
            claims: AtomicU64::new(0),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn cache(&self) -> Option<Arc<dyn Reclaim>> {
        self.cache.get()?.upgrade()
    }

    /// The size of the largest job that may start now.
    pub fn free_for_jobs(&self) -> u64 {
        let idle = self.cache().map_or(0, |cache| cache.idle_bytes());
        let state = self.state();
        let free = self.total.saturating_sub(state.in_main.saturating_sub(idle));
        free.saturating_sub(state.grower.map_or(0, |grower| grower.1)).max(free.min(SMALL_JOB))
    }

    /// Counts memory that is in use already, or that was seen to be free.
    pub fn hold(self: &Arc<Self>, bytes: u64) -> Held {
        let held = Held { budget: self.clone(), bytes: AtomicU64::new(0) };
        held.grow_to(bytes);
        held
    }

    /// Evicts until no more is held than there is.
    pub fn make_room(&self) {
        let is_over = || self.state().in_main > self.total;
        while is_over() && self.cache().is_some_and(|cache| cache.evict()) {}
    }

    pub fn claim(self: &Arc<Self>, key: &str) -> Arc<Claim> {
        Arc::new(Claim {
            budget: self.clone(),
            key: key.to_owned(),
            id: self.claims.fetch_add(1, Relaxed),
            in_side: AtomicU64::new(0),
            in_main: AtomicU64::new(0),
            pinned: AtomicU64::new(0),
            is_abandoned: AtomicBool::new(false),
        })
    }

    fn give_back(&self, bytes: u64) {
        if bytes > self.total / SIDE.0 {
            crate::memory::return_freed();
        }
        self.state().in_main -= bytes;
        self.changed.notify_all();
        if bytes > 0 {
            self.freed.notify_one();
        }
    }
}

impl Held {
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn grow_to(&self, bytes: u64) {
        let mut state = self.budget.state();
        state.in_main += bytes.saturating_sub(self.bytes.fetch_max(bytes, Relaxed));
        drop(state);
        self.budget.make_room();
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.budget.give_back(self.bytes());
    }
}

impl Claim {
    fn set_side(&self, state: &mut State, bytes: u64) {
        let held = state.in_side.entry(self.key.clone()).or_default();
        *held = *held + bytes - self.in_side.swap(bytes, Relaxed);
    }

    /// A key that holds nothing always gets its share, however many others are waiting with theirs.
    fn fits_side(&self, state: &State, bytes: u64) -> bool {
        let (side, own) = ((self.budget.total / SIDE.0).max(SIDE.1), self.in_side.load(Relaxed));
        let [of_key, of_all] =
            [state.in_side.get(&self.key).copied().unwrap_or(0), state.in_side.values().sum()]
                .map(|held| held - own);
        self.in_main.load(Relaxed) == 0
            && bytes <= side / SIDE_SHARES.0
            && (of_key == 0 || (of_key + bytes <= side / SIDE_SHARES.1 && of_all + bytes <= side))
    }

    /// Takes the turn to grow, if it is free and no key has waited longer for one.
    fn has_turn(&self, state: &mut State) -> bool {
        let next = state.waiting.iter().min_by_key(|(id, key)| (state.last_turn.get(key), *id));
        if state.grower.is_none() && next.is_some_and(|next| next.0 == self.id) {
            state.turns += 1;
            state.grower = Some((self.id, 0));
            state.last_turn.insert(self.key.clone(), state.turns);
        }
        state.grower.is_some_and(|grower| grower.0 == self.id)
    }

    fn grow(&self, bytes: u64) -> Result<()> {
        let (budget, started) = (&*self.budget, Instant::now());
        let mut state = budget.state();
        state.waiting.push((self.id, self.key.clone()));
        let outcome = loop {
            if self.fits_side(&state, bytes) {
                self.set_side(&mut state, bytes);
                break Ok(());
            } else if self.has_turn(&mut state) {
                let more = bytes - self.in_main.load(Relaxed);
                let fits = state.in_main + more <= budget.total;
                state.grower = Some((self.id, if fits { 0 } else { more }));
                if fits {
                    state.in_main += more;
                    self.in_main.store(bytes, Relaxed);
                    self.set_side(&mut state, 0);
                    break Ok(());
                }
                drop(state);
                let has_freed = budget.cache().is_some_and(|cache| cache.evict());
                state = budget.state();
                if has_freed {
                    continue;
                }
            }
            if self.is_abandoned.load(Relaxed) || started.elapsed() > PATIENCE.0 {
                break Err(busy(bytes));
            }
            state = budget.changed.wait_timeout(state, PATIENCE.1).unwrap_or_else(PoisonError::into_inner).0;
        };
        state.waiting.retain(|waiting| waiting.0 != self.id);
        drop(state);
        if self.in_main.load(Relaxed) == 0 {
            self.stop_growing();
        }
        outcome
    }

    /// The most that it could ever hold.
    pub fn limit(&self) -> u64 {
        self.budget.total.max(SIDE.1)
    }

    pub fn is_large(&self) -> bool {
        self.in_main.load(Relaxed) > 0
    }

    /// Lets another request grow. This one keeps what it has.
    pub fn stop_growing(&self) {
        self.budget.state().grower.take_if(|grower| grower.0 == self.id);
        self.budget.changed.notify_all();
    }

    pub fn release(&self) {
        self.set_side(&mut self.budget.state(), 0);
        self.budget.give_back(self.in_main.swap(0, Relaxed));
        self.stop_growing();
    }
}

fn busy(bytes: u64) -> Error {
    let detail = format!(
        "This needs about {} of memory, which other jobs and requests are using (--max-memory). Try again later.",
        byte_size(bytes as f64)
    );
    Error::new(Code::MemoryBusy, detail)
}

impl Meter for Claim {
    fn need(&self, bytes: f64) -> Result<()> {
        if self.is_abandoned.load(Relaxed) {
            return Err(busy(bytes as u64));
        } else if bytes <= self.in_side.load(Relaxed).max(self.in_main.load(Relaxed)) as f64 {
            return Ok(());
        }
        let (total, pinned) = (self.limit(), self.pinned.load(Relaxed));
        ensure_fits(bytes + pinned.min(total / 2) as f64, total, "Ask for less at a time.")?;
        self.grow(((GROWTH * bytes) as u64).min(total.saturating_sub(pinned)).max(bytes.ceil() as u64))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.release();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOTAL: u64 = 1 << 30;

    #[test]
    fn requests_that_grow_together_all_end_and_never_hold_too_much() {
        let budget = Budget::new(TOTAL);
        std::thread::scope(|scope| {
            for thread in 0..12 {
                let budget = &budget;
                scope.spawn(move || {
                    let claim = budget.claim(["a", "b", "c"][thread % 3]);
                    for step in 1..=20 {
                        claim.need((TOTAL >> (20 - step)) as f64).unwrap();
                        assert!(budget.state().in_main <= TOTAL);
                    }
                });
            }
        });
        assert_eq!((budget.free_for_jobs(), budget.state().in_side.values().sum::<u64>()), (TOTAL, 0));
    }

    #[test]
    fn a_small_request_passes_a_job_and_a_large_one_waits_or_is_refused() {
        let budget = Budget::new(TOTAL);
        let (job, large) = (budget.hold(TOTAL), budget.claim("a"));
        assert_eq!(large.need(2.0 * TOTAL as f64).unwrap_err().code, "memory_limit");
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| large.need(0.5 * TOTAL as f64));
            budget.claim("b").need(1e6).unwrap();
            assert!(!waiting.is_finished());
            drop(job);
            waiting.join().unwrap().unwrap();
        });
        assert!(budget.free_for_jobs() <= TOTAL / 2);
        large.is_abandoned.store(true, Relaxed);
        assert!(large.need(1.0).is_err());
    }
}
