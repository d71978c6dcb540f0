import asyncio
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from devices.samples import Beat, Gap, Link, NoBeats
from simulator.synthetic import scenario
from tests.monitor.web.driving import alert_for, api, button, episode, saved, until

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = "<img src=x onerror=alert(1)><b>Ana</b>"


async def test_a_fast_run_is_shown_without_a_sound_and_acknowledged_by_keyboard(admin, host):
    await host.play("abe")
    await host.fast_rhythm("zoe")
    alert, raised = alert_for(admin), await episode(admin, host)
    await expect(alert).to_contain_text(raised["message"])
    await expect(alert).to_contain_text(raised["advice"])
    await expect(alert.get_by_role("img")).to_have_attribute(
        "aria-label", re.compile(r"^\d\d to 2\d\d bpm: \d\d beats")
    )
    await expect(admin.locator("#cards h2")).to_have_text(["zoe", "abe"])
    await host.service.ingest("zoe", [Beat(300)])  # fresh, however slow this machine is
    await expect(admin.locator("#cards a").first).to_contain_text(
        re.compile("rising.*ECG.*None", re.S)
    )
    await expect(admin.locator("#to-alerts")).to_have_text("◆ zoe: Very fast rhythm")
    assert await admin.evaluate("notified") == ["zoe: Very fast rhythm"]

    await button(alert, "Acknowledge").press("Enter")
    await expect(alert).to_contain_text("acknowledged")
    await expect(admin.locator("#sounding")).to_be_hidden()
    wrong = button(alert.get_by_role("group", name="Was this alert right?"), "No, false alarm")
    await wrong.press("Space")
    await expect(wrong).to_have_attribute("aria-pressed", "true")
    stored = await episode(admin, host)
    assert (stored["acknowledged"], stored["mark"]) == (True, "false")
    assert await admin.evaluate("tones") == 0


async def test_an_emergency_sounds_until_it_is_acknowledged(admin, host):
    await host.arrest("zoe")
    await until(admin, "tones > 5")  # the tune has come round again
    await button(admin, "Acknowledge").click()
    await expect(admin.locator("#hush")).to_be_hidden()
    tones = await admin.evaluate("tones")
    await asyncio.sleep(4.5)
    assert await admin.evaluate("tones") == tones


async def test_a_restart_is_announced_and_no_alert_is_missed(admin, host):
    await host.play("ana")
    await expect(admin.locator("#cards .bpm")).to_have_text(re.compile(r"\d+"))
    await host.stop()
    await expect(admin.locator("#outage")).to_contain_text("Not live")
    await expect(admin.locator("#cards .bpm")).to_have_text("–")  # noqa: RUF001

    # The page is kept away until an alert has come and gone.
    await admin.route("**/api/v1/session", lambda route: route.abort())
    await host.start()
    await host.play("ben", "pause", 300, event_s=130)
    assert not (await episode(admin, host, "pause"))["open"]
    await admin.unroute("**/api/v1/session")
    await expect(admin.locator("#outage")).to_be_hidden()
    await expect(alert_for(admin, "ben: Pause")).to_contain_text("Over")
    await button(alert_for(admin, "ben: Pause"), "Acknowledge").click()
    await expect(alert_for(admin, "ben: Pause")).to_have_count(0)


async def test_a_socket_that_goes_quiet_is_an_outage_and_sounds(page, host):
    quiet = False

    def relay(socket):
        socket.connect_to_server().on_message(lambda message: quiet or socket.send(message))

    await page.route_web_socket("**/stream*", relay)
    await page.clock.install()
    await page.goto(host.service.sign_in_link())
    await page.locator("#sound").click()
    await expect(page.locator("#connection")).to_have_text("● Live")
    quiet = True
    await page.clock.fast_forward(16_000)
    await expect(page.locator("#outage")).to_contain_text("Not live")
    await until(page, "tones > 0 && notified.includes('Beatward is not live')")


