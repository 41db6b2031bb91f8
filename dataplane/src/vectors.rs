//! Testing BitStrings against masks, with the widest vectors that the processor has.
//!
//! The pipeline is compiled once for each [`Kernel`], and one is chosen at start-up. Whatever calls
//! a kernel must be inlined into [`Kernel::enter`], closures too: outside it, each vector
//! instruction becomes a function call.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, __m512i, _mm256_and_si256, _mm256_castsi256_pd, _mm256_cmpeq_epi64,
    _mm256_movemask_pd, _mm256_or_si256, _mm256_set1_epi64x, _mm256_setzero_si256,
    _mm512_and_si512, _mm512_or_si512, _mm512_set1_epi64, _mm512_setzero_si512,
    _mm512_test_epi64_mask,
};
use std::mem::transmute;

use tables::Lanes;

/// The instructions that workers use.
#[derive(Clone, Copy, Debug)]
pub struct Vectors(pub(crate) Level);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Level {
    Portable,
    Avx2(Avx2),
    Avx512(Avx512),
}

impl Vectors {
    /// What every x86-64 has.
    pub const PORTABLE: Self = Self(Level::Portable);

    pub fn avx2() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("movbe");
        present.then_some(Self(Level::Avx2(Avx2(()))))
    }

    /// VBMI2 is not used. It marks the processors that keep their clock rate under AVX-512.
    pub fn avx512() -> Option<Self> {
        let present = Self::avx2().is_some()
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vbmi2");
        present.then_some(Self(Level::Avx512(Avx512(()))))
    }

    pub fn widest() -> Self {
        Self::avx512().or_else(Self::avx2).unwrap_or(Self::PORTABLE)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            Level::Avx2(_) => "avx2",
            Level::Avx512(_) => "avx512",
        }
    }
}

pub(crate) trait Kernel: Copy {
    /// Calls `work` in a function of its own, which is compiled for this kernel's instructions.
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;

    /// A bit for each of eight masks that has a bit in common with the BitString `words`.
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes]) -> u8;
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Kernel for Portable {
    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes]) -> u8 {
        let mut common = [0; Lanes::COUNT];
        for (word, masks) in words.iter().zip(masks) {
            for (common, mask) in common.iter_mut().zip(masks.0) {
                *common |= u64::from_ne_bytes(*word) & mask;
            }
        }
        common.iter().rfold(0, |hits, common| hits << 1 | u8::from(*common != 0))
    }
}

/// Proof that the processor has AVX2, and the instructions that came with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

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
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes]) -> u8 {
        // SAFETY: `self` proves the instructions, and any 64 bytes are two valid vectors.
        unsafe {
            let zero = _mm256_setzero_si256();
            let (mut low, mut high) = (zero, zero);
            for (word, masks) in words.iter().zip(masks) {
                let word = _mm256_set1_epi64x(i64::from_ne_bytes(*word));
                let masks = transmute::<Lanes, [__m256i; 2]>(*masks);
                low = _mm256_or_si256(low, _mm256_and_si256(word, masks[0]));
                high = _mm256_or_si256(high, _mm256_and_si256(word, masks[1]));
            }
            let low = _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(low, zero)));
            let high = _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(high, zero)));
            !(high << 4 | low) as u8
        }
    }
}

/// Proof that the processor has AVX-512, and all that [`Avx2`] proves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Kernel for Avx512 {
    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,movbe,popcnt")]
        #[inline(never)]
        fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the instructions.
        unsafe { with_avx512(work) }
    }

    #[inline(always)]
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes]) -> u8 {
        // SAFETY: `self` proves the instructions, and any 64 bytes are a valid vector.
        unsafe {
            let mut common = _mm512_setzero_si512();
            for (word, masks) in words.iter().zip(masks) {
                let word = _mm512_set1_epi64(i64::from_ne_bytes(*word));
                let masks = transmute::<Lanes, __m512i>(*masks);
                common = _mm512_or_si512(common, _mm512_and_si512(word, masks));
            }
            _mm512_test_epi64_mask(common, common)
        }
    }
}

/// Evaluates `$body` in a function of its own, which keeps a rare case out of the common one's way.
macro_rules! apart {
    ($kernel:expr, $body:expr) => {
        $kernel.enter(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use apart;

/// Evaluates `$body`, which is compiled a second time for a BitString `$bits` of the default length.
/// There the compiler makes single instructions of its loops.
macro_rules! for_length {
    ($bits:expr, $body:expr) => {
        #[allow(clippy::if_same_then_else)]
        if $bits.len() == wire::bier::Bsl::Bits256.bytes() { $body } else { $body }
    };
}
pub(crate) use for_length;
