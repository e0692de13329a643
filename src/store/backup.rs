//! Copies a single node's records and arrays while it runs.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, ensure};
use sqlx::{AnyConnection, Connection};

use super::blobs::Blobs;
use super::{StoreError, migrations, sqlite};

async fn connect(file: &Path) -> sqlx::Result<AnyConnection> {
    AnyConnection::connect(&sqlite::url_of(file, "rw")).await
}

/// Returns the number of jobs in the copy.
pub async fn back_up(data_dir: &Path, storage_url: Option<&str>, destination: &Path) -> anyhow::Result<i64> {
    sqlx::any::install_default_drivers();
    let source = data_dir.join(sqlite::FILE).canonicalize();
    let source = source
        .with_context(|| format!("{} holds no matrec database; give --data-dir", data_dir.display()))?;
    fs::create_dir_all(destination).with_context(|| format!("cannot create {}", destination.display()))?;
    ensure!(
        fs::read_dir(destination)?.next().is_none(),
        "{} is not empty; give a new folder",
        destination.display()
    );
    // The copy gets its real name last, so that one which was cut short cannot be taken for whole.
    let (destination, mut live) = (destination.canonicalize()?, connect(&source).await?);
    let draft = destination.join("unfinished.db");
    // One read transaction, where SQLite's own backup starts again after every write.
    let snapshot =
        sqlx::query("VACUUM INTO $1").bind(draft.to_str().context("the folder's name is not UTF-8")?);
    snapshot.execute(&mut live).await.context("cannot copy the database")?;

    let mut copy = connect(&draft).await?;
    let identity = migrations::identity(&mut copy).await?;
    let from = Blobs::open(data_dir, storage_url, &identity, destination.clone())?;
    let to = Blobs::open(&destination, None, &identity, destination.clone())?;
    let files =
        sqlx::query_as::<_, (String, String)>("SELECT job, file FROM matrec_payloads WHERE file IS NOT NULL");
    for (job, name) in files.fetch_all(&mut copy).await? {
        let mut file = match from.get(&name).await {
            Err(StoreError::Damaged(_)) => {
                let find = sqlx::query("SELECT id FROM matrec_jobs WHERE id = $1").bind(&job);
                ensure!(
                    find.fetch_optional(&mut live).await?.is_none(),
                    "an array of job {job} is missing; give the server's --storage-url"
                );
                // It was deleted meanwhile.
                for rows in ["matrec_jobs WHERE id", "matrec_payloads WHERE job", "matrec_events WHERE job"] {
                    sqlx::query(&format!("DELETE FROM {rows} = $1")).bind(&job).execute(&mut copy).await?;
                }
                continue;
            }
            file => file?,
        };
        to.put(&name, move |out| {
            std::io::Seek::rewind(&mut file).and_then(|()| std::io::copy(&mut file, out)).map(drop)
        })
        .await?;
    }
    let jobs = sqlx::query_scalar("SELECT COUNT(*) FROM matrec_jobs").fetch_one(&mut copy).await?;
    copy.close().await?;
    File::open(&draft)?.sync_all()?;
    fs::rename(&draft, destination.join(sqlite::FILE))?;
    File::open(&destination)?.sync_all()?;
    Ok(jobs)
}