async def test_a_read_only_token_sees_no_controls_and_can_be_revoked(page, host):
    await host.fast_rhythm("ana")
    await page.goto(host.service.url)
    for token in ("wrong", host.new_token("guest", "read")):
        await page.get_by_label("Token").fill(token)
        await button(page, "Sign in").click()
        if token == "wrong":
            await expect(page.locator("#sign-in-error")).to_contain_text("not valid")
    await expect(alert_for(page)).to_be_visible()
    assert page.url == f"{host.service.url}/"
    await expect(page.locator("main :is(button, input, select):visible")).to_have_count(0)
    await page.locator("#cards a").click()
    await expect(page.get_by_text("Risk sensitivity is balanced")).to_be_visible()
    await expect(
        page.locator(":is([data-control], [data-care], [data-answer]):visible")
    ).to_have_count(0)
    await expect(button(page, "Taking it off")).to_be_hidden()
    host.revoke("guest")
    await expect(page.locator("#outage")).to_contain_text("token was refused")
    await expect(page.get_by_label("Token")).to_be_visible()


async def test_a_link_signs_in_once_and_leaves_nothing_in_the_address(page, host):
    link = host.service.sign_in_link()
    await page.goto(link)
    await expect(page.locator("#connection")).to_have_text("● Live")
    assert page.url == f"{host.service.url}/"
    await page.reload()
    await button(page, "Sign out").click()
    await expect(page.get_by_label("Token")).to_be_visible()
    await page.goto(link)
    await expect(page.locator("#sign-in-error")).to_contain_text("already used")


async def test_markup_in_a_name_or_note_stays_text_and_fits_a_phone(admin, host):
    await admin.set_viewport_size({"width": 320, "height": 640})
    name = MARKUP + "W" * 70
    await host.service.change("ana", name=name)
    await host.fast_rhythm("ana")
    await button(alert_for(admin), "Acknowledge").click()
    await button(alert_for(admin), "Note").click()
    await admin.get_by_label("Note").fill(MARKUP)
    await button(admin, "Save note").click()
    await expect(alert_for(admin)).to_contain_text(f"Note: {MARKUP}")
    await expect(admin.locator("#cards h2")).to_have_text(name)
    assert await admin.evaluate("document.documentElement.scrollWidth") == 320
    await admin.locator("#cards a").click()
    await expect(admin.locator("#wearer h1")).to_have_text(name)
    await expect(admin.locator("main img")).to_have_count(0)
    assert await admin.evaluate("document.documentElement.scrollWidth") == 320


async def test_late_and_snoozed_alerts_are_silent_until_the_snooze_ends(admin, host):
    rr_ms = [beat.rr_ms for beat in scenario("vt", 1, 150, event_s=135)]
    time = (datetime.now(UTC) - timedelta(minutes=10)).isoformat()
    await api(
        admin, host, "/wearers/ana/samples", method="POST", data={"rr_ms": rr_ms, "time": time}
    )
    await expect(alert_for(admin)).to_contain_text("arrived late")
    assert await admin.evaluate("tones + notified.length") == 0

    await host.fast_rhythm("ben")
    alert = alert_for(admin, "ben: Very fast")
    await button(alert, "Snooze 30 min").click()
    await expect(alert).to_contain_text("snoozed until")
    await expect(admin.locator("#snoozes")).to_contain_text("ben: Very fast rhythm (urgent) until")
    notified = await admin.evaluate("notified.length")
    await button(admin.locator("#snoozes"), "End snooze").click()
    await until(admin, f"notified.length > {notified}")


async def test_the_wearer_view_draws_beats_and_saves_limits(admin, host):
    await host.play("ana")
    steady = [Beat(900 + 10 * (index % 3)) for index in range(10)]
    await host.service.ingest("ana", [Gap(5), *steady, Beat(500), Beat(1300), *steady])
    await admin.locator("#cards a").press("Enter")
    for words in (r"beats, [1-9] flagged, 1 gap", "interval pairs", "Spectrum, highest"):
        await expect(admin.get_by_role("img", name=re.compile(words))).to_be_visible()
    await expect(admin.get_by_role("img", name=re.compile("^Latest"))).to_have_count(3)

    await admin.get_by_text("Change settings").click()
    await admin.get_by_label("Too fast").fill("100")
    await admin.get_by_label("Too slow").fill("120")
    await button(admin, "Save").click()
    await expect(admin.get_by_text("Not saved")).to_contain_text("“Too slow below” must be")
    await admin.get_by_label("Too slow").fill("")
    await admin.get_by_label("Warn of arrest risk").select_option("quiet")
    await button(admin, "Save").click()
    await expect(admin.get_by_text("Warns after 30 s above 100 bpm.")).to_be_visible()
    settings = (await api(admin, host, "/wearers/ana"))["settings"]
    assert (settings["low_rate_bpm"], settings["sensitivity"]) == (None, "quiet")

    await admin.get_by_label("Too fast").fill("90")  # a profile chosen afterwards replaces it
    await admin.get_by_label("Profile").select_option("resting")
    await admin.get_by_label("Passing a limit is urgent").check()
    await admin.get_by_label("still connected").select_option("warning")
    await admin.get_by_label("From", exact=True).fill("22:00")
    await admin.get_by_label("Until").fill("07:00")
    await admin.get_by_label("time zone").select_option("Asia/Tokyo")
    await button(admin, "Save").click()
    summary = admin.get_by_text("Sounds the alarm after 60 s above 140 bpm or below 40 bpm.")
    await expect(summary).to_contain_text(re.compile(r"never sounds.*22:00 until 07:00 \(Asia/Tok"))
    await expect(admin.get_by_label("Too fast")).to_have_value("140")
    await button(admin, "Clear the times").click()
    await button(admin, "Save").click()
    await expect(summary).to_contain_text("should always be on")


