//! Networks in formulas.

use crate::support::*;

const NETWORK: &str = "--set control={} --set closure={formula='network'} --set objective={quantity='vorticity',every=0.25} \
    --set windows.training=8 --set constraint=[] --set optimizer={method='adam',steps=40,batch=2}";

#[test]
fn a_network_trains_alike_in_any_units_and_is_stored_whole() {
    let desk = Desk::new(TINY);
    let plain = desk.json(&format!("run case.toml {NETWORK} --out plain"));
    assert!(ratio(&plain["objective"]) < 0.8, "{plain}");
    // The same flow in a box a million times as wide, and a hundred thousand times as slow.
    let scaled = "--set flow={length='2e6*pi',viscosity=4e4,drag=2e-7,forcing='5e-11*(cos(3e-6*x)+cos(3e-6*y))',duration=1e5} \
        --set dns={grid=48,dt=2500,seed=3,spin_up=15e5,amplitude=1e-5} --set les.dt=5000 --set objective.every=25000";
    let scaled = desk.json(&format!("run case.toml {NETWORK} {scaled} --out scaled"));
    assert_close(scaled["objective"]["final"].clone(), number(&plain["objective"]["final"]), 1e-4);

    for backend in backends() {
        let check = desk
            .json(&format!("check case.toml {NETWORK} --set closure={{file='plain'}} --backend {backend}"));
        assert_close(check["objective"]["value"].clone(), number(&plain["objective"]["final"]), 1e-6);
        assert!(kappa_errors(&check)[0] < 1e-5, "{check}");
    }
}

#[test]
fn mistakes_in_a_network_are_named() {
    let desk = Desk::new(TINY);
    for (formula, keys, phrase) in [
        ("n(u, v)", "outputs = 2", "outputs = 2, and this takes 1"),
        ("a, b = n(u)\na + b", "", "outputs = 1, and this takes 2"),
        ("a, b = 2*n(u)\na + b", "", "only a network gives several values"),
        ("a, a = n(u)\na", "outputs = 2", "`a` is there twice"),
        ("n(u) + n(u, v)", "", "1 inputs where it is first used"),
        ("n", "", "is a function"),
        ("n(u)", "hidden = [1024, 1024]", "the limit is 1000000"),
        ("n(u)", "hidden = []", "list the units"),
        ("n(u)", "initial = 1", "unknown key"),
        ("n(u)", "fixed = true", "would do nothing"),
        ("n(u)", "activation = 'sine'", "\"silu\""),
    ] {
        let closure =
            format!("[closure]\nformula = '''{formula}'''\n[closure.parameters.n]\nkind = 'network'\n{keys}");
        desk.write("case.toml", format!("{TINY}{closure}"));
        desk.run("check case.toml --set control={}").expect(2, &[phrase]);
    }
}
