//! What the pack goes through: phases on the simulated plant, or a measured log.

use super::phase::Phase;
use super::replay::Replay;

#[derive(Clone, Debug)]
pub(crate) enum Duty {
    /// At least one phase, and at least one pass through them.
    Phases {
        phases: Vec<Phase>,
        passes: u64,
    },
    Replay(Replay),
}

impl Duty {
    pub fn phases(&self) -> &[Phase] {
        match self {
            Self::Phases { phases, .. } => phases,
            Self::Replay(_) => &[],
        }
    }

    /// How many instants follow the first and when the last comes, where that is known beforehand.
    pub fn length(&self, tick_ms: u64) -> Option<(u64, f64)> {
        match self {
            Self::Phases { phases, passes } => {
                let ticks =
                    |phase: &Phase| Some(phase.until.time_ms?.div_ceil(tick_ms).max(1) as f64);
                let ticks = phases.iter().map(ticks).sum::<Option<f64>>()? * *passes as f64;
                Some((ticks as u64, ticks * tick_ms as f64 / 1000.0))
            }
            Self::Replay(replay) => Some(replay.length()),
        }
    }

    /// Whether nothing but `duration_s` can end it before its [`Self::length`].
    pub fn has_fixed_length(&self) -> bool {
        self.phases().iter().all(|phase| phase.until.is_by_time_alone())
    }
}
