//! Signals thinned for plotting, in bounded memory and without losing an extreme.

/// When there are this many buckets, each pair of them becomes one.
const MAX_BUCKETS: usize = 1024;
/// Samples are compared this many at a time, which spares most loads and stores of the extremes.
const BATCH: usize = 8;

/// The lowest and the highest value of each channel in each of at most 1,024 stretches of time.
#[derive(Clone, Debug)]
pub struct Envelope {
    /// The first and the last time of each bucket.
    spans_s: Vec<(f64, f64)>,
    /// Of the buckets that are full, channel after channel.
    ranges: Vec<(f32, f32)>,
    /// The latest samples of the bucket that is filling, one after another, and NaN in place of the rest.
    batch: Vec<f32>,
    /// Of its whole batches.
    low: Vec<f32>,
    high: Vec<f32>,
    /// The channels before this one are not kept.
    first: usize,
    filled: usize,
    samples_per_bucket: usize,
}

impl Envelope {
    pub fn new(channels: usize) -> Self {
        Self::of(0..channels)
    }

    /// It keeps only these channels.
    pub(crate) fn of(kept: std::ops::Range<usize>) -> Self {
        Self {
            spans_s: Vec::new(),
            ranges: Vec::new(),
            batch: vec![f32::NAN; BATCH * kept.len()],
            low: vec![f32::INFINITY; kept.len()],
            high: vec![f32::NEG_INFINITY; kept.len()],
            first: kept.start,
            filled: 0,
            samples_per_bucket: 1,
        }
    }

    /// Adds a value for each channel. NaN is left out.
    #[inline]
    pub fn push(&mut self, time_s: f64, values: &[f64]) {
        match self.spans_s.last_mut() {
            Some(span) if self.filled > 0 => span.1 = time_s,
            _ => self.spans_s.push((time_s, time_s)),
        }
        let (channels, row) = (self.low.len(), self.filled % BATCH);
        let samples = self.batch[row * channels..][..channels].iter_mut();
        samples
            .zip(&values[self.first..][..channels])
            .for_each(|(sample, &value)| *sample = value as f32);
        self.filled += 1;
        if self.filled == self.samples_per_bucket {
            self.close_bucket();
        } else if row == BATCH - 1 {
            self.take_batch();
        }
    }

    pub fn channels(&self) -> usize {
        self.first + self.low.len()
    }

    /// The first and the last time of each bucket.
    pub fn spans_s(&self) -> &[(f64, f64)] {
        &self.spans_s
    }

    /// The lowest and the highest value of a channel in each bucket, where it had any.
    pub fn ranges(&self, channel: usize) -> impl Iterator<Item = Option<(f32, f32)>> {
        let kept = channel.checked_sub(self.first).filter(|&kept| kept < self.low.len());
        kept.into_iter().flat_map(|kept| {
            let latest = self.batch.iter().skip(kept).step_by(self.low.len()).copied();
            let filling =
                (self.filled > 0).then(|| latest.fold((self.low[kept], self.high[kept]), widen));
            let full = self.ranges.iter().skip(kept).step_by(self.low.len()).copied();
            full.chain(filling).map(|(low, high)| (low <= high).then_some((low, high)))
        })
    }

    fn take_batch(&mut self) {
        let channels = self.low.len();
        let rows: [_; BATCH] = std::array::from_fn(|row| &self.batch[row * channels..][..channels]);
        let (low, high) = (&mut self.low[..channels], &mut self.high[..channels]);
        for at in 0..channels {
            (low[at], high[at]) = rows.iter().map(|row| row[at]).fold((low[at], high[at]), widen);
        }
    }

    fn close_bucket(&mut self) {
        self.take_batch();
        self.batch.fill(f32::NAN);
        self.ranges.extend(self.low.iter().zip(&self.high).map(|(&low, &high)| (low, high)));
        self.low.fill(f32::INFINITY);
        self.high.fill(f32::NEG_INFINITY);
        self.filled = 0;
        if self.spans_s.len() < MAX_BUCKETS {
            return;
        }
        let channels = self.low.len();
        for bucket in 0..MAX_BUCKETS / 2 {
            self.spans_s[bucket] = (self.spans_s[2 * bucket].0, self.spans_s[2 * bucket + 1].1);
            let start = 2 * bucket * channels;
            let (first, second) = self.ranges[start..start + 2 * channels].split_at_mut(channels);
            first.iter_mut().zip(second).for_each(|(a, b)| *a = (a.0.min(b.0), a.1.max(b.1)));
            self.ranges.copy_within(start..start + channels, bucket * channels);
        }
        self.spans_s.truncate(MAX_BUCKETS / 2);
        self.ranges.truncate(MAX_BUCKETS / 2 * channels);
        self.samples_per_bucket *= 2;
    }
}

/// The range that also holds `value`. NaN is left out.
#[inline]
pub(crate) fn widen<T: PartialOrd + Copy>((low, high): (T, T), value: T) -> (T, T) {
    (if value < low { value } else { low }, if value > high { value } else { high })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_a_single_spike_in_a_long_run_at_its_time() {
        let mut envelope = Envelope::new(2);
        for tick in 0..100_001 {
            envelope.push(f64::from(tick), &[if tick == 77_777 { -9.0 } else { 1.0 }, f64::NAN]);
        }
        assert!((512..=1024).contains(&envelope.spans_s().len()));
        let spikes: Vec<_> = envelope
            .ranges(0)
            .zip(envelope.spans_s())
            .filter(|(range, _)| *range != Some((1.0, 1.0)))
            .collect();
        let [(range, (from_s, to_s))] = spikes[..] else { panic!("{spikes:?}") };
        assert!(range == Some((-9.0, 1.0)) && (*from_s..=*to_s).contains(&77_777.0));
        assert!(envelope.ranges(1).all(|range| range.is_none()));
    }

    #[test]
    fn each_bucket_spans_its_own_samples_wherever_the_run_ends() {
        for ticks in (20_000..20_040).chain(1..10) {
            let mut envelope = Envelope::new(1);
            (0..ticks).map(f64::from).for_each(|tick| envelope.push(tick, &[tick]));
            let spans = envelope.spans_s().iter().map(|span| Some((span.0 as f32, span.1 as f32)));
            assert!(envelope.ranges(0).eq(spans), "{ticks}");
        }
    }
}
