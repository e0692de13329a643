//! `matrec example`.

use std::io::Write;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use super::write_file;
use crate::data::Data;
use crate::formats::npy;
use crate::problems::Problem;

#[derive(clap::Args)]
pub struct Flags {
    #[arg(value_parser = PossibleValuesParser::new(Problem::ALL.map(Problem::name)))]
    problem: String,
    /// The folder to write a file for each field to, and truth.npy.
    #[arg(long)]
    out: PathBuf,
    /// Chooses the problem.
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

pub fn run(flags: &Flags) -> anyhow::Result<()> {
    let spec = Problem::named(&flags.problem).expect("clap checked it").spec();
    let example = (spec.example)(flags.seed)?;
    anyhow::Context::with_context(std::fs::create_dir_all(&flags.out), || {
        format!("cannot create {}", flags.out.display())
    })?;
    let mut command = format!("matrec solve {}", spec.name);
    for (name, data) in &example.inputs.0 {
        let path =
            flags.out.join(name).with_extension(if matches!(data, Data::Dense(_)) { "npy" } else { "csv" });
        write_file(&path, |out| match data {
            Data::Dense(array) => npy::write(array, out),
            // A table keeps the rows and columns in the order of truth.npy.
            Data::Sparse(entries) => {
                let mut cells = ndarray::Array2::from_elem(entries.shape, "NA".to_owned());
                entries
                    .iter()
                    .for_each(|(row, col, value)| cells[[row as usize, col as usize]] = value.to_string());
                cells.rows().into_iter().try_for_each(|row| writeln!(out, "{}", row.to_vec().join(",")))
            }
        })?;
        command += &format!(" --{name} {}", path.display());
    }
    write_file(&flags.out.join("truth.npy"), |out| npy::write(&example.truth, out))?;
    super::print(&format!("{command} --out {}\n", flags.out.join("result").display()))
}
