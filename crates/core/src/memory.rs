//! How much host memory this process may still take.

use std::path::Path;

/// The least of the free memory, the room in the job's cgroups, and the room under `ulimit`.
pub fn available() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let read = |path: &Path| std::fs::read_to_string(path).ok();
    let free = Some(system.available_memory()).filter(|&bytes| bytes > 0);
    [free, within_cgroups(&read), within_process_limits(&read)]
        .into_iter()
        .flatten()
        .min()
        .unwrap_or(u64::MAX)
}

type Reader<'a> = &'a dyn Fn(&Path) -> Option<String>;

/// The first number after `label` at the start of a line.
fn number_after(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// A batch system puts its limit on the job's own cgroup or on one above it, in either version of
/// the hierarchy. Cached files give way, so only anonymous memory counts as used.
fn within_cgroups(read: Reader) -> Option<u64> {
    let within_hierarchy = |line: &str| {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { return None };
        let (root, limit_file, usage) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max", "anon "),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ")
            }
            _ => return None,
        };
        let room = |group: &Path| {
            let folder = Path::new(root).join(group);
            let used = read(&folder.join("memory.stat")).and_then(|text| number_after(&text, usage));
            Some(number_after(&read(&folder.join(limit_file))?, "")?.saturating_sub(used.unwrap_or(0)))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
    };
    read(Path::new("/proc/self/cgroup"))?.lines().filter_map(within_hierarchy).min()
}

/// `ulimit -v` and `ulimit -d` count what is mapped, whether or not it is used.
fn within_process_limits(read: Reader) -> Option<u64> {
    let (limits, status) = (read(Path::new("/proc/self/limits"))?, read(Path::new("/proc/self/status"))?);
    let room = |(limit, usage): (&str, &str)| {
        Some(number_after(&limits, limit)?.saturating_sub(1024 * number_after(&status, usage)?))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(room).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(files: &[(&str, &str)]) -> Option<u64> {
        within_cgroups(&|path| {
            files.iter().find(|(name, _)| Path::new(name) == path).map(|(_, text)| text.to_string())
        })
    }

    #[test]
    fn the_limit_of_a_batch_job_is_found_above_its_own_cgroup() {
        let unified = [
            ("/proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
            ("/sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n"),
            ("/sys/fs/cgroup/slurm/job_7/memory.max", "5000\n"),
            ("/sys/fs/cgroup/slurm/job_7/memory.stat", "anon_thp 7\nanon 1200\nfile 3000\n"),
            ("/sys/fs/cgroup/memory.max", "90000\n"),
        ];
        assert_eq!((room(&unified), room(&unified[..2])), (Some(3800), None));
        let legacy = [
            ("/proc/self/cgroup", "5:cpu:/\n4:memory:/job_7\n"),
            ("/sys/fs/cgroup/memory/job_7/memory.limit_in_bytes", "700\n"),
            ("/sys/fs/cgroup/memory/job_7/memory.stat", "rss 1\ntotal_rss 100\n"),
        ];
        assert_eq!(room(&legacy), Some(600));
    }
}
