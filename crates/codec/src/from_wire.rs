//! The reference protocol's frames as any others.

use embedded_can::StandardId;

use crate::Frame;

impl From<wire::Frame> for Frame {
    #[inline]
    fn from(frame: wire::Frame) -> Self {
        Self::classic(StandardId::new(frame.id).unwrap_or(StandardId::MAX), frame.data)
    }
}
