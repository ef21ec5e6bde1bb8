"""An analyst's jobs, in a browser: from a table to a saved file of predictions."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.app.harness import PLAIN, ROOT, fit
from tests.app.web.browsing import (
    answer,
    choose_file,
    copied,
    downloaded,
    drawn,
    enter,
    open_tab,
    press,
    region,
    version_shown,
)

pytestmark = pytest.mark.slow


def cars(rows=80):
    rng = np.random.default_rng(0)
    km, litres = rng.integers(5, 200, rows) * 1000, rng.uniform(1, 3, rows).round(1)
    price = (30_000 - 0.1 * km + 2000 * litres + rng.normal(0, 300, rows)).round(2)
    written = [f"{value:,}".replace(",", ".") for value in km]
    ids = rng.permutation(10 * rows)[:rows] + 5000
    return pd.DataFrame({"km": written, "litres": litres, "price": price, "order_id": ids})


def german(table):
    return table.to_csv(sep=";", decimal=",", index=False)


def test_what_is_not_set_is_unknown(page, server):
    stones = pd.read_csv(ROOT / "examples" / "diamonds.csv")
    usual = stones.price[stones.carat.between(1.15, 1.25)].mean()
    page.goto(server.url)
    press(page, "Try the diamonds")
    press(page, "Fit the model")
    page.set_viewport_size({"width": 360, "height": 640})
    region(page, "Predict").get_by_label("carat").fill("1.2")
    press(page, "Predict")
    assert answer(page) == pytest.approx(usual, rel=0.05)
    expect(region(page, "Prediction").locator("strong")).to_contain_text("$")
    expect(region(page, "Prediction")).to_be_in_viewport(ratio=0.95)
    page.get_by_text("Why this prediction?").click()
    expect(region(page, "Why")).to_contain_text(re.compile(r"carat\+\$"))

    open_tab(page, "What if")
    region(page, "Charts").get_by_label("Axis").select_option("carat")
    _, curve = drawn(page)
    assert np.interp(1.2, curve["x"], curve["y"]) == pytest.approx(usual, rel=0.05)
    page.goto(re.search('src="(.*?)"', copied(page, "iframe snippet"))[1].replace("&amp;", "&"))
    assert drawn(page)[1]["y"] == pytest.approx(curve["y"])
    expect(page.get_by_text("other inputs are unknown")).to_be_visible()


def test_a_german_file_is_fitted_asked_and_handed_back(page, server, client, tmp_path):
    page.goto(server.url)
    choose_file(page, "Choose a file", "cars.csv", german(cars()))
    expect(page.get_by_label("Target", exact=True)).to_have_value("price")
    expect(page.get_by_role("checkbox", name="order_id (looks like an id)")).not_to_be_checked()
    page.get_by_label("Type of price").select_option("text")
    expect(page.get_by_role("status")).to_contain_text("price is read as text")
    expect(page.get_by_label("Target", exact=True)).to_have_value("price")
    page.get_by_label("Type of price").select_option("number")
    press(page, "Fit the model")

    form = region(page, "Predict")
    enter(form.get_by_label("km"), "120.000")
    enter(form.get_by_label("litres"), "1,5")
    enter(form.get_by_label("Chance of more than"), "21.000")
    expect(form).to_contain_text("Read as 120 000")
    expect(form).to_contain_text(re.compile(r"\d% chance of more than 21,000"))
    assert answer(page) == pytest.approx(21_000, abs=300)
    enter(form.get_by_label("Chance of more than"), "")
    page.reload()
    expect(form.get_by_label("litres")).to_have_value("1,5")

    path = tmp_path / "offers.csv"
    path.write_text("Nr;km;litres;margin;note\n007;120.000;1,5;-3,5;=1+1\n008;ERR;2,5;1,0;NA\n")
    for button in ("Predict a file", "Choose the file again"):
        with page.expect_file_chooser() as chooser:
            press(page, button)
        chooser.value.set_files(path)
        expect(page.get_by_role("alert")).to_have_count(int(button == "Predict a file"))
        path.write_text(path.read_text().replace("ERR", "20.000"))
    header, first, second = downloaded(page, "Download CSV").decode().splitlines()
    assert header == "Nr;km;litres;margin;note;price_predicted;price_lower_95;price_upper_95"
    assert re.match(r"007;120\.000;1,5;-3,5;'=1\+1;2[01]\d{3}(,\d+)?;", first)
    assert second.startswith("008;20.000;2,5;1,0;NA;3")
    page.get_by_label("Add the reasons").check()
    rows = pd.read_csv(io.BytesIO(downloaded(page, "Download CSV")), sep=";", decimal=",")
    parts = rows[["price_base", "price_from_km", "price_from_litres"]].sum(axis=1)
    assert parts.tolist() == pytest.approx(rows.price_predicted.tolist(), abs=2)

    page.get_by_label("Use litres").uncheck()
    press(page, "Refit with these choices")
    expect(region(page, "The new version")).to_contain_text("Inputs: km (was km, litres)")
    expect(region(page, "The new version")).to_contain_text("Version 2 is clearly worse")
    expect(region(page, "Predictions")).to_contain_text("007")

    page.get_by_role("link", name="New fit").click()
    choose_file(page, "Choose a file", "cars.csv", german(cars(10)))
    press(page, "Add the rows to that model instead")
    press(page, "Update the model")
    version_shown(page, 3)
    open_tab(page, "Add rows")
    own = downloaded(page, "Download its rows").decode().splitlines()
    choose_file(page, "Choose a file", "mended.csv", "\n".join(own[:-4]))
    page.get_by_label("What to do with them").select_option("all")
    press(page, "Update the model")
    version_shown(page, 4)
    assert [model["rows"] for model in client.get("/models?name=cars").json()["items"]] == [
        86,
        90,
        80,
        80,
    ]


def test_blanks_follow_and_rows_that_were_left_out_return(page, server, client):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": (size := rng.uniform(1, 9, 90)), "weight": size**2})
    table["weight"] += rng.normal(0, 0.5, 90)
    table["price"] = 10 * table.weight + rng.normal(0, 2, 90)
    table.loc[:9, "weight"] = None
    content = table.round(2).to_csv(index=False)
    fit(client, files={"file": content}, data=PLAIN | {"name": "gaps", "target": "price"})
    page.goto(f"{server.url}/#/models/gaps?tab=overview&at.size=8")
    assert answer(page) == pytest.approx(640, rel=0.05)

    page.get_by_role("combobox", name="Rows with a gap").select_option("use")
    press(page, "Refit with these choices")
    choose_file(page, "Choose the table", "gaps.csv", content)
    version_shown(page, 2)
    assert client.get("/models/gaps").json()["rows"] == 90


def test_a_yes_or_no_and_a_rate_of_groups_show_in_every_tab(page, server, client):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(20, 70, 200), "years": rng.uniform(0.5, 4, 200)})
    table["broker"] = rng.choice(list("abcdefgh"), 200)
    table["claims"] = rng.poisson(table.years * table.age / 40)
    table["left"] = np.where(rng.random(200) < (table.age - 15) / 60, "gone", "stayed")
    for target, unused in [("left", "claims"), ("claims", "left")]:
        page.goto(server.url)
        choose_file(
            page, "Choose a file", f"{target}.csv", table.drop(columns=unused).to_csv(index=False)
        )
        page.get_by_label("Target", exact=True).select_option(target)
        if target == "left":
            page.get_by_label("Predict the chance of").select_option("gone")
        else:
            page.get_by_label("Exposure").select_option("years")
            page.get_by_label("Groups").select_option("broker")
        press(page, "Fit the model")
        enter(region(page, "Predict").get_by_label("age"), "60")
        if target == "left":
            assert answer(page) == pytest.approx(75, abs=15)
        else:
            enter(region(page, "Predict").get_by_label("years"), "10")
            assert answer(page) == pytest.approx(15, abs=3)
        press(page, "Refit with these choices")
        version_shown(page, 2)
        for tab in page.get_by_role("tab").all():
            tab.click()
            expect(page.locator(":is(.loading, .stale, .plot:empty):visible")).to_have_count(0)
            expect(page.get_by_role("alert")).to_have_count(0)
        assert not re.search(r"undefined|NaN|\bnull\b(?![,}])", page.locator("main").text_content())
    model = client.get("/models/claims").json()
    assert (model["exposure"], model["groups"], model["likelihood"]) == ("years", "broker", "count")
