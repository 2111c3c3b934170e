//! The processes that share one job.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Processes that run the same job and share out its windows, such as the ranks of `mpirun`.
///
/// Every member makes the same calls in the same order. Rank 0 writes the results.
pub trait Team {
    /// This process's rank, from 0.
    fn rank(&self) -> usize;
    /// The number of processes.
    fn size(&self) -> usize;
    /// This process's place among those on its machine, and their number.
    fn local_rank(&self) -> (usize, usize);
    /// Every process's `bytes`, in order of rank.
    fn all_gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>>;
}

/// The team of one process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Alone;

impl Team for Alone {
    fn rank(&self) -> usize {
        0
    }
    fn size(&self) -> usize {
        1
    }
    fn local_rank(&self) -> (usize, usize) {
        (0, 1)
    }
    fn all_gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        vec![bytes]
    }
}

fn exchange<T: Serialize + DeserializeOwned>(team: &dyn Team, own: &T) -> Result<Vec<T>> {
    let failure = |error| {
        Error::Failed(format!(
            "the ranks cannot understand each other ({error}); run the same build on all of them"
        ))
    };
    let parts = team.all_gather(postcard::to_stdvec(own).map_err(failure)?);
    parts.iter().map(|bytes| postcard::from_bytes(bytes).map_err(failure)).collect()
}

/// Deals out `jobs`, and gives every rank all the results in the order of the jobs. Sums over
/// them therefore do not depend on the number of ranks.
pub(crate) fn share<Job: Copy, T: Serialize + DeserializeOwned>(
    team: &dyn Team,
    jobs: &[Job],
    work: impl FnOnce(&[Job]) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let own: Vec<Job> = jobs.iter().copied().skip(team.rank()).step_by(team.size()).collect();
    let mut parts: Vec<_> = exchange(team, &work(&own)?)?.into_iter().map(Vec::into_iter).collect();
    Ok((0..jobs.len()).filter_map(|job| parts[job % team.size()].next()).collect())
}

/// Rank 0 computes a value, and every rank gets it.
pub(crate) fn from_leader<T: Serialize + DeserializeOwned>(
    team: &dyn Team,
    compute: impl FnOnce() -> Result<T>,
) -> Result<T> {
    if team.size() == 1 {
        return compute();
    }
    let own = (team.rank() == 0).then(compute).transpose()?;
    exchange(team, &own)?.swap_remove(0).ok_or_else(|| Error::Failed("rank 0 sent nothing".into()))
}
