"""Logs that are wrong, or odd and right. Each is read as the clean one, or its fault is named."""

import datetime
from pathlib import Path

import numpy as np
import pytest

ROD = """
problem = "heat"
target = { position = 0.01, temperature = { file = "log.csv", time_unit = "s" } }
control = { quantity = "heat_flux" }

[rod]
domain = [0, 0.02]
conductivity = 15
heat_capacity = 3.9e6
duration = 300
dx = 0.002
dt = 5
initial = 20
"""
TIMES = 2.5 * np.arange(161)
CLEAN = (20 + 30 * np.sin(TIMES / 300) ** 2 + np.random.default_rng(1).normal(0, 0.02, 161)).round(2)


def stamps(form, start="2024-03-14 09:58:00", seconds=TIMES):
    first = datetime.datetime.fromisoformat(start)
    return [(first + datetime.timedelta(seconds=float(second))).strftime(form) for second in seconds]


def write(header="Time,Temp", times=TIMES, values=CLEAN):
    Path("log.csv").write_text("\n".join([header, *(f"{t},{v}" for t, v in zip(times, values, strict=True))]))


def replaced(place, value):
    return [value if index in place else own for index, own in enumerate(CLEAN)]


@pytest.fixture
def rod(desk):
    Path("case.toml").write_text(ROD)
    write()
    desk.clean = desk.check()
    assert "warning" not in desk.messages
    return desk


SAME = {
    "newest first": ({"times": TIMES[::-1], "values": CLEAN[::-1]}, {}),
    "minutes that wrap": ({"times": [stamp[:-5] for stamp in stamps("%M:%S.%f")]}, {}),
    "minutes that wrap, newest first": (
        {"times": [stamp[:-5] for stamp in stamps("%M:%S.%f")][::-1], "values": CLEAN[::-1]},
        {},
    ),
    "milliseconds after a colon": ({"times": [stamp[:-3] for stamp in stamps("%m/%d/%Y %H:%M:%S:%f")]}, {}),
    "milliseconds in a column": (
        {"header": "Date,Time,msec,Temp", "times": [stamp[:-3] for stamp in stamps("%Y-%m-%d,%H:%M:%S,%f")]},
        {"column": "Temp"},
    ),
    "a unit after an underscore": ({"header": "time_ms,temp_C", "times": 1000 * TIMES}, {}),
    "a unit after a slash": ({"header": "t/min,T/°C", "times": TIMES / 60}, {}),
    "a unit alone": ({"header": "millis,Temp", "times": 1000 * TIMES}, {}),
    "a block that was saved twice": (
        {"times": [*TIMES[:50], *TIMES[30:]], "values": [*CLEAN[:50], *CLEAN[30:]]},
        {},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_an_odd_log_is_read_as_the_clean_one(rod, name):
    table, keys = SAME[name]
    write(**table)
    assert rod.check(
        **{f"target__temperature__{key}": value for key, value in keys.items()}
    ) == pytest.approx(rod.clean, rel=1e-9)
    assert "warning" not in rod.messages


def test_a_commented_time_is_the_first_column(rod):
    Path("log.csv").write_text("# Time\n" + "".join(f"{t} {20 + t / 10}\n" for t in range(301)))
    rod.check()
    assert "301 rows from 0 to 300" in rod.messages and "`#`" not in rod.messages


def test_a_clock_that_goes_back_is_named(rod):
    write(times=TIMES - 100 * (TIMES > 350))
    assert rod.check() == rod.clean and ".csv: the clock goes back by 97.5 on line 143" in rod.messages
    write(times=TIMES % 200)
    rod.check(status=2)
    assert "on line 82" in rod.messages and "left out" in rod.messages
    write(times=(TIMES + 300) % 402.5)
    rod.check(rod__initial=0)
    assert "on line 43" in rod.messages and "wrapped" in rod.messages


@pytest.mark.parametrize(("rows", "value"), [([60], -127), ([0], 85), ([70, 71, 72], 0), ([100], 42)])
def test_a_glitch_is_named_and_can_be_left_out(rod, rows, value):
    write(values=replaced(rows, value))
    rod.check()
    assert f"set missing = {value}," in rod.messages and any(
        f"line {row + 2} " in rod.messages for row in rows
    )
    rod.check(target__temperature__missing=value, target__temperature__start=2.5 * (rows == [0]))
    assert "far from" not in rod.messages


@pytest.mark.parametrize(
    "values",
    [
        CLEAN + 50 * (TIMES > 100),
        (2 * CLEAN).round() / 2,
        20 + np.sqrt(TIMES),
        CLEAN + 40 * np.exp(-abs(TIMES - 200) / 10),
    ],
    ids=["step", "coarse", "steep start", "peak"],
)
def test_a_true_signal_is_no_glitch(rod, values):
    write(values=values)
    rod.check()
    assert "far from" not in rod.messages


def test_a_status_word_can_mark_a_lost_reading(rod):
    write(values=replaced(range(150, 161), "BURNOUT"))
    rod.check(status=2)
    assert 'missing = "BURNOUT"' in rod.messages
    assert rod.check(target__temperature__missing="burnout") == rod.clean


@pytest.mark.parametrize(
    ("values", "cause"),
    [(CLEAN + 273.15, "kelvin"), (1.8 * CLEAN + 32, "Fahrenheit"), (CLEAN + 8, "correct rod.initial")],
)
def test_a_sensor_that_contradicts_the_rod_is_named(rod, values, cause):
    write(values=values)
    rod.check()
    assert "rod.initial is 20" in rod.messages and cause in rod.messages


def measured(rod, flux, noise):
    rod.run("simulate", "case.toml", "--out=true", "--overwrite", control__initial=flux)
    series = np.genfromtxt("true/series.csv", delimiter=",", names=True)
    return series["t"], series["temperature"] + np.random.default_rng(2).normal(0, noise, len(series))


def test_a_misfit_above_the_noise_is_never_silent(rod):
    times, values = measured(rod, "1e5*sin(pi*t/300)^2", 0.005)
    run = ["run", "case.toml", "--out=run", "--overwrite"]
    write(times=times, values=values)
    rod.run(*run)
    assert "warning" not in rod.messages
    rod.run(*run, control__max=7e4)
    assert "did not fall to the noise" in rod.messages
    write(times=times, values=np.where(times == 150, 1023.75, values))
    rod.run(*run, target__temperature__missing="[]")
    assert "did not fall to the noise" in rod.messages


def test_fixed_ends_that_fight_the_data_are_named(rod):
    times, values = measured(rod, 46e3, 0.05)
    write(times=times, values=values)
    rod.run("run", "case.toml", "--out=fixed")
    assert 'control.ends = "free"' in rod.messages
    rod.run("run", "case.toml", "--out=known", control__initial=46e3)
    assert "control.ends" not in rod.messages
