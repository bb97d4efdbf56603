//! Where a signal's bits lie, in a form that takes a shift and a mask to reach.

/// A frame's data in words of eight bytes, zero beyond its end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Payload([[u8; 8]; 8]);

impl Payload {
    /// From a frame's data, which is 64 bytes at most.
    #[inline]
    pub fn new(data: &[u8]) -> Self {
        let mut payload = Self::default();
        // A copy of known length needs no call.
        match data.try_into() {
            Ok(classic) => payload.0[0] = classic,
            Err(_) => payload.0.as_flattened_mut()[..data.len()].copy_from_slice(data),
        }
        payload
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }
}

/// Up to 64 bits in either byte order. Motorola order is Intel order in byte-swapped words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    mask: u64,
    /// The word and the bit within it of the least significant bit.
    word: u8,
    shift: u8,
    bits: u8,
    motorola: bool,
}

impl Field {
    /// From a DBC's start bit and length. `None` unless it is 1 to 64 bits within 64 bytes.
    pub fn new(start: u32, bits: u32, motorola: bool) -> Option<Self> {
        if !(1..=64).contains(&bits) || start >= 512 {
            return None;
        }
        let last = if motorola { start ^ 7 } else { start } + bits - 1;
        let (word, shift) =
            if motorola { (last / 64, 63 - last % 64) } else { (start / 64, start % 64) };
        (last < 512).then_some(Self {
            mask: u64::MAX >> (64 - bits),
            word: word as u8,
            shift: shift as u8,
            bits: bits as u8,
            motorola,
        })
    }

    pub fn bits(&self) -> u32 {
        self.bits.into()
    }

    pub fn is_intel(&self) -> bool {
        !self.motorola
    }

    /// The place of its least significant bit within a word.
    #[inline]
    pub fn shift(&self) -> u8 {
        self.shift
    }

    /// The largest value that it holds.
    #[inline]
    pub fn mask(&self) -> u64 {
        self.mask
    }

    /// One of its bits, counted from the least significant.
    pub fn bit(&self, index: u32) -> Self {
        let position = u32::from(self.shift) + index;
        let word = if position < 64 { self.word } else { self.upper_word() as u8 };
        Self { mask: 1, word, shift: (position % 64) as u8, bits: 1, ..*self }
    }

    /// The field with every bit set.
    pub fn footprint(&self) -> Payload {
        let mut payload = Payload::default();
        self.set(&mut payload, u64::MAX);
        payload
    }

    /// How long a frame must be to hold it.
    pub fn bytes_needed(&self) -> usize {
        let (word, shift) = (usize::from(self.word), usize::from(self.shift));
        let last = if self.motorola { 63 - shift } else { shift + usize::from(self.bits) - 1 };
        word * 8 + last / 8 + 1
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        other.get(&self.footprint()) != 0
    }

    #[inline]
    pub fn get(&self, payload: &Payload) -> u64 {
        let mut raw = self.load(payload, self.word.into()) >> self.shift;
        if self.shift + self.bits > 64 {
            raw |= self.load(payload, self.upper_word()) << (64 - self.shift);
        }
        raw & self.mask
    }

    #[inline]
    pub fn set(&self, payload: &mut Payload, raw: u64) {
        let raw = raw & self.mask;
        self.merge(payload, self.word.into(), self.mask << self.shift, raw << self.shift);
        if self.shift + self.bits > 64 {
            let lower = 64 - self.shift;
            self.merge(payload, self.upper_word(), self.mask >> lower, raw >> lower);
        }
    }

    /// Reads raw bits as two's complement.
    #[inline]
    pub fn signed(&self, raw: u64) -> i64 {
        let spare = 64 - self.bits;
        (raw << spare).cast_signed() >> spare
    }

    /// The word that holds the more significant bits of a field that spans two.
    #[inline]
    fn upper_word(&self) -> usize {
        (usize::from(self.word) + if self.motorola { 7 } else { 1 }) % 8
    }

    #[inline]
    fn load(&self, payload: &Payload, word: usize) -> u64 {
        let bytes = payload.0[word % 8];
        if self.motorola { u64::from_be_bytes(bytes) } else { u64::from_le_bytes(bytes) }
    }

    #[inline]
    fn merge(&self, payload: &mut Payload, word: usize, mask: u64, bits: u64) {
        let merged = self.load(payload, word) & !mask | bits;
        payload.0[word % 8] =
            if self.motorola { merged.to_be_bytes() } else { merged.to_le_bytes() };
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The DBC's bit numbers, from the least significant, walked one at a time.
    fn walk(start: u32, bits: u32, motorola: bool) -> Vec<u32> {
        if !motorola {
            return (start..start + bits).collect();
        }
        let next = |&bit: &u32| Some(if bit % 8 == 0 { bit + 15 } else { bit - 1 });
        let mut walked: Vec<_> =
            std::iter::successors(Some(start), next).take(bits as usize).collect();
        walked.reverse();
        walked
    }

    proptest! {
        #![proptest_config(crate::dbc::tests::seeded(2000))]

        #[test]
        fn agrees_with_a_walk_over_single_bits(
            start in 0..512u32, bits in 1..=64u32, motorola: bool, raw: u64, before: [u64; 8],
        ) {
            let walked = walk(start, bits, motorola);
            let last = *walked.iter().max().unwrap();
            let field = Field::new(start, bits, motorola);
            prop_assert_eq!(field.is_some(), last < 512);
            let Some(field) = field else { return Ok(()) };
            let mut expected = before;
            for (index, bit) in walked.iter().enumerate() {
                let word = &mut expected[*bit as usize / 64];
                *word = *word & !(1 << (bit % 64)) | (raw >> index & 1) << (bit % 64);
            }
            let mut payload = Payload(before.map(u64::to_le_bytes));
            field.set(&mut payload, raw);
            prop_assert_eq!(payload, Payload(expected.map(u64::to_le_bytes)));
            prop_assert_eq!(field.get(&payload), raw & field.mask());
            prop_assert_eq!(field.bytes_needed(), last as usize / 8 + 1);
            prop_assert_eq!(field.bit(bits - 1).get(&payload), raw >> (bits - 1) & 1);
        }
    }
}
