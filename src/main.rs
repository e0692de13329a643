//! The `matrec` command.

fn main() {
    matrec::__main()
}
