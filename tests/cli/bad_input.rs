use crate::support::*;

#[test]
fn a_wrong_configuration_exits_2_with_the_key_and_the_cure() {
    let desk = Desk::new(&TINY.replace("viscosity", "viscocity"));
    desk.run("run case.toml --out run").expect(2, &["flow.viscocity (line 3)", "`viscosity`"]);
    desk.run("check absent.toml").expect(2, &["absent.toml"]);
    assert!(!desk.path("run").exists());

    let desk = Desk::new(TINY);
    desk.run("check case.toml --set flow.forcing=1/sin(x)").expect(2, &["flow.forcing", "finite"]);
    desk.run("check case.toml --set les.grid=20 --backend cpu").expect(2, &["les.grid = 20", "18 or 24"]);
    desk.run("check case.toml --memory 1kB").expect(2, &["raise --memory"]);
    desk.run("check case.toml --set dns.initial=0 --set flow.forcing=0").expect(2, &["at rest"]);
    Desk::shipped("paper-2b")
        .run("run case.toml --out run --set optimizer.enforcement=rescale")
        .expect(2, &["homogeneous", "rod.initial"]);
}

#[test]
fn what_cannot_fit_is_refused_with_its_size() {
    let huge = "--set les={grid=16384,dt=0.05,cutoff=5000} --set dns.grid=16384 --set windows.training=10000 --memory 64GiB";
    Desk::new(TINY)
        .run(&format!("run case.toml --out run --backend cpu {huge}"))
        .expect(2, &["TiB of memory", "is available"]);
}

#[test]
fn a_blow_up_exits_1_with_the_time_and_the_step() {
    let desk = Desk::new(TINY);
    for backend in backends() {
        let run = |extra: &str| desk.run(&format!("run case.toml --out run --backend {backend} {extra}"));
        run("--set dns.initial=500*sin(x)*cos(2*y)+300*cos(3*x) --set dns.spin_up=1e5")
            .expect(1, &["DNS blew up at t = 0.", "dt = 0.025", "dns.dt"]);
        run("--set control.initial=-5").expect(1, &["LES blew up at t = 0.", "dt = 0.05"]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_gpu_backend_never_falls_back() {
    let desk = Desk::new(TINY);
    let without_drivers = |arguments: &str| {
        Outcome::of(
            desk.program(BINARY, arguments)
                .env("VK_ICD_FILENAMES", "/absent.json")
                .env("VK_DRIVER_FILES", "/absent.json"),
        )
    };
    without_drivers("check case.toml --backend gpu")
        .expect(2, &["no GPU adapter", "mesa-vulkan-drivers", "--backend cpu"]);
    without_drivers("check case.toml").expect(0, &["running on CPU"]);
    let sweep =
        without_drivers("bench --grids 16 --fft wgsl").expect(0, &["skipping WGSL in f64 at 16² and 1 more"]);
    assert_eq!(sweep.stderr.matches("no GPU adapter").count(), 1);
}

#[test]
fn init_writes_a_configuration_and_spares_an_edited_one() {
    let desk = Desk::new("");
    desk.run("init paper-1b").expect(0, &[]);
    assert_eq!(desk.json("check paper-1b.toml")["passed"], true);
    desk.write("paper-1b.toml", "edited");
    desk.run("init paper-1b").expect(2, &["--overwrite"]);
    desk.run("init paper-9").expect(2, &["closure-quick"]);
    assert_eq!(desk.read("paper-1b.toml"), "edited");
}

#[test]
fn only_a_likely_slip_draws_a_guess() {
    let desk = Desk::new(TINY);
    desk.run("check case.toml --set flow.viscocity=1").expect(2, &["did you mean `viscosity`"]);
    desk.run("check case.toml --set flow.salinity=1").expect(2, &["unknown key; the keys here"]);
}
