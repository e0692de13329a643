//! The `matrec` command.

#[cfg(target_os = "linux")]
mod huge_pages;

fn main() {
    matrec::__main()
}
