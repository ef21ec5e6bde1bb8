"""From a file to a chart, predictions and snippets, in a browser."""

import io
import json
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.harness import MOTORCYCLE, PLAIN, fit, until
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
)


def test_from_the_example_to_an_embedded_chart(page, server, client):
    page.goto(server.url)
    with page.expect_response("**/datasets") as uploaded:
        press(page, "Try the crash")
    upload = uploaded.value.headers["location"]
    assert client.get(upload).status_code == 200
    expect(page.get_by_role("region", name="How it was read")).to_contain_text("133 rows")
    expect(page.get_by_label("Target")).to_have_value("accel")
    page.get_by_label("Model name").fill("page's crash")
    page.keyboard.press("Enter")

    dots, mean = drawn(page)
    feed = client.get("/models/page's crash/predict?points=400").json()
    assert mean["y"] == pytest.approx([row["mean"] for row in feed])
    assert dots["y"] == pd.read_csv(MOTORCYCLE).accel.tolist()
    expect(page.get_by_label("How good it is")).to_contain_text("Typical error")
    until(lambda: client.get(upload).status_code == 404)

    page.get_by_label("times", exact=True).fill("20")
    press(page, "Predict")
    reply = subprocess.check_output(["sh", "-c", copied(page, "curl command") + " -sf"])
    open_tab(page, "Checks")
    expect(page.get_by_text("The checks pass")).to_be_visible()
    expect(page.locator(".js-plotly-plot:visible")).to_have_count(2)
    open_tab(page, "Overview")
    until(lambda: answer(page) == pytest.approx(json.loads(reply)["mean"][0], abs=0.6))

    choose_file(page, "Predict a file", "new.csv", MOTORCYCLE.read_text())
    expect(page.get_by_text("The first 20 of 133 rows")).to_be_visible()
    assert pd.read_csv(io.BytesIO(downloaded(page, "Download CSV"))).times.tolist() == dots["x"]
    choose_file(page, "Predict a file", "bad.csv", "times\n1\nsoon\n3\n")
    expect(page.get_by_role("alert")).to_contain_text("'soon' is not a number")

    page.get_by_label("From", exact=True).fill("30")
    page.keyboard.press("Tab")
    page.get_by_label("Outer band").select_option("0.99")
    expect(page).to_have_url(re.compile("from=30&level=0.99"))
    assert downloaded(page, "Download curve").splitlines()[1].startswith(b"30")
    assert client.get(copied(page, "feed URL")).json()[0]["times"] == 30

    snippet = copied(page, "iframe snippet")
    page.goto(f"{server.url}/health")
    page.set_content(snippet)
    embedded = page.frame_locator("iframe")
    assert drawn(embedded)[1]["x"][0] == 30
    expect(embedded.locator(".legend")).to_contain_text("99%")


@pytest.mark.slow
def test_a_dropped_file_is_corrected_and_explored_by_input(page, server, client):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"day": [f"0{1 + i % 9}/0{1 + i % 4}/2024" for i in range(60)]})
    table["load"], table["line"] = rng.uniform(0, 9, 60).round(1), rng.choice([1, 2, 3], 60)
    table["wear"] = (table.load + 5 * (table.line == 2) + rng.normal(0, 0.2, 60)).round(2)
    table["spare"] = rng.normal(size=60).round(2)
    page.goto(server.url)
    make_drop = """text => {
        const drop = new DataTransfer();
        drop.items.add(new File([text], "page-wear.csv"));
        return drop;
    }"""
    drop = page.evaluate_handle(make_drop, table.to_csv(sep=";", decimal=",", index=False))
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": drop})
    reading = page.get_by_role("region", name="How it was read")
    expect(reading).to_contain_text("decimal comma")
    page.get_by_label("Target").select_option("wear")
    page.get_by_role("checkbox", name="spare", exact=True).uncheck()
    press(page, "Fit the model")
    expect(page.get_by_role("alert")).to_contain_text("ambiguous")

    page.get_by_label("Date order").select_option("dmy")
    expect(reading).to_contain_text("2024-04-04")
    with page.expect_response("**/datasets"):
        page.get_by_label("Type of line").select_option("category")
    expect(page.get_by_label("Column of known noise sd")).not_to_contain_text("line")
    press(page, "Fit the model")
    open_tab(page, "What if")
    dots, _ = drawn(page)
    inputs = client.get("/models/page-wear").json()["inputs"]
    assert [each["type"] for each in inputs] == ["timestamp", "number", "category"]
    assert dots["x"][0] == "2024-01-01 00:00:00.000"
    shown = main_chart(page).evaluate("plot => plot.layout.xaxis.range")
    assert shown[0].startswith("2023-12-31 0")

    charts = page.get_by_role("region", name="Charts")
    charts.get_by_label("Axis").select_option("load")
    expect(charts).to_contain_text("wear along load")
    region(page, "Predict").get_by_label("line").select_option("2")
    expect(page).to_have_url(re.compile("at.line=2"))
    page.reload()
    dots, mean = drawn(page)
    assert mean["y"] == pytest.approx(np.add(mean["x"], 5), abs=0.5)
    assert dots["y"] == table.wear.tolist()
    page.get_by_label("Adjust the data").check()
    assert drawn(page)[0]["y"] == pytest.approx(np.add(dots["x"], 5), abs=1)

    charts.get_by_label("To", exact=True).fill("plenty")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("'plenty' is not a number")
    press(page, "Reset the chart")
    expect(charts).to_contain_text("wear along day")


