"""A work table, a series and the release's models, in a browser."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.harness import PLAIN, ROOT, fit, until
from tests.app.web.browsing import (
    answer,
    choose_file,
    copied,
    downloaded,
    drawn,
    fits_the_screen,
    main_chart,
    open_tab,
    press,
    region,
    version_shown,
)

pytestmark = pytest.mark.slow


def refitted(page, client, name, version):
    version_shown(page, version)
    return client.get(f"/models/{name}").json()


def test_a_work_table_answers_warns_and_is_overruled(page, server, client):
    rng = np.random.default_rng(0)
    size, grade = rng.uniform(1, 9, 90).round(2), rng.choice(["a", "b"], 90)
    price = 1e4 * (size + 2 * (grade == "b") + rng.normal(0, 0.1, 90))
    table = pd.DataFrame({"size": size, "weight": (2 * size + rng.normal(0, 0.1, 90)).round(2)})
    table["grade"], table["price"] = grade, [f"${value:.0f}" for value in price]
    table.loc[:3, "weight"] = -999
    content = table.to_csv(index=False)
    options = PLAIN | {"name": "stones", "target": "price", "on_missing": "use"}
    fit(client, files={"file": content}, data=options)

    page.goto(f"{server.url}/#/models/stones")
    expect(page.get_by_label("How good it is")).to_contain_text(re.compile(r"± \$\d{3}"))
    expect(main_chart(page).locator(".ytitle")).to_have_text("actual price ($)")
    expect(main_chart(page).locator(".ytick", has_text="60,000")).to_be_visible()
    expect(page.locator(".ranking li")).to_contain_text(["size", "grade"])
    form = region(page, "Predict")
    form.get_by_label("size").fill("8.5")
    form.get_by_label("weight").fill("9")
    form.get_by_label("grade").select_option("b")
    expect(form).to_contain_text("no row like this one")
    form.get_by_label("weight").fill("17")
    press(page, "Predict")
    expect(form).not_to_contain_text("no row like this one")
    expect(region(page, "Prediction")).to_contain_text(re.compile(r"\$10\d,\d{3} to \$10\d,\d{3}"))

    page.goto(f"{server.url}/#/models/stones?along=size&at.weight=10")
    expect(region(page, "Charts")).to_contain_text("No rows like this")
    assert len(main_chart(page).evaluate("plot => plot.layout.shapes")) == 2

    page.get_by_text("on the fit").click()
    expect(region(page, "What was decided")).to_contain_text("-999")
    page.get_by_label("Scale").select_option("log")
    press(page, "Refit with these choices")
    model = refitted(page, client, "stones", 2)
    assert (model["transform"], model["missing_values"], model["target_unit"]) == (
        "log",
        [-999],
        "$",
    )

    page.get_by_label("Taken as missing").fill("")
    press(page, "Refit with these choices")
    choose_file(page, "Choose the table", "stones.csv", content)
    model = refitted(page, client, "stones", 3)
    assert (model["transform"], model["missing_values"]) == ("log", [])


def test_the_example_series_is_forecast_on_its_own_clock(page, server, client):
    page.goto(server.url)
    press(page, "Try the departures")
    expect(page.get_by_text("Bureau of Transportation Statistics")).to_be_visible()
    press(page, "Fit the model")
    page.get_by_role("radio", name="2 days").check()
    expect(page.get_by_role("heading", name="the next 2 days")).to_be_visible()
    expect(region(page, "Trend and seasons")).to_contain_text("Daily pattern")
    expect(region(page, "Anomalies")).to_contain_text("below 1 in 1,000")
    expect(region(page, "Backtest")).to_contain_text("1 hour ahead")
    traces = main_chart(page).evaluate("plot => plot.data.map(({x, y}) => ({x, y}))")
    history, ahead, _ = traces[-3:]
    assert (history["x"][0], ahead["x"][0]) == (
        "2013-09-09 00:00:00.000",
        "2013-10-28 00:00:00.000",
    )
    assert len(downloaded(page, "Download forecast").splitlines()) == 1 + 48
    rows = client.get(copied(page, "forecast URL")).json()
    assert ahead["y"] == pytest.approx([row["mean"] for row in rows])
    embedded = re.search('src="(.*?)"', copied(page, "iframe snippet"))[1].replace("&amp;", "&")

    open_tab(page, "What if")
    region(page, "Predict").get_by_label("time").fill("2013-10-28 08:00")
    press(page, "Predict")
    until(lambda: answer(page) == pytest.approx(rows[8]["mean"], abs=0.06))

    open_tab(page, "Forecast")
    page.set_viewport_size({"width": 360, "height": 700})
    until(lambda: fits_the_screen(page))
    page.get_by_label("Seasons", exact=True).fill("1d")
    press(page, "Refit with these choices")
    model = refitted(page, client, "departures", 2)
    assert (model["seasons"], model["timezone"]) == (["1d"], "America/New_York")

    page.goto(embedded)
    assert len(drawn(page)[1]["x"]) == 48


def test_one_of_several_series_is_found_and_read_with_the_new_options(page, server, client):
    days = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")
    levels = {"<b>east</b>": 10, "north": 100, "west": 1000}
    lines = [
        f"{day},{shop},{level + i % 3}"
        for shop, level in levels.items()
        for i, day in enumerate(days)
    ]
    lines[4] = lines[4].rpartition(",")[0] + ",ERR"
    page.goto(server.url)
    choose_file(page, "Choose a file", "shops.csv", "\n".join(["day,shop,sold", *lines]))
    with page.expect_response("**/datasets"):
        page.get_by_label("Also means missing").fill("ERR")
        page.keyboard.press("Tab")
    expect(region(page, "How it was read")).to_contain_text("1 missing")
    page.get_by_label("A series for each shop").check()
    press(page, "Fit the model")
    expect(region(page, "Forecast").get_by_label("shop")).to_have_value('["<b>east</b>"]')
    page.get_by_label("Find a series").fill("WES")
    expect(page).to_have_url(re.compile("at.shop=west"))
    page.reload()
    expect(region(page, "Trend and seasons")).to_be_visible()
    assert main_chart(page).evaluate("plot => plot.layout.yaxis.range[0]") > 900
    expect(page.locator("main b")).to_have_count(0)


def test_the_models_of_the_release_show_in_every_tab(page, server, client):
    for path in sorted((ROOT / "tests" / "fixtures" / "release1").glob("*.hetgp")):
        client.post(f"/models/import?name=old-{path.stem}", content=path.read_bytes())
        page.goto(f"{server.url}/#/models/old-{path.stem}")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"old-{path.stem}")
        expect(region(page, "Prediction")).to_contain_text("95% of outcomes")
        for tab in page.get_by_role("tab").all():
            tab.click()
            expect(page.locator(":is(.loading, .stale, .plot:empty):visible")).to_have_count(0)
            expect(page.get_by_role("alert")).to_have_count(0)
        assert not re.search("undefined|NaN", page.locator("main").text_content())
