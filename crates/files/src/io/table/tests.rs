use proptest::prelude::*;

use super::*;
use crate::io::text::decode;
use crate::{Result, Silent};
use tangentflow_testing::seeded;

fn read(bytes: &[u8]) -> Result<Curve> {
    let table = Table::parse(&decode(bytes)?, &["Time", "Température"])?;
    Ok(table.curve(&Request::named("Time", "Température"), &Silent)?.0)
}

const CLEAN: &str = "Time,Température,Flux\n0,21.5,1\n1.25,-3.125,2\n1200.5,4e-3,3\n";

#[test]
fn every_saved_form_gives_the_clean_result() {
    let utf16 = |order: fn(u16) -> [u8; 2], prefix: &str| {
        format!("{prefix}{CLEAN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let forms: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        format!("\u{feff}{CLEAN}").into(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(',', ";").replace('.', ",").into(),
        CLEAN.replace(',', "\t").into(),
        format!("# {}", CLEAN.replace(',', "  ")).into(),
        CLEAN.to_uppercase().into(),
        format!("Run 7, 2024, 3 sensors\n\n{CLEAN},,\n\n").into(),
        "sep=;\nTime [s];Température (°C)\ns;K\n0;21,5\n1,25;−3,125\n1.200,5;4E-03\n".into(),
        "\"Time\",\"Température\"\n\"1,200.5\",0.004\n7,\n0,21.5\n9\n1.25,-3.125\n0,21.5\n".into(),
    ];
    for form in forms {
        let expected = Curve { abscissae: vec![0.0, 1.25, 1200.5], values: vec![21.5, -3.125, 0.004] };
        assert_eq!(read(&form), Ok(expected), "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn what_cannot_be_read_safely_is_refused_with_its_cause() {
    for (text, cause) in [
        ("Time,Température\n0,21,5\n1,22,5\n", "more numbers than the header"),
        ("Time;Température\n0;21,5\n1;22.5\n", "one decimal mark"),
        ("Time\tTempérature\n0\t1,234\n1\t2,345\n", "thousands mark"),
        ("Time,Température\n0,1\n1,2\nmean,1.5\n", "`mean` on line 4"),
        ("Time,Température\n0,oops\n1,2\n2,3\n", "`oops` on line 2"),
        ("Time,Température\n0,1\n0,2\n", "lines 2 and 3"),
        ("Time,Temp\n0,1\n1,2\n", "choose from `Time`, `Temp`"),
        ("Time,Température\n", "no row holds two numbers"),
    ] {
        let message = read(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn data_are_interpolated_but_never_extrapolated() {
    let curve = Curve { abscissae: vec![0.0, 1.0, 5.0], values: vec![0.0, 2.0, 0.0] };
    assert_eq!(curve.at(&[0.0, 0.5, 4.0, 5.0]), Ok(vec![0.0, 1.0, 0.5, 0.0]));
    assert!(curve.at(&[0.0, 5.1]).unwrap_err().to_string().contains("cover [0, 5]"));
}

fn request(abscissa: Option<&str>, value: Option<&str>) -> Request {
    let column = |name: &str| name.parse().map_or_else(|_| Column::Name(name.into()), Column::Number);
    Request { abscissa: abscissa.map(column), value: value.map(column), ..Request::default() }
}

fn read_as(text: &str, request: &Request) -> Result<Curve> {
    Ok(Table::parse(text, &request.names())?.curve(request, &Silent)?.0)
}

#[test]
fn the_layouts_of_loggers_and_solvers_give_the_clean_result() {
    let named = |abscissa: &str, value: &str| request(Some(abscissa), Some(value));
    let sampled = |value: Option<&str>| Request { interval: Some(1.0), ..request(None, value) };
    for (text, request) in [
        ("T,Time\n5,0\n6.5,1\n9,3", request(None, None)),
        ("T,t (s),Q\n5,0,1\n6.5,1,1\n9,3,1", named("t", "T")),
        ("Time,Temp (F),Temp\n0,1,5\n1,1,6.5\n3,1,9", named("Time", "Temp")),
        ("Time,TC(2),TC(1)\n0,1,5\n1,1,6.5\n3,1,9", named("Time", "tc (1)")),
        ("Time,T (C, raw),Q\n0,1,5\n1,1,6.5\n3,1,9", named("Time", "Q")),
        ("# Time [s] A [deg C] B [C]\n0 1 5\n1 1 6.5\n3 1 9", named("Time", "B")),
        ("Test 3 at 50 kW\nTime (s)\tA (C)\tB (C)\n0\t1\t5\n1\t\t6.5\n3\t1\t9", named("Time (s)", "B (C)")),
        ("Test 3 at 50 kW\nTime s  Inner wall  B\n0 1 5\n1 1 6.5\n3 1 9", named("Time s", "B")),
        (
            "\"a\"\n\"Time Step\" \"B etc..\"\n(\"Time Step\" \"B\" \"flow-time\")\n0 5 0\n7 6.5 1\n9 9 3",
            named("flow-time", "B"),
        ),
        (
            "Date\t2024/03/05\nTime\t10:00:00\nX_Value\tA\tX_Value\tB\tComment\n7\t1\t0\t5\n8\t1\t1\t6.5\n9\t1\t3\t9",
            named("X_Value", "B"),
        ),
        ("# t A B\n0,1,5\n1,1,6.5\n3,1,9", named("t", "B")),
        ("#\tt\tB\tC\n0\t5\t1\n1\t6.5\t1\n3\t9\t1", named("t", "B")),
        ("1\t5\n1\t6.5\n1\t\n1\t9", sampled(Some("2"))),
        ("Run 7 of 2024\nT\n5\n6,5\nNaN\n9", sampled(None)),
        ("t,B\n7,5\n8,6.5\n10,9", Request { start: Some(Start::First), ..Request::default() }),
        ("t (ms),B\n0,5\n1000,6.5\n3000,9", Request { time_unit: Some(1.0), ..Request::default() }),
        ("t,B\n0,5\n1,6.5\n2,-9999\n3,9", Request { missing: Some(vec![-9999.0]), ..Request::default() }),
        (
            "S,B\n2024-02-29T23:59:59Z,5\n2024-03-01T01:00:00+01:00,6.5\n2024-03-01 00:00:02,9",
            request(None, None),
        ),
        (
            "Date;Time;B\n31.12.2023;23:59:59;5\n01.01.2024;00:00:00;6,5\n01.01.2024;00:00:02;9",
            named("Time", "B"),
        ),
        (
            "Stamp B\n3/5/2024 11:59:59 AM 5\n3/5/2024 12:00:00 PM 6.5\n3/5/2024 12:00:02 PM 9",
            named("Stamp", "B"),
        ),
        ("Time,B\n23:59:59.5,5\n00:00:00.5,6.5\n00:00:02.5,9", request(None, None)),
    ] {
        let expected = Curve { abscissae: vec![0.0, 1.0, 3.0], values: vec![5.0, 6.5, 9.0] };
        assert_eq!(read_as(text, &request), Ok(expected), "{text}");
    }
}

#[test]
fn a_column_is_never_guessed() {
    for (text, value, cause) in [
        ("t,TC(2)\n0,1\n1,2", "TC(1)", "choose from `t`, `TC(2)`"),
        ("t,T1 (C),T1 (F)\n0,1,2\n1,2,3", "T1", "several columns"),
        ("t Inner wall B\n0 1 2\n1 2 3", "B", "one name for each"),
        ("t A B\n0 1 2\n1 2\n2 3 4", "A", "line 3 lacks a cell"),
        ("B 2 A t\n1 2 2024-03-05 10:00:00\n2 3 2024-03-05 10:00:01", "A", "one name for each"),
        ("t,A\n0,1\n1,2", "T", "both of the columns"),
        ("t,A\n0,1\n1,-9999\n2,3", "A", "missing = -9999"),
        ("t,A\n01/02/2024 10:00,1\n01/03/2024 10:00,2", "A", "date_order"),
        ("t,A\n10:00,1\n10:01,2", "A", "minutes and seconds"),
    ] {
        let message = read_as(text, &request(Some("t"), Some(value))).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

/// A table whose column `Front` is 20.5 + 1.25 t, with other columns and ornaments.
fn random_table(random: &mut fastrand::Rng) -> (String, Request) {
    let (delimiter, clock) = (["\t", ";", ",", "|", " ", "   ", ", "][random.usize(..7)], random.usize(..5));
    let (mut order, unit) = ([0, 1, 2, 3], ["", " (s)", " [s]", "(s)"][random.usize(..4)]);
    random.shuffle(&mut order);
    let join = |cells: [String; 4]| order.map(|column| cells[column].as_str()).join(delimiter) + "\n";
    let mut text = ["", "Slab test 3 at 50 kW\n", "# 2024-03-05, 4 channels\n\n", "Time;Front\n"]
        [random.usize(..4)]
    .to_string();
    let (has_header, has_gap) = (random.usize(..5) > 0, random.usize(..4) == 0);
    if has_header {
        text += ["", "# ", "%"][random.usize(..3)];
        text += &join([
            format!("Time{unit}"),
            "Front".into(),
            ["Front 2", "Back (C)", "T"][random.usize(..3)].into(),
            "No".into(),
        ]);
        text += &if random.bool() { join(["s", "K", "K", "-"].map(String::from)) } else { String::new() };
    }
    let mark = if delimiter.contains(',') || random.bool() { "." } else { "," };
    for row in 0..6 {
        let time = [
            format!("{row}"),
            format!("{}", 100 + row),
            format!("2024-03-05 10:00:0{row}"),
            format!("10:00:0{row}"),
            "7".into(),
        ];
        let other = if has_gap && row == 2 { String::new() } else { format!("{}{mark}5", 30 + row) };
        text += &join([
            time[clock].clone(),
            format!("{:.2}", 20.5 + 1.25 * row as f64).replace('.', mark),
            other,
            format!("{}", row + 1),
        ]);
    }
    let [time, value] =
        [0, 1].map(|column| (1 + order.iter().position(|&own| own == column).unwrap()).to_string());
    let (time, value) =
        if has_header && random.bool() { ("time", "Front") } else { (time.as_str(), value.as_str()) };
    let request = request((clock < 4).then_some(time), Some(value));
    (text, Request { interval: (clock == 4).then_some(1.0), start: Some(Start::First), ..request })
}

#[test]
fn random_forms_give_the_clean_result_or_a_refusal() {
    let expected = Curve {
        abscissae: (0..6).map(f64::from).collect(),
        values: (0..6).map(|row| 20.5 + 1.25 * f64::from(row)).collect(),
    };
    let mut random = fastrand::Rng::with_seed(2024);
    let read =
        std::iter::repeat_with(|| random_table(&mut random)).take(3000).filter_map(|(text, request)| {
            read_as(&text, &request).ok().map(|curve| assert_eq!(curve, expected, "{text}{request:?}"))
        });
    assert!(read.count() > 2400);
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_input_panics(body in "[0-9,;.eE\"# \t\n\r+'−é-]{0,80}", noise in prop::collection::vec(any::<u8>(), 0..40)) {
        for bytes in [format!("Time,Température\n{body}").into_bytes(), body.into_bytes(), noise] {
            if let Ok(curve) = read(&bytes) {
                prop_assert!(curve.abscissae.is_sorted() && curve.values.iter().all(|value| value.is_finite()));
            }
        }
    }

    #[test]
    fn numbers_survive_either_convention(values in prop::collection::vec(-1e7..1e7_f64, 2..20), is_european in any::<bool>()) {
        let text: String = values.iter().enumerate().map(|(row, value)| format!("{row}.5,{value:e}\n")).collect();
        let text = format!("Time,Température\n{text}");
        let text = if is_european { text.replace(',', ";").replace('.', ",") } else { text };
        prop_assert_eq!(read(text.as_bytes()).unwrap().values, values);
    }
}
