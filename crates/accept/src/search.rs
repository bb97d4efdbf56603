//! Narrows down a threshold by bisection.

use crate::figure::Bracket;

/// The search ends at this share of the declared tolerance.
const RESOLUTION: f64 = 1.0 / 16.0;
const MAX_STEPS: usize = 16;

/// `known` has at least one side. `bounds` stand in for the other: a harmless level, and the
/// furthest to try. `trips` says what a run at a level did, or `None` if it could not tell.
pub(crate) fn bisect<E>(
    mut known: Bracket,
    [idle, reach]: [f64; 2],
    tolerance: f64,
    mut trips: impl FnMut(f64) -> Result<Option<bool>, E>,
) -> Result<Bracket, E> {
    for _ in 0..MAX_STEPS {
        let level = match (known.holds, known.trips) {
            (Some(holds), None) if holds != reach => reach,
            (holds, Some(trips)) => {
                if (trips - holds.unwrap_or(idle)).abs() <= tolerance * RESOLUTION * 1.001 {
                    known.is_narrow = holds.is_some();
                    break;
                }
                holds.unwrap_or(idle).midpoint(trips)
            }
            (_, None) => break,
        };
        match trips(level)? {
            Some(true) => known.trips = Some(level),
            Some(false) => known.holds = Some(level),
            None => break,
        }
    }
    Ok(known)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(holds: Option<f64>, trips: Option<f64>, real: f64) -> Bracket {
        let known = Bracket { holds, trips, is_narrow: false };
        bisect(known, [3.6, 2.3], 0.01, |level| Ok::<_, ()>(Some(level < real))).unwrap()
    }

    #[test]
    fn finds_a_threshold_inside_within_and_beyond_the_tolerance() {
        let cases =
            [(None, Some(2.51), 2.9), (Some(2.51), Some(2.49), 2.503), (Some(2.49), None, 2.4)];
        for (holds, trips, real) in cases {
            let Bracket { holds: Some(holds), trips: Some(trips), is_narrow: true } =
                search(holds, trips, real)
            else {
                panic!("{real} was not found")
            };
            assert!(trips < real && real <= holds && holds - trips < 0.001);
        }
    }

    #[test]
    fn claims_no_threshold_that_it_has_not_seen_from_both_sides() {
        let never = search(Some(2.49), None, 0.0);
        assert_eq!((never.holds, never.trips, never.is_narrow), (Some(2.3), None, false));
        let always = search(None, Some(2.51), 9.0);
        assert_eq!((always.holds, always.is_narrow), (None, false));
    }
}
