//! The stored format's versions. A released migration is never edited; a change adds another.

use anyhow::bail;
use sqlx::{AnyConnection, Connection, Executor};

/// Migration k takes the format from version k to k + 1.
const MIGRATIONS: &[&str] = &[
    include_str!("schema/1.sql"),
    include_str!("schema/2.sql"),
    include_str!("schema/3.sql"),
    include_str!("schema/4.sql"),
];

/// Brings the schema up to date, in one transaction. The caller keeps other processes out.
pub async fn migrate(database: &mut AnyConnection, serial: &str, bytes: &str) -> anyhow::Result<()> {
    let mut transaction = database.begin().await?;
    transaction
        .execute("CREATE TABLE IF NOT EXISTS matrec_meta (name TEXT PRIMARY KEY, value TEXT NOT NULL)")
        .await?;
    let stored: Option<String> =
        sqlx::query_scalar("SELECT value FROM matrec_meta WHERE name = 'format_version'")
            .fetch_optional(&mut *transaction)
            .await?;
    let (version, known) = (stored.map_or(Ok(0), |text| text.parse::<usize>())?, MIGRATIONS.len());
    if version > known {
        bail!(
            "the stored data have format version {version}, and this matrec reads up to version {known}; upgrade matrec"
        );
    }
    for migration in &MIGRATIONS[version..] {
        transaction.execute(migration.replace("{serial}", serial).replace("{bytes}", bytes).as_str()).await?;
    }
    if version < known {
        sqlx::query("INSERT INTO matrec_meta VALUES ('format_version', $1) ON CONFLICT (name) DO UPDATE SET value = $1").bind(known.to_string()).execute(&mut *transaction).await?;
        sqlx::query("INSERT INTO matrec_meta VALUES ('identity', $1) ON CONFLICT (name) DO NOTHING")
            .bind(uuid::Uuid::new_v4().to_string())
            .execute(&mut *transaction)
            .await?;
    }
    Ok(transaction.commit().await?)
}

/// The random name of this set of records, under which its array files are kept.
pub async fn identity<'a>(database: impl Executor<'a, Database = sqlx::Any>) -> sqlx::Result<String> {
    sqlx::query_scalar("SELECT value FROM matrec_meta WHERE name = 'identity'").fetch_one(database).await
}
