//! Row arithmetic over GF(256) modulo x⁸ + x⁴ + x³ + x² + 1. With factors 0 and 1 it serves GF(2) too.

use std::sync::LazyLock;

static PRODUCTS: LazyLock<Vec<[u8; 256]>> =
    LazyLock::new(|| (0..=255).map(|a| std::array::from_fn(|b| multiply_bitwise(a, b as u8))).collect());

/// For each factor, its products with the 16 low nibbles and then with the 16 high nibbles.
#[cfg(target_arch = "x86_64")]
static NIBBLES: LazyLock<Vec<[u8; 32]>> = LazyLock::new(|| {
    PRODUCTS.iter().map(|row| std::array::from_fn(|at| row[if at < 16 { at } else { (at - 16) << 4 }])).collect()
});

pub(super) fn multiply_bitwise(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * (b >> bit & 1);
        a = (a << 1) ^ (0x1d * (a >> 7));
    }
    product
}

/// Divides `row` by `divisor`, which is not zero.
pub(super) fn divide(row: &mut [u8], divisor: u8) {
    let inverse = PRODUCTS[usize::from(divisor)]
        .iter()
        .position(|&product| product == 1)
        .expect("a non-zero element has an inverse");
    row.iter_mut().for_each(|byte| *byte = PRODUCTS[inverse][usize::from(*byte)]);
}

/// `target += factor · source`, with vector instructions where the processor has them.
pub(super) fn add_multiple(target: &mut [u8], source: &[u8], factor: u8) {
    if factor == 0 {
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has just been found to have AVX2.
        #[allow(unsafe_code)]
        return unsafe { add_multiple_avx2(target, source, factor) };
    }
    add_multiple_portable(target, source, factor);
}

#[inline(always)]
fn add_multiple_portable(target: &mut [u8], source: &[u8], factor: u8) {
    if factor == 1 {
        target.iter_mut().zip(source).for_each(|(target, source)| *target ^= source);
    } else {
        let products = &PRODUCTS[usize::from(factor)];
        target.iter_mut().zip(source).for_each(|(target, &source)| *target ^= products[usize::from(source)]);
    }
}

/// Looks up 32 products at once, a nibble at a time (Plank, Greenan and Miller, FAST 2013).
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[allow(unsafe_code)]
fn add_multiple_avx2(target: &mut [u8], source: &[u8], factor: u8) {
    use std::arch::x86_64::*;
    if factor == 1 {
        return add_multiple_portable(target, source, 1);
    }
    // SAFETY (both conversions): the types have the same size, and every bit pattern is valid in each.
    let load = |bytes: &[u8; 32]| unsafe { std::mem::transmute::<[u8; 32], __m256i>(*bytes) };
    let store = |vector: __m256i| unsafe { std::mem::transmute::<__m256i, [u8; 32]>(vector) };
    let tables = load(&NIBBLES[usize::from(factor)]);
    let (low, high) =
        (_mm256_permute2x128_si256::<0x00>(tables, tables), _mm256_permute2x128_si256::<0x11>(tables, tables));
    let nibble = _mm256_set1_epi8(0x0f);
    let ((targets, target_tail), (sources, source_tail)) = (target.as_chunks_mut::<32>(), source.as_chunks::<32>());
    for (target, source) in targets.iter_mut().zip(sources) {
        let bytes = load(source);
        let lows = _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, nibble));
        let highs = _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), nibble));
        *target = store(_mm256_xor_si256(load(target), _mm256_xor_si256(lows, highs)));
    }
    add_multiple_portable(target_tail, source_tail, factor);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_multiply_as_single_bytes_do() {
        let source: Vec<u8> = (0..300).map(|at| (at * 7) as u8).collect();
        for factor in 0..=255 {
            let mut target = vec![0x55; source.len()];
            add_multiple(&mut target, &source, factor);
            let expected: Vec<u8> = source.iter().map(|&byte| 0x55 ^ multiply_bitwise(factor, byte)).collect();
            assert_eq!(target, expected);
        }
    }

    #[test]
    fn two_generates_the_field_as_in_rfc_6330() {
        let powers: Vec<u8> =
            std::iter::successors(Some(1), |&power| Some(multiply_bitwise(power, 2))).take(256).collect();
        assert_eq!(powers[7..11], [128, 29, 58, 116]);
        assert_eq!(powers[1..].iter().position(|&power| power == 1), Some(254));
    }
}
