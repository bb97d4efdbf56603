//! A data frame of classic CAN or CAN FD.

use embedded_can::{ExtendedId, Id, StandardId};

const EXTENDED: u32 = 1 << 31;

/// A data frame. Links drop remote and error frames, so neither has a form here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    key: u32,
    len: u8,
    fd: bool,
    data: [u8; 64],
}

impl Frame {
    /// A classic frame up to 8 bytes, an FD frame up to 64, and `None` beyond.
    #[inline]
    pub fn new(id: impl Into<Id>, bytes: &[u8]) -> Option<Self> {
        let mut data = [0; 64];
        data.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(Self {
            key: Self::key_of(id.into()),
            len: bytes.len() as u8,
            fd: bytes.len() > 8,
            data,
        })
    }

    /// A classic frame of eight bytes.
    #[inline]
    pub fn classic(id: StandardId, bytes: [u8; 8]) -> Self {
        let mut data = [0; 64];
        data[..8].copy_from_slice(&bytes);
        Self { key: id.as_raw().into(), len: 8, fd: false, data }
    }

    /// The same frame, sent as CAN FD however short it is.
    pub fn into_fd(self) -> Self {
        Self { fd: true, ..self }
    }

    #[inline]
    pub fn id(&self) -> Id {
        match u16::try_from(self.key).ok().and_then(StandardId::new) {
            Some(id) => id.into(),
            None => ExtendedId::new(self.raw_id()).unwrap_or(ExtendedId::MAX).into(),
        }
    }

    pub(crate) fn set_id(&mut self, id: Id) {
        self.key = Self::key_of(id);
    }

    /// The identifier's 11 or 29 bits.
    #[inline]
    pub fn raw_id(&self) -> u32 {
        self.key & !EXTENDED
    }

    /// The identifier and its kind as one number, which is quicker to compare.
    #[inline]
    pub(crate) fn key(&self) -> u32 {
        self.key
    }

    #[inline]
    pub(crate) fn key_of(id: Id) -> u32 {
        match id {
            Id::Standard(id) => id.as_raw().into(),
            Id::Extended(id) => id.as_raw() | EXTENDED,
        }
    }

    #[inline]
    pub fn is_fd(&self) -> bool {
        self.fd
    }

    #[inline]
    pub fn data(&self) -> &[u8] {
        &self.data[..usize::from(self.len)]
    }

    #[inline]
    pub fn data_mut(&mut self) -> &mut [u8] {
        &mut self.data[..usize::from(self.len)]
    }

    /// Bit times on the bus with the most stuffing possible and the gap to the next frame.
    /// An FD frame is counted without a faster data phase.
    #[inline]
    pub fn bit_times(&self) -> u32 {
        let header = if self.key >= EXTENDED { 54 } else { 34 };
        let stuffed = header + if self.fd { 14 } else { 0 } + 8 * u32::from(self.len);
        stuffed + (stuffed - 1) / 4 + 13
    }
}

impl embedded_can::Frame for Frame {
    fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        Self::new(id, data)
    }

    fn new_remote(_: impl Into<Id>, _: usize) -> Option<Self> {
        None
    }

    fn is_extended(&self) -> bool {
        self.key >= EXTENDED
    }

    fn is_remote_frame(&self) -> bool {
        false
    }

    #[inline]
    fn id(&self) -> Id {
        self.id()
    }

    fn dlc(&self) -> usize {
        self.len.into()
    }

    #[inline]
    fn data(&self) -> &[u8] {
        self.data()
    }
}
