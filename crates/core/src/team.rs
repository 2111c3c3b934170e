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
pub fn share<Job: Copy, T: Serialize + DeserializeOwned>(
    team: &dyn Team,
    jobs: &[Job],
    work: impl FnOnce(&[Job]) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    share_by(team, jobs, |job| job, work)
}

/// The same, where job j goes to rank `owner`(j), modulo their number.
pub fn share_by<Job: Copy, T: Serialize + DeserializeOwned>(
    team: &dyn Team,
    jobs: &[Job],
    owner: impl Fn(usize) -> usize,
    work: impl FnOnce(&[Job]) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let owner = |job: usize| owner(job) % team.size();
    let own: Vec<Job> =
        (0..jobs.len()).filter(|&job| owner(job) == team.rank()).map(|job| jobs[job]).collect();
    let mut parts: Vec<_> = exchange(team, &work(&own)?)?.into_iter().map(Vec::into_iter).collect();
    Ok((0..jobs.len()).filter_map(|job| parts[owner(job)].next()).collect())
}

/// This rank's part of the `items`, as [`share`] deals them.
pub fn own<T>(team: &dyn Team, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    items.into_iter().skip(team.rank()).step_by(team.size())
}

/// The one rank that has a `value` gives it to every rank.
pub fn from_owner<T: Serialize + DeserializeOwned>(team: &dyn Team, value: Option<T>) -> Result<T> {
    let received =
        if team.size() == 1 { value } else { exchange(team, &value)?.into_iter().flatten().next() };
    received.ok_or_else(|| {
        Error::Failed("the ranks are out of step; give all of them the same configuration".into())
    })
}

/// Rank 0 computes a value, and every rank gets it.
pub fn from_leader<T: Serialize + DeserializeOwned>(
    team: &dyn Team,
    compute: impl FnOnce() -> Result<T>,
) -> Result<T> {
    from_owner(team, (team.rank() == 0).then(compute).transpose()?)
}

/// How many ranks may run on the same cores as this one. A launcher may have bound each to its own.
pub fn sharers_of_cores(team: &dyn Team) -> Result<usize> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let cores = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).map(String::from);
    sharers(team, cores)
}

/// How many ranks on this machine name the same `resource` as this one.
pub fn sharers(team: &dyn Team, resource: Option<String>) -> Result<usize> {
    let place = (sysinfo::System::host_name(), resource);
    let alike = exchange(team, &place)?.into_iter().filter(|other| *other == place).count();
    Ok(alike.min(team.local_rank().1).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rank 0 of a machine whose other ranks have these cards.
    struct Beside(&'static [&'static str]);

    impl Team for Beside {
        fn rank(&self) -> usize {
            0
        }

        fn size(&self) -> usize {
            1 + self.0.len()
        }

        fn local_rank(&self) -> (usize, usize) {
            (0, self.size())
        }

        fn all_gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
            let others = self
                .0
                .iter()
                .map(|card| postcard::to_stdvec(&(sysinfo::System::host_name(), Some(card))).unwrap());
            std::iter::once(bytes).chain(others).collect()
        }
    }

    #[test]
    fn a_card_is_shared_only_by_the_ranks_that_have_it() {
        assert_eq!(sharers(&Beside(&["b", "c", "d"]), Some("a".into())), Ok(1));
        assert_eq!(sharers(&Beside(&["b", "a", "b"]), Some("a".into())), Ok(2));
    }
}
