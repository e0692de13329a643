//! The `matrec` command.

#[cfg(target_os = "linux")]
mod huge_pages;

/// Takes the place of glibc's, whose present version would keep the wheel off systems with glibc 2.34.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
#[unsafe(no_mangle)]
extern "C" fn hypot(x: f64, y: f64) -> f64 {
    libm::hypot(x, y)
}

fn main() {
    matrec::__main()
}
