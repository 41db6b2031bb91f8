//! Masking BitStrings, with the widest vectors that the processor has.
//!
//! The worker's whole path is compiled once for each [`Kernel`], and one is chosen at start-up.
//! Whatever calls a kernel must be inlined into [`Kernel::enter`], closures too: outside it, each
//! vector instruction becomes a function call.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_andnot_si256, _mm256_cmpeq_epi8, _mm256_movemask_epi8,
    _mm256_or_si256, _mm256_setzero_si256,
};
use std::mem::transmute;

/// The instructions that workers use.
#[derive(Clone, Copy, Debug)]
pub struct Vectors(pub(crate) Option<Avx2>);

impl Vectors {
    /// What every x86-64 has.
    pub const PORTABLE: Self = Self(None);

    pub fn avx2() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("movbe");
        present.then_some(Self(Some(Avx2(()))))
    }

    pub fn widest() -> Self {
        Self::avx2().unwrap_or(Self::PORTABLE)
    }

    pub fn name(self) -> &'static str {
        if self.0.is_some() { "avx2" } else { "portable" }
    }
}

pub(crate) trait Kernel: Copy {
    /// Calls `work` in a function of its own, which is compiled for this kernel's instructions.
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;

    fn intersect<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool;

    /// Whether `a` has a bit that `b` has not.
    fn exceeds<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool;

    /// Writes `a` AND `b`.
    fn mask<const N: usize>(self, a: &[u8; N], b: &[u8; N], out: &mut [u8; N]);
}

/// Pairs up the `LANE`-byte pieces of two BitStrings.
#[inline(always)]
fn lanes<'a, const LANE: usize>(
    a: &'a [u8],
    b: &'a [u8],
) -> impl Iterator<Item = (&'a [u8; LANE], &'a [u8; LANE])> {
    a.as_chunks().0.iter().zip(b.as_chunks().0)
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Kernel for Portable {
    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn intersect<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool {
        let common = lanes(a, b).map(|(a, b)| u64::from_ne_bytes(*a) & u64::from_ne_bytes(*b));
        common.fold(0, |any, word| any | word) != 0
    }

    #[inline(always)]
    fn exceeds<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool {
        let beyond = lanes(a, b).map(|(a, b)| u64::from_ne_bytes(*a) & !u64::from_ne_bytes(*b));
        beyond.fold(0, |any, word| any | word) != 0
    }

    #[inline(always)]
    fn mask<const N: usize>(self, a: &[u8; N], b: &[u8; N], out: &mut [u8; N]) {
        for (out, (a, b)) in out.as_chunks_mut().0.iter_mut().zip(lanes(a, b)) {
            *out = (u64::from_ne_bytes(*a) & u64::from_ne_bytes(*b)).to_ne_bytes();
        }
    }
}

/// Proof that the processor has AVX2, and the instructions that came with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

#[inline(always)]
fn vector(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: any 32 bytes are a valid vector.
    unsafe { transmute::<[u8; 32], __m256i>(*bytes) }
}

impl Avx2 {
    /// This form becomes one `vptest`, which the intrinsic of that name often does not.
    #[inline(always)]
    fn any(self, bits: __m256i) -> bool {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm256_movemask_epi8(_mm256_cmpeq_epi8(bits, _mm256_setzero_si256())) != -1 }
    }
}

impl Kernel for Avx2 {
    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,movbe,popcnt")]
        #[inline(never)]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the instructions.
        unsafe { with_avx2(work) }
    }

    #[inline(always)]
    fn intersect<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool {
        if N < 32 {
            return Portable.intersect(a, b);
        }
        // SAFETY: `self` proves the instructions.
        unsafe {
            if let (Ok(a), Ok(b)) = (a[..].try_into(), b[..].try_into()) {
                return self.any(_mm256_and_si256(vector(a), vector(b)));
            }
            let mut any = _mm256_setzero_si256();
            for (a, b) in lanes(a, b) {
                any = _mm256_or_si256(any, _mm256_and_si256(vector(a), vector(b)));
            }
            self.any(any)
        }
    }

    #[inline(always)]
    fn exceeds<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> bool {
        match (a[..].try_into(), b[..].try_into()) {
            // SAFETY: `self` proves the instruction.
            (Ok(a), Ok(b)) => self.any(unsafe { _mm256_andnot_si256(vector(b), vector(a)) }),
            _ => Portable.exceeds(a, b),
        }
    }

    #[inline(always)]
    fn mask<const N: usize>(self, a: &[u8; N], b: &[u8; N], out: &mut [u8; N]) {
        if N < 32 {
            return Portable.mask(a, b, out);
        }
        for (out, (a, b)) in out.as_chunks_mut().0.iter_mut().zip(lanes(a, b)) {
            // SAFETY: `self` proves the instruction, and a vector is 32 initialised bytes.
            *out =
                unsafe { transmute::<__m256i, [u8; 32]>(_mm256_and_si256(vector(a), vector(b))) };
        }
    }
}

/// Evaluates `$body` with the constant `$n` set to the bytes of `$bsl`. Each length gets a function
/// of its own, except that the default one stays in line unless it is asked for `apart`.
macro_rules! with_length {
    (apart $kernel:expr, $bsl:expr, $n:ident => $body:expr) => {
        $crate::bits::with_length!(@arms $kernel, $bsl, $n, $body, []
            [Bits64 Bits128 Bits256 Bits512 Bits1024 Bits2048 Bits4096])
    };
    ($kernel:expr, $bsl:expr, $n:ident => $body:expr) => {
        $crate::bits::with_length!(@arms $kernel, $bsl, $n, $body, [Bits256]
            [Bits64 Bits128 Bits512 Bits1024 Bits2048 Bits4096])
    };
    (@arms $kernel:expr, $bsl:expr, $n:ident, $body:expr, [$($near:ident)?] [$($far:ident)+]) => {
        match $bsl {
            $(wire::bier::Bsl::$near => {
                const $n: usize = wire::bier::Bsl::$near.bytes();
                $body
            })?
            $(wire::bier::Bsl::$far => {
                const $n: usize = wire::bier::Bsl::$far.bytes();
                $crate::bits::apart!($kernel, $body)
            })+
        }
    };
}

/// Evaluates `$body` in a function of its own.
macro_rules! apart {
    ($kernel:expr, $body:expr) => {
        $kernel.enter(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use apart;
pub(crate) use with_length;

/// Evaluates `$body` with `$kernel` set to the kernel of `$vectors`.
macro_rules! with_kernel {
    ($vectors:expr, $kernel:ident => $body:expr) => {
        match ($vectors.0, $crate::bits::Portable) {
            (Some($kernel), _) => $body,
            (None, $kernel) => $body,
        }
    };
}
pub(crate) use with_kernel;
