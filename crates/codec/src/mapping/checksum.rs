//! The checksums that protect a frame.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use crc::{Algorithm, CRC_8_AUTOSAR, CRC_8_SAE_J1850, Crc};
use serde::Deserialize;

use super::bits::Bits;
use super::file::ChecksumEntry;
use crate::dbc::{Field, Payload};

static J1850: Crc<u8> = Crc::<u8>::new(&CRC_8_SAE_J1850);
static J1850_ZERO: Crc<u8> =
    Crc::<u8>::new(&Algorithm { init: 0, xorout: 0, check: 0x37, residue: 0, ..CRC_8_SAE_J1850 });
static AUTOSAR: Crc<u8> = Crc::<u8>::new(&CRC_8_AUTOSAR);

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Sum,
    Xor,
    Crc8SaeJ1850,
    /// Starts from 0 and is not inverted, as in AUTOSAR's E2E profile 1.
    Crc8SaeJ1850Zero,
    Crc8Autosar,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Checksum {
    pub field: Field,
    kind: Kind,
    covered: Vec<Range<usize>>,
    prefix: Vec<u8>,
    suffix: Vec<u8>,
    /// For a frame of eight bytes: what each value of each byte adds to the checksum, by XOR.
    terms: Option<Arc<[[u8; 256]; 8]>>,
}

impl Checksum {
    /// Unless the entry lists bytes, it covers all of the `len` that the checksum does not fill.
    pub fn new(entry: &ChecksumEntry, field: Field, len: usize) -> Result<Self, String> {
        if field.bits() != 8 && !matches!(entry.kind, Kind::Sum | Kind::Xor) {
            return Err(format!("a CRC-8 needs a signal of 8 bits; this one has {}", field.bits()));
        }
        let own = field.footprint();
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
        let ChecksumEntry { kind, prefix, suffix, .. } = entry.clone();
        Ok(Self { field, kind, covered, prefix, suffix, terms: None })
    }

    /// A CRC is linear, so eight independent look-ups can replace its chain of steps. The table is
    /// shared with an equal one among the `earlier`, to spare the cache.
    pub fn tabulate(&mut self, earlier: &mut Vec<Self>) {
        let same = |other: &&Self| Self { terms: None, ..(*other).clone() } == *self;
        self.terms = earlier.iter().find(same).and_then(|other| other.terms.clone());
        if self.kind == Kind::Sum || self.terms.is_some() {
            return;
        }
        let of = |byte: usize, value: usize| {
            self.compute(Payload::new(&((value as u64) << (8 * byte)).to_le_bytes())) as u8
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
            return self.compute(bits.payload());
        };
        terms.iter().zip(bytes).fold(0, |all, (of, byte)| all ^ of[usize::from(byte)]).into()
    }

    /// The checksum's own bits count as zero.
    #[inline(never)]
    fn compute(&self, mut payload: Payload) -> u64 {
        self.field.set(&mut payload, 0);
        let payload = &payload;
        let crc = match self.kind {
            Kind::Sum => return self.bytes(payload).map(u64::from).sum(),
            Kind::Xor => return self.bytes(payload).fold(0, |all, byte| all ^ byte).into(),
            Kind::Crc8SaeJ1850 => &J1850,
            Kind::Crc8SaeJ1850Zero => &J1850_ZERO,
            Kind::Crc8Autosar => &AUTOSAR,
        };
        let mut digest = crc.digest();
        self.parts(payload).for_each(|part| digest.update(part));
        digest.finalize().into()
    }

    fn parts<'a>(&'a self, payload: &'a Payload) -> impl Iterator<Item = &'a [u8]> {
        let data = self.covered.iter().map(|run| &payload.bytes()[run.clone()]);
        std::iter::once(&self.prefix[..]).chain(data).chain([&self.suffix[..]])
    }

    fn bytes<'a>(&'a self, payload: &'a Payload) -> impl Iterator<Item = u8> {
        self.parts(payload).flatten().copied()
    }
}
