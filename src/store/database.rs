//! Connections and transactions, with a time limit on every statement.
//!
//! sqlx waits for ever on a connection that has gone silent, even as it returns one to its pool.
//! Transactions are begun and ended here too, because its count of open ones goes wrong when SQLite
//! rolls one back by itself, as on a full disk. Later commits then succeed and store nothing.

use std::fmt;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::any::{AnyQueryResult, AnyRow, AnyStatement, AnyTypeInfo};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AnyPool, Describe, Either, Execute, Executor};
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

#[derive(Clone, Debug)]
pub enum Database {
    /// SQLite's one writer, so that writers queue here and never in the database.
    Sole(Arc<Mutex<AnyConnection>>),
    /// With the longest wait for an answer.
    Pool(AnyPool, Duration),
}

enum Connection {
    Sole(OwnedMutexGuard<AnyConnection>),
    Pooled(PoolConnection<Any>, Duration),
}

impl Connection {
    fn get(&mut self) -> &mut AnyConnection {
        match self {
            Self::Sole(connection) => connection,
            Self::Pooled(connection, _) => connection,
        }
    }
}

/// A connection in use. A transaction on it rolls back unless it is committed.
pub struct Session {
    /// `None` only while it is dropped.
    connection: Option<Connection>,
    is_in_transaction: bool,
    /// A statement was sent, and its answer has not come.
    is_waiting: bool,
}

impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Session")
    }
}

impl Database {
    async fn session(&self) -> sqlx::Result<Session> {
        let connection = match self {
            Self::Sole(connection) => Connection::Sole(connection.clone().lock_owned().await),
            Self::Pool(pool, patience) => Connection::Pooled(pool.acquire().await?, *patience),
        };
        Ok(Session { connection: Some(connection), is_in_transaction: false, is_waiting: false })
    }

    pub async fn begin(&self) -> sqlx::Result<Session> {
        let mut session = self.session().await?;
        session.is_in_transaction = true;
        session.execute("BEGIN").await?;
        Ok(session)
    }
}

type Answer = Either<AnyQueryResult, AnyRow>;

impl Session {
    pub async fn commit(mut self) -> sqlx::Result<()> {
        self.execute("COMMIT").await?;
        self.is_in_transaction = false;
        Ok(())
    }

    /// Runs a statement to its end.
    async fn run<'q>(&mut self, query: impl Execute<'q, Any> + 'q) -> sqlx::Result<Vec<Answer>> {
        let connection = self.connection.as_mut().expect("it is held until the drop");
        let patience =
            if let Connection::Pooled(_, patience) = connection { *patience } else { Duration::MAX };
        self.is_waiting = true;
        let answers = timeout(patience, connection.get().fetch_many(query).try_collect()).await;
        let answers =
            answers.map_err(|_| std::io::Error::new(ErrorKind::TimedOut, "the database did not answer"))?;
        self.is_waiting = false;
        answers
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let (Some(mut connection), Ok(runtime)) =
            (self.connection.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let is_in_transaction = self.is_in_transaction;
        // Rolling back fails if an error has done it already.
        match connection {
            Connection::Pooled(pooled, _) if self.is_waiting => drop(pooled.detach()),
            Connection::Pooled(mut pooled, patience) => drop(runtime.spawn(async move {
                if is_in_transaction
                    && !matches!(timeout(patience, pooled.execute("ROLLBACK")).await, Ok(Ok(_)))
                {
                    return drop(pooled.detach());
                }
                // Giving up on this closes the connection.
                let _ = timeout(patience, pooled.return_to_pool()).await;
            })),
            Connection::Sole(_) if is_in_transaction => {
                drop(runtime.spawn(async move { connection.get().execute("ROLLBACK").await.is_ok() }))
            }
            Connection::Sole(_) => {}
        }
    }
}

/// Lets queries run on a type, given how it runs one to its end.
macro_rules! executor {
    ($type:ty, |$this:ident, $query:ident| $run:expr) => {
        impl<'c> Executor<'c> for $type {
            type Database = Any;

            fn fetch_many<'e, 'q: 'e, E>(self, $query: E) -> BoxStream<'e, sqlx::Result<Answer>>
            where
                'c: 'e,
                E: Execute<'q, Any> + 'q,
            {
                let $this = self;
                let answers = async move { $run.await };
                answers.map_ok(|answers| stream::iter(answers).map(Ok)).try_flatten_stream().boxed()
            }

            fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
            where
                'c: 'e,
                E: Execute<'q, Any> + 'q,
            {
                self.fetch_all(query).map_ok(|rows| rows.into_iter().next()).boxed()
            }

            fn prepare_with<'e, 'q: 'e>(
                self,
                _: &'q str,
                _: &'e [AnyTypeInfo],
            ) -> BoxFuture<'e, sqlx::Result<AnyStatement<'q>>>
            where
                'c: 'e,
            {
                unreachable!("statements are prepared as they are run")
            }

            fn describe<'e, 'q: 'e>(self, _: &'q str) -> BoxFuture<'e, sqlx::Result<Describe<Any>>>
            where
                'c: 'e,
            {
                unreachable!("only sqlx's macros describe statements")
            }
        }
    };
}
executor!(&'c mut Session, |session, query| session.run(query));
executor!(&'c Database, |database, query| database.session().await?.run(query));
