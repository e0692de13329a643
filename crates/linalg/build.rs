//! Links the system's OpenBLAS, which supplies both BLAS and LAPACK.

fn main() {
    if let Err(error) = pkg_config::probe_library("openblas") {
        panic!(
            "matrec needs OpenBLAS and pkg-config \
             (Debian: apt-get install libopenblas-dev pkg-config): {error}"
        );
    }
}