@pytest.mark.slow
def test_hostile_names_and_cells_stay_text(page, server):
    number, kind = "<img src=x onerror=alert(1)>", "__proto__"
    target, name = "<b>%{y}&amp;</b>", "<i>\"x\" & 'y' $(id) #?%"
    cells = ["<a href='/jobs'>a</a>", "<br>&lt;", "constructor"]
    table = pd.DataFrame({number: np.arange(36) % 7, kind: cells * 12})
    table[target] = table[number] + np.arange(36) % 3 + np.sin(np.arange(36)) / 5
    page.goto(server.url)
    choose_file(page, "Choose a file", "<u>.csv", table.to_csv(index=False))
    expect(page.get_by_role("heading", level=1)).to_have_text("<u>.csv")
    expect(page.get_by_role("cell", name=cells[0]).first).to_be_visible()
    page.get_by_label("Model name").fill(name)
    press(page, "Fit the model")

    expect(page.locator(".ranking")).to_contain_text(number)
    expect(page.locator(".ytick", has_text="<a href")).to_be_visible()
    expect(page.get_by_role("region", name="Prediction", exact=True)).to_contain_text("outcomes")
    open_tab(page, "What if")
    chart = main_chart(page)
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    expect(chart.locator(".xtitle")).to_have_text(number)
    expect(chart.locator(".ytitle")).to_have_text(target)
    page.get_by_label("Axis").select_option(kind)
    expect(chart.locator(".xtick")).to_have_text(cells)
    main_chart(page).evaluate(
        "plot => Plotly.Fx.hover(plot, [{curveNumber: plot.data.length - 2, pointNumber: 0}])"
    )
    expect(chart.locator(".hovertext")).to_contain_text(f"{kind}: {cells[0]}{target}: ")
    open_tab(page, "Checks")
    expect(page.locator(".ytick", has_text="<img src=x")).to_be_visible()

    reply = subprocess.check_output(["sh", "-c", copied(page, "curl command") + " -sf"])
    assert len(json.loads(reply)["mean"]) == 1
    assert len(server.client.get(copied(page, "feed URL")).json()) == 3
    expect(page.locator("main").locator("img, b, i, u, a, br")).to_have_count(0)
    open_tab(page, "Overview")
    page.set_viewport_size({"width": 340, "height": 700})
    until(lambda: fits_the_screen(page))

    for view in ("Models", "Jobs"):
        page.get_by_role("link", name=view, exact=True).click()
        expect(page.get_by_role("region", name=view)).to_contain_text(name)
        expect(page.locator("main").locator("img, b, i")).to_have_count(0)


@pytest.mark.slow
def test_zoom_theme_keyboard_and_a_phone(page, server, crash):
    page.goto(f"{server.url}/#/models/{crash['name']}")
    chart = main_chart(page)
    box = chart.bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 60, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"from=2\d.*&to=3\d"))
    assert 20 < min(drawn(page)[0]["x"]) < max(drawn(page)[0]["x"]) < 40

    line = chart.locator(".js-line").last
    expect(line).to_have_css("stroke", "rgb(43, 95, 217)")
    page.get_by_role("button", name="light and dark").press("Enter")
    expect(line).to_have_css("stroke", "rgb(123, 165, 255)")
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 23)")
    page.keyboard.press("Enter")

    page.get_by_role("tab", name="Overview").press("ArrowRight")
    expect(page).to_have_url(re.compile("tab=rows"))
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Tab")
    page.keyboard.type("31.5\n")
    until(lambda: answer(page) > 0)

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("plot => plot.layout.width < 360", arg=chart.element_handle())
    assert fits_the_screen(page)


@pytest.mark.slow
def test_the_embedded_chart_thins_follows_and_explains(page, server, client):
    x = np.linspace(0, 1, 2500)
    given = {"function": {"variance": 1, "lengthscale": 0.5}, "log_noise": {"mean": -4}}
    options = PLAIN | {"name": "page-large", "hyperparameters": given, "optimize": False}
    y = x + 0.1 * np.sin(1e4 * x)
    fit(client, json=options | {"x": x.tolist(), "y": y.tolist()})
    page.goto(f"{server.url}/embed?model=page-large&theme=dark&refresh=1")
    assert len(drawn(page)[0]["x"]) == 2000
    expect(page.get_by_text("Showing 2,000 of 2,500 rows")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(23, 27, 36)")
    fit(client, json=options | {"data": {"speed": [1, 2, 3], "y": [1, 2, 2]}})
    expect(page.get_by_role("heading")).to_have_text("y along speed")

    page.goto(f"{server.url}/embed?model=page-large&data=false")
    assert drawn(page)[0]["x"] == []
    for query, cause in [("", "Name a model"), ("model=page-large&colour=red", "'colour'")]:
        page.goto(f"{server.url}/embed?{query}")
        expect(page.get_by_role("alert")).to_contain_text(cause)
