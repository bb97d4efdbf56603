//! A condition that counts only once it has lasted.

#[derive(Clone, Copy)]
pub(super) struct Debounce {
    /// Negative while the condition does not hold.
    lasted_s: f32,
}

impl Default for Debounce {
    fn default() -> Self {
        Self::IDLE
    }
}

impl Debounce {
    pub const IDLE: Self = Self { lasted_s: -1.0 };

    /// `seen` is `None` in a tick without a reading: time passes, but nothing is decided.
    #[inline]
    pub fn holds(&mut self, seen: Option<bool>, dt_s: f32, needed_s: f32) -> bool {
        if seen == Some(false) {
            *self = Self::IDLE;
            return false;
        }
        if self.is_running() {
            self.lasted_s += dt_s;
        } else if seen.is_some() {
            self.lasted_s = 0.0;
        }
        seen.is_some() && self.lasted_s >= needed_s
    }

    pub fn is_running(self) -> bool {
        self.lasted_s >= 0.0
    }
}
