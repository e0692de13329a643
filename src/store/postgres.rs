//! Opens the cluster's database, and installs pgmq.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use sqlx::any::AnyPoolOptions;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AnyConnection, Connection, Executor};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::database::Database;
use super::notices::{self, Notice};
use super::queue::KnownLanes;
use super::{Change, Signals, migrations};

const CONNECTIONS: u32 = 5;
const HEARTBEAT_CONNECTIONS: u32 = 2;
/// The longest wait for a connection or for a lock.
const PATIENCE: Duration = Duration::from_secs(5);
/// A connection that has been idle for so long is tested before use, and may take so long to answer.
const FRESH: Duration = Duration::from_secs(1);
const WAITING_NOTICES: usize = 10_000;

pub struct Node {
    pub lanes: KnownLanes,
    /// Apart from the other connections, so that leases are renewed however busy or stuck those are.
    pub heartbeats: Database,
    notices: mpsc::Sender<Notice>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

impl Node {
    pub fn tell_others(&self, job: &str, change: &Change) {
        // Every notice wakes every node, so those who follow a running job poll for its steps instead.
        if !matches!(change, Change::Progress(events) if events.iter().all(|event| event.kind == "progress"))
        {
            // One that is dropped costs only time.
            let _ = self.notices.try_send((job.to_owned(), change.is_work()));
        }
    }
}

/// How long a transaction may stay open with nothing being sent, as when its node is frozen or cut off.
pub fn idle_limit(lease: Duration) -> Duration {
    (lease / 2).clamp(Duration::from_secs(1), PATIENCE)
}

fn pool(url: &str, connections: u32, lease: Duration) -> sqlx::Result<Database> {
    // The server gives up first, so that a statement which was only slow does not run on unheard.
    let limits = format!(
        "SET idle_in_transaction_session_timeout = {}; SET statement_timeout = {}",
        idle_limit(lease).as_millis(),
        PATIENCE.as_millis()
    );
    let options = AnyPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(PATIENCE)
        .test_before_acquire(false)
        .before_acquire(|connection, metadata| {
            Box::pin(async move {
                if metadata.idle_for > FRESH {
                    tokio::time::timeout(FRESH, connection.ping()).await.map_err(std::io::Error::from)??;
                }
                Ok(true)
            })
        })
        .after_connect(move |connection, _| {
            let limits = limits.clone();
            Box::pin(async move { connection.execute(limits.as_str()).await.map(drop) })
        });
    Ok(Database::Pool(options.connect_lazy(url)?, PATIENCE + FRESH))
}

async fn install(url: &str) -> anyhow::Result<()> {
    let native = PgPoolOptions::new()
        .max_connections(1)
        .connect(url)
        .await
        .context("cannot connect to --database-url")?;
    // Held until this connection closes, so that nodes which start together take turns.
    let mut turn = AnyConnection::connect(url).await?;
    turn.execute("SELECT 1 FROM pg_advisory_lock(hashtext('matrec migrations'))").await?;
    migrations::migrate(&mut turn, "BIGSERIAL PRIMARY KEY", "BYTEA").await?;
    let exists = async |name: &str| {
        sqlx::query_scalar::<_, bool>("SELECT to_regclass($1) IS NOT NULL")
            .bind(name)
            .fetch_one(&native)
            .await
    };
    if !exists("pgmq.meta").await? {
        pgmq::install::install_sql_from_embedded(&native).await.context("cannot install pgmq")?;
    }
    // Format 1 had one queue for everyone.
    if exists("pgmq.q_matrec").await? {
        native.execute("SELECT pgmq.drop_queue('matrec')").await?;
    }
    native.close().await;
    Ok(turn.close().await?)
}

pub async fn open(url: &str, lease: Duration, signals: Arc<Signals>) -> anyhow::Result<(Node, Database)> {
    ensure!(
        url.starts_with("postgres://") || url.starts_with("postgresql://"),
        "--database-url must start with postgres://"
    );
    install(url).await?;
    let (database, heartbeats) = (pool(url, CONNECTIONS, lease)?, pool(url, HEARTBEAT_CONNECTIONS, lease)?);
    let (name, (notices, waiting)) =
        (uuid::Uuid::new_v4().simple().to_string(), mpsc::channel(WAITING_NOTICES));
    let tasks = [
        tokio::spawn(notices::send(database.clone(), name.clone(), waiting)),
        tokio::spawn(notices::relay(url.to_owned(), name, signals)),
    ];
    Ok((
        Node { lanes: KnownLanes::default(), heartbeats, notices, _tasks: tasks.map(AbortOnDropHandle::new) },
        database,
    ))
}
