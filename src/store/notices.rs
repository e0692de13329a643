//! Tells a cluster's other nodes what has changed. Notices only hurry things along: everything that
//! waits for one also polls.
//!
//! They are sent after the commit, and apart from it. A commit that notifies holds a lock on the
//! whole database until it is flushed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::mpsc::Receiver;
use tokio::time::{sleep, timeout};

use super::database::Database;
use super::{Change, Signals};

const CHANNEL: &str = "matrec";
/// This many fit in the 8,000 bytes that a notification may have.
const BATCH: usize = 150;
/// A connection that has been quiet for so long may be dead, and is replaced.
const SILENCE: Duration = Duration::from_secs(60);

/// A job, and whether it can be claimed.
pub type Notice = (String, bool);

pub async fn send(database: Database, own_name: String, mut notices: Receiver<Notice>) {
    let mut batch = Vec::new();
    while notices.recv_many(&mut batch, BATCH).await > 0 {
        let words: BTreeSet<_> = batch
            .drain(..)
            .map(|(job, is_work)| format!("{}{job}", if is_work { "+" } else { "" }))
            .collect();
        let payload = words.into_iter().fold(own_name.clone(), |payload, word| payload + " " + &word);
        let notify = sqlx::query("SELECT 1 FROM pg_notify($1, $2)").bind(CHANNEL).bind(payload);
        if let Err(error) = notify.execute(&database).await {
            tracing::debug!(%error, "cannot notify the other nodes");
        }
    }
}

pub async fn relay(url: String, own_name: String, signals: Arc<Signals>) {
    loop {
        let listening = async {
            let connect = async {
                let mut listener = PgListener::connect(&url).await?;
                listener.listen(CHANNEL).await.map(|()| listener)
            };
            let Ok(listener) = timeout(SILENCE, connect).await else { return Ok(()) };
            let mut listener = listener?;
            while let Some(notification) = timeout(SILENCE, listener.try_recv()).await.unwrap_or(Ok(None))? {
                let (sender, words) = notification.payload().split_once(' ').unwrap_or_default();
                for word in words.split(' ').filter(|_| sender != own_name) {
                    match word.strip_prefix('+') {
                        Some(job) => signals.announce(job, Change::Queued),
                        None => signals.announce(word, Change::Other),
                    }
                }
            }
            Ok::<(), sqlx::Error>(())
        };
        if let Err(error) = listening.await {
            tracing::warn!(%error, "lost the database's notifications; polling until they are back");
            sleep(Duration::from_secs(1)).await;
        }
    }
}