async def test_warm_up_and_rate_only_are_explained(admin, host):
    await host.play("new", duration_s=30)
    await host.play("wrist", "rate_only")
    for wearer, words in (("new", "Warming up"), ("wrist", "sends no intervals")):
        await admin.goto(f"{host.service.url}/#wearer={wearer}")
        await expect(admin.locator("#wearer .notice")).to_contain_text(words)
        await expect(admin.locator("[data-part=riskHistory] .empty")).to_contain_text(words)


async def test_a_dropped_recording_plays_with_its_report_and_a_bad_one_says_why(admin):
    async def drop(name, text):
        files = await admin.evaluate_handle(
            "([name, text]) => { const d = new DataTransfer();"
            " d.items.add(new File([text], name)); return d; }",
            [name, text],
        )
        await admin.dispatch_event("body", "drop", {"dataTransfer": files})
        await admin.get_by_label("Speed").select_option("max")
        await button(admin, "Play").click()

    await drop("letter.txt", "Dear Ana,\nno beats here.\n")
    await expect(admin.locator("#replay .error")).to_contain_text("letter.txt")
    await drop("two.csv", "a,b\n" + "800,900\n810,890\n" * 50)
    await expect(admin.locator("#replay .error")).to_contain_text("the Column box")
    await expect(admin.locator("#replay .error")).not_to_contain_text("--")
    await expect(admin.get_by_label("Column")).to_be_visible()
    beats = scenario("vt", 1, 200, event_s=185)
    await drop("night.txt", "\n".join(f"{beat.rr_ms:.0f}" for beat in beats))
    await expect(admin.locator("#wearer h1")).to_contain_text("night")
    await expect(admin.get_by_role("img", name=re.compile(r"2\d\d beats"))).to_be_visible()
    await expect(alert_for(admin)).to_contain_text("The recording ended during it")
    name, report = await saved(admin, button(admin, "Save its report"))
    assert name.endswith("-report.html")
    assert "Very fast rhythm" in report
    admin.on("dialog", lambda dialog: dialog.accept())
    await button(admin, "Remove this replay").click()
    await expect(admin.get_by_text("No wearers yet")).to_be_visible()


async def test_two_hundred_wearers_keep_their_cards_and_focus_when_reordered(admin, host):
    await asyncio.gather(*(host.beat(f"w{number}") for number in range(200)))
    cards = admin.locator("#cards a")
    await expect(cards).to_have_count(200)
    await cards.last.focus()
    await host.fast_rhythm("w199")
    await expect(cards.first).to_contain_text("w199")
    await expect(cards.first).to_be_focused()
    await admin.get_by_label("Find a wearer").fill("w19")
    await expect(cards).to_have_count(11)


async def test_the_test_button_sounds_and_notifies(admin):
    await button(admin, "Test sound").click()
    await until(admin, "tones > 0 && notified.includes('Beatward test')")


