//! What every format provides.

use ndarray::ArrayD;

/// An array in a file.
#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub shape: Vec<usize>,
    /// Empty if the file does not name them.
    pub dimensions: Vec<String>,
}

/// One format. Errors are the underlying reader's text.
pub trait Container {
    fn entries(&self) -> Vec<Entry>;
    /// The array, cut to length one along the axes that have an index. Fill values become NaN.
    fn read(&self, entry: &Entry, indices: &[Option<usize>]) -> Attempt<ArrayD<f64>>;
    fn coordinate(&self, _entry: &Entry, _axis: usize) -> Option<Vec<f64>> {
        None
    }
    /// The time of an array that has no time axis.
    fn time(&self, _entry: &Entry) -> Option<f64> {
        None
    }
}

pub type Attempt<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The start and the end along each axis.
pub fn ranges<'a>(
    entry: &'a Entry,
    indices: &'a [Option<usize>],
) -> impl DoubleEndedIterator<Item = (u64, u64)> + 'a {
    indices
        .iter()
        .zip(&entry.shape)
        .map(|(index, &length)| index.map_or((0, length as u64), |index| (index as u64, index as u64 + 1)))
}
