//! The checksums that protect a frame.

use std::array::from_fn;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crc::{Algorithm, CRC_8_AUTOSAR, CRC_8_SAE_J1850, Crc};
use serde::Deserialize;

use super::bits::Bits;
use super::file::ChecksumEntry;
use crate::Frame;
use crate::dbc::{Field, Message, Payload};

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Sum,
    Xor,
    NibbleSum,
    NibbleXor,
    Crc8,
    Crc8SaeJ1850,
    /// Starts from 0 and is not inverted, as in AUTOSAR's E2E profile 1.
    Crc8SaeJ1850Zero,
    Crc8Autosar,
    /// SPN 4207.
    J1939Tsc1,
    /// SPN 3188.
    J1939Xbr,
}

/// A byte that a checksum covers beside the frame's data.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(untagged, expecting = "write a byte from 0 to 255, \"length\", or \"id0\" to \"id3\"")]
pub enum Extra {
    Byte(u8),
    Header(HeaderByte),
}

/// The identifier's bytes count from its lowest.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum HeaderByte {
    Id0,
    Id1,
    Id2,
    Id3,
    Length,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Checksum {
    pub field: Field,
    method: Method,
    start: u64,
    xor: u64,
    covered: Vec<Range<usize>>,
    /// The prefix and the suffix: as they are written, and for the message's own identifier.
    extras: [Vec<Extra>; 2],
    around: [Vec<u8>; 2],
    /// For a frame of eight bytes: what each value of each byte adds to the checksum, by XOR.
    terms: Option<Arc<[[u8; 256]; 8]>>,
}

#[derive(Clone, Debug, PartialEq)]
enum Method {
    Sum,
    Xor,
    NibbleSum,
    NibbleXor,
    /// The register after each byte, for a register of 0 before it. A CRC-8 needs no more.
    Crc(Arc<[u8; 256]>),
    Tsc1,
    Xbr,
}

impl Method {
    /// With the register's first value, and what its last is XORed with.
    fn of(entry: &ChecksumEntry, field: Field) -> Result<(Self, u64, u64), String> {
        check_keys(entry, field)?;
        let (start, xor) = (entry.start.unwrap_or(0), entry.xor.unwrap_or(0));
        let named =
            |it: Algorithm<u8>| (Self::crc(it.poly, false), it.init.into(), it.xorout.into());
        Ok(match entry.kind {
            Kind::Sum => (Self::Sum, start, xor),
            Kind::Xor => (Self::Xor, start, xor),
            Kind::NibbleSum => (Self::NibbleSum, start, xor),
            Kind::NibbleXor => (Self::NibbleXor, start, xor),
            Kind::J1939Tsc1 => (Self::Tsc1, 0, 0),
            Kind::J1939Xbr => (Self::Xbr, 0, 0),
            Kind::Crc8SaeJ1850 => named(CRC_8_SAE_J1850),
            Kind::Crc8SaeJ1850Zero => named(Algorithm { init: 0, xorout: 0, ..CRC_8_SAE_J1850 }),
            Kind::Crc8Autosar => named(CRC_8_AUTOSAR),
            Kind::Crc8 => {
                // Some write the polynomial with its x^8.
                let Some(polynomial @ (1..=0xFF | 0x101..=0x1FF)) = entry.polynomial else {
                    return Err(
                        "crc8 needs a `polynomial` from 0x01 to 0xFF, such as 0x1D".to_owned()
                    );
                };
                let reflected = entry.reflected.unwrap_or(false);
                let start = if reflected { (start as u8).reverse_bits().into() } else { start };
                (Self::crc(polynomial as u8, reflected), start, xor)
            }
        })
    }