async def test_a_bedside_page_keeps_the_screen_on_and_overrides_the_silent_switch(page, host):
    await page.add_init_script("navigator.audioSession = {type: 'auto'}")  # only Safari has one
    browser = await page.context.browser.new_browser_cdp_session()
    (context,) = (await browser.send("Target.getBrowserContexts"))["browserContextIds"]
    allowed = {"permissions": ["wakeLockScreen"], "browserContextId": context}
    await browser.send("Browser.grantPermissions", allowed)
    await page.goto(host.service.sign_in_link())
    await button(page, "✓ Screen kept on").click()
    await expect(button(page, "Keep screen on")).to_be_visible()
    await page.reload()
    await expect(page.locator("#connection")).to_have_text("● Live")
    await button(page, "Keep screen on").click()
    await expect(button(page, "✓ Screen kept on")).to_be_visible()
    assert await page.evaluate("navigator.audioSession.type") == "playback"


async def test_a_card_recalls_an_episode_until_it_is_marked_false(admin, host):
    await host.play("ana", "vt", 330, event_s=135, episode_s=15)
    await button(alert_for(admin), "Acknowledge").click()
    card = admin.locator("#cards a")
    await expect(card.locator(".recent")).to_have_text(re.compile("Very fast rhythm, .* ago"))
    await card.click()
    await admin.locator(".past summary", has_text="Very fast rhythm").click()
    await expect(admin.locator(".past .message")).to_be_visible()
    await expect(admin.locator(".past").get_by_text("Check on the wearer now")).to_be_hidden()
    await button(admin.locator(".past"), "No, false alarm").click()
    await expect(admin.locator("#wearer .recent")).to_be_empty()


async def test_stopped_beats_are_a_question_that_sounds_on_every_view(admin, host):
    await host.beat("ben")
    await admin.locator("#cards a").click()
    silence = [NoBeats(silent_s) for silent_s in range(2, 15)]
    await host.service.change("ana", settings={"beats_stopped": "warning"})
    await host.service.ingest("ana", [Link("connected"), *scenario("rest", 1, 150), *silence])
    alert = alert_for(admin, "Beats stopped")
    await expect(alert.locator(".question")).to_have_text("Is ana all right?")
    await until(admin, "tones > 0")
    await button(alert, "Yes, all right").click()
    await expect(admin.locator("#sounding")).to_be_hidden()
    assert (await episode(admin, host, "beats_stopped"))["acknowledged"]


async def test_a_page_that_cannot_sound_says_so_until_it_is_tapped(page, host):
    # Playwright's own probing counts as a gesture, so the browser's refusal is played here.
    await page.add_init_script(
        "const Real = AudioContext;"
        "AudioContext = class extends Real { constructor() { super(); this.suspend(); } };"
    )
    await page.goto(host.service.sign_in_link())
    await page.get_by_role("button", name="this page cannot wake you").click()
    await expect(page.locator("#sound-off")).to_be_hidden()
    await expect(page.locator("#sound")).to_have_text("✓ Sound on")


async def test_what_is_over_is_not_said_to_be_going_on(admin, host):
    await host.service.change("ana", settings={"signal_lost_after_s": 20})
    await host.play("ana", "lost_contact", 330, event_s=130)
    await host.service.change("ana", settings={"signal_lost_after_s": 3600})
    await host.play("ben", "vt", 330, event_s=135, episode_s=15)
    assert not (await episode(admin, host, "signal_lost"))["open"]
    await expect(alert_for(admin).locator(".progress")).to_have_text("Over")
    await expect(admin.locator("#cards .chip").first).to_have_text("◆ Not answered")
    await expect(alert_for(admin, "Signal lost")).to_have_count(0)
    await admin.locator("#cards a", has_text="ana").click()
    await expect(admin.get_by_text("None about the heart.")).to_be_visible()
    await button(admin, "All").click()
    await expect(admin.locator(".past")).to_contain_text("Signal lost")


async def test_a_band_outside_its_hours_is_due_and_not_lost(admin, host):
    start, end = (f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (3, 4))
    hours = {"wear_from": start, "wear_until": end, "time_zone": "UTC", "signal_lost_after_s": 20}
    await host.service.change("ana", settings=hours)
    await host.service.ingest("ana", [*scenario("rest", 1, 30), Gap(60, "no skin contact")])
    await expect(admin.locator("#cards .chip")).to_have_text(f"Due on at {start}")
    await host.service.change("ana", settings={"wear_from": end, "wear_until": start})
    await expect(alert_for(admin, "Signal lost")).to_contain_text("should be on now")
    await button(admin, "It was taken off").click()
    await expect(admin.locator("#cards .chip")).to_have_text("Taken off")
