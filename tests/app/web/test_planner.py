"""A planner's jobs, in a browser: from a German export of daily sales to the saved forecast."""

import datetime as dt
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook

from tests.app.harness import fit, until
from tests.app.web.browsing import (
    answer,
    choose_file,
    copied,
    downloaded,
    drawn,
    enter,
    fits_the_screen,
    main_chart,
    open_tab,
    press,
    region,
    version_shown,
)

pytestmark = pytest.mark.slow

DAYS = pd.date_range(end="2025-12-21", periods=112)
STORES = {"Store 12": ("Süd", 300), "Store 2": ("Süd", 100), "Store 1": ("Nord", 50)}
LIFT = 20
GERMAN = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N"><prop oor:name="ooSetupSystemLocale">
<value>de-DE</value></prop></item></oor:items>"""


def sales():
    rng, frames = np.random.default_rng(0), []
    for store, (area, level) in STORES.items():
        promo = (rng.random(len(DAYS)) < 0.25).astype(int)
        sold = level + LIFT * promo + 8 * (DAYS.day_of_week == 5) + rng.normal(0, 1, len(DAYS))
        sold[[30, 70]] += 25
        days = DAYS.strftime("%d.%m.%Y")
        columns = {"day": days, "region": area, "store": store, "promo": promo}
        frames.append(pd.DataFrame(columns | {"sold": sold.round(2)}))
    return pd.concat(frames).to_csv(sep=";", decimal=",", index=False)


def saved(page, button):
    return pd.read_csv(io.BytesIO(downloaded(page, button)), sep=";", decimal=",")


@pytest.fixture(scope="module")
def shops(client, server):
    options = {"target": "sold", "name": "shops", "timezone": "Europe/Berlin", "by": "region,store"}
    fit(client, files={"file": sales()}, data=options)
    return f"{server.url}/#/models/shops"


def test_all_series_and_their_totals_are_saved_as_the_data_came(page, client, shops):
    page.goto(shops)
    page.get_by_label("Find a series").fill("Store 12")
    expect(page).to_have_url(re.compile(r"store=Store\+12"))
    page.get_by_label("Find a series").fill("Store 2")
    expect(page).to_have_url(re.compile(r"store=Store\+2"))
    page.get_by_label("Other horizon").fill("8w")
    every = saved(page, "Download all 3 series")
    assert list(every)[2:] == ["store", "sold_forecast", "sold_lower_95", "sold_upper_95"]
    assert (len(every), every.day[3]) == (3 * 56, "2025-12-25")
    expected = [row["mean"] for row in client.get("/models/shops/forecast?horizon=8w").json()]
    assert every.sold_forecast.tolist() == pytest.approx(expected, abs=0.01)
    assert set(saved(page, "Download this series").store) == {"Store 2"}

    totals = region(page, "Values and totals")
    totals.get_by_label("Sum over").select_option("1M")
    totals.get_by_label("Rows for").select_option("total")
    totals.get_by_label("region").check()
    totals.get_by_label("Add a quantile").select_option("0.9")
    expect(totals.get_by_role("row").nth(2)).to_contain_text("Jan 2026Nord")
    summed = saved(page, "Download table").set_index(["region", "day"])
    january = every[every.day.str.startswith("2026-01") & (every.region == "Süd")]
    total = summed.loc["Süd", "2026-01-01"]
    assert total.sold_forecast == pytest.approx(january.sold_forecast.sum(), abs=0.5)
    assert total.sold_forecast < total.sold_quantile_90 < total.sold_upper_95

    region(page, "Anomalies").get_by_role("radio", name="All series").check()
    expect(region(page, "Anomalies")).to_contain_text("of 336 values")
    odd = saved(page, "Download anomalies")
    assert odd.day.is_monotonic_increasing
    assert (odd.day.value_counts()[DAYS[[30, 70]].strftime("%Y-%m-%d")] == 3).all()

    open_tab(page, "Checks")
    region(page, "Series by error").get_by_role("button", name="Nord · Store 1").click()
    expect(region(page, "Forecast").get_by_label("store")).to_have_value('["Nord","Store 1"]')


def test_a_german_spreadsheet_reads_the_forecast(page, shops, tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")
    page.goto(f"{shops}?horizon=7d")
    (tmp_path / "saved.csv").write_bytes(downloaded(page, "Download all 3 series"))
    (tmp_path / "user").mkdir()
    (tmp_path / "user" / "registrymodifications.xcu").write_text(GERMAN)
    profile = f"-env:UserInstallation={tmp_path.as_uri()}"
    convert = ["--infilter=CSV:59,34,76,1,,1031", "--convert-to", "xlsx", "saved.csv"]
    subprocess.run(["soffice", profile, "--headless", *convert], cwd=tmp_path, check=True)
    rows = CalamineWorkbook.from_path(tmp_path / "saved.xlsx").get_sheet_by_index(0).to_python()
    assert rows[0][0] == "day"
    assert rows[-4][:3] == [dt.date(2025, 12, 25), "Süd", "Store 2"]
    assert 80 < rows[-4][4] < rows[-4][3] < rows[-4][5] < 140


def test_a_plan_is_one_state_for_every_tab_and_the_embedded_chart(page, shops):
    page.goto(f"{shops}?at.store=Store+2&horizon=7d")
    plan = region(page, "Plan")
    enter(plan.get_by_label("promo"), "0")
    plan.get_by_label("Value").fill("1")
    plan.get_by_label("From").fill("2025-12-23")
    plan.get_by_label("Until").fill("2025-12-24")
    press(page, "Add to the plan")
    page.reload()
    expect(region(page, "Forecast")).to_contain_text("Without it")
    rows = saved(page, "Download this series")
    assert rows.sold_forecast[:5].tolist() == pytest.approx([100, 120, 120, 100, 100], abs=2.5)
    assert (rows.sold_forecast - rows.sold_without_plan)[1] > LIFT / 2
    assert drawn(page)[1]["y"] == pytest.approx(rows.sold_forecast.tolist(), abs=0.01)

    choose_file(page, "Choose a plan's file", "plan.csv", "day;promo\n25.12.2025;1\n26.12.2025;ja")
    region(page, "Forecast").get_by_label("A cell of the wrong type").select_option("missing")
    every = saved(page, "Download all 3 series").set_index(["store", "day"]).sold_forecast
    assert every["Store 1"].iloc[:5].tolist() == pytest.approx([50, 50, 50, 70, 50], abs=2.5)

    open_tab(page, "What if")
    form = region(page, "Predict")
    expect(form.get_by_label("promo", exact=True)).to_have_value("0")
    enter(form.get_by_label("day"), "23.12.2025")
    expect(form).to_contain_text("Tue, Dec 23, 2025")
    assert answer(page) == pytest.approx(rows.sold_forecast[1], abs=0.06)
    page.get_by_text("Why this prediction?").click()
    expect(region(page, "Why")).to_contain_text(re.compile(r"promo\+\d\d"))
    _, curve = drawn(page)
    assert {x[11:] for x in curve["x"]} == {"00:00:00.000"}
    assert curve["y"][-7:] == pytest.approx(every["Store 2"].tolist(), abs=0.01)
    choose_file(page, "Predict a file", "asked.csv", "day;region;store\n24.12.2025;Süd;Store 2")
    region(page, "Charts").get_by_label("Axis").select_option("store")
    open_tab(page, "Forecast")
    page.get_by_label("Find a series").locator("visible=true").fill("Store 1")
    expect(page).to_have_url(re.compile(r"store=Store\+1&"))
    open_tab(page, "What if")
    expect(region(page, "Charts")).to_contain_text("sold along store")
    assert saved(page, "Download CSV").day.tolist() == ["24.12.2025"]
    expect(page.get_by_role("alert")).to_have_count(0)

    snippet = copied(page, "iframe snippet")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(shops.replace("#/models/shops", "health"))
    page.set_content(snippet)
    embedded = page.frame_locator("iframe").get_by_role("main")
    expect(embedded).to_contain_text(re.compile("promo = 0.*promo = 1.* from 2025-12-23"))
    assert fits_the_screen(page)


def test_rows_are_corrected_and_the_live_version_is_chosen(page, client, shops):
    page.goto(f"{shops}?at.store=Store+2&horizon=3d&tab=rows")
    rows = page.get_by_label("Or type or paste")
    rows.fill(
        rows.input_value() + "21.12.2025\tSüd\tStore 2\t0\t99,5\n22.12.2025\tSüd\tStore 2\t0\t101"
    )
    page.get_by_role("form", name="New rows").get_by_label("Make it live").select_option("false")
    press(page, "Update the model")
    expect(region(page, "The new version")).to_contain_text("Version 2 is stored, but not live")
    expect(region(page, "The new version")).to_contain_text("Rows: 337 (was 336)")
    expect(page).to_have_url(re.compile(r"store=Store\+2&horizon=3d"))
    assert drawn(page)[1]["x"][0].startswith("2025-12-23")

    press(page, "Compare and choose")
    expect(page.get_by_role("status")).to_contain_text("Version 2 is not clearly worse")
    lines = [f"{day}.12.2025;Süd;Store 2;0;100,{day}" for day in (23, 24, 25, 26)]
    later = "\n".join(["day;region;store;promo;sold", *lines])
    choose_file(page, "Compare on a file", "later.csv", later)
    expect(region(page, "Scores on the file").get_by_role("row")).to_have_count(3)
    for version in (2, 1):
        with page.expect_response("**/page/inputs/*"):
            press(page, "Make live")
        assert client.get("/models/shops").json()["version"] == version
    page.get_by_role("link", name="Version 1").click()
    version_shown(page, "1 (live)")
    expect(page).to_have_url(re.compile(r"store=Store\+2&horizon=3d"))


def test_a_sheet_of_months_is_forecast_in_months(page, server):
    months = pd.date_range("2022-01-01", periods=36, freq="MS").strftime("%Y-%m")
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame(rng.normal([[100], [200]], 3, (2, 36)).round(1), columns=months)
    sheet.insert(0, "item", ["tea", "coffee"])
    page.goto(server.url)
    choose_file(page, "Choose a file", "months.csv", sheet.to_csv(index=False))
    press(page, "Shape of the table")
    page.locator(":focus").select_option("wide")
    page.get_by_label("Name of the values").fill("cups")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Fit the model")
    page.get_by_label("Other horizon").fill("12m")
    expect(page.get_by_text("Read as 1 year")).to_be_visible()
    rows = pd.read_csv(io.BytesIO(downloaded(page, "Download this series")))
    assert (len(rows), rows.time[0], list(rows)[2]) == (12, "2025-01-01", "cups_forecast")
    open_tab(page, "What if")
    assert [x[7:] for x in drawn(page)[1]["x"]] == ["-01 00:00:00.000"] * 48

    open_tab(page, "Checks")
    page.get_by_label("Cutoffs").fill("1")
    press(page, "Run the test")
    expect(region(page, "Errors of the refits")).to_contain_text("2023-12-01")
    held_out = pd.read_csv(io.BytesIO(downloaded(page, "Download the held-out rows")))
    assert held_out.cups_predicted.tolist() == pytest.approx(held_out.cups.tolist(), abs=20)
    page.set_viewport_size({"width": 360, "height": 700})
    for tab in page.get_by_role("tab").all():
        tab.click()
        until(lambda: fits_the_screen(page))


def test_order_lines_are_counted_by_the_day(page, server, client):
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 30 * 86_400, 600))
    lines = pd.DataFrame({"at": pd.Timestamp("2025-03-01") + pd.to_timedelta(seconds, "s")})
    lines["product"] = rng.choice(["a", "b", "c"], 600)
    page.goto(server.url)
    choose_file(page, "Choose a file", "orders.csv", lines.to_csv(index=False))
    page.get_by_label("Gather rows into").select_option("1d")
    page.get_by_label("Combine them by").select_option("count")
    press(page, "Fit the model")
    main_chart(page)
    assert np.mean(drawn(page)[1]["y"]) == pytest.approx(20, abs=3)
    assert client.get("/models/orders").json()["features"] == ["at"]
