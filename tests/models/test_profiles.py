import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.reading.profile import profile_in_pu
from hertzguard.models.schema.events import LoadProfile

KW = (12, 30, 45, 21)


def event(folder, text, **keys):
    (folder / "p.csv").write_text(text, encoding="utf-8")
    return {"kind": "load-profile", "bus": 1, "file": str(folder / "p.csv"), **keys}


def played(folder, text, **keys):
    """The times, and the loads in kW."""
    times, values = profile_in_pu(LoadProfile.model_validate(event(folder, text, **keys)), 1.0)
    return times.tolist(), (1000 * values).round(9).tolist()


def cautions(folder, text, **keys):
    changes = {"event": [event(folder, text, **keys)], "network.base_mva": 1}
    return " ".join(build_grid(load_case("four-bus", changes)).cautions)


def rows(header, form):
    return header + "\n" + "".join(form.format(t=t, kw=kw, pu=kw / 1000) + "\n" for t, kw in enumerate(KW))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (",load_kw", "{t}.0,{kw}"),
        ("time_s,value,unit", "{t},{kw},kW"),
        ("time_s,Power (kWe)", "{t},{kw}"),
        ("time_s,P_kWac", "{t},{kw}"),
        ("time_s,loadkw", "{t},{kw}"),
        ("Zeit;Leistung [kW]", "{t};{kw},0"),
        ("Time,Site load\n,kW", "{t},{kw}"),
        ("Unit: kW\ntime,load", "{t},{kw}"),
        ("The 500 kW pump\ntime,load", "{t},{pu}"),
        (",time_s,load_kw", "{kw},{t},{kw}"),
        ("", "   {t:.7e}   {pu:.7e}"),
        ("# time_s load_kw", "{t} {kw}"),
        ("Time (s) Load (kW)", "{t} {kw},0"),
        ("Time   Site load in kW", "{t}   {kw}"),
        ("timestamp load_kw", "2025-06-14 09:30:0{t} {kw}"),
        ("timestamp,kW", "2025-06-14T09:30:0{t}Z,{kw}"),
        ("timestamp,kW", "2025-06-14 09:30:0{t}.250000+02:00,{kw}"),
        ("timestamp,kW", "20250614T09300{t},{kw}"),
        ("timestamp,kW", "174989340{t},{kw}"),
        ("time,kW", "174989340{t}000,{kw}"),
        (",kW", "2025-06-14 09:30:0{t},{kw}"),
        (",kW", "0 days 00:00:0{t},{kw}"),
        ("When,kW", "14/06/2025 09:30:0{t},{kw}"),
        ("When,kW", "6/7/25 9:30:0{t} PM,{kw}"),
        ("When,kW", "14-Jun-2025 09:30:0{t},{kw}"),
        ("When,kW", '"Jun 14, 2025 9:30:0{t} AM EDT",{kw}'),
        ("Datum;Uhrzeit;kW", "14.06.2025;09:30:0{t};{kw}"),
        ("Time,kW", "09:30:0{t},{kw}"),
        ("Year,Month,Day,Hour,Minute,Second,kW", "2025,6,14,9,30,{t},{kw}"),
        ("sep=,\nHOMER results\nTime,AC Primary Load\n,kW", "1/1/2007 12:00:0{t} AM,{kw}"),
        ("TOA5,site,CR1000\nTIMESTAMP,Load\nTS,kW\n,Avg", "2025-06-14 09:30:0{t},{kw}"),
    ],
)
def test_a_profile_is_the_same_however_it_is_written(tmp_path, header, form):
    assert played(tmp_path, rows(header, form)) == ([0, 1, 2, 3], list(KW))


@pytest.mark.parametrize(
    ("header", "form", "message"),
    [
        ("time,value,unit", "{t},{kw},kVA", "not plainly in W"),
        ("time,value,unit", "{t},{kw},ton", "not plainly in W"),
        ("time,Load (kWp)", "{t},{kw}", "not plainly in W"),
        ("time,Load (PS)", "{t},{kw}", "not plainly in W"),
        ("time,Load (W/m2)", "{t},{kw}", "not plainly in W"),
        ("time,Load\n,tons", "{t},{kw}", "not plainly in W"),
        ("Energy in kWh\ntime,load", "{t},{kw}", "not plainly in W"),
        ("Godzina,kW", "{t},{kw}", "set the event's time_unit"),
        ("Date,kW", "{t},{kw}", "set the event's time_unit"),
        ("Time Site load_kw", "{t} {kw}", "2 values under 3 headings"),
    ],
)
def test_no_unit_is_guessed(tmp_path, header, form, message):
    with pytest.raises(InputError, match=message):
        played(tmp_path, rows(header, form))


def test_hours_are_not_seconds(tmp_path):
    hours = [0, 3600, 7200, 10800]
    assert played(tmp_path, rows("Hora,Demanda (kW)", "{t},{kw}"))[0] == hours
    assert played(tmp_path, rows("Godzina,kW", "{t},{kw}"), time_unit="h")[0] == hours
    assert played(tmp_path, rows("", "{kw}"), step_s=3600, unit="kW") == (hours, list(KW))


