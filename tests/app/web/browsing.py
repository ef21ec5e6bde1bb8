"""Steps that the browser tests share."""

from playwright.sync_api import expect


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def region(page, name):
    return page.get_by_role("region", name=name, exact=True).locator("visible=true").first


def enter(field, text):
    field.fill(text)
    field.press("Tab")


def version_shown(page, number):
    chosen = page.get_by_label("Version", exact=True).locator(":checked")
    expect(chosen).to_contain_text(f"Version {number}")


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def choose_file(page, button, name, content):
    with page.expect_file_chooser() as chooser:
        press(page, button)
    content = content.encode() if isinstance(content, str) else content
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": content})


def main_chart(page):
    chart = page.locator(".plot.tall:visible")
    expect(chart.locator(".scatterlayer .trace").first).to_be_attached()
    expect(page.locator(".stale:visible")).to_have_count(0)
    return chart


def drawn(page):
    """The dots and the mean of the main chart, as plotly.js has them."""
    but_anomalies = (
        "plot => plot.data.filter(t => t.cliponaxis !== false).map(({x, y}) => ({x, y}))"
    )
    *_, dots, mean = main_chart(page).evaluate(but_anomalies)
    return dots, mean


def copied(page, name):
    open_tab(page, "Share")
    press(page, f"Copy the {name}")
    expect(page.get_by_role("button", name=f"Copy the {name}")).to_have_text("Copied")
    return page.evaluate("navigator.clipboard.readText()")


def answer(page):
    """The prediction in the form's card."""
    expect(page.locator(".answer.stale:visible")).to_have_count(0)
    shown = region(page, "Prediction").locator("strong").inner_text().strip("$%")
    return float(shown.split()[0].replace(",", "").replace("\N{MINUS SIGN}", "-"))


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path().read_bytes()


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
