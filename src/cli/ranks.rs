//! The ranks of `mpirun` or `srun`, as a team.

use crate::{Alone, Team};

/// Launchers tell each process how many there are.
fn launched_size() -> usize {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    // Slurm's tasks are ranks only if it has set up MPI for them; otherwise they are separate jobs.
    let under_slurm = number("PMIX_RANK").and(number("SLURM_STEP_NUM_TASKS"));
    number("OMPI_COMM_WORLD_SIZE").or(number("PMI_SIZE")).or(under_slurm).unwrap_or(1)
}

/// Runs `job` in this process's team, and returns its exit status.
#[cfg(not(feature = "mpi"))]
pub fn in_team(job: impl FnOnce(&dyn Team) -> u8) -> u8 {
    if launched_size() > 1 {
        super::terminal::log(
            "error: this build has no MPI, so every rank would repeat the whole job; install with `--features mpi`, or start one process",
        );
        return super::status::BAD_INPUT;
    }
    job(&Alone)
}

/// Runs `job` in this process's team, and returns its exit status. A failure ends every rank, since
/// the others would wait for this one for ever.
#[cfg(feature = "mpi")]
pub fn in_team(job: impl FnOnce(&dyn Team) -> u8) -> u8 {
    use mpi::traits::Communicator;

    // Only the main thread calls MPI.
    let Some((universe, _)) =
        (launched_size() > 1).then(|| mpi::initialize_with_threading(mpi::Threading::Funneled)).flatten()
    else {
        return job(&Alone);
    };
    let world = universe.world();
    if world.size() as usize != launched_size() {
        super::terminal::log(&format!(
            "error: the launcher started {} ranks but MPI joined {}, so each would repeat the whole job; use the mpirun of the MPI that tangentflow was built with",
            launched_size(),
            world.size()
        ));
        return super::status::BAD_INPUT;
    }
    let machine = world.split_shared(0);
    let ranks = Ranks { local_rank: (machine.rank() as usize, machine.size() as usize), world };
    match job(&ranks) {
        0 => 0,
        status => ranks.world.abort(status.into()),
    }
}

#[cfg(feature = "mpi")]
struct Ranks {
    world: mpi::topology::SimpleCommunicator,
    local_rank: (usize, usize),
}

#[cfg(feature = "mpi")]
impl Team for Ranks {
    fn rank(&self) -> usize {
        mpi::traits::Communicator::rank(&self.world) as usize
    }

    fn size(&self) -> usize {
        mpi::traits::Communicator::size(&self.world) as usize
    }

    fn local_rank(&self) -> (usize, usize) {
        self.local_rank
    }

    fn all_gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        use mpi::traits::CommunicatorCollectives;

        let mut lengths = vec![0_usize; self.size()];
        self.world.all_gather_into(&bytes.len(), &mut lengths[..]);
        // MPI counts in i32, so a large target goes in rounds.
        let (round, mut parts) = (i32::MAX as usize / self.size(), vec![Vec::new(); self.size()]);
        for start in (0..lengths.iter().copied().max().unwrap_or(0)).step_by(round) {
            let span = |length: usize| start.min(length)..(start + round).min(length);
            let counts: Vec<i32> = lengths.iter().map(|&length| span(length).len() as i32).collect();
            let offsets: Vec<i32> = counts
                .iter()
                .scan(0, |offset, count| Some(std::mem::replace(offset, *offset + count)))
                .collect();
            let mut received = vec![0_u8; counts.iter().sum::<i32>() as usize];
            self.world.all_gather_varcount_into(
                &bytes[span(bytes.len())],
                &mut mpi::datatype::PartitionMut::new(&mut received[..], &counts[..], &offsets[..]),
            );
            for ((part, &offset), &count) in parts.iter_mut().zip(&offsets).zip(&counts) {
                part.extend_from_slice(&received[offset as usize..][..count as usize]);
            }
        }
        parts
    }
}
