// SPDX-License-Identifier: GPL-2.0

//! Chances, and risks: their negative logarithms, which add up along a prediction. Both conversions
//! are linear between powers of two.

/// -log2 of a chance, in 256ths of a bit.
pub(crate) type Risk = u16;
pub(crate) const BIT: Risk = 256;

/// A chance of 1.
pub(crate) const ONE: u32 = 1 << 16;

#[inline]
pub(crate) fn risk_of(chance: u16) -> Risk {
    let whole = chance.leading_zeros();
    let fraction = !chance.checked_shl(whole).unwrap_or(0) >> 7;
    (whole as Risk).saturating_mul(BIT).saturating_add(fraction)
}

#[inline]
pub(crate) fn chance_of(risk: u32) -> u32 {
    ONE.saturating_sub((risk & 0xff) << 7)
        .checked_shr(risk >> 8)
        .unwrap_or(0)
}

/// The risk of having `ahead` of something at stake, where `per_bit` of it halve the chance.
#[inline]
pub(crate) fn risk_in(ahead: u32, per_bit: u32) -> u32 {
    let risk = ahead.saturating_mul(BIT.into()).checked_div(per_bit);
    risk.unwrap_or(u32::MAX)
}
