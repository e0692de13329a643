//! Opens the cluster's database, installs pgmq, and relays other nodes' notifications.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use sqlx::any::AnyPoolOptions;
use sqlx::postgres::{PgListener, PgPoolOptions};
use sqlx::{AnyPool, Connection, Executor, PgConnection, PgPool};
use tokio_util::task::AbortOnDropHandle;

use super::writer::Writer;
use super::{Change, Signals, migrations};

pub const CHANNEL: &str = "matrec";
const CONNECTIONS: u32 = 6;
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Node {
    /// Tells this process's notifications from the others'.
    pub name: String,
    _relay: AbortOnDropHandle<()>,
}

pub async fn open(
    url: &str,
    lease: Duration,
    signals: Arc<Signals>,
) -> anyhow::Result<(Node, Writer, AnyPool)> {
    ensure!(
        url.starts_with("postgres://") || url.starts_with("postgresql://"),
        "--database-url must start with postgres://"
    );
    let native = PgPoolOptions::new()
        .max_connections(1)
        .connect(url)
        .await
        .context("cannot connect to --database-url")?;
    // A frozen process must not hold row locks for longer than its lease.
    let limit =
        format!("SET idle_in_transaction_session_timeout = {}", lease.as_millis().clamp(1000, 3_600_000));
    let pool = AnyPoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(PATIENCE).after_connect(
        move |connection, _| {
            let limit = limit.clone();
            Box::pin(async move { connection.execute(limit.as_str()).await.map(drop) })
        },
    );
    let pool = pool.connect(url).await?;

    // Held until this connection closes, so that nodes which start together take turns.
    let mut turn = PgConnection::connect(url).await?;
    turn.execute("SELECT pg_advisory_lock(hashtext('matrec migrations'))").await?;
    migrations::migrate(&mut *pool.acquire().await?, "BIGSERIAL PRIMARY KEY", "BYTEA").await?;
    let exists = async |name: &str| {
        sqlx::query_scalar::<_, bool>("SELECT to_regclass($1) IS NOT NULL")
            .bind(name)
            .fetch_one(&native)
            .await
    };
    if !exists("pgmq.meta").await? {
        pgmq::install::install_sql_from_embedded(&native).await.context("cannot install pgmq")?;
    }
    if !exists("pgmq.q_matrec").await? {
        native.execute("SELECT pgmq.create('matrec')").await?;
    }
    turn.close().await?;

    let name = uuid::Uuid::new_v4().simple().to_string();
    let relay = tokio::spawn(relay(native, name.clone(), signals));
    Ok((Node { name, _relay: AbortOnDropHandle::new(relay) }, Writer::Pool(pool.clone()), pool))
}

/// Notifications only hurry things along: everything that waits for one also polls.
async fn relay(pool: PgPool, own_name: String, signals: Arc<Signals>) {
    loop {
        let listening = async {
            let mut listener = PgListener::connect_with(&pool).await?;
            listener.listen(CHANNEL).await?;
            while let Some(notification) = listener.try_recv().await? {
                match notification.payload().split(' ').collect::<Vec<_>>()[..] {
                    [sender, ..] if sender == own_name => {}
                    [_, job, "queued"] => signals.announce(job, Change::Queued),
                    [_, job, _] => signals.announce(job, Change::Other),
                    _ => {}
                }
            }
            Ok::<(), sqlx::Error>(())
        };
        if let Err(error) = listening.await {
            tracing::warn!(%error, "lost the database's notifications; polling until they are back");
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