    /// The `crc` crate takes only parameters that live for ever, so those of each polynomial
    /// are kept.
    fn crc(poly: u8, reflected: bool) -> Self {
        static ALGORITHMS: [[OnceLock<Algorithm<u8>>; 256]; 2] =
            [const { [const { OnceLock::new() }; 256] }; 2];
        let (refin, refout) = (reflected, reflected);
        let bare =
            Algorithm { width: 8, poly, init: 0, refin, refout, xorout: 0, check: 0, residue: 0 };
        let kept = ALGORITHMS[usize::from(reflected)][usize::from(poly)].get_or_init(|| bare);
        let crc = Crc::<u8>::new(kept);
        Self::Crc(Arc::new(from_fn(|byte| crc.checksum(&[byte as u8]))))
    }
}

/// Refuses a signal of the wrong width, and a key that would have no effect.
fn check_keys(entry: &ChecksumEntry, field: Field) -> Result<(), String> {
    use Kind::*;
    let (kind, bits) = (entry.kind, field.bits());
    match kind {
        Crc8 | Crc8SaeJ1850 | Crc8SaeJ1850Zero | Crc8Autosar if bits != 8 => {
            return Err(format!("a CRC-8 needs a signal of 8 bits; this one has {bits}"));
        }
        J1939Tsc1 | J1939Xbr if bits != 4 => {
            return Err(format!("J1939's checksum needs a signal of 4 bits; this one has {bits}"));
        }
        _ => {}
    }
    if kind != Crc8 && (entry.polynomial.is_some() || entry.reflected.is_some()) {
        return Err("`polynomial` and `reflected` apply only to kind = \"crc8\"".to_owned());
    }
    for (key, value) in [("start", entry.start), ("xor", entry.xor)] {
        let Some(value) = value else { continue };
        if !matches!(kind, Sum | Xor | NibbleSum | NibbleXor | Crc8) {
            return Err(format!(
                "this kind has its own `{key}`; leave it out, or use \"crc8\" or \"sum\""
            ));
        }
        if value > field.mask() {
            return Err(format!(
                "`{key}` must be at most {:#X}, to fit its {bits} bits",
                field.mask()
            ));
        }
    }
    Ok(())
}

/// The bytes that a prefix and a suffix stand for in this frame.
fn resolve(extras: &[Vec<Extra>; 2], frame: &Frame) -> [Vec<u8>; 2] {
    let byte = |extra: &Extra| match *extra {
        Extra::Byte(byte) => byte,
        Extra::Header(HeaderByte::Length) => frame.data().len() as u8,
        Extra::Header(of_id) => frame.raw_id().to_le_bytes()[of_id as usize],
    };
    extras.each_ref().map(|extras| extras.iter().map(byte).collect())
}

impl Checksum {
    /// Unless the entry lists bytes, it covers all of the message that the checksum does not fill.
    pub fn new(entry: &ChecksumEntry, field: Field, message: &Message) -> Result<Self, String> {
        use HeaderByte::*;
        let (method, start, xor) = Method::of(entry, field)?;
        let (own, len) = (field.footprint(), message.len);
        let others = || (0..len.min(64)).filter(|&byte| own.bytes()[byte] != 0xFF).collect();
        let mut covered: Vec<Range<usize>> = Vec::new();
        for byte in entry.bytes.clone().unwrap_or_else(others) {
            match covered.last_mut() {
                _ if byte >= len.min(64) => {
                    return Err(format!("there is no byte {byte} in {len}, counted from 0"));
                }
                Some(run) if run.end == byte => run.end += 1,
                _ => covered.push(byte..byte + 1),
            }
        }
        let ChecksumEntry { prefix, mut suffix, .. } = entry.clone();
        if matches!(method, Method::Tsc1 | Method::Xbr) {
            suffix.extend([Id0, Id1, Id2, Id3].map(Extra::Header));
        }
        let extras = [prefix, suffix];
        // A message that no frame can hold is refused where it is used.
        let around = message.blank_frame().map(|it| resolve(&extras, &it)).unwrap_or_default();
        Ok(Self { field, method, start, xor, covered, extras, around, terms: None })
    }