def test_the_order_of_day_and_month_is_shown_by_the_rows_or_asked_for(tmp_path):
    for midnight in ("02/03/2025", "01/04/2025"):
        assert played(tmp_path, f"t,kW\n01/03/2025 23:00,1\n{midnight} 00:00,2\n")[0] == [0, 3600]
    daily = "t,kW\n01/01/2025,1\n02/01/2025,2\n"
    with pytest.raises(InputError, match="day_first"):
        played(tmp_path, daily)
    assert [played(tmp_path, daily, day_first=first)[0][1] / 86400 for first in (True, False)] == [1, 31]


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_time_runs_evenly_through_a_change_of_the_clocks(tmp_path, day, step):
    index = pd.date_range(day, periods=24, freq=step, tz="Europe/Berlin")
    true = (index - index[0]).total_seconds().tolist()
    zoned, local = (pd.Series(1.0, each, name="kW").to_csv() for each in (index, index.tz_localize(None)))
    assert played(tmp_path, zoned)[0] == true
    assert played(tmp_path, local, time_zone="Europe/Berlin")[0] == true
    if day.endswith("26"):
        assert played(tmp_path, local)[0] == true
        assert "go back an hour at 2025-10-26 02:00:00" in cautions(tmp_path, local)


def test_any_window_of_a_year_is_the_one_that_pandas_cuts(tmp_path):
    index = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="h")
    year = pd.Series(np.random.default_rng(1).integers(1, 500, len(index)), index, name="kW")
    draw = random.Random(1)
    for form in ("%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"):
        first = draw.randrange(len(index) - 5)
        start, end = index[first], index[first + 4]
        times, values = played(
            tmp_path, year.to_csv(date_format=form), start=str(start), end=end.to_pydatetime()
        )
        assert (times, values) == ([0, 3600, 7200, 10800, 14400], year[start:end].tolist())


def test_a_window_may_begin_between_rows_and_play_only_the_change(tmp_path):
    text = rows("Hour,kW", "{t},{kw}")
    assert played(tmp_path, text, start=0.5, end=2, subtract_first=True) == ([0, 1800, 5400], [0, 9, 24])
    with pytest.raises(InputError, match="runs from 0 to 3"):
        played(tmp_path, text, start=4)
    epoch = rows("timestamp,kW", "174989340{t},{kw}")
    assert played(tmp_path, epoch, start="2025-06-14 11:30:02", time_zone="Europe/Paris") == (
        [0, 1],
        [45, 21],
    )


def test_a_delay_is_kept_but_a_start_after_the_run_counts_from_the_first_row(tmp_path):
    assert played(tmp_path, "t,kW\n5,1\n6,2\n")[0] == [5, 6]
    late = LoadProfile.model_validate(event(tmp_path, "t,kW\n43200,1\n43201,2\n"))
    assert profile_in_pu(late, 1.0, 10)[0].tolist() == [0, 1]
    assert "the first time is 43200 s" in cautions(tmp_path, "t,kW\n43200,1\n43201,2\n")


def test_a_gap_is_bridged_and_said_if_the_run_meets_it(tmp_path):
    text = "t,kW\n0,1\n1,NaN\n2,\n3,4\n"
    assert played(tmp_path, text) == ([0, 3], [1, 4])
    assert "The longest lasts 3 s from 0 s" in cautions(tmp_path, text)
    assert played(tmp_path, "t,kW\n09:30:00,\n09:30:02,5\n") == ([0, 2], [5, 5])
    logged = "t,kW\n" + "".join(f"09:30:{second:02},1\n" for second in (0, 1, 2, 3, 30, 31))
    assert "lasts 27 s from 09:30:03" in cautions(tmp_path, logged)
    assert "gap" not in cautions(tmp_path, logged, end="09:30:03")


def test_the_newest_row_may_come_first_and_a_time_of_day_may_pass_midnight(tmp_path):
    assert played(tmp_path, "t,kW\n2025-01-01 00:01,2\n2025-01-01 00:00,1\n") == ([0, 60], [1, 2])
    assert played(tmp_path, "t,kW\n23:59:59,1\n00:00:01,2\n")[0] == [0, 2]


def test_the_midnight_that_ends_a_day_may_bear_its_date(tmp_path):
    text = "DATETIME,kW\n1/1/24 23:00,1\n1/1/24 0:00,2\n1/2/24 1:00,3\n"
    assert played(tmp_path, text)[0] == [0, 3600, 7200]


def test_columns_may_be_headed_by_numbers(tmp_path):
    text = "Year,Month,Day,Period,1,2\n2020,1,1,1,5,6\n2020,1,1,2,7,8\n"
    assert played(tmp_path, text, step_s=300, column="2", unit="kW") == ([0, 300], [6, 8])
    assert played(tmp_path, "Time,1,2\n0,5,6\n1,7,8\n", column="1", unit="kW") == ([0, 1], [5, 7])


def test_a_spreadsheet_has_its_times_as_cells_or_as_days(tmp_path):
    days = "Time,kW\n" + "".join(f"{45822.375 + second / 86400:.10f},1\n" for second in range(3))
    assert played(tmp_path, days, start="2025-06-14 09:00:01")[0] == [0, 1]
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Meter")
    sheet.append(["Date", "Time", "MW"])
    for second in range(2):
        sheet.append([datetime.date(2025, 6, 14), datetime.time(9, 30, second), second + 1])
    book.save(tmp_path / "p.xlsx")
    keys = {"kind": "load-profile", "bus": 1, "file": tmp_path / "p.xlsx"}
    np.testing.assert_array_equal(profile_in_pu(LoadProfile.model_validate(keys), 1.0), [[0, 1], [1, 2]])
