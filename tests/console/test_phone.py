"""Every kind of page, on a phone's screen and under axe-core, in light and in dark."""

import pytest
from axe_playwright_python.async_playwright import Axe

from tests.support.console import sign_in, token_of
from tests.support.console_walk import crawl, one_of_each_kind, seed

PHONE = {"width": 390, "height": 844}
# Rules that can find nothing serious are left out. Only the violations are sent back: all that
# passed would take longer than the check.
VIOLATIONS = """async (options) => {
  const mild = axe._audit.rules.filter((rule) => ["minor", "moderate"].includes(rule.impact));
  const rules = Object.fromEntries(mild.map((rule) => [rule.id, {enabled: false}]));
  return (await axe.run({...options, rules, resultTypes: ["violations"]})).violations;
}"""
# Only colours differ in the dark.
RULES = {"light": {}, "dark": {"runOnly": ["color-contrast", "link-in-text-block"]}}
# The buttons that lead to another kind of page, and change nothing.
SHOWS_MORE = ", ".join(f"form[action$='/{end}'] button" for end in ("reveal", "compare", "open"))


async def faults_of(page):
    faults = []
    if await page.evaluate("document.documentElement.scrollWidth") > PHONE["width"]:
        faults.append((page.url, "scrolls sideways"))
    for scheme, rules in RULES.items():
        await page.emulate_media(color_scheme=scheme)
        found = await page.evaluate(VIOLATIONS, rules)
        faults += [
            (page.url, scheme, each["id"], each["nodes"][0]["html"])
            for each in found
            if each["impact"] in ("serious", "critical")
        ]
    return faults


@pytest.mark.timeout(400)
async def test_no_page_scrolls_sideways_or_has_a_serious_fault(
    receiver, start_bridge, canvas, aws, sql, page
):
    bridge = await start_bridge(canvas_writable_types="Patient")
    await seed(bridge, receiver, canvas, aws, sql)
    await sign_in(bridge)
    urls = one_of_each_kind(await crawl(bridge))
    await page.set_viewport_size(PHONE)
    await page.add_init_script(Axe().axe_script)
    await page.goto(f"{bridge.url}/console/sign-in")
    faults, shown = await faults_of(page), set()
    await page.get_by_label("Token").fill(token_of(bridge, "superadmin"))
    async with page.expect_navigation():
        await page.keyboard.press("Enter")

    for url in [*urls, "/console/nowhere"]:
        await page.goto(bridge.url + url)
        await page.locator("#search").focus()  # Or a live page would reload under axe.
        faults += await faults_of(page)
        for number in range(await page.locator(SHOWS_MORE).count()):
            if number:
                await page.goto(bridge.url + url)
            button = page.locator(SHOWS_MORE).nth(number)
            if (kind := (url.split("/")[2], await button.inner_text())) not in shown:
                shown.add(kind)
                async with page.expect_navigation():
                    await button.click()
                faults += await faults_of(page)

    assert faults == []
    assert ("canvas-sync-attempts", "Compare with the candidates") in shown