    /// A CRC is linear, so eight independent look-ups can replace its chain of steps. The table is
    /// shared with an equal one among the `earlier`, to spare the cache.
    pub fn tabulate(&mut self, earlier: &mut Vec<Self>) {
        let same = |other: &&Self| Self { terms: None, ..(*other).clone() } == *self;
        self.terms = earlier.iter().find(same).and_then(|other| other.terms.clone());
        let is_linear = matches!(self.method, Method::Xor | Method::NibbleXor | Method::Crc(_));
        if !is_linear || self.start | self.xor > 0xFF || self.terms.is_some() {
            return;
        }
        let of = |byte: usize, value: usize| {
            self.compute(Payload::new(&((value as u64) << (8 * byte)).to_le_bytes()), &self.around)
                as u8
        };
        // The checksum of zeros must count once, and stays in the first byte's terms.
        let term = |byte, value| of(byte, value) ^ if byte == 0 { 0 } else { of(0, 0) };
        self.terms = Some(Arc::new(from_fn(|byte| from_fn(|value| term(byte, value)))));
        earlier.push(self.clone());
    }

    /// The checksum's bits must be zero so far, unless `bits` is a [`Payload`].
    #[inline]
    pub fn seal(&self, bits: &mut impl Bits) {
        bits.fill(&self.field, self.of(*bits));
    }

    #[inline]
    pub fn verify(&self, bits: impl Bits) -> bool {
        bits.get(&self.field) == self.of(bits) & self.field.mask()
    }

    #[inline]
    fn of(&self, bits: impl Bits) -> u64 {
        let (Some(terms), Some(bytes)) = (&self.terms, bits.classic()) else {
            return self.compute(bits.payload(), &self.around);
        };
        terms.iter().zip(bytes).fold(0, |all, (of, byte)| all ^ of[usize::from(byte)]).into()
    }

    /// For a frame that came under another identifier: makes its checksum as right or as wrong
    /// under its message's own.
    pub fn carry_over(&self, frame: &mut Frame) {
        let mut payload = Payload::of(frame);
        let change = self.compute(payload, &resolve(&self.extras, frame))
            ^ self.compute(payload, &self.around);
        let carried = (self.field.get(&payload) ^ change) & self.field.mask();
        self.field.set(&mut payload, carried);
        payload.store(frame);
    }

    /// The checksum's own bits count as zero.
    #[inline(never)]
    fn compute(&self, mut payload: Payload, around: &[Vec<u8>; 2]) -> u64 {
        self.field.set(&mut payload, 0);
        let (input, start) = ((&payload, around), self.start);
        let result = match &self.method {
            Method::Sum => self.fold(input, start, u64::wrapping_add),
            Method::Xor => self.fold(input, start, |all, byte| all ^ byte),
            Method::NibbleSum => {
                self.fold(input, start, |sum, it| sum.wrapping_add((it >> 4) + (it & 0xF)))
            }
            Method::NibbleXor => self.fold(input, start, |all, it| all ^ (it >> 4) ^ (it & 0xF)),
            Method::Crc(table) => {
                self.fold(input, start, |crc, byte| table[usize::from((crc ^ byte) as u8)].into())
            }
            Method::Tsc1 => {
                let sum = self.fold(input, 0, u64::wrapping_add);
                ((sum >> 6 & 3) + (sum >> 3) + sum) & 7
            }
            Method::Xbr => {
                let sum = self.fold(input, 0, u64::wrapping_add);
                ((sum >> 4) + sum) & 0xF
            }
        };
        result ^ self.xor
    }

    /// Over the prefix, the covered bytes and the suffix.
    #[inline(always)]
    fn fold(
        &self,
        (payload, [prefix, suffix]): (&Payload, &[Vec<u8>; 2]),
        start: u64,
        step: impl Fn(u64, u64) -> u64,
    ) -> u64 {
        let over =
            |so_far, part: &[u8]| part.iter().fold(so_far, |it, &byte| step(it, byte.into()));
        let data = self.covered.iter().map(|run| &payload.bytes()[run.clone()]);
        over(data.fold(over(start, prefix), over), suffix)
    }
}
