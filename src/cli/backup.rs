//! `matrec backup`.

use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Flags {
    /// A new or empty folder for the copy. To restore, give it to `serve` as --data-dir.
    #[arg(value_name = "DIR")]
    destination: PathBuf,
    /// The server's data folder.
    #[arg(long, env = "MATREC_DATA_DIR", default_value = "matrec-data")]
    data_dir: PathBuf,
    /// The server's place for large arrays [default: arrays, in the data folder].
    #[arg(long, env = "MATREC_STORAGE_URL")]
    storage_url: Option<String>,
}

pub fn run(flags: Flags) -> anyhow::Result<()> {
    anyhow::ensure!(
        std::env::var_os("MATREC_DATABASE_URL").is_none_or(|url| url.is_empty()),
        "this copies a single node; for a cluster, take pg_dump of the database, and then copy the array store"
    );
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let copy = crate::store::back_up(&flags.data_dir, flags.storage_url.as_deref(), &flags.destination);
    super::print(&format!("Copied {} jobs to {}.\n", runtime.block_on(copy)?, flags.destination.display()))
}
