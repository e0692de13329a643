//! Wakes the tasks of this process that wait on a job or on the queue.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, watch};

use super::Event;
use crate::job::Job;

#[derive(Clone)]
pub enum Change {
    /// The job is new. Its followers are not told, since that could overwrite later news.
    Submitted,
    /// The job can be claimed again.
    Queued,
    /// Nothing happened but these events, which saves every stream a query.
    Progress(Arc<Vec<Event>>),
    /// The job ended as this, which saves every waiter a query.
    Finished(Arc<Job>),
    Other,
}

impl Change {
    pub fn is_work(&self) -> bool {
        matches!(self, Self::Submitted | Self::Queued)
    }
}

#[derive(Default)]
pub struct Signals {
    /// Fires when there may be a job to claim.
    pub work: Notify,
    jobs: Mutex<HashMap<String, watch::Sender<Change>>>,
}

/// The latest change to one job. Changes in between are skipped.
pub struct Subscription {
    signals: Arc<Signals>,
    job: String,
    receiver: watch::Receiver<Change>,
}

impl Signals {
    fn jobs(&self) -> MutexGuard<'_, HashMap<String, watch::Sender<Change>>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn subscribe(self: &Arc<Self>, job: &str) -> Subscription {
        let receiver = self
            .jobs()
            .entry(job.to_owned())
            .or_insert_with(|| watch::Sender::new(Change::Other))
            .subscribe();
        Subscription { signals: self.clone(), job: job.to_owned(), receiver }
    }

    pub fn announce(&self, job: &str, change: Change) {
        if change.is_work() {
            self.work.notify_one();
        }
        if !matches!(change, Change::Submitted)
            && let Some(sender) = self.jobs().get(job)
        {
            sender.send_replace(change);
        }
    }
}

impl Subscription {
    /// The next change, or [`Change::Other`] after `patience`, in case one was missed.
    pub async fn next(&mut self, patience: std::time::Duration) -> Change {
        match tokio::time::timeout(patience, self.receiver.changed()).await {
            Ok(Ok(())) => self.receiver.borrow_and_update().clone(),
            _ => Change::Other,
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut jobs = self.signals.jobs();
        // Swapped out under the lock, so that two last subscribers cannot each count the other.
        self.receiver = watch::channel(Change::Other).1;
        if jobs.get(&self.job).is_some_and(|sender| sender.receiver_count() == 0) {
            jobs.remove(&self.job);
        }
    }
}
