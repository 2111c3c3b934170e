//! Which cards a batch system has given to this job. It says so in variables that Vulkan ignores.

/// By PCI vendor.
const VARIABLES: [(u32, &[&str]); 2] =
    [(0x10de, &["CUDA_VISIBLE_DEVICES"]), (0x1002, &["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"])];
/// These show that the job has a card, but number it in the whole machine.
const ALLOCATIONS: [&str; 3] = ["SLURM_STEP_GPUS", "SLURM_JOB_GPUS", "NVIDIA_VISIBLE_DEVICES"];

/// Looks a variable up.
pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// One card, as one driver shows it.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub vendor: u32,
    /// The API and the driver. Each of those shows a card once.
    pub driver: String,
    /// It may be empty, or the same for identical cards.
    pub bus: String,
    /// In hexadecimal digits, if the API tells it.
    pub uuid: Option<String>,
}

/// Each card's number among those of its vendor and its driver, in the order of the bus and then of the `sightings`.
pub fn numbers(sightings: &[Sighting]) -> Vec<usize> {
    let number = |(place, own): (usize, &Sighting)| {
        let is_before = |&(other_place, other): &(usize, &Sighting)| {
            (other.vendor, &other.driver) == (own.vendor, &own.driver)
                && (&other.bus, other_place) < (&own.bus, place)
        };
        sightings.iter().enumerate().filter(is_before).count()
    };
    sightings.iter().enumerate().map(number).collect()
}

/// Whether the job may use a card that has this `number`. As in CUDA, a list ends at its first invalid entry.
pub fn is_visible(sighting: &Sighting, number: usize, environment: Environment) -> bool {
    let names =
        VARIABLES.iter().filter(|(vendor, _)| *vendor == sighting.vendor).flat_map(|(_, names)| names.iter());
    let Some(list) = names.filter_map(|name| environment(name)).next() else { return true };
    let is_meant = |entry: &str| match entry.trim().split_once('-') {
        // AMD's are not Vulkan's, so only NVIDIA's can hide a card.
        Some(("GPU", _)) if sighting.vendor != VARIABLES[0].0 => Some(true),
        Some(("GPU", start)) => Some(
            sighting
                .uuid
                .as_ref()
                .is_none_or(|uuid| uuid.starts_with(&start.replace('-', "").to_lowercase())),
        ),
        Some(("MIG", _)) => Some(true),
        _ => entry.trim().parse::<usize>().ok().map(|listed| listed == number),
    };
    list.split(',').map_while(is_meant).any(|is_meant| is_meant)
}

/// For a job that sees no hardware GPU: whether it was given one, and the likely cure.
pub fn unseen(environment: Environment) -> Option<String> {
    let names = VARIABLES.iter().flat_map(|(_, names)| names.iter()).chain(&ALLOCATIONS);
    // An empty CUDA_VISIBLE_DEVICES hides a card on purpose, whatever the others say.
    let (name, list) = names.filter_map(|name| Some((name, environment(name)?))).next()?;
    if ["", "-1", "NoDevFiles", "none", "void"].contains(&list.trim()) {
        return None;
    }
    let capabilities = environment("NVIDIA_DRIVER_CAPABILITIES")
        .or(environment("NVIDIA_VISIBLE_DEVICES").map(|_| String::new()));
    let cure = if list.contains("MIG-") {
        "a MIG slice has no Vulkan, so ask for a whole card"
    } else if capabilities.is_some_and(|given| !given.contains("graphics") && !given.contains("all")) {
        "start the container with NVIDIA_DRIVER_CAPABILITIES=compute,utility,graphics"
    } else {
        "ask for the driver's Vulkan part and libvulkan1 to be installed; a card that has no graphics queue cannot be used"
    };
    Some(format!("{name}={list} gives this job a GPU, but Vulkan shows none; {cure}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn visible(cards: &[(&str, &str)], list: &str) -> Vec<usize> {
        let sighting = |(place, &(driver, bus)): (usize, &(&str, &str))| Sighting {
            vendor: 0x10de,
            driver: driver.into(),
            bus: bus.into(),
            uuid: Some(format!("ab{place}fcd")),
        };
        let sightings: Vec<Sighting> = cards.iter().enumerate().map(sighting).collect();
        let (numbers, environment) = (numbers(&sightings), |_: &str| Some(list.to_string()));
        (0..cards.len())
            .filter(|&place| is_visible(&sightings[place], numbers[place], &environment))
            .collect()
    }

    #[test]
    fn a_job_sees_the_cards_that_it_was_given() {
        let cards =
            [("Vulkan", "0000:81"), ("Vulkan", "0000:03"), ("Vulkan", "0000:41"), ("Dx12", "0000:03")];
        assert_eq!(visible(&cards, "2, 0"), [0, 1, 3]);
        assert_eq!(visible(&cards, "1,x,0"), [2]);
        assert_eq!(visible(&cards, "GPU-AB2F-C"), [2]);
        assert!(["", "-1", "NoDevFiles"].into_iter().all(|list| visible(&cards, list).is_empty()));
    }

    #[test]
    fn cards_at_the_same_place_or_at_none_are_told_apart() {
        assert_eq!(visible(&[("Vulkan", "0002:00:00.0"), ("Vulkan", "0001:00:00.0")], "1"), [0]);
        for bus in ["", "0000:01:00.0"] {
            assert_eq!(visible(&[("Dx12", bus), ("Dx12", bus)], "1"), [1]);
        }
    }

    #[test]
    fn a_card_that_cannot_be_seen_has_a_likely_cure() {
        let cure = |set: &[(&str, &str)]| {
            unseen(&|name| set.iter().find(|(own, _)| *own == name).map(|(_, value)| value.to_string()))
        };
        assert!(cure(&[("CUDA_VISIBLE_DEVICES", "MIG-1f")]).unwrap().contains("whole card"));
        assert!(cure(&[("NVIDIA_VISIBLE_DEVICES", "all")]).unwrap().contains("container"));
        assert!(cure(&[("SLURM_JOB_GPUS", "2")]).unwrap().contains("graphics queue"));
        assert_eq!([cure(&[]), cure(&[("CUDA_VISIBLE_DEVICES", ""), ("SLURM_JOB_GPUS", "2")])], [None, None]);
    }
}
