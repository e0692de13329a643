//! An OpenBLAS that does not know the processor falls back to kernels from 2004, several times slower.

use std::os::unix::process::CommandExt;

use crate::linalg::self_check::blas_description;

const VARIABLE: &str = "OPENBLAS_CORETYPE";
/// The fallback, and the name that it goes by in builds that merge it with older ones.
const FALLBACKS: [&str; 2] = ["prescott", "katmai"];

/// The best kernel that this processor's instructions allow.
fn supported() -> Option<&'static str> {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx512f") && has!("avx512dq") && has!("avx512bw") && has!("avx512vl") {
            return Some("SkylakeX");
        } else if has!("avx2") && has!("fma") {
            return Some("Haswell");
        }
    }
    None
}

fn better_than(description: &str, supported: Option<&'static str>) -> Option<&'static str> {
    supported.filter(|_| FALLBACKS.iter().any(|fallback| description.to_lowercase().contains(fallback)))
}

/// A faster kernel than the one in use, if there is one.
pub fn better() -> Option<&'static str> {
    better_than(&blas_description(), supported())
}

/// Starts the program again with a better kernel, unless the user chose this one. OpenBLAS reads the
/// variable as it is loaded, so setting it now would be too late.
pub fn choose() {
    if let (None, Some(kernel), Ok(program)) = (std::env::var_os(VARIABLE), better(), std::env::current_exe())
    {
        // This returns only if it fails, and then the slow kernel serves.
        let _ = std::process::Command::new(program)
            .args(std::env::args_os().skip(1))
            .env(VARIABLE, kernel)
            .exec();
    }
}

#[test]
fn only_the_fallback_is_replaced() {
    let description =
        |kernel: &str| format!("OpenBLAS 0.3.21 NO_LAPACKE DYNAMIC_ARCH NO_AFFINITY {kernel} MAX_THREADS=64");
    assert_eq!(better_than(&description("Prescott"), Some("Haswell")), Some("Haswell"));
    assert_eq!(better_than(&description("Prescott"), None), None);
    assert_eq!(better_than(&description("Zen"), Some("SkylakeX")), None);
}
