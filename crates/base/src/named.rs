//! Enums whose variants have fixed names in requests, results and stored records.

/// Declares such an enum, with `NAMES`, `name` and `named`.
#[macro_export]
macro_rules! named_enum {
    ($(#[$meta:meta])* $vis:vis enum $enum:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $name:literal,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        $vis enum $enum {
            $($(#[$variant_meta])* $variant,)+
        }

        // Not every enum is both parsed and listed.
        #[allow(dead_code)]
        impl $enum {
            #[doc(hidden)]
            pub const NAMES: &[&str] = &[$($name),+];

            #[doc(hidden)]
            pub const fn name(self) -> &'static str {
                Self::NAMES[self as usize]
            }

            #[doc(hidden)]
            pub fn named(name: &str) -> Option<Self> {
                [$(Self::$variant),+].into_iter().find(|variant| variant.name() == name)
            }
        }

        impl $crate::named::Named for $enum {
            fn name(self) -> &'static str {
                self.name()
            }

            fn named(name: &str) -> Option<Self> {
                Self::named(name)
            }
        }
    };
}
pub use named_enum;

/// What generic code needs of such an enum.
pub trait Named: Copy {
    fn name(self) -> &'static str;
    fn named(name: &str) -> Option<Self>;
}
