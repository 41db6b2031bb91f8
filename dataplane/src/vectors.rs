//! Testing BitStrings against masks, with the widest vectors that the processor has.
//!
//! The pipeline is compiled once for each [`Kernel`], and one is chosen at start-up. Whatever calls
//! a kernel must be inlined into [`Kernel::enter`], closures too: outside it, each vector
//! instruction becomes a function call.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m128i, __m256i, __m512i, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm256_and_si256,
    _mm256_castsi256_pd, _mm256_cmpeq_epi8, _mm256_cmpeq_epi64, _mm256_movemask_epi8,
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

    /// A bit for each of eight masks that has a bit in common with the BitString `words`. All but
    /// the first `used` are empty.
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes], used: usize) -> u32;

    /// A bit for each byte in which `a` and `b` agree.
    fn agreement(self, a: &[u8; 64], b: &[u8; 64]) -> u64;
}

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Kernel for Portable {
    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes], _: usize) -> u32 {
        let mut common = [0; Lanes::COUNT];
        for (word, masks) in words.iter().zip(masks) {
            for (common, mask) in common.iter_mut().zip(masks.0) {
                *common |= u64::from_ne_bytes(*word) & mask;
            }
        }
        common.iter().rfold(0, |hits, common| hits << 1 | u32::from(*common != 0))
    }

    #[inline(always)]
    fn agreement(self, a: &[u8; 64], b: &[u8; 64]) -> u64 {
        // SAFETY: every x86-64 has the instructions, and any 64 bytes are four valid vectors.
        unsafe {
            let [a, b] = transmute::<[[u8; 64]; 2], [[__m128i; 4]; 2]>([*a, *b]);
            let quarter =
                |n: usize| (_mm_movemask_epi8(_mm_cmpeq_epi8(a[n], b[n])) as u64) << (16 * n);
            quarter(0) | quarter(1) | quarter(2) | quarter(3)
        }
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
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes], used: usize) -> u32 {
        let low = self.four_hits(words, masks, 0);
        if used <= 4 { low } else { self.four_hits(words, masks, 1) << 4 | low }
    }

    #[inline(always)]
    fn agreement(self, a: &[u8; 64], b: &[u8; 64]) -> u64 {
        // SAFETY: `self` proves the instructions, and any 64 bytes are two valid vectors.
        unsafe {
            let [a, b] = transmute::<[[u8; 64]; 2], [[__m256i; 2]; 2]>([*a, *b]);
            let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(a[0], b[0])) as u32;
            let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(a[1], b[1])) as u32;
            u64::from(high) << 32 | u64::from(low)
        }
    }
}

impl Avx2 {
    #[inline(always)]
    fn four_hits(self, words: &[[u8; 8]], masks: &[Lanes], half: usize) -> u32 {
        // SAFETY: `self` proves the instructions, and any 64 bytes are two valid vectors.
        unsafe {
            let (zero, mut common) = (_mm256_setzero_si256(), _mm256_setzero_si256());
            for (word, masks) in words.iter().zip(masks) {
                let word = _mm256_set1_epi64x(i64::from_ne_bytes(*word));
                let masks = transmute::<Lanes, [__m256i; 2]>(*masks)[half];
                common = _mm256_or_si256(common, _mm256_and_si256(word, masks));
            }
            _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(common, zero))) as u32 ^ 0xf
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
    fn hits(self, words: &[[u8; 8]], masks: &[Lanes], _: usize) -> u32 {
        // SAFETY: `self` proves the instructions, and any 64 bytes are a valid vector.
        unsafe {
            let mut common = _mm512_setzero_si512();
            for (word, masks) in words.iter().zip(masks) {
                let word = _mm512_set1_epi64(i64::from_ne_bytes(*word));
                let masks = transmute::<Lanes, __m512i>(*masks);
                common = _mm512_or_si512(common, _mm512_and_si512(word, masks));
            }
            _mm512_test_epi64_mask(common, common).into()
        }
    }

    #[inline(always)]
    fn agreement(self, a: &[u8; 64], b: &[u8; 64]) -> u64 {
        Avx2(()).agreement(a, b)
    }
}

/// Whether two BitStrings have a bit in common.
#[inline(always)]
pub(crate) fn intersects(bits: &[u8], mask: &[u8]) -> bool {
    any_word(bits, mask, |bits, mask| bits & mask)
}

/// Whether `bits` has one that `mask` lacks.
#[inline(always)]
pub(crate) fn exceeds(bits: &[u8], mask: &[u8]) -> bool {
    any_word(bits, mask, |bits, mask| bits & !mask)
}

/// Without a branch, this becomes one vector test.
#[inline(always)]
fn any_word(bits: &[u8], mask: &[u8], combine: impl Fn(u64, u64) -> u64) -> bool {
    let Some(mask) = mask.get(..bits.len()) else { return true };
    let mut any = 0;
    for (bits, mask) in bits.as_chunks().0.iter().zip(mask.as_chunks().0) {
        any |= combine(u64::from_ne_bytes(*bits), u64::from_ne_bytes(*mask));
    }
    any != 0
}

/// Tells the compiler that the branch which calls it is the one to make room for the others.
#[cold]
#[inline(always)]
pub(crate) fn rarely() {}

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
