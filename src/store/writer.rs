//! Write transactions.
//!
//! SQLite's are begun and ended here, because sqlx's count of open ones goes wrong when SQLite
//! rolls one back by itself, as on a full disk. Later commits then succeed and store nothing.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use sqlx::{Any, AnyConnection, AnyPool, Executor};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Result;

const HELD: &str = "the connection is held until the commit";

pub enum Writer {
    /// SQLite's one connection, so that writers queue here and never in the database.
    Sole(Arc<Mutex<AnyConnection>>),
    Pool(AnyPool),
}

/// Rolls back unless it is committed.
pub enum Transaction {
    Sole(Turn),
    Pooled(sqlx::Transaction<'static, Any>),
}

/// The sole connection, while a transaction may be open on it.
pub struct Turn(Option<OwnedMutexGuard<AnyConnection>>);

impl Writer {
    pub async fn begin(&self) -> Result<Transaction> {
        match self {
            Self::Sole(connection) => {
                let mut transaction = Transaction::Sole(Turn(Some(connection.clone().lock_owned().await)));
                transaction.execute("BEGIN").await?;
                Ok(transaction)
            }
            Self::Pool(pool) => Ok(Transaction::Pooled(pool.begin().await?)),
        }
    }

    /// Runs statements outside any transaction.
    pub async fn execute(&self, statements: &str) -> Result<()> {
        match self {
            Self::Sole(connection) => connection.lock().await.execute(statements).await?,
            Self::Pool(pool) => pool.execute(statements).await?,
        };
        Ok(())
    }
}

impl Transaction {
    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sole(mut turn) => {
                turn.0.as_deref_mut().expect(HELD).execute("COMMIT").await?;
                turn.0 = None;
            }
            Self::Pooled(transaction) => transaction.commit().await?,
        }
        Ok(())
    }
}

impl Deref for Transaction {
    type Target = AnyConnection;

    fn deref(&self) -> &AnyConnection {
        match self {
            Self::Sole(turn) => turn.0.as_deref().expect(HELD),
            Self::Pooled(transaction) => transaction,
        }
    }
}

impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut AnyConnection {
        match self {
            Self::Sole(turn) => turn.0.as_deref_mut().expect(HELD),
            Self::Pooled(transaction) => transaction,
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let (Some(mut connection), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            // This fails if an error has rolled it back already.
            runtime.spawn(async move { connection.execute("ROLLBACK").await.is_ok() });
        }
    }
}
