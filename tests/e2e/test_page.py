from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support import RINGS, event, program, worn_edge

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_follows_the_cell_takes_an_approval_and_shows_when_it_is_stale(launch, connect):
    browser_path = program("chromium")
    cell = Path(RINGS).read_text().replace("machines.lathe", f"machines.'{MARKUP}'")
    Path("cell.toml").write_text(cell.replace('machine = "lathe"', f"machine = '{MARKUP}'"))
    service = launch("serve", "cell.toml", "--port", 0, env={"TWIN_TOKEN": "s3cret"}).healthy()
    machine = connect(service.broker_port)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_page(http_credentials={"username": "me", "password": "s3cret"})
        errors, requests = [], []
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(service.url)
        expect(page.get_by_text("To connect a machine")).to_be_visible()

        machine.send([worn_edge(1, 280), event(2, "machine_stopped", reason="<b>jam</b>")], machine=MARKUP)
        expect(page.get_by_role("row", name=f"{MARKUP} stopped: <b>jam</b>")).to_be_visible(timeout=30_000)
        page.get_by_role("button", name="Approve").click()
        machine.hears(f"{MARKUP}/recommendations/finish", status="approved", speed_m_min=224)
        expect(page.get_by_role("cell", name="approved")).to_be_visible(timeout=30_000)
        assert errors == []
        assert all(url.startswith(service.url) for url in requests)

        service.kill()
        expect(page.get_by_text("out of date")).to_be_visible(timeout=30_000)
