//! Which vector instructions to use: decided once, then passed down as a value.

use std::ffi::OsStr;

const ENVIRONMENT_VARIABLE: &str = "HUFPACK_BACKEND";

/// A family of instructions. Anyone can name one; only a [`Backend`] proves that it will run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackendKind {
    /// What every processor has: plain Rust, and a little SSE2 on x86-64.
    Portable,
    /// AVX2, BMI1, BMI2, LZCNT and POPCNT.
    Avx2,
    /// All that [`Avx2`](Self::Avx2) has, and AVX-512 F, BW, DQ, VL, VBMI, VBMI2 and VPOPCNTDQ.
    /// Processors with only the first four, such as Skylake, are faster with AVX2.
    Avx512,
    /// Advanced SIMD on little-endian AArch64.
    Neon,
}

impl BackendKind {
    const SLOWEST_FIRST: [Self; 4] = [Self::Portable, Self::Neon, Self::Avx2, Self::Avx512];

    fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
            Self::Neon => "neon",
        }
    }

    fn is_supported(self) -> bool {
        match self {
            Self::Portable => true,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => {
                is_x86_feature_detected!("avx2")
                    && is_x86_feature_detected!("bmi1")
                    && is_x86_feature_detected!("bmi2")
                    && is_x86_feature_detected!("lzcnt")
                    && is_x86_feature_detected!("popcnt")
            }
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => {
                Self::Avx2.is_supported()
                    && is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512bw")
                    && is_x86_feature_detected!("avx512dq")
                    && is_x86_feature_detected!("avx512vl")
                    && is_x86_feature_detected!("avx512vbmi")
                    && is_x86_feature_detected!("avx512vbmi2")
                    && is_x86_feature_detected!("avx512vpopcntdq")
            }
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Self::Neon => std::arch::is_aarch64_feature_detected!("neon"),
            _ => false,
        }
    }
}

/// A [`BackendKind`] that this processor supports.
///
/// Unsafe code relies on that, so every constructor goes through the feature check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(BackendKind);

impl Backend {
    /// The backend that runs everywhere.
    pub const PORTABLE: Self = Self(BackendKind::Portable);

    /// The backend that `HUFPACK_BACKEND` names, or the fastest if that is unset or empty.
    pub fn detect() -> Result<Self, BackendError> {
        match std::env::var_os(ENVIRONMENT_VARIABLE) {
            Some(name) if !name.is_empty() => Self::named(&name),
            _ => Ok(Self::fastest()),
        }
    }

    /// The fastest backend on this processor, whatever the environment says.
    pub fn fastest() -> Self {
        Self::available().pop().unwrap_or(Self::PORTABLE)
    }

    /// Every backend this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        BackendKind::SLOWEST_FIRST
            .into_iter()
            .filter(|kind| kind.is_supported())
            .map(Self)
            .collect()
    }

    /// The instructions that this backend may use.
    pub fn kind(self) -> BackendKind {
        self.0
    }

    /// The name by which `HUFPACK_BACKEND` selects this backend.
    pub fn name(self) -> &'static str {
        self.0.name()
    }

    fn named(name: &OsStr) -> Result<Self, BackendError> {
        let kind = BackendKind::SLOWEST_FIRST
            .into_iter()
            .find(|kind| name == kind.name())
            .ok_or_else(|| BackendError::Unknown {
                name: name.to_string_lossy().into_owned(),
            })?;
        if kind.is_supported() {
            return Ok(Self(kind));
        }
        let available: Vec<_> = Self::available().into_iter().map(Self::name).collect();
        Err(BackendError::Unsupported {
            name: kind.name(),
            available: available.join(" or "),
        })
    }
}

/// `HUFPACK_BACKEND` asks for something that cannot be had.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BackendError {
    /// No backend has that name.
    #[error("{ENVIRONMENT_VARIABLE} is {name:?}; use avx2, avx512, neon or portable, or unset it")]
    Unknown {
        /// The variable's value.
        name: String,
    },
    /// The processor lacks the backend's instructions.
    #[error(
        "{ENVIRONMENT_VARIABLE} asks for {name}, which this processor cannot run; \
         use {available}, or unset it"
    )]
    Unsupported {
        /// The backend asked for.
        name: &'static str,
        /// The backends that would run, as a phrase.
        available: String,
    },
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_available_backend_is_found_by_its_name() {
        for backend in Backend::available() {
            assert_eq!(Backend::named(backend.name().as_ref()), Ok(backend));
        }
    }

    #[test]
    fn an_unknown_name_is_an_error_that_lists_the_choices() {
        let message = Backend::named("sse9".as_ref()).unwrap_err().to_string();
        assert!(message.contains("\"sse9\"") && message.contains("portable"));
    }

    #[test]
    fn a_backend_of_another_architecture_is_refused() {
        let foreign = if cfg!(target_arch = "x86_64") {
            "neon"
        } else {
            "avx2"
        };
        assert!(matches!(
            Backend::named(foreign.as_ref()),
            Err(BackendError::Unsupported { name, .. }) if name == foreign
        ));
    }
}
